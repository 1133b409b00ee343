"""The daemon's one loop: take all that has arrived, commit, acknowledge, infer, publish."""

from __future__ import annotations

import asyncio
import math
import time
from typing import Any

from situate.config.addresses import BrokerAddress
from situate.config.file import Config
from situate.service.monitoring.dashboard_state import DashboardState
from situate.service.monitoring.metrics import Metrics
from situate.service.monitoring.status import StatusReporter
from situate.service.mqtt.inbox import Inbox
from situate.service.mqtt.outbox import Outbox
from situate.service.mqtt.session import Session
from situate.service.mqtt.topics import Topics
from situate.service.pipeline.committer import Committer
from situate.service.pipeline.journalled import JournalledWorkspace
from situate.service.pipeline.publisher import MqttPublisher
from situate.service.pipeline.surprises import SurpriseChecker
from situate.service.pipeline.thread import WorkspaceThread
from situate.service.pipeline.updater import Updater
from situate.service.reload.versions import Versions
from situate.service.storage.journal import Journal
from situate.service.tasks import end

_INFERENCE = 0.02  # seconds of it, after which waiting reports have their turn
_DRAIN = 3.0  # seconds of inference left after the order to stop
_FAREWELL = 5.0  # seconds to wait for the broker to confirm the last publications
_LONGEST_REST = 1.0


class MainLoop:
    """Joins the stages from the inbox to the outbox, and gives each its turn."""

    def __init__(
        self, config: Config, journal: Journal, versions: Versions, dashboard: DashboardState | None
    ) -> None:
        self._journal, self._versions = journal, versions
        self._wake = asyncio.Event()
        self._stop_at = math.inf
        version, topics = versions.current, Topics(config.prefix)
        self._inbox, self._outbox = inbox, outbox = Inbox(self._wake), Outbox(topics)
        self.thread = thread = WorkspaceThread()
        self.status = StatusReporter(topics.status, outbox, dashboard, self._status)
        self.metrics = Metrics(self._measure)
        self._workspace = workspace = JournalledWorkspace(
            config, journal, version.kb, version.translator
        )
        self._session = session = Session(
            config, journal, inbox, outbox, will=self.status.offline, changed=self._wake.set
        )
        session.want(version.translator, version.discovery)
        self._committer = Committer(journal, workspace, thread, session, inbox, outbox)
        self._publisher = MqttPublisher(config, outbox, dashboard, version.kb, version.discovery)
        self._updater = Updater(workspace, thread, self._publisher, version, config.tick)
        self._surprises = SurpriseChecker(workspace, config.surprise_below)

    @property
    def settled(self) -> bool:
        working = self._updater.busy or self._committer.waiting
        return self._session.link is not None and not working and self._outbox.drained

    @property
    def stopping(self) -> bool:
        return self._stop_at < math.inf

    def stop(self) -> None:
        """`run` returns once what has arrived is committed and published."""
        self._inbox.closed = True
        self._stop_at = min(self._stop_at, time.monotonic() + _DRAIN)
        self._wake.set()

    async def ask(self, question: Any) -> dict[str, Any]:
        return await self.thread.call(self._workspace.ask, question)

    async def run(self, broker: BrokerAddress) -> None:
        async with asyncio.TaskGroup() as group:
            session = group.create_task(self._session.run(broker))
            watching = group.create_task(self._versions.follow(self._wake.set))
            await self._loop()
            await self._say_offline()
            await end(session, watching)
        await self._committer.save_notes()
        await self.thread.call(self._workspace.checkpoint)
        self.thread.close()

    async def _loop(self) -> None:
        while True:
            self._wake.clear()
            await self._round()
            waiting = self._committer.waiting and self._committer.error is None
            if waiting or (self._updater.due and time.monotonic() < self._stop_at):
                continue
            if self.stopping:
                return
            await self._rest()

    async def _round(self) -> None:
        committer, updater = self._committer, self._updater
        if (version := self._versions.current) is not updater.version:
            self._session.want(version.translator, version.discovery)
            await updater.reload(version)
        if self._journal.has_deferred_notes:
            await committer.save_notes()
        began = time.monotonic()
        taken = await committer.commit()
        committed = time.monotonic()
        if taken is not None:
            self.metrics.took(
                len(taken.accepted), taken.repeats, taken.rejections, committed - began
            )
            if taken.accepted:
                updater.outdate()
        if updater.due:
            await updater.infer(max(_INFERENCE, committed - began))
            self.metrics.inferred(time.monotonic() - committed)
        if not updater.busy:
            self._publisher.clear_stale()
        connection = self._session.connections if self._session.link is not None else 0
        self.status.update(connection, busy=updater.busy, urgent=bool(taken and taken.answers))
        if taken is not None:
            self._publisher.publish_outcomes(taken)
            self._surprises.add(taken.accepted)
            self.metrics.count("questions", len(taken.answers))
        self._outbox.flush()
        if committer.error is None:
            await updater.upkeep()

    async def _rest(self) -> None:
        """Wait for a message or the next tick, and do what can wait if none comes soon."""
        delays = (self._updater.delay(), self.status.delay(), self._surprises.delay())
        timer = asyncio.get_running_loop().call_later(min(*delays, _LONGEST_REST), self._wake.set)
        await self._wake.wait()
        timer.cancel()
        if self._committer.waiting:
            return
        if self._surprises.due:
            for report, probability in await self.thread.call(self._surprises.check):
                self.metrics.count("surprises")
                self._publisher.publish_surprise(report, probability)
        await self._committer.idle()

    async def _say_offline(self) -> None:
        """A broker does not publish the will after an orderly disconnection."""
        self.status.publish_offline()
        self._outbox.flush()
        deadline = time.monotonic() + _FAREWELL
        while not self._outbox.drained and time.monotonic() < deadline:  # noqa: ASYNC110
            await asyncio.sleep(0.005)
        await self._committer.finish()

    def _status(self) -> dict[str, Any]:
        return {
            "kb": self._updater.version.kb.version,
            "kb_error": self._versions.kb_error,
            "config_error": self._versions.config_error,
            "journal_error": self._committer.error,
            "fault": self._updater.fault,
            **self._session.status(),
            **self._updater.counts,
        }

    def _measure(self) -> dict[str, float]:
        counts = self._updater.counts
        return {
            "surprises_unchecked": self._surprises.unchecked,
            "published": self._outbox.published,
            "publications_dropped": self._outbox.dropped,
            "connections": self._session.connections,
            "sessions_lost": self._session.sessions_lost,
            "silent_sources": len(self._session.status()["silent_sources"]),
            "reloads": self._versions.reloads,
            "checkpoints": self._workspace.checkpoints,
            "journal_reports": counts["accepted"],
            "reports_set_aside": counts["set_aside"],
            "entities": counts["entities"],
            "targets": counts["targets"],
            "rebuilding_parts": counts["rebuilding"]["parts"],
            "inbox_messages": self._committer.waiting,
            "outbox_messages": len(self._outbox),
            "broker_connected": self._session.link is not None,
            "journal_writable": self._committer.error is None,
            "kb_valid": self._versions.kb_error is None,
            "config_valid": self._versions.config_error is None,
        }
