"""The Boyen-Koller approximation, for a forward message that is too large to keep exactly.

    a_t(I_t, S) ~ product over the kept nodes X of P(X | a few of its neighbours, evidence)

After each step the belief is projected onto that sparse network. Each step itself is exact where
it can be, and otherwise is solved as a large network. As in the exact message, the timeless
variables' own priors stay outside.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from situate.inference.approximate.large_step import LargeStep
from situate.inference.approximate.loopy import Loopy
from situate.inference.elimination.kernel import encode
from situate.inference.elimination.ordering import TooCostly
from situate.inference.elimination.plans import Scope
from situate.inference.elimination.programs import (
    CURRENT,
    NOTHING,
    Factor,
    Program,
    Runnable,
    cells,
    log_sum,
    split,
)
from situate.inference.slices.assembly import Assembly
from situate.inference.slices.nodes import in_present, is_copy, present
from situate.knowledge.kb import Array

_CLUSTER = 128  # cells
_FITS = 20


class BoyenKoller(Runnable):
    """Takes the place of a step's exact program."""

    def __init__(self, assembly: Assembly, keep: Collection[int], summed: Sequence[int]) -> None:
        self._assembly, self._sizes = assembly, assembly.sizes
        static = [(node,) for node in sorted(keep) if assembly.is_timeless(node)]
        step = len(assembly.factors)
        evidence = [node for node in assembly.timeless_evidence if node not in summed]
        for node in assembly.graph([*(node for (node,) in static), *evidence]):
            assembly.add(node)
        weights, at = [], 0
        for scope in static:
            weights.append(Factor(scope, (CURRENT, at)))
            at += cells(scope, self._sizes) + 1
        prior, wanted = [*assembly.factors[step:], *weights], [*static, ()]
        self._prior = self._marginals(prior, [wanted]) or Loopy(prior, self._sizes, wanted)
        choices = [[*_clusters(assembly, keep, most), ()] for most in (_CLUSTER, 8, 1)]
        self._belief = self._marginals(assembly.factors, choices) or LargeStep(
            assembly, choices[-1]
        )
        self.scopes = self._belief.scopes
        own = {scope[-1]: i for i, scope in enumerate(self.scopes) if scope}
        self._static = [own[node] for (node,) in static]
        self.work = self._belief.work + 20_000 * len(self.scopes)

    def _marginals(self, factors: list[Factor], choices: list[list[Scope]]) -> Runnable | None:
        caches = self._assembly.structure.caches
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
        return None

    def run(self, timeless: Array, message: Array, current: Array) -> Array:
        *beliefs, mass = split(
            self._belief.run(timeless, message, current), self.scopes, self._sizes
        )
        wanted = [
            np.logaddexp.reduce(beliefs[i].reshape(-1, beliefs[i].shape[-1])) for i in self._static
        ]
        wanted = [belief - log_sum(belief) for belief in wanted]
        weights, prior_mass = self._fit(timeless, wanted)
        beliefs = [belief - log_sum(belief) for belief in beliefs]
        # The message leaves out timeless variables' own factors: trade marginals for likelihoods.
        for i, marginal, weight in zip(self._static, wanted, weights, strict=True):
            beliefs[i] += weight - np.where(np.isfinite(marginal), marginal, 0.0)
        scale = mass - prior_mass if np.isfinite(prior_mass) else prior_mass
        return np.concatenate([*map(encode, (*beliefs, scale))])

    def _fit(self, timeless: Array, wanted: list[Array]) -> tuple[list[Array], Array]:
        """Likelihoods that give the timeless variables these marginals, by proportional fitting."""
        weights = [np.zeros_like(belief) for belief in wanted]
        for attempt in range(_FITS + 1):
            blocks = self._prior.run(
                timeless, NOTHING, np.concatenate([NOTHING, *map(encode, weights)])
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
    for number, variable in enumerate(assembly.structure.template.variables):
        if variable.temporal and variable.later:
            family = {present(number), *map(in_present, variable.later.parents)}.intersection(keep)
            for node in family if len(family) <= 8 else ():
                neighbours[node] |= family
    for node in keep:
        if is_copy(node) and (copied := in_present(node)) in keep:
            neighbours[node] = neighbours[copied] | {copied}
    clusters: dict[int, Scope] = {}
    for node in sorted(
        keep, key=lambda n: (is_copy(n), -len(neighbours[n]), assembly.is_timeless(n), n)
    ):
        near = [other for other in reversed(clusters) if other in neighbours[node]]
        cluster: Scope = (node,)
        for other in dict.fromkeys([*near, *(far for close in near for far in clusters[close])]):
            if cells((other, *cluster), assembly.sizes) <= most:
                cluster = (other, *cluster)
        clusters[node] = cluster
    return list(clusters.values())
