"""Gates, which are tests on pairs of entities, and the index that finds a gate cell."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from itertools import product
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from situate.knowledge.kb import Array, Gate

EARTH_KM = 6371.0088  # the mean radius
_SLACK = 1e-6  # in km and in seconds: a pair exactly on the limit passes despite rounding

Item = TypeVar("Item", bound=Hashable)
Box = tuple[tuple[Hashable, ...], tuple[int, ...]]


class Mark(NamedTuple):
    """An entity's gate values. Whatever the gate does not test is zero."""

    same: tuple[Hashable, ...]
    point: tuple[float, float, float, float]  # km from the Earth's centre, then seconds


def locate(latitude: float, longitude: float) -> tuple[float, float, float]:
    """A place in three dimensions, where poles and the date line are nothing special."""
    north, east = math.radians(latitude), math.radians(longitude)
    radius = EARTH_KM * math.cos(north)
    return radius * math.cos(east), radius * math.sin(east), EARTH_KM * math.sin(north)


def limits(gate: Gate) -> tuple[float, float]:
    """The longest chord, in km, and the longest time, in seconds, that pass."""
    km = gate.distance[2] if gate.distance else 0.0
    chord = 2 * EARTH_KM * math.sin(min(km / (2 * EARTH_KM), math.pi / 2))
    return chord + _SLACK, (gate.within or 0.0) + _SLACK


def near(gate: Gate, these: Array, those: Array) -> NDArray[np.bool_]:
    """For every pair of points, whether it passes on distance and time."""
    chord, seconds = limits(gate)
    apart = these[:, None, :] - those[None, :, :]
    close = (apart[..., :3] ** 2).sum(axis=-1) <= chord**2
    return np.asarray(close & (np.abs(apart[..., 3]) <= seconds))


class GateIndex(Generic[Item]):
    """Items by their marks, in a grid whose boxes are as wide as the gate."""

    def __init__(self, gate: Gate) -> None:
        self._gate = gate
        chord, seconds = limits(gate)
        self._widths = (chord, chord, chord, seconds)
        space = (-1, 0, 1) if gate.distance else (0,)
        self._around = list(product(space, space, space, (-1, 0, 1) if gate.within else (0,)))
        self._boxes: dict[Box, dict[Item, Mark]] = {}
        self._marks: dict[Item, Mark] = {}

    def put(self, item: Item, mark: Mark | None) -> None:
        """Add or move an item. With no mark it joins no other, and is left out."""
        if (old := self._marks.pop(item, None)) is not None:
            box = self._box(old)
            del self._boxes[box][item]
            if not self._boxes[box]:
                del self._boxes[box]
        if mark is not None:
            self._marks[item] = mark
            self._boxes.setdefault(self._box(mark), {})[item] = mark

    def cell(self, item: Item) -> list[Item]:
        """The item, and all that a path of passing pairs leads to."""
        mark = self._marks.get(item)
        if mark is None:
            return [item]
        if not self._gate.distance and not self._gate.within:
            return list(self._boxes[self._box(mark)])
        found, unreached = [item], {self._box(mark): dict(self._boxes[self._box(mark)])}
        del unreached[self._box(mark)][item]
        for reached in found:
            mark = self._marks[reached]
            for box in self._neighbours(mark):
                if box not in unreached:
                    unreached[box] = dict(self._boxes[box])
                if waiting := unreached[box]:
                    for other in self._passing(mark, list(waiting.items())):
                        del waiting[other]
                        found.append(other)
        return found

    def _passing(self, mark: Mark, others: Sequence[tuple[Item, Mark]]) -> list[Item]:
        points = np.array([other.point for _, other in others])
        passed = near(self._gate, np.array([mark.point]), points)[0]
        return [others[index][0] for index in np.flatnonzero(passed).tolist()]

    def _box(self, mark: Mark) -> Box:
        pairs = zip(mark.point, self._widths, strict=True)
        return mark.same, tuple(math.floor(value / width) for value, width in pairs)

    def _neighbours(self, mark: Mark) -> Iterator[Box]:
        same, (x, y, z, t) = self._box(mark)
        for dx, dy, dz, dt in self._around:
            if (box := (same, (x + dx, y + dy, z + dz, t + dt))) in self._boxes:
                yield box
