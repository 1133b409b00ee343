"""Which solution decides each member, kept up to date as the evidence changes.

A *cluster* is some cells that the model links. Any other cell is solved a tile at a time.
"""

from __future__ import annotations

import copy
import math
from collections import OrderedDict
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby

from situate.evidence.view import Key, Lookup
from situate.hypotheses.association import linked
from situate.hypotheses.association.cells import FORWARD, Cell, Cells, Tile
from situate.hypotheses.association.chains import ChainSolver, extent
from situate.hypotheses.association.claims import Claims
from situate.hypotheses.association.solutions import Solution
from situate.hypotheses.association.totals import Factor, Total
from situate.hypotheses.likelihoods.suppositions import Suppositions
from situate.hypotheses.members.roster import NAMED, MemberIndex, RoleMember
from situate.hypotheses.members.structure import Structure
from situate.inference.engine import InferenceEngine
from situate.inference.posterior import Approximation, combined

SEVERED = Approximation("independence assumed", None)
_MOST_IDLE = 16  # tiles with no open member that stay built, since a change may still reach them


@dataclass(slots=True)
class Outdated:
    """What the publisher has yet to look at. It empties these."""

    members: OrderedDict[RoleMember, None] = field(default_factory=OrderedDict)
    claims: set[Hashable] = field(default_factory=set)  # of members that changed or went
    causes: bool = False  # whether the shared causes may have moved


@dataclass(slots=True, eq=False)
class _Cluster:
    cells: list[Cell]
    whole: linked.Linked | None  # None if it is too large, and is solved as if it were not linked
    severed: dict[Tile, Solution] = field(default_factory=dict)


