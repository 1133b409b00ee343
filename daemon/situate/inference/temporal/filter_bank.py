"""A filter bank: the forward filters of many components of one shape, as the rows of arrays.

One compiled call takes any number of findings, or answers for any number of rows. A filter that
needs anything else, such as going back, is taken out again.
"""

from __future__ import annotations

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from situate.inference.elimination.kernel import Code
from situate.inference.elimination.programs import NOTHING
from situate.inference.slices.structure import SliceStructure
from situate.inference.temporal import bank_kernel
from situate.inference.temporal.bank_kernel import (
    AHEAD,
    AHEAD_STATE,
    ASK,
    COUNTERS,
    DECLINED,
    FOUND,
    JOB,
    KEPT,
    ROW,
    STEP,
    VARIABLE,
)
from situate.inference.temporal.bank_moves import Moves
from situate.inference.temporal.forward_filter import ORIGIN, ForwardFilter, Snapshot
from situate.inference.temporal.queries import Marginals
from situate.inference.temporal.segments import drift
from situate.knowledge.kb import Array

T = TypeVar("T", bound=np.generic)
MOST_FINDINGS = 62  # variables that have them, each with a bit in `FOUND`
SILENT_WORK = 40_000  # multiplications, past which a silence is crossed sooner by matrix powers
_CALL = 60  # the cost of one program's run, in multiplications
_NO_ANSWERS = np.zeros((0, 0))


