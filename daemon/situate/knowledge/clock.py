"""Clock variables: a state for each step, by the local day and time at which the step starts."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, tzinfo
from functools import lru_cache

DAY = 86_400
WEEK = 7 * DAY
_MONDAY = 4 * DAY  # the first after 1970 began
_SPAN = 384 * DAY  # whose offsets from UTC are found together
_STRIDE = 3 * DAY  # no zone changes its offset and changes it back as soon as this
_CALENDAR = -62_000_000_000, 253_000_000_000  # what `datetime` can hold


@dataclass(frozen=True, slots=True)
class Clock:
    """`states[i]` holds from `edges[i]` until `edges[i + 1]`, in seconds from Monday 00:00."""

    zone: tzinfo
    step_ms: int
    edges: tuple[int, ...]
    states: tuple[int, ...]

    def at(self, step: int) -> tuple[int, int]:
        """The state at a step, and a step through which it stays the same."""
        second = step * self.step_ms // 1000
        ends, offsets = _offsets(self.zone, second // _SPAN)
        period = bisect_right(ends, second)
        local = (second + offsets[period] - _MONDAY) % WEEK
        edge = bisect_right(self.edges, local)
        end = min(ends[period], second + self.edges[edge] - local)
        return self.states[edge - 1], (end * 1000 - 1) // self.step_ms

    def runs(self, first: int, last: int) -> Iterator[tuple[int, int, int]]:
        """A first step, a last step and their state, for each part of a range."""
        while first <= last:
            state, end = self.at(first)
            yield first, min(end, last), state
            first = end + 1


@lru_cache(maxsize=256)
def _offsets(zone: tzinfo, span: int) -> tuple[list[int], list[int]]:
    """The second at which each period of one offset ends, and the offset.

    `zoneinfo` does not list a zone's changes, so they are searched for.
    """

    def offset(second: int) -> int:
        found = datetime.fromtimestamp(min(max(second, _CALENDAR[0]), _CALENDAR[1]), zone)
        return round(shift.total_seconds()) if (shift := found.utcoffset()) else 0

    start, end = span * _SPAN, (span + 1) * _SPAN
    ends, offsets = list[int](), [offset(start)]
    for low in range(start, end, _STRIDE):
        while offset(low + _STRIDE) != offsets[-1]:
            seconds = range(max([low, *ends[-1:]]), low + _STRIDE + 1)
            ends.append(
                seconds[bisect_right(seconds, False, key=lambda s: offset(s) != offsets[-1])]
            )
            offsets.append(offset(ends[-1]))
    return [*ends, end], offsets
