"""Blocks of time for cross-validation. Neighbouring steps are alike, so none are shuffled."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from datetime import datetime, tzinfo
from itertools import pairwise

from situate.errors import SituateError
from situate.knowledge.syntax.times import format_time

PERIODS = ("day", "week")


class Folds:
    """Each block runs from one cut to the next. Cuts are steps, and no block is without labels."""

    def __init__(self, steps: Sequence[int], cuts: Iterable[int], step_ms: int) -> None:
        """`steps` are those of the labels, in order."""
        self._step_ms = step_ms
        cuts = sorted(set(cuts))
        used = sorted({bisect_right(cuts, step) for step in steps})
        self.cuts = [cuts[block - 1] for block in used[1:]]
        if not self.cuts:
            span = " to ".join(format_time(steps[i] * step_ms / 1000) for i in (0, -1))
            raise SituateError("no_folds", f"the labels, from {span}, all fall in one block")

    def __len__(self) -> int:
        return len(self.cuts) + 1

    def of(self, time: float) -> int:
        """The number of the block that a time is in."""
        return bisect_right(self.cuts, round(time * 1e6) // (self._step_ms * 1000))

    def unlearned(self) -> list[tuple[int, int]]:
        """For each block, its steps and the next one, whose `t-1` parents are in it."""
        return list(pairwise([-(2**61), *self.cuts, 2**61]))


def even_cuts(steps: Sequence[int], count: int) -> list[int]:
    """Into blocks with about as many labels each."""
    count = min(count, len(steps))
    return [steps[len(steps) * i // count] for i in range(1, count)]


def calendar_cuts(steps: Sequence[int], period: str, step_ms: int, zone: tzinfo) -> list[int]:
    """At each local midnight, or each Monday's."""
    cuts = {}
    for step in steps:
        day = datetime.fromtimestamp(step * step_ms / 1000, zone).date()
        if (key := day if period == "day" else day.isocalendar()[:2]) not in cuts:
            first = day.toordinal() - (0 if period == "day" else day.weekday())
            midnight = datetime.fromordinal(first).replace(tzinfo=zone).timestamp()
            cuts[key] = min(step, step_from(midnight, step_ms))
    return list(cuts.values())


def step_from(time: float, step_ms: int) -> int:
    """The first that starts at a time or later."""
    return -(-round(time * 1000) // step_ms)
