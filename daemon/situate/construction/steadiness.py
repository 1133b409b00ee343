"""Whether one family can serve every step, whatever its clocks say and its regressors lack.

Such a family needs no retrieval at any step. It must give the same answers as each step's own, so
it may have no further arc that could start a chain earlier.
"""

from __future__ import annotations

from situate.construction.analysis import VariableAnalysis
from situate.construction.retrieval import Choice, Retrieval
from situate.construction.situation import Pattern, Slot
from situate.knowledge.graphs import reachable
from situate.knowledge.kb import terms_of
from situate.knowledge.memory import own_past, temporal_arcs


def is_steady(analysis: VariableAnalysis, pattern: Pattern, retrieval: Retrieval) -> bool:
    """For a retrieval that has left those open, and has found a family with no gaps."""
    clocks = analysis.clocks
    if any(kind == "status" and subject[0] in clocks for kind, subject, _ in retrieval.probes):
        return False  # one step back, or through another variable's context
    cases = [retrieval.cases(instance) for instance in retrieval.instances(pattern)]
    choices = [choice for own in cases for _, choice in own if choice]
    if not all(_is_started(analysis, pattern, slot) for c in choices for slot in _optional(c)):
        return False
    selectors = {slot for own in cases for selection, _ in own for slot in selection}
    if not any(slot[0][0] in clocks for slot in selectors):
        return True
    if not all(slot[0][0] in clocks for slot in selectors):
        return False
    by_phase = retrieval.choices_by_case(pattern)
    parents = [
        {slot for choice in own for slot in choice.parents if slot[0][0] not in clocks}
        for own in by_phase
    ]
    return all(by_phase) and all(each == parents[0] for each in parents)


def _optional(choice: Choice) -> set[Slot]:
    """The parents that a reading loses where a regressor has no finding."""
    kept = [set(each.parents) for each in choice.candidates]
    if kept and not choice.candidates[-1].sure:
        kept.append(set())
    return set.union(*kept) - set.intersection(*kept) if kept else set()


def _is_started(analysis: VariableAnalysis, reading: Pattern, parent: Slot) -> bool:
    """Whether a reading's arc from a parent would start no chain that its report does not."""
    (name, entities), lag = parent
    parents, _ = temporal_arcs(analysis.kb)
    if name not in parents:
        return True
    others = [
        term
        for resident in analysis.kb.residents.get(name, ())
        for term in terms_of(resident)
        if term.lag is not None and term != own_past(resident)
    ]
    above = reachable({term.variable for term in others} & parents.keys(), parents.__getitem__)
    if lag or any(term.lag for term in others) or not above.isdisjoint(analysis.lagged):
        return False
    return name not in analysis.lagged or not entities or not set(entities).isdisjoint(reading[1])
