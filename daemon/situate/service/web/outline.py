"""As much of the knowledge base as the page needs, to lay out and colour what is published."""

from __future__ import annotations

from typing import NamedTuple

from situate.knowledge.kb import Hypothesis, Json, KnowledgeBase

_MOST_STATES = 64  # of one variable, that get colours of their own
_GEOGRAPHIC = [("latitude", "longitude"), ("lat", "lon"), ("lat", "lng"), ("lat", "long")]


class Coordinates(NamedTuple):
    """Pairs of variables, north and then east. They are degrees, or else lengths on a plane."""

    pairs: list[tuple[str, str]]
    geographic: bool


def coordinates(kb: KnowledgeBase) -> Coordinates:
    """Those that a gate uses, and those with the usual names."""
    numeric = {n.lower(): n for n, v in kb.variables.items() if v.numeric and len(v.types) == 1}
    pairs = [each.gate.distance[:2] for each in kb.hypotheses if each.gate.distance]
    pairs += [(numeric[a], numeric[b]) for a, b in _GEOGRAPHIC if a in numeric and b in numeric]
    if not pairs and "x" in numeric and "y" in numeric:
        return Coordinates([(numeric["y"], numeric["x"])], False)
    return Coordinates(pairs, True)


def outline(kb: KnowledgeBase) -> Json:
    """Lists stand in for mappings, since JavaScript reorders keys that look like numbers."""
    targets = {target.variable for target in kb.targets}
    variables = sorted(kb.variables.values(), key=lambda variable: variable.name not in targets)
    return {
        "states": [variable.states[:_MOST_STATES] for variable in variables if variable.states],
        "links": list(kb.links()),
        "hypotheses": list(map(_hypothesis, kb.hypotheses)),
        "geographic": coordinates(kb).geographic,
    }


def _hypothesis(hypothesis: Hypothesis) -> Json:
    return {"type": hypothesis.entity, "same": hypothesis.gate.same, "timed": is_timed(hypothesis)}


def is_timed(hypothesis: Hypothesis) -> bool:
    return hypothesis.gate.within is not None or bool(hypothesis.duration)
