"""Condition 4: cycles that close only in some contexts, and recursion over entities."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from situate.errors import Place
from situate.knowledge import graphs
from situate.knowledge.checks.contexts import (
    Atom,
    Context,
    Search,
    SymbolicRetrieval,
    TooHard,
    conjoin,
)
from situate.knowledge.kb import KnowledgeBase, Resident, Term
from situate.knowledge.loading.conflicts import LinkGraph, is_local, trace, usable


@dataclass(frozen=True, slots=True)
class Cycle:
    """A cycle of the link graph within one step, from parent to child."""

    arcs: str
    place: Place  # of one of its links
    case: Context | None = None  # where it closes on the same entities, if it can
    recursive: tuple[str, ...] = ()  # if it passes to other entities: its whole component
    undecided: bool = False


@dataclass(frozen=True, slots=True)
class _Arc:
    parent: Atom
    resident: Resident
    needs: Context
    unless: list[Context]  # where a descendant or an earlier alternative takes its place


def inputs(resident: Resident) -> Iterator[Term]:
    """The terms on which a resident may depend: its context and its parents."""
    yield from (line.term for line in resident.when)
    yield from (parent for distribution in usable(resident) for parent in distribution.parents)


def cycles(kb: KnowledgeBase) -> Iterator[Cycle]:
    """At least one cycle for each strongly connected component of the link graph."""
    every: LinkGraph = {name: {} for name in kb.residents}
    local: LinkGraph = {name: {} for name in kb.residents}
    for name, residents in kb.residents.items():
        for resident in residents:
            for term in inputs(resident):
                if not term.lag:
                    every[name].setdefault(term.variable, resident)
                if is_local(term, resident):
                    local[name].setdefault(term.variable, resident)
    search = Search()
    for component in graphs.components(local):
        if cycle := graphs.cycle_in(local, component):
            try:
                yield _closing(kb, component, search) or Cycle(*trace(local, cycle))
            except TooHard:
                yield Cycle(*trace(local, cycle), undecided=True)
    for component in graphs.components(every):
        inside = set(component)
        for name in component:
            if any(
                term.variable in inside and not term.lag and not is_local(term, resident)
                for resident in kb.residents.get(name, ())
                for term in inputs(resident)
            ):
                cycle = graphs.cycle_in(every, [name, *component])
                yield Cycle(*trace(every, cycle), recursive=tuple(component))
                break


def _closing(kb: KnowledgeBase, component: list[str], search: Search) -> Cycle | None:
    """Follow links whose contexts agree, until an instance is met again."""
    inside = set(component)
    for name in component:
        start = (name, kb.residents[name][0].attributes)
        pending: list[tuple[list[Atom], Context, list[Context]]] = [([start], {}, [])]
        while pending:
            path, case, unless = pending.pop()
            for link in _links(kb, path[-1], inside, search):
                search.spend(len(path) + len(case) + len(unless))
                both, excluded = conjoin(case, link.needs), unless + link.unless
                if both is None:
                    continue
                if link.parent not in path:
                    pending.append(([*path, link.parent], both, excluded))
                elif (found := search.counterexample(both, excluded)) is not None:
                    cycle = [variable for variable, _ in path[path.index(link.parent) :]]
                    return Cycle(graphs.describe(cycle[::-1]), link.resident.place, found)
    return None


def _links(kb: KnowledgeBase, child: Atom, inside: set[str], search: Search) -> Iterator[_Arc]:
    retrievals = [SymbolicRetrieval(kb, resident, child[1]) for resident in kb.residents[child[0]]]
    for retrieval in retrievals:
        search.spend(20 + len(retrievals))
        resident, context = retrieval.resident, retrieval.context()
        if context is None:
            continue
        heirs = [r.context() for r in retrievals if resident.fragment in r.resident.ancestors]
        unless = [heir for heir in heirs if heir is not None]
        # An uncertain context is a parent whatever its own value.
        options = [
            (line.term, retrieval.context(line.term), list[Context]()) for line in resident.when
        ]
        for distribution in usable(resident):
            exists = retrieval.existence(distribution)
            options += [(term, conjoin(context, exists), unless) for term in distribution.parents]
            unless = [*unless, exists]
        for term, needs, excluded in options:
            if needs is not None and term.variable in inside and is_local(term, resident):
                args = tuple(retrieval.names[str(arg)] for arg in term.args)
                yield _Arc((term.variable, args), resident, needs, excluded)
