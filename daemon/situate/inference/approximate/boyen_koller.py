"""The Boyen-Koller approximation, for a past that is too entangled to roll up exactly.

After each step the belief is projected onto a sparse network: each node that is kept depends on
a few of its neighbours. Each step itself is exact where it can be, and otherwise uses loopy
belief propagation.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from situate.inference.approximate.loopy import Loopy
from situate.inference.elimination.kernel import encode
from situate.inference.elimination.ordering import TooCostly
from situate.inference.elimination.plans import Scope
from situate.inference.elimination.programs import (
    NOTHING,
    SLOTS,
    Factor,
    Program,
    Runnable,
    cells,
    log_sum,
    split,
)
from situate.inference.slices.assembly import Assembly
from situate.inference.slices.structure import pinned
from situate.knowledge.kb import Array

_CLUSTER = 128  # cells
_FITS = 20


class Projection(Runnable):
    """Takes the place of a step's exact roll-up program."""

    def __init__(self, assembly: Assembly, keep: Collection[int], folding: Sequence[int]) -> None:
        self._assembly, self._sizes = assembly, assembly.sizes
        timeless = [(node,) for node in sorted(keep) if assembly.is_timeless(node)]
        step = len(assembly.factors)
        evidence = [node for node in assembly.timeless_evidence if node not in folding]
        for node in assembly.graph([*(node for (node,) in timeless), *evidence]):
            assembly.add(node)
        weights, at = [], 0
        for scope in timeless:
            weights.append(Factor(scope, (SLOTS, at)))
            at += cells(scope, self._sizes) + 1
        self._prior = self._marginals([*assembly.factors[step:], *weights], [[*timeless, ()]])
        choices = [[*_clusters(assembly, keep, most), ()] for most in (_CLUSTER, 8, 1)]
        self._belief = self._marginals(assembly.factors, choices)
        self.scopes = self._belief.scopes
        own = {scope[-1]: i for i, scope in enumerate(self.scopes) if scope}
        self._timeless = [own[node] for (node,) in timeless]
        self.work = self._belief.work + 20_000 * len(self.scopes)

    def _marginals(self, factors: list[Factor], choices: list[list[Scope]]) -> Runnable:
        caches = self._assembly.frame.layout.caches
        for clusters in choices:
            hosts = [Factor(scope, np.ones(cells(scope, self._sizes))) for scope in clusters]
            try:
                return Program(
                    caches.plans,
                    [*factors, *hosts],
                    self._sizes,
                    caches.budget.cells,
                    clusters=clusters,
                )
            except TooCostly:
                continue
        return Loopy(factors, self._sizes, choices[-1])

    def run(self, fixed: Array, state: Array, slots: Array) -> Array:
        *beliefs, mass = split(self._belief.run(fixed, state, slots), self.scopes, self._sizes)
        wanted = [
            np.logaddexp.reduce(beliefs[i].reshape(-1, beliefs[i].shape[-1]))
            for i in self._timeless
        ]
        wanted = [belief - log_sum(belief) for belief in wanted]
        weights, prior_mass = self._fit(fixed, wanted)
        beliefs = [belief - log_sum(belief) for belief in beliefs]
        # The past leaves out the timeless variables' own factors: trade marginals for likelihoods.
        for i, marginal, weight in zip(self._timeless, wanted, weights, strict=True):
            beliefs[i] += weight - np.where(np.isfinite(marginal), marginal, 0.0)
        scale = mass - prior_mass if np.isfinite(prior_mass) else prior_mass
        return np.concatenate([*map(encode, (*beliefs, scale))])

    def _fit(self, fixed: Array, wanted: list[Array]) -> tuple[list[Array], Array]:
        """Likelihoods that give the timeless variables these marginals, by proportional fitting."""
        weights = [np.zeros_like(belief) for belief in wanted]
        for attempt in range(_FITS + 1):
            blocks = self._prior.run(
                fixed, NOTHING, np.concatenate([NOTHING, *map(encode, weights)])
            )
            *found, mass = split(blocks, self._prior.scopes, self._sizes)
            found = [belief - log_sum(belief) for belief in found]
            errors = (
                np.abs(np.exp(a) - np.exp(b)).max() for a, b in zip(found, wanted, strict=True)
            )
            if attempt == _FITS or (attempt and max(errors, default=0) < 1e-6):
                break
            for weight, have, want in zip(weights, found, wanted, strict=True):
                possible = np.isfinite(have)
                # Independent variables need just one full step. Others would overshoot.
                weight[possible] += (want[possible] - have[possible]) / (2 if attempt else 1)
        return weights, mass


def _clusters(assembly: Assembly, keep: Collection[int], most: int) -> list[Scope]:
    """For each node, those that it stays conditional on, and then itself. Hubs come first."""
    neighbours: dict[int, set[int]] = {node: set() for node in keep}
    for number, strand in enumerate(assembly.frame.layout.strands):
        if strand.temporal and strand.later:
            family = {node for n in (2 * number, *strand.later.parents) if (node := n & ~1) in keep}
            for node in family if len(family) <= 8 else ():
                neighbours[node] |= family
    for node in keep:
        if node < 0 and (copied := 2 * pinned(node)) in keep:
            neighbours[node] = neighbours[copied] | {copied}
    clusters: dict[int, Scope] = {}
    for node in sorted(
        keep, key=lambda n: (n < 0, -len(neighbours[n]), assembly.is_timeless(n), n)
    ):
        near = [other for other in reversed(clusters) if other in neighbours[node]]
        cluster: Scope = (node,)
        for other in dict.fromkeys([*near, *(far for close in near for far in clusters[close])]):
            if cells((other, *cluster), assembly.sizes) <= most:
                cluster = (other, *cluster)
        clusters[node] = cluster
    return list(clusters.values())
