"""What the dashboard shows: the latest of everything that the daemon published.

The daemon writes here from the event loop's thread, at a cost that does not depend on who is
looking. Nothing is queued for a reader: it keeps one number, the `revision` that it last saw, and
asks for what changed since. Memory is bounded by the number of targets and the constants below.
"""

from __future__ import annotations

import heapq
import math
import time
from array import array
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from typing import Any, Literal

from situate.workspace.changes.change import Change

FEED_LENGTH = 100  # of each of the accepted, refused and surprising reports
REMOVALS = 4096  # a reader that missed more removals than this starts again
HISTORY_POINTS = 720  # for one target
HISTORY_NUMBERS = 2_000_000  # shared out among all targets
HISTORY_MIN_POINTS = 8
HISTORY_STATES = 16
TEXT_LENGTH = 2000

EntryKey = tuple[str, str, tuple[str, ...]]  # kind, name, args
Feed = Literal["accepted", "refused", "surprising"]

_REPORT_FIELDS = (
    *("variable", "args", "time", "value", "likelihood", "source", "id"),
    *("retract", "retire", "offline"),
)


class PosteriorHistory:
    """One target's published posteriors: rows of a time and a probability for each state."""

    __slots__ = ("_dated", "_rows", "_states")

    def __init__(self) -> None:
        self._dated = False
        self._states: tuple[str, ...] = ()
        self._rows = array("d")

    def add(self, answer: Mapping[str, Any], wall: float, numbers: int) -> None:
        """Append a row, and trim to `numbers`."""
        posterior = answer.get("posterior") or {}
        seconds = _seconds(answer["time"]) if isinstance(answer.get("time"), str) else None
        if posterior:
            if self._dated != (seconds is not None):  # the two clocks cannot share an axis
                self._dated = seconds is not None
                del self._rows[:]
            self._set_states(_likeliest(posterior))
        rows, width = self._rows, len(self._states) + 1
        if seconds is None or not self._dated:
            seconds = rows[-width] + 1 if self._dated else math.floor(wall)
        # One row for each moment. Time runs backwards when the newest report is retracted.
        while rows and rows[-width] >= seconds:
            del rows[-width:]
        rows.append(seconds)
        rows.extend([posterior.get(state, math.nan) for state in self._states])
        self.trim(numbers)

    def trim(self, numbers: int) -> None:
        """Drop the oldest rows beyond about `numbers` numbers."""
        width = len(self._states) + 1
        keep = width * max(HISTORY_MIN_POINTS, min(HISTORY_POINTS, numbers // width))
        if len(self._rows) > keep:
            self._rows = self._rows[-keep:]  # a copy, since deleting need not give memory back

    def as_json(self) -> dict[str, Any]:
        """A column for each state, with None where the target had no answer."""
        width = len(self._states) + 1
        return {
            "clock": "answers" if self._dated else "wall",
            "times": self._rows[::width].tolist(),
            "states": self._states,
            "series": [
                [None if math.isnan(p) else p for p in self._rows[column::width]]
                for column in range(1, width)
            ],
        }

    def _set_states(self, states: tuple[str, ...]) -> None:
        """Keep the columns that remain when a reference's candidates or a reload change them."""
        if states == self._states:
            return
        old, width = self._rows, len(self._states) + 1
        rows = array("d", [math.nan]) * (len(old) // width * (len(states) + 1))
        rows[:: len(states) + 1] = old[::width]
        for column, state in enumerate(states, 1):
            if state in self._states:
                rows[column :: len(states) + 1] = old[self._states.index(state) + 1 :: width]
        self._rows, self._states = rows, states


@dataclass(slots=True)
class DashboardEntry:
    """A target or a hypothesis as last published."""

    key: EntryKey
    payload: Mapping[str, Any]
    revision: int
    changed: float  # by the wall clock
    history: PosteriorHistory | None


@dataclass(frozen=True, slots=True)
class DashboardUpdate:
    """What takes a reader to `revision`. With `reset`, it first forgets all that it had."""

    revision: int
    reset: bool
    removed: list[EntryKey]
    entries: list[DashboardEntry]
    status: dict[str, Any] | None
    feeds: dict[Feed, dict[str, Any]]


class DashboardState:
    """Not thread-safe; no method blocks."""

    def __init__(self, clock: Callable[[], float] = time.time) -> None:
        self.revision = 0
        self._clock = clock
        self._entries: OrderedDict[EntryKey, DashboardEntry] = OrderedDict()  # oldest change first
        self._removals: deque[tuple[int, EntryKey]] = deque()
        self._forgotten = 0  # the revision of the latest removal that is no longer listed
        self._shared_among = 1
        self._status: dict[str, Any] = {}
        self._status_revision = 0
        self._feeds: dict[Feed, deque[dict[str, Any]]] = {
            "accepted": deque(maxlen=FEED_LENGTH),
            "refused": deque(maxlen=FEED_LENGTH),
            "surprising": deque(maxlen=FEED_LENGTH),
        }
        self._totals = dict.fromkeys(self._feeds, 0)
        self._feed_revisions = dict.fromkeys(self._feeds, 0)

    def publish(self, changes: Iterable[Change]) -> None:
        """Record what the workspace's `changes` returned. Payloads are kept, not copied."""
        wall, entries = self._clock(), self._entries
        for change in changes:
            self.revision += 1
            key, payload = (change.kind, change.name, change.args), change.payload
            if payload is None:
                self._remove(key)
                continue
            entry = entries.get(key)
            if entry is None:
                history = PosteriorHistory() if change.kind == "posterior" else None
                entry = entries[key] = DashboardEntry(key, payload, self.revision, wall, history)
            else:
                entry.payload, entry.revision, entry.changed = payload, self.revision, wall
                entries.move_to_end(key)
            if entry.history is not None:
                entry.history.add(payload, wall, HISTORY_NUMBERS // len(entries))
        if len(entries) >= 2 * self._shared_among:
            self._share_out()

    def set_status(self, status: Mapping[str, Any]) -> None:
        """Record the status payload, with `broker` added."""
        if status != self._status:
            self.revision += 1
            self._status, self._status_revision = dict(status), self.revision

    def accepted(self, report: Mapping[str, Any]) -> None:
        """Record an accepted report, retraction or retirement."""
        self._note("accepted", _summary(report))

    def refused(self, rejection: Mapping[str, Any]) -> None:
        """Record what was published on the `rejected` topic."""
        error = rejection.get("error") or {}
        fields = {
            "code": error.get("code"),
            "message": error.get("message"),
            "topic": rejection.get("topic"),
            "payload": rejection.get("payload"),
        }
        self._note("refused", {k: str(v)[:TEXT_LENGTH] for k, v in fields.items() if v is not None})

    def surprising(self, report: Mapping[str, Any], probability: float) -> None:
        """Record an accepted report that was improbable given the others."""
        self._note("surprising", _summary(report) | {"probability": probability})

    def entry(self, key: EntryKey) -> DashboardEntry | None:
        """A target or hypothesis, if it is published."""
        return self._entries.get(key)

    def since(self, revision: int | None) -> DashboardUpdate:
        """What changed after `revision`, or everything for None. Removals apply first."""
        reset = revision is None or revision < self._forgotten
        seen = -1 if revision is None or reset else revision
        entries = []
        for entry in reversed(self._entries.values()):
            if entry.revision <= seen:
                break
            entries.append(entry)
        return DashboardUpdate(
            revision=self.revision,
            reset=reset,
            removed=[] if reset else [key for at, key in self._removals if at > seen],
            entries=entries,
            status=self._status if self._status_revision > seen else None,
            feeds={
                name: {"total": self._totals[name], "items": list(items)}
                for name, items in self._feeds.items()
                if self._feed_revisions[name] > seen
            },
        )

    def _share_out(self) -> None:
        """Trim the targets that have stopped moving too, each time their number has doubled."""
        self._shared_among = len(self._entries)
        # Past this many, a share is below the minimum, and no history has more to give.
        if self._shared_among * HISTORY_MIN_POINTS < HISTORY_NUMBERS:
            for entry in self._entries.values():
                if entry.history is not None:
                    entry.history.trim(HISTORY_NUMBERS // self._shared_among)

    def _remove(self, key: EntryKey) -> None:
        if self._entries.pop(key, None) is not None:
            self._shared_among = max(1, min(self._shared_among, len(self._entries)))
            self._removals.append((self.revision, key))
            if len(self._removals) > REMOVALS:
                self._forgotten, _ = self._removals.popleft()

    def _note(self, feed: Feed, item: dict[str, Any]) -> None:
        self.revision += 1
        item["received"] = self._clock()
        self._feeds[feed].appendleft(item)
        self._totals[feed] += 1
        self._feed_revisions[feed] = self.revision


@lru_cache(maxsize=16)  # the answers of one batch share their time
def _seconds(text: str) -> float | None:
    try:
        return datetime.fromisoformat(text).timestamp()
    except ValueError:
        return None


def _likeliest(weights: Mapping[str, Any]) -> tuple[str, ...]:
    """The states worth keeping, in their own order."""
    if len(weights) <= HISTORY_STATES:
        return tuple(weights)
    best = set(heapq.nlargest(HISTORY_STATES, weights, key=weights.__getitem__))
    return tuple(state for state in weights if state in best)


def _summary(report: Mapping[str, Any]) -> dict[str, Any]:
    """A report's fields, of bounded size."""
    summary = {name: report[name] for name in _REPORT_FIELDS if name in report}
    for name, value in summary.items():
        if isinstance(value, str):
            summary[name] = value[:TEXT_LENGTH]
    weights = summary.get("likelihood")
    if isinstance(weights, Mapping) and len(weights) > HISTORY_STATES:
        summary["likelihood"] = f"{len(weights):,} candidates"
    return summary
