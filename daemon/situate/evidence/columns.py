"""A batch of messages as columns, read with no interpreted work for each usual message.

Whatever is unusual is only marked as such. `ReportReader` then reads it, or says what is wrong.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import repeat
from typing import Any, NamedTuple

from situate.evidence.findings import Chain, Finding
from situate.evidence.reports import USUAL_KEYS, ReportReader
from situate.evidence.stored import UNDATED

States = Mapping[tuple[str, str], Finding]  # by a variable's name and a state's
_MARGIN = 1.0  # seconds; nearer to a limit, `check_plausible` decides
_NULL = type(None)
ODD: Any = object()  # in place of what has an unusual type


class Clock(NamedTuple):
    """`now` and `wall`, as for one report. If `rising`, each message is a microsecond later."""

    now: float | None
    wall: float | None
    rising: bool = False

    def at(self, place: int) -> float | None:
        if self.now is None or not self.rising:
            return self.now
        return (round(self.now * 1e6) + place) / 1e6


class Columns:
    """A column is None if no message has its key.

    A time is None if it is the newest report's, and `UNDATED` if it is in doubt. There is a finding
    only for a message that has the usual keys, and names one of `states`.
    """

    def __init__(
        self, messages: Sequence[Any], reader: ReportReader, states: States, clock: Clock
    ) -> None:
        if set(map(type, messages)) != {dict}:
            messages = [message if type(message) is dict else {} for message in messages]
        self._messages, self._keys = messages, set[object]().union(*messages)
        names = self._column("variable", {str}) or [ODD] * len(messages)
        self.chains: list[Chain] = list(zip(names, self._args(), strict=False))
        self.sources = self._column("source", {str, _NULL})
        self.ids = self._column("id", {str, int, _NULL})
        self.values = self._column("value", {str}) or [ODD] * len(messages)
        self.findings = list(map(states.get, zip(names, self.values, strict=True)))
        if not self._keys <= USUAL_KEYS:
            usual = map(USUAL_KEYS.issuperset, messages)
            self.findings = [f if ok else None for f, ok in zip(self.findings, usual, strict=True)]
        given = self._column("time", {str, int, float, _NULL}) or [None] * len(messages)
        moments = _moments(set(given), reader, clock, len(messages))
        self.times = list(map(moments.__getitem__, given))
        self.dated: list[int] | None = None  # if all are
        if None in moments:
            self.dated = [+(time is not None) for time in given]
            if clock.now is not None:
                now, rising = round(clock.now * 1e6), clock.rising
                self.times = [
                    now + i * rising if t is None else t for i, t in enumerate(self.times)
                ]

    def _column(self, key: str, types: set[type]) -> list[Any] | None:
        if key not in self._keys:
            return None
        column = list(map(dict.get, self._messages, repeat(key)))
        if types.issuperset(map(type, column)):
            return column
        return [value if type(value) in types else ODD for value in column]

    def _args(self) -> Iterable[Any]:
        column: list[Any] = list(map(dict.get, self._messages, repeat("args")))
        if set(map(type, column)) == {list}:
            return map(tuple, column)
        return (tuple(a) if type(a) is list else () if a is None else ODD for a in column)


def _moments(
    times: set[Any], reader: ReportReader, clock: Clock, count: int
) -> dict[Any, int | None]:
    """Reports of one moment come together, so each is read once."""
    now, wall = clock.at(count), clock.now if clock.wall is None else clock.wall
    first = -math.inf if now is None else (now - reader.limits.seconds_behind + _MARGIN) * 1e6
    last = math.inf if wall is None else (wall + reader.limits.seconds_ahead - _MARGIN) * 1e6
    moments: dict[Any, int | None] = {}
    for time in times:
        try:
            micros = None if time is None else reader.plain_time(time)
        except ValueError:
            micros = UNDATED
        moments[time] = micros if micros is None or first < micros < last else UNDATED
    return moments
