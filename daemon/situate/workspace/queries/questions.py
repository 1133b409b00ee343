"""Answering one question, with whatever extras it asks for."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from situate.construction.nodes import Node
from situate.errors import Refused, SituateError, Unanswerable
from situate.evidence.reports import refuse_misspelt, shown
from situate.knowledge.kb import Json
from situate.workspace.queries.answers import (
    add_joint,
    add_rows,
    likeliest_row,
    marginal,
    read_node,
    spell_time,
    step_at,
)
from situate.workspace.queries.explanations import explain
from situate.workspace.queries.networks import draw
from situate.workspace.queries.suggestions import suggest
from situate.workspace.state.admission import Admission
from situate.workspace.state.state import WorkspaceState
from situate.workspace.state.suppositions import supposing

_PLAIN = frozenset({"id", "variable", "args", "time"})
_KEYS = _PLAIN | {"joint", "likeliest", "suppose", "explain", "suggest", "network", "steps"}
MOST_JOINT_CELLS = 100_000
_FEW_ROWS = 4096
MOST_LISTED = 256  # targets, suppositions or candidates in one question


def answer(admission: Admission, question: Any, now: float | None) -> Json:
    """The answer, or the error in its place."""
    result: Json = {}
    try:
        if not isinstance(question, dict):
            raise Refused("malformed", f"a question is a JSON object, not {shown(question)}")
        if isinstance(question.get("id"), (str, int)):
            result["id"] = question["id"]
        if question.keys() <= _PLAIN:
            if found := _at_hand(admission.state, question, now):
                return result | found if result else found
            _posterior(admission.state, _targets(admission.state, question, now, result), result)
        else:
            with posed(admission, question, now, result) as nodes:
                if _flag(question, "likeliest"):
                    _likeliest(admission.state, nodes, result)
                else:
                    _posterior(admission.state, nodes, result)
                _extras(admission.state, question, nodes, now, result)
    except SituateError as error:
        result = {key: result[key] for key in ("id", "variable", "args", "time") if key in result}
        result["error"] = error.as_json()
    return result


def quick_answer(admission: Admission, question: Any, now: float | None) -> Json | None:
    """The answer to a plain question about the present of a component, or a refusal."""
    state = admission.state
    if isinstance(question, dict):
        if not question.keys() <= _PLAIN:
            return None
        with suppress(Refused):
            node, _ = read_node(state, question, state.set_now(now))
            if not (state.is_at_hand(node.chain, node.step) and state.is_plain([node])):
                return None
    return answer(admission, question, now)


def _at_hand(state: WorkspaceState, question: Json, now: float | None) -> Json | None:
    """The answer to a usual question, if a component of the workspace holds all that it needs."""
    evidence, micros = state.evidence, state.set_now(now)
    chain = evidence.reader.chain(question)
    variable = state.kb.variables.get(chain[0])
    if variable is None or not variable.states or len(chain[1]) != len(variable.types):
        return None
    if (time := question.get("time")) is not None:
        micros = evidence.reader.time(time)
    step = step_at(state, micros) if variable.temporal else None
    tricky = state.hypotheses or state.analysis.subtypes
    if tricky and not state.is_plain([Node(*chain, step)]):
        return None
    try:
        found = state.engine.marginal(chain, step)
    except Unanswerable:
        return None
    time = None if step is None else spell_time(micros)
    return found and marginal(chain, time, variable.states, *found)


@contextmanager
def posed(
    admission: Admission, question: Json, now: float | None, result: Json
) -> Iterator[list[Node]]:
    """A question's target nodes, with its suppositions in force."""
    refuse_misspelt(question, _KEYS)
    with supposing(admission, _listed(question, "suppose"), now):
        yield _targets(admission.state, question, now, result)


def _listed(question: Json, key: str) -> list[Any]:
    items = question.get(key) or []
    items = [items] if isinstance(items, dict) else items
    if not isinstance(items, list):
        raise Refused("malformed", f'"{key}" must be a list, not {shown(items)}')
    if len(items) > MOST_LISTED:
        raise Refused("limit", f'"{key}" may list at most {MOST_LISTED} items')
    return items


def _flag(question: Json, key: str) -> bool:
    value = question.get(key)
    if value not in (None, True, False, "true", "false"):
        raise Refused("malformed", f'"{key}" must be true or false, not {shown(value)}')
    return value in (True, "true")


def _targets(state: WorkspaceState, question: Json, now: float | None, result: Json) -> list[Node]:
    micros = state.set_now(now)
    if "joint" not in question:
        node, head = read_node(state, question, micros)
        result.update(head)
        nodes = [node]
    else:
        if question.get("time") is not None:
            micros = state.evidence.reader.time(question["time"])
        read = [read_node(state, item, micros) for item in _listed(question, "joint")]
        nodes, result["targets"] = [node for node, _ in read], [head for _, head in read]
        if "variable" in question or not nodes or len(set(nodes)) < len(nodes):
            raise Refused("malformed", '"joint" lists distinct targets, in place of "variable"')
    for node in nodes:
        variable = state.kb.variables.get(node.variable)
        if variable and variable.numeric:
            raise Refused("malformed", f"{node.variable} is numeric, so it is only ever evidence")
    return nodes


def _rows(state: WorkspaceState, nodes: list[Node]) -> int:
    return math.prod(
        2 if state.is_builtin(n.variable) else len(state.engine.states(n)) for n in nodes
    )


def _likeliest(state: WorkspaceState, nodes: list[Node], result: Json) -> None:
    """The whole joint costs little where it is small, and is the only way through worlds."""
    if "targets" not in result or _rows(state, nodes) <= _FEW_ROWS or state.concerns_worlds(nodes):
        _posterior(state, nodes, result)
        if "joint" in result:
            result["joint"] = [likeliest_row(result["joint"])]
    else:
        states, probability, approximation = state.world(nodes).likeliest(nodes)
        add_rows(result, [(states, probability)], approximation)


def _posterior(state: WorkspaceState, nodes: list[Node], result: Json) -> None:
    if len(nodes) > 1 and _rows(state, nodes) > MOST_JOINT_CELLS:
        way = "" if state.concerns_worlds(nodes) else '; "likeliest": true gives its likeliest'
        raise Refused(
            "limit", f"a joint distribution may have at most {MOST_JOINT_CELLS} rows{way}"
        )
    posterior, exists = state.posterior(nodes)
    if "targets" in result:
        add_joint(result, posterior)
    else:
        states, numbers = posterior.states[0], posterior.probabilities.tolist()
        result.update(marginal(nodes[0].chain, None, states, numbers, posterior.approximation))
    if exists is not None:
        result["exists"] = exists


def _extras(
    state: WorkspaceState, question: Json, nodes: list[Node], now: float | None, result: Json
) -> None:
    if _flag(question, "network"):
        steps = question.get("steps")
        if steps is not None and (type(steps) is not int or steps < 1):
            raise Refused("malformed", f'"steps" must be a whole number from 1, not {shown(steps)}')
        result["network"] = draw(state, nodes, steps)
    if _flag(question, "explain"):
        if "targets" in result:
            raise Refused("malformed", '"explain" is for a question with a single target')
        result["because"], result["explained"] = explain(state, nodes[0], result["posterior"])
    if isinstance(question.get("suggest"), (list, dict)):
        micros = state.set_now(now)
        if question.get("time") is not None:
            micros = state.evidence.reader.time(question["time"])
        named = [read_node(state, item, micros)[0] for item in _listed(question, "suggest")]
        result["suggestions"] = suggest(state, nodes, named)
    elif _flag(question, "suggest"):
        result["suggestions"] = suggest(state, nodes, None)
