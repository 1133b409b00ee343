"""The expectation step of EM: expected counts, from the whole history as one factor graph.

    count(parameter) = sum over the cells c that hold it of P(c | findings)

The graph is planned once, and no parameter changes its shape. Each round only fills in the
factors' cells, and runs the compiled two-way pass over each connected component.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from situate.authoring.fitting.factors import HIDDEN, FactorTemplate, Piece
from situate.authoring.fitting.parameters import Parameters
from situate.authoring.fitting.selection import TrainingSet
from situate.construction.analysis import VariableAnalysis
from situate.construction.nodes import Node
from situate.inference.approximate.loopy import Loopy
from situate.inference.elimination.kernel import LOG_TINY, decode
from situate.inference.elimination.likelihoods import FARTHEST, likelihood, log_normal
from situate.inference.elimination.ordering import TooCostly
from situate.inference.elimination.plans import Scope
from situate.inference.elimination.programs import (
    NOTHING,
    TIMELESS,
    Factor,
    Plans,
    Program,
    Runnable,
)
from situate.knowledge.kb import Array, Indexes

_QUESTIONS = 4  # times the budget of one question


class Numbers(NamedTuple):
    """A value for every parameter."""

    probabilities: Array
    normals: Array  # rows of (mean, standard deviation)


class Statistics(NamedTuple):
    """The sufficient statistics. The log-likelihood means nothing unless inference is exact."""

    log_likelihood: float
    counts: Array  # for each probability
    readings: Array  # for each normal, how many it explains,
    means: Array  # their mean
    squares: Array  # and the sum of their squared distances from it


class _FactorGraph:
    """Factors by scope, and what goes in their cells. Factor 0 has no variables and one cell."""

    def __init__(
        self, parameters: Parameters, analysis: VariableAnalysis, selection: TrainingSet
    ) -> None:
        self.sizes: dict[int, int] = {}
        self.factors: dict[Scope, int] = {(): 0}
        self.copies: dict[int, int] = {}  # for a factor that stands for several like it
        self.constants: list[tuple[int, Array]] = []  # a factor, and logarithms to add to it
        self.known = np.zeros(len(parameters.probabilities))  # counts that need no inference
        # For each piece of each template: its factors, and for a normal the reading in each.
        self.uses: dict[FactorTemplate, list[tuple[Piece, list[int], list[float]]]] = {}
        unrolled = selection.unrolled
        findings, families = unrolled.findings, unrolled.families
        states = {n: v if isinstance(v := findings[n].value, int) else 0 for n in unrolled.observed}
        numbers: dict[Node, int] = {}
        for node in selection.nodes:
            if node not in states:
                numbers[node] = self._variable(families[node].distribution.size)
        templates: dict[object, FactorTemplate] = {}
        closed: Counter[FactorTemplate] = Counter()
        for node in selection.nodes:
            distribution, finding = families[node].distribution, findings.get(node)
            if node in numbers:
                logs = [] if distribution.influences else [_log(distribution.tables[0][1])]
                if finding:
                    logs.append(decode(likelihood(analysis, node.variable, finding)))
                self.constants += ((self._factor((numbers[node],)), each) for each in logs)
            if not distribution.influences:
                continue
            members = (*unrolled.graph[node], node)
            key = distribution, tuple([states.get(member, HIDDEN) for member in members])
            template = templates.get(key)
            if template is None:
                template = templates[key] = FactorTemplate(parameters, *key)
                self.uses[template] = [(piece, [], []) for piece in template.pieces]
            readings = finding.readings if finding else ()
            if readings or HIDDEN in key[1]:
                self._ground(template, [numbers.get(member, 0) for member in members], readings)
            else:
                closed[template] += 1
        for template, copies in closed.items():
            before = len(self.factors)
            self._ground(template, [0] * template.members, (), copies)
            self.copies.update(dict.fromkeys(range(before, len(self.factors)), copies))

    def _variable(self, size: int) -> int:
        self.sizes[len(self.sizes)] = size
        return len(self.sizes) - 1

    def _factor(self, scope: Scope) -> int:
        return self.factors.setdefault(scope, len(self.factors))

    def _ground(
        self,
        template: FactorTemplate,
        variables: list[int],
        readings: tuple[float, ...],
        copies: int = 1,
    ) -> None:
        variables += map(self._variable, template.sizes[len(variables) :])
        for piece, factors, values in self.uses[template]:
            factor = self._factor(tuple([variables[axis] for axis in piece.axes]))
            if piece.normal:
                factors += [factor] * len(readings)
                values += readings
            elif factor:
                factors.append(factor)
            elif len(piece.parameters):
                self.known[piece.parameters[0]] += copies

    def components(self) -> list[list[Scope]]:
        """The scopes of the factors that have variables, grouped by connection."""
        leaders = list(range(len(self.sizes)))

        def leader(variable: int) -> int:
            while leaders[variable] != variable:
                leaders[variable] = leaders[leaders[variable]]
                variable = leaders[variable]
            return variable

        for scope in self.factors:
            for variable in scope[1:]:
                leaders[leader(variable)] = leader(scope[0])
        groups = defaultdict(list)
        for scope in filter(None, self.factors):
            groups[leader(scope[0])].append(scope)
        return list(groups.values())


class ExpectationStep:
    """Computes the expectation step. `exact` is false if some component is past the budget."""

    def __init__(
        self,
        parameters: Parameters,
        analysis: VariableAnalysis,
        selection: TrainingSet,
        budget: int,
    ) -> None:
        graph = _FactorGraph(parameters, analysis, selection)
        components, sizes = graph.components(), graph.sizes
        self.hidden, self.exact, self._known = len(sizes), True, graph.known
        # The kernel's blocks lie end to end: a factor's cells, then the logarithm of its scale.
        scopes = [(), *(scope for component in components for scope in component)]
        order = np.array([graph.factors[scope] for scope in scopes])
        self._lengths = np.array([math.prod(sizes[v] for v in scope) + 1 for scope in scopes])
        self._scales = np.cumsum(self._lengths) - 1
        self._starts = self._scales + 1 - self._lengths
        starts = np.empty_like(self._starts)
        starts[order] = self._starts
        self._copies = np.array([graph.copies.get(factor, 1) for factor in order.tolist()])
        self._constants = np.zeros(self._lengths.sum())
        self._constants[self._scales] = -np.inf
        for factor, logs in graph.constants:
            self._constants[starts[factor] : starts[factor] + len(logs)] += logs
        uses = [use for each in graph.uses.values() for use in each if use[1]]
        self._tables = _Entries([use for use in uses if not use[0].normal], starts)
        self._normals = _Entries([use for use in uses if use[0].normal], starts)
        plans, offsets = Plans(_QUESTIONS * budget), starts.tolist()
        self._programs: list[tuple[Runnable, int]] = []
        for component in components:
            factors = [Factor(s, (TIMELESS, offsets[graph.factors[s]])) for s in component]
            program: Runnable
            try:
                clusters = [*component, ()]
                program = Program(plans, factors, sizes, _QUESTIONS * budget, clusters=clusters)
            except TooCostly:
                program, self.exact = Loopy(factors, sizes, component), False
            self._programs.append((program, graph.copies.get(graph.factors[component[0]], 1)))

    def expect(self, numbers: Numbers) -> Statistics:
        """The statistics under these numbers. They are void if the evidence is impossible."""
        tables, normals, length = self._tables, self._normals, len(self._constants)
        log_probabilities = _log(numbers.probabilities)
        means, deviations = numbers.normals[normals.parameters].T
        with np.errstate(over="ignore"):
            distances = np.minimum(np.abs(normals.readings - means) / deviations, FARTHEST)
        densities = log_normal(distances, np.log(deviations))
        logs = self._constants.copy()
        logs += np.bincount(tables.cells, log_probabilities[tables.parameters], length)
        logs += np.bincount(normals.cells, densities, length)
        posteriors, log_mass = self._infer(logs)
        seen = self._known > 0
        log_mass += float(logs[0] + self._known[seen] @ log_probabilities[seen])
        counts = np.bincount(tables.parameters, posteriors[tables.cells], len(self._known))
        weights, size = posteriors[normals.cells], len(numbers.normals)
        readings = np.bincount(normals.parameters, weights, size).astype(np.float64)
        totals = np.bincount(normals.parameters, weights * normals.readings, size)
        centres = totals / np.where(readings > 0, readings, 1)
        spread = weights * (normals.readings - centres[normals.parameters]) ** 2
        squares = np.bincount(normals.parameters, spread, size).astype(np.float64)
        return Statistics(log_mass, counts + self._known, readings, centres, squares)

    def _infer(self, logs: Array) -> tuple[Array, float]:
        """Each cell's posterior times its copies, and the log mass of all but factor 0."""
        tops = np.maximum.reduceat(logs, self._starts)
        shifted = logs - np.repeat(np.where(tops > -np.inf, tops, 0), self._lengths)
        blocks = np.where((shifted < LOG_TINY) & (shifted > -np.inf), shifted, np.exp(shifted))
        blocks[self._scales] = tops
        results, masses = [np.ones(2)], []
        for program, copies in self._programs:
            result = program.run(blocks, NOTHING, NOTHING)
            if isinstance(program, Program):
                mass, scale = result[-2:].tolist()
                masses.append(copies * (scale + math.log(mass)) if mass > 0 else -math.inf)
                result = result[:-2]
            results.append(result)
        cells = np.concatenate(results)
        cells[self._scales] = 0
        tiny = cells < 0
        cells[tiny] = np.exp(cells[tiny])
        totals = np.add.reduceat(cells, self._starts)
        shares = self._copies / np.where(totals > 0, totals, 1)
        return cells * np.repeat(shares, self._lengths), math.fsum(masses)


class _Entries:
    """Where parameters occur: for each occurrence its cell, and for a normal its reading."""

    def __init__(self, uses: list[tuple[Piece, list[int], list[float]]], starts: Indexes) -> None:
        none = np.zeros(0, np.int64)
        cells = [np.add.outer(starts[factors], piece.cells).ravel() for piece, factors, _ in uses]
        parameters = [np.tile(piece.parameters, len(factors)) for piece, factors, _ in uses]
        readings = [np.repeat(values, len(piece.cells)) for piece, _, values in uses]
        self.cells = np.concatenate([none, *cells])
        self.parameters = np.concatenate([none, *parameters])
        self.readings = np.concatenate([NOTHING, *readings])


def _log(numbers: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(numbers)
