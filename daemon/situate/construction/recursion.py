"""Which variables can be their own ancestors within one step, and by what means."""

from __future__ import annotations

from collections.abc import Collection

from situate.knowledge.graphs import components
from situate.knowledge.kb import KnowledgeBase, terms_of


def recursive_variables(kb: KnowledgeBase) -> dict[str, frozenset[str]]:
    """The variables on cycles of the same-step link graph, each with those that share one."""
    links = {
        name: {term.variable for r in residents for term in terms_of(r) if not term.lag}
        for name, residents in kb.residents.items()
    }
    return {name: frozenset(group) for group in components(links) for name in group}


def linking_variables(kb: KnowledgeBase, recursive: Collection[str]) -> set[str] | None:
    """If each cycle needs an entity that a report of certain variables names, those variables."""
    own: dict[str, list[str]] = {name: [] for name in recursive}  # parents on the same entity
    linking = set()
    for name in recursive:
        if len(kb.variables[name].types) != 1:
            return None
        for resident in kb.residents[name]:
            for term in terms_of(resident):
                if term.args != resident.attributes or kb.variables[term.variable].refers:
                    linking.add(term.variable)
                elif term.variable in recursive and not term.lag:
                    own[name].append(term.variable)
    return None if components(own) else linking
