"""Elimination orders, by greedy search: weighted min-fill, min-fill and min-size.

An order costs the sum, over its variables, of the cells in the clique that eliminating each makes.
Nothing is allocated before that cost is known.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Collection, Sequence

_HUB = 40  # a variable with more neighbours cannot be next, so it is not worth scoring
_WORTH_A_RETRY = 50_000  # cells


class TooCostly(Exception):
    """Exact elimination would pass its budget."""


def elimination_order(
    scopes: Sequence[Sequence[int]], sizes: Sequence[int], keep: Collection[int], budget: int
) -> list[int]:
    """The cheapest order that a few heuristics find, for all variables but those to keep."""
    best: tuple[int, list[int]] | None = None
    for heuristic in ("weighted fill", "fill", "size"):
        found = _greedy(scopes, sizes, keep, best[0] if best else 4 * budget, heuristic)
        best = found or best
        if best and best[0] < _WORTH_A_RETRY + 100 * len(sizes):
            break
    if best is None:
        raise TooCostly
    return best[1]


def is_hopeless(
    scopes: Sequence[Sequence[int]], sizes: Sequence[int], keep: Collection[int], budget: int
) -> bool:
    """Whether the quickest heuristic passes a generous budget, so that no other is worth a try."""
    return _greedy(scopes, sizes, keep, budget, "size") is None


def rough_order(scopes: Sequence[Sequence[int]], sizes: Sequence[int]) -> list[int]:
    """An order at any cost, for buckets that will be split."""
    found = _greedy(scopes, sizes, (), math.inf, "weighted fill")
    assert found is not None
    return found[1]


def _greedy(
    scopes: Sequence[Sequence[int]],
    sizes: Sequence[int],
    keep: Collection[int],
    most: float,
    heuristic: str,
) -> tuple[int, list[int]] | None:
    neighbours: list[set[int]] = [set() for _ in sizes]
    for scope in scopes:
        for variable in scope:
            neighbours[variable].update(scope)
    for variable, others in enumerate(neighbours):
        others.discard(variable)
    weights = sizes if heuristic == "weighted fill" else [1] * len(sizes)

    def score(variable: int) -> tuple[float, float]:
        others = neighbours[variable]
        if len(others) > _HUB:
            return float("inf"), float("inf")
        cells, fill = sizes[variable], 0
        for other in others:
            cells *= sizes[other]
            if heuristic != "size":
                for stranger in others - neighbours[other]:
                    fill += weights[other] * weights[stranger] if stranger > other else 0
        return fill, cells

    scores = {v: score(v) for v in range(len(sizes)) if v not in keep}
    heap = [(*value, variable) for variable, value in scores.items()]
    heapq.heapify(heap)
    order, total = list[int](), 0.0
    while heap:
        fill, cells, variable = heapq.heappop(heap)
        if scores.get(variable) != (fill, cells):
            continue
        total += cells
        if total > most:
            return None
        if cells == math.inf:  # only hubs are left
            return 0, order + sorted(scores, key=lambda v: len(neighbours[v]))
        del scores[variable]
        order.append(variable)
        others = neighbours[variable]
        stale = set(others)
        for other in others:
            if fill:  # a new edge lowers the fill of its ends' common neighbours
                for stranger in others - neighbours[other] - {other}:
                    stale |= neighbours[other] & neighbours[stranger]
            neighbours[other] |= others
            neighbours[other] -= {variable, other}
        for other in stale:
            if other in scores and scores[other] != (value := score(other)):
                scores[other] = value
                heapq.heappush(heap, (*value, other))
    return int(total), order
