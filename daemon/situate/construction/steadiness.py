"""Whether one family can serve every step, whatever its clocks say and its regressors lack.

Such a family needs no retrieval at any step. It must give the same answers as each step's own, so
it may have no further arc that could start a chain earlier.
"""

from __future__ import annotations

from situate.construction.analysis import VariableAnalysis
from situate.construction.retrieval import Choice, Retrieval
from situate.construction.situation import Pattern, Slot
from situate.knowledge.graphs import reachable
from situate.knowledge.kb import KnowledgeBase, Term, terms_of
from situate.knowledge.memory import Arcs, lagged, own_past, temporal_arcs


def is_steady(analysis: VariableAnalysis, pattern: Pattern, retrieval: Retrieval) -> bool:
    """For a retrieval that has left those open, and has found a family with no gaps."""
    clocks = analysis.clocks
    if any(kind == "status" and subject[0] in clocks for kind, subject, _ in retrieval.probes):
        return False  # one step back, or through another variable's context
    cases = [retrieval.cases(instance) for instance in retrieval.instances(pattern)]
    choices = [choice for own in cases for _, choice in own if choice]
    if not all(_is_started(analysis.kb, pattern, slot) for c in choices for slot in _optional(c)):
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
    if kept and choice.candidates[-1].doubtful:
        kept.append(set())
    return set.union(*kept) - set.intersection(*kept) if kept else set()


def _is_started(kb: KnowledgeBase, reading: Pattern, parent: Slot) -> bool:
    """Whether a reading's arc from a parent would start no chain that its report does not."""
    (name, entities), lag = parent
    parents, _ = temporal_arcs(kb)
    if name not in parents:
        return True
    above = reachable([name], parents.__getitem__)
    chains = above & lagged(kb)
    if lag or (chains and entities and set(entities).isdisjoint(reading[1])):
        return False
    return _is_the_only_chain(kb, parents, name) or _start_together(kb, above, chains)


def _is_the_only_chain(kb: KnowledgeBase, parents: Arcs, name: str) -> bool:
    """Whether nothing above a variable has a `t-1` parent, and it has none but itself."""
    others = [
        term
        for resident in kb.residents.get(name, ())
        for term in terms_of(resident)
        if term.lag is not None and term != own_past(resident)
    ]
    above = reachable({term.variable for term in others} & parents.keys(), parents.__getitem__)
    return not any(term.lag for term in others) and above.isdisjoint(lagged(kb))


def _start_together(kb: KnowledgeBase, above: set[str], chains: set[str]) -> bool:
    """Whether some variables are about one entity, and their chains remember the same reports."""
    parents, children = ({name: set[str]() for name in above} for _ in range(2))
    for name in above & kb.residents.keys():
        resident, *others = kb.residents[name]
        terms = [term for term in terms_of(resident) if term.variable in above]
        if others or resident.when or resident.subtypes:
            return False
        if any(term.args != resident.attributes for term in terms):
            return False
        usual = resident.alternatives[0].parents
        if any(isinstance(arg, Term) for term in usual for arg in term.args):
            return False
        for parent in above & {term.variable for term in usual}:
            parents[name].add(parent)
            children[parent].add(name)
    ancestors = (reachable(parents[name], parents.__getitem__) for name in chains)
    return all(reachable(each, children.__getitem__) == above for each in ancestors)
