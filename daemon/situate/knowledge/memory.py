"""Which variables' reports a chain with a `t-1` parent may have to remember."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import lru_cache

from situate.knowledge.graphs import reachable
from situate.knowledge.kb import KnowledgeBase, Resident, Term, regressors_of, subterms, terms_of

Arcs = Mapping[str, set[str]]


def temporal_arcs(kb: KnowledgeBase) -> tuple[Arcs, Arcs]:
    """Each temporal variable's temporal parents and children.

    Contexts and references count. Clocks do not: no report tells anything about one.
    """
    parents = {name: set[str]() for name, variable in kb.variables.items() if variable.evolves}
    children = {name: set[str]() for name in parents}
    for name, above in parents.items():
        for resident in kb.residents.get(name, ()):
            above.update(term.variable for term in terms_of(resident) if term.variable in parents)
        for parent in above:
            children[parent].add(name)
    return parents, children


def lagged(kb: KnowledgeBase) -> set[str]:
    """The variables with a `t-1` term, so that it matters where their chains start."""
    return {r.variable for r in kb.all_residents() if any(term.lag for term in terms_of(r))}


@lru_cache(maxsize=4)
def remembered(kb: KnowledgeBase) -> dict[str, frozenset[str]]:
    """For each lagged variable, those whose reports can start it without being its evidence."""
    (parents, children), found = temporal_arcs(kb), {}
    for name in sorted(lagged(kb)):
        near = reachable(reachable(parents[name], parents.__getitem__), children.__getitem__)
        alone = all(
            term == own_past(resident) or (kb.variables[term.variable].clock and not term.lag)
            for resident in kb.residents[name]
            for term in terms_of(resident)
            if term.lag is not None
        )
        if alone:  # its plain sensors start it anyway
            doubtful = (n for n in near - {name} if not _always_reads(kb.residents[n], near))
            near = reachable(doubtful, children.__getitem__)
        if near:
            found[name] = frozenset({name, *near})
    return found


def own_past(resident: Resident) -> Term:
    return Term(resident.variable, resident.attributes, 1)


def _always_reads(residents: Iterable[Resident], names: set[str]) -> bool:
    """Whether its parents among some variables are at its own step, and the same at every step."""
    for resident in residents:
        if any(map(regressors_of, resident.alternatives)):
            return False
        terms = [term for term in terms_of(resident) if term != own_past(resident)]
        selectors = [inner for term in terms for inner in subterms(term) if inner is not term]
        selectors += (condition.term for condition in resident.when)
        if any(term.lag for term in terms) or any(term.lag is not None for term in selectors):
            return False
        read = {term for term in terms if term.variable in names}
        first = [each for each in resident.alternatives if own_past(resident) not in each.parents]
        if len(first) < len(resident.alternatives) and not (
            first and all(read.issubset(each.parents) for each in resident.alternatives)
        ):
            return False
    return True
