"""A distribution over worlds. A world has each member in one row of the candidate groups."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from situate.hypotheses.members.candidates import CandidateGroups
from situate.knowledge.kb import Array, Indexes

WeightedRows = tuple[float, tuple[int, ...]]  # a probability, and a row for each member asked about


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
        self.worlds, self._scores = worlds[kept], scores[kept]
        self._weights = weights[kept] / weights[kept].sum()
        each = np.repeat(self._weights, rows.size)
        totals = np.bincount(self.worlds.ravel(), each, len(rows))
        self.probabilities = totals / np.diff(rows.starts)

    def cases(self, members: Sequence[int], limit: int) -> list[WeightedRows] | None:
        found, which = np.unique(self.worlds[:, members], axis=0, return_inverse=True)
        if len(found) > limit:
            return None
        weights = np.bincount(which.ravel(), self._weights)
        return list(zip(weights.tolist(), map(tuple, found.tolist()), strict=True))

    def draw(self, count: int, random: np.random.Generator) -> Indexes:
        return np.asarray(self.worlds[random.permutation(resample(self._weights, count))])

    def best(self, allowed: NDArray[np.bool_]) -> Indexes | None:
        fitting = np.flatnonzero(allowed[self.worlds].all(axis=1))
        if not len(fitting):
            return None
        return np.asarray(self.worlds[fitting[np.argmax(self._scores[fitting])]])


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
