"""What is believed of the group that a member would give its name to."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from situate.hypotheses.members.roster import NAMED, RoleMember
from situate.hypotheses.queries.conditioning import Weights
from situate.hypotheses.queries.marginals import locate
from situate.inference.posterior import Approximation, combined, loosest
from situate.knowledge.kb import Array

LEAST_LISTED = 1e-4  # a less probable member is left out


class Group:
    """Summed over the branches. Raises `Unanswerable`."""

    def __init__(self, weights: Weights, leader: RoleMember) -> None:
        self._leader, self._weighing = leader, weights.approximation
        self._roster = weights.branches[0][1].roster
        self._parts = [(weight, *locate(clusters, leader)) for weight, clusters in weights.branches]
        _, solution, index = self._parts[0]
        self.name = solution.names[index]

    @cached_property
    def exists(self) -> float:
        if self._leader.role == NAMED:
            return 1.0
        return min(1.0, sum(w * float(each.existence[index]) for w, each, index in self._parts))

    @property
    def approximation(self) -> Approximation | None:
        return combined(self._weighing, loosest(each.approximation for _, each, _ in self._parts))

    def members(self) -> dict[str, float]:
        """Those that are likely enough, the likeliest first."""
        shares = self._summed([each.membership(index) for _, each, index in self._parts])
        listed = {each.entity: 1.0 for each in sorted(self._roster.held.get(self._leader, ()))}
        for member, share in sorted(shares.items(), key=lambda item: -item[1]):
            if member.role != NAMED and share >= LEAST_LISTED:
                listed.setdefault(member.entity, share)
        return listed

    def companions(self) -> dict[RoleMember, float]:
        """The probability that each member is in one group with this one, whatever its name."""
        return self._summed([each.companions(index) for _, each, index in self._parts])

    def _summed(self, arrays: list[Array]) -> dict[RoleMember, float]:
        found: dict[RoleMember, float] = {}
        for (weight, solution, _), shares in zip(self._parts, arrays, strict=True):
            some = np.flatnonzero(shares)
            for index, share in zip(some.tolist(), shares[some].tolist(), strict=True):
                member = solution.members[index]
                found[member] = min(1.0, found.get(member, 0.0) + weight * share)
        return found

    def unseen(self, role: int) -> list[float]:
        """The probabilities that it has at least 1, 2, ... unseen members, while likely enough."""
        parts = [weight * each.unseen(index, role) for weight, each, index in self._parts]
        total = np.zeros(max(map(len, parts)))
        for part in parts:
            total[: len(part)] += part
        tails = np.minimum(np.cumsum(total[:0:-1])[::-1], 1.0)
        return [*tails[tails >= LEAST_LISTED].tolist()]
