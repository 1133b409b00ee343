"""The same posterior, from a smaller network: only possible states, and only arcs that matter.

An absent noisy-OR effect is a product of one factor for each cause, so it ties nothing together
(Heckerman, 1989). Evidence on a leaf with one parent moves up to that parent.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from situate.inference.elimination.buckets import LogFactor, log_total, multiply
from situate.inference.large.network import PREVIOUS, Name, NoisyOr, Vertex
from situate.inference.large.propagation import states
from situate.knowledge.kb import Array

CERTAIN = np.array([0, -np.inf])  # a cause that triggers its effect exactly when it is present
_DENSE = 4096  # cells, up to which a vertex has one table
_ROUNDING = 1e-14


@dataclass(slots=True, eq=False)
class Reduced:
    """Its `tables` end with its own axis. A noisy-OR has `causes` instead, and is absent at 0."""

    name: Name
    size: int
    likelihood: Array
    tables: list[LogFactor] = field(default_factory=list)
    causes: dict[int, Array] = field(default_factory=dict)
    leak: float = 0.0
    weighted: bool = False  # whether it is evidence about its ancestors

    @property
    def parents(self) -> list[int]:
        return sorted(self.causes or {v for scope, _ in self.tables for v in scope[:-1]})

    @property
    def is_disjunction(self) -> bool:
        """Whether it is a plain OR. No other noisy-OR has a certain cause."""
        return next(iter(self.causes.values()), None) is CERTAIN


def log_present(log_absent: Array | float) -> Array:
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(-np.expm1(log_absent)))


def outcomes(log_absent: Array | float) -> Array:
    """The logarithms of absent and present, along a last axis."""
    return np.stack([np.asarray(log_absent), log_present(log_absent)], axis=-1)


class Reduction:
    """Vertex i becomes `vertices[numbers[i]]`, whose states are its `states[i]`."""

    def __init__(self, vertices: Sequence[Vertex], domains: Sequence[int]) -> None:
        self.vertices: list[Reduced] = []
        self.numbers: list[int] = []
        self.states: list[list[int]] = []
        self.log_constant = 0.0  # of the evidence, besides what the vertices hold
        for vertex, domain in zip(vertices, domains, strict=True):
            kept, gate = states(domain), vertex.conditional.noisy_or
            self.states.append(kept[::-1] if gate and gate.absent else kept)
            reduced = self._noisy_or(vertex, gate) if gate else self._tabular(vertex)
            self.numbers.append(len(self.vertices))
            self.vertices.append(reduced)
        self._absorb()
        self._sum_out_previous()

    def _likelihood(self, vertex: Vertex) -> Array:
        kept = self.states[-1]
        return np.zeros(len(kept)) if vertex.likelihood is None else vertex.likelihood[kept]

    def _tabular(self, vertex: Vertex) -> Reduced:
        family, own = (*vertex.parents, len(self.numbers)), len(self.vertices)
        reduced = Reduced(vertex.name, len(self.states[-1]), self._likelihood(vertex))
        for axes, logs in vertex.conditional.tables:
            scope = [family[axis] for axis in axes]
            for axis, variable in enumerate(scope):
                logs = logs.take(self.states[variable], axis=axis)
            order = sorted(range(len(scope)), key=scope.__getitem__)
            numbers = [own if scope[a] == family[-1] else self.numbers[scope[a]] for a in order]
            reduced.tables.append(without_idle(numbers, logs.transpose(order)))
        sizes = {v: n for scope, t in reduced.tables for v, n in zip(scope, t.shape, strict=True)}
        if len(reduced.tables) != 1 and math.prod(sizes.values()) <= _DENSE:
            whole, sizes[own] = (*reduced.parents, own), reduced.size
            reduced.tables = [without_idle(whole, multiply(reduced.tables, whole, sizes))]
        reduced.weighted = reduced.size < vertex.size
        return reduced

    def _noisy_or(self, vertex: Vertex, gate: NoisyOr) -> Reduced:
        leak, causes = gate.leak, dict[int, Array]()
        for parent, logs in sorted(
            zip(vertex.parents, gate.causes, strict=True), key=lambda p: p[0]
        ):
            values = (logs := logs[self.states[parent]]).tolist()
            if min(values) == max(values):
                leak += values[0]
            else:
                causes[self.numbers[parent]] = CERTAIN if values == [0, -math.inf] else logs
        kept, likelihood = self.states[-1], self._likelihood(vertex)
        if kept == [gate.absent]:
            for parent, logs in causes.items():
                self.vertices[parent].likelihood = self.vertices[parent].likelihood + logs
            self.log_constant += leak + likelihood[0]
            return self._constant(vertex.name)
        if len(kept) == 1:
            if leak == -math.inf or not causes:
                self.log_constant += log_present(leak) + likelihood[0]
                return self._constant(vertex.name)
            likelihood = np.array([-math.inf, likelihood[0]])
        noisy = {parent: logs for parent, logs in causes.items() if logs is not CERTAIN}
        if len(noisy) < len(causes) and (noisy or leak):  # part a plain OR from the rest
            self.vertices.append(self._gate((*vertex.name, "#noisy"), np.zeros(2), noisy, leak))
            plain = [*(p for p in causes if p not in noisy), len(self.vertices) - 1]
            causes, leak = dict.fromkeys(plain, CERTAIN), 0.0
        return self._gate(vertex.name, likelihood, causes, leak)

    def _constant(self, name: Name) -> Reduced:
        return Reduced(name, 1, np.zeros(1), [((len(self.vertices),), np.zeros(1))])

    def _gate(
        self, name: Name, likelihood: Array, causes: dict[int, Array], leak: float
    ) -> Reduced:
        gate = Reduced(name, 2, likelihood, causes=causes, leak=leak)
        if len(causes) > 1 or gate.is_disjunction:
            return gate
        table = (*causes, len(self.vertices)), outcomes(sum(causes.values(), leak))
        return Reduced(name, 2, likelihood, [table])

    def _absorb(self) -> None:
        """Normalise what can be, from the leaves up, and note which vertices are still evidence."""
        needed: set[int] = set()
        for number, vertex in reversed(list(enumerate(self.vertices))):
            if len(vertex.tables) == 1:
                self._normalise(vertex, is_leaf=number not in needed)
            elif vertex.likelihood.min() < vertex.likelihood.max():
                vertex.weighted = True
            else:
                self.log_constant += vertex.likelihood[0]
                vertex.likelihood = np.zeros(vertex.size)
            if vertex.weighted or number in needed:
                needed.update(vertex.parents)

    def _normalise(self, vertex: Reduced, *, is_leaf: bool) -> None:
        ((scope, logs),) = vertex.tables
        logs, vertex.likelihood = logs + vertex.likelihood, np.zeros(vertex.size)
        totals = log_total(logs, -1)
        top, vertex.weighted = float(totals.max()), False
        if totals.min() >= top - _ROUNDING:
            self.log_constant += top
        elif is_leaf and len(scope) == 2 and totals.min() > -math.inf:
            self.vertices[scope[0]].likelihood = self.vertices[scope[0]].likelihood + totals
        else:
            vertex.weighted, totals = True, np.zeros(())
        vertex.tables = [(scope, logs - totals[..., None])]

    def _sum_out_previous(self) -> None:
        """Where that makes a chain's present node a first cause, which is far easier to sample."""
        live = (vertex for vertex in self.vertices if vertex.size > 1 or vertex.weighted)
        children = Counter(parent for vertex in live for parent in vertex.parents)
        for number, vertex in enumerate(self.vertices):
            if len(vertex.tables) == len(vertex.parents) == 1 < vertex.size and not vertex.weighted:
                above = self.vertices[parent := vertex.parents[0]]
                if children[parent] == 1 and above.name[-1] == PREVIOUS and not above.parents:
                    prior = log_total(above.tables[0][1][:, None] + vertex.tables[0][1])
                    vertex.tables = [((number,), prior)]


def without_idle(scope: Sequence[int], logs: Array) -> LogFactor:
    """A table without the parents that make no difference to it."""
    kept = list(scope)
    for axis in reversed(range(len(scope) - 1)):
        first = logs.take([0], axis=axis)
        if logs.shape[axis] == 1 or (logs == first).all():
            logs = first.squeeze(axis)
            del kept[axis]
    return tuple(kept), logs
