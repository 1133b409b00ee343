"""The posterior over worlds, for one gate cell or for several that the model links."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from situate.errors import Unanswerable
from situate.hypotheses import lattice, priors
from situate.hypotheses.association import Association, CandidateGroups, Worlds, normalised
from situate.hypotheses.cells import GateCluster
from situate.hypotheses.lattice import Lattice
from situate.hypotheses.messages import Messages
from situate.hypotheses.roster import Assignment
from situate.hypotheses.sampling import sample
from situate.hypotheses.suppositions import Suppositions
from situate.knowledge.kb import NONE, Array, Hypothesis, Indexes

_FEWEST_REWEIGHED = 100  # worlds; a smaller sample would add more noise than it takes out bias


class Solution:
    """The members of its cells are numbered in turn."""

    association: Association
    log_weights: Array  # of each row, taken as independent of the others

    def __init__(self, cells: Sequence[GateCluster], suppositions: Suppositions) -> None:
        self.cells = cells
        self.members = [member for cell in cells for member in cell.members]
        self.index = {member: index for index, member in enumerate(self.members)}
        self.names = [name for cell in cells for name in cell.names]
        self.exact = True
        self.linked = False  # whether a posterior within one group depends on the other groups
        self.severed = False  # whether it does, but is taken not to
        self.error: Unanswerable | None = None  # why the worlds have no weights
        self.messages: Messages | None = None  # if they are exact
        self._offsets = np.cumsum([0, *(cell.size for cell in cells)]).tolist()
        self._suppositions = suppositions
        self._settings = suppositions.model.settings.hypotheses
        self._counts: dict[int, Indexes] = {}
        self._holding: dict[int, Indexes] = {}
        self._unseen: dict[tuple[int, int], Array] = {}

    # Solving

    @classmethod
    def independent(cls, cell: GateCluster, suppositions: Suppositions) -> Solution:
        """For a cell whose groups do not depend on each other."""
        self = cls([cell], suppositions)
        groups = cell.groups(self._settings.groups)
        rows = CandidateGroups.of(cell.size, groups or ())
        layers = lattice.plan(rows, self._settings.groups) if groups else None
        messages = None
        if layers is None or np.count_nonzero(cell.named == 0) > 1:
            messages = Messages(cell, suppositions)
            self.messages = messages if messages.exact else None
        if layers is None:
            assert messages is not None
            lone = self._weigh_rows(rows, cell.lone)
            for index in range(cell.size):  # for their errors
                self._weigh([cell.choice([index])])
            self.association, self.log_weights = sample(
                cell, messages, lone, lambda g: self._weigh([cell.choice(g)]), self._settings
            )
            self.exact = False
            return self._checked()
        weights = cell.log_priors(rows)
        pooled = np.zeros(len(rows), dtype=bool)
        if self.messages:
            pooled[cell.size :] = cell.named_in(rows)[cell.size :] == 0
            weights[pooled] += self.messages.log_likelihoods(rows)[pooled]
        weights[~pooled] = self._weigh_rows(rows, np.where(pooled, -np.inf, weights))[~pooled]
        self.association, self.log_weights = Lattice(rows, layers, weights), weights
        return self._checked()

    @classmethod
    def enumerated(
        cls, cells: Sequence[GateCluster], suppositions: Suppositions
    ) -> Solution | None:
        """For linked cells, by weighing each whole world. None if there are too many."""
        self = cls(cells, suppositions)
        each, total = [], 1
        for cell in cells:
            groups = cell.groups(self._settings.groups)
            rows = CandidateGroups.of(cell.size, groups or ())
            layers = lattice.plan(rows, self._settings.groups) if groups else None
            if layers is None:
                return None
            weights = cell.log_priors(rows)
            worlds = lattice.enumerate_worlds(rows, layers, weights, self._settings.worlds // total)
            if worlds is None:
                return None
            each.append((rows, weights, worlds))
            total *= max(1, len(worlds))
        picks = np.indices([len(worlds) for _, _, worlds in each if len(worlds) != 1])
        columns = iter(picks.reshape(len(picks), -1 if picks.size else 0))
        size = picks[0].size if len(picks) else 1
        parts = [
            (rows, weights, worlds[next(columns)] if len(worlds) != 1 else worlds.repeat(size, 0))
            for rows, weights, worlds in each
        ]
        rows, weights, worlds = self._joined(parts)
        scores = _totals(rows, weights, worlds) + self._weigh_worlds(rows, worlds)
        self.association, self.linked = Worlds(rows, worlds, normalised(scores), scores), True
        return self._checked()

    @classmethod
    def reweighed(cls, cells: Sequence[GateCluster], suppositions: Suppositions) -> Solution | None:
        """For linked cells, by importance sampling from their independent solutions."""
        self = cls(cells, suppositions)
        count = 2 * self._settings.worlds // len(self.members)
        if count < _FEWEST_REWEIGHED:
            return None
        parts = [cls.independent(cell, suppositions) for cell in cells]
        if any(part.error for part in parts):
            return None
        random = np.random.default_rng(self._settings.seed % 2**32)
        drawn = [(p.rows, p.log_weights, p.association.draw(count, random)) for p in parts]
        rows, proposed, worlds = self._joined(drawn)
        log_priors = [p.cells[0].log_priors(p.rows) for p in parts]
        weights = self._joined([(r, w, d) for (r, _, d), w in zip(drawn, log_priors, strict=True)])[
            1
        ]
        worlds, repeats = np.unique(worlds, axis=0, return_counts=True)
        scores = _totals(rows, weights, worlds) + self._weigh_worlds(rows, worlds)
        ratios = normalised(scores - _totals(rows, proposed, worlds))
        # Truncated, so that one lucky world cannot stand for all.
        ratios = np.minimum(ratios, ratios @ repeats / np.sqrt(count))
        self.association = Worlds(rows, worlds, ratios * repeats, scores)
        self.linked, self.exact = True, False
        return self._checked()

    def _joined(
        self, parts: Sequence[tuple[CandidateGroups, Array, Indexes]]
    ) -> tuple[CandidateGroups, Array, Indexes]:
        """Each cell's rows, their weights and its worlds, renumbered as one."""
        groups: list[list[int]] = []
        columns, size = [], len(self.members)
        for offset, (rows, _, worlds) in zip(self._offsets, parts, strict=False):
            shift = size + len(groups) - rows.size
            columns.append(worlds + np.where(worlds < rows.size, offset, shift))
            groups += ([m + offset for m in rows[row]] for row in range(rows.size, len(rows)))
        lone = [weights[: rows.size] for rows, weights, _ in parts]
        rest = [weights[rows.size :] for rows, weights, _ in parts]
        return CandidateGroups.of(size, groups), np.concatenate(lone + rest), np.hstack(columns)

    def _weigh(self, choices: Sequence[Assignment]) -> float:
        weight = self._suppositions.weigh(choices)
        self.exact, self.error = self.exact and weight.exact, self.error or weight.error
        return weight.log

    def _weigh_rows(self, rows: CandidateGroups, log_priors: Array) -> Array:
        weights = log_priors.copy()
        for row in np.flatnonzero(log_priors > -np.inf).tolist():
            weights[row] += self._weigh([self._choice(rows, row)])
        return weights

    def _weigh_worlds(self, rows: CandidateGroups, worlds: Indexes) -> Array:
        choices = {row: self._choice(rows, row) for row in np.unique(worlds).tolist()}
        distinct = (dict.fromkeys(world) for world in worlds.tolist())
        return np.array([self._weigh([choices[row] for row in world]) for world in distinct])

    def _checked(self) -> Solution:
        if self.error is None and not self.association.possible:
            names = ", ".join(member.entity for member in self.members[:5])
            who = names + (" and others" if len(self.members) > 5 else "")
            if self.exact:
                message = (
                    f"no way to sort {who} into groups fits the gate, the counts and the evidence"
                )
                self.error = Unanswerable("contradiction", message)
            else:
                message = f"the sampler found no possible way to sort {who} into groups"
                self.error = Unanswerable("limit", message + " (hypotheses.moves)")
        return self

    # Reading

    @property
    def rows(self) -> CandidateGroups:
        """The lone members and the groups that some world may have."""
        return self.association.rows

    def choice(self, row: int) -> Assignment:
        """A row, with names."""
        return self._choice(self.rows, row)

    def _choice(self, rows: CandidateGroups, row: int) -> Assignment:
        if row < rows.size:
            return Assignment(NONE, (self.members[row],))
        members = rows[row]
        number = bisect_right(self._offsets, members[0]) - 1
        offset = self._offsets[number]
        return self.cells[number].choice([member - offset for member in members])

    def hypothesis(self, member: int) -> Hypothesis:
        """The kind of group that a member can be in."""
        return self._suppositions.roster.kb.hypotheses[self.members[member].kind]

    @cached_property
    def ranks(self) -> Indexes:
        """Each member's turn to give its group a name."""
        pairs = zip(self.cells, self._offsets, strict=False)
        return np.concatenate([cell.ranks + offset for cell, offset in pairs])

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
        rows = self.led_by(leader)
        members, lengths = self.rows.entries(rows)
        chances = np.repeat(self.association.probabilities[rows], lengths)
        return np.minimum(np.bincount(members, chances, self.rows.size), 1.0)

    def seen(self, role: int) -> Indexes:
        """How many reported members each row has in a role."""
        if role not in self._counts:
            held = [c.held[:, role] if role < c.held.shape[1] else c.named * 0 for c in self.cells]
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


def _totals(rows: CandidateGroups, weights: Array, worlds: Indexes) -> Array:
    """The sum of each world's rows' weights."""
    return np.asarray((weights / np.diff(rows.starts))[worlds].sum(axis=1))
