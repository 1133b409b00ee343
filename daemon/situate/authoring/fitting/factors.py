"""One instance's distribution as factors in which each cell is a single parameter.

The posterior of such a cell is then the expected count of its parameter. Influences that
`combine` merges each get a hidden outcome, so that this holds for them too.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from situate.authoring.fitting.parameters import ONE, ZERO, Parameters
from situate.construction.combination import Case, LocalDistribution, merge_table
from situate.knowledge.kb import Causes, Indexes

HIDDEN = -1


class Piece(NamedTuple):
    """Some cells of a factor on hidden axes, with the parameter in each. The others hold 1."""

    axes: tuple[int, ...]
    cells: Indexes
    parameters: Indexes
    regressors: tuple[int, ...] | None  # if the parameters are lines, whose densities go there


class FactorTemplate:
    """The factors of all instances that have one distribution and the same observed states.

    Axes are numbered: the parents, the variable itself, then the hidden outcomes. `states` has
    an observed state or HIDDEN for each parent and for the variable.
    """

    def __init__(
        self, parameters: Parameters, distribution: LocalDistribution, states: Sequence[int]
    ) -> None:
        self._parameters, self._size = parameters, distribution.size
        self._variable = variable = parameters.kb.variables[distribution.variable]
        residents = parameters.kb.residents[variable.name]
        self._alternatives = {resident.digest: resident.alternatives for resident in residents}
        self._states, self.members = list(states), len(states)
        self.sizes = list(distribution.sizes[: len(states)])
        self.pieces: list[Piece] = []
        own = len(states) - 1
        influences = [list(filter(self._possible, cases)) for cases in distribution.influences]
        if variable.combine is not None:
            self._combine(influences, own)
            return
        for case in influences[0]:
            if variable.numeric:
                regressors = case.regressions[0].regressors if case.regressions else ()
                self._add(case.selection, case.arguments, self._indexes(case), regressors)
            else:
                rows = self._indexes(case) if case.digest else self._default()
                self._add(case.selection, (*case.arguments, own), rows)

    def _possible(self, case: Case) -> bool:
        return all(self._states[axis] in (HIDDEN, state) for axis, state in case.selection)

    def _indexes(self, case: Case) -> Indexes:
        return self._parameters.indexes[case.digest or "", case.alternative]

    def _default(self) -> Indexes:
        return _certain(np.array(self._variable.states) == self._variable.default)

    def _add(
        self,
        selection: Sequence[tuple[int, int]],
        arguments: Sequence[int],
        rows: Indexes,
        regressors: tuple[int, ...] | None = None,
    ) -> None:
        """`rows` has an axis for each argument, and applies where the selection holds."""
        named = {*(axis for axis, _ in selection), *(a for a in arguments if a >= 0)}
        axes = tuple(sorted(axis for axis in named if self._states[axis] == HIDDEN))
        shape = [self.sizes[axis] for axis in axes]
        grids = dict(zip(axes, np.indices(shape, sparse=True), strict=True))
        at = tuple(~a if a < 0 else grids.get(a, self._states[a]) for a in arguments)
        found = np.broadcast_to(rows[at], shape)
        used = found != ONE if regressors is None else np.full(shape, True)
        for axis, state in selection:
            used = used & (grids.get(axis, state) == state)
        cells = np.flatnonzero(used)
        self.pieces.append(Piece(axes, cells, found.ravel()[cells], regressors))

    def _hidden(self, size: int) -> int:
        self._states.append(HIDDEN)
        self.sizes.append(size)
        return len(self.sizes) - 1

    def _combine(self, influences: list[list[Case]], own: int) -> None:
        size = self._size
        influences = [cases for cases in influences if any(case.digest for case in cases)]
        may_be_none = not any(all(case.digest for case in cases) for cases in influences)
        table, neutral = merge_table(self._variable.combine, size, may_be_none)
        width, merge = len(table), _certain(table > 0)
        draws = [draw for cases in influences for draw in self._draws(cases, width, neutral)]
        result = ~neutral
        for number, draw in enumerate(draws, 1):
            after = own if number == len(draws) and not may_be_none else self._hidden(width)
            outcome = after if number == 1 else self._hidden(width)
            for case, arguments, rows in draw:
                self._add(case.selection, (*arguments, outcome), rows)
            if number > 1:
                self._add((), (result, outcome, after), merge)
            result = after
        if may_be_none:
            self._add((), (result, own), np.vstack([_certain(np.eye(size) > 0), self._default()]))

    def _draws(
        self, cases: list[Case], width: int, neutral: int
    ) -> list[list[tuple[Case, tuple[int, ...], Indexes]]]:
        """An influence's independent outcomes: one, and one more for each cause that may act."""
        nothing, variables = _certain(np.arange(width) == neutral), self._parameters.kb.variables
        found: list[dict[Case, tuple[tuple[int, ...], Indexes]]] = [{}]
        for case in (case for case in cases if case.digest):
            rows = self._indexes(case)
            padding = np.full((*rows.shape[:-1], width - self._size), ZERO)
            rows = np.concatenate([rows, padding], axis=-1)
            written = self._alternatives[case.digest or ""][case.alternative]
            if not isinstance(written, Causes):
                found[0][case] = case.arguments, rows
                continue
            found[0][case] = (), rows[0]
            found += ({} for _ in range(len(rows) - len(found)))
            for number, cause in enumerate(case.arguments, 1):
                last = len(variables[written.parents[number - 1].variable].states) - 1
                if (~cause if cause < 0 else self._states[cause]) in (HIDDEN, last):
                    found[number][case] = (cause,), np.stack([*[nothing] * last, rows[number]])
        return [
            [(case, *draw.get(case, ((), nothing))) for case in cases] for draw in found if draw
        ]


def _certain(holds: np.typing.NDArray[np.bool_]) -> Indexes:
    return np.where(holds, ONE, ZERO)
