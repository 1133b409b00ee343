"""A distribution over worlds, as ways to cover some members with rows.

Members are numbered from 0. A *row* is a set of members: row i, for each member i, stands for
that member left alone, and every later row is a group. A world has each member in one row.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from situate.knowledge.kb import Array, Indexes

Number = TypeVar("Number", np.int64, np.float64)
WeightedRows = tuple[float, tuple[int, ...]]  # a probability, and a row for each member asked about


class CandidateGroups:
    """Sets of members, stored end to end: row r is `members[starts[r]:starts[r + 1]]`."""

    def __init__(self, size: int, starts: Indexes, members: Indexes) -> None:
        self.size = size
        self.starts = starts
        self.members = members

    @classmethod
    def of(cls, size: int, groups: Sequence[Sequence[int]]) -> CandidateGroups:
        """The rows of lone members, then these groups."""
        lengths = [0] + [1] * size + [len(group) for group in groups]
        members = [*range(size), *(member for group in groups for member in group)]
        return cls(size, np.cumsum(lengths), np.array(members, dtype=np.int64))

    def __len__(self) -> int:
        return len(self.starts) - 1

    def __getitem__(self, row: int) -> list[int]:
        members: list[int] = self.members[self.starts[row] : self.starts[row + 1]].tolist()
        return members

    @cached_property
    def owners(self) -> Indexes:
        """The row of each entry of `members`."""
        return np.repeat(np.arange(len(self)), np.diff(self.starts))

    @cached_property
    def _by_member(self) -> tuple[Indexes, Indexes]:
        # Small integers are sorted by radix, in linear time.
        order = np.argsort(self.members.astype(np.min_scalar_type(self.size)), kind="stable")
        counts = np.bincount(self.members, minlength=self.size)
        return np.concatenate([[0], np.cumsum(counts)]), self.owners[order]

    def holding(self, member: int) -> Indexes:
        """The rows that hold a member, in order."""
        starts, rows = self._by_member
        return rows[starts[member] : starts[member + 1]]

    def entries(self, rows: Indexes) -> tuple[Indexes, Indexes]:
        """Some rows' members end to end, and how many each row has."""
        lengths = self.starts[rows + 1] - self.starts[rows]
        offsets = np.repeat(self.starts[rows] - np.cumsum(lengths) + lengths, lengths)
        return self.members[np.arange(len(offsets)) + offsets], lengths

    def sum(self, values: NDArray[Number]) -> NDArray[Number]:
        """For each row, the sum of its members' values."""
        return np.asarray(np.add.reduceat(values[self.members], self.starts[:-1]))

    def least(self, values: Indexes) -> Indexes:
        """For each row, the least of its members' values."""
        return np.asarray(np.minimum.reduceat(values[self.members], self.starts[:-1]))


class Association(ABC):
    """How probable each world is. If none is possible, every probability is zero."""

    rows: CandidateGroups
    probabilities: Array  # of each row, that the world has it

    @property
    def possible(self) -> bool:
        """Whether any world has a positive weight."""
        return bool(self.probabilities.any())

    @abstractmethod
    def cases(self, members: Sequence[int], limit: int) -> list[WeightedRows] | None:
        """The joint distribution of these members' rows, or None if it is longer than `limit`."""

    @abstractmethod
    def draw(self, count: int, random: np.random.Generator) -> Indexes:
        """Worlds at random, each as the row of every member."""

    @abstractmethod
    def best(self, allowed: NDArray[np.bool_]) -> Indexes | None:
        """The most probable world made of allowed rows, if there is one."""


class Worlds(Association):
    """Worlds that were enumerated or sampled, with their weights."""

    def __init__(
        self, rows: CandidateGroups, worlds: Indexes, weights: Array, scores: Array
    ) -> None:
        """`scores` rank the worlds: a sample's own weight says little of how probable it is."""
        self.rows = rows
        kept = weights > 0
        self._worlds, self._scores = worlds[kept], scores[kept]
        self._weights = weights[kept] / weights[kept].sum()
        each = np.repeat(self._weights, rows.size)
        totals = np.bincount(self._worlds.ravel(), each, len(rows))
        self.probabilities = totals / np.diff(rows.starts)

    def cases(self, members: Sequence[int], limit: int) -> list[WeightedRows] | None:
        found, which = np.unique(self._worlds[:, members], axis=0, return_inverse=True)
        if len(found) > limit:
            return None
        weights = np.bincount(which.ravel(), self._weights)
        return list(zip(weights.tolist(), map(tuple, found.tolist()), strict=True))

    def draw(self, count: int, random: np.random.Generator) -> Indexes:
        return np.asarray(self._worlds[random.permutation(resample(self._weights, count))])

    def best(self, allowed: NDArray[np.bool_]) -> Indexes | None:
        fitting = np.flatnonzero(allowed[self._worlds].all(axis=1))
        if not len(fitting):
            return None
        return np.asarray(self._worlds[fitting[np.argmax(self._scores[fitting])]])


def resample(weights: Array, count: int) -> Indexes:
    """`count` indexes at even steps through the weights."""
    totals = np.cumsum(weights)
    return np.asarray(np.searchsorted(totals, (np.arange(count) + 0.5) / count * totals[-1]))


def normalised(log_weights: Array) -> Array:
    """Weights from their logarithms: summing to 1, or all zero."""
    largest = log_weights.max(initial=-np.inf)
    if largest == -np.inf:
        return np.zeros(len(log_weights))
    weights = np.exp(log_weights - largest)
    return np.asarray(weights / weights.sum())
