"""Draws of any vertex: from its part's samples, or else given its parents' draws."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from situate.construction.query_graph import ancestry
from situate.inference.elimination.buckets import choose
from situate.inference.large.parts import Part
from situate.inference.large.reduction import Reduced
from situate.inference.large.samples import COUNT, estimate, generator, stated
from situate.inference.posterior import Approximation
from situate.knowledge.kb import Array, Indexes

Locate = Callable[[int], tuple[Part, int, list[int]] | None]


class _Draws(NamedTuple):
    values: Indexes
    methods: frozenset[str]
    bias: float


class ForwardSampler:
    """Each vertex has random numbers of its own, so it is drawn alike whatever else is asked."""

    def __init__(
        self, vertices: Sequence[Reduced], parents: Sequence[Sequence[int]], locate: Locate
    ) -> None:
        self._vertices, self._parents, self._locate = vertices, parents, locate
        self._draws: dict[int, _Draws] = {}

    def joint(self, numbers: Sequence[int]) -> tuple[Array, Approximation]:
        values, methods, bias = self._together(numbers)
        shape = [self._vertices[number].size for number in numbers]
        cells = values[0] if len(shape) == 1 else np.ravel_multi_index(values, shape)
        mean, error = estimate(np.asarray(cells), math.prod(shape))
        return mean.reshape(shape), stated(methods, error + bias)

    def mode(self, numbers: Sequence[int]) -> tuple[list[int], float, Approximation]:
        """The most frequent row. Of equally frequent ones, that with the commonest values."""
        values, methods, bias = self._together(numbers)
        rows, which, counts = np.unique(
            np.column_stack(values), axis=0, return_inverse=True, return_counts=True
        )
        common = sum(np.log(np.bincount(own)[rows[:, i]]) for i, own in enumerate(values))
        best = int(np.where(counts == counts.max(), common, -math.inf).argmax())
        mean, error = estimate((which.ravel() == best).astype(np.int64), 2)
        return rows[best].tolist(), float(mean[1]), stated(methods, error + bias)

    def _together(self, numbers: Sequence[int]) -> tuple[list[Indexes], frozenset[str], float]:
        def needs(number: int) -> Sequence[int]:
            return () if number in self._draws or self._locate(number) else self._parents[number]

        for number in sorted(ancestry(numbers, needs)):
            if number not in self._draws:
                self._draw(number)
        found = [self._draws[number] for number in numbers]
        methods = frozenset[str]().union(*(each.methods for each in found))
        return [each.values for each in found], methods, max((e.bias for e in found), default=0.0)

    def _draw(self, number: int) -> None:
        if located := self._locate(number):
            part, place, members = located
            methods, bias = frozenset({part.samples.method} - {""}), part.samples.bias
            for each, values in part.draws(place).items():
                self._draws[members[each]] = _Draws(values, methods, bias)
            return
        vertex = self._vertices[number]
        parents, methods, bias = self._together(self._parents[number])
        if vertex.is_disjunction:
            self._draws[number] = _Draws(reduce(np.bitwise_or, parents), methods, bias)
            return
        given, draw = (
            dict(zip(self._parents[number], parents, strict=True)),
            generator(vertex.name, "barren"),
        )
        if vertex.causes:
            absent = sum((logs[given[cause]] for cause, logs in vertex.causes.items()), vertex.leak)
            drawn = (draw.random(COUNT) >= np.exp(absent)).astype(np.int64)
        else:
            rows = sum(logs[tuple(given[v] for v in scope[:-1])] for scope, logs in vertex.tables)
            drawn = choose(np.broadcast_to(np.exp(rows), (COUNT, vertex.size)).T, draw)
        self._draws[number] = _Draws(drawn.astype(np.min_scalar_type(vertex.size)), methods, bias)
