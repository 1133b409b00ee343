"""The expectation step of EM: expected counts, from the whole history as one factor graph.

    count(parameter) = sum over the cells c that hold it of P(c | findings)

The graph is planned once, and no parameter changes its shape. Each round only fills in the
factors' cells, and runs the compiled two-way pass over each connected component.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from situate.authoring.fitting.graph import FactorGraph, Uses
from situate.authoring.fitting.parameters import Parameters
from situate.authoring.fitting.windows import Window, Windows
from situate.inference.approximate.loopy import Loopy
from situate.inference.elimination.kernel import LOG_TINY
from situate.inference.elimination.likelihoods import FARTHEST, log_normal
from situate.inference.elimination.ordering import TooCostly
from situate.inference.elimination.programs import NOTHING, TIMELESS, Factor, cells
from situate.knowledge.kb import Array, Indexes

Span = tuple[int, int]  # a first and a last step
NO_STEPS: Span = 1, 0
_QUESTIONS = 4  # times the budget of one question


class Numbers(NamedTuple):
    """A value for every parameter."""

    probabilities: Array
    normals: Array  # means, slopes and standard deviations


class Statistics(NamedTuple):
    """The sufficient statistics. The log-likelihood means nothing unless inference is exact."""

    log_likelihood: float
    counts: Array  # for each probability
    readings: Array  # for each line, how many it explains
    roots: dict[int, Array]  # and R, where R'R sums z z' over their z = (1, regressors, reading)


class _Entries(NamedTuple):
    """Where something occurs: for each occurrence its cell, its step and what it is there."""

    cells: Indexes
    steps: Indexes
    contents: NDArray[Any]

    @staticmethod
    def joined(parts: Iterable[_Entries], kind: type = np.int64) -> _Entries:
        none = np.zeros(0, np.int64)
        parts = list(parts) or [_Entries(none, none, none.astype(kind))]
        return _Entries(*map(np.concatenate, zip(*parts, strict=True)))

    def outside(self, span: Span) -> _Entries:
        kept = _outside(self.steps, span)
        return self if kept.all() else _Entries(*(column[kept] for column in self))


class ExpectationStep:
    """Computes the expectation step. `exact` is false if some component is past the budget."""

    def __init__(self, parameters: Parameters, graph: FactorGraph, budget: int) -> None:
        components, sizes = graph.components(), graph.sizes
        self._lines, self._size = parameters.lines, len(parameters.probabilities)
        self.hidden, self.exact = len(sizes), True
        # The kernel's blocks lie end to end: a factor's cells, then the logarithm of its scale.
        scopes = [(), *(scope for component in components for scope in component)]
        self._lengths = np.fromiter((cells(scope, sizes) + 1 for scope in scopes), np.int64)
        self._scales = np.cumsum(self._lengths) - 1
        self._starts = self._scales + 1 - self._lengths
        places = np.empty_like(self._starts)
        places[np.fromiter(map(graph.factors.__getitem__, scopes), np.int64)] = range(len(scopes))
        self._gather(graph, places)
        self._windows, first = Windows(sizes, _QUESTIONS * budget), 1
        self._parts: list[tuple[list[Window] | Loopy, int, slice]] = []
        for component in components:
            starts, solver = self._starts[first : first + len(component)], None
            try:
                solver = self._windows.plan(component)
            except TooCostly:
                offsets = zip(component, (starts - starts[0]).tolist(), strict=True)
                factors, self.exact = [Factor(s, (TIMELESS, at)) for s, at in offsets], False
            blocks = slice(int(starts[0]), int(self._scales[first + len(component) - 1]) + 1)
            self._parts.append((solver or Loopy(factors, sizes, component), first, blocks))
            first += len(component)
        self.leave_out(NO_STEPS)

    def _gather(self, graph: FactorGraph, places: Indexes) -> None:
        starts = self._starts[places]
        self._all_constants = _Entries.joined(
            (
                _Entries(starts[factor] + np.arange(len(logs)), np.full(len(logs), step), logs)
                for factor, step, logs in graph.constants
            ),
            np.float64,
        )
        self._all_copies = [
            (places[factors], [each.piece for each in uses if not each.piece.axes], np.array(steps))
            for factors, uses, steps in graph.copies
        ]
        counted = {id(each) for _, uses, _ in graph.copies for each in uses if not each.piece.axes}
        tables, lines = [], defaultdict(list)
        for uses in (each for some in graph.uses.values() for each in some if each.factors):
            piece, steps, at = uses.piece, np.array(uses.steps), starts[np.array(uses.factors)]
            if piece.regressors is not None:
                values = _design(uses)
                for cell, line in zip(piece.cells.tolist(), piece.parameters.tolist(), strict=True):
                    lines[line].append(_Entries(at + cell, steps, values))
            elif id(uses) not in counted:
                found = np.add.outer(at, piece.cells).ravel(), steps.repeat(len(piece.cells))
                tables.append(_Entries(*found, np.tile(piece.parameters, len(at))))
        self._all_tables = _Entries.joined(tables)
        self._all_normals = {line: _Entries.joined(parts) for line, parts in lines.items()}

    def leave_out(self, span: Span) -> None:
        """From now on, take no account of the distributions and findings at some steps."""
        self._tables = self._all_tables.outside(span)
        self._normals = {line: each.outside(span) for line, each in self._all_normals.items()}
        constants = self._all_constants.outside(span)
        self._constants = np.zeros(self._lengths.sum())
        self._constants[self._scales] = -np.inf
        np.add.at(self._constants, constants.cells, constants.contents)
        self._copies, self._known = np.ones(len(self._lengths)), np.zeros(self._size)
        for factors, pieces, steps in self._all_copies:
            self._copies[factors] = copies = _outside(steps, span).sum()
            for piece in pieces:
                self._known[piece.parameters] += copies

    def expect(self, numbers: Numbers) -> Statistics:
        """The statistics under these numbers. They are void if the evidence is impossible."""
        tables, logs = self._tables, self._constants.copy()
        with np.errstate(divide="ignore"):
            log_probabilities = np.log(numbers.probabilities)
        logs += np.bincount(tables.cells, log_probabilities[tables.contents], len(logs))
        for line, (at, _, values) in self._normals.items():
            *coefficients, deviation = numbers.normals[self._lines[line]]
            with np.errstate(over="ignore", invalid="ignore"):
                distances = np.fmin(np.abs(values @ [*coefficients, -1]) / deviation, FARTHEST)
            np.add.at(logs, at, log_normal(distances, np.log(deviation)))
        posteriors, log_mass = self._infer(logs)
        seen = self._known > 0
        log_mass += float(logs[0] + self._known[seen] @ log_probabilities[seen])
        counts = np.bincount(tables.contents, posteriors[tables.cells], self._size)
        readings, roots = np.zeros(len(self._lines)), {}
        for line, (at, _, values) in self._normals.items():
            if len(at):
                readings[line] = (weights := posteriors[at]).sum()
                roots[line] = root(values * np.sqrt(weights)[:, None])
        return Statistics(log_mass, counts + self._known, readings, roots)

    def _infer(self, logs: Array) -> tuple[Array, float]:
        """Each cell's posterior times its copies, and the log mass of all but factor 0."""
        tops = np.maximum.reduceat(logs, self._starts)
        shifted = logs - np.repeat(np.where(tops > -np.inf, tops, 0), self._lengths)
        blocks = np.where((shifted < LOG_TINY) & (shifted > -np.inf), shifted, np.exp(shifted))
        blocks[self._scales] = tops
        found, masses = np.ones(len(logs)), []
        for solver, first, part in self._parts:
            if isinstance(solver, Loopy):
                found[part] = solver.run(blocks[part], NOTHING, NOTHING)
            elif copies := self._copies[first]:
                masses.append(copies * self._windows.solve(solver, blocks[part], found[part]))
        found[self._scales] = 0
        tiny = found < 0
        found[tiny] = np.exp(found[tiny])
        totals = np.add.reduceat(found, self._starts)
        shares = self._copies / np.where(totals > 0, totals, 1)
        return found * np.repeat(shares, self._lengths), math.fsum(masses)


def root(rows: Array) -> Array:
    """A small R with R'R = rows' rows. Least squares on it lose half as many digits as on that."""
    return np.asarray(np.linalg.qr(rows, "r"))


def _design(uses: Uses) -> Array:
    values = np.array(uses.values).reshape(len(uses.factors), -1)
    return np.hstack([np.ones((len(values), 1)), values])


def _outside(steps: Indexes, span: Span) -> NDArray[np.bool_]:
    return (steps < span[0]) | (steps > span[1])
