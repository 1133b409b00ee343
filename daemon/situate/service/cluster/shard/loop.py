"""A shard's main loop: a daemon's own, which can also run unheard as a standby."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import orjson

from situate.config.file import Config
from situate.knowledge.kb import Json
from situate.service.cluster.jetstream.records import Record
from situate.service.cluster.parts import NodeParts
from situate.service.cluster.shard.intake import LoggedPart, ShardWorkspace
from situate.service.mqtt.duty import Duty
from situate.service.mqtt.outbox import Outbox
from situate.service.mqtt.payloads import encode
from situate.service.mqtt.topics import Topics
from situate.service.pipeline.intake import Taken
from situate.service.pipeline.main_loop import MainLoop, Stages
from situate.service.reload.versions import Version
from situate.service.storage.journal import Journal
from situate.workspace.changes.change import Change

_STANDBY_REST = 5.0  # seconds between two rounds of inference
_PATIENCE = 0.5  # seconds for which a position waits for events and long answers
_MOST_WAITING = 1000  # records
_SAVE = 2.0  # seconds


@dataclass(slots=True)
class _Pending:
    at: float
    state: Json
    request: int = 0  # of the connection, by which all that was queued had been written


class LoggedVersions:
    """The version comes from the log, in its place among the reports."""

    kb_error: str | None = None
    config_error: str | None = None
    reloads = 0

    def __init__(self, current: Version) -> None:
        self.current = current

    async def follow(self, changed: Callable[[], None]) -> None:
        """There are no files to watch."""


class ShardOutbox(Outbox):
    """While it is `silent`, it keeps the retained state up to date and drops all else."""

    def __init__(self, parts: NodeParts, shard: int, drained: Callable[[], None]) -> None:
        super().__init__(Topics(parts.config.prefix))
        self._parts, self._shard, self._on_drained = parts, shard, drained
        self._event_number = 0
        self.silent = True

    def flush(self) -> None:
        super().flush()
        if self.drained:
            self._on_drained()

    def retained(self, topic: str) -> bytes | None:
        return self._state.get(topic)

    def silence(self) -> None:
        self.silent = True
        while self._events:
            self._next_event()

    def send(self, topic: str, payload: bytes) -> None:
        if self.silent:
            return
        if topic == self._topics.events:
            # By the clock, so that no other shard and no later holder gives the same id.
            self._event_number = max(self._event_number + 1, round(time.time() * 1000))
            event = orjson.loads(payload)
            event["id"] = self._event_number * self._parts.sharding.shards + self._shard
            self._parts.feeds.event(event)
            payload = encode(event)
        super().send(topic, payload)


class ShardLoop(MainLoop):
    """`published` is the last position of whose consequences the broker has confirmed all."""

    def __init__(
        self,
        parts: NodeParts,
        config: Config,
        journal: Journal,
        shard: int,
        version: Version,
        duty: Duty,
        progressed: Callable[[], None],
    ) -> None:
        self._parts, self._progressed = parts, progressed
        self.versions, self.outbox = LoggedVersions(version), ShardOutbox(parts, shard, self._tell)
        self.workspace = ShardWorkspace(config, journal, version.kb, version.translator)
        share = min(len(parts.membership.own.nodes) / parts.sharding.shards, 1.0)
        stages = Stages(parts.thread, self.workspace, self.outbox, duty, share)
        super().__init__(config, journal, self.versions, parts.feeds, stages)
        self._unheard_metrics = self.metrics
        self.events.listeners.append(lambda _: progressed())
        self.committed = self._handed = self._queued = self.workspace.intake.last.position
        self._counts = self.workspace.counts
        self.inferred = -1  # a position
        self._pending: _Pending | None = None
        self._shown: Json = {"position": 0}  # the state as of the posteriors that the broker has
        self.published = 0

    @property
    def applied(self) -> int:
        """Records with nothing for this shard count too."""
        return self.committed if self.committed < self._queued else self._handed

    @property
    def has_room(self) -> bool:
        return self._committer.waiting < _MOST_WAITING and not self._inbox.full

    @property
    def has_reloaded(self) -> bool:
        return self._updater.version is self.versions.current

    @property
    def inferred_all(self) -> bool:
        working = self._updater.due or self._updater.busy or self.committed < self._queued
        return self.has_reloaded and not working

    @property
    def idle(self) -> bool:
        return self.inferred_all and not self.events.busy

    @property
    def drained(self) -> bool:
        return self.idle and self.settled and not self._answerer.unanswered

    @property
    def error(self) -> str | None:
        return self._committer.error

    def put(self, record: Record, part: bytes | None, *, silent: bool) -> None:
        """None passes over the record."""
        self._handed = record.position
        if part is not None:
            self._queued = record.position
            self._inbox.put(LoggedPart("", part, len(part), record=record, silent=silent))

    def use(self, version: Version) -> None:
        self.versions.current = version
        self.resume()

    def resume(self) -> None:
        self._updater.rest(0.0)
        self._wake.set()

    def speak(self) -> None:
        self.outbox.silent, self.metrics = False, self._parts.metrics
        self.resume()

    def fall_silent(self) -> None:
        self.outbox.silence()
        self._shown = {"position": 0}
        self.metrics = self._unheard_metrics

    async def connect(self) -> None:
        """Publish until cancelled."""
        await self._session.run(self._parts.broker)

    async def work(self) -> None:
        """Run until cancelled. The checkpoint is left to `save`."""
        async with self.events.running():
            await self._loop()

    async def save(self) -> None:
        async with asyncio.timeout(_SAVE):
            await self._save()

    async def adopt_switches(self, retained: Mapping[str, bool]) -> None:
        """A switch depends on what was published before, which only the broker knows for sure."""
        wanted = []
        for topic, on in retained.items():
            own = orjson.loads(self.outbox.retained(topic) or b"{}")
            if "switch" in own and (own["switch"] == "on") != on:
                wanted.append((Change("posterior", own["variable"], tuple(own["args"]), own), on))
        if wanted:
            changes = await self.thread.call(self.workspace.set_switches, wanted)
            self._publisher.publish(changes)

    def describe_shard(self) -> Json:
        self._confirm_published()
        state = self._state() if self.outbox.silent else self._shown
        troubles = {"fault": self._updater.fault, "retention_warning": self._retention.warning}
        refused = self._session.status()["refused_topics"]
        return {**state, **troubles, "refused_topics": refused}

    def _tell(self) -> None:
        """Only what a status or a standby waits for is worth a heartbeat of its own."""
        if self._session.link and self.published < self.applied and self.inferred_all:
            self._parts.membership.tell()

    def measure(self) -> dict[str, float]:
        return self._measure()

    def _state(self) -> Json:
        return {
            **self._updater.counts,
            **self._counts,
            "kb": self._updater.published_kb,
            "position": self.applied,
        }

    def _confirm_published(self) -> None:
        """At once when all is quiet. Under a flood, once all that was queued by then has gone."""
        link, pending = self._session.link, self._pending
        if link is None:
            self._pending = None
        elif self.inferred_all and self.outbox.drained:
            self._shown = self._state()
        if link is not None and self.drained:
            self.published, self._pending = self.applied, None
        elif (
            link and pending and pending.at < min(time.monotonic() - _PATIENCE, self.outbox.oldest)
        ):
            pending.request = pending.request or link.connection.requests
            if link.connection.has_confirmed(pending.request):
                self.published, self._pending = pending.state["position"], None
                if self.published >= self._shown["position"]:
                    self._shown = pending.state

    def _took(self, taken: Taken, since: float) -> None:
        self.committed = self.workspace.intake.last.position
        self._counts = self.workspace.counts
        if taken.accepted or self.workspace.intake.moved:
            self._updater.outdate(since)
        if self.outbox.silent:
            taken.accepted = []  # the holder shows them, and checks them for surprise
        self.events.accepted(taken.accepted)
        self._progressed()

    async def _infer(self, seconds: float) -> None:
        await super()._infer(seconds)
        if self.outbox.silent and not (self._updater.busy or self._retention.due):
            self._updater.rest(_STANDBY_REST)

    def _report(self, *, urgent: bool) -> None:
        """The gateway publishes the status, from what heartbeats say."""
        if not self._updater.behind:
            self.inferred = self.applied
            if self._pending is None and self._session.link is not None:
                self._pending = _Pending(time.monotonic(), self._state())
        self._progressed()

    def _publish_surprise(self, report: dict[str, Any], probability: float) -> None:
        if not self.outbox.silent:
            super()._publish_surprise(report, probability)
