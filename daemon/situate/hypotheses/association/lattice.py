"""Exact sums over all worlds, where a world's weight is the product of its rows' weights.

Members are decided in order, and the first undecided one picks its row. All that the rest needs
to know of earlier choices is which later members they took, so worlds are paths through a layered
graph of such subsets: 3^n steps for n members that may all join, and linear along a chain of gates.

    forward(layer i + 1, T) = sum over edges S -> T of  forward(layer i, S) * weight(the edge's row)

A subset is a bit mask, whose lowest bit is its layer's own member. Weights are logarithms.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from situate.hypotheses.association.worlds import Association, WeightedRows, normalised
from situate.hypotheses.members.candidates import CandidateGroups
from situate.knowledge.kb import Array, Indexes

Subsets = NDArray[Any]  # sorted; Python's integers where 62 bits are too few

_TRIALS_PER_GROUP = 500  # pairs of a subset and a row that may be tried, for each in the budget
_NOTHING = np.zeros(1)


@dataclass(frozen=True)
class Layer:
    """The edges that decide one member, sorted by source. Row -1 passes a member already taken."""

    starts: Indexes  # the first edge of each source
    sources: Indexes
    rows: Indexes
    targets: Indexes

    @cached_property
    def by_target(self) -> tuple[Indexes, Indexes, Indexes]:
        """The edges' sources and rows, sorted by target, and the first edge of each target."""
        order = np.argsort(self.targets, kind="stable")
        starts = np.flatnonzero(np.diff(self.targets[order], prepend=-1))
        return self.sources[order], self.rows[order], starts


class Graph(NamedTuple):
    """Layer i leads from `subsets[i]` to `subsets[i + 1]`."""

    layers: tuple[Layer, ...]
    subsets: tuple[Subsets, ...]
    edges: int

    def forward(self, log_weights: Array, logs: Array, until: int) -> Array:
        """From the first subsets to those of a layer. `logs` has a row for each case."""
        padded = np.append(log_weights, 0.0)
        for layer in self.layers[:until]:
            sources, rows, starts = layer.by_target
            logs = np.logaddexp.reduceat(logs[:, sources] + padded[rows], starts, axis=1)
        return logs

    def backward(self, log_weights: Array, logs: Array, until: int) -> Array:
        """The same from the last subsets."""
        padded = np.append(log_weights, 0.0)
        for layer in reversed(self.layers[until:]):
            edges = logs[:, layer.targets] + padded[layer.rows]
            logs = np.logaddexp.reduceat(edges, layer.starts, axis=1)
        return logs


def plan(
    rows: CandidateGroups, groups: int, decided: int | None = None, takeable: Sequence[int] = ()
) -> Graph | None:
    """The graph of worlds, or None if it is beyond a budget of that many groups.

    It decides so many first members, and others may already have taken any of the `takeable`.
    """
    if 2 ** len(takeable) > max(groups, 1):
        return None
    shape = rows.size, rows.starts.tobytes(), rows.members.tobytes()
    return _plan(*shape, groups, rows.size if decided is None else decided, tuple(takeable))


@lru_cache(maxsize=32)
def _plan(
    size: int, starts: bytes, members: bytes, groups: int, decided: int, takeable: tuple[int, ...]
) -> Graph | None:
    rows = CandidateGroups(size, np.frombuffer(starts, np.int64), np.frombuffer(members, np.int64))
    firsts = rows.least(np.arange(size))
    shifts = rows.members - firsts[rows.owners]
    kind = np.int64 if max([int(shifts.max()), *takeable]) < 62 else object
    masks = np.add.reduceat(np.ones(len(shifts), kind) << shifts.astype(kind), rows.starts[:-1])
    subsets: Subsets = np.zeros(1, dtype=kind)
    for member in takeable:
        subsets = np.concatenate([subsets, subsets | 1 << member])
    layers, every, trials = [], [subsets], 0
    for member in range(decided):
        choices = np.flatnonzero(firsts == member)
        taken = np.flatnonzero(subsets & 1)
        free = np.flatnonzero(subsets & 1 == 0)
        trials += len(free) * len(choices) + 20 * len(subsets)
        if trials > groups * _TRIALS_PER_GROUP:
            return None
        source, choice = np.nonzero(subsets[free, None] & masks[choices] == 0)
        sources = np.concatenate([taken, free[source]])
        picked = np.concatenate([np.full(len(taken), -1), choices[choice]])
        after = np.concatenate([subsets[taken], subsets[free[source]] | masks[choices[choice]]])
        order = np.argsort(sources, kind="stable")
        firsts_edge = np.searchsorted(sources[order], np.arange(len(subsets)))
        subsets, targets = np.unique(after[order] >> 1, return_inverse=True)
        layers.append(Layer(firsts_edge, sources[order], picked[order], targets))
        every.append(subsets)
    return Graph(tuple(layers), tuple(every), sum(len(layer.rows) for layer in layers))


