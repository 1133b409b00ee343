"""Turning a slice's graph into factors."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from situate.construction.combination import LocalDistribution
from situate.construction.query_graph import QueryGraph, ancestry, skeleton
from situate.errors import Unanswerable
from situate.inference.elimination.anchors import Member
from situate.inference.elimination.programs import CURRENT, MESSAGE, TIMELESS, Factor, cells
from situate.inference.slices.nodes import (
    SliceNode,
    in_present,
    is_copy,
    is_previous,
    present,
    variable_of,
)
from situate.inference.slices.structure import NO_GAPS, Gaps, SliceStructure
from situate.inference.slices.templates import TemplateFamily
from situate.knowledge.graphs import on_a_cycle

SliceGraph = dict[SliceNode, Sequence[SliceNode]]


class Assembly:
    """The nodes of a slice, and the factors gathered from them so far.

    Each factor of the forward message counts as one more node: an observed child of its variables.
    A node with a known value gets a fresh variable wherever it occurs, fixed by its indicator, so
    that it ties nothing together.
    """

    def __init__(self, structure: SliceStructure, *, silent: bool) -> None:
        self.structure, self._variables = structure, structure.template.variables
        structure.caches.steps_taken += len(self._variables)  # about what planning costs
        interface = structure.interface
        self.factors: list[Factor] = []
        self.sizes = dict(interface.sizes)
        self.observed = structure.observed()
        first = present(len(self._variables))
        self.past = range(first, first + len(interface.scopes))
        self._fresh = self.past.stop
        offsets = structure.template.offsets
        self.sources = {present(variable): (TIMELESS, at) for variable, at in offsets.items()}
        self.timeless_evidence = [
            present(v)
            for v in offsets
            if self._variables[v].first and v not in interface.summed_out
        ]
        places = {} if silent else structure.places
        self.evidence = list(map(present, places))
        self.sources.update((present(v), (CURRENT, place.start)) for v, place in places.items())
        at = 0
        for node, scope in zip(self.past, interface.scopes, strict=True):
            self.sources[node] = MESSAGE, at
            at += cells(scope, self.sizes) + 1

    def family(self, node: int) -> TemplateFamily | None:
        """The family of a node that has one here."""
        if is_copy(node) or is_previous(node) or node >= self.past.start:
            return None
        return self.structure.family(variable_of(node))

    def is_timeless(self, node: int) -> bool:
        return 0 <= node < self.past.start and not self._variables[variable_of(node)].temporal

    def parents(self, node: int) -> Sequence[int]:
        if node >= self.past.start:
            return self.structure.interface.scopes[node - self.past.start]
        if node in self.structure.slice.copies:
            return (in_present(node),)
        family = self.family(node)
        return family.parents if family else ()

    def graph(self, roots: Iterable[int], *, timeless: bool = True) -> SliceGraph:
        """The ancestors of some nodes; without `timeless`, up to the first timeless ones."""
        graph = ancestry(
            roots,
            self.parents if timeless else lambda n: () if self.is_timeless(n) else self.parents(n),
        )
        # The arcs into a node with a gap may not be real, and nothing is computed along them.
        if on_a_cycle(graph) and (
            cycle := on_a_cycle({n: () if self.gaps(n) else above for n, above in graph.items()})
        ):
            names = {family.distribution.variable for family in map(self.family, cycle) if family}
            message = f"instances of {', '.join(sorted(names))} form a directed cycle"
            raise Unanswerable("cycle", message)
        return graph

    def occurrence(self, node: int, size: int) -> int:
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
        if family := self.family(node):
            self._add_family(node, family.distribution, family.parents)
        elif node >= self.past.start:
            self.factors.append(Factor(tuple(self.parents(node)), self.sources[node]))
        elif node in self.structure.slice.copies:
            size = self.sizes[node] = self.structure.size(variable_of(node))
            self.factors.append(
                Factor((self.occurrence(in_present(node), size), node), np.eye(size))
            )

    def _add_family(
        self, node: int, distribution: LocalDistribution, parents: Sequence[int]
    ) -> None:
        known = len(parents) + 1
        axes = list(map(self.occurrence, (*parents, node), distribution.sizes))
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
        anchors = self.structure.caches.anchors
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
        family = self.family(node)
        assert family is not None
        return family.distribution, family.parents, node

    # Missing distributions. Their rows are filled in, so the numbers are right wherever no gap
    # is connected. The past may tie together more than the unrolled network does, because it
    # carries nodes that could turn out barren. So a gap is either certain, or only possible.

    def gaps(self, node: int) -> Gaps:
        """The gaps in what a node contributes."""
        if node >= self.past.start:
            return self.structure.interface.gaps[node - self.past.start]
        family = self.family(node)
        return frozenset((variable_of(node), *gap) for gap in family.gaps) if family else NO_GAPS

    def possible_gaps(self, graph: SliceGraph, owned: Iterable[int]) -> dict[int, Gaps]:
        """For each node, the gaps of the `owned` nodes that it is connected to."""
        own = {node: gaps for node in owned if (gaps := self.gaps(node))}
        return _spread(skeleton(graph, self.observed), own) if own else {}

    def certain_gaps(self, graph: SliceGraph, owned: Iterable[int]) -> dict[int, Gaps]:
        """The same, but along no path through the past."""
        inherited = dict(self.structure.interface.certain)
        own = {node: self.gaps(node) for node in owned if node in graph and node < self.past.start}
        own_step: SliceGraph = {}
        for node, parents in graph.items():
            if node < self.past.start:
                own_step[node] = [parent for parent in parents if not is_previous(parent)]
                own[node] = own.get(node, NO_GAPS).union(*(inherited.get(p, ()) for p in parents))
        return _spread(skeleton(own_step, self.observed), {n: g for n, g in own.items() if g})


def _spread(neighbours: dict[int, list[int]], own: dict[int, Gaps]) -> dict[int, Gaps]:
    found: dict[int, Gaps] = {}
    for node in own:
        if node not in found:
            component = ancestry([node], neighbours.__getitem__)
            gaps = NO_GAPS.union(*(own.get(member, NO_GAPS) for member in component))
            found.update(dict.fromkeys(component, gaps))
    return found
