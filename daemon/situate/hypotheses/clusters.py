"""Which cells there are, which of them the model links, and which solutions still hold."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable

import numpy as np

from situate.evidence.view import Key, Lookup, chains_in, match_key
from situate.hypotheses.cells import GateCluster
from situate.hypotheses.roster import NAMED, MemberIndex, RoleMember
from situate.hypotheses.solutions import Solution
from situate.hypotheses.structure import Structure
from situate.hypotheses.suppositions import Suppositions
from situate.inference.engine import InferenceEngine

_EVERYTHING = ()  # a claim that links all members


class Clusters:
    """Each member *claims* what its link can bear on, and members that share a claim are linked.

    In a separable model a claim is some variables of an entity, which costs nothing to find.
    Otherwise it is a chain.
    """

    def __init__(self, model: InferenceEngine, structure: Structure) -> None:
        self.model, self.structure = model, structure
        self.roster = MemberIndex(model.kb, model.evidence)
        self.suppositions = Suppositions(model, self.roster, structure)
        self.stale: dict[RoleMember, None] = {}  # whose solutions changed; the publisher empties it
        self.stirred: set[Hashable] = set()  # the claims of those that went; likewise
        self.formed: list[GateCluster] = []  # by the latest change
        self._entities: dict[str, None] | None = None  # to read again; None before the first read
        self._keys: set[Key] = set()
        self._cells: dict[RoleMember, GateCluster] = {}
        self._solutions: dict[GateCluster, Solution] = {}
        self._mates: dict[GateCluster, list[GateCluster]] = {}
        self._claims: dict[RoleMember, list[Hashable]] = {}
        self._claimants: dict[Hashable, dict[RoleMember, None]] = {}

    @property
    def behind(self) -> bool:
        """Whether there are changes that `settle` has not taken in."""
        return self._entities is None or bool(self._entities or self._keys)

    def touch(self, keys: Collection[Key], entities: Iterable[str]) -> None:
        """Note a change of the evidence."""
        self.suppositions.touch(keys)
        if self._entities is None:
            return
        self._entities.update(dict.fromkeys(entities))
        for key in keys:
            if not isinstance(key, Lookup):
                self._entities.update(dict.fromkeys(key[1]))
            elif (
                key.entity is not None
            ):  # a group may come or go with a finding that another outweighs
                self._entities[key.entity] = None
            if not self.structure.separable:
                self._keys.add(key)

    def settle(self) -> None:
        """Bring the cells and claims up to date. Every piece of work begins with this."""
        self.suppositions.reset()
        if not self.behind:
            return
        entities = self.roster.everyone() if self._entities is None else self._entities
        changed = {member: None for entity in entities for member in self.roster.update(entity)}
        changed.update(dict.fromkeys(self.suppositions.watchers(self._spread(self._keys))))
        sharing = list(changed) if self.structure.separable else []
        for member in sharing:
            fellows = self.claimants(self.claimed(member)).keys() - changed.keys()
            changed.update(dict.fromkeys(fellows))
            sharing += fellows
        self._entities, self._keys = {}, set()
        loose: dict[RoleMember, None] = {}
        for member in changed:
            self.suppositions.forget(member)
            loose[member] = None
            if member in self._cells:
                self._dissolve(self._cells[member], loose)
            if member.role >= len(self.model.kb.hypotheses[member.kind].roles):
                del loose[member]  # the groups' prior changed, and with it every cell
                for cell in dict.fromkeys(self._cells.values()):
                    self._dissolve(cell, loose)
        self.stale.update(loose)
        formed, waiting = [], list(loose)
        for member in waiting:
            if member in self.roster.marks and member not in self._cells:
                cell = GateCluster(self.roster, self.roster.indexes[member.kind].cell(member))
                for other in cell.members:
                    if other in self._cells:
                        freed: dict[RoleMember, None] = {}
                        self._dissolve(self._cells[other], freed)
                        waiting += freed
                self._cells.update(dict.fromkeys(cell.members, cell))
                self.stale.update(dict.fromkeys(cell.members))
                formed.append(cell)
        self.formed = formed
        for cell in formed:
            self._claim(cell)

    def _spread(self, keys: set[Key]) -> set[Key]:
        """Evidence on a new chain also changes the component it joins, and the links it reads."""
        spread, linked = set(keys), self.structure.linked
        if any(isinstance(key, Lookup) or key[0] in linked for key in keys):
            index = self.model.components
            index.settle()
            near = [component for key in keys for component in index.readers(key)]
            near += [found[1] for chain in chains_in(keys) if (found := index.find(chain))]
            for component in dict.fromkeys(near):
                spread.update(component.owned())
                spread.update(key for key in component.watches if key[0] in self.structure.links)
        return spread

    def _dissolve(self, cell: GateCluster, loose: dict[RoleMember, None]) -> None:
        self._unsolve(cell)
        for member in cell.members:
            loose[member] = None
            del self._cells[member]
            for claim in self._claims.pop(member, ()):
                if not self.structure.separable:
                    self.stirred.add(claim)
                del self._claimants[claim][member]
                if not self._claimants[claim]:
                    del self._claimants[claim]

    def _unsolve(self, cell: GateCluster) -> None:
        for other in self._mates.get(cell, ()):
            self.stale.update(dict.fromkeys(other.members))
            self._solutions.pop(other, None)
            del self._mates[other]

    def _claim(self, cell: GateCluster) -> None:
        for index, member in enumerate(cell.members):
            self._claims[member] = claims = list(self._find_claims(cell, index))
            for claim in claims:
                claimants = self._claimants.setdefault(claim, {})
                if claimants:  # they are all in one cluster already
                    self._unsolve(self._cells[next(iter(claimants))])
                claimants[member] = None

    def _find_claims(self, cell: GateCluster, index: int) -> set[Hashable]:
        member, footprint = cell.members[index], self.suppositions.footprint
        if self.structure.separable:
            sphere = self.structure.spheres[member.kind]
            return {(sphere, each.entity) for each in (member, *self.roster.held.get(member, ()))}
        claims: set[Hashable] = {_EVERYTHING} if self.structure.gathering else set()
        if member.role != NAMED:
            return claims | {self.roster.link(member)} | footprint(cell.choice([index]))
        claims |= {match_key(role.link, member.entity) for role in cell.hypothesis.roles}
        for other in np.flatnonzero(cell.joining[cell.named[index], :-1] > -np.inf).tolist():
            if other != index:
                alone = footprint(cell.choice([other]))
                claims |= footprint(cell.choice([index, other])) - alone
        return claims

    def claimants(self, claims: Iterable[Hashable]) -> dict[RoleMember, None]:
        """The members whose links bear on any of these entities, or of these chains and keys."""
        found: dict[RoleMember, None] = {}
        for claim in claims:
            found.update(self._claimants.get(claim, ()))
            if self.structure.gathering and claim in self.structure.any_link:
                found.update(self._claimants.get(_EVERYTHING, ()))
        return found

    def keys(self, claims: Iterable[Hashable]) -> set[Hashable]:
        """The keys under which `claimants` finds those who have these claims."""
        keys = set(claims)
        return keys | self.structure.any_link if _EVERYTHING in keys else keys

    def claimed(self, member: RoleMember) -> list[Hashable]:
        """What a member's link can bear on."""
        return self._claims.get(member, [])

    def bearing_on(self, variable: str, entity: str) -> list[RoleMember]:
        """Those of an entity's members whose groups can matter to a variable."""
        spheres = self.structure.spheres
        return [each for each in self.roster.members_of(entity) if variable in spheres[each.kind]]

    def cell(self, member: RoleMember) -> GateCluster:
        """The member's gate cell."""
        return self._cells[member]

    def solution(self, member: RoleMember) -> Solution:
        """The posterior over the worlds that decide a member."""
        cell = self._cells[member]
        if cell not in self._mates:
            self._gather(cell)
        if cell not in self._solutions:  # in a cluster that is too large to weigh as a whole
            solution = self._solutions[cell] = Solution.independent(cell, self.suppositions)
            solution.exact, solution.severed = False, True
        return self._solutions[cell]

    def _gather(self, first: GateCluster) -> None:
        cells, seen, shared = [first], {first}, set()
        for cell in cells:
            for claim in (claim for member in cell.members for claim in self._claims[member]):
                if len(self._claimants[claim]) > 1 and claim not in shared:
                    shared.add(claim)
                    fresh = {self._cells[other] for other in self._claimants[claim]} - seen
                    seen |= fresh
                    cells += fresh
        cells.sort(key=lambda cell: cell.members[0])
        suppositions, solution = self.suppositions, None
        if not shared:
            solution = Solution.independent(first, suppositions)
        elif not (solution := Solution.enumerated(cells, suppositions)):
            solution = Solution.reweighed(cells, suppositions)
        self._mates.update(dict.fromkeys(cells, cells))
        if solution:
            self._solutions.update(dict.fromkeys(cells, solution))
