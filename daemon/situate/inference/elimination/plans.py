"""Variable elimination, planned as pairwise contractions that depend only on a network's shape.

    h(C) = sum over (A + B) - C of f(A) g(B)

C holds each variable that another factor still has, or that is asked for. The contractions form a
tree, so one pass back down it gives every marginal, as in a Shenoy-Shafer join tree.
"""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from situate.inference.elimination.kernel import Code
from situate.inference.elimination.ordering import TooCostly, elimination_order

Scope = tuple[int, ...]
_OWN_SCRATCH = 4096  # words, up to which each contraction keeps its offsets
_INNER = 512  # cells of a result that the kernel's innermost loop covers
_WORK_PER_CELL = 16  # multiplications allowed for each cell of the budget


class Shape(NamedTuple):
    """A task: either the marginals on some clusters, or what is left with only `keep`."""

    scopes: tuple[Scope, ...]
    sizes: tuple[int, ...]
    clusters: tuple[Scope, ...] | None
    keep: frozenset[int]
    budget: int


class Plan(NamedTuple):
    """Kernel code without its inputs, and the layout of its memory."""

    contractions: int
    code: Code
    starts: tuple[int, ...]  # of the given factors, then of the constant 1
    cells: int
    scratch: int
    work: int
    outputs: tuple[Scope, ...]


def make_plan(shape: Shape) -> Plan:
    """Raises `TooCostly` if the plan would pass the shape's budget."""
    planner = _Planner(shape)
    if shape.clusters is None:
        outputs = planner.tidy(planner.eliminate(shape.keep))
    elif len(shape.clusters) == 1:
        left = planner.eliminate(frozenset(shape.clusters[0]))
        outputs = [planner.arrange(planner.product(left), shape.clusters[0])]
    else:
        outputs = planner.two_way(shape.clusters)
    return planner.finish(outputs)