class Clusters:
    """With `summed`, it can also give the total weight of all worlds."""

    def __init__(
        self, model: InferenceEngine, structure: Structure, outdated: Outdated, *, summed: bool
    ) -> None:
        self.model, self.structure, self._outdated = model, structure, outdated
        self.roster = MemberIndex(model.kb, model.evidence)
        self.suppositions = Suppositions(model, self.roster, structure)
        self.claims = Claims(self.suppositions)
        self.changed: list[Tile] = []  # by the latest change
        self._total = Total() if summed else None
        self._cells = Cells(self.roster)
        self._solver = ChainSolver(self.suppositions, self._total, self._outdate)
        self._entities: dict[str, None] | None = None  # to read again; None before the first read
        self._keys: set[Key] = set()
        self._clusters: dict[Cell, _Cluster] = {}
        self._passing: dict[Cell, None] = {}  # those that may have boundaries to pass on
        self._idle: dict[Tile, None] = {}

    # Following the evidence

    @property
    def behind(self) -> bool:
        """Whether there are changes that `settle` has not taken in."""
        return self._entities is None or bool(self._entities or self._keys)

    def touch(self, keys: Collection[Key], entities: Iterable[str]) -> None:
        """Note a change of the evidence."""
        if self._entities is None:
            return
        self._entities.update(dict.fromkeys(entities))
        for key in keys:
            if not isinstance(key, Lookup):
                self._entities.update(dict.fromkeys(key[1]))
            elif key.entity is not None:  # even an outweighed finding may name a group
                self._entities[key.entity] = None
            if not self.structure.separable:
                self._keys.add(key)

    def settle(self) -> None:
        """Bring the cells and claims up to date. Every piece of work begins with this."""
        self.suppositions.reset()
        if not self.behind:
            return
        members = self._changed_members()
        self._entities, self._keys = {}, set()
        self._outdated.members.update(dict.fromkeys(members))
        for member in members:
            self.suppositions.forget(member)
        self.changed = []
        for tile in self._cells.update(members):
            self._unlink(tile.cell)
            if tile.members:
                self._outdate(tile)
                self.changed.append(tile)
            else:
                self._solver.built.pop(tile, None)
                self._idle.pop(tile, None)
                if self._total:
                    self._total.put(tile, None)
        if not self.structure.separable:  # a named group's claims depend on who can join it
            named = (m for tile in self.changed for m in tile.members if m.role == NAMED)
            members.update(dict.fromkeys(named, False))
        self._renew_claims(members)

    def _changed_members(self) -> dict[RoleMember, bool]:
        """Each with whether it has moved."""
        roster, changed = self.roster, dict[RoleMember, bool]()
        for entity in roster.everyone() if self._entities is None else self._entities:
            for member, moved in roster.update(entity).items():
                changed[member] = moved or changed.get(member, False)
        for member in self.suppositions.watchers(self.claims.spread(self._keys)):
            if member.role >= len(self.model.kb.hypotheses[member.kind].roles):
                self.suppositions.forget(member)  # the groups' prior has changed, for every cell
                changed = dict.fromkeys(roster.marks, False) | changed
            else:
                changed.setdefault(member, False)
        sharing = list(changed) if self.structure.separable else []
        for member in sharing:
            fellows = self.claims.claimants(self.claims.claimed(member)).keys() - changed.keys()
            changed.update(dict.fromkeys(fellows, False))
            sharing += fellows
        return changed

    def _renew_claims(self, members: Collection[RoleMember]) -> None:
        tiles, affected = self._cells.tiles, dict.fromkeys(members)
        for member in members:
            if not self.structure.separable:
                self._outdated.claims.update(self.claims.claimed(member))
            tile = tiles.get(member)
            affected.update(dict.fromkeys(self.claims.renew(member, tile.cell if tile else None)))
        for member in filter(tiles.__contains__, affected):
            cell, was = tiles[member].cell, member in tiles[member].cell.sharing
            if self.claims.shared(member):
                cell.sharing[member] = None
            else:
                cell.sharing.pop(member, None)
            self._unlink(cell)
            if was != (member in cell.sharing):
                self._outdate_all(cell)

    def _unlink(self, cell: Cell) -> None:
        for other in self._clusters[cell].cells if cell in self._clusters else ():
            del self._clusters[other]
            self._outdate_all(other)

    def _outdate_all(self, cell: Cell) -> None:
        for tile in cell.tiles.values():
            cell.queue(tile, FORWARD)  # for its factor of the total
            self._outdate(tile)

    def _outdate(self, tile: Tile) -> None:
        self._outdated.members.update(dict.fromkeys(tile.members))
        if tile.cell.is_cut or self._total:
            self._passing[tile.cell] = None

    @property
    def is_passing(self) -> bool:
        """Whether `pass_on` has work left."""
        return bool(self._passing)

    def pass_on(self) -> int:
        """Take a change one tile further, and return about how many members' work that was."""
        cell = next(reversed(self._passing))
        cluster = self._cluster(cell) if cell.size else None
        if cluster and cluster.whole:
            self._sum(cluster.cells, cluster.whole)
        elif cell.size and self._solver.step(cell):
            return 1 + cell.size // len(cell.tiles) // 4
        self._passing.pop(cell, None)
        return 1

    def _sum(self, cells: list[Cell], whole: linked.Linked) -> None:
        solution, log = whole
        error = solution.error if log > -math.inf else None
        factor: Factor | None = Factor(log, solution.approximation is None, error)
        for cell in cells:
            self._passing.pop(cell, None)
            for tile in cell.tiles.values() if self._total else ():
                assert self._total is not None
                self._total.put(tile, factor)
                factor = None

    def total(self) -> tuple[Total, bool]:
        """The weight of all worlds, and whether it takes every link into account."""
        while self._passing:
            self.pass_on()
        assert self._total is not None
        return self._total, all(cluster.whole for cluster in self._clusters.values())

    # Memory

    def release(self, is_open: Callable[[RoleMember], bool], closed: Iterable[RoleMember]) -> None:
        """Free the tiles with no open member, among those lately built and those of `closed`."""
        built, self._solver.built = self._solver.built, {}
        for tile in {**built, **dict.fromkeys(map(self.tile, closed))}:
            self._idle.pop(tile, None)
            if not any(map(is_open, tile.members)):
                self._idle[tile] = None
        while len(self._idle) > _MOST_IDLE:
            del self._idle[tile := next(iter(self._idle))]
            if not any(map(is_open, tile.members)):
                tile.release()
                for member in self.nearby(next(iter(tile.members))):
                    if (other := self.tile(member)) is tile or not other.listing:
                        self.suppositions.release(member, filters=other is tile)

    # Looking members up

    def tile(self, member: RoleMember) -> Tile:
        return self._cells.tiles[member]

    def nearby(self, member: RoleMember) -> Iterator[RoleMember]:
        """All that could be in a group with a member, or with another of its tile."""
        tile = self.tile(member)
        tiles = filter(None, map(tile.cell.tiles.get, (tile.key, tile.key + 1, tile.key - 1)))
        return (other for each in tiles for other in each.members)

    def may_stand_apart(self, tile: Tile) -> bool:
        """Whether the priors allow a world in which no member of a tile joins another."""
        start, end = extent(tile, tile)
        return tile.cell.window(self.roster, start - 1, end + 1).may_stand_apart

    def bearing_on(self, variable: str, entity: str) -> list[RoleMember]:
        """Those of an entity's members whose groups can matter to a variable."""
        spheres = self.structure.spheres
        return [each for each in self.roster.members_of(entity) if variable in spheres[each.kind]]

    def solution(self, member: RoleMember) -> Solution:
        """The posterior over the worlds that decide a member."""
        tile = self._cells.tiles[member]
        if (cluster := self._cluster(tile.cell)) is None:
            return self._solver.solution(tile)
        if cluster.whole:
            return cluster.whole.solution
        if tile not in cluster.severed:
            cluster.severed[tile] = _severed(self._solver.solution(tile))
        return cluster.severed[tile]

    def solutions(self, members: Collection[RoleMember]) -> dict[RoleMember, Solution]:
        """The same for several, such that different solutions are independent."""
        found: dict[Tile, Solution] = {}
        tiles = sorted({*map(self.tile, members)}, key=lambda tile: (id(tile.cell), tile.key))
        for cell, some in groupby(tiles, lambda tile: tile.cell):
            runs: list[list[Tile]] = []
            for tile in some:
                if not runs or cell.sharing or self._solver.are_independent(runs[-1][-1], tile):
                    runs.append([])
                runs[-1].append(tile)
            for run in runs:
                across = self._solver.across(run[0], run[-1]) if len(run) > 1 else None
                for tile in run:
                    own = across or self.solution(next(iter(tile.members)))
                    found[tile] = own if across or len(run) == 1 else _severed(own)
        return {member: found[self.tile(member)] for member in members}

    def _cluster(self, first: Cell) -> _Cluster | None:
        if first.sharing and first not in self._clusters:
            cells, seen = {first: None}, set[Hashable]()
            for cell in (fringe := [first]):
                claims = {c for member in cell.sharing for c in self.claims.shared(member)} - seen
                seen |= claims
                fresh = {self.tile(member).cell for member in self.claims.claimants(claims)}
                fringe += fresh - cells.keys()
                cells.update(dict.fromkeys(fresh))
            windows = sorted(
                (cell.window(self.roster) for cell in cells), key=lambda w: w.members[0]
            )
            cluster = _Cluster(fringe, linked.solve(windows, self.suppositions))
            self._clusters.update(dict.fromkeys(cells, cluster))
        return self._clusters.get(first)


def _severed(solution: Solution) -> Solution:
    twin = copy.copy(solution)
    twin.severed, twin.approximation = True, combined(solution.approximation, SEVERED)
    return twin
