"""Joins the watchers to the store, the topic and the dashboard.

The main loop only hands over its batches. Events are made, saved and published in turns of their
own, which take a small share of the event loop's time.
"""

from __future__ import annotations

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable, Sequence

from situate.config.file import Config
from situate.knowledge.kb import Json, KnowledgeBase
from situate.knowledge.syntax.times import format_time
from situate.service.events.allowance import Allowance
from situate.service.events.groups import Describe, GroupWatcher
from situate.service.events.recent import Accepted, Candidate, Circumstances, RecentReports
from situate.service.events.store import EventStore, Saved, Subject
from situate.service.events.targets import TargetWatcher
from situate.service.events.wording import sentence
from situate.service.logs import log
from situate.service.mqtt.outbox import Outbox
from situate.service.mqtt.payloads import encode
from situate.service.mqtt.topics import Topics
from situate.service.storage.journal import Journal
from situate.service.tasks import end
from situate.workspace.changes.change import Change

_PAUSE = 0.05  # seconds between two turns, at least
_SHARE = 0.02  # of the event loop's time
_PATIENCE = 2.0  # seconds for which groups wait for the posteriors to be up to date
_BETWEEN_DROPS = 5.0  # seconds between two counts of dropped events
_BACKLOG = 500  # targets that are saved in one turn, besides those with events
_LAST_TURN = 0.7  # seconds


