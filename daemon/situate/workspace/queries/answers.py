"""Questions as nodes, and posteriors as JSON."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import product, repeat

import numpy as np

from situate.construction.nodes import Chain, Node
from situate.errors import Refused
from situate.evidence.reports import shown
from situate.evidence.stored import UNDATED
from situate.inference.posterior import Approximation, Posterior
from situate.knowledge.kb import BUILT_IN, Array, Json, Variable
from situate.knowledge.syntax.times import format_time
from situate.workspace.state.state import WorkspaceState

_TIE = 1e-12  # closer probabilities differ by rounding alone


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
        if number > top + _TIE:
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


def marginals(
    variable: Variable,
    args: Sequence[tuple[str, ...]],
    times: Sequence[str | None] | None,
    numbers: Array,
) -> list[Json]:
    """The same for many exact answers, a row of `numbers` each, built a column at a time."""
    name, states, columns = variable.name, variable.states, numbers.T.tolist()
    posteriors = [{states[0]: number} for number in columns[0]]
    best, tops = np.zeros(len(args), np.intp), numbers[:, 0]
    for i in range(1, len(states)):
        deque(map(dict.__setitem__, posteriors, repeat(states[i]), columns[i]), 0)
        better = numbers[:, i] > tops + _TIE
        best[better], tops = i, np.where(better, numbers[:, i], tops)
    answers = [
        {
            "variable": name,
            "args": [*entities],
            "time": time,
            "posterior": posterior,
            "state": state,
            "probability": posterior[state],
            "exact": True,
        }
        for entities, time, posterior, state in zip(
            args,
            times or repeat(None),
            posteriors,
            map(states.__getitem__, best.tolist()),
            strict=False,
        )
    ]
    for answer in () if times else answers:
        del answer["time"]
    return answers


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
    return next(row for row in rows if row["probability"] >= top * (1 - _TIE))
