"""Faults between fragments that no evidence could avoid, and that so stop a load.

Those that arise only in some contexts are left to `completeness`: the knowledge base still
answers every question that does not meet them.
"""

from __future__ import annotations

from collections.abc import Iterator

from situate.errors import Place, Problem
from situate.knowledge import graphs
from situate.knowledge.kb import Distribution, KnowledgeBase, Resident, Term
from situate.knowledge.loading.distributions import always_exists

COMBINE_HINT = "give the variable combine, or let one fragment extend the other"
CYCLE_HINT = "a variable can depend on itself only one step back, or for another entity"

LinkGraph = dict[str, dict[str, Resident]]  # from child to parent, with a resident that says so


def trace(graph: LinkGraph, cycle: list[str]) -> tuple[str, Place]:
    """A cycle's links as text, from parent to child, and where one of them was written."""
    resident = graph[cycle[0]][cycle[1 % len(cycle)]]
    return graphs.describe([cycle[0], *cycle[:0:-1]]), resident.place


def _positional(term: Term, resident: Resident) -> Term:
    """A term with the resident's attributes renamed by position, to compare across fragments."""
    args = tuple(
        _positional(arg, resident) if isinstance(arg, Term) else _position(arg, resident)
        for arg in term.args
    )
    return Term(term.variable, args, term.lag)


def _position(attribute: str, resident: Resident) -> str:
    """`#0` for the resident term's first attribute, and so on; `?a` for one that `when` binds."""
    attributes = resident.attributes
    return f"#{attributes.index(attribute)}" if attribute in attributes else f"?{attribute}"


def is_local(term: Term, resident: Resident) -> bool:
    """Whether a term is at the resident's own step, and over its own attributes."""
    return not term.lag and all(arg in resident.attributes for arg in term.args)


def usable(resident: Resident) -> list[Distribution]:
    """The alternatives, up to the first whose parents always exist."""
    found = []
    for distribution in resident.alternatives:
        found.append(distribution)
        if always_exists(distribution):
            break
    return found


def certain_conflicts(kb: KnowledgeBase) -> list[Problem]:
    """Clashes (condition 2) and cycles (condition 4) that are certain."""
    return [*_clashes(kb), *_cycles(kb)]


def _clashes(kb: KnowledgeBase) -> Iterator[Problem]:
    for name, residents in kb.residents.items():
        if kb.variables[name].combine or len(residents) == 1:
            continue
        deepest: dict[object, Resident] = {}
        for resident in sorted(residents, key=lambda each: len(each.ancestors)):
            when = frozenset(
                (_positional(c.term, resident), c.states, _position(c.attribute or "", resident))
                for c in resident.when
            )
            subtypes = frozenset((_position(a, resident), kind) for a, kind in resident.subtypes)
            other = deepest.get((when, subtypes))
            if other is None or other.fragment in resident.ancestors:
                deepest[when, subtypes] = resident
            else:
                message = (
                    f"the fragments {other.fragment} and {resident.fragment} both give {name} "
                    "in the same context, and it has no combine (condition 2)"
                )
                yield Problem(resident.place, message, COMBINE_HINT)


def _cycles(kb: KnowledgeBase) -> Iterator[Problem]:
    # One graph for the links that always hold, and one for each fragment with a context.
    groups: dict[str | None, LinkGraph] = {}
    for name, residents in kb.residents.items():
        replaced = {ancestor for resident in residents for ancestor in resident.ancestors}
        for resident in residents:
            if resident.fragment in replaced:
                continue
            first, *others = (
                dict.fromkeys(p.variable for p in each.parents if is_local(p, resident))
                for each in usable(resident)
            )
            group = resident.fragment if resident.when or resident.subtypes else None
            links = groups.setdefault(group, {}).setdefault(name, {})
            links.update({p: resident for p in first if all(p in other for other in others)})
    for graph in groups.values():
        for cycle in graphs.cycles(graph):
            arcs, place = trace(graph, cycle)
            yield Problem(place, f"a directed cycle (condition 4): {arcs}", CYCLE_HINT)
