"""The targets of components that are in filter banks: the deadband and the ticks, as arrays."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from situate.evidence.routine import Appended
from situate.inference.components.banks import Banks, ComponentBank
from situate.inference.components.component import Component
from situate.inference.elimination.kernel import Code
from situate.inference.slices.nodes import present
from situate.inference.temporal.bank_kernel import ROW, VARIABLE
from situate.inference.temporal.filter_bank import grown
from situate.knowledge.kb import Array, Variable
from situate.workspace.changes.deadband import Deadband
from situate.workspace.queries.columns import marginals

_FEW_ROWS = 5
_NO_ROWS = np.zeros(0, np.int64)
_Args = list[tuple[str, ...]]


class Reached(NamedTuple):
    """A target variable's answers after the reports at some `places` of a run."""

    variable: Variable
    places: Code
    args: _Args
    numbers: Array


class _Targets:
    """For each row of one bank: what was published (NaN for nothing), and when it is due."""

    def __init__(self, bank: ComponentBank, variables: list[Variable]) -> None:
        self.bank, self.variables = bank, variables
        self.args: list[_Args] = [[] for _ in variables]
        self.published = np.zeros((0, bank.columns[-1].stop + 1 if variables else 0))
        self.wake = np.zeros(0)  # the step from which time may move it; NaN for a free row
        self.due = np.zeros(0, np.bool_)
        self.queue = _NO_ROWS  # the rows that were due at the last tick, and are still to visit

    def grow(self) -> None:
        rows, more = self.bank.capacity, self.bank.capacity - len(self.wake)
        self.published, self.due = grown(self.published, rows), grown(self.due, rows)
        self.wake = np.concatenate([self.wake, np.full(more, np.nan)])
        for args in self.args:
            args += [()] * more

    def publish(self, target: int, rows: Code, answers: Array) -> tuple[_Args, Array]:
        """Count some rows' answers as published. Returns one target's entities and numbers."""
        column = self.bank.columns[target]
        self.published[rows, column] = numbers = answers[:, column]
        return list(map(self.args[target].__getitem__, rows.tolist())), numbers


