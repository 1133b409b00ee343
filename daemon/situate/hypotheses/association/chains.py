"""Solving a chain of gates a tile at a time, by the forward-backward algorithm.

A tile's lattice decides its own members and those up to one width before, so it has every group
that holds one of its own. All that it needs of the rest of the cell is a boundary from each side.
A change is passed outward until a boundary stays as it was, so it costs as much as the chain
remembers. A tile that is too dense, or has boundaries in much doubt, is sampled with a margin.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from situate.hypotheses.association import boundaries, cells, independent
from situate.hypotheses.association.boundaries import END, UNKNOWN, Boundary
from situate.hypotheses.association.cells import BACKWARD, FORWARD, MARGIN, Cell, Tile
from situate.hypotheses.association.independent import Listing, Weighed
from situate.hypotheses.association.lattice import Lattice
from situate.hypotheses.association.solutions import Solution
from situate.hypotheses.association.totals import Factor, Total
from situate.hypotheses.likelihoods.suppositions import Suppositions
from situate.hypotheses.members.gates import near
from situate.hypotheses.members.window import MOST_LISTED
from situate.inference.posterior import Approximation, combined

_LOOSEST = 0.05  # a bound on the error, past which the sampler does better
_MOST_WORK = 20_000_000  # cases times edges, in one tile


class ChainSolver:
    """`moved` is told of each tile whose posteriors a new boundary changes."""

    def __init__(
        self, suppositions: Suppositions, total: Total | None, moved: Callable[[Tile], None]
    ) -> None:
        self._suppositions, self._roster = suppositions, suppositions.roster
        self._total, self._moved = total, moved
        self.built: dict[Tile, None] = {}  # those that may hold something to release

    def solution(self, tile: Tile) -> Solution:
        if tile.cell.is_cut and not tile.is_dense:
            self._receive(tile, tile)
        if tile.solution is None:
            listed = self._listing(tile)
            tile.solution = self._solve(tile, tile, listed and (listed, self._weighed(tile)))
        return tile.solution

    def across(self, first: Tile, last: Tile) -> Solution | None:
        """One solution for these tiles and all between them. None if they have too many members."""
        tiles = filter(None, map(first.cell.tiles.get, range(first.key, last.key + 1)))
        if last.key > first.key + 1 and sum(len(tile.members) for tile in tiles) > MOST_LISTED:
            return None
        self._receive(first, last)
        listed = self._list(first, last, last.key - first.key + 1)
        found = listed and (listed, independent.weighed(listed, self._suppositions))
        return self._solve(first, last, found)

    def are_independent(self, first: Tile, last: Tile) -> bool:
        """Whether the chain has forgotten the groups of one tile by a later one."""
        tiles, boundary = first.cell.tiles, UNKNOWN
        for key in range(first.key + 1, last.key):
            if key not in tiles:
                return True
            if key > first.key + 1:
                boundary, _ = self._cross(tiles[key], FORWARD, boundary)
                if boundary.logs is not None and len(boundary.logs) == 1:
                    return True
        return False

    # Passing boundaries on

    def step(self, cell: Cell) -> bool:
        """Pass one changed boundary on. False if none is left."""
        return self._pass(cell, FORWARD, math.inf) or self._pass(cell, BACKWARD, -math.inf)

    def _receive(self, first: Tile, last: Tile) -> None:
        while self._pass(first.cell, FORWARD, first.key):
            pass
        while self._pass(last.cell, BACKWARD, last.key):
            pass

    def _pass(self, cell: Cell, way: int, until: float) -> bool:
        if (tile := cell.take_queued(way, until)) is None:
            return False
        following = cell.tiles.get(tile.key + way)
        total = self._total if way == FORWARD else None
        if following or total:
            boundary, factor = self._cross(tile, way, _incoming(tile, way))
            if total:
                total.put(tile, factor)
            if following and not boundary.is_like(following.boundaries[way]):
                following.boundaries[way] = boundary
                if not following.is_dense:
                    following.solution = None
                    cell.queue(following, way)
                    self._moved(following)
        return True

    def _cross(self, tile: Tile, way: int, incoming: Boundary) -> tuple[Boundary, Factor]:
        """The boundary for the next tile, and the scale that was taken out of it."""
        if (listed := self._listing(tile)) is None:
            return UNKNOWN, Factor(None, exact=False)
        graph, (weights, _, approximation, error) = listed.graph, self._weighed(tile)
        subsets = graph.subsets[0 if way == FORWARD else -1]
        logs = incoming.on(subsets)
        if lost := logs is None or len(logs) * graph.edges > _MOST_WORK:
            logs = np.zeros((1, len(subsets)))
        assert logs is not None
        sure = not (lost or boundaries.doubt(logs))
        until = int(np.searchsorted(listed.window.positions, _edge(tile, way)))
        until = min(until, len(graph.layers))
        logs = (graph.forward if way == FORWARD else graph.backward)(weights, logs, until)
        doubted = None if sure else incoming.error
        factor = Factor(float(logs.max()), sure and not approximation, error)
        if lost or approximation or error:
            return UNKNOWN._replace(error=error or doubted), factor
        return boundaries.normalised(graph.subsets[until], logs, doubted), factor

    # One stretch

    def _listing(self, tile: Tile) -> Listing | None:
        self.built[tile] = None
        if tile.listing is None and not tile.is_dense:
            tile.listing = self._list(tile, tile)
            tile.is_dense = tile.listing is None
        return tile.listing

    def _weighed(self, tile: Tile) -> Weighed:
        if tile.weighed is None:
            assert tile.listing is not None
            tile.weighed = independent.weighed(tile.listing, self._suppositions)
        return tile.weighed

    def _list(self, first: Tile, last: Tile, tiles: int = 1) -> Listing | None:
        cell, groups = first.cell, tiles * self._suppositions.model.settings.hypotheses.groups
        start, end = extent(first, last)
        window = cell.window(self._roster, start - 1, end + 1)
        takeable: list[int] = []
        if cell.is_cut and window.size <= MOST_LISTED:
            before = np.array([point for *_, point in cell.between(start - 2, start - 1)])
            passing = near(cell.reach, before.reshape(-1, 4), window.points)
            takeable = np.flatnonzero(passing.any(axis=0)).tolist()
        decided = int(np.searchsorted(window.positions, end))
        return independent.listing(window, groups, decided, takeable)

    def _solve(self, first: Tile, last: Tile, found: tuple[Listing, Weighed] | None) -> Solution:
        if found:
            (numbering, rows, graph, _), (weights, messages, approximation, error) = found
            ends, diameter = [], 0.0
            for boundary, subsets in (
                (_incoming(first, FORWARD), graph.subsets[0]),
                (_incoming(last, BACKWARD), graph.subsets[-1]),
            ):
                logs = boundary.on(subsets)
                doubt = math.inf if logs is None else boundaries.doubt(logs)
                error, diameter = error or (boundary.error if doubt else None), diameter + doubt
                ends.append(np.zeros(len(subsets)) if logs is None else logs[logs.max(1).argmax()])
            if (bound := math.tanh(diameter / 4)) <= _LOOSEST or error:
                cut = Approximation("truncation", bound) if bound else None
                lattice = Lattice(rows, graph, weights, *ends)
                approximation = combined(approximation, cut)
                return Solution(numbering, lattice, approximation, error, guide=messages)
        start, end = extent(first, last)
        window = first.cell.window(self._roster, start - MARGIN, end + MARGIN)
        return independent.sampled(window, self._suppositions)[0]


def extent(first: Tile, last: Tile) -> tuple[float, float]:
    """The positions at which some tiles begin and end."""
    if not first.cell.is_cut:
        return -math.inf, math.inf
    return first.key * cells.WIDTH, (last.key + 1) * cells.WIDTH


def _incoming(tile: Tile, way: int) -> Boundary:
    return tile.boundaries[way] if tile.key - way in tile.cell.tiles else END


def _edge(tile: Tile, way: int) -> float:
    """Where the next tile's lattice begins, or the last one's ends."""
    start, end = extent(tile, tile)
    if way == BACKWARD:
        return start
    return end - 1 if tile.key + 1 in tile.cell.tiles else end


def share(tile: Tile) -> tuple[float, float]:
    """The positions of the members whose rows make up a tile's factor of the total."""
    return extent(tile, tile)[0] - 1, _edge(tile, FORWARD)
