"""Questions as nodes, and posteriors as JSON."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import product

from situate.construction.nodes import Chain, Node
from situate.errors import Refused
from situate.evidence.reports import shown
from situate.evidence.stored import UNDATED
from situate.inference.posterior import Approximation, Posterior
from situate.knowledge.kb import BUILT_IN, Json
from situate.knowledge.syntax.times import format_time
from situate.workspace.state.state import WorkspaceState

TIE = 1e-12  # closer probabilities differ by rounding alone


@lru_cache(maxsize=256)
def spell_time(micros: int) -> str | None:
    return format_time(micros / 1e6) if micros > UNDATED else None


def heading(variable: str, args: Sequence[str], time: str | None) -> Json:
    """The fields that say which instance is meant."""
    if time is None:
        return {"variable": variable, "args": list(args)}
    return {"variable": variable, "args": list(args), "time": time}


def node_heading(state: WorkspaceState, node: Node) -> Json:
    """The same, with the start of the node's step for its time."""
    evidence = state.evidence
    undated = node.step is None or (node.step == 0 and evidence.newest <= UNDATED)
    time = None if undated else spell_time((node.step or 0) * evidence.step_micros)
    return heading(node.variable, node.args, time)


def step_at(state: WorkspaceState, micros: int) -> int:
    """With no report yet to say when now is, every step has the same answer."""
    return micros // state.evidence.step_micros if micros > UNDATED else 0


def read_node(state: WorkspaceState, message: object, now: int) -> tuple[Node, Json]:
    """The node that a question names, and its heading. Raises `Refused`."""
    if not isinstance(message, dict):
        raise Refused("malformed", f"a question is a JSON object, not {shown(message)}")
    reader = state.evidence.reader
    name, args = reader.chain(message)
    time = message.get("time")
    micros = now if time is None else reader.time(time)
    if state.is_builtin(name):
        if len(args) != BUILT_IN[name]:
            raise Refused("bad_args", f"{name} takes {BUILT_IN[name]} args, not {len(args)}")
    elif reader.variable((name, args)).temporal:
        return Node(name, args, step_at(state, micros)), heading(name, args, spell_time(micros))
    return Node(name, args), heading(name, args, None)


def marginal(
    chain: Chain,
    time: str | None,
    states: Sequence[str],
    numbers: list[float],
    approximation: Approximation | None,
) -> Json:
    """The answer for one instance."""
    posterior, best, top = {}, states[0], -1.0
    for i, state in enumerate(states):
        posterior[state] = number = numbers[i]
        if number > top + TIE:
            best, top = state, number
    answer = {
        "variable": chain[0],
        "args": [*chain[1]],
        "time": time,
        "posterior": posterior,
        "state": best,
        "probability": top,
        "exact": approximation is None,
    }
    if approximation:
        answer["approximation"] = approximation.as_json()
    if time is None:
        del answer["time"]
    return answer


def add_joint(answer: Json, posterior: Posterior) -> Json:
    rows = zip(product(*posterior.states), posterior.probabilities.ravel().tolist(), strict=True)
    return add_rows(answer, rows, posterior.approximation)


def add_rows(
    answer: Json, rows: Iterable[tuple[Sequence[str], float]], approximation: Approximation | None
) -> Json:
    answer["joint"] = [{"states": list(states), "probability": p} for states, p in rows]
    answer["exact"] = approximation is None
    if approximation:
        answer["approximation"] = approximation.as_json()
    return answer


def likeliest_row(rows: Sequence[Json]) -> Json:
    """The first in order, on a tie."""
    top = max(row["probability"] for row in rows)
    return next(row for row in rows if row["probability"] >= top * (1 - TIE))
