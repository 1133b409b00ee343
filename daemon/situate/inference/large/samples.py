"""Samples in independent batches, whose spread says how far off their mean may be."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from situate.inference.large.network import Name
from situate.inference.posterior import Approximation
from situate.knowledge.kb import Array, Indexes

BATCHES, BATCH = 16, 1024
COUNT = BATCHES * BATCH
GOOD_ENOUGH = 0.015  # a stated error at which no more work is spent
# Student's t for 15 degrees of freedom, at 1 in 20 shared among a few states.
_WIDTH = 2.7


class Samples(NamedTuple):
    """Each vertex's `COUNT` values, of equal weight. `bias` allows for what all batches miss."""

    values: Sequence[Indexes]
    method: str
    bias: float
    worst: float  # the largest error that would be stated for a vertex


def generator(name: Name, purpose: str) -> np.random.Generator:
    """Random numbers that depend on what they are for, and on nothing that happened before."""
    digest = hashlib.blake2b(repr((name, purpose)).encode(), digest_size=16).digest()
    return np.random.default_rng(int.from_bytes(digest))


def counts(values: Indexes, size: int) -> Indexes:
    """Of each state, in a row for each batch."""
    batches = values.reshape(BATCHES, BATCH)
    if size == 2:
        ones = np.count_nonzero(batches, axis=1)
        return np.stack([BATCH - ones, ones], axis=1)
    return np.array([np.bincount(batch, minlength=size) for batch in batches])


def summarise(shares: Array, least: float = 1 / COUNT) -> tuple[Array, float]:
    """The batches' mean, and a width that its errors stay within 19 times in 20.

    The variance is taken to be no less than that of 1 / `least` independent draws.
    """
    mean = shares.mean(axis=0)
    variance = np.maximum(shares.var(axis=0, ddof=1) / BATCHES, mean * (1 - mean) * least)
    # A state that was never drawn is not thereby impossible.
    mean += (1 / len(mean) - mean) / (4 * COUNT)
    return mean, _WIDTH * math.sqrt(variance.max()) + 4 / COUNT


def estimate(values: Indexes, size: int) -> tuple[Array, float]:
    return summarise(counts(values, size) / BATCH)


def stated(methods: frozenset[str], error: float) -> Approximation:
    method = ", ".join(sorted(methods)) or "direct sampling"
    return Approximation(method, min(error, 1.0) if error < math.inf else None)


def resample(logs: Array, count: int, draw: np.random.Generator) -> Indexes:
    """Systematic resampling, in proportion to the exponentials."""
    weights = np.exp(logs - logs.max()) if logs.max() > -math.inf else np.ones(len(logs))
    below = weights.cumsum()
    points = (np.arange(count) + 1 - draw.random()) / count
    return np.asarray((below / below[-1]).searchsorted(points))


def effective_count(logs: Array) -> float:
    """How many samples of equal weight some weighted ones are worth."""
    if logs.max() == -math.inf:
        return 0.0
    weights = np.exp(logs - logs.max())
    return float(weights.sum() ** 2 / (weights**2).sum())
