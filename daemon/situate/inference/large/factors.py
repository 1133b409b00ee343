"""A reduced network as factors, and an order in which to eliminate them within a budget.

A noisy-OR becomes a chain that takes in one cause at a time. All chains take their causes in the
same order, so k present effects cost 2^k for each arc, however the causes overlap. That is the cost
of summing over them by inclusion and exclusion, but no term is negative, so nothing cancels.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from situate.inference.elimination.buckets import Buckets, LogFactor
from situate.inference.elimination.ordering import TooCostly, elimination_order, is_hopeless
from situate.inference.large.reduction import CERTAIN, Reduced, outcomes
from situate.knowledge.kb import Array

_WORK_PER_CELL = 8  # cells in all buckets, for each one of the budget
_QUICK = 300  # cells for each variable, below which no better order is worth looking for


class Factors(NamedTuple):
    """The vertices keep their numbers, and the links of chains come after them."""

    factors: list[LogFactor]
    sizes: list[int]
    sweep: list[int]  # an order that takes each cause through all its chains


def _link(logs: Array) -> Array:
    """From the result so far and a cause, to the next result."""
    stays = np.broadcast_to([-np.inf, 0.0], (len(logs), 2))
    return np.stack([outcomes(logs), stays])


_CERTAIN_LINK = _link(CERTAIN)


def factorise(vertices: Sequence[Reduced]) -> Factors:
    sizes = [vertex.size for vertex in vertices]
    factors: list[LogFactor] = []
    effects = Counter(parent for vertex in vertices for parent in vertex.causes)
    links: list[list[int]] = [[] for _ in vertices]  # that end where each cause comes in
    for number, vertex in enumerate(vertices):
        factors += vertex.tables
        if vertex.likelihood.any():
            factors.append(((number,), vertex.likelihood))
        last = None
        for i, cause in enumerate(sorted(vertex.causes, key=lambda c: (effects[c], c)), 1):
            logs, result = vertex.causes[cause], number
            if i < len(vertex.causes):
                result = len(sizes)
                sizes.append(2)
            if last is None:
                factors.append(((cause, result), outcomes(logs + vertex.leak)))
            else:
                link = _CERTAIN_LINK if logs is CERTAIN else _link(logs)
                factors.append(((last, cause, result), link))
                links[cause].append(last)
            last = result
    turns = sorted(range(len(vertices)), key=lambda n: (not effects[n], effects[n], n))
    return Factors(factors, sizes, [v for number in turns for v in (*links[number], number)])


def plan(vertices: Sequence[Reduced], budget: int, keep: Collection[int] = ()) -> Buckets | None:
    """Exact elimination of all but some vertices. None if that would pass the budget."""
    chained = sum(bool(vertex.causes) for vertex in vertices)
    if chained:  # chains make many variables, so look first at the arcs alone
        arcs = [(parent, n) for n, vertex in enumerate(vertices) for parent in vertex.parents]
        if is_hopeless(arcs, [vertex.size for vertex in vertices], keep, 256 * budget):
            return None
    factors, sizes, sweep = factorise(vertices)
    best, most = None, _WORK_PER_CELL * budget
    if 0 < chained <= budget.bit_length():
        best = _within(Buckets(factors, sizes, [v for v in sweep if v not in keep]), budget)
        if best and (most := sum(best.cells)) < _QUICK * len(sizes):
            return best
    with suppress(TooCostly):
        order = elimination_order([scope for scope, _ in factors], sizes, keep, most // 4)
        return _within(Buckets(factors, sizes, order), budget) or best
    return best


def _within(buckets: Buckets, budget: int) -> Buckets | None:
    cells = buckets.cells
    return buckets if max([0, *cells]) <= budget and sum(cells) <= _WORK_PER_CELL * budget else None