def enumerate_worlds(
    rows: CandidateGroups, graph: Graph, usable: Array, limit: int
) -> Indexes | None:
    """Every world whose rows' log weights are finite, or None if there are more than `limit`."""
    lattice = Lattice(rows, graph, np.where(usable > -np.inf, 0.0, -np.inf))
    if lattice.log_total > np.log(limit + 0.5):
        return None
    at, paths = np.zeros(1, dtype=np.int64), np.zeros((1, 0), dtype=np.int64)
    for layer, chances in zip(graph.layers, lattice.chances, strict=True):
        live = np.flatnonzero(chances)
        first = np.searchsorted(layer.sources[live], at)
        counts = np.searchsorted(layer.sources[live], at, side="right") - first
        parents = np.repeat(np.arange(len(at)), counts)
        edges = live[np.arange(len(parents)) + (first - np.cumsum(counts) + counts)[parents]]
        at, paths = layer.targets[edges], np.column_stack([paths[parents], layer.rows[edges]])
    return _spread(rows, paths)


def _spread(rows: CandidateGroups, paths: Indexes) -> Indexes:
    """From the row that each member picked, or -1, to the row that each member is in, or -1."""
    world, member = np.nonzero(paths >= 0)
    picked = paths[world, member]
    members, lengths = rows.entries(picked)
    worlds = np.full((len(paths), rows.size), -1)
    worlds[np.repeat(world, lengths), members] = np.repeat(picked, lengths)
    return worlds


class Lattice(Association):
    """All worlds, weighed by one backward and one forward pass.

    `before` weighs the first subsets by the members that come before, and `after` the last ones.
    """

    def __init__(
        self,
        rows: CandidateGroups,
        graph: Graph,
        log_weights: Array,
        before: Array = _NOTHING,
        after: Array = _NOTHING,
    ) -> None:
        self.rows = rows
        self.log_weights = log_weights
        self._graph, self._before, self._after = graph, before, after
        self._layers = layers = graph.layers
        padded, rest = np.append(log_weights, 0.0), after
        self.chances: list[Array] = []  # of each edge, given its source
        for layer in reversed(layers):
            edges = padded[layer.rows] + rest[layer.targets]
            largest = np.maximum.reduceat(edges, layer.starts)
            scaled = np.exp(edges - np.where(largest > -np.inf, largest, 0)[layer.sources])
            totals = np.maximum(np.add.reduceat(scaled, layer.starts), 1.0)  # 0 only if dead
            rest = largest + np.log(totals)
            self.chances.append(scaled / totals[layer.sources])
        self.chances.reverse()
        self.log_total = float(np.logaddexp.reduce(before + rest))
        self._first = reached = normalised(before + rest)
        sums = np.zeros(len(rows) + 1)
        for layer, chances in zip(layers, self.chances, strict=True):
            flow = reached[layer.sources] * chances
            sums += np.bincount(layer.rows + 1, flow, len(sums))
            reached = np.asarray(np.bincount(layer.targets, flow), dtype=np.float64)
        self.probabilities = sums[1:]

    def cases(self, members: Sequence[int], limit: int) -> list[WeightedRows] | None:
        found: list[WeightedRows] = []
        return found if self._branch(members, 1.0, (), found, limit) else None

    def _branch(
        self,
        members: Sequence[int],
        probability: float,
        chosen: tuple[int, ...],
        found: list[WeightedRows],
        limit: int,
    ) -> bool:
        holding = self.rows.holding(members[len(chosen)])
        for row in holding[self.probabilities[holding] > 0].tolist():
            share, longer = probability * float(self.probabilities[row]), (*chosen, row)
            taken = {member: each for each in longer for member in self.rows[each]}
            while len(longer) < len(members) and members[len(longer)] in taken:
                longer += (taken[members[len(longer)]],)
            if len(longer) == len(members):
                found.append((share, longer))
                if len(found) > limit:
                    return False
                continue
            log_weights = self.log_weights.copy()
            log_weights[holding[holding != row]] = -np.inf
            given = Lattice(self.rows, self._graph, log_weights, self._before, self._after)
            if not given._branch(members, share, longer, found, limit):
                return False
        return True

    def draw(self, count: int, random: np.random.Generator) -> Indexes:
        at, picked = random.choice(len(self._first), count, p=self._first), []
        for layer, chances in zip(self._layers, self.chances, strict=True):
            live = np.flatnonzero(chances)
            totals, sources = np.cumsum(chances[live]), layer.sources[live]
            first, last = np.searchsorted(sources, at), np.searchsorted(sources, at, "right") - 1
            points = totals[first] - chances[live[first]] + random.random(count)
            edges = live[np.clip(np.searchsorted(totals, points), first, last)]
            at = layer.targets[edges]
            picked.append(layer.rows[edges])
        return _spread(self.rows, np.column_stack(picked))

    def best(self, allowed: NDArray[np.bool_]) -> Indexes | None:
        padded = np.append(np.where(allowed, self.log_weights, -np.inf), 0.0)
        rest, scores = self._after, []
        for layer in reversed(self._layers):
            scores.append(padded[layer.rows] + rest[layer.targets])
            rest = np.maximum.reduceat(scores[-1], layer.starts)
        at, picked = int(np.argmax(self._before + rest)), []
        if self._before[at] + rest[at] == -np.inf:
            return None
        for layer, edges in zip(self._layers, reversed(scores), strict=True):
            edge = np.argmax(np.where(layer.sources == at, edges, -np.inf))
            at = layer.targets[edge]
            picked.append(layer.rows[edge])
        return np.asarray(_spread(self.rows, np.array([picked]))[0])
