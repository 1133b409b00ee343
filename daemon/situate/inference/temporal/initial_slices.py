"""Where chains start: at the earliest step at which each is evidence or an ancestor of it.

A chain's first step has other parents than its later ones, so the starts decide the ancestors and
the ancestors decide the starts. Sweeps from the newest step back repeat until the two agree.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence

from situate.construction.query_graph import ancestry
from situate.inference.slices.nodes import is_previous, present, previous, variable_of
from situate.inference.slices.structure import SliceStructure, SummedOut
from situate.inference.temporal.forward_filter import ORIGIN
from situate.inference.temporal.segments import Segment


def find_starts(
    structure: SliceStructure, step: int, segments: Sequence[Segment]
) -> dict[int, int] | None:
    """The starts of the chains that have none before `step`, whose opening structure is given.

    None if the segments need something from before that step which the interface does not carry.
    """
    starts: dict[int, int] = {}
    tried: list[dict[int, int]] = []
    begun = {variable: segment.first for segment in segments for variable in segment.begun}
    backward = list(_backward(segments, segments[0].first if step == ORIGIN else step))
    while (sweep := _Sweep(structure, starts, begun, backward)).earliest != starts:
        if sweep.earliest in tried:
            # The two never agree. Keep each start that was tried, with all that it needs.
            starts = {s: min(t.get(s, 2**62) for t in tried) for s in set().union(*tried)}
            while (
                sweep := _Sweep(structure, starts, begun, _with(starts, backward))
            ).earliest != starts:
                starts = sweep.earliest
            break
        tried.append(starts := sweep.earliest)
    if sweep.summed_out:
        raise SummedOut(sweep.summed_out)
    return starts if structure.previous.issuperset(map(previous, sweep.owed)) else None


def _backward(segments: Sequence[Segment], floor: int) -> Iterator[Segment]:
    """The segments, newest first, with the silences between them."""
    for i in range(len(segments) - 1, -1, -1):
        yield segments[i]
        first = segments[i - 1].last + 1 if i else floor
        if first < segments[i].first:
            yield Segment(first, segments[i].first - 1, {})


def _with(starts: dict[int, int], backward: Iterable[Segment]) -> Iterator[Segment]:
    """The same segments, cut so that each chain is needed at its start."""
    for segment in backward:
        last = segment.last
        for step in sorted({s for s in starts.values() if segment.first <= s <= last})[::-1]:
            more = tuple((variable, None) for variable, start in starts.items() if start == step)
            yield segment._replace(first=step + 1, last=last)
            yield segment._replace(first=step, last=step, needs=segment.needs + more)
            last = step - 1
        yield segment._replace(last=last)


class _Sweep:
    def __init__(
        self,
        structure: SliceStructure,
        starts: dict[int, int],
        begun: dict[int, int],
        backward: Iterable[Segment],
    ) -> None:
        self._variables, self._interface = structure.template.variables, structure.interface
        self._starts = starts | {v: min(s, starts.get(v, s)) for v, s in begun.items()}
        self.earliest: dict[int, int] = {}
        self.owed: frozenset[int] = frozenset()  # variables needed one step before the last seen
        self.summed_out: set[int] = set()
        for segment in backward:
            self._cross(segment)

    def _cross(self, segment: Segment) -> None:
        step = segment.last
        seen: dict[frozenset[int], int] = {}
        while step >= segment.first and (self.owed or segment.needs):
            if self.owed in seen:  # periodic from here down to the next start: skip whole periods
                period = seen[self.owed] - step
                lower = (s + 1 for s in self._starts.values() if s < seen[self.owed])
                floor = max([segment.first, *lower])
                step -= max(0, (step - floor) // period - 1) * period
                seen.clear()
            seen[self.owed] = step
            self._visit(step, segment)
            step -= 1

    def _visit(self, step: int, segment: Segment) -> None:
        overrides = {variable: pair for variable, *pair in segment.overrides}

        def parents(node: int) -> Sequence[int]:
            number = variable_of(node)
            variable = self._variables[number]
            if is_previous(node) or not variable.temporal:
                return ()
            later = number in self._interface.started or self._starts.get(number, math.inf) < step
            family = overrides.get(number, (variable.first, variable.later))[later]
            return family.parents if family else ()

        roots = (*self.owed, *(variable for variable, _ in segment.needs))
        nodes = ancestry(map(present, roots), parents)
        self.owed = frozenset(variable_of(node) for node in nodes if is_previous(node))
        for number in (variable_of(node) for node in nodes if not is_previous(node)):
            if number in self._interface.summed_out:
                self.summed_out.add(number)
            elif self._variables[number].has_start and number not in self._interface.started:
                self.earliest[number] = step
