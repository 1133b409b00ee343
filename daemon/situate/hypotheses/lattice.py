"""Exact sums over all worlds, where a world's weight is the product of its rows' weights.

Members are decided in order, and the first undecided one picks its row. All that the rest needs
to know of earlier choices is which later members they took, so worlds are paths through a layered
graph of such subsets: 3^n steps for n members that may all join, and linear along a chain of gates.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from situate.hypotheses.association import Association, CandidateGroups, WeightedRows
from situate.knowledge.kb import Array, Indexes

_TRIALS_PER_GROUP = 500  # pairs of a subset and a row that may be tried, for each in the budget


class Layer(NamedTuple):
    """The edges that decide one member, sorted by source. Row -1 passes a member already taken."""

    starts: Indexes  # the first edge of each source
    sources: Indexes
    rows: Indexes
    targets: Indexes


Layers = tuple[Layer, ...]


def plan(rows: CandidateGroups, groups: int) -> Layers | None:
    """The graph of worlds, or None if it is beyond a budget of that many groups."""
    return _plan(rows.size, rows.starts.tobytes(), rows.members.tobytes(), groups)


@lru_cache(maxsize=16)
def _plan(size: int, starts: bytes, members: bytes, groups: int) -> Layers | None:
    rows = CandidateGroups(size, np.frombuffer(starts, np.int64), np.frombuffer(members, np.int64))
    firsts = rows.least(np.arange(size))
    shifts = rows.members - firsts[rows.owners]
    kind = np.int64 if shifts.max() < 62 else object
    masks = np.add.reduceat(1 << shifts.astype(kind), rows.starts[:-1])
    subsets, layers, trials = np.zeros(1, dtype=kind), [], 0
    for member in range(size):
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
    return tuple(layers)


def enumerate_worlds(
    rows: CandidateGroups, layers: Layers, usable: Array, limit: int
) -> Indexes | None:
    """Every world whose rows' log weights are finite, or None if there are more than `limit`."""
    lattice = Lattice(rows, layers, np.where(usable > -np.inf, 0.0, -np.inf))
    if lattice.log_total > np.log(limit + 0.5):
        return None
    at, paths = np.zeros(1, dtype=np.int64), np.zeros((1, 0), dtype=np.int64)
    for layer, chances in zip(layers, lattice.chances, strict=True):
        live = np.flatnonzero(chances)
        first = np.searchsorted(layer.sources[live], at)
        counts = np.searchsorted(layer.sources[live], at, side="right") - first
        parents = np.repeat(np.arange(len(at)), counts)
        edges = live[np.arange(len(parents)) + (first - np.cumsum(counts) + counts)[parents]]
        at, paths = layer.targets[edges], np.column_stack([paths[parents], layer.rows[edges]])
    return _spread(rows, paths)


def _spread(rows: CandidateGroups, paths: Indexes) -> Indexes:
    """From the row that each member picked, or -1, to the row that each member is in."""
    world, member = np.nonzero(paths >= 0)
    picked = paths[world, member]
    members, lengths = rows.entries(picked)
    worlds = np.empty_like(paths)
    worlds[np.repeat(world, lengths), members] = np.repeat(picked, lengths)
    return worlds


class Lattice(Association):
    """All worlds, weighed by one backward and one forward pass."""

    def __init__(self, rows: CandidateGroups, layers: Layers, log_weights: Array) -> None:
        self.rows = rows
        self.log_weights = log_weights
        self._layers = layers
        padded, rest = np.append(log_weights, 0.0), np.zeros(1)
        self.chances: list[Array] = []  # of each edge, given its source
        for layer in reversed(layers):
            edges = padded[layer.rows] + rest[layer.targets]
            largest = np.maximum.reduceat(edges, layer.starts)
            scaled = np.exp(edges - np.where(largest > -np.inf, largest, 0)[layer.sources])
            totals = np.maximum(np.add.reduceat(scaled, layer.starts), 1.0)  # 0 only if dead
            rest = largest + np.log(totals)
            self.chances.append(scaled / totals[layer.sources])
        self.chances.reverse()
        self.log_total = float(rest[0])
        sums, reached = np.zeros(len(rows) + 1), np.ones(1)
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
            given = Lattice(self.rows, self._layers, log_weights)
            if not given._branch(members, share, longer, found, limit):
                return False
        return True

    def draw(self, count: int, random: np.random.Generator) -> Indexes:
        at, picked = np.zeros(count, dtype=np.int64), []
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
        rest, scores = np.zeros(1), []
        for layer in reversed(self._layers):
            scores.append(padded[layer.rows] + rest[layer.targets])
            rest = np.maximum.reduceat(scores[-1], layer.starts)
        if rest[0] == -np.inf:
            return None
        at, picked = 0, []
        for layer, edges in zip(self._layers, reversed(scores), strict=True):
            edge = np.argmax(np.where(layer.sources == at, edges, -np.inf))
            at = layer.targets[edge]
            picked.append(layer.rows[edge])
        return np.asarray(_spread(self.rows, np.array([picked]))[0])
