"""Bringing a part's timeline up to date from the stored evidence."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from situate.construction.nodes import Family
from situate.evidence.view import View
from situate.inference.components.component import Part
from situate.inference.elimination.likelihoods import likelihood
from situate.inference.slices.structure import Folded, Miss, Overrides
from situate.inference.slices.templates import Wiring
from situate.inference.temporal.forward_filter import Segment
from situate.inference.temporal.initial_slices import find_starts

# A node that must be built though it has no finding: its step, its strand, and a pin or None.
Need = tuple[int, int, int | None]
# Gives a strand's families at a step their wiring, and adds to the part whatever they need.
Adopt = Callable[[Part, int, tuple[Family, Family]], tuple[Wiring, Wiring]]


class Reshaped(Exception):
    """The part has grown, so its segments must be read anew."""


class Replay:
    """One catching-up of one part, with extra needs if it is done for a question."""

    def __init__(self, part: Part, view: View, adopt: Adopt, needs: Sequence[Need] = ()) -> None:
        self._part, self._view, self._adopt, self._needs = part, view, adopt, needs
        self._last = max([view.last_step, *(step for step, _, _ in needs)])

    def run(self, most: float = math.inf) -> None:
        """Read at most that many segments. The part stays `behind` if there are more."""
        part = self._part
        while True:
            caches = part.seal().caches
            part.behind = False
            try:
                fixed = part.fixed(self._view)
                for segment in self._segments(self._last, self._needs):
                    if most < 0:
                        part.behind = True
                        return
                    try:
                        part.timeline.take(segment, fixed)
                    except Miss:
                        self._restart(segment.last)
                    caches.steps_taken += part.layout.weight
                    most -= 1
                return
            except Folded as folded:
                for strand in folded.strands:
                    part.amend(strand, wanted=True)
            except Reshaped:
                pass
            except BaseException:
                part.behind = True
                raise

    def _restart(self, last: int) -> None:
        """Evidence at step `last` reaches back further than was foreseen. Redo from there."""
        part, timeline = self._part, self._part.timeline
        step = timeline.step
        while True:
            timeline.rewind(part.layout, step, changed=False)
            segments = list(self._segments(last, self._needs))
            starts = find_starts(timeline.frame, timeline.step, segments)
            if starts is not None:
                break
            step = timeline.step - 1
        needs = [*self._needs, *((start, strand, None) for strand, start in starts.items())]
        fixed, start = part.fixed(self._view), timeline.step
        for segment in self._segments(last, needs):
            timeline.take(segment, fixed)
            part.layout.caches.steps_taken += part.layout.weight
        timeline.basis = max(timeline.basis, last)
        timeline.snapshots = [
            s if s[0] <= start else (s[0], s[1], s[2], timeline.basis, s[4])
            for s in timeline.snapshots
        ]

    def _segments(self, last: int, needs: Sequence[Need]) -> Iterator[Segment]:
        """From the timeline's step on. Steps at which nothing is known or needed are left out."""
        part, view, first = self._part, self._view, self._part.timeline.step
        streams: list[Iterator[tuple[int, int, int, Any]]] = []

        def runs(number: int, lag: int, chain: Any, strands: Any = None) -> Iterator[Any]:
            for begin, end, finding in view.runs(chain, first - lag, last - lag):
                yield begin + lag, number, end + lag, finding if strands is None else strands

        for number, strand in enumerate(part.layout.strands):
            if strand.temporal and view.has(part.chains[number]):
                streams.append(runs(number, 0, part.chains[number]))
        for number, ((chain, lag), strands) in enumerate(part.ties.sources.items()):
            streams.append(runs(-1 - number, lag, chain, strands))
        size = len(part.chains)
        extra = [(n[0], size + i, n[0], n) for i, n in enumerate(needs) if first <= n[0] <= last]
        merged = heapq.merge(*streams, sorted(extra))
        current: dict[int, tuple[int, Any]] = {}
        upcoming, step = next(merged, None), first
        while upcoming or current:
            if upcoming and not current:
                step = upcoming[0]
            while upcoming and upcoming[0] == step:
                current[upcoming[1]] = upcoming[2:]
                upcoming = next(merged, None)
            end = min([upcoming[0] - 1 if upcoming else last, *(e for e, _ in current.values())])
            yield self._segment(step, end, current, size)
            current = {number: run for number, run in current.items() if run[0] > end}
            step = end + 1

    def _segment(
        self, first: int, last: int, current: dict[int, tuple[int, Any]], size: int
    ) -> Segment:
        part, analysis = self._part, self._part.layout.caches.analysis
        findings, pins, selected = {}, [], set()
        needs: dict[int, bool | None] = {}
        for number, (_, content) in current.items():
            if number < 0:
                selected.update(content)
            elif number < size:
                findings[number] = likelihood(analysis, part.chains[number][0], content)
                needs[number] = content.value is not None
            else:
                needs.setdefault(content[1], None)
                if content[2] is not None:
                    pins.append(content[2])
        overrides = self._overrides(first, sorted(selected)) if selected else ()
        return Segment(first, last, findings, tuple(needs.items()), overrides, tuple(pins))

    def _overrides(self, step: int, strands: list[int]) -> Overrides:
        part, layout, overrides = self._part, self._part.layout, []
        sources = len(part.ties.sources)
        for number in strands:
            families = layout.caches.ancestors.at(part.chains[number], self._view, step)
            wirings = self._adopt(part, number, families)
            if wirings != (layout.strands[number].first, layout.strands[number].later):
                overrides.append((number, *wirings))
        if part.behind or len(part.ties.sources) > sources:
            raise Reshaped
        return tuple(overrides)
