"""The whole history as one factor graph, with the step that each part of it belongs to."""

from __future__ import annotations

from array import array
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from situate.authoring.fitting.factors import HIDDEN, FactorTemplate, Piece
from situate.authoring.fitting.parameters import Parameters
from situate.authoring.fitting.selection import TrainingSet, step_of
from situate.authoring.fitting.windows import widest_cut
from situate.construction.analysis import VariableAnalysis
from situate.construction.nodes import Node, readings
from situate.inference.elimination.kernel import decode
from situate.inference.elimination.likelihoods import likelihood
from situate.inference.elimination.plans import Scope
from situate.inference.temporal.forward_filter import ORIGIN
from situate.knowledge.kb import Array


@dataclass(slots=True)
class Uses:
    """The factors that have a piece in them. For a line, each has its regressors and reading."""

    piece: Piece
    factors: array[int] = field(default_factory=lambda: array("q"))
    steps: array[int] = field(default_factory=lambda: array("q"))
    values: array[float] = field(default_factory=lambda: array("d"))


class FactorGraph:
    """Factors by scope, and what goes in their cells. Factor 0 has no variables and one cell."""

    def __init__(
        self, parameters: Parameters, analysis: VariableAnalysis, selection: TrainingSet
    ) -> None:
        self.sizes: dict[int, int] = {}
        self.factors: dict[Scope, int] = {(): 0}
        self.constants: list[tuple[int, int, Array]] = []  # a factor, a step and logarithms to add
        self.uses: dict[FactorTemplate, list[Uses]] = {}
        # Instances with nothing hidden are grounded once: those factors, and the instances' steps.
        self.copies: list[tuple[range, list[Uses], array[int]]] = []
        self._entities: list[tuple[str, ...]] = []  # of the node that made each factor
        self._add_nodes(parameters, analysis, selection)

    def _add_nodes(
        self, parameters: Parameters, analysis: VariableAnalysis, selection: TrainingSet
    ) -> None:
        unrolled = selection.unrolled
        findings, families = unrolled.findings, unrolled.families
        numbers: dict[Node, int] = {}
        templates: dict[object, FactorTemplate] = {}
        closed: defaultdict[FactorTemplate, array[int]] = defaultdict(lambda: array("q"))

        def state(node: Node) -> int:
            if (finding := findings.get(node)) is None or finding.logs is not None:
                return HIDDEN
            return finding.value if isinstance(finding.value, int) else 0

        def number(node: Node) -> int:
            if node not in numbers:
                numbers[node] = self._variable(families[node].distribution.size)
            return numbers[node]

        for node in selection.nodes:
            family, finding, step = families[node], findings.get(node), step_of(node)
            distribution = family.distribution
            if state(node) == HIDDEN:
                factor = self._factor((number(node),))
                if not distribution.influences:
                    with np.errstate(divide="ignore"):
                        self.constants.append((factor, step, np.log(distribution.tables[0][1])))
                if finding:
                    logs = decode(likelihood(analysis, node.variable, finding))
                    self.constants.append((factor, step, logs))
            if distribution.influences:
                members = (*unrolled.graph[node], node)
                key = distribution, (states := tuple(map(state, members)))
                if (template := templates.get(key)) is None:
                    template = templates[key] = FactorTemplate(parameters, *key)
                    self.uses[template] = list(map(Uses, template.pieces))
                read = finding.readings if finding else ()
                if read or HIDDEN in states:
                    pairs = zip(members, states, strict=True)
                    variables = [number(each) if known == HIDDEN else 0 for each, known in pairs]
                    given = readings(unrolled.view, family.regressors, node.step) if read else []
                    self._ground(template, variables, step, read, given)
                else:
                    closed[template].append(step)
            self._entities += [node.args] * (len(self.factors) - len(self._entities))
        for template, steps in closed.items():
            before = len(self.factors)
            self._ground(template, [0] * template.members, ORIGIN, (), [])
            self.copies.append((range(before, len(self.factors)), self.uses[template], steps))
        self._entities += [()] * (len(self.factors) - len(self._entities))

    def _variable(self, size: int) -> int:
        self.sizes[len(self.sizes)] = size
        return len(self.sizes) - 1

    def _factor(self, scope: Scope) -> int:
        return self.factors.setdefault(scope, len(self.factors))

    def _ground(
        self,
        template: FactorTemplate,
        variables: list[int],
        step: int,
        read: tuple[float, ...],
        given: list[float | None],
    ) -> None:
        variables += map(self._variable, template.sizes[len(variables) :])
        for uses in self.uses[template]:
            piece = uses.piece
            factor = self._factor(tuple([variables[axis] for axis in piece.axes]))
            for reading in [None] if piece.regressors is None else read:
                uses.factors.append(factor)
                uses.steps.append(step)
                if reading is not None:
                    uses.values.extend(
                        [*(given[i] or 0.0 for i in piece.regressors or ()), reading]
                    )

    def components(self) -> list[list[Scope]]:
        """The scopes of the factors that have variables, grouped by connection.

        Each group is in order of time, or entity by entity if fewer variables then link its parts.
        """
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
        return [
            min(
                (scopes, sorted(scopes, key=lambda scope: self._entities[self.factors[scope]])),
                key=lambda order: widest_cut(order, self.sizes),
            )
            for scopes in groups.values()
        ]
