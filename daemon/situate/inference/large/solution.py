"""Every question about one network and its evidence, from work that is done once.

The ancestors of the evidence fall into connected parts. Each is solved without regard to what is
asked, and the barren vertices follow from them, so an answer does not depend on other questions.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property

import numpy as np

from situate.construction.query_graph import ancestry, skeleton
from situate.inference.elimination.buckets import Buckets, LogFactor, multiply
from situate.inference.elimination.ordering import TooCostly, elimination_order
from situate.inference.large.disjunctions import (
    as_rows,
    first_causes,
    forms,
    log_absent,
    renumbered,
)
from situate.inference.large.factors import plan
from situate.inference.large.forward import ForwardSampler
from situate.inference.large.network import Network
from situate.inference.large.parts import Part, Parts
from situate.inference.large.propagation import Propagation
from situate.inference.large.reduction import Reduction, outcomes
from situate.inference.large.samples import stated
from situate.inference.posterior import Approximation, impossible_evidence
from situate.knowledge.kb import Array, Indexes

Found = tuple[Array, Approximation | None]
_AT_ONCE = 2048  # plain ORs
_BATCH = 2_000_000  # cells, over the plain ORs that are worked out at once


class Solution:
    """Raises `Unanswerable` if it meets evidence that has probability zero."""

    def __init__(self, network: Network, parts: Parts) -> None:
        self.network, self._parts = network, parts
        propagation = Propagation(network.vertices)
        if not propagation.consistent:
            raise impossible_evidence()
        self._reduction = Reduction(network.vertices, propagation.domains)
        self._vertices = self._reduction.vertices
        self._parents = [vertex.parents for vertex in self._vertices]
        core = self._above(n for n, vertex in enumerate(self._vertices) if vertex.weighted)
        neighbours = skeleton(core, ())
        self._members: list[list[int]] = []  # of each part
        self._places: dict[int, tuple[int, int]] = {}  # a vertex's part, and its number in it
        for number in core:
            if number not in self._places:
                members = sorted(ancestry([number], neighbours.__getitem__))
                self._places.update((n, (len(self._members), i)) for i, n in enumerate(members))
                self._members.append(members)
        self._solved: dict[int, Part] = {}
        self._marginals: dict[int, Found] = {}
        self._too_costly: set[int] = set()
        self._sampler = ForwardSampler(self._vertices, self._parents, self._locate)

    def _above(self, numbers: Iterable[int]) -> dict[int, Sequence[int]]:
        return ancestry(numbers, self._parents.__getitem__)

    def _part(self, index: int) -> Part:
        if index not in self._solved:
            members = {number: self._vertices[number] for number in self._members[index]}
            self._solved[index] = self._parts.get(renumbered(members))
        return self._solved[index]

    def _locate(self, number: int) -> tuple[Part, int, list[int]] | None:
        """The part that gives a vertex's values, its number there, and the part's members."""
        if number not in self._places:
            return None
        index, place = self._places[number]
        part = self._part(index)
        if part.exact and part.marginals and part.log_mass == -math.inf:
            raise impossible_evidence()
        return (part, place, self._members[index]) if place in part.places else None

    def log_mass(self) -> tuple[float, bool]:
        """Of the evidence, and whether that is exact. If not, it is an upper bound."""
        parts = list(map(self._part, range(len(self._members))))
        log = math.fsum([self._reduction.log_constant, *(part.log_mass for part in parts)])
        return log, log == -math.inf or all(part.exact for part in parts)

    def joint(self, keys: Sequence[Hashable]) -> Found:
        """The distribution of some given nodes, with an axis for each."""
        given = [self.network.numbers[key] for key in keys]
        numbers = [self._reduction.numbers[each] for each in given]
        if len(numbers) == 1:
            found, approximation = self._marginal(numbers[0])
        else:
            found, approximation = self._exact(numbers) or self._sampler.joint(numbers)
        whole = np.zeros([self.network.vertices[each].size for each in given])
        kept = [self._reduction.states[each] for each in given]
        # An effect that is known to be present keeps its absent state, with no weight.
        whole[np.ix_(*kept)] = found[tuple(slice(-len(states), None) for states in kept)]
        return whole / whole.sum(), approximation

    def _marginal(self, number: int) -> Found:
        lone = []  # a vertex with one parent follows from that parent's marginal
        while (
            number not in self._marginals
            and number not in self._places
            and len(self._parents[number]) == len(self._vertices[number].tables) == 1
        ):
            lone.append(number)
            (number,) = self._parents[number]
        if number not in self._marginals:
            self._marginals[number] = self._find(number)
        found, approximation = self._marginals[number]
        for child in reversed(lone):
            # The errors of the parent's states may add up, to half of their sum.
            spread = max(int(np.count_nonzero(found)) // 2, 1)
            found = found @ np.exp(self._vertices[child].tables[0][1])
            if approximation and approximation.error and spread > 1:
                approximation = approximation._replace(error=approximation.error * spread)
                both = (found, approximation), self._sampler.joint([child])
                found, approximation = min(both, key=lambda each: each[1].error or 1.0)
            self._marginals[child] = found, approximation
        return found, approximation

    def _find(self, number: int) -> Found:
        vertex = self._vertices[number]
        if vertex.size == 1:
            return np.ones(1), None
        if vertex.likelihood[0] == -math.inf and vertex.causes:
            return np.array([0.0, 1.0]), None
        if located := self._locate(number):
            part, place, _ = located
            if part.exact:
                return part.marginals[place], None
            if not part.sharpened:
                return self._sampler.joint([number])
            (mean, error), samples = part.sharpened[part.places[place]], part.samples
            return mean, stated(frozenset([samples.method]), error + samples.bias)
        if not self._parents[number]:
            return np.exp(vertex.tables[0][1]), None
        if number in self._disjunctions:
            return self._disjunctions[number] or self._sampler.joint([number])
        if self._too_costly.isdisjoint(self._parents[number]) and (found := self._exact([number])):
            return found
        self._too_costly.add(number)
        return self._sampler.joint([number])

    @cached_property
    def _disjunctions(self) -> dict[int, Found | None]:
        """The plain ORs of independent causes and of parts' vertices. None if too costly."""
        causes, found = first_causes(self._vertices), dict[int, Found | None]()
        free = [n for n, above in enumerate(self._parents) if not (above or n in self._places)]
        settled = sum(1 << number for number in (*free, *self._places))
        numbers = [number for number, bits in causes.items() if not bits & ~settled]
        for some in (numbers[at : at + _AT_ONCE] for at in range(0, len(numbers), _AT_ONCE)):
            rows = as_rows([causes[number] for number in some], len(self._vertices))
            for number, log in zip(some, self._all_absent(rows, free).tolist(), strict=True):
                found[number] = None if math.isnan(log) else (np.exp(outcomes(min(log, 0.0))), None)
        return found

    def _all_absent(self, rows: Indexes, free: list[int]) -> Array:
        """For each set of vertices, the log chance that all are absent. NaN if too costly."""
        logs = np.array([log_absent(self._vertices[number]) for number in free])
        totals = np.array([logs[row].sum() for row in rows[:, free].view(bool)])
        # What is allowed depends on the OR alone, so that no other question changes its answer.
        allowed, ancestors = 4 * self._parts.budget, rows.sum(axis=1)
        for index, members in enumerate(self._members):
            reached = rows[:, members].any(axis=1) & ~np.isnan(totals)
            if not reached.any():
                continue
            part = self._part(index)
            totals[reached & (part.cells * np.maximum(ancestors, len(members)) > allowed)] = np.nan
            which, step = np.flatnonzero(reached & ~np.isnan(totals)), int(_BATCH / part.cells) + 1
            if len(which) and part.log_mass == -math.inf:
                raise impossible_evidence()
            for some in (which[at : at + step] for at in range(0, len(which), step)):
                totals[some] += part.all_absent(rows[some][:, members])
        return totals

    def _eliminate(self, numbers: Sequence[int]) -> tuple[list[LogFactor], list[int]] | None:
        """The factors that are left on some vertices, numbered by their places in the list."""
        above = set(self._above(numbers))
        for index in {self._places[number][0] for number in above if number in self._places}:
            if not self._part(index).exact:
                return None
            above.update(self._members[index])
        place = {number: i for i, number in enumerate(sorted(above))}
        vertices = renumbered({number: self._vertices[number] for number in place})
        for form in forms(vertices, [place[number] for number in numbers]):
            within = {some[0]: i for i, some in enumerate(form.merged)}
            asked = {within[place[number]]: i for i, number in enumerate(numbers)}
            if buckets := plan(form.vertices, self._parts.budget, asked):
                left = [(tuple(map(asked.__getitem__, s)), logs) for s, logs in buckets.forward()]
                return left, [self._vertices[number].size for number in numbers]
        return None

    def _exact(self, numbers: Sequence[int]) -> Found | None:
        if (left := self._eliminate(numbers)) is None:
            return None
        logs = multiply(left[0], tuple(range(len(numbers))), left[1])
        if logs.max() == -math.inf:
            raise impossible_evidence()
        weights = np.exp(logs - logs.max())
        return weights / weights.sum(), None

    def likeliest(self, keys: Sequence[Hashable]) -> tuple[list[int], float, Approximation | None]:
        """The likeliest joint state of some given nodes, the rest summed out, and its chance."""
        given = [self.network.numbers[key] for key in keys]
        numbers = [self._reduction.numbers[each] for each in given]
        values, chance, approximation = self._maximum(numbers) or self._sampler.mode(numbers)
        kept = (self._reduction.states[each] for each in given)
        states = [own[min(value, len(own) - 1)] for own, value in zip(kept, values, strict=True)]
        return states, chance, approximation

    def _maximum(self, numbers: Sequence[int]) -> tuple[list[int], float, None] | None:
        if (left := self._eliminate(numbers)) is None:
            return None
        factors, sizes = left
        try:
            order = elimination_order([s for s, _ in factors], sizes, (), self._parts.budget // 2)
        except TooCostly:
            return None
        if (total := Buckets(factors, sizes, order).log_mass()) == -math.inf:
            raise impossible_evidence()
        best = Buckets(factors, sizes, order, maximise=True)
        chance, values = math.exp(min(best.log_mass() - total, 0.0)), best.maximum()
        return [values[i] for i in range(len(numbers))], chance, None
