"""The reports that came before a change. Taking a batch costs the same whatever its size."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from situate.knowledge.kb import Json
from situate.knowledge.syntax.text import clean_name
from situate.knowledge.syntax.times import format_time
from situate.service.monitoring.summaries import summary

LISTED = 5  # reports in one event
_AT_LEAST = 3  # older reports make up this number
_FEW = 32  # reports that came together, and so are all worth listing whatever they name
_MOST_WHOLE = 20_000  # reports that are held as they came, until their changes have been seen
_LONGEST_WHOLE = 5.0  # seconds
_MOST_SUMMARISED, _SUMMARISED_AT_ONCE = 2000, 100

Accepted = tuple[Any, float | None]  # a report, and "now" when it came


class Circumstances(NamedTuple):
    """What came since the posteriors were last up to date: reports, by their count, or more."""

    since: int
    until: int
    edited: bool = False
    starting: bool = False
    unsure: bool = False  # what was announced before the start may not all have been saved
    muted: bool = False  # none of it was

    @property
    def cause(self) -> str:
        return "edit" if self.edited else "reports" if self.until > self.since else "time"


@dataclass(slots=True)
class Candidate:
    """An event without its reports. With `if_reported`, it is one only if a new report names it."""

    event: Json
    entities: Collection[str]
    circumstances: Circumstances
    if_reported: bool = False


class RecentReports:
    def __init__(self) -> None:
        self.count = 0
        self._whole: deque[tuple[int, float, Sequence[Accepted]]] = deque()  # each after a count
        self._summarised: deque[tuple[int, Json]] = deque(maxlen=_MOST_SUMMARISED)

    def add(self, accepted: Sequence[Accepted]) -> None:
        self._whole.append((self.count, time.monotonic(), accepted))
        self.count += len(accepted)
        while len(self._whole) > 1 and self.count - self._whole[1][0] > _MOST_WHOLE:
            self._whole.popleft()

    def __bool__(self) -> bool:
        """Whether `release` has work left."""
        return bool(self._whole)

    def release(self, until: int) -> None:
        """Keep only summaries, and only of the last few, since a report may be large."""
        old, gone = time.monotonic() - _LONGEST_WHOLE, list[tuple[int, Accepted]]()
        while self._whole and (self._whole[0][0] < until or self._whole[0][1] < old):
            start, _, batch = self._whole.popleft()
            last = batch[-_SUMMARISED_AT_ONCE:]
            gone += enumerate(last, start + len(batch) - len(last) + 1)
        self._summarised.extend((n, _dated(*each)) for n, each in gone[-_SUMMARISED_AT_ONCE:])

    def attach(self, candidates: Sequence[Candidate]) -> list[Json]:
        """The events, each with the latest reports about its entities, oldest first."""
        naming = self._naming({entity for each in candidates for entity in each.entities})
        events = []
        for each in candidates:
            since, until, *_ = each.circumstances
            found = {n: r for entity in each.entities for n, r in naming[entity] if n <= until}
            new = sum(number > since for number in found)
            if not new:
                if each.if_reported:
                    continue
                if 0 < until - since <= (_FEW if each.entities else _MOST_WHOLE):
                    found.update(last := list(self._last(since, until)))
                    new = len(last)
            listed = sorted(found)[-min(max(new, _AT_LEAST), LISTED) :]
            reports = [_dated(*found[number]) for number in listed]
            events.append({"cause": each.circumstances.cause, **each.event, "reports": reports})
        return events

    def _newest_first(self) -> Iterator[tuple[int, Sequence[Accepted]]]:
        yield from ((start, batch) for start, _, batch in reversed(self._whole))
        yield from ((n - 1, [(report, None)]) for n, report in reversed(self._summarised))

    def _last(self, since: int, until: int) -> Iterator[tuple[int, Accepted]]:
        since = max(since, until - LISTED)
        for start, batch in self._newest_first():
            if start + len(batch) <= since:
                return
            for number in range(max(start, since), min(start + len(batch), until)):
                yield number + 1, batch[number - start]

    def _naming(self, entities: set[str]) -> dict[str, list[tuple[int, Accepted]]]:
        """For each entity, the latest reports that have it among their args."""
        found: dict[str, list[tuple[int, Accepted]]] = {entity: [] for entity in entities}
        for start, batch in self._newest_first() if entities else ():
            number = start + len(batch)
            for accepted in reversed(batch):
                for arg in accepted[0].get("args") or () if "variable" in accepted[0] else ():
                    name = arg if arg in found else _as_name(arg)
                    if name in found and len(found[name]) < 4 * LISTED:
                        found[name].append((number, accepted))
                number -= 1
        return found


def _as_name(arg: object) -> str:
    """An entity as the workspace reads it."""
    return arg.strip() if isinstance(arg, str) and arg.isascii() else clean_name(str(arg))


def _dated(report: Any, now: float | None) -> Json:
    short = summary(report)
    if now is not None and short.get("time") is None and "retract" not in short:
        short["time"] = format_time(round(now, 3))
    return short
