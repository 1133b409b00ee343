"""Members of one gate cell as arrays: which groups they can form, and their prior weights."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from situate.hypotheses.members import priors
from situate.hypotheses.members.candidates import CandidateGroups
from situate.hypotheses.members.gates import NOWHERE, Reach, near, reach_of
from situate.hypotheses.members.roster import NAMED, Assignment, MemberIndex, RoleMember
from situate.knowledge.kb import NONE, Array, Indexes

MOST_LISTED = 1_000  # members; a larger window is not searched for all its groups
_PROBED = 128  # groups


class Window:
    """A gate cell, or a stretch of one. It is replaced when any of its members moves.

    They come in order of their `positions` along the cell, and two that pass are at most 1 apart.
    """

    def __init__(
        self, roster: MemberIndex, members: Sequence[RoleMember], positions: Array, reach: Reach
    ) -> None:
        self._roster, self.members, self.positions, self.reach = roster, members, positions, reach
        self.hypothesis = roster.kb.hypotheses[members[0].kind]
        self.spread = min(reach) < math.inf
        marks = (roster.marks[member] for member in members)
        self.points = np.array([mark.point if mark else NOWHERE for mark in marks])
        self.size = len(self.members)
        self.roles = np.array([member.role for member in self.members])
        self.has_named = NAMED in self.roles
        # Named groups are numbered from 1.
        self.named: Indexes = np.cumsum(self.roles == NAMED) * (self.roles == NAMED)

    @cached_property
    def held(self) -> Indexes:
        """How many members in each role each member stands for."""
        held = (self.roles[:, None] == np.arange(len(self.hypothesis.roles))).astype(np.int64)
        for index in np.flatnonzero(self.named).tolist():
            for member in self._roster.held.get(self.members[index], ()):
                held[index, member.role] += 1
        return np.asarray(held)

    @cached_property
    def joining(self) -> Array:
        """The log weight of each member's joining a hypothesised group (row 0) or a named one.

        The last column is for the group itself.
        """
        roster, groups = self._roster, np.flatnonzero(self.named).tolist()
        joining = np.zeros((len(groups) + 1, self.size + 1))
        joining[0, -1], gate = priors.log(self.hypothesis.rate), reach_of(self.hypothesis.gate)
        for number, index in enumerate(groups, 1):
            marks = roster.gate_marks(self.members[index])
            passing: NDArray[np.bool_] = np.zeros(self.size, dtype=bool)
            if all(mark and marks[0] and mark.same == marks[0].same for mark in marks):
                points = np.array([mark.point for mark in marks if mark])
                passing = np.asarray(near(gate, points, self.points).all(axis=0))
            joining[number, :-1] = np.where(passing & (self.named == 0), 0.0, -np.inf)
            joining[number, index] = 0.0
        for index, member in enumerate(self.members):
            if likelihood := roster.likelihoods.get(member):
                weights = (likelihood.get(self.members[i].entity, -np.inf) for i in groups)
                joining[:, index] += [-np.inf, *weights]
        return joining

    @cached_property
    def lone(self) -> Array:
        """The log prior weight of each member's being alone."""
        alone = [*(priors.log(role.alone) for role in self.hypothesis.roles), -np.inf]
        lone = np.array(alone)[self.roles]
        for index, member in enumerate(self.members):
            if likelihood := self._roster.likelihoods.get(member):
                lone[index] += likelihood.get(NONE, -np.inf)
        return np.asarray(lone)

    @cached_property
    def may_stand_apart(self) -> bool:
        """Whether the priors allow a world in which no member joins another."""
        apart = self.log_priors(
            CandidateGroups.of(self.size, [[index] for index in range(self.size)])
        )
        return bool((np.where(self.named, apart[self.size :], self.lone) > -np.inf).all())

    @cached_property
    def partners(self) -> Indexes:
        """For each member, a range of members outside which none passes the gate with it."""
        line = self.positions
        first = np.searchsorted(line, line - 1)
        return np.column_stack([first, np.searchsorted(line, line + 1, side="right")])

    @cached_property
    def times(self) -> Array:
        """Three rows: how many times each member stands for, the first and the last."""
        each = map(self._roster.moments, self.members) if self.hypothesis.duration else ()
        columns = [(len(t), min(t, default=math.inf), max(t, default=-math.inf)) for t in each]
        return np.array(columns, dtype=float).reshape(-1, 3).T.copy()

    def factors(self, *, bridged: bool = False) -> Array:
        """For each role, its log factor by the number of members."""
        most = 1 << int(self.held.sum()).bit_length()
        table = priors.bridged_log_factors if bridged else priors.log_factors
        return np.array([table(role, most) for role in self.hypothesis.roles])

    def named_in(self, rows: CandidateGroups) -> Indexes:
        """The number of each row's named group, or 0."""
        return -rows.least(-self.named)

    def log_priors(self, rows: CandidateGroups) -> Array:
        """The log weight of each row, before the evidence."""
        named = self.named_in(rows)
        joins = np.add.reduceat(self.joining[named[rows.owners], rows.members], rows.starts[:-1])
        weights = joins + self.joining[named, -1]
        for role, factors in enumerate(self.factors()):
            weights += factors[rows.sum(self.held[:, role])]
        if self.hypothesis.duration:
            counts, first, last = self.times
            counts, spans = rows.sum(counts), -rows.least(-last) - rows.least(first)
            terms = priors.log_duration_terms(self.hypothesis, counts, np.maximum(spans, 0))
            weights += np.where(counts > 0, np.logaddexp.reduce(terms, axis=1), 0.0)
        weights[: self.size] = self.lone
        return np.asarray(weights)

    def groups(
        self, limit: int, largest: float = np.inf, firsts: int | None = None
    ) -> list[list[int]] | None:
        """Every group that the gate and the counts allow, or None if they are more than `limit`.

        With `firsts`, only those that have one of so many first members.
        """
        firsts = self.size if firsts is None else firsts
        if self.size > MOST_LISTED or firsts > limit:
            return None
        follows = np.triu(self._compatible(), 1)
        capacity = np.array([priors.capacity(role) for role in self.hypothesis.roles])
        groups, counts, allowed = np.arange(firsts)[:, None], self.held[:firsts], follows[:firsts]
        levels, total = [groups], firsts
        while len(groups) and len(levels) < largest:
            for role, room in enumerate((capacity - counts).T):
                allowed = allowed & (self.held[:, role] <= room[:, None])
            total += int(allowed.sum())
            if total > limit:
                return None
            group, member = np.nonzero(allowed)
            # A few of the new groups often show that the next level is too large to build.
            some, last = group[:_PROBED], member[:_PROBED]
            room = capacity - counts[some] - self.held[last]
            fitting = (self.held <= room[:, None]).all(axis=2) & allowed[some] & follows[last]
            if len(levels) + 1 < largest and total + fitting.sum() > limit:
                return None
            groups = np.column_stack([groups[group], member])
            counts, allowed = counts[group] + self.held[member], allowed[group] & follows[member]
            levels.append(groups)
        return [group for level in levels for group in level.tolist()]

    def _compatible(self) -> NDArray[np.bool_]:
        pairs = np.ones((self.size, self.size), dtype=bool)
        if self.spread:
            pairs = near(self.reach, self.points, self.points)
        possible = self.joining[:, :-1] > -np.inf
        if not possible.all():  # two members need a group that both can join
            pairs &= possible[1:].T @ possible[1:] | np.outer(
                *[possible[0] & (self.named == 0)] * 2
            )
        return pairs

    @cached_property
    def ranks(self) -> Indexes:
        """Each member's turn to give its group a name."""
        arrivals = self._roster.arrivals
        keys = [(m.role != NAMED, arrivals[m], m.entity, m.role) for m in self.members]
        return np.argsort(sorted(range(self.size), key=keys.__getitem__))

    @cached_property
    def names(self) -> list[str]:
        """The name that each member would give its group."""
        return [self._roster.name(member) for member in self.members]

    def choice(self, members: list[int]) -> Assignment:
        """Some members as a group."""
        members = sorted(members, key=self.ranks.__getitem__)
        return Assignment(self.names[members[0]], tuple([self.members[index] for index in members]))