class _Planner:
    """Factors are numbered: the given ones, the constant 1, then each contraction's result."""

    def __init__(self, shape: Shape) -> None:
        self._shape, self._sizes = shape, shape.sizes
        self._scopes = [*shape.scopes, ()]
        self._one = len(shape.scopes)
        self._cells = [self._size(scope) for scope in self._scopes]
        self._operands: list[tuple[int, int]] = []
        self._held = self._work = 0

    def _size(self, scope: Iterable[int]) -> int:
        return math.prod(map(self._sizes.__getitem__, scope))

    def _contract(self, a: int, b: int, scope: Scope) -> int:
        self._scopes.append(scope)
        self._cells.append(self._size(scope))
        self._operands.append((a, b))
        self._held += self._cells[-1]
        self._work += self._size({*self._scopes[a], *self._scopes[b]})
        if self._held > self._shape.budget or self._work > _WORK_PER_CELL * self._shape.budget:
            raise TooCostly
        return len(self._scopes) - 1

    def _union(self, a: int, b: int) -> Scope:
        """The variables of two factors, in the larger one's order so that it is read straight."""
        if self._cells[a] < self._cells[b]:
            a, b = b, a
        return tuple(v for v in self._scopes[b] if v not in self._scopes[a]) + self._scopes[a]

    def eliminate(self, keep: frozenset[int]) -> list[int]:
        """Sum out all other variables, and return the factors that are left."""
        shape = self._shape
        holders: defaultdict[int, set[int]] = defaultdict(set)
        for factor, scope in enumerate(shape.scopes):
            for variable in scope:
                holders[variable].add(factor)
        left = dict.fromkeys(range(self._one))
        for variable in elimination_order(shape.scopes, shape.sizes, keep, shape.budget):
            # Smallest first. Equal sizes pair off, so that one change redoes only log n products.
            bucket = sorted((self._cells[factor], factor) for factor in holders[variable])
            while holders[variable]:
                a = heapq.heappop(bucket)[1]
                b = self._partner(a, bucket) if bucket else self._one
                for factor in (a, b):
                    left.pop(factor, None)
                    for other in self._scopes[factor]:
                        holders[other].discard(factor)
                scope = tuple(v for v in self._union(a, b) if holders[v] or v in keep)
                result = self._contract(a, b, scope)
                left[result] = None
                for other in scope:
                    holders[other].add(result)
                heapq.heappush(bucket, (self._cells[result], result))
        return list(left)

    def _partner(self, a: int, bucket: list[tuple[int, int]]) -> int:
        """Take from the bucket the factor that makes the smallest product with `a`."""
        if len(bucket) > 8:
            return heapq.heappop(bucket)[1]
        best = min(bucket, key=lambda b: (self._size({*self._scopes[a], *self._scopes[b[1]]}), b))
        bucket.remove(best)
        heapq.heapify(bucket)
        return best[1]

    def product(self, factors: Sequence[int]) -> int:
        heap = sorted((self._cells[factor], factor) for factor in factors or [self._one])
        while len(heap) > 1:
            a, b = heapq.heappop(heap)[1], heapq.heappop(heap)[1]
            result = self._contract(a, b, self._union(a, b))
            heapq.heappush(heap, (self._cells[result], result))
        return heap[0][1]

    def arrange(self, factor: int, scope: Scope) -> int:
        """The factor with its axes in a given order."""
        if self._scopes[factor] == scope:
            return factor
        if factor == len(self._scopes) - 1 > self._one and {*scope} == {*self._scopes[factor]}:
            self._scopes[factor] = scope  # nothing has read it yet
            return factor
        return self._contract(factor, self._one, scope)

    def tidy(self, factors: list[int]) -> list[int]:
        """Multiply each factor into a larger one that covers it, so that few are left."""
        groups: list[list[int]] = []
        holders: defaultdict[int, list[int]] = defaultdict(list)
        for factor in sorted(factors, key=lambda f: -len(self._scopes[f])):
            scope = set(self._scopes[factor])
            hosts = min((holders[v] for v in scope), key=len, default=range(len(groups)))
            host = next((g for g in hosts if scope.issubset(self._scopes[groups[g][0]])), None)
            if host is None:
                for variable in scope:
                    holders[variable].append(len(groups))
                groups.append([factor])
            else:
                groups[host].append(factor)
        return [self.arrange(self.product(g), tuple(sorted(self._scopes[g[0]]))) for g in groups]

    def two_way(self, clusters: Sequence[Scope]) -> list[int]:
        """Many marginals from one pass up the tree of contractions and one pass down.

        Each cluster must lie within a given factor. An empty one asks for the total mass, which
        the others are scaled to only within their own connected component.
        """
        roots = self.eliminate(frozenset())
        above: dict[int, tuple[int, int]] = {}
        holders: defaultdict[int, list[int]] = defaultdict(list)
        for result, (a, b) in enumerate(self._operands, self._one + 1):
            above[a], above[b] = (result, b), (result, a)
        for factor, scope in enumerate(self._scopes):
            for variable in scope:
                holders[variable].append(factor)
        down = dict.fromkeys(roots, self._one)
        outputs = []
        for cluster in clusters:
            if not cluster:
                outputs.append(self.product(roots))
                continue
            wanted = set(cluster)
            near = min((holders[v] for v in cluster), key=len)
            hosts = (f for f in near if wanted.issubset(self._scopes[f]))
            host = factor = min(hosts, key=lambda f: (self._cells[f], -f))
            path = []
            while factor not in down:
                path.append(factor)
                factor = above[factor][0]
            for factor in reversed(path):
                parent, sibling = above[factor]
                known = {*self._scopes[down[parent]], *self._scopes[sibling]}
                scope = tuple(v for v in self._scopes[factor] if v in known)
                if down[parent] == self._one and scope == self._scopes[sibling]:
                    down[factor] = sibling
                else:
                    down[factor] = self._contract(down[parent], sibling, scope)
            outputs.append(self._contract(host, down[host], cluster))
        return outputs

    def finish(self, outputs: list[int]) -> Plan:
        starts, at = [], 1
        for cells in self._cells:
            starts.append(at)
            at += cells + 3
        code: list[int] = []
        shared, own = 0, list[tuple[int, int]]()
        for result, (a, b) in enumerate(self._operands, self._one + 1):
            code += starts[result], self._cells[result]
            code += starts[a], starts[a] + self._cells[a], starts[b], starts[b] + self._cells[b]
            groups = self._loops(result, a, b)
            code += map(len, groups)
            code += (counts := [math.prod(axis[0] for axis in group) for group in groups])
            shared = max(shared, 2 * sum(counts))
            own.append((len(code), 2 * sum(counts)))
            code.append(0)
            code += (number for group in groups for axis in group for number in axis)
        scratch = shared
        for place, words in own if sum(words for _, words in own) <= _OWN_SCRATCH else ():
            code[place], scratch = scratch, scratch + words
        for factor in outputs:
            code += starts[factor], self._cells[factor]
        return Plan(
            len(self._operands),
            np.array(code, np.int64),
            tuple(starts[: self._one + 1]),
            at,
            scratch,
            self._work + 30 * len(self._operands),
            tuple(self._scopes[factor] for factor in outputs),
        )

    def _loops(self, result: int, a: int, b: int) -> list[list[tuple[int, int, int]]]:
        """The result's inner and outer axes and the summed ones, as size and two strides."""
        first, second = self._strides(a), self._strides(b)
        inner: list[tuple[int, int, int]] = []
        outer: list[tuple[int, int, int]] = []
        cells = 1
        for variable in reversed(self._scopes[result]):
            axis = self._sizes[variable], first.pop(variable, 0), second.pop(variable, 0)
            (inner if cells < _INNER else outer).append(axis)
            cells *= axis[0]
        summed = [(self._sizes[v], first.get(v, 0), second.get(v, 0)) for v in first | second]
        return [inner, outer, summed]

    def _strides(self, factor: int) -> dict[int, int]:
        strides, stride = {}, 1
        for variable in reversed(self._scopes[factor]):
            strides[variable] = stride
            stride *= self._sizes[variable]
        return strides
