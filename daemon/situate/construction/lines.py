"""Readings with numeric parents: x ~ N(intercept + slopes . regressors, deviation).

A regressor is always known, so it is no node. The reading is a discrete node whose state says
which line it is drawn from, and the regressors' values enter its likelihood. Which alternative is
used may depend on the regressors that a step has, so a state lists one line for each that may be.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from situate.knowledge.kb import Distribution, Indexes, Normal

Normals = Sequence[Sequence[float] | None]  # for each state: a mean and deviation, if it has any
NO_LINE = 0  # the state of a reading that has no distribution


class Regression(NamedTuple):
    """An alternative in use: where its other parents are among its case's, and its regressors."""

    alternative: int
    arguments: tuple[int, ...]
    regressors: tuple[int, ...]


Regressions = tuple[str, tuple[Regression, ...]]  # with the digest of their resident
_Line = tuple[float, tuple[tuple[int, float], ...], float]


class Lines:
    """The states of a reading, which its first and later steps share."""

    def __init__(
        self, uses: Iterable[Regressions], sources: Mapping[str, Sequence[Distribution]]
    ) -> None:
        self._states: dict[tuple[_Line, ...], int] = {(): NO_LINE}
        self.tables = {use: self._table(use[1], sources[use[0]]) for use in uses}
        self.size = len(self._states)

    def _table(self, used: Sequence[Regression], alternatives: Sequence[Distribution]) -> Indexes:
        """The state for each case of the other parents."""
        sizes: dict[int, int] = {}
        rows = []
        for each in used:
            source = alternatives[each.alternative]
            assert isinstance(source, Normal)
            sizes.update(zip(each.arguments, source.rows.shape, strict=False))
            rows.append(source.rows)
        table = np.empty([sizes[axis] for axis in sorted(sizes)], np.int64)
        for case in np.ndindex(table.shape):
            lines = []
            for each, own in zip(used, rows, strict=True):
                intercept, *slopes, deviation = own[tuple(case[a] for a in each.arguments)].tolist()
                lines.append((intercept, (*zip(each.regressors, slopes, strict=True),), deviation))
            table[case] = self._states.setdefault(tuple(lines), len(self._states))
        return table

    def normals(self, values: Sequence[float | None]) -> Normals:
        """Each state's first line whose regressors all have a value, at those values."""
        found: list[tuple[float, float] | None] = []
        for lines in self._states:
            for mean, slopes, deviation in lines:
                for regressor, slope in slopes:
                    if (value := values[regressor]) is None:
                        break
                    mean += slope * value
                else:
                    found.append((mean, deviation))
                    break
            else:
                found.append(None)
        return found
