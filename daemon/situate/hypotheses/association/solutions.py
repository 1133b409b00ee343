"""The posterior over the worlds of some members, with names."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from situate.errors import Unanswerable
from situate.hypotheses.association.worlds import Association
from situate.hypotheses.likelihoods.messages import Messages
from situate.hypotheses.members import priors
from situate.hypotheses.members.candidates import CandidateGroups
from situate.hypotheses.members.roster import Assignment
from situate.hypotheses.members.window import Window
from situate.inference.posterior import Approximation
from situate.knowledge.kb import NONE, Array, Hypothesis, Indexes


class Numbering:
    """The members of some windows, numbered in turn."""

    def __init__(self, windows: Sequence[Window]) -> None:
        self.windows = windows
        self.members = [member for window in windows for member in window.members]
        self.index = {member: index for index, member in enumerate(self.members)}
        self.offsets = np.cumsum([0, *(window.size for window in windows)]).tolist()
        self._choices: dict[int, Assignment] = {}
        self._rows: CandidateGroups | None = None

    def window(self, member: int) -> tuple[Window, int]:
        """A member's window, and the number of the first member there."""
        number = bisect_right(self.offsets, member) - 1
        return self.windows[number], self.offsets[number]

    def choice(self, rows: CandidateGroups, row: int) -> Assignment:
        """A row, with names."""
        if rows is not self._rows:
            self._rows, self._choices = rows, {}
        if row not in self._choices:
            members = rows[row]
            window, offset = self.window(members[0])
            self._choices[row] = (
                window.choice([member - offset for member in members])
                if row >= rows.size
                else Assignment(NONE, (self.members[row],))
            )
        return self._choices[row]


class Solution:
    """It holds for the members that it was asked for. Others are in it as their partners."""

    def __init__(
        self,
        numbering: Numbering,
        association: Association,
        approximation: Approximation | None,
        error: Unanswerable | None,
        *,
        guide: Messages | None = None,
        linked: bool = False,
    ) -> None:
        self.association, self.approximation, self.guide = association, approximation, guide
        self.windows, self.members = numbering.windows, numbering.members
        self.index, self._offsets, self._numbering = numbering.index, numbering.offsets, numbering
        self.names = [name for window in self.windows for name in window.names]
        self.messages = guide if guide and guide.exact else None
        self.linked = linked  # whether a posterior within one group depends on the other groups
        self.severed = False  # whether it does, but is taken not to
        self.error = error or (None if association.possible else self._no_world())
        self._counts: dict[int, Indexes] = {}
        self._holding: dict[int, Indexes] = {}
        self._unseen: dict[tuple[int, int], Array] = {}

    def _no_world(self) -> Unanswerable:
        names = ", ".join(member.entity for member in self.members[:5])
        who = names + (" and others" if len(self.members) > 5 else "")
        if self.approximation:
            message = f"the sampler found no possible way to sort {who} into groups"
            return Unanswerable("limit", message + " (hypotheses.moves)")
        message = f"no way to sort {who} into groups fits the gate, the counts and the evidence"
        return Unanswerable("contradiction", message)

    @property
    def rows(self) -> CandidateGroups:
        """The lone members and the groups that some world may have."""
        return self.association.rows

    def choice(self, row: int) -> Assignment:
        """A row, with names."""
        return self._numbering.choice(self.rows, row)

    def hypothesis(self, member: int) -> Hypothesis:
        """The kind of group that a member can be in."""
        return self._numbering.window(member)[0].hypothesis

    @cached_property
    def ranks(self) -> Indexes:
        """Each member's turn to give its group a name."""
        pairs = zip(self.windows, self._offsets, strict=False)
        return np.concatenate([window.ranks + offset for window, offset in pairs])

    @cached_property
    def leaders(self) -> Indexes:
        """The member that names each row's group; -1 for a lone member."""
        leaders = np.argsort(self.ranks)[self.rows.least(self.ranks)]
        leaders[: self.rows.size] = -1
        return np.asarray(leaders)

    @cached_property
    def links(self) -> tuple[NDArray[np.object_], Indexes]:
        """The values that a link can have, `none` first, and the one that each row stands for."""
        values = np.array([NONE, *self.names], dtype=object)
        values[self.ranks + 1] = self.names
        return values, np.append(self.ranks, -1)[self.leaders] + 1

    @cached_property
    def starts(self) -> Indexes:
        """Which of the messages' priors each row has."""
        assert self.messages is not None
        return self.rows.least(self.messages.start)

    @cached_property
    def existence(self) -> Array:
        """For each member, the probability that a group has its name."""
        totals = np.bincount(self.leaders + 1, self.association.probabilities, self.rows.size + 1)
        return np.minimum(totals[1:], 1.0)

    def holding(self, member: int) -> Indexes:
        """The possible rows that hold a member."""
        if member not in self._holding:
            rows = self.rows.holding(member)
            self._holding[member] = rows[self.association.probabilities[rows] > 0]
        return self._holding[member]

    def led_by(self, member: int) -> Indexes:
        """The possible groups that have a member's name."""
        rows = self.holding(member)
        return np.asarray(rows[self.leaders[rows] == member])

    def membership(self, leader: int) -> Array:
        """For each member, the probability that it is in a group with this one's name."""
        return self._shares(self.led_by(leader))

    def companions(self, member: int) -> Array:
        """For each member, the probability that it is in a group with this one."""
        rows = self.holding(member)
        return self._shares(rows[rows >= self.rows.size])

    def _shares(self, rows: Indexes) -> Array:
        members, lengths = self.rows.entries(rows)
        chances = np.repeat(self.association.probabilities[rows], lengths)
        return np.minimum(np.bincount(members, chances, self.rows.size), 1.0)

    def seen(self, role: int) -> Indexes:
        """How many reported members each row has in a role."""
        if role not in self._counts:
            held = [
                w.held[:, role] if role < w.held.shape[1] else w.named * 0 for w in self.windows
            ]
            self._counts[role] = self.rows.sum(np.concatenate(held))
        return self._counts[role]

    def unseen(self, leader: int, role: int) -> Array:
        """The probability that a member leads a group with 0, 1, ... unseen members in a role."""
        if (leader, role) in self._unseen:
            return self._unseen[leader, role]
        rows, total = self.led_by(leader), np.zeros(1)
        by_count = np.bincount(self.seen(role)[rows], self.association.probabilities[rows])
        for seen in np.flatnonzero(by_count).tolist():
            chances = by_count[seen] * priors.unseen(self.hypothesis(leader).roles[role], seen)
            if len(chances) > len(total):
                total, chances = chances, total
            total[: len(chances)] += chances
        self._unseen[leader, role] = total
        return total
