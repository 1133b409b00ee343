"""One connected part of a reduced network, solved exactly if the budget allows, or else sampled."""

from __future__ import annotations

import hashlib
import math
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from situate.inference.elimination.buckets import Buckets
from situate.inference.large import importance, strata
from situate.inference.large.disjunctions import forms, log_absent, split_draws
from situate.inference.large.factors import plan
from situate.inference.large.reduction import Reduced
from situate.inference.large.samples import COUNT, GOOD_ENOUGH, Samples, generator
from situate.knowledge.kb import Array, Indexes

_KEPT_CELLS = 1_000_000  # an elimination with more is done again if it is needed again
_MOST_CAUSES = 2000  # arcs into noisy-ORs; mini-buckets need a variable for each
_MOST_STORED = 100_000_000  # bytes, over all parts


class Part:
    """Nothing is worked out before it is needed."""

    def __init__(self, vertices: Sequence[Reduced], budget: int) -> None:
        self._vertices, self._budget = vertices, budget
        self._buckets: Buckets | None = None
        self.cells = math.inf
        self.form, *others = forms(vertices)
        for form in (self.form, *others):
            buckets = plan(form.vertices, int(min(budget, self.cells / 8)))
            if buckets and sum(buckets.cells) < self.cells:
                self.form, self._buckets, self.cells = form, buckets, sum(buckets.cells)
                if self.cells <= _KEPT_CELLS // 16:
                    break
        self.exact = self._buckets is not None
        self.places = {n: i for i, some in enumerate(self.form.merged) for n in some}
        self._mass: float | None = None

    @contextmanager
    def _eliminated(self) -> Iterator[Buckets]:
        assert self._buckets is not None
        if self._mass is None or self.cells > _KEPT_CELLS:
            self._mass = self._buckets.log_mass()
        yield self._buckets
        if self.cells > _KEPT_CELLS:
            self._buckets.release()

    @cached_property
    def log_mass(self) -> float:
        """An upper bound, unless the part is `exact`."""
        if not self.exact:
            return importance.mini_buckets(self.form.vertices, self._budget).log_mass()
        if self._mass is not None:
            return self._mass
        with self._eliminated():
            assert self._mass is not None
            return self._mass

    @cached_property
    def marginals(self) -> dict[int, Array]:
        """Of an exact part's vertices, but for the plain ORs that flattening has left out."""
        with self._eliminated() as buckets:
            found, marginals = buckets.backward(), {}
        for i, some in enumerate(self.form.merged):
            marginals[some[0]] = found[i]
            if len(some) > 1:
                absents = self._absents(some)
                shares = np.minimum(found[i][1] * np.expm1(absents) / math.expm1(absents.sum()), 1)
                marginals.update(zip(some, np.column_stack([1 - shares, shares]), strict=True))
        return marginals

    def all_absent(self, sets: Indexes) -> Array:
        """For each row of 0 and 1 over an exact part, the log chance that the 1s are all absent."""
        assert self._buckets is not None
        weights = {}
        for i, some in enumerate(self.form.merged):
            if (chosen := sets[:, some]).any():
                present = np.where(chosen[:, 0], -math.inf, 0.0)
                if len(some) > 1:  # another of the merged causes must be present
                    absents = self._absents(some)
                    with np.errstate(divide="ignore"):
                        others = np.expm1((1 - chosen) @ absents) / math.expm1(absents.sum())
                        present = chosen @ absents + np.log(others)
                weights[i] = np.stack([np.zeros(len(sets)), present])
        return self._buckets.log_masses(weights, len(sets)) - self.log_mass

    @cached_property
    def samples(self) -> Samples:
        """For the vertices of its form."""
        vertices = self.form.vertices
        if self.exact:
            with self._eliminated() as buckets:
                values, _ = buckets.sample(COUNT, generator(vertices[0].name, "exact"))
            return Samples([values[i] for i in range(len(vertices))], "", 0.0, 0.0)
        from situate.inference.large import annealing  # which loads the compiler

        samplers = [
            lambda: importance.sample(vertices, self._budget),
            lambda: annealing.sample(vertices),
        ]
        causes = sum(len(vertex.causes) for vertex in vertices)
        if causes > _MOST_CAUSES or 2 * causes > sum(len(v.parents) for v in vertices):
            samplers.reverse()  # mini-buckets count each path from a cause as another cause
        first = samplers[0]()
        if first.worst <= 3 * GOOD_ENOUGH or causes > _MOST_CAUSES:
            return first
        return min(first, samplers[1](), key=lambda found: found.worst)

    @cached_property
    def sharpened(self) -> list[tuple[Array, float]] | None:
        """Better marginals than the samples' own, for the vertices of its form, with errors."""
        return strata.marginals(self.form.vertices, self.samples, self._budget)

    def draws(self, number: int) -> dict[int, Indexes]:
        """The values of a vertex that has a place, and of those that it is merged with."""
        place = self.places[number]
        some, values = self.form.merged[place], self.samples.values[place]
        if len(some) == 1:
            return {number: values}
        draw = generator(self._vertices[some[0]].name, "merged")
        return dict(zip(some, split_draws(values, self._absents(some), draw), strict=True))

    def _absents(self, causes: Sequence[int]) -> Array:
        return np.array([log_absent(self._vertices[cause]) for cause in causes])


class Parts:
    """Solved parts by their content, so that a report redoes only those that it reaches."""

    def __init__(self, budget: int) -> None:
        self.budget = budget
        self._stored: OrderedDict[bytes, tuple[Part, int]] = OrderedDict()
        self._bytes = 0

    def get(self, vertices: Sequence[Reduced]) -> Part:
        digest = hashlib.blake2b(digest_size=16)
        for vertex in vertices:
            scopes = [scope for scope, _ in vertex.tables], [*vertex.causes]
            digest.update(repr((vertex.name, scopes, float(vertex.leak), vertex.weighted)).encode())
            for logs in (
                vertex.likelihood,
                *(t for _, t in vertex.tables),
                *vertex.causes.values(),
            ):
                digest.update(logs.tobytes())
        if (key := digest.digest()) not in self._stored:
            part = Part(vertices, self.budget)
            size = COUNT * len(vertices) + 8 * int(min(part.cells, _KEPT_CELLS))
            self._stored[key] = part, size
            self._bytes += size
            while self._bytes > _MOST_STORED and len(self._stored) > 1:
                self._bytes -= self._stored.popitem(last=False)[1][1]
        self._stored.move_to_end(key)
        return self._stored[key][0]
