"""Stored query graphs: what a slice computes for a question."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from situate.construction.query_graph import ancestry, reduce, skeleton
from situate.inference.elimination.ordering import TooCostly, is_hopeless
from situate.inference.elimination.plans import Scope
from situate.inference.elimination.programs import Program
from situate.inference.slices.assembly import Assembly, SliceGraph
from situate.inference.slices.nodes import in_present, is_copy, present, variable_of
from situate.inference.slices.structure import NO_GAPS, Gaps, SliceStructure, memoised


class StoredQuery(NamedTuple):
    """A program for some clusters of nodes, and how far its results can be trusted."""

    program: Program | None  # None if it would pass the budget
    shapes: tuple[tuple[int, ...], ...]
    exact: bool
    possible_gaps: Gaps
    certain_gaps: Gaps
    reach: tuple[frozenset[int], ...] = ()  # for each of several clusters, what bears on it


@dataclass(frozen=True, slots=True, eq=False)
class Marginals:
    """A request for some variables' marginals at the present step. It hashes by identity."""

    variables: tuple[int, ...]
    timed: bool  # whether any of them is temporal


marginals_of = lru_cache(maxsize=1024)(Marginals)


@memoised
def query_marginals(
    structure: SliceStructure, asked: Marginals, silent: bool
) -> StoredQuery | None:
    """Raises `NotCarried` or `SummedOut`."""
    needs = tuple((variable, None) for variable in asked.variables)
    return query(structure.extended(needs), tuple((present(v),) for v in asked.variables), silent)


@memoised
def query(
    structure: SliceStructure, clusters: tuple[Scope, ...], silent: bool, planned: bool = True
) -> StoredQuery | None:
    """None if there are several clusters, and gaps that may bear on only some of them."""
    assembly = Assembly(structure, silent=silent)
    targets = [node for cluster in clusters for node in cluster]
    graph = assembly.graph(
        [*targets, *assembly.evidence, *assembly.timeless_evidence, *assembly.past]
    )
    # Only a node with a family of its own can be a nuisance node or an anchor.
    anchored = {*assembly.sources, *assembly.sizes, *structure.slice.copies}
    anchored.update(map(in_present, structure.slice.copies))
    query_graph = reduce(graph, targets, assembly.observed, anchored.__contains__)
    requisite = query_graph.requisite()
    possible = NO_GAPS.union(*map(assembly.gaps, requisite))
    certain = NO_GAPS
    if possible:
        if len(clusters) > 1:
            return None
        own_step = assembly.graph([*targets, *assembly.evidence, *assembly.timeless_evidence])
        found = assembly.certain_gaps(own_step, requisite)
        certain = certain.union(*(found.get(n, ()) for n in targets if n not in assembly.observed))
    exact = structure.interface.exact or not any(node in assembly.past for node in requisite)
    if not (planned and _is_promising(assembly, {node: graph[node] for node in requisite})):
        return StoredQuery(None, (), exact, possible, certain)
    assembly.add_query_graph(query_graph)
    wanted = [
        tuple(
            n if is_copy(n) else assembly.occurrence(n, structure.size(variable_of(n)))
            for n in cluster
        )
        for cluster in clusters
    ]
    shapes = tuple(tuple(assembly.sizes[variable] for variable in scope) for scope in wanted)
    if (program := _program(assembly, wanted, normalise=True)) is None:
        return StoredQuery(None, shapes, exact, possible, certain)
    reach = _reach(graph, assembly.observed, targets) if len(clusters) > 1 else ()
    return StoredQuery(program, shapes, exact, possible, certain, reach)


def _reach(graph: SliceGraph, observed: set[int], targets: list[int]) -> tuple[frozenset[int], ...]:
    neighbours, found = skeleton(graph, observed), dict[int, frozenset[int]]()
    for target in targets:
        if target not in found and target not in observed:
            members = ancestry([target], neighbours.__getitem__)
            reach = frozenset(members).union(*(graph[member] for member in members))
            found.update((member, reach) for member in members if member not in observed)
    return tuple(found.get(target, frozenset([target])) for target in targets)


@memoised
def mass(structure: SliceStructure, silent: bool, planned: bool) -> StoredQuery:
    """The probability of all the evidence, in its block's scale."""
    assembly = Assembly(structure, silent=silent)
    graph = assembly.graph([*assembly.evidence, *assembly.timeless_evidence, *assembly.past])
    planned = planned and _is_promising(assembly, graph)
    for node in graph if planned else ():
        assembly.add(node)
    gaps = NO_GAPS.union(*map(assembly.gaps, graph))
    program = _program(assembly, [()], normalise=False) if planned else None
    return StoredQuery(program, ((),), structure.interface.exact, gaps, NO_GAPS)


def _is_promising(assembly: Assembly, graph: SliceGraph) -> bool:
    """Noisy-ORs make many auxiliary variables, so look first at the arcs alone."""
    template = assembly.structure.template
    if template.budget == template.caches.budget.cells:
        return True
    place = {node: i for i, node in enumerate(graph)}
    hidden = place.keys() - assembly.observed
    arcs = [(place[p], place[node]) for node in graph for p in graph[node] if p in hidden]
    return not is_hopeless(arcs, [2] * len(place), (), template.budget)


def _program(assembly: Assembly, clusters: list[Scope], *, normalise: bool) -> Program | None:
    template = assembly.structure.template
    try:
        return Program(
            template.caches.plans, assembly.factors, assembly.sizes, template.budget,
            clusters=clusters, normalise=normalise,
        )  # fmt: skip
    except TooCostly:
        return None
