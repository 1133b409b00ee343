"""The marginals of a step that is too costly for a stored program."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from situate.errors import Unanswerable
from situate.inference.elimination.kernel import encode
from situate.inference.elimination.plans import Scope
from situate.inference.elimination.programs import Runnable
from situate.inference.large.solution import Solution
from situate.inference.slices.assembly import Assembly
from situate.inference.slices.networks import slice_network, standing_for
from situate.knowledge.kb import Array


class LargeStep(Runnable):
    """For single nodes, and then the mass: 1, unless the evidence is impossible."""

    def __init__(self, assembly: Assembly, clusters: Sequence[Scope]) -> None:
        self._assembly, self.scopes = assembly, tuple(clusters)
        self._nodes = [node for cluster in clusters for node in cluster]
        self.work = 500_000_000 if self._nodes else 0

    def run(self, timeless: Array, message: Array, current: Array) -> Array:
        try:
            blocks = [*self._marginals((timeless, message, current)), np.zeros(1)]
        except Unanswerable as error:
            if error.code != "contradiction":
                raise
            sizes = [*map(self._assembly.sizes.__getitem__, self._nodes), 1]
            blocks = [np.full(size, -math.inf) for size in sizes]
        return np.concatenate([*map(encode, blocks)])

    def _marginals(self, inputs: tuple[Array, Array, Array]) -> list[Array]:
        structure = self._assembly.structure
        nodes = standing_for(structure, self._nodes)
        network = slice_network(self._assembly, inputs, nodes, lambda number: (str(number),))
        solution = Solution(network, structure.caches.parts)
        with np.errstate(divide="ignore"):
            return [np.log(solution.joint([node])[0]) for node in nodes]
