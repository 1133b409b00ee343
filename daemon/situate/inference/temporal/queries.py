"""Stored query graphs: what a frame computes for a question."""

from __future__ import annotations

from typing import NamedTuple

from situate.construction.query_graph import ancestry, reduce, skeleton
from situate.inference.elimination.ordering import TooCostly
from situate.inference.elimination.plans import Scope
from situate.inference.elimination.programs import Program, Runnable
from situate.inference.slices.assembly import Assembly, Graph
from situate.inference.slices.structure import NO_GAPS, Frame, Gaps, pinned


class Query(NamedTuple):
    """A program for some clusters of nodes, and how far its results can be trusted."""

    program: Runnable
    shapes: tuple[tuple[int, ...], ...]
    exact: bool
    possible_gaps: Gaps
    certain_gaps: Gaps
    reach: tuple[
        frozenset[int], ...
    ] = ()  # for each of several clusters, the nodes that bear on it


def query(frame: Frame, clusters: tuple[Scope, ...], silent: bool) -> Query | None:
    """None if there are several clusters, and they are better asked one by one."""
    key = "query", clusters, silent
    if key not in frame.memo:
        frame.memo[key] = _build(frame, clusters, silent)
    return frame.memo[key]  # type: ignore[no-any-return]


def _build(frame: Frame, clusters: tuple[Scope, ...], silent: bool) -> Query | None:
    assembly = Assembly(frame, silent=silent)
    targets = [node for cluster in clusters for node in cluster]
    graph = assembly.graph(
        [*targets, *assembly.evidence, *assembly.timeless_evidence, *assembly.past]
    )
    # Only a node with a family of its own can be a nuisance node or an anchor.
    anchored = {*assembly.sources, *assembly.sizes, *frame.slice.pins}
    anchored.update(2 * pinned(node) for node in frame.slice.pins)
    query_graph = reduce(graph, targets, assembly.observed, anchored.__contains__)
    requisite = query_graph.requisite()
    possible = NO_GAPS.union(*map(assembly.gaps, requisite))
    certain = NO_GAPS
    if possible:
        if len(clusters) > 1:
            return None
        present = assembly.graph([*targets, *assembly.evidence, *assembly.timeless_evidence])
        found = assembly.certain_gaps(present, requisite)
        certain = certain.union(*(found.get(n, ()) for n in targets if n not in assembly.observed))
    assembly.add_query_graph(query_graph)
    wanted = [
        tuple(n if n < 0 else assembly.variable(n, frame.size(n >> 1)) for n in cluster)
        for cluster in clusters
    ]
    shapes = tuple(tuple(assembly.sizes[variable] for variable in scope) for scope in wanted)
    exact = frame.boundary.exact or not any(node in assembly.past for node in requisite)
    caches = frame.layout.caches
    program: Runnable
    try:
        program = Program(
            caches.plans, assembly.factors, assembly.sizes, caches.budget.cells,
            clusters=wanted, normalise=True,
        )  # fmt: skip
    except TooCostly:
        if len(clusters) > 1:
            return None
        from situate.inference.approximate.loopy import Loopy  # which loads the compiler

        program, exact = Loopy(assembly.factors, assembly.sizes, wanted), False
    reach = _reach(graph, assembly.observed, targets) if len(clusters) > 1 else ()
    return Query(program, shapes, exact, possible, certain, reach)


def _reach(graph: Graph, observed: set[int], targets: list[int]) -> tuple[frozenset[int], ...]:
    neighbours, found = skeleton(graph, observed), dict[int, frozenset[int]]()
    for target in targets:
        if target not in found and target not in observed:
            members = ancestry([target], neighbours.__getitem__)
            reach = frozenset(members).union(*(graph[member] for member in members))
            found.update((member, reach) for member in members if member not in observed)
    return tuple(found.get(target, frozenset([target])) for target in targets)


def mass(frame: Frame, silent: bool) -> Query | None:
    """The probability of all the evidence, in its block's scale. None if that is too costly."""
    key = "mass", silent
    if key not in frame.memo:
        assembly, caches = Assembly(frame, silent=silent), frame.layout.caches
        roots = [*assembly.evidence, *assembly.timeless_evidence]
        graph = assembly.graph([*roots, *assembly.past])
        for node in graph:
            assembly.add(node)
        gaps = NO_GAPS.union(*map(assembly.gaps, graph))
        try:
            program = Program(
                caches.plans, assembly.factors, assembly.sizes, caches.budget.cells, clusters=[()]
            )
            frame.memo[key] = Query(program, ((),), frame.boundary.exact, gaps, NO_GAPS)
        except TooCostly:
            frame.memo[key] = None
    return frame.memo[key]  # type: ignore[no-any-return]
