"""The maximisation step for `normal` rows: weighted least squares, and pooled deviations.

A number that aliases put in several rows is one parameter. Rows that share one are fitted together:
the coefficients given the deviations, and then the deviations, in turn.
"""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from situate.authoring.fitting.network import Statistics, root
from situate.authoring.fitting.parameters import NO_DATA, Parameters
from situate.construction.query_graph import linked
from situate.knowledge.kb import Array

_NARROWEST = 1e-6  # times a normal's width
_ROUNDING = 1e-12  # a spread this small, as a share of the mean, is that of equal readings
_MOST_TURNS = 100
_SINGULAR = 1e-13
_EASIER = 30  # to move an intercept than a slope, where the readings cannot tell them apart


class LineFitter:
    """With `drawn`, each starting line counts as `smoothing` readings that lie about it."""

    def __init__(
        self, parameters: Parameters, start: Statistics, smoothing: float, *, drawn: bool
    ) -> None:
        self._lines, self._smoothing = parameters.lines, smoothing
        self._rows = {row.start: row for row in parameters.rows if row.kind == "normal"}
        numbers = parameters.normals
        self.free, self.is_deviation = np.ones(len(numbers), bool), np.zeros(len(numbers), bool)
        self.units = np.ones(len(numbers))  # a change that matters, at the start
        for line, row in self._rows.items():
            cells = self._lines[line]
            self.free[cells] &= row.free
            self.is_deviation[cells[-1]] = True
            self.units[cells] = numbers[cells[-1]] / magnitudes(start, line, len(cells))
        self._set_widths(numbers, start)
        self._groups = self._tied([line for line in start.roots if self._rows[line].free])
        self._priors = self._prior_readings(numbers, start) if drawn and smoothing else {}

    def _tied(self, lines: list[int]) -> list[list[int]]:
        free = [self._lines[line][self.free[self._lines[line]]].tolist() for line in lines]
        return [[lines[place] for place in group] for group in linked(free)]

    def _pooled(self, start: Statistics, *, by_regressors: bool) -> list[tuple[list[int], Array]]:
        """The lines of each variable, and the roots of all their readings, one above the other."""
        groups = defaultdict(list)
        for line, row in self._rows.items():
            groups[row.residents[0].variable, row.regressors if by_regressors else ()].append(line)
        columns = slice(None) if by_regressors else [0, -1]
        return [
            (lines, np.vstack([start.roots[i][:, columns] for i in lines if i in start.roots]))
            for lines in groups.values()
            if start.readings[lines].sum() > NO_DATA
        ]

    def _set_widths(self, numbers: Array, start: Statistics) -> None:
        """The author's deviations, but a guess may be wild: at most that of all the readings."""
        self._widths = numbers.copy()
        for lines, roots in self._pooled(start, by_regressors=False):
            (ones, readings), total = roots.T, start.readings[lines].sum()
            centre = ones @ readings / total
            spread = math.hypot(*(readings - centre * ones)) / math.sqrt(total)
            if spread > _ROUNDING * abs(centre):
                cells = [self._lines[line][-1] for line in lines]
                self._widths[cells] = np.minimum(self._widths[cells], spread)

    def _prior_readings(self, numbers: Array, start: Statistics) -> dict[int, Array]:
        """As roots. Their regressors are spread as those of all the variable's readings are."""
        priors = {}
        for lines, roots in self._pooled(start, by_regressors=True):
            design = root(roots[:, :-1]) / math.sqrt(start.readings[lines].sum())
            for line in (line for line in lines if self._rows[line].free):
                *coefficients, deviation = numbers[self._lines[line]]
                on_the_line = np.column_stack([design, design @ coefficients])
                scatter = np.eye(1, len(coefficients) + 1, len(coefficients)) * deviation
                priors[line] = math.sqrt(self._smoothing) * np.vstack([on_the_line, scatter])
        return priors

    def log_prior(self, numbers: Array) -> float:
        total = 0.0
        for line, roots in self._priors.items():
            deviation = numbers[self._lines[line][-1]]
            total -= (self._spread(roots, numbers, line) / deviation) ** 2 / 2
            total -= self._smoothing * math.log(deviation)
        return total

    def _spread(self, roots: Array, numbers: Array, line: int) -> float:
        """The root of the sum of the squared residuals."""
        return math.hypot(*(roots[:, -1] - roots[:, :-1] @ numbers[self._lines[line][:-1]]))

    def floors(self, found: Statistics) -> Array:
        """Keeps a deviation from collapsing on a few equal readings."""
        cells = np.array([cells[-1] for cells in self._lines], np.int64)
        counts = np.bincount(cells, found.readings, len(self.free))
        share = self._smoothing / np.maximum(counts + self._smoothing, NO_DATA)
        return np.asarray(self._widths * np.maximum(share, _NARROWEST))

    def maximise(self, numbers: Array, found: Statistics) -> Array:
        # A floor above the present deviation could lower the likelihood.
        floors, numbers = np.minimum(self.floors(found), numbers), numbers.copy()
        for group in self._groups:
            roots = {
                line: np.vstack([found.roots[line], self._priors.get(line, found.roots[line][:0])])
                for line in group
                if found.readings[line] > NO_DATA
            }
            for _ in range(_MOST_TURNS if roots else 0):
                moved = self._fit_coefficients(numbers, roots)
                squares, counts = defaultdict(list), defaultdict[int, float](float)
                for line, own in roots.items():
                    if self.free[cell := self._lines[line][-1]]:
                        squares[cell].append(self._spread(own, numbers, line))
                        counts[cell] += found.readings[line] + self._smoothing * (
                            line in self._priors
                        )
                for cell, spreads in squares.items():
                    deviation = max(math.hypot(*spreads) / math.sqrt(counts[cell]), floors[cell])
                    moved, numbers[cell] = max(moved, abs(deviation / numbers[cell] - 1)), deviation
                if moved < 1e-9:
                    break
        return numbers

    def _fit_coefficients(self, numbers: Array, roots: dict[int, Array]) -> float:
        """Move them no further than the readings ask. Gives the change of fit, in deviations."""
        cells = np.unique(np.concatenate([self._lines[line][:-1] for line in roots]))
        least = min(numbers[self._lines[line][-1]] for line in roots)
        rows, misses = [], []
        for line, own in roots.items():
            own, used = own * (least / numbers[self._lines[line][-1]]), self._lines[line][:-1]
            rows.append(own[:, :-1] @ (used[:, None] == cells))
            misses.append(own[:, -1] - own[:, :-1] @ numbers[used])
        design, cells = np.vstack(rows)[:, self.free[cells]], cells[self.free[cells]]
        norms = np.abs(design).max(axis=0, initial=0)
        norms[norms == 0] = 1
        norms[np.isin(cells, [self._lines[line][0] for line in roots])] /= _EASIER
        change = np.linalg.lstsq(design / norms, np.concatenate(misses), _SINGULAR)[0] / norms
        numbers[cells] += change
        return float(np.abs(design @ change).max(initial=0) / least / 1000)


def magnitudes(found: Statistics, line: int, width: int) -> Array:
    """For each number of a line, about how large the values are that it multiplies."""
    sizes = np.ones(width)
    if found.readings[line] > NO_DATA:
        largest = np.abs(found.roots[line][:, 1:-1]).max(axis=0) / math.sqrt(found.readings[line])
        sizes[1:-1] = np.where(largest > 0, largest, 1)
    return sizes
