"""Importance sampling, with weighted mini-buckets as the proposal (Liu, Fisher and Ihler, 2015).

It is near exact where a network is only somewhat past the budget, and it avoids most zeros.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from situate.inference.elimination.buckets import Buckets
from situate.inference.elimination.ordering import rough_order
from situate.inference.large.factors import factorise
from situate.inference.large.reduction import Reduced
from situate.inference.large.samples import (
    BATCH,
    BATCHES,
    COUNT,
    GOOD_ENOUGH,
    Samples,
    effective_count,
    estimate,
    generator,
    resample,
)

_MOST_CELLS = 4_000_000  # in all mini-buckets
_PASSES = 3  # that tighten the bound
_ROUNDS = (1, 4)  # times as many draws as are kept
_MOST_FOR_MORE = 4000  # variables; more draws of more would take too much memory


def mini_buckets(vertices: Sequence[Reduced], budget: int) -> Buckets:
    """The largest that fit the budget."""
    factors, sizes, _ = factorise(vertices)
    order, most = rough_order([scope for scope, _ in factors], sizes), min(budget, _MOST_CELLS)
    largest = most // 4
    while sum((buckets := Buckets(factors, sizes, order, largest)).cells) > most and largest > 4:
        largest //= 4
    return buckets


def sample(vertices: Sequence[Reduced], budget: int) -> Samples:
    buckets, draw = mini_buckets(vertices, budget), generator(vertices[0].name, "importance")
    for _ in range(_PASSES - 1):
        buckets.forward()
        buckets.backward()
    buckets.forward()
    for times in _ROUNDS[: 1 + (len(buckets.sizes) <= _MOST_FOR_MORE)]:
        values, logs = buckets.sample(times * COUNT, draw)
        batches = logs.reshape(BATCHES, -1)
        chosen = np.concatenate(
            [i * len(each) + resample(each, BATCH, draw) for i, each in enumerate(batches)]
        )
        # A batch's ratio of sums is biased, by about one over its effective count.
        fewest = min(effective_count(logs) / BATCHES, 4 * min(map(effective_count, batches)))
        kept = [values[number][chosen] for number in range(len(vertices))]
        bias = 1 / fewest if fewest > 2 else math.inf
        worst = bias + max(estimate(kept[n], vertex.size)[1] for n, vertex in enumerate(vertices))
        if worst <= GOOD_ENOUGH:
            break
    return Samples(kept, "importance sampling", bias, worst)
