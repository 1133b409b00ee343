"""Distributions of nuisance anchors, with their nuisance nodes marginalised out (section 4.3)."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from situate.construction.combination import LocalDistribution
from situate.inference.kernel import LOG_TINY
from situate.inference.ordering import TooCostly
from situate.inference.programs import NOTHING, Factor, Plans, Program, split

# A node's distribution, its parents and itself, as numbers.
Member = tuple[LocalDistribution, tuple[int, ...], int]

_BUDGET = 1_000_000
_MOST_MEMBERS = 200_000  # over all stored anchors


class Anchors:
    """Marginalised distributions, by the shape and tables of the nuisance subgraph."""

    def __init__(self, plans: Plans) -> None:
        self._plans = plans
        self.stored: dict[tuple[Member, ...], LocalDistribution | None] = {}
        self._members = 0

    def forget(self, gone: Collection[LocalDistribution]) -> None:
        """Drop what was computed from any of these distributions."""
        self.stored = {
            key: made for key, made in self.stored.items() if not any(m[0] in gone for m in key)
        }

    def marginalise(
        self, anchor: Member, nuisance: Sequence[Member]
    ) -> tuple[LocalDistribution, tuple[int, ...]] | None:
        """The anchor's distribution and its remaining parents; None if that would be too large."""
        hidden = {node for _, _, node in nuisance}
        parents = tuple(parent for parent in anchor[1] if parent not in hidden)
        number = {n: i for i, n in enumerate((*parents, anchor[2], *(m[2] for m in nuisance)))}
        key = tuple(
            (distribution, tuple(map(number.__getitem__, above)), number[node])
            for distribution, above, node in (anchor, *nuisance)
        )
        if key not in self.stored:
            self._members += len(key)
            if self._members > _MOST_MEMBERS:
                self.stored, self._members = {}, len(key)
            self.stored[key] = self._compute(key, len(parents))
        made = self.stored[key]
        return None if made is None else (made, parents)

    def _compute(self, members: tuple[Member, ...], own: int) -> LocalDistribution | None:
        factors: list[Factor] = []
        sizes: dict[int, int] = {}
        keep = set(range(own + 1))
        fresh = own + len(members)
        for distribution, parents, node in members:
            extra = range(fresh, fresh + len(distribution.sizes) - len(parents) - 1)
            fresh += len(extra)
            axes = (*parents, node, *extra)
            sizes.update(zip(axes, distribution.sizes, strict=True))
            factors += (Factor(tuple(axes[a] for a in s), t) for s, t in distribution.tables)
            if node == own and own > 4:
                keep.update(extra)  # or a long chain of causes would become one huge table
        try:
            program = Program(self._plans, factors, sizes, _BUDGET, keep=keep)
        except TooCostly:
            return None
        number = {variable: i for i, variable in enumerate(sorted(keep))}
        results = split(program.run(NOTHING, NOTHING, NOTHING), program.scopes, sizes)
        tables = tuple(
            (
                tuple(number[variable] for variable in scope),
                np.where((logs < LOG_TINY) & (logs > -np.inf), logs, np.exp(logs)),
            )
            for scope, logs in zip(program.scopes, results, strict=True)
        )
        variable = members[0][0].variable
        return LocalDistribution(variable, tuple(sizes[v] for v in number), sizes[own], tables)