class FilterBank:
    """`asked` is the query of all its rows, and `columns` where each marginal is in an answer."""

    def __init__(self, first: SliceStructure, asked: Marginals, timeless: int) -> None:
        self.template, self.moves = first.template, Moves(first, asked)
        self.moves.state(first)
        self.variables = {variable: i for i, variable in enumerate(first.places)}
        self.columns, at = [], 0
        for variable in asked.variables:
            self.columns.append(slice(at, at := at + self.template.variables[variable].size))
            at += 1  # its scale
        self._job, self._answer = np.zeros((1, JOB), np.int64), np.zeros((1, at))
        self._width = width = self.moves.width
        self._blank = first.blank
        self._current = slice(2 * width, 2 * width + len(first.blank))
        self.longest_silence = max(4, SILENT_WORK // (self.moves.work + _CALL))
        starts = [*(place.start for place in first.places.values()), len(first.blank)]
        parts = width, self._current.start, self._current.stop
        parents = sum(1 << bit for v, bit in self.variables.items() if v not in self.moves.open)
        self._layout = np.array(
            [*parts, self.longest_silence, asked.timed, parents, *starts], np.int64
        )
        self._counters = np.zeros((0, COUNTERS), np.int64)
        self._numbers = np.zeros((0, self._current.stop + timeless))
        self._past = np.zeros((0, 0, FOUND), np.int64)
        self._messages = np.zeros((0, 0, width))
        self._free: list[int] = []
        self._used = self.jobs_done = 0

    @property
    def capacity(self) -> int:
        """No row has this number yet."""
        return len(self._counters)

    def __len__(self) -> int:
        return self._used - len(self._free)

    def put(self, forward: ForwardFilter, timeless: Array) -> int | None:
        """A filter's new row, if it can have one."""
        if (state := self.moves.state(forward.structure)) is None:
            return None
        *past, now = forward.snapshots()
        # Any snapshot can be done without.
        past = [snapshot for snapshot in past if len(snapshot.message) <= self._width]
        row = self._free.pop() if self._free else self._new_row()
        self._keep_room_for(len(past))
        found = sum(1 << self.variables[variable] for variable in forward.findings)
        self._counters[row] = now.step, state, now.basis, now.serial, found, len(past), ORIGIN, 0
        numbers = self._numbers[row]
        numbers[: len(now.message)] = now.message
        numbers[self._current] = forward.current if found else self._blank
        numbers[self._current.stop :] = timeless
        for i, (step, interface, message, basis, serial) in enumerate(past):
            self._past[row, i] = step, self.moves.interface(interface), basis, serial
            self._messages[row, i, : len(message)] = message
        return row

    def get(self, row: int) -> ForwardFilter:
        """A copy of a row's filter."""
        step, state, basis, serial, found, kept, _, _ = self._counters[row].tolist()
        moves, numbers = self.moves, self._numbers[row].copy()
        structure, snapshots = moves.structures[state], []
        for (at, number, *rest), message in zip(
            self._past[row, :kept].tolist(), self._messages[row, :kept].copy(), strict=True
        ):
            interface, length = moves.interfaces[number]
            snapshots.append(Snapshot(at, interface, message[:length], *rest))
        interface, length = moves.interfaces[moves.table[state, 0, bank_kernel.INTERFACE]]
        now = Snapshot(step, interface, numbers[:length], basis, serial)
        forward, current = ForwardFilter(self.template, *snapshots, now), numbers[self._current]
        forward.structure, forward.current = structure, current if found else NOTHING
        forward.findings = {
            variable: current[structure.places[variable]]
            for variable, bit in self.variables.items()
            if found >> bit & 1
        }
        return forward

    def free(self, row: int) -> None:
        self._free.append(row)

    def step(self, row: int) -> int:
        return int(self._counters[row, STEP])

    def observe(self, jobs: Code, blocks: Array = NOTHING) -> None:
        """Take findings in order. See `bank_kernel.work` for what becomes of `jobs`."""
        self._work(jobs, blocks, _NO_ANSWERS)

    def observe_one(self, row: int, step: int, variable: int, value: int, blocks: Array) -> bool:
        """False if it is declined."""
        self._job[0] = row, step, variable, value
        self._work(self._job, blocks, _NO_ANSWERS)
        return bool(self._job[0, VARIABLE] != DECLINED)

    def answer(self, jobs: Code, blocks: Array = NOTHING) -> Array:
        """The same, with the marginals after each."""
        answers = np.empty((len(jobs), self._answer.size))
        self._work(jobs, blocks, answers if self.columns else _NO_ANSWERS)
        return answers

    def marginals(self, rows: Code, step: int) -> tuple[Array, NDArray[np.bool_]]:
        """Some rows' answers at a step, and which of them it has given."""
        jobs = np.empty((len(rows), JOB), np.int64)
        jobs[:] = 0, step, ASK, 0
        jobs[:, ROW] = rows
        return self.answer(jobs), jobs[:, VARIABLE] != DECLINED

    def marginal(self, row: int, step: int) -> list[float] | None:
        """The same for one."""
        job, answer = self._job, self._answer
        job[0] = row, step, ASK, 0
        self._work(job, NOTHING, answer)
        return None if job[0, VARIABLE] == DECLINED else answer[0].tolist()

    def drifts(self, rows: Code, step: int) -> Array:
        """How far one more silent step moves some rows, which have just answered at `step`."""
        counters, predicted = self._counters, slice(self._width, 2 * self._width)
        states, before = counters[rows, AHEAD_STATE], self._numbers[rows, predicted]
        silent = counters[rows, STEP] < step
        self.marginals(rows, step + 1)
        silent &= counters[rows, AHEAD_STATE] == states
        after, found = self._numbers[rows, predicted], np.full(len(rows), np.inf)
        for state in set(states[silent].tolist()):
            structure, targets = self.moves.structures[state], list(self.moves.asked.variables)
            if structure.runnable(targets) == targets:
                some = silent & (states == state)
                found[some] = drift(structure, before[some], after[some])
        # The next answer may be at this step again.
        counters[rows[silent], AHEAD], self._numbers[rows[silent], predicted] = step, before[silent]
        return found

    def _work(self, jobs: Code, blocks: Array, answers: Array) -> None:
        moves, work = self.moves, bank_kernel.machine_code()
        self.jobs_done += len(jobs)
        while (
            done := work(
                moves.table, moves.code, moves.memory, self._layout, self._blank, self._counters,
                self._numbers, self._past, self._messages, jobs, blocks, answers,
            )
        ) < len(jobs):  # fmt: skip
            self._keep_room_for(self._counters[jobs[done, ROW], KEPT] + 1)
            jobs, answers = jobs[done:], answers[done:]

    def _new_row(self) -> int:
        if self._used == self.capacity:
            rows = self._used + 4 + self._used // 8
            self._counters, self._past = (grown(a, rows) for a in (self._counters, self._past))
            self._numbers, self._messages = (
                grown(a, rows) for a in (self._numbers, self._messages)
            )
        self._used += 1
        return self._used - 1

    def _keep_room_for(self, snapshots: int) -> None:
        if (more := snapshots - self._past.shape[1]) > 0:
            widths = (0, 0), (0, more), (0, 0)
            self._past, self._messages = np.pad(self._past, widths), np.pad(self._messages, widths)


def grown(array: NDArray[T], rows: int) -> NDArray[T]:
    """With more rows, of zeros."""
    larger = np.zeros((rows, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger
