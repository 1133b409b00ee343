"""The sum of all worlds' weights, as a product with one factor for each tile."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import NamedTuple

from situate.errors import Unanswerable

_UNIT = 2**60  # whole numbers add up to the same in any order, and never drift


class Factor(NamedTuple):
    log: float | None  # None for a tile that is sampled
    exact: bool = True
    error: Unanswerable | None = None


class Total:
    """`unusual` has the factors that are missing, zero, inexact or in error."""

    def __init__(self) -> None:
        self.unusual: dict[Hashable, Factor] = {}
        self._parts: dict[Hashable, int] = {}
        self._sum = 0

    @property
    def log(self) -> float:
        zero = any(factor.log == -math.inf for factor in self.unusual.values())
        return -math.inf if zero else self._sum / _UNIT

    def put(self, key: Hashable, factor: Factor | None) -> None:
        self._sum -= self._parts.pop(key, 0)
        self.unusual.pop(key, None)
        if factor is None:
            return
        if factor.log is not None and factor.log > -math.inf:
            self._parts[key] = round(factor.log * _UNIT)
            self._sum += self._parts[key]
        if key not in self._parts or factor.error or not factor.exact:
            self.unusual[key] = factor
