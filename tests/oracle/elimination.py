"""Variable elimination. A factor is a (scope, array) pair."""

import heapq
import math
from collections import defaultdict

import numpy as np

from tests.oracle.retrieval import Undecided

MAX_CELLS = 100_000


def _multiply(factors):
    """The product, scaled to a largest entry of 1, and the logarithm of the scale."""
    scope, array, log_scale = (), np.ones(()), 0.0
    for other, values in factors:
        union = tuple(dict.fromkeys(scope + other))
        axes = [union.index(name) for name in other]
        array = np.einsum(array, range(len(scope)), values, axes, range(len(union)))
        scope, largest = union, array.max()
        if largest == 0:
            return scope, array, -math.inf
        array, log_scale = array / largest, log_scale + math.log(largest)
    return scope, array, log_scale


def eliminate(factors, keep=()):
    """The distribution over `keep` (None if there is none), and the log of the factors' total."""
    live = dict(enumerate(factors))
    touching, size = defaultdict(set), {}
    for key, (scope, array) in live.items():
        for name, length in zip(scope, array.shape, strict=True):
            touching[name].add(key)
            size[name] = length
    rank = {name: index for index, name in enumerate(size)}

    def entry(name):
        around = {other for key in touching[name] for other in live[key][0]}
        return math.prod(size[other] for other in around), rank[name], name

    heap = sorted(entry(name) for name in size if name not in keep)
    log_total, fresh = 0.0, len(live)
    while heap:
        popped = heapq.heappop(heap)
        cells, _, name = popped
        if name not in touching or entry(name) != popped:
            continue
        if cells > MAX_CELLS:
            raise Undecided("too wide")
        keys = touching.pop(name)
        scope, array, log_scale = _multiply([live.pop(key) for key in sorted(keys)])
        if log_scale == -math.inf:
            return None, -math.inf
        log_total += log_scale
        rest = tuple(other for other in scope if other != name)
        live[fresh] = rest, array.sum(axis=scope.index(name))
        for other in rest:
            touching[other] = touching[other] - keys | {fresh}
            if other not in keep:
                heapq.heappush(heap, entry(other))
        fresh += 1
    scope, array, log_scale = _multiply(live.values())
    if log_scale == -math.inf:
        return None, -math.inf
    array = array.transpose([scope.index(name) for name in keep])
    return array / array.sum(), log_total + log_scale + math.log(array.sum())
