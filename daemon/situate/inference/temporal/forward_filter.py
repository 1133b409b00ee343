"""A part's progress through time: the rolled-up past, the current step, and a few earlier ones."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from situate.inference.elimination.likelihoods import indicator
from situate.inference.elimination.programs import NOTHING, cells
from situate.inference.slices.structure import Boundary, Frame, Needs, Onward, Overrides, opening
from situate.inference.slices.templates import Layout
from situate.inference.temporal.forward_step import roll
from situate.inference.temporal.transition_power import leap
from situate.knowledge.kb import Array

ORIGIN = -(2**62)  # before every step
_START = Boundary()
_NO_FINDINGS: dict[int, Array] = {}
_MOST_SHARED = 50_000  # strands, over the combinations of values that one layout remembers
_RECENT = 3  # snapshots that are kept whatever their serial numbers
_WORTH_A_LEAP = 12  # steps
_OVERHEAD = 3000  # of one call of the kernel, in multiplications
_MOST_WORK = 10_000_000_000  # for a run of steps that cannot be leapt

# The start of a step: (step, boundary, state, basis, serial number). `basis` is the latest step
# whose evidence it depends on, which is later than itself if that evidence started a chain.
Snapshot = tuple[int, Boundary, Array, int, int]


class Segment(NamedTuple):
    """Consecutive steps at which the same things are known and needed."""

    first: int
    last: int
    findings: dict[int, Array]
    needs: Needs
    overrides: Overrides
    pins: tuple[int, ...]


_SILENCE = Segment(0, 0, {}, (), (), ())


class Timeline:
    """See the module. States and findings are never changed in place, so they can be shared."""

    __slots__ = (
        "basis",
        "findings",
        "frame",
        "onward",
        "serial",
        "slots",
        "snapshots",
        "state",
        "step",
    )

    def __init__(self, layout: Layout) -> None:
        self.snapshots: list[Snapshot] = []
        self.restore(layout, (ORIGIN, _START, NOTHING, ORIGIN, 0))

    def restore(self, layout: Layout, snapshot: Snapshot) -> None:
        self.step, boundary, self.state, self.basis, self.serial = snapshot
        self.frame = opening(layout, boundary)
        self.findings = _NO_FINDINGS
        self.slots = NOTHING  # the findings, as the frame's programs read them
        self.onward: Onward | None = None

    def snapshot(self) -> Snapshot:
        return self.step, self.frame.boundary, self.state, self.basis, self.serial

    def copy(self) -> Timeline:
        twin = object.__new__(Timeline)
        twin.step, twin.frame, twin.state = self.step, self.frame, self.state
        twin.basis, twin.serial, twin.slots = self.basis, self.serial, self.slots
        twin.findings, twin.snapshots, twin.onward = self.findings, self.snapshots.copy(), None
        return twin

    def rewind(self, layout: Layout, step: int, *, changed: bool) -> None:
        """Go back to the start of a step no later than `step`, at which evidence has `changed`."""
        snapshot = self.snapshot()
        while (
            snapshot[0] > step
            or (changed and snapshot[3] >= step)
            or not snapshot[1].folded <= layout.foldable
        ):
            if not self.snapshots:
                snapshot = ORIGIN, _START, NOTHING, ORIGIN, 0
                break
            snapshot = self.snapshots.pop()
        self.restore(layout, snapshot)

    def advance(self, step: int, fixed: Array) -> None:
        """Finish the current step, and cross the silence up to a later one."""
        if self.step != ORIGIN:
            frame, findings = self.frame, self.findings
            start = self.step, frame.boundary, self.state, self.basis, self.serial
            program, following = roll(frame, not findings)
            self.state = program.run(fixed, self.state, self.slots)
            self.frame, self.findings, self.slots = following, _NO_FINDINGS, NOTHING
            if step > self.step + 1:
                self._cross_from(start, step - self.step - 1, _SILENCE, fixed)
            self._remember(start)
        self.step = step

    def take(self, segment: Segment, fixed: Array) -> None:
        """Move to a segment's last step, from the start of its first or from before that."""
        if segment.first > self.step:
            self.advance(segment.first, fixed)
        if segment.last > segment.first:
            start = self.snapshot()
            self._cross_from(start, segment.last - segment.first, segment, fixed)
            self._remember(start)
            self.step = segment.last
        self.frame = _prepared(self.frame, segment)
        self.findings, self.slots = segment.findings, self.frame.slots(segment.findings)
        self.onward = None

    def observe(self, strand: int, block: Array, *, hard: bool) -> None:
        """Set a finding at the current step. A `Miss` or `Folded` changes nothing."""
        frame, findings = self.frame.extended(((strand, hard),)), {**self.findings, strand: block}
        if frame is self.frame and self.slots is not NOTHING:
            self.slots = self.slots.copy()
            self.slots[frame.places[strand]] = block
        else:
            self.frame, self.slots = frame, frame.slots(findings)
        self.findings, self.onward = findings, None

    def observe_state(self, strand: int, state: int) -> None:
        """The same for a value. Parts of one layout that have seen the same values share them."""
        onward = self.onward if self.findings else self.frame.onward
        if onward and (found := onward.get((strand, state))):
            self.frame, self.findings, self.slots, self.onward = found
            return
        layout = self.frame.layout
        self.observe(strand, indicator(layout.strands[strand].size, state), hard=True)
        if onward is not None and layout.shared < _MOST_SHARED:
            layout.shared += len(layout.strands) + 20
            self.onward = {}
            onward[strand, state] = self.frame, self.findings, self.slots, self.onward

    def _cross_from(self, start: Snapshot, count: int, segment: Segment, fixed: Array) -> None:
        try:
            self._cross(count, segment, fixed)
        except BaseException:
            self.restore(self.frame.layout, start)
            raise

    def _remember(self, snapshot: Snapshot) -> None:
        """Keep snapshots ever more sparsely, so that a late report costs about its lateness."""
        snapshots = self.snapshots
        snapshots.append(snapshot)
        self.serial = serial = self.serial + 1
        if len(snapshots) > _RECENT and snapshots[-1 - _RECENT][4] % 8:
            del snapshots[-1 - _RECENT]
        if not serial % 8:
            snapshots[:-_RECENT] = [
                old
                for old in snapshots[:-_RECENT]
                if (age := serial - old[4]) <= 16
                or (not old[4] % 64 and age <= 128)
                or (not old[4] % 1024 and age <= 1024)
            ]

    def _cross(self, count: int, segment: Segment, fixed: Array) -> None:
        """From the start of one step to the start of the step `count` later."""
        silent, work = not segment.findings, 0
        layout = self.frame.layout
        # Leaps take the pattern of gaps as settled, which it is after as many steps as chains.
        patience = 0 if layout.dense else len(layout.carried) + 1
        while count:
            frame = _prepared(self.frame, segment) if segment is not _SILENCE else self.frame
            slots = frame.slots(segment.findings)
            program, following = roll(frame, silent)
            cost = program.work + _OVERHEAD
            if count >= _WORTH_A_LEAP and patience <= 0 and _repeats(frame, following):
                jump = leap(frame, silent)
                if jump and jump.work * math.log2(count) < 8 * cost * count:
                    power = count.bit_length() - 1
                    self.state, self.frame = jump.run(fixed, self.state, slots, power), jump.frame
                    count -= 1 << power
                    continue
            before, self.state = self.state, program.run(fixed, self.state, slots)
            self.frame, count, work, patience = following, count - 1, work + cost, patience - 1
            if count * cost > _MOST_WORK or (count > 64 and not following.boundary.exact):
                same = following.boundary == frame.boundary
                if work > _MOST_WORK or (same and drift(following, before, self.state) < 1e-9):
                    self.frame = opening(layout, following.boundary._replace(exact=False))
                    return


def _prepared(frame: Frame, segment: Segment) -> Frame:
    if segment.overrides:
        frame = frame.overridden(segment.overrides)
    return frame.extended(segment.needs, segment.pins) if segment.needs else frame


def _repeats(frame: Frame, following: Frame) -> bool:
    """Whether the next step has the same families, over nodes of the same sizes."""

    def carried(frame: Frame) -> list[tuple[int, int]]:
        return [entry for entry in frame.boundary.sizes if entry[0] in frame.interface]

    key = "repeats", following
    if key not in frame.memo:
        frame.memo[key] = not frame.slice.firsts and carried(frame) == carried(following)
    return bool(frame.memo[key])


def drift(frame: Frame, before: Array, after: Array) -> float:
    """Bounds how far any posterior moves between two pasts of one shape.

    This is Hilbert's projective distance. No step of a Markov chain can increase it, so it also
    bounds what each further silent step will do.
    """
    sizes, total, at = dict(frame.boundary.sizes), 0.0, 0
    for scope in frame.boundary.scopes:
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
