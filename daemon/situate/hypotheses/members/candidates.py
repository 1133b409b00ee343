"""Candidate groups, as rows.

Members are numbered from 0. A *row* is a set of members: row i, for each member i, stands for
that member left alone, and every later row is a group.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from situate.knowledge.kb import Indexes

Number = TypeVar("Number", np.int64, np.float64)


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

    def least(self, values: NDArray[Number]) -> NDArray[Number]:
        """For each row, the least of its members' values."""
        return np.asarray(np.minimum.reduceat(values[self.members], self.starts[:-1]))
