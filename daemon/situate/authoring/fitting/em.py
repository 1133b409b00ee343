"""Expectation maximisation, with the author's numbers as both the start and the Dirichlet prior.

With n expected observations of a row, k of them in some state, the author's probability p and
smoothing s, the state's probability becomes (k + s p) / (n + s). So a zero stays zero, and a row
that is never observed stays as it is. While inference is exact, no round lowers the objective

    log P(findings | q) + sum over the free probabilities q of s p log q.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from situate.authoring.fitting.network import ExpectationStep, Numbers, Statistics
from situate.authoring.fitting.parameters import Parameters
from situate.errors import SituateError
from situate.knowledge.kb import Array

NO_DATA = 1e-9  # expected observations
_GAIN = 1e-10  # of the objective, as a share of it
_MOVE = 1e-4  # of a number, where there is no objective to watch
_NARROWEST = 1e-6  # times a normal's width
_ROUNDING = 1e-12  # a spread this small, as a share of the mean, is that of equal readings


class Estimate(NamedTuple):
    """Numbers, and what the evidence makes of them."""

    numbers: Numbers
    expectation: Statistics
    objective: float


class Maximiser:
    """One learning problem."""

    def __init__(self, parameters: Parameters, network: ExpectationStep, smoothing: float) -> None:
        self._network, self._smoothing = network, smoothing
        self._prior = Numbers(parameters.probabilities, parameters.normals)
        self._rows = np.zeros(len(parameters.probabilities), np.int64)  # each probability's
        self._free = np.zeros(len(parameters.probabilities), np.bool_)
        self._free_normals = np.zeros(len(parameters.normals), np.bool_)
        for number, row in enumerate(parameters.rows, 1):
            if row.kind == "normal":
                self._free_normals[row.start] = row.free
            else:
                self._rows[row.span], self._free[row.span] = number, row.free
        self._pseudo_counts = smoothing * parameters.probabilities * self._free
        self._longest_step = 4.0
        self.start = self.estimate(self._prior)
        if self.start.objective == -math.inf:
            message = "the reports have probability zero under the starting numbers"
            raise SituateError("contradiction", f"{message}: replace the zeros that may be wrong")
        self._widths = _widths(parameters, self.start.expectation)

    def estimate(self, numbers: Numbers) -> Estimate:
        """The expectation step."""
        expectation, some = self._network.expect(numbers), self._pseudo_counts > 0
        with np.errstate(divide="ignore"):
            prior = float(self._pseudo_counts[some] @ np.log(numbers.probabilities[some]))
        return Estimate(numbers, expectation, expectation.log_likelihood + prior)

    def maximise(self, estimate: Estimate) -> Numbers:
        """The maximisation step."""
        (probabilities, normals), found = estimate.numbers, estimate.expectation
        probabilities = self._normalised(found.counts + self._pseudo_counts, probabilities)
        seen = self._free_normals & (found.readings > NO_DATA)
        deviations = np.sqrt(found.squares / np.where(seen, found.readings, 1))
        # A floor above the present deviation could lower the likelihood.
        deviations = np.maximum(deviations, np.minimum(self._floors(found), normals[:, 1]))
        fitted = np.stack([found.means, deviations], axis=1)
        return Numbers(probabilities, np.where(seen[:, None], fitted, normals))

    def _normalised(self, weights: Array, otherwise: Array) -> Array:
        totals = np.bincount(self._rows, weights)[self._rows]
        usable = self._free & (totals > NO_DATA)
        return np.where(usable, weights / np.where(usable, totals, 1), otherwise)

    def _floors(self, found: Statistics) -> Array:
        """Keeps a normal from collapsing on a few equal readings."""
        share = self._smoothing / np.maximum(found.readings + self._smoothing, NO_DATA)
        return np.asarray(self._widths * np.maximum(share, _NARROWEST))

    def run(self, most: int, tell: Callable[[int, Estimate], None]) -> tuple[Estimate, int, bool]:
        """The best estimate, how many rounds it took, and whether it has stopped improving."""
        best = self.start
        for rounds in range(1, most + 1):
            last, best = best, self.estimate(self.maximise(best))
            if not self._network.hidden:
                return best, rounds, True
            if self._network.exact:
                best = self._extrapolate(last, best)
                settled = best.objective - last.objective <= _GAIN * max(1, abs(best.objective))
            else:
                moves = (best.numbers.normals - last.numbers.normals) / last.numbers.normals[:, 1:]
                moves = np.append(moves, best.numbers.probabilities - last.numbers.probabilities)
                settled = bool(np.abs(moves).max() < _MOVE)
            tell(rounds, best)
            if settled:
                return best, rounds, True
        return best, most, False

    def _extrapolate(self, first: Estimate, second: Estimate) -> Estimate:
        """Extrapolate from two steps (Varadhan and Roland's SQUAREM), if that is better."""
        third = self.maximise(second)
        a, b, c = map(self._flat, (first.numbers, second.numbers, third))
        step, curvature = b - a, c - 2 * b + a
        length = float(np.linalg.norm(step) / (np.linalg.norm(curvature) or math.inf))
        if length > 1:
            length = min(length, self._longest_step)
            trial = self._unflat(a + 2 * length * step + length**2 * curvature, third, second)
            reached = self.estimate(trial)
            if reached.objective > -math.inf:
                reached = self.estimate(self.maximise(reached))
            if reached.objective >= second.objective:
                self._longest_step *= 2 if length == self._longest_step else 1
                return reached
            self._longest_step = max(2.0, length / 2)
        return self.estimate(third)

    def _flat(self, numbers: Numbers) -> Array:
        scaled = numbers.normals / self._prior.normals[:, 1:]
        return np.concatenate([numbers.probabilities, scaled.ravel()])

    def _unflat(self, flat: Array, near: Numbers, before: Estimate) -> Numbers:
        """Valid numbers. None shrinks more than tenfold, as EM is slow to leave a zero."""
        count = len(near.probabilities)
        weights = np.maximum(flat[:count], near.probabilities / 10) * (near.probabilities > 0)
        normals = flat[count:].reshape(-1, 2) * self._prior.normals[:, 1:]
        deviations = near.normals[:, 1]
        floors = np.clip(self._floors(before.expectation), deviations / 10, deviations)
        normals[:, 1] = np.maximum(normals[:, 1], floors)
        normals = np.where(self._free_normals[:, None], normals, near.normals)
        return Numbers(self._normalised(weights, near.probabilities), normals)


def _widths(parameters: Parameters, found: Statistics) -> Array:
    """The author's deviations, cut to that of all the variable's readings: a guess may be wild."""
    widths = parameters.normals[:, 1].copy()
    groups = defaultdict(list)
    for row in parameters.rows:
        if row.kind == "normal":
            groups[row.residents[0].variable].append(row.start)
    for rows in groups.values():
        counts, means = found.readings[rows], found.means[rows]
        if (total := counts.sum()) > NO_DATA:
            centre = counts @ means / total
            spread = math.sqrt((found.squares[rows].sum() + counts @ (means - centre) ** 2) / total)
            if spread > _ROUNDING * abs(centre):
                widths[rows] = np.minimum(widths[rows], spread)
    return widths
