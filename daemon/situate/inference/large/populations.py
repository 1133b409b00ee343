"""A network laid out for the compiled Metropolis moves, and populations of its states."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from situate.inference.large.disjunctions import as_rows
from situate.inference.large.metropolis import ABSENT, Arrays, Chain, walk
from situate.inference.large.reduction import Reduced
from situate.knowledge.kb import Array, Indexes

_RIVALS = 12  # of each cause
_MOST_COMPARED = 4000  # causes, each with every other


class Model:
    """A network as arrays. A population is some rows of values, with their log weights."""

    def __init__(self, vertices: Sequence[Reduced]) -> None:
        self._arrays, count = _compile(vertices), len(vertices)
        size = max(vertex.size for vertex in vertices)
        self._type = np.uint8 if size <= 256 else np.int64
        self._chain = Chain(
            np.zeros((count, ABSENT + 1)),
            np.zeros((count, ABSENT + 1)),
            np.full((count, 2), -1),
            np.zeros(count, np.int64),
            np.zeros(count, np.int64),
            np.zeros(4, np.int64),
            np.zeros(size),
            np.zeros(1, np.uint64),
        )

    @property
    def work(self) -> int:
        return int(self._chain.counts[3])

    def prior(self, count: int, draw: np.random.Generator) -> tuple[Indexes, Array]:
        return self.walk(np.zeros((count, len(self._chain.state)), self._type), 1, 0, 0.0, draw)

    def walk(
        self, starts: Indexes, length: int, sweeps: int, heat: float, draw: np.random.Generator
    ) -> tuple[Indexes, Array]:
        """`length` states from each start, with that many sweeps before each."""
        self._chain.seed[0] = draw.integers(2**63)
        states = np.zeros((len(starts) * length, starts.shape[1]), self._type)
        logs, present = np.zeros(len(states)), np.zeros(starts.shape[1], np.int64)
        walk(self._arrays, self._chain, starts, sweeps, heat, present, states, logs)
        return states, logs


def _scaled(logs: Array) -> Array:
    """Weights up to 1. One that is merely tiny stays above zero."""
    return np.where(logs > -math.inf, np.exp(np.maximum(logs - logs.max(), -300)), 0.0).ravel()


def _starts(lists: Iterable[Sequence[Any]]) -> Indexes:
    return np.cumsum([0, *map(len, lists)])


def _compile(vertices: Sequence[Reduced]) -> Arrays:
    cells, places, at = [np.zeros(0)], dict[int, int](), 0
    tables, parents = [], list[tuple[int, int]]()
    children: list[list[tuple[int, int]]] = [[] for _ in vertices]
    for number, vertex in enumerate(vertices):
        for scope, logs in vertex.tables:
            tables.append((at, len(parents)))
            parents += ((v, math.prod(logs.shape[i:])) for i, v in enumerate(scope[:-1], 1))
            cells.append(_scaled(logs))
            at += logs.size
        for parent in vertex.parents:
            if (cause := vertex.causes.get(parent)) is not None and id(cause) not in places:
                places[id(cause)] = at
                cells.append(cause)
                at += len(cause)
            children[parent].append((number, -1 if cause is None else places[id(cause)]))
    rivals = _rivals(vertices, children)
    columns: list[Any] = [
        [*(vertex.size for vertex in vertices), 0],
        [*(bool(vertex.causes) for vertex in vertices), 0],
        _starts(range(vertex.size) for vertex in vertices),
        _starts(vertex.tables for vertex in vertices),
        _starts(children),
        _starts(rivals),
    ]
    return Arrays(
        np.column_stack(columns).astype(np.int64),
        np.concatenate([_scaled(vertex.likelihood) for vertex in vertices]),
        np.array([vertex.leak for vertex in vertices], float),
        np.array([*tables, (at, len(parents))], np.int64),
        np.array(parents, np.int64).reshape(-1, 2),
        np.array([pair for some in children for pair in some], np.int64).reshape(-1, 2),
        np.concatenate(cells),
        np.array([rival for some in rivals for rival in some], np.int64),
        np.array([number for number, some in enumerate(rivals) if some], np.int64),
    )


def _rivals(
    vertices: Sequence[Reduced], children: Sequence[Sequence[tuple[int, int]]]
) -> list[list[int]]:
    """For each rare first cause, those that bear on most nearly the same evidence. It is mutual."""
    below = [0] * len(vertices)
    evidence = [number for number, vertex in enumerate(vertices) if vertex.weighted]
    for bit, number in enumerate(evidence):
        below[number] = 1 << bit
    for number in reversed(range(len(vertices))):
        for child, _ in children[number]:
            below[number] |= below[child]
    causes = [
        number
        for number, vertex in enumerate(vertices)
        if vertex.size == 2 and not vertex.parents and vertex.tables[0][1].argmin() == 1
    ]
    rivals: list[set[int]] = [set() for _ in vertices]
    for start in range(0, len(causes), _MOST_COMPARED):
        some = causes[start : start + _MOST_COMPARED]
        rows = as_rows([below[number] for number in some], len(evidence)).astype(np.float32)
        shared = rows @ rows.T
        alike = shared / (rows.sum(axis=1)[:, None] + rows.sum(axis=1) - shared)
        np.fill_diagonal(alike, 0)
        for i, nearest in enumerate((-alike).argsort(axis=1, kind="stable")[:, :_RIVALS].tolist()):
            for j in nearest:
                if alike[i, j] > 0:
                    rivals[some[i]].add(some[j])
                    rivals[some[j]].add(some[i])
    return list(map(sorted, rivals))
