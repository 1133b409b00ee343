"""Gates, which are tests on pairs of entities, and the index that finds a gate cell."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping
from itertools import compress, product
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from situate.knowledge.kb import Array, Gate

EARTH_KM = 6371.0088  # the mean radius
_SLACK = 1e-6  # in km and in seconds: a pair exactly on the limit passes despite rounding

Item = TypeVar("Item", bound=Hashable)
Kind = TypeVar("Kind", bound=Hashable)
Point = tuple[float, float, float, float]  # km from the Earth's centre, then seconds
NOWHERE: Point = (0.0, 0.0, 0.0, 0.0)
Box = tuple[tuple[Hashable, ...], tuple[int, ...]]


class Mark(NamedTuple):
    """An entity's gate values. Whatever neither the gate nor a duration needs is zero."""

    same: tuple[Hashable, ...]
    point: Point


class Reach(NamedTuple):
    """The longest chord, in km, and the longest time, in seconds, that pass."""

    chord: float
    seconds: float


def locate(latitude: float, longitude: float) -> tuple[float, float, float]:
    """A place in three dimensions, where poles and the date line are nothing special."""
    north, east = math.radians(latitude), math.radians(longitude)
    radius = EARTH_KM * math.cos(north)
    return radius * math.cos(east), radius * math.sin(east), EARTH_KM * math.sin(north)


def reach_of(gate: Gate, longest: float = math.inf) -> Reach:
    """`longest` is a further limit on the time. What nothing limits is infinite."""
    chord = math.inf
    if gate.distance:
        chord = 2 * EARTH_KM * math.sin(min(gate.distance[2] / (2 * EARTH_KM), math.pi / 2))
    seconds = longest if gate.within is None else min(gate.within, longest)
    return Reach(chord + _SLACK, seconds + _SLACK)


def near(reach: Reach, these: Array, those: Array) -> NDArray[np.bool_]:
    """For every pair of points, whether it passes on distance and time."""
    close = np.abs(these[:, None, 3] - those[None, :, 3]) <= reach.seconds
    if reach.chord < math.inf:
        apart = these[:, None, :3] - those[None, :, :3]
        close &= (apart**2).sum(axis=-1) <= reach.chord**2
    return np.asarray(close)


class GateIndex(Generic[Item]):
    """Items by their marks, in a grid whose boxes are as wide as the gate."""

    def __init__(self, gate: Gate) -> None:
        self._reach = chord, seconds = reach_of(gate)
        self._widths = (chord, chord, chord, seconds)
        self._around = list(product(*((-1, 0, 1) if w < math.inf else (0,) for w in self._widths)))
        self._boxes: dict[Box, dict[Item, Point]] = {}
        self._marks: dict[Item, Mark] = {}

    def add(self, item: Item, mark: Mark) -> None:
        self._marks[item] = mark
        self._boxes.setdefault(self._box(mark), {})[item] = mark.point

    def remove(self, item: Item) -> list[Item]:
        """Returns the items that only it may have connected."""
        if (mark := self._marks.pop(item, None)) is None:
            return []
        box = self._box(mark)
        del self._boxes[box][item]
        if not self._boxes[box]:
            del self._boxes[box]
        if len(self._around) == 1:
            return []
        return [i for box in self._neighbours(mark) for i in self._passing(mark, self._boxes[box])]

    def kinds_near(self, mark: Mark, kind: Callable[[Item], Kind]) -> list[Kind]:
        """The distinct kinds of the items that pass the gate with a mark."""
        found: dict[Kind, None] = {}
        for box in self._neighbours(mark):
            if len(self._around) == 1 or (self._reach.chord == math.inf and box == self._box(mark)):
                found[kind(next(iter(self._boxes[box])))] = None  # they all pass with each other
            else:
                found.update(dict.fromkeys(map(kind, self._passing(mark, self._boxes[box]))))
        return list(found)

    def cell(self, item: Item, unless: Collection[Item]) -> list[Item] | None:
        """The item, and all that a path of passing pairs leads to. None if that has `unless`."""
        found, unreached, missing = [item], dict[Box, dict[Item, Point]](), set(unless) - {item}
        for reached in found:
            if not missing:
                return None
            mark = self._marks[reached]
            for box in self._neighbours(mark):
                if box not in unreached:
                    unreached[box] = {i: at for i, at in self._boxes[box].items() if i != item}
                for other in self._passing(mark, unreached[box]):
                    del unreached[box][other]
                    found.append(other)
                    missing.discard(other)
        return found

    def _passing(self, mark: Mark, others: Mapping[Item, Point]) -> list[Item]:
        points = np.array([*others.values()]).reshape(-1, 4)
        return list(compress(others, near(self._reach, np.array([mark.point]), points)[0].tolist()))

    def _box(self, mark: Mark) -> Box:
        pairs = zip(mark.point, self._widths, strict=True)
        return mark.same, tuple(math.floor(value / width) for value, width in pairs)

    def _neighbours(self, mark: Mark) -> Iterator[Box]:
        same, (x, y, z, t) = self._box(mark)
        for dx, dy, dz, dt in self._around:
            if (box := (same, (x + dx, y + dy, z + dz, t + dt))) in self._boxes:
                yield box
