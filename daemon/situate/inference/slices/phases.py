"""Clocks as inputs of a template's programs.

A clock that changes only a family's numbers is an observed parent, like a timeless one, whose
block is set anew for each step. A phase is a state of each of a template's clocks.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from situate.knowledge.clock import WEEK, Clock
from situate.knowledge.kb import Array

Phase = tuple[int, ...]
Run = tuple[Phase, int]  # and how many steps it lasts


class Phases:
    """Each clock comes with the place of its block among the timeless ones, and its size."""

    def __init__(self, clocks: Sequence[tuple[Clock, int, int]]) -> None:
        self._clocks = clocks
        self.week = -(-WEEK * 1000 // clocks[0][0].step_ms)  # in steps
        self._recent: list[tuple[int, int, Phase]] = []

    def at(self, step: int) -> tuple[Phase, int]:
        """The phase at a step, and a step through which it lasts."""
        for first, last, phase in self._recent:
            if first <= step <= last:
                return phase, last
        phase, ends = zip(*(clock.at(step) for clock, _, _ in self._clocks), strict=True)
        self._recent = [(step, last := min(ends), phase), *self._recent[:1]]
        return phase, last

    def runs(self, first: int, last: int) -> Iterator[Run]:
        """Those within a range of steps."""
        while first <= last:
            phase, end = self.at(first)
            yield phase, min(end, last) - first + 1
            first = end + 1

    def set(self, timeless: Array, phase: Phase) -> Array:
        """The timeless blocks, with the clocks in a phase."""
        blocks = timeless.copy()
        for (_, at, size), state in zip(self._clocks, phase, strict=True):
            blocks[at : at + size] = 0.0
            blocks[at + state] = 1.0
        return blocks
