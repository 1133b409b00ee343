"""Local distributions: tables, selection by uncertain contexts, and influence combination.

Influences are causally independent. Each draws an outcome y_i given its own parents, and

    P(x | parents) = sum over y_1 * ... * y_n = x of the product of P(y_i | parents_i),

where `*` is max, min or the capped sum. It is associative, so outcomes are merged two at a time,
and the distribution is a product of small tables whose size is linear in the number of causes or
of a reference's candidates. Axes are numbered: the parents, then the variable itself, then any
auxiliary variables.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from situate.construction.analysis import VariableAnalysis
from situate.construction.lines import Lines, Regression
from situate.knowledge.kb import Array, Causes, Combine, Distribution, Normal

Potential = tuple[tuple[int, ...], Array]
_DENSE = 256  # up to this many cells, one table is quicker than several


class Case(NamedTuple):
    """What one influence does when the selecting parents have certain states."""

    selection: tuple[tuple[int, int], ...]  # (parent, state)
    digest: str | None  # of the resident whose distribution applies, if any does
    alternative: int = 0
    arguments: tuple[int, ...] = ()  # a parent for each of its terms, or ~state if that is known
    regressions: tuple[Regression, ...] = ()  # of a variable with numeric parents


Influence = tuple[Case, ...]


class Disjunction(NamedTuple):
    """A variable with two states, which has the `absent` one only if every influence gives that.

    An influence is some parents, and rows over them: the chances that it does, and does not.
    """

    absent: int
    influences: tuple[Potential, ...]


@dataclass(frozen=True, slots=True, eq=False)
class LocalDistribution:
    """P(variable | parents). Instances of one shape share one object."""

    variable: str
    sizes: tuple[int, ...]  # of every axis
    size: int  # of the variable's own
    tables: tuple[Potential, ...]
    influences: tuple[Influence, ...] = ()
    own_axis: int = 0
    disjunction: Disjunction | None = None  # the same distribution, if it is a noisy-OR or -AND
    lines: Lines | None = None  # what its states stand for, if the variable has numeric parents


def constant(
    variable: str, parents: tuple[int, ...], row: Array, lines: Lines | None = None
) -> LocalDistribution:
    """A distribution that is the same whatever the parents are."""
    own = len(parents)
    return LocalDistribution(
        variable, (*parents, len(row)), len(row), (((own,), row),), (), own, None, lines
    )


def contract(first: Potential, second: Potential, drop: Sequence[int] = ()) -> Potential:
    """Multiply two tables, and sum some axes out."""
    label = {axis: i for i, axis in enumerate(dict.fromkeys(first[0] + second[0]))}
    axes = tuple(axis for axis in label if axis not in drop)
    first_labels, second_labels, kept = ([label[a] for a in s] for s in (first[0], second[0], axes))
    operands: list[Any] = [first[1], first_labels, second[1], second_labels, kept]
    return axes, np.einsum(*operands)


def merge_table(method: Combine | None, size: int, may_be_none: bool) -> tuple[Array, int]:
    """The table that is 1 at (a, b, a * b), and the identity of `*`.

    With `may_be_none` the identity is an extra state, which means that nothing has applied yet.
    """
    width = size + may_be_none
    neutral = size if may_be_none else size - 1 if method == "noisy-and" else 0
    a, b = np.indices((width, width))
    merged = np.maximum(a, b)
    if method in ("noisy-and", "sum"):
        merged = np.minimum(a, b) if method == "noisy-and" else np.minimum(a + b, size - 1)
    return np.eye(width)[np.where(a == neutral, b, np.where(b == neutral, a, merged))], neutral


_ONE: Potential = ((), np.ones(()))


class Combiner:
    """Builds one variable's local distribution from the influences on it."""

    def __init__(
        self,
        analysis: VariableAnalysis,
        name: str,
        parents: tuple[int, ...],
        sources: dict[str, Sequence[Distribution]],
        lines: Lines | None = None,
    ) -> None:
        self._analysis, self._sources, self._lines = analysis, sources, lines
        self._variable = variable = analysis.kb.variables[name]
        self._size = size = lines.size if lines else analysis.size(name)
        self._sizes = [*parents, size]
        self._own = len(parents)
        self._outcomes: list[list[Potential]] = []  # for each influence, tables that end with it
        self._otherwise = np.full(size, 1 / size)
        if variable.default is not None:
            self._otherwise = np.eye(size)[variable.states.index(variable.default)]

    def build(self, influences: tuple[Influence, ...], *, may_be_none: bool) -> LocalDistribution:
        """`may_be_none`: whether in some case not one influence applies."""
        if self._variable.combine is None:
            cases = [
                (c, self._rows(c) if c.digest else ((), self._otherwise)) for c in influences[0]
            ]
            tables = self._select(cases, self._own)
        else:
            tables = self._combine(influences, may_be_none)
        if len(tables) > 1 and math.prod(self._sizes[: self._own + 1]) <= _DENSE:
            last_use = {axis: i for i, (axes, _) in enumerate(tables) for axis in axes}
            whole = _ONE
            for i, table in enumerate(tables):
                finished = [a for a in table[0] if a > self._own and last_use[a] == i]
                whole = contract(whole, table, finished)
            tables, self._sizes = [whole], self._sizes[: self._own + 1]
        tables = [(axes, np.ascontiguousarray(rows)) for axes, rows in tables]
        shape = self._variable.name, tuple(self._sizes), self._size
        disjunction = self._disjunction(may_be_none)
        return LocalDistribution(
            *shape, tuple(tables), influences, self._own, disjunction, self._lines
        )

    def _disjunction(self, may_be_none: bool) -> Disjunction | None:
        absent = int(self._variable.combine == "noisy-and")
        if self._size != 2 or not self._outcomes or (may_be_none and self._otherwise[absent] < 1):
            return None
        influences = []
        for tables in self._outcomes:
            if len(tables) > 1:
                return None
            ((axes, rows),) = tables
            if (at := axes.index(outcome := max(axes))) < len(axes) - 1:
                rows = np.moveaxis(rows, at, -1)
            if may_be_none or absent:
                given = rows[..., absent] + rows[..., 2:].sum(axis=-1)
                rows = np.stack([given, rows[..., 1 - absent]], axis=-1)
            influences.append((tuple(axis for axis in axes if axis != outcome), rows))
        return Disjunction(absent, tuple(influences))

    def _source(self, case: Case) -> Distribution:
        return self._sources[case.digest or ""][case.alternative]

    def _rows(self, case: Case, piece: int = 0) -> Potential:
        """The case's parents, and rows with an axis for each of them and one for the outcome."""
        source, arguments = self._source(case), case.arguments
        if isinstance(source, Causes):  # piece 0 is the leak, and each cause is one more
            if 0 < piece <= len(arguments):
                strength, arguments = source.strengths[piece - 1], arguments[piece - 1 : piece]
                absent = self._analysis.size(source.parents[piece - 1].variable) - 1
                rows = np.array([[1, 0]] * absent + [[1 - strength, strength]])
            else:
                leak, arguments = 0.0 if piece else source.leak, ()
                rows = np.array([1 - leak, leak])
        elif piece:
            rows, arguments = np.array([1.0, 0.0]), ()
        elif self._lines:
            states = self._lines.tables[case.digest or "", case.regressions]
            rows = (states[..., None] == np.arange(self._size)).astype(np.float64)
        elif isinstance(source, Normal):
            normals = self._analysis.normals[self._variable.name]
            rows = (source.rows[..., None, :] == normals).all(axis=-1).astype(np.float64)
        else:
            rows = source.rows
        rows = rows[tuple(slice(None) if a >= 0 else ~a for a in arguments)]
        # Two terms may name one instance; then only the diagonal can happen.
        axes, rows = contract(((*(a for a in arguments if a >= 0), -1), rows), _ONE)
        return axes[:-1], rows

    def _select(self, cases: list[tuple[Case, Potential]], outcome: int) -> list[Potential]:
        """Tables whose product is each case's rows wherever its selection holds."""
        if len(cases) == 1 and not cases[0][0].selection:
            axes, rows = cases[0][1]
            return [((*axes, outcome), rows)]
        gates = []
        for case, (axes, rows) in cases:
            chosen = _ONE
            for parent, state in case.selection:
                chosen = contract(chosen, ((parent,), np.eye(1, self._sizes[parent], state)[0]))
            scope, inside = contract(chosen, ((*axes, outcome), rows))
            outside = contract((chosen[0], 1 - chosen[1]), ((*axes, outcome), np.ones_like(rows)))
            gates.append((scope, inside + outside[1]))
        if math.prod(self._sizes[a] for a in {a for scope, _ in gates for a in scope}) > _DENSE:
            return gates
        whole = _ONE
        for gate in gates:
            whole = contract(whole, gate)
        return [whole]

    def _combine(self, influences: tuple[Influence, ...], may_be_none: bool) -> list[Potential]:
        """Fold the influences' outcomes into a running result, one at a time."""
        size = self._size
        merge, neutral = merge_table(self._variable.combine, size, may_be_none)
        width, nothing = len(merge), merge[neutral, neutral]
        tables: list[Potential] = []
        result = None
        for influence in influences:
            causes = [len(c.arguments) for c in influence if c.digest and self._is_causes(c)]
            for piece in range(1 + max(causes, default=0)):
                cases = []
                for case in influence:
                    axes, rows = self._rows(case, piece) if case.digest else ((), nothing)
                    padded = np.zeros((*rows.shape[:-1], width))
                    padded[..., : rows.shape[-1]] = rows
                    cases.append((case, (axes, padded)))
                outcome = self._auxiliary(width)
                selected = self._select(cases, outcome)
                self._outcomes.append(selected.copy())
                if result is None:
                    result = outcome
                else:
                    step: Potential = ((result, outcome, result := self._auxiliary(width)), merge)
                    if len(selected) == 1:
                        step = contract(selected.pop(), step, [outcome])
                    selected.append(step)
                tables += selected
        assert result is not None
        finish = np.vstack([np.eye(size), self._otherwise])[:width]
        return [*tables, ((result, self._own), finish)]

    def _is_causes(self, case: Case) -> bool:
        return isinstance(self._source(case), Causes)

    def _auxiliary(self, size: int) -> int:
        self._sizes.append(size)
        return len(self._sizes) - 1
