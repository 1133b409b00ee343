"""What the dashboard shows: the latest of everything that the daemon published.

The daemon writes here from the event loop's thread, at a cost that does not depend on who is
looking. Nothing is queued for a reader: it keeps one number, the `revision` that it last saw, and
asks for what changed since. Memory is bounded by the number of targets and the constants below.
"""

from __future__ import annotations

import time
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from situate.service.monitoring.colours import GroupColours
from situate.service.monitoring.history import FEWEST_POINTS, PosteriorHistory, SavedHistory
from situate.service.monitoring.summaries import summary
from situate.workspace.changes.change import Change

FEED_LENGTH = 100  # of each of the accepted, refused and surprising reports
EVENTS = 200  # of each of those about groups, and the rest
REMOVALS = 4096  # a reader that missed more removals than this starts again
HISTORY_NUMBERS = 2_000_000  # shared out among all targets
TEXT_LENGTH = 2000

EntryKey = tuple[str, str, tuple[str, ...]]  # "posterior", "hypothesis" or "entity", name, args
Feed = Literal["accepted", "refused", "surprising"]
Section = Literal["status", "model", "story"]
_Item = tuple[int, float, Mapping[str, Any]]  # a revision, the wall clock, and what came then


@dataclass(slots=True)
class DashboardEntry:
    """A target or a hypothesis as last published, or an entity as last described."""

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
    sections: dict[Section, dict[str, Any]]
    feeds: dict[Feed, dict[str, Any]]
    events: list[Mapping[str, Any]]

    @property
    def status(self) -> dict[str, Any] | None:
        return self.sections.get("status")


