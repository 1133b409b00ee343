"""The forward filter of the interface algorithm: one component's progress through time.

At the start of step t it holds the forward message a_{t-1}(I_{t-1}, S), which is the probability
of the interface and of all earlier findings, given the timeless variables. It also holds the
findings of step t, and snapshots of a few earlier messages to go back to. Messages and findings
are never changed in place, so they can be shared.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from situate.inference.elimination.likelihoods import indicator
from situate.inference.elimination.programs import NOTHING, cells
from situate.inference.slices.nodes import SliceNode
from situate.inference.slices.structure import (
    Interface,
    Needs,
    Overrides,
    SliceStructure,
    memoised,
    opening,
)
from situate.inference.slices.templates import TwoSliceTemplate
from situate.inference.temporal.forward_step import forward_step, repeats
from situate.inference.temporal.transition_power import transition_power
from situate.knowledge.kb import Array

ORIGIN = -(2**62)  # before every step
_NO_FINDINGS: dict[int, Array] = {}
_MOST_SHARED = 50_000  # variables, over the combinations of values that one template remembers
_RECENT = 3  # snapshots that are kept whatever their serial numbers
_SPARSE = 8  # of older ones, one in so many is kept, and each at most so many times older
_WORTH_A_POWER = 12  # steps
_OVERHEAD = 3000  # of one call of the kernel, in multiplications
_MOST_WORK = 10_000_000_000  # for a run of steps that must be taken one by one
_new = tuple.__new__  # a third of the cost of calling a named tuple


class Snapshot(NamedTuple):
    """The start of a step."""

    step: int = ORIGIN
    interface: Interface = Interface()
    message: Array = NOTHING
    basis: int = ORIGIN  # the latest step whose evidence started a chain earlier than itself
    serial: int = 0  # how many snapshots came before


class Segment(NamedTuple):
    """Consecutive steps at which the same things are known and needed."""

    first: int
    last: int
    findings: dict[int, Array]
    needs: Needs = ()
    overrides: Overrides = ()
    copies: tuple[SliceNode, ...] = ()
    begun: tuple[int, ...] = ()  # the chains whose earliest remembered report is here


_START = Snapshot()
_SILENCE = Segment(0, 0, {})


class ForwardFilter:
    """`current` is the present step's `findings`, as the structure's programs read them."""

    __slots__ = (
        "_basis",
        "_shared",
        "_snapshots",
        "current",
        "findings",
        "message",
        "serial",
        "step",
        "structure",
    )  # fmt: skip

    def __init__(self, template: TwoSliceTemplate, *snapshots: Snapshot) -> None:
        self._snapshots = [*snapshots[:-1]]
        self._restore(template, snapshots[-1] if snapshots else _START)

    def _restore(self, template: TwoSliceTemplate, snapshot: Snapshot) -> None:
        self.step, interface, self.message, self._basis, self.serial = snapshot
        self.structure = opening(template, interface)
        self.findings, self.current = _NO_FINDINGS, NOTHING
        self._shared: dict[Any, Any] | None = None

    def _snapshot(self) -> Snapshot:
        fields = self.step, self.structure.interface, self.message, self._basis, self.serial
        return _new(Snapshot, fields)

    def snapshots(self) -> list[Snapshot]:
        """All that makes a filter like this one, but for the present step's findings."""
        return [*self._snapshots, self._snapshot()]

    def copy(self) -> ForwardFilter:
        twin = object.__new__(ForwardFilter)
        twin.step, twin.structure, twin.message = self.step, self.structure, self.message
        twin._basis, twin.serial, twin.current = self._basis, self.serial, self.current
        twin.findings, twin._snapshots, twin._shared = self.findings, self._snapshots.copy(), None
        return twin

    def rewind(self, template: TwoSliceTemplate, step: int, *, changed: bool) -> None:
        """Go back to the start of a step no later than `step`, at which evidence has `changed`."""
        snapshot = self._snapshot()
        while snapshot is not _START and (
            snapshot.step > step
            or (changed and snapshot.basis >= step)
            or not snapshot.interface.summed_out <= template.summable
        ):
            snapshot = self._snapshots.pop() if self._snapshots else _START
        self._restore(template, snapshot)

    def rest_on(self, basis: int, after: int) -> None:
        """The messages after a step hold only while the evidence at step `basis` does."""
        self._basis = basis = max(self._basis, basis)
        self._snapshots = [
            s._replace(basis=basis) if s.step > after else s for s in self._snapshots
        ]

    def advance(self, step: int, timeless: Array) -> None:
        """Finish the present step, and cross the silence up to a later one."""
        if self.step != ORIGIN:
            start = self._snapshot()
            program, following = forward_step(self.structure, not self.findings)
            self.message = program.run(timeless, self.message, self.current)
            self.structure, self.findings, self.current = following, _NO_FINDINGS, NOTHING
            if step > self.step + 1:
                self._cross_from(start, step - self.step - 1, _SILENCE, timeless)
            self._remember(start)
        self.step = step

    def jump(self, to: Snapshot) -> None:
        """Go to the start of a later step, whose message has been found in another way."""
        serial = self.serial + -self.serial % _SPARSE  # so that both ends are kept
        self._snapshots.append(self._snapshot()._replace(serial=serial))
        to = to._replace(basis=max(self._basis, to.basis), serial=serial + _SPARSE)
        self._restore(self.structure.template, to)
        self._thin()

    def take(self, segment: Segment, timeless: Array) -> None:
        """Move to a segment's last step, from the start of its first or from before that."""
        if segment.first > self.step:
            self.advance(segment.first, timeless)
        if segment.last > segment.first:
            start = self._snapshot()
            self._cross_from(start, segment.last - segment.first, segment, timeless)
            self._remember(start)
            self.step = segment.last
        self.structure = _prepared(self.structure, segment)
        self.findings, self.current = segment.findings, self.structure.pack(segment.findings)
        self._shared = None

    def observe(self, variable: int, block: Array, *, hard: bool) -> None:
        """Set a finding at the present step. A `NotCarried` or `SummedOut` changes nothing."""
        structure = self.structure.extended(((variable, hard),))
        findings = {**self.findings, variable: block}
        if structure is self.structure and self.current is not NOTHING:
            self.current = self.current.copy()
            self.current[structure.places[variable]] = block
        else:
            self.structure, self.current = structure, structure.pack(findings)
        self.findings, self._shared = findings, None

    def observe_state(self, variable: int, state: int) -> None:
        """The same for a value. Filters of one template that saw the same values share them."""
        shared = self._shared if self.findings else self.structure.shared
        if shared and (found := shared.get((variable, state))):
            self.structure, self.findings, self.current, self._shared = found
            return
        template = self.structure.template
        self.observe(variable, indicator(template.variables[variable].size, state), hard=True)
        if shared is not None and (room := _room_to_share(template))[0] > 0:
            room[0] -= len(template.variables) + 20
            self._shared = {}
            shared[variable, state] = self.structure, self.findings, self.current, self._shared

    def _remember(self, snapshot: Snapshot) -> None:
        """Keep snapshots ever more sparsely, so that a late report costs about its lateness."""
        snapshots = self._snapshots
        snapshots.append(snapshot)
        self.serial = serial = self.serial + 1
        if len(snapshots) > _RECENT and snapshots[-1 - _RECENT].serial % _SPARSE:
            del snapshots[-1 - _RECENT]
        if not serial % _SPARSE:
            self._thin()

    def _thin(self) -> None:
        snapshots, now = self._snapshots, self.step
        for i in range(len(snapshots) - 2 - _RECENT, 0, -1):
            if now - snapshots[i - 1].step <= _SPARSE * (now - snapshots[i + 1].step):
                del snapshots[i]

    def _cross_from(self, start: Snapshot, count: int, segment: Segment, timeless: Array) -> None:
        try:
            self._cross(count, segment, timeless)
        except BaseException:
            self._restore(self.structure.template, start)
            raise

    def _cross(self, count: int, segment: Segment, timeless: Array) -> None:
        """From the start of one step to the start of the step `count` later."""
        silent, work, template = not segment.findings, 0, self.structure.template
        # Powers take the pattern of gaps as settled, which it is after as many steps as chains.
        patience = 0 if template.dense else len(template.carried) + 1
        while count:
            structure = (
                self.structure if segment is _SILENCE else _prepared(self.structure, segment)
            )
            current = structure.pack(segment.findings)
            program, following = forward_step(structure, silent)
            cost = program.work + _OVERHEAD
            if count >= _WORTH_A_POWER and patience <= 0 and repeats(structure, following):
                matrices = transition_power(structure, silent)
                if matrices and matrices.work * math.log2(count) < 8 * cost * count:
                    power = count.bit_length() - 1
                    self.message = matrices.run(timeless, self.message, current, power)
                    self.structure, count = matrices.following, count - (1 << power)
                    continue
            before, self.message = self.message, program.run(timeless, self.message, current)
            self.structure, count, work, patience = following, count - 1, work + cost, patience - 1
            if count * cost > _MOST_WORK or (count > 64 and not following.interface.exact):
                same = following.interface == structure.interface
                if work > _MOST_WORK or (same and drift(following, before, self.message) < 1e-9):
                    self.structure = opening(template, following.interface._replace(exact=False))
                    return


@memoised
def _room_to_share(template: TwoSliceTemplate) -> list[int]:
    return [_MOST_SHARED]


def _prepared(structure: SliceStructure, segment: Segment) -> SliceStructure:
    if segment.overrides:
        structure = structure.overridden(segment.overrides)
    if segment.begun:
        structure = structure.begun(segment.begun)
    return structure.extended(segment.needs, segment.copies) if segment.needs else structure


def drift(structure: SliceStructure, before: Array, after: Array) -> float:
    """Bounds how far any posterior moves between two forward messages of one shape.

    This is Hilbert's projective distance. No step of a Markov chain can increase it, so it also
    bounds what each further silent step will do.
    """
    sizes, total, at = dict(structure.interface.sizes), 0.0, 0
    for scope in structure.interface.scopes:
        end = at + cells(scope, sizes)
        old, new = before[at:end], after[at:end]
        at = end + 1
        kept = old > 0
        if not np.array_equal(kept, new > 0):
            return math.inf
        if kept.any():  # cells that are held as logarithms are too small to show
            ratios = new[kept] / old[kept]
            total += math.log(ratios.max() / ratios.min())
    return total
