"""Sharper marginals from samples, by solving the network exactly on its likely states.

    P(x) = P(likely) P(x | likely) + P(x, not likely)

Only the first and last terms come from the samples. Where findings rule out most states in all but
name, as in diagnosis, that leaves hardly any noise.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from situate.inference.large.factors import plan
from situate.inference.large.reduction import Reduced, without_idle
from situate.inference.large.samples import BATCH, BATCHES, COUNT, Samples, counts, summarise
from situate.knowledge.kb import Array, Indexes

_UNLIKELY = (0, 4, 32, 128)  # how often a state may have been drawn, and yet be left out


def marginals(
    vertices: Sequence[Reduced], samples: Samples, budget: int
) -> list[tuple[Array, float]] | None:
    """Each with its error. None if the likely states alone are past the budget too."""
    if samples.bias == math.inf or any(vertex.causes for vertex in vertices):
        return None
    pairs = list(zip(vertices, samples.values, strict=True))
    drawn = [np.bincount(values, minlength=vertex.size) for vertex, values in pairs]
    for most in _UNLIKELY:
        likely = [each > min(most, each.max() - 1) for each in drawn]
        inside = np.all([own[values] for own, (_, values) in zip(likely, pairs, strict=True)], 0)
        if inside.mean() < 0.5:
            return None
        kept = [np.flatnonzero(own) for own in likely]
        if buckets := plan([_restricted(v, n, kept) for n, v in enumerate(vertices)], budget // 2):
            break
    else:
        return None
    buckets.forward()
    exact, share, found = buckets.backward(), inside.reshape(BATCHES, BATCH).mean(axis=1), []
    for number, (vertex, values) in enumerate(pairs):
        shares = (
            counts(np.where(inside, vertex.size, values.astype(np.int64)), vertex.size + 1)[:, :-1]
            / BATCH
        )
        shares[:, kept[number]] += np.outer(share, exact[number])
        found.append(summarise(shares, (1 - inside.mean()) / COUNT))
    return found


def _restricted(vertex: Reduced, number: int, kept: Sequence[Indexes]) -> Reduced:
    tables = [without_idle(s, logs[np.ix_(*(kept[v] for v in s))]) for s, logs in vertex.tables]
    own = kept[number]
    return replace(vertex, size=len(own), likelihood=vertex.likelihood[own], tables=tables)