class DashboardState:
    """Not thread-safe; no method blocks."""

    def __init__(self, clock: Callable[[], float] = time.time) -> None:
        self.revision = 0
        self.colours = GroupColours()
        self.earlier: dict[EntryKey, SavedHistory] = {}  # of the last run, until each is published
        self.trimmings = 0  # how often all histories have been cut short
        self.control_story: Callable[[str], bool] | None = None  # False for an unknown order
        self._clock = clock
        self._entries: OrderedDict[EntryKey, DashboardEntry] = OrderedDict()  # oldest change first
        self._removals: deque[tuple[int, EntryKey]] = deque()
        self._forgotten = 0  # the revision of the latest removal that is no longer listed
        self._targets, self._shared_among = 0, 1
        self._sections: dict[Section, tuple[int, dict[str, Any]]] = {"status": (0, {})}
        self._feeds: dict[Feed, deque[_Item]] = {
            "accepted": deque(maxlen=FEED_LENGTH),
            "refused": deque(maxlen=FEED_LENGTH),
            "surprising": deque(maxlen=FEED_LENGTH),
        }
        self._totals = dict.fromkeys(self._feeds, 0)
        # Apart, so that a storm of targets does not push out the news of groups.
        self._events: tuple[deque[_Item], ...] = deque(maxlen=EVENTS), deque(maxlen=EVENTS)

    def publish(self, changes: Iterable[Change]) -> None:
        """Record what the workspace's `changes` returned. Payloads are kept, not copied."""
        wall, entries = self._clock(), self._entries
        self.revision = revision = self.revision + 1
        share = HISTORY_NUMBERS // max(1, self._targets)
        for change in changes:
            key, payload = change[:3], change[3]
            if payload is None:
                self._remove(key)
                continue
            entry = entries.get(key)
            if entry is None:
                entry = self._add(key, payload, wall)
            else:
                entry.payload, entry.revision, entry.changed = payload, revision, wall
                entries.move_to_end(key)
            if entry.history is not None:
                entry.history.add(payload, wall, share)
        if self._targets >= 2 * self._shared_among:
            self._share_out()

    def describe(self, entity: str, description: Mapping[str, Any] | None) -> None:
        """Record what is known of an entity. None takes it out of the picture."""
        key: EntryKey = "entity", entity, ()
        entry = self._entries.get(key)
        if description != (entry and entry.payload):
            self.revision += 1
            if description is None:
                self._remove(key)
            else:
                self._entries.pop(key, None)
                self._add(key, description, self._clock())

    def set_status(self, status: Mapping[str, Any]) -> None:
        """Record the status payload, with `broker` added."""
        self.set_section("status", status)

    def set_section(self, name: Section, value: Mapping[str, Any]) -> None:
        if value != self.section(name):
            self.revision += 1
            self._sections[name] = self.revision, dict(value)

    def section(self, name: Section) -> dict[str, Any]:
        return self._sections[name][1] if name in self._sections else {}

    def accepted(self, report: Mapping[str, Any]) -> None:
        """Record an accepted report, retraction or retirement. It is cut short only when read."""
        self.revision += 1
        self._totals["accepted"] += 1
        self._feeds["accepted"].append((self.revision, self._clock(), report))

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
        self._note("surprising", summary(report) | {"probability": probability})

    def announce(self, events: Iterable[Mapping[str, Any]]) -> None:
        """Record what was published on the `events` topic, oldest first."""
        self.revision += 1
        for event in events:
            self._events["group" in event].append((self.revision, 0.0, self.coloured(event)))

    def coloured(self, event: Mapping[str, Any]) -> Mapping[str, Any]:
        """An event with its group's colour, which the page cannot learn once the group has gone."""
        return {**event, "colour": self.colours.get(event["group"])} if "group" in event else event

    def entry(self, key: EntryKey) -> DashboardEntry | None:
        """A target or hypothesis, if it is published."""
        return self._entries.get(key)

    def latest_reports(self, revision: int) -> list[Mapping[str, Any]]:
        """Those of the last few accepted that came after `revision`."""
        return [report for at, _, report in self._feeds["accepted"] if at > revision]

    def removed_since(self, revision: int) -> list[EntryKey] | None:
        """None if they are too many to have been listed."""
        if revision < self._forgotten:
            return None
        removed = []
        for at, key in reversed(self._removals):
            if at <= revision:
                break
            removed.append(key)
        return removed[::-1]

    def changed_since(self, revision: int) -> list[DashboardEntry]:
        """The latest change comes first."""
        entries = []
        for entry in reversed(self._entries.values()):
            if entry.revision <= revision:
                break
            entries.append(entry)
        return entries

    def since(self, revision: int | None) -> DashboardUpdate:
        """What changed after `revision`, or everything for None. Removals apply first."""
        removed = None if revision is None else self.removed_since(revision)
        seen = -1 if revision is None or removed is None else revision
        return DashboardUpdate(
            revision=self.revision,
            reset=removed is None,
            removed=removed or [],
            entries=self.changed_since(seen),
            sections={name: value for name, (at, value) in self._sections.items() if at > seen},
            feeds={
                name: self._feed(name)
                for name, items in self._feeds.items()
                if (items[-1][0] if items else 0) > seen
            },
            events=[event for some in self._events for at, _, event in some if at > seen],
        )

    def _feed(self, name: Feed) -> dict[str, Any]:
        items = [
            {**(summary(item) if name == "accepted" else item), "received": received}
            for _, received, item in reversed(self._feeds[name])
        ]
        return {"total": self._totals[name], "items": items}

    def _add(self, key: EntryKey, payload: Mapping[str, Any], wall: float) -> DashboardEntry:
        history = None
        if key[0] == "posterior":
            history = PosteriorHistory(self.earlier.pop(key, None))
            self._targets += 1
        elif key[0] == "hypothesis":
            self.colours.add(key[1])
        entry = self._entries[key] = DashboardEntry(key, payload, self.revision, wall, history)
        return entry

    def _share_out(self) -> None:
        """Trim the targets that have stopped moving too, each time their number has doubled."""
        self._shared_among = self._targets
        # Past this many, a share is below the minimum, and no history has more to give.
        if self._shared_among * FEWEST_POINTS < HISTORY_NUMBERS:
            self.trimmings += 1
            for entry in self._entries.values():
                if entry.history is not None:
                    entry.history.trim(HISTORY_NUMBERS // self._shared_among)

    def _remove(self, key: EntryKey) -> None:
        if self._entries.pop(key, None) is None:
            return
        if key[0] == "posterior":
            self._targets -= 1
            self._shared_among = max(1, min(self._shared_among, self._targets))
        elif key[0] == "hypothesis":
            self.colours.remove(key[1])
        self._removals.append((self.revision, key))
        if len(self._removals) > REMOVALS:
            self._forgotten, _ = self._removals.popleft()

    def _note(self, feed: Feed, item: dict[str, Any]) -> None:
        self.revision += 1
        self._feeds[feed].append((self.revision, self._clock(), item))
        self._totals[feed] += 1
