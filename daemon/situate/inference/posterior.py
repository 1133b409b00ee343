"""A posterior, and how far from exact it may be."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from situate.errors import Unanswerable
from situate.knowledge.kb import Array, Json


class Approximation(NamedTuple):
    """`error` is how far any probability may be off, or None if nobody knows."""

    method: str
    error: float | None

    def as_json(self) -> Json:
        error = self.error
        if error:  # rounded up to two digits, so that it seldom changes by itself
            places = 1 - math.floor(math.log10(error))
            error = min(math.ceil(round(error * 10**places, 6)) / 10**places, 1.0)
        return {"method": self.method, "error": error}


PROJECTED = Approximation("projection of the past", None)  # by Boyen and Koller's method


def impossible_evidence() -> Unanswerable:
    """The error in place of a posterior."""
    return Unanswerable("contradiction", "the evidence has probability zero")


def combined(*parts: Approximation | None) -> Approximation | None:
    """For a result that rests on several others. None stands for an exact one."""
    return _merged(parts, math.fsum)


def loosest(parts: Iterable[Approximation | None]) -> Approximation | None:
    """For a weighted mean of several results."""
    return _merged(parts, max)


def _merged(
    parts: Iterable[Approximation | None], merge: Callable[[list[float]], float]
) -> Approximation | None:
    inexact = [part for part in parts if part]
    if len(inexact) < 2:
        return inexact[0] if inexact else None
    methods = sorted({method for part in inexact for method in part.method.split(", ")})
    errors = [part.error for part in inexact if part.error is not None]
    return Approximation(", ".join(methods), merge(errors) if len(errors) == len(inexact) else None)


class Posterior(NamedTuple):
    """A distribution with an axis for each node that was asked about."""

    states: tuple[tuple[str, ...], ...]
    probabilities: Array
    approximation: Approximation | None = None

    @property
    def exact(self) -> bool:
        return self.approximation is None
