"""Turning a frame's graph into factors."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from situate.construction.combination import LocalDistribution
from situate.construction.query_graph import QueryGraph, ancestry, skeleton
from situate.errors import Unanswerable
from situate.inference.elimination.anchors import Member
from situate.inference.elimination.programs import FIXED, SLOTS, STATE, Factor, cells
from situate.inference.slices.structure import NO_GAPS, Frame, Gaps, pinned
from situate.inference.slices.templates import Wiring
from situate.knowledge.graphs import on_a_cycle

Graph = dict[int, Sequence[int]]


class Assembly:
    """The nodes of a frame, and the factors gathered from them so far.

    Each factor of the past counts as one more node: an observed child of its variables. A node
    with a known value gets a fresh variable wherever it occurs, fixed by its indicator, so that
    it ties nothing together.
    """

    def __init__(self, frame: Frame, *, silent: bool) -> None:
        self.frame, self._strands = frame, frame.layout.strands
        frame.layout.caches.steps_taken += len(self._strands)  # about what planning costs
        boundary = frame.boundary
        self.factors: list[Factor] = []
        self.sizes = dict(boundary.sizes)
        self.observed = frame.observed()
        self.past = range(2 * len(self._strands), 2 * len(self._strands) + len(boundary.scopes))
        self._fresh = self.past.stop
        self.sources = {2 * strand: (FIXED, at) for strand, at in frame.layout.offsets.items()}
        self.timeless_evidence = [
            node
            for node in self.sources
            if self._strands[node >> 1].first and node >> 1 not in boundary.folded
        ]
        self.evidence = [] if silent else [2 * strand for strand in frame.places]
        self.sources.update((n, (SLOTS, frame.places[n >> 1].start)) for n in self.evidence)
        at = 0
        for node, scope in zip(self.past, boundary.scopes, strict=True):
            self.sources[node] = STATE, at
            at += cells(scope, self.sizes) + 1

    def wiring(self, node: int) -> Wiring | None:
        """The family of a node that has one here."""
        if node < 0 or node & 1 or node >= self.past.start:
            return None
        return self.frame.wiring(node >> 1)

    def is_timeless(self, node: int) -> bool:
        return 0 <= node < self.past.start and not self._strands[node >> 1].temporal

    def parents(self, node: int) -> Sequence[int]:
        if node >= self.past.start:
            return self.frame.boundary.scopes[node - self.past.start]
        if node in self.frame.slice.pins:
            return (2 * pinned(node),)
        wiring = self.wiring(node)
        return wiring.parents if wiring else ()

    def graph(self, roots: Iterable[int], *, timeless: bool = True) -> Graph:
        """The ancestors of some nodes; without `timeless`, up to the first timeless ones."""
        graph = ancestry(
            roots,
            self.parents if timeless else lambda n: () if self.is_timeless(n) else self.parents(n),
        )
        # The arcs into a node with a gap may not be real, and nothing is computed along them.
        if on_a_cycle(graph) and (
            cycle := on_a_cycle({n: () if self.gaps(n) else above for n, above in graph.items()})
        ):
            names = {wiring.distribution.variable for wiring in map(self.wiring, cycle) if wiring}
            message = f"instances of {', '.join(sorted(names))} form a directed cycle"
            raise Unanswerable("cycle", message)
        return graph

    def variable(self, node: int, size: int) -> int:
        """The variable that stands for one occurrence of a node."""
        if node in self.observed:
            fresh = self._new(size)
            self.factors.append(Factor((fresh,), self.sources[node]))
            return fresh
        self.sizes[node] = size
        return node

    def _new(self, size: int) -> int:
        self._fresh += 1
        self.sizes[self._fresh] = size
        return self._fresh

    def add_ones(self, scope: Sequence[int]) -> None:
        """Make sure that some variables occur, and together."""
        self.factors.append(Factor(tuple(scope), np.ones([self.sizes[v] for v in scope])))

    def add(self, node: int) -> None:
        """Add what a node contributes."""
        if wiring := self.wiring(node):
            self._add_family(node, wiring.distribution, wiring.parents)
        elif node >= self.past.start:
            self.factors.append(Factor(tuple(self.parents(node)), self.sources[node]))
        elif node in self.frame.slice.pins:
            size = self.sizes[node] = self.frame.size(pinned(node))
            self.factors.append(Factor((self.variable(2 * pinned(node), size), node), np.eye(size)))

    def _add_family(
        self, node: int, distribution: LocalDistribution, parents: Sequence[int]
    ) -> None:
        known = len(parents) + 1
        axes = list(map(self.variable, (*parents, node), distribution.sizes))
        axes += map(self._new, distribution.sizes[known:])
        unused = set(range(known))
        for scope, table in distribution.tables:
            self.factors.append(Factor(tuple([axes[axis] for axis in scope]), table))
            unused.difference_update(scope)
        for axis in sorted(unused):
            self.add_ones([axes[axis]])
        if node in self.sources and node not in self.observed:
            self.factors.append(Factor((node,), self.sources[node]))

    def add_query_graph(self, query_graph: QueryGraph[int]) -> None:
        """Add its nodes, each nuisance anchor with its marginalised distribution."""
        anchors = self.frame.layout.caches.anchors
        for node in query_graph.nodes:
            nuisance = query_graph.nuisance.get(node, ())
            made = None
            if nuisance:
                made = anchors.marginalise(self._member(node), [*map(self._member, nuisance)])
            if made:
                self._add_family(node, *made)
            else:
                for member in (node, *nuisance):
                    self.add(member)

    def _member(self, node: int) -> Member:
        wiring = self.wiring(node)
        assert wiring is not None
        return wiring.distribution, wiring.parents, node

    # Missing distributions. Their rows are filled in, so the numbers are right wherever no gap
    # is connected. The past may tie together more than the unrolled network does, because it
    # carries nodes that could turn out barren. So a gap is either certain, or only possible.

    def gaps(self, node: int) -> Gaps:
        """The gaps in what a node contributes."""
        if node >= self.past.start:
            return self.frame.boundary.gaps[node - self.past.start]
        wiring = self.wiring(node)
        return frozenset((node >> 1, *gap) for gap in wiring.gaps) if wiring else NO_GAPS

    def possible_gaps(self, graph: Graph, owned: Iterable[int]) -> dict[int, Gaps]:
        """For each node, the gaps of the `owned` nodes that it is connected to."""
        own = {node: gaps for node in owned if (gaps := self.gaps(node))}
        return _spread(skeleton(graph, self.observed), own) if own else {}

    def certain_gaps(self, graph: Graph, owned: Iterable[int]) -> dict[int, Gaps]:
        """The same, but along no path through the past."""
        inherited = dict(self.frame.boundary.certain)
        own = {node: self.gaps(node) for node in owned if node in graph and node < self.past.start}
        present: Graph = {}
        for node, parents in graph.items():
            if node < self.past.start:
                present[node] = [parent for parent in parents if parent < 0 or not parent & 1]
                own[node] = own.get(node, NO_GAPS).union(*(inherited.get(p, ()) for p in parents))
        return _spread(skeleton(present, self.observed), {n: g for n, g in own.items() if g})


def _spread(neighbours: dict[int, list[int]], own: dict[int, Gaps]) -> dict[int, Gaps]:
    found: dict[int, Gaps] = {}
    for node in own:
        if node not in found:
            component = ancestry([node], neighbours.__getitem__)
            gaps = NO_GAPS.union(*(own.get(member, NO_GAPS) for member in component))
            found.update(dict.fromkeys(component, gaps))
    return found