class BankedTargets:
    """While a component is in a bank, this stands in for its entries in `deadband` and `wake`.

    `outside` is given a component that has left its bank while due, and whether by time alone.
    """

    def __init__(
        self,
        banks: Banks,
        deadband: Deadband,
        wake: dict[Component, float],
        outside: Callable[[Component, bool], object],
    ) -> None:
        self._banks, self._deadband, self._wake, self._outside = banks, deadband, wake, outside
        self._targets: dict[ComponentBank, _Targets] = {}
        self._ticked: dict[_Targets, None] = {}
        banks.listener = self

    @property
    def behind(self) -> bool:
        return bool(self._banks.touched)

    @property
    def busy(self) -> bool:
        return bool(self._banks.touched or self._ticked)

    def joined(self, bank: ComponentBank, component: Component) -> None:
        chains, row = [component.chains[number] for number in component.targets], component.row
        if (targets := self._targets.get(bank)) is None:
            known = bank.template.caches.analysis.kb.variables
            targets = self._targets[bank] = _Targets(bank, [known[name] for name, _ in chains])
        if row >= len(targets.wake):
            targets.grow()
        for i, chain in enumerate(chains):
            targets.args[i][row] = chain[1]
            numbers = self._deadband.hand_over(chain, targets.variables[i].states)
            targets.published[row, bank.columns[i]] = numbers or math.nan
        targets.wake[row] = self._wake.pop(component, math.nan)

    def left(self, bank: ComponentBank, component: Component) -> None:
        targets, row = self._targets[bank], component.row
        published = targets.published[row].tolist()
        for number, variable, column in zip(
            component.targets, targets.variables, bank.columns, strict=True
        ):
            if not math.isnan(published[column.start]):
                self._deadband.take_back(
                    component.chains[number], variable.states, published[column]
                )
        if not math.isnan(wake := float(targets.wake[row])):
            self._wake[component] = wake
        if row in bank.touched or targets.due[row]:
            self._outside(component, row not in bank.touched)
        targets.wake[row], targets.due[row] = math.nan, False
        if len(bank) == 1:
            del self._targets[bank]
            self._ticked.pop(targets, None)

    def tick(self, step: int, *, backward: bool) -> None:
        for targets in self._targets.values():
            targets.due |= targets.wake <= (math.inf if backward else step)
            targets.queue = np.flatnonzero(targets.due)
            if len(targets.queue):
                self._ticked[targets] = None

    def visit_touched(self, step: int, time: str | None, limit: float) -> int:
        """Publish about `limit` targets that reports have touched. Returns the work done."""
        touched, spent = self._banks.touched, 0
        while touched and spent < limit:
            bank = next(iter(touched))
            rows = list(islice(bank.touched, _count(bank, limit - spent)))
            if len(rows) == len(bank.touched):
                bank.touched.clear()
                del touched[bank]
            else:
                bank.touched.difference_update(rows)
            if len(rows) > _FEW_ROWS:
                spent += self._visit(self._targets[bank], np.array(rows), step, time, False)
                continue
            for row in rows if bank.columns else ():
                spent += self._visit_one(self._targets[bank], row, step, time)
        return spent

    def visit_due(self, step: int, time: str | None, limit: float) -> int:
        """The same for those that a tick has made due."""
        spent = 0
        while self._ticked and spent < limit:
            targets = next(iter(self._ticked))
            count = _count(targets.bank, limit - spent)
            rows, targets.queue = targets.queue[:count], targets.queue[count:]
            if not len(targets.queue):
                del self._ticked[targets]
            spent += self._visit(targets, rows[targets.due[rows]], step, time, True)
        return spent

    def _visit(
        self, targets: _Targets, rows: Code, step: int, time: str | None, by_time: bool
    ) -> int:
        bank, deadband = targets.bank, self._deadband
        targets.due[rows] = False
        if not bank.columns:
            return 0
        answers, given = bank.marginals(rows, step)
        declined, still = _NO_ROWS, None
        if not given.all():
            declined, rows, answers = rows[~given], rows[given], answers[given]
        same = np.abs(answers - targets.published[rows]) <= (
            -1 if deadband.every else deadband.tolerance
        )
        for i, column in enumerate(bank.columns):
            unmoved = np.asarray(same[:, column].all(axis=1))
            still = unmoved if still is None else still & unmoved
            some = (rows[~unmoved], answers[~unmoved]) if unmoved.any() else (rows, answers)
            if len(some[0]):
                variable, (args, numbers) = targets.variables[i], targets.publish(i, *some)
                deadband.extend(variable.name, args, marginals(variable, args, time, numbers))
        if bank.moves.asked.timed and not deadband.every:
            targets.wake[rows] = step
            if by_time and still is not None and still.any():
                drifts = bank.drifts(rows[still], step)
                rests = np.full(len(drifts), np.inf)
                np.divide(deadband.tolerance, drifts, out=rests, where=drifts > 0)
                targets.wake[rows[still]] += rests
        for row in declined.tolist():
            self._decline(bank, row, by_time)
        return len(rows) * len(bank.columns)

    def _visit_one(self, targets: _Targets, row: int, step: int, time: str | None) -> int:
        """The same for a touched row, with none of the fixed costs of arrays."""
        bank, deadband = targets.bank, self._deadband
        targets.due[row] = False
        if (answer := bank.marginal(row, step)) is None:
            self._decline(bank, row, False)
            return 0
        published = targets.published[row].tolist()
        for variable, column, args in zip(
            targets.variables, bank.columns, targets.args, strict=True
        ):
            when = time if variable.temporal else None
            if deadband.offer_handed(variable, args[row], when, published[column], answer[column]):
                targets.published[row, column] = answer[column]
        if bank.moves.asked.timed and not deadband.every:
            targets.wake[row] = step
        return len(bank.columns)

    def _decline(self, bank: ComponentBank, row: int, by_time: bool) -> None:
        if component := bank.components[row]:
            component.leave_bank()
            self._outside(component, by_time)

    def answer_each(self, run: Appended) -> Iterator[Reached]:
        for bank, places, jobs, answers, bits in self._banks.answer(run):
            targets = self._targets[bank]
            for i, variable in enumerate(targets.variables):
                some = _reaches(bank, i)[jobs[:, VARIABLE], bits] if len(bank.columns) > 1 else ...
                if len(own := places[some]):
                    yield Reached(
                        variable, own, *targets.publish(i, jobs[some, ROW], answers[some])
                    )


def _count(bank: ComponentBank, limit: float) -> int:
    """How many rows have about that many targets."""
    return math.ceil(min(limit, 1 << 40) / max(1, len(bank.columns)))


def _reaches(bank: ComponentBank, target: int) -> NDArray[np.bool_]:
    """For each state and variable, whether a finding bears on a target."""
    return np.array(
        [
            [
                not (query and query.reach) or present(v) in query.reach[target]
                for v in bank.variables
            ]
            for query in bank.moves.queries
        ]
    )
