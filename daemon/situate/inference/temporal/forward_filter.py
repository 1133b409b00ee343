"""The forward filter of the interface algorithm: one component's progress through time.

At the start of step t it holds the forward message a_{t-1}(I_{t-1}, S), which is the probability
of the interface and of all earlier findings, given the timeless variables. It also holds the
findings of step t, and snapshots of a few earlier messages to go back to. Messages and findings
are never changed in place, so they can be shared.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from situate.inference.elimination.likelihoods import indicator
from situate.inference.elimination.programs import NOTHING
from situate.inference.slices.structure import (
    Interface,
    memoised,
    opening,
)
from situate.inference.slices.templates import TwoSliceTemplate
from situate.inference.temporal.forward_step import forward_step
from situate.inference.temporal.segments import SILENCE, Segment, cross
from situate.knowledge.kb import Array

ORIGIN = -(2**62)  # before every step
_NO_FINDINGS: dict[int, Array] = {}
_MOST_SHARED = 50_000  # variables, over the combinations of values that one template remembers
RECENT = 3  # snapshots that are kept whatever their serial numbers
SPARSE = 8  # of older ones, one in so many is kept, and each at most so many times older
_new = tuple.__new__  # a third of the cost of calling a named tuple


class Snapshot(NamedTuple):
    """The start of a step."""

    step: int = ORIGIN
    interface: Interface = Interface()
    message: Array = NOTHING
    basis: int = ORIGIN  # the latest step whose evidence started a chain earlier than itself
    serial: int = 0  # how many snapshots came before


_START = Snapshot()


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

    def restart_from(self, snapshots: list[Snapshot]) -> None:
        self._snapshots = snapshots[:-1]
        self._restore(self.structure.template, snapshots[-1])

    def rest_on(self, basis: int, after: int) -> None:
        """The messages after a step hold only while the evidence at step `basis` does."""
        self._basis = basis = max(self._basis, basis)
        self._snapshots = [
            s._replace(basis=basis) if s.step > after else s for s in self._snapshots
        ]

    def clocked(self, timeless: Array) -> Array:
        """The timeless blocks, with the clocks as they are at the present step."""
        phases = self.structure.template.phases
        return phases.set(timeless, phases.at(self.step)[0]) if phases else timeless

    def advance(self, step: int, timeless: Array) -> None:
        """Finish the present step, and cross the silence up to a later one."""
        if self.step != ORIGIN:
            start = self._snapshot()
            program, following = forward_step(self.structure, not self.findings)
            blocks = self.clocked(timeless) if following.template.phases else timeless
            self.message = program.run(blocks, self.message, self.current)
            self.structure, self.findings, self.current = following, _NO_FINDINGS, NOTHING
            if step > self.step + 1:
                self._cross_from(start, self.step + 1, step, SILENCE, timeless)
            self._remember(start)
        self.step = step

    def jump(self, to: Snapshot) -> None:
        """Go to the start of a later step, whose message has been found in another way."""
        serial = self.serial + -self.serial % SPARSE  # so that both ends are kept
        self._snapshots.append(self._snapshot()._replace(serial=serial))
        to = to._replace(basis=max(self._basis, to.basis), serial=serial + SPARSE)
        self._restore(self.structure.template, to)
        self._thin()

    def take(self, segment: Segment, timeless: Array) -> None:
        """Move to a segment's last step, from the start of its first or from before that."""
        if segment.first > self.step:
            self.advance(segment.first, timeless)
        if segment.last > segment.first:
            start = self._snapshot()
            self._cross_from(start, segment.first, segment.last, segment, timeless)
            self._remember(start)
            self.step = segment.last
        self.structure = segment.prepare(self.structure)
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
        if len(snapshots) > RECENT and snapshots[-1 - RECENT].serial % SPARSE:
            del snapshots[-1 - RECENT]
        if not serial % SPARSE:
            self._thin()

    def _thin(self) -> None:
        snapshots, now = self._snapshots, self.step
        for i in range(len(snapshots) - 2 - RECENT, 0, -1):
            if now - snapshots[i - 1].step <= SPARSE * (now - snapshots[i + 1].step):
                del snapshots[i]

    def _cross_from(
        self, start: Snapshot, first: int, end: int, segment: Segment, timeless: Array
    ) -> None:
        try:
            self.structure, self.message = cross(
                self.structure, self.message, timeless, segment, first, end
            )
        except BaseException:
            self._restore(self.structure.template, start)
            raise


@memoised
def _room_to_share(template: TwoSliceTemplate) -> list[int]:
    return [_MOST_SHARED]
