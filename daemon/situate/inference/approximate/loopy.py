"""Loopy belief propagation (sum-product), for networks that are too costly to eliminate exactly.

    m_fx(x) = sum over f's other variables y of f(x, y) times the product of b_y(y) / m_fy(y)

b_y is the product of all messages to y. No message is zero. It is exact only on a tree.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from situate.inference.elimination.kernel import TINY, Code, compiled
from situate.inference.elimination.plans import Scope
from situate.inference.elimination.programs import Factor, Runnable, cells
from situate.knowledge.kb import Array

_MOST_SWEEPS = 200
_SETTLED = 1e-7
_FLOOR = 1e-100  # no message is zero, so that each can be divided out again


@compiled
def _incoming(edge: Code, beliefs: Array, messages: Array, out: Array) -> None:
    """What a variable tells a factor: its belief without that factor's own message."""
    size, belief, message = edge[0], edge[1], edge[2]
    top = -math.inf
    for i in range(size):
        top = max(top, beliefs[belief + i] - math.log(messages[message + i]))
    for i in range(size):
        log = beliefs[belief + i] - math.log(messages[message + i]) - top
        out[message + i] = max(math.exp(log), _FLOOR)


@compiled
def _propagate(factors: Code, edges: Code, tables: Array, beliefs: Array, length: int) -> Array:
    """Sweep to and fro over the factors. Returns each variable's last message to each factor."""
    messages, incoming, fresh = np.ones(length), np.ones(length), np.zeros(length)
    states = np.zeros(64, np.int64)
    for sweep in range(_MOST_SWEEPS):
        moved = 0.0
        for turn in range(len(factors)):
            start, size, first, last = factors[turn if sweep % 2 else len(factors) - 1 - turn]
            for e in range(first, last):
                _incoming(edges[e], beliefs, messages, incoming)
                fresh[edges[e, 2] : edges[e, 2] + edges[e, 0]] = 0
            for cell in range(size):
                weight, rest = tables[start + cell], cell
                if weight == 0:
                    continue
                for e in range(last - 1, first - 1, -1):
                    states[e - first] = edges[e, 2] + rest % edges[e, 0]
                    rest //= edges[e, 0]
                    weight *= incoming[states[e - first]]
                for e in range(last - first):
                    fresh[states[e]] += weight / incoming[states[e]]
            for e in range(first, last):
                size, belief, message = edges[e]
                total = fresh[message : message + size].sum()
                for i in range(size if total > 0 else 0):
                    old, new = messages[message + i], fresh[message + i] / total
                    if sweep > 8:  # damping stops oscillation; a tree needs none
                        new = (old + new) / 2
                    new = max(new, _FLOOR)
                    moved = max(moved, abs(new - old))
                    beliefs[belief + i] += math.log(new / old)
                    messages[message + i] = new
        if moved < _SETTLED:
            break
    for e in range(len(edges)):
        _incoming(edges[e], beliefs, messages, incoming)
    return incoming


class Loopy(Runnable):
    """Approximate, normalised marginals on clusters. Each is given a factor if it has none."""

    def __init__(
        self, factors: Sequence[Factor], sizes: Mapping[int, int], clusters: Sequence[Scope]
    ) -> None:
        self.scopes = tuple(clusters)
        hosts = {frozenset(factor.scope): i for i, factor in enumerate(factors)}
        self._factors, self._sizes = list(factors), sizes
        for cluster in clusters:
            if frozenset(cluster) not in hosts:
                hosts[frozenset(cluster)] = len(self._factors)
                self._factors.append(Factor(cluster, np.ones(cells(cluster, sizes))))
        self._hosts = [hosts[frozenset(cluster)] for cluster in clusters]
        places: dict[int, int] = {}
        rows, edges = [], list[tuple[int, int, int]]()
        self._states = self._length = at = 0
        for scope, _ in self._factors:
            rows.append((at, cells(scope, sizes), len(edges), len(edges) + len(scope)))
            at += rows[-1][1]
            for variable in scope:
                if variable not in places:
                    places[variable] = self._states
                    self._states += sizes[variable]
                edges.append((sizes[variable], places[variable], self._length))
                self._length += sizes[variable]
        self._rows = np.array(rows, np.int64)
        self._edges = np.array(edges, np.int64).reshape(-1, 3)
        self.work = 100 * at + 10_000 * len(clusters)

    def run(self, timeless: Array, message: Array, current: Array) -> Array:
        inputs = timeless, message, current
        tables = np.concatenate(
            [
                inputs[source[0]][source[1] : source[1] + size]
                if isinstance(source, tuple)
                else source.ravel()
                for (_, source), size in zip(self._factors, self._rows[:, 1], strict=True)
            ]
        )
        tables[tables < 0] = TINY
        incoming = _propagate(self._rows, self._edges, tables, np.zeros(self._states), self._length)
        blocks = []
        for cluster, host in zip(self.scopes, self._hosts, strict=True):
            scope, (start, size, first, last) = self._factors[host].scope, self._rows[host]
            belief = tables[start : start + size].reshape([self._sizes[v] for v in scope])
            for axis, (states, _, at) in enumerate(self._edges[first:last]):
                message = incoming[at : at + states].reshape([-1] + [1] * (len(scope) - axis - 1))
                belief = belief * message
                belief /= belief.sum() or 1
            blocks += [belief.transpose([scope.index(v) for v in cluster]).ravel(), np.zeros(1)]
        return np.concatenate(blocks)
