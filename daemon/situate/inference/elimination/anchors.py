"""Distributions of nuisance anchors, with their nuisance nodes marginalised out (section 4.3).

    P'(a | outer parents) = sum over the nuisance nodes N of P(a | parents) P(N)

N holds no evidence and no target, and touches the rest of the network only through its anchor a.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence
from typing import TypeVar

import numpy as np

from situate.construction.combination import LocalDistribution
from situate.inference.elimination.kernel import LOG_TINY
from situate.inference.elimination.ordering import TooCostly
from situate.inference.elimination.programs import (
    NOTHING,
    Factor,
    Plans,
    Program,
    cells,
    log_sum,
    split,
)
from situate.knowledge.kb import Array

N = TypeVar("N", bound=Hashable)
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
        if len(number) <= len(parents) + len(nuisance):
            return None  # it is its own parent, under a context that is not known yet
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
        factors, sizes = _factors(members)
        keep = set(range(own + 1))
        if own > 4:  # keep a long chain of causes from becoming one huge table
            first = own + len(members)
            keep.update(range(first, first + len(members[0][0].sizes) - len(members[0][1]) - 1))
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


def _factors(members: Sequence[Member]) -> tuple[list[Factor], dict[int, int]]:
    """The members' tables. Auxiliary variables are numbered on from the largest node."""
    factors: list[Factor] = []
    sizes: dict[int, int] = {}
    fresh = 1 + max(number for _, parents, node in members for number in (*parents, node))
    for distribution, parents, node in members:
        extra = range(fresh, fresh + len(distribution.sizes) - len(parents) - 1)
        fresh += len(extra)
        axes = (*parents, node, *extra)
        sizes.update(zip(axes, distribution.sizes, strict=True))
        factors += (Factor(tuple(axes[a] for a in s), table) for s, table in distribution.tables)
    return factors, sizes


def conditional(
    plans: Plans,
    members: Sequence[tuple[LocalDistribution, Sequence[N], N]],
    parents: Sequence[N],
    most: int,
) -> Array | None:
    """The first member's table, with the others summed out. None if it passes `most` cells."""
    number = {n: i for i, n in enumerate((*parents, *(node for _, _, node in members)))}
    factors, sizes = _factors(
        [(made, tuple(number[p] for p in above), number[node]) for made, above, node in members]
    )
    scope = tuple(range(len(parents) + 1))
    if cells(scope, sizes) > most:
        return None
    factors += (Factor((variable,), np.ones(sizes[variable])) for variable in scope)
    try:
        program = Program(plans, factors, sizes, 8 * most, clusters=[scope])
    except TooCostly:
        return None
    logs = split(program.run(NOTHING, NOTHING, NOTHING), [scope], sizes)[0]
    return np.asarray(np.exp(logs - log_sum(logs)))
