"""Which members the model links, so that their groups cannot be weighed apart.

Each member *claims* what its link can bear on, and members that share a claim are linked. In a
separable model a claim is some variables of an entity, which needs no network to find. Otherwise
it is a chain.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable

import numpy as np

from situate.evidence.view import Key, Lookup, chains_in, match_key
from situate.hypotheses.association.cells import Cell
from situate.hypotheses.likelihoods.suppositions import Suppositions
from situate.hypotheses.members.roster import NAMED, Assignment, RoleMember

_EVERYTHING = ()  # a claim that links all members


class Claims:
    def __init__(self, suppositions: Suppositions) -> None:
        self._suppositions, self._roster = suppositions, suppositions.roster
        self.model, self.structure = suppositions.model, suppositions.structure
        self._claims: dict[RoleMember, tuple[Hashable, ...]] = {}
        self._claimants: dict[Hashable, dict[RoleMember, None]] = {}

    def renew(self, member: RoleMember, cell: Cell | None) -> list[RoleMember]:
        """Find a member's claims anew. Returns others who may have become linked, or unlinked."""
        old, new = set(self._claims.pop(member, ())), self._find(member, cell) if cell else set()
        others = []
        for claim in old - new:
            del (claimants := self._claimants[claim])[member]
            others += list(claimants) if len(claimants) == 1 else []
            if not claimants:
                del self._claimants[claim]
        for claim in new - old:
            claimants = self._claimants.setdefault(claim, {})
            others += [next(iter(claimants))] if claimants else []  # the rest are linked to it
            claimants[member] = None
        if new:
            self._claims[member] = tuple(new)
        return others

    def _find(self, member: RoleMember, cell: Cell) -> set[Hashable]:
        roster, footprint = self._roster, self._suppositions.footprint
        if self.structure.separable:
            sphere, held = self.structure.spheres[member.kind], roster.entities(member)
            # An entity that only one member stands for needs no record.
            return {(sphere, entity) for entity in held if len(roster.members_of(entity)) > 1}
        claims: set[Hashable] = {_EVERYTHING} if self.structure.gathering else set()
        if member.role != NAMED:
            single = Assignment(roster.name(member), (member,))
            return claims | {roster.link(member)} | footprint(single)
        claims |= {match_key(role.link, member.entity) for role in cell.hypothesis.roles}
        mark = roster.marks[member]
        at = cell.position(mark.point) if mark else 0.0
        window = cell.window(roster, at - 1, at + 1) if mark else cell.window(roster)
        index = window.members.index(member)
        for other in np.flatnonzero(window.joining[window.named[index], :-1] > -np.inf).tolist():
            if other != index:
                alone = footprint(window.choice([other]))
                claims |= footprint(window.choice([index, other])) - alone
        return claims

    def shared(self, member: RoleMember) -> list[Hashable]:
        """A member's claims that another has too."""
        return [claim for claim in self.claimed(member) if len(self._claimants[claim]) > 1]

    def spread(self, keys: set[Key]) -> set[Key]:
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

    def claimed(self, member: RoleMember) -> tuple[Hashable, ...]:
        """What a member's link can bear on."""
        return self._claims.get(member, ())
