"""Gate cells, kept up to date as members come and move, and cut into tiles.

A cell's members lie along the axis on which it is longest, at positions that are measured in widths
of the gate. A long cell is cut at fixed multiples of that width, so its tiles depend on the members
alone, and not on their order of arrival.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator, Mapping

import numpy as np

from situate.hypotheses.association.boundaries import UNKNOWN
from situate.hypotheses.association.independent import Listing, Weighed
from situate.hypotheses.association.solutions import Solution
from situate.hypotheses.members import priors
from situate.hypotheses.members.gates import NOWHERE, GateIndex, Point, reach_of
from situate.hypotheses.members.roster import NAMED, MemberIndex, RoleMember
from situate.hypotheses.members.window import Window
from situate.knowledge.kb import Hypothesis

WIDTH = 4  # of a tile; a power of two, so that dividing by it does not round
UNCUT = 8  # the longest cell that is one tile
MARGIN = 2  # how far outside a tile a member can bear on it, but through its boundaries
FORWARD, BACKWARD = 1, -1
_ROUNDING = 1.01  # a width is a little more than the gate's


class Tile:
    """A stretch of a cell, with what has been worked out about it."""

    __slots__ = (
        "boundaries", "cell", "is_dense", "key", "listing", "members", "queued", "solution",
        "weighed",
    )  # fmt: skip

    def __init__(self, cell: Cell, key: int) -> None:
        self.cell, self.key = cell, key
        self.members: dict[RoleMember, Point] = {}
        self.boundaries = {FORWARD: UNKNOWN, BACKWARD: UNKNOWN}  # that have come in
        self.queued = {FORWARD: False, BACKWARD: False}
        self.is_dense = False  # known to be, for a lattice
        self.release()

    def release(self) -> None:
        """Drop all that can be worked out again from its members and its boundaries."""
        self.listing: Listing | None = None
        self.weighed: Weighed | None = None
        self.solution: Solution | None = None


class Cell:
    """Members that paths of passing pairs connect."""

    __slots__ = (
        "_bounds", "_queues", "axis", "hypothesis", "is_cut", "reach", "sharing", "size", "tiles",
        "timeless", "unit",
    )  # fmt: skip

    def __init__(self, hypothesis: Hypothesis) -> None:
        self.hypothesis, self.size = hypothesis, 0
        self.tiles: dict[int, Tile] = {}
        self.sharing: dict[RoleMember, None] = {}  # members that the model links to others
        self.timeless: dict[RoleMember, None] = {}  # named groups that no duration ties to a time
        self.reach = reach_of(hypothesis.gate, priors.longest(hypothesis))
        self.axis, self.unit, self.is_cut = 0, math.inf, False
        self._bounds: tuple[list[float], list[float]] | None = None
        self._queues: dict[int, list[int]] = {FORWARD: [], BACKWARD: []}

    def members(self) -> Iterator[tuple[RoleMember, Point]]:
        return (item for tile in self.tiles.values() for item in tile.members.items())

    def position(self, point: Point) -> float:
        return point[self.axis] / self.unit

    def key(self, position: float) -> int:
        return math.floor(position / WIDTH) if self.is_cut else 0

    def around(self, point: Point) -> list[Tile]:
        """The tiles that a member here bears on."""
        at = self.position(point)
        keys = range(self.key(at - MARGIN), self.key(at + MARGIN) + 1)
        return [self.tiles[key] for key in keys if key in self.tiles]

    def window(
        self, roster: MemberIndex, first: float = -math.inf, end: float = math.inf
    ) -> Window:
        """The members from one position until another, in an order of their own."""
        found = sorted(
            (at, member.role != NAMED, member.entity, member.role, member)
            for member, at, _ in self.between(first, end)
        )
        members, positions = [each[-1] for each in found], np.array([each[0] for each in found])
        return Window(roster, members, positions, self.reach)

    def between(self, first: float, end: float) -> Iterator[tuple[RoleMember, float, Point]]:
        keys = range(self.key(first), self.key(end) + 1) if end < math.inf else self.tiles
        for tile in filter(None, map(self.tiles.get, keys)):
            for member, point in tile.members.items():
                if first <= (at := self.position(point)) < end:
                    yield member, at, point

    # Its shape

    def note_bounds(self, point: Point, *, gone: bool) -> None:
        if self._bounds:
            low, high = self._bounds
            if not gone:
                self._bounds = [*map(min, low, point)], [*map(max, high, point)]
            elif any(a != b and x in (a, b) for a, b, x in zip(low, high, point, strict=True)):
                self._bounds = None

    def lay_out(self) -> bool:
        """Choose its axis, and whether to cut it. True if its members must be placed anew."""
        if self._bounds is None:
            axes = list(zip(*(point for _, point in self.members()), strict=True))
            self._bounds = [*map(min, axes)], [*map(max, axes)]
        longest = math.inf if self.timeless else priors.longest(self.hypothesis)
        reach = reach_of(self.hypothesis.gate, longest)
        units = [_ROUNDING * each for each in (*[reach.chord] * 3, reach.seconds)]
        lengths = [(b - a) / unit for a, b, unit in zip(*self._bounds, units, strict=True)]
        axis = max((3, 0, 1, 2), key=lengths.__getitem__)
        old = self.reach, self.axis, self.unit, self.is_cut
        new = self.reach, self.axis, self.unit, self.is_cut = (
            reach, axis, units[axis], lengths[axis] > UNCUT,
        )  # fmt: skip
        return new != old

    # Tiles that must pass a boundary on

    def queue(self, tile: Tile, way: int) -> None:
        if not tile.queued[way]:
            tile.queued[way] = True
            heapq.heappush(self._queues[way], way * tile.key)

    def take_queued(self, way: int, until: float) -> Tile | None:
        """The first in that direction, if it comes before a key."""
        queue = self._queues[way]
        while queue and queue[0] < way * until:
            tile = self.tiles.get(way * heapq.heappop(queue))
            if tile and tile.queued[way]:
                tile.queued[way] = False
                return tile
        return None


class Cells:
    """Which tile each member is in."""

    def __init__(self, roster: MemberIndex) -> None:
        self._roster = roster
        self._indexes = [GateIndex[RoleMember](each.gate) for each in roster.kb.hypotheses]
        self.tiles: dict[RoleMember, Tile] = {}
        self._changed: dict[Tile, bool] = {}

    def update(self, members: Mapping[RoleMember, bool]) -> dict[Tile, bool]:
        """Take changed members, each with whether it has moved. Returns the same for tiles.

        A tile that has gone has no members.
        """
        for member, moved in members.items():
            if tile := self.tiles.get(member):
                self._mark(tile.cell, tile.members[member], moved=moved)
                if moved:
                    self._split(self._indexes[member.kind].remove(member), member)
        for member in members:
            if member in self._roster.marks and member not in self.tiles:
                self._join(member)
        for cell in dict.fromkeys(tile.cell for tile, moved in self._changed.items() if moved):
            if cell.size and cell.lay_out():
                self._move(cell, cell, [member for member, _ in cell.members()])
        changed, self._changed = self._changed, {}
        for tile, moved in changed.items():
            tile.weighed = tile.solution = None
            if moved:
                tile.listing, tile.is_dense = None, False
            for way in (FORWARD, BACKWARD) if tile.members else ():
                tile.cell.queue(tile, way)
        return changed

    def _mark(self, cell: Cell, point: Point, *, moved: bool) -> None:
        for tile in cell.around(point):
            self._changed[tile] = moved or self._changed.get(tile, False)

    def _join(self, member: RoleMember) -> None:
        mark, index = self._roster.marks[member], self._indexes[member.kind]
        cells = index.kinds_near(mark, lambda other: self.tiles[other].cell) if mark else []
        hypothesis = self._roster.kb.hypotheses[member.kind]
        cell = max(cells, key=lambda each: each.size) if cells else Cell(hypothesis)
        for other in cells:
            if other is not cell:
                self._move(other, cell, [each for each, _ in other.members()])
        if mark:
            index.add(member, mark)
        self._put(cell, member, mark.point if mark else NOWHERE)
        if hypothesis.duration and member.role == NAMED and member not in self._roster.held:
            cell.timeless[member] = None

    def _split(self, neighbours: list[RoleMember], gone: RoleMember) -> None:
        cell, index = self.tiles[gone].cell, self._indexes[gone.kind]
        self._take(gone)
        while neighbours and (apart := index.cell(neighbours[-1], unless=neighbours)):
            self._move(cell, new := Cell(cell.hypothesis), apart)
            neighbours = [each for each in neighbours if self.tiles[each].cell is not new]

    def _move(self, source: Cell, target: Cell, members: list[RoleMember]) -> None:
        sharing, timeless = (
            [m for m in members if m in s] for s in (source.sharing, source.timeless)
        )
        for member, point in [(member, self._take(member)) for member in members]:
            self._put(target, member, point)
        target.sharing.update(dict.fromkeys(sharing))
        target.timeless.update(dict.fromkeys(timeless))

    def _put(self, cell: Cell, member: RoleMember, point: Point) -> None:
        key = cell.key(cell.position(point))
        if key not in cell.tiles:
            cell.tiles[key] = Tile(cell, key)
            self._mark_neighbours(cell, key)
        self.tiles[member] = cell.tiles[key]
        cell.tiles[key].members[member] = point
        cell.size += 1
        cell.note_bounds(point, gone=False)
        self._mark(cell, point, moved=True)

    def _take(self, member: RoleMember) -> Point:
        tile = self.tiles.pop(member)
        cell, point = tile.cell, tile.members.pop(member)
        cell.size -= 1
        cell.note_bounds(point, gone=True)
        cell.sharing.pop(member, None)
        cell.timeless.pop(member, None)
        self._mark(cell, point, moved=True)
        self._changed[tile] = True
        if not tile.members:
            del cell.tiles[tile.key]
            self._mark_neighbours(cell, tile.key)
        return point

    def _mark_neighbours(self, cell: Cell, key: int) -> None:
        for tile in filter(None, map(cell.tiles.get, (key - 1, key + 1))):
            self._changed[tile] = True