class EventFeed:
    """`accepted` counts the journal's reports. `listeners` hear of events, oldest first."""

    def __init__(
        self,
        config: Config,
        journal: Journal,
        outbox: Outbox,
        kb: KnowledgeBase,
        accepted: int,
        describe: Describe,
        share: float = 1.0,
    ) -> None:
        self._share = _SHARE * share  # a process may have several feeds
        self._outbox, self._topic = outbox, Topics(config.prefix).events
        self._describe, rate = describe, config.events.per_second
        self._on = rate > 0
        self.store = EventStore(journal.folder, config.events.keep, config.journal.retention)
        self.listeners: list[Callable[[list[Json]], None]] = []
        saved = self.store.load()
        if not self._on:
            saved = Saved(saved.last_id)
        self._last_id, self._recent = saved.last_id, RecentReports()
        # A storm of targets must not crowd out the groups.
        self._allowances = Allowance(rate, share), Allowance(rate, share)
        thresholds = config.settings().hypotheses
        self._groups = GroupWatcher(saved.announced, self._allowances[0], thresholds)
        self._targets = TargetWatcher(saved.announced, self._allowances[1], self._groups.published)
        self._now = Circumstances(0, 0, edited=saved.kb != kb.version, starting=True)
        if accepted:
            self._now = self._now._replace(unsure=not saved.complete, muted=not saved.kb)
        self._saved = saved.kb, saved.complete
        self._use(kb)
        self._wake, self._in_turn, self._stopping = asyncio.Event(), False, False
        self._behind_since: float | None = time.monotonic()
        self._dropped_at = -_BETWEEN_DROPS

    # What the main loop says

    def accepted(self, reports: Sequence[Accepted]) -> None:
        """Call it before the inference that follows from them."""
        if reports and self._on:
            self._recent.add(reports)
            self._now = Circumstances(self._now[0], self._recent.count, *self._now[2:])

    def published(self, changes: Sequence[Change]) -> None:
        if changes and self._on:
            self._allowances[1].refill()
            if groups := [change for change in changes if change[0] != "posterior"]:
                self._groups.follow(groups, self._now)
                changes = [change for change in changes if change[0] == "posterior"]
            self._targets.follow(changes, self._now)
            if self._behind_since is None:
                self._behind_since = time.monotonic()
            self._wake.set()

    def reloaded(self, kb: KnowledgeBase) -> None:
        if kb.version != self._kb:
            self._now = self._now._replace(edited=True)
            self._use(kb)

    def caught_up(self) -> None:
        """No posterior is behind a report, an edit or the start."""
        now, self._behind_since = self._now, None
        if now.starting:
            self._targets.forget_unpublished()
            self._groups.doubt_unpublished(now)
        if now.until > now.since or now.edited or now.starting:
            self._now = Circumstances(now.until, now.until)
            self._wake.set()

    @property
    def busy(self) -> bool:
        """Whether some event may have yet to be published."""
        return self._in_turn or bool(self._targets.candidates or self._groups.changed)

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        task = asyncio.create_task(self._run())
        try:
            yield
            self._stopping = True
            self._wake.set()
            await asyncio.wait([task], timeout=_LAST_TURN)
        finally:
            await end(task)
            self.store.close()

    def _use(self, kb: KnowledgeBase) -> None:
        self._kb, self._targets.links = kb.version, kb.links()
        self._groups.types = {hypothesis.entity for hypothesis in kb.hypotheses}

    # Turns

    async def _run(self) -> None:
        while True:
            await self._wake.wait()
            self._wake.clear()
            last, self._in_turn, cost = self._stopping, True, 0.0
            try:
                cost = await self._turn()
            except Exception:
                log.exception("fault", code="events")
            self._in_turn = False
            if last and not self._targets.unsaved:
                return
            dropped = any(each.dropped for each in self._allowances)
            if self.busy or dropped or self._targets.unsaved or self._recent:
                self._wake.set()
            await asyncio.sleep(0)  # or a stop could never interrupt turns that fail
            rested = time.monotonic() + max(_PAUSE, cost / self._share)
            while not self._stopping and time.monotonic() < rested:  # noqa: ASYNC110
                await asyncio.sleep(_PAUSE)

    async def _turn(self) -> float:
        """Returns the processor time that it took."""
        behind, began = self._behind_since, time.thread_time()
        candidates, announced = list[Candidate](), dict[Subject, object]()
        if behind is None or time.monotonic() - behind > _PATIENCE or self._stopping:
            self._allowances[0].refill()
            candidates, announced = await self._groups.take(self._describe)
        storm = self._allowances[1].left < 1 and self._allowances[1].dropped and not self._stopping
        more, states = self._targets.take(0 if storm else _BACKLOG)
        events = self._numbered(
            [*self._recent.attach([*candidates, *more]), *self._count_dropped()]
        )
        self._recent.release(min(c.since for c in (self._now, *self._groups.changed.values())))
        payloads, cost = list(map(encode, events)), time.thread_time() - began
        progress = self._progress()
        if events or announced or states or progress != self._saved:
            self._saved = progress
            await self.store.save(
                [(event["id"], payload) for event, payload in zip(events, payloads, strict=True)],
                announced | states,
                last_id=self._last_id,
                kb=progress[0],
                complete=progress[1],
            )
        if events:
            for payload in payloads:
                self._outbox.send(self._topic, payload)
            self._outbox.flush()
            for listener in self.listeners:
                listener(events)
        return min(cost, _PATIENCE * self._share)

    def _progress(self) -> tuple[str, bool]:
        """The knowledge base under which all has been announced, and whether all is saved."""
        if not self._on:
            return "", False
        behind = self._now.edited or any(each.edited for each in self._groups.changed.values())
        kb = self._saved[0] if behind else self._kb
        return kb, not (self._now.unsure or self._targets.unsaved)

    def _count_dropped(self) -> list[Json]:
        count, now = sum(each.dropped for each in self._allowances), time.monotonic()
        if not count or (now - self._dropped_at < _BETWEEN_DROPS and not self._stopping):
            return []
        self._dropped_at = now
        for each in self._allowances:
            each.dropped = 0
        return [{"kind": "events_dropped", "count": count}]

    def _numbered(self, events: list[Json]) -> list[Json]:
        first, when = self._last_id + 1, format_time(round(time.time(), 3))
        self._last_id += len(events)
        return [
            {"id": id_, "time": when, "kind": event["kind"], "text": sentence(event), **event}
            for id_, event in enumerate(events, first)
        ]
