"""Sequential Monte Carlo from the prior to the posterior, in independent populations.

    p_b(x) ~ P(x) L(x)^b,  as b rises from 0 to 1

At each b a few members of the population are drawn by weight, and every state that their Markov
chains visit makes up the next population (Dau and Chopin, 2022). The heat lets the chains pass
between rival explanations, and the weights then give each its share.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from situate.inference.large.metropolis import ZERO
from situate.inference.large.populations import Model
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
from situate.knowledge.kb import Array

_CHAINS, _LENGTH = 16, 8  # of one population, before the last
_MOST_STAGES = 200
_MOST_WORK = 400_000_000  # steps of the compiled loops: a few seconds
_MOST_FOR_EACH = 2_000_000  # the same for each vertex, while the error is far too large


def sample(vertices: Sequence[Reduced]) -> Samples:
    """With ever more moves between the states that are kept, until the error is small."""
    model, sizes = Model(vertices), [vertex.size for vertex in vertices]
    draw, sweeps = generator(vertices[0].name, "annealing"), 1
    while True:
        before, found = model.work, _anneal(model, sizes, sweeps, draw)
        needed = 1.5 * (found.worst / GOOD_ENOUGH) ** 2
        most = max(_MOST_WORK, _MOST_FOR_EACH * min(len(sizes), 2000) * (needed > 4))
        affordable = (most - model.work) / (model.work - before)
        if needed <= 1.5 or affordable < 2:
            return found
        sweeps *= int(min(max(needed, 2), affordable, 16))


def _anneal(model: Model, sizes: Sequence[int], sweeps: int, draw: np.random.Generator) -> Samples:
    populations = [model.prior(_CHAINS * _LENGTH, draw) for _ in range(BATCHES)]
    heat, stages = 0.0, 0
    while heat < 1:
        stages += 1
        rise = _rise([logs for _, logs in populations], 1 - heat)
        last = rise >= 1 - heat or stages == _MOST_STAGES
        rise, heat = (1 - heat, 1.0) if last else (rise, heat + rise)
        chains = 2 * _CHAINS if last else _CHAINS
        length = BATCH // chains if last else _LENGTH
        populations = [
            model.walk(states[resample(rise * logs, chains, draw)], length, sweeps, heat, draw)
            for states, logs in populations
        ]
    values = list(np.concatenate([states.T for states, _ in populations], axis=1))
    if stages == _MOST_STAGES or any(logs.min() < ZERO / 2 for _, logs in populations):
        return Samples(values, "annealed sampling", math.inf, math.inf)
    # An explanation that is rarer than one in the effective count may have been missed by all.
    effective, estimates = float(COUNT), list(map(estimate, values, sizes))
    for mean, error in estimates:
        if (spread := float((mean * (1 - mean)).max())) > 0.05:
            effective = min(effective, 7 * spread / error**2)
    bias = 0.001 + 4 / effective
    return Samples(values, "annealed sampling", bias, bias + max(error for _, error in estimates))


def _rise(populations: Sequence[Array], most: float) -> float:
    """The largest step in b that leaves the populations half of their effective counts."""
    logs = np.array(populations)
    logs -= logs.max(axis=1, keepdims=True)
    rise = most
    while np.mean([effective_count(rise * each) for each in logs]) < logs.shape[1] / 2:
        rise *= 0.7
    return rise
