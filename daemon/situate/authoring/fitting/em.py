"""Expectation maximisation, with the author's numbers as both the start and the Dirichlet prior.

With n expected observations of a row, k of them in some state, the author's probability p and
smoothing s, the state's probability becomes (k + s p) / (n + s). So a zero stays zero, and a row
that is never observed stays as it is. While inference is exact, no round lowers the objective

    log P(findings | q) + sum over the free probabilities q of s p log q.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from situate.authoring.fitting.lines import LineFitter
from situate.authoring.fitting.network import ExpectationStep, Numbers, Statistics
from situate.authoring.fitting.parameters import NO_DATA, Parameters
from situate.errors import SituateError
from situate.knowledge.kb import Array

_GAIN = 1e-10  # of the objective, as a share of it
_MOVE = 1e-4  # of a number, where there is no objective to watch


class Estimate(NamedTuple):
    """Numbers, and what the evidence makes of them."""

    numbers: Numbers
    expectation: Statistics
    objective: float


class Maximiser:
    """One learning problem. With `drawn`, the starting lines are a prior too."""

    def __init__(
        self,
        parameters: Parameters,
        network: ExpectationStep,
        smoothing: float,
        *,
        drawn: bool = False,
    ) -> None:
        self._network = network
        self._prior = Numbers(parameters.probabilities, parameters.normals)
        self._rows = np.zeros(len(parameters.probabilities), np.int64)  # each probability's
        self._free = np.zeros(len(parameters.probabilities), np.bool_)
        for number, row in enumerate(parameters.rows, 1):
            if row.kind != "normal":
                self._rows[row.span], self._free[row.span] = number, row.free
        self._pseudo_counts = smoothing * parameters.probabilities * self._free
        self._longest_step = 4.0
        found = network.expect(self._prior)
        if found.log_likelihood == -math.inf:
            message = "the reports have probability zero under the starting numbers"
            raise SituateError("contradiction", f"{message}: replace the zeros that may be wrong")
        self._lines = LineFitter(parameters, found, smoothing, drawn=drawn)
        self.start = self.estimate(self._prior, found)

    def estimate(self, numbers: Numbers, known: Statistics | None = None) -> Estimate:
        """The expectation step."""
        expectation, some = known or self._network.expect(numbers), self._pseudo_counts > 0
        with np.errstate(divide="ignore"):
            prior = float(self._pseudo_counts[some] @ np.log(numbers.probabilities[some]))
        prior += self._lines.log_prior(numbers.normals)
        return Estimate(numbers, expectation, expectation.log_likelihood + prior)

    def maximise(self, estimate: Estimate) -> Numbers:
        """The maximisation step."""
        (probabilities, normals), found = estimate.numbers, estimate.expectation
        probabilities = self._normalised(found.counts + self._pseudo_counts, probabilities)
        return Numbers(probabilities, self._lines.maximise(normals, found))

    def _normalised(self, weights: Array, otherwise: Array) -> Array:
        totals = np.bincount(self._rows, weights)[self._rows]
        usable = self._free & (totals > NO_DATA)
        return np.where(usable, weights / np.where(usable, totals, 1), otherwise)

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
                moves = (best.numbers.normals - last.numbers.normals) / self._lines.units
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
        scaled = numbers.normals / self._lines.units
        return np.concatenate([numbers.probabilities, scaled])

    def _unflat(self, flat: Array, near: Numbers, before: Estimate) -> Numbers:
        """Valid numbers. None shrinks more than tenfold, as EM is slow to leave a zero."""
        count = len(near.probabilities)
        weights = np.maximum(flat[:count], near.probabilities / 10) * (near.probabilities > 0)
        lines, normals = self._lines, flat[count:] * self._lines.units
        floors = np.clip(lines.floors(before.expectation), near.normals / 10, near.normals)
        normals = np.where(lines.is_deviation, np.maximum(normals, floors), normals)
        normals = np.where(lines.free, normals, near.normals)
        return Numbers(self._normalised(weights, near.probabilities), normals)
