"""The daemon's one loop: take all that has arrived, commit, acknowledge, infer, publish.

Background work gets one slice whenever no message waits, and a share of the time when some always
do. What cannot be sliced goes to the worker pool.
"""

from __future__ import annotations

import asyncio
import contextlib
import math
import time
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any, NamedTuple

from situate.config.addresses import BrokerAddress
from situate.config.file import Config
from situate.service.background.pool import WorkerPool
from situate.service.events.feed import EventFeed
from situate.service.logs import log
from situate.service.monitoring.dashboard_state import DashboardState
from situate.service.monitoring.metrics import Metrics
from situate.service.monitoring.skew import SkewedSources
from situate.service.monitoring.status import StatusReporter
from situate.service.mqtt.duty import Duty
from situate.service.mqtt.inbox import Inbox
from situate.service.mqtt.outbox import Outbox
from situate.service.mqtt.session import Session
from situate.service.mqtt.topics import Topics
from situate.service.pipeline.answerer import Answerer, Encode
from situate.service.pipeline.checkpointer import Checkpointer
from situate.service.pipeline.committer import Committer
from situate.service.pipeline.intake import Taken
from situate.service.pipeline.journalled import JournalledWorkspace
from situate.service.pipeline.publisher import MqttPublisher
from situate.service.pipeline.retention import Retention
from situate.service.pipeline.surprises import SurpriseChecker
from situate.service.pipeline.thread import WorkspaceThread
from situate.service.pipeline.updater import Updater
from situate.service.reload.versions import VersionSource
from situate.service.storage.journal import Journal
from situate.service.tasks import end

_SLICE = 0.001  # seconds of work, after which waiting reports have their turn
_BEFORE_ANSWERS = 0.02  # seconds of inference, so that posteriors go out before an answer
_CATCH_UP = 0.05  # the most that reports wait for posteriors that are far behind
_BACKGROUND_SHARE = 0.2  # of the time, under a flood
_BACKGROUND_PAUSE = 0.02  # seconds for which reports may keep it waiting
_LONGEST_REST = 1.0
_OVERRUN = 0.1  # seconds past its slice, by which work shows that it cannot be sliced

# Seconds from the order to stop.
_DRAIN = 3.0  # until inference and questions are given up
_ABANDON = 5.0  # until a call that has not returned is given up
_FAREWELL = 6.5  # until the broker's confirmations are
_LISTED = 7.0  # until the list of what the broker retains is
_SAVE = 8.0  # until the last checkpoint is


class Stages(NamedTuple):
    """Those of which a cluster's shard has its own kind."""

    thread: WorkspaceThread
    workspace: JournalledWorkspace
    outbox: Outbox
    duty: Duty
    share: float = 1.0  # of the process's time for what can wait


class MainLoop:
    """Joins the stages from the inbox to the outbox, and gives each its turn."""

    def __init__(
        self,
        config: Config,
        journal: Journal,
        versions: VersionSource,
        dashboard: DashboardState | None,
        stages: Stages | None = None,
    ) -> None:
        self._journal, self._versions = journal, versions
        self._wake = asyncio.Event()
        self._max_lag = config.http.max_lag
        self._stopped_at = math.inf
        self._patience: asyncio.Timeout | None = None
        self._background_at = 0.0  # when it last had a turn
        version, topics = versions.current, Topics(config.prefix)
        thread, workspace, outbox, duty, share = stages or Stages(
            WorkspaceThread(),
            JournalledWorkspace(config, journal, version.kb, version.translator),
            Outbox(topics),
            Duty(),
        )
        self._inbox = inbox = Inbox(self._wake)
        self.thread, self._outbox = thread, outbox
        self._skewed = SkewedSources()
        self.status = StatusReporter(topics.status, outbox, dashboard, self._status)
        self.metrics = Metrics(self._measure)
        self._session = session = Session(
            config,
            journal,
            inbox,
            outbox,
            will=self.status.offline,
            changed=self._session_changed,
            duty=duty,
        )
        session.want(version.translator, version.discovery)
        self._committer = Committer(journal, workspace, thread, session, inbox, outbox)
        self.describe = partial(thread.call, workspace.describe)
        self.entities = partial(thread.call, workspace.entities)
        accepted = workspace.status()["accepted"]
        self.events = EventFeed(config, journal, outbox, version.kb, accepted, self.describe, share)
        self._publisher = MqttPublisher(
            config, outbox, dashboard, self.events, version.kb, version.discovery
        )
        self._retention = Retention(config.journal, journal, workspace)
        self._updater = Updater(
            journal, workspace, thread, self._publisher, self._retention, version, config.tick
        )
        self._pool = pool = WorkerPool(workspace, thread.call, config.questions)
        self._answerer = Answerer(pool, config.settings().limits, self._wake.set)
        self._checkpointer = Checkpointer(workspace, pool, config.journal.checkpoint_reports, share)
        self._surprises = SurpriseChecker(
            workspace, thread, pool, config.surprise_below, self._publish_surprise, share
        )

    @property
    def settled(self) -> bool:
        working = self._updater.busy or self._committer.waiting or self.events.busy
        return self._session.link is not None and not working and self._outbox.drained

    @property
    def stopping(self) -> bool:
        return self._stopped_at < math.inf

    def stop(self) -> None:
        """`run` returns once what has arrived is committed and published, or its time is up."""
        self._inbox.closed = True
        if not self.stopping:
            self._stopped_at = time.monotonic()
            if self._patience is not None:
                self._patience.reschedule(asyncio.get_running_loop().time() + _ABANDON)
        self._wake.set()

    async def ask(self, question: dict[str, Any], encode: Encode) -> bytes:
        return await self._answerer.ask(question, encode)

    def health(self) -> tuple[bool, dict[str, Any]]:
        return self.status.health(self._lag(), self._max_lag)

    async def run(self, broker: BrokerAddress) -> None:
        async with asyncio.TaskGroup() as group:
            session = group.create_task(self._session.run(broker))
            watching = group.create_task(self._versions.follow(self._wake.set))
            async with self.events.running():
                finished = await self._loop()
            await self._say_offline()
            if finished:
                await self._until(_LISTED, self._committer.finish)
            await end(session, watching)
        if finished:
            await self._until(_SAVE, self._save)
        self.thread.close()

    async def _loop(self) -> bool:
        """False if work was abandoned, which loses no more than a crash would."""
        try:
            async with asyncio.timeout(_ABANDON if self.stopping else None) as self._patience:
                while True:
                    self._wake.clear()
                    await self._round()
                    if self._committer.waiting and self._committer.error is None:
                        continue
                    if self._background_due() and self._left(_DRAIN) > 0:
                        continue
                    if self.stopping and not (self._answerer.unanswered and self._left(_DRAIN) > 0):
                        return True
                    await self._rest()
        except TimeoutError:
            log.warning("work_abandoned", waiting=self._committer.waiting)
            return False
        finally:
            self._patience = None
            await self._pool.close()

    async def _round(self) -> None:
        committer, updater = self._committer, self._updater
        if (version := self._versions.current) is not updater.version:
            self._session.want(version.translator, version.discovery)
            await updater.reload(version)
        if self._journal.has_deferred_notes:
            await committer.save_notes()
        began, arrived = time.monotonic(), committer.oldest
        taken = await committer.commit()
        seconds = time.monotonic() - began
        if taken is not None:
            self.metrics.took(len(taken.accepted), taken.repeats, taken.rejections, seconds)
            self._took(taken, min(arrived, began))
        if updater.behind and updater.due:
            least = _BEFORE_ANSWERS if taken and taken.answers else _SLICE
            overdue = min((began - updater.behind_since) / 4, _CATCH_UP)
            await self._infer(max(least, seconds, overdue))
        if taken is not None:
            self._answerer.add(taken.answers)
            self._surprises.add(taken.accepted)
        self._publish(taken)
        if await self._background():
            self._publish()

    def _took(self, taken: Taken, since: float) -> None:
        for stamp in taken.stamps:
            self._skewed.note(stamp)
        if taken.accepted:
            self._updater.outdate(since)
            self.events.accepted(taken.accepted)

    async def _background(self) -> bool:
        """Give it a turn if one is due, and return whether it had one."""
        updater, now = self._updater, time.monotonic()
        writable = self._committer.error is None
        if not self._background_due():
            self._background_at = now
        if writable and not (self._retention.due or updater.rebuilding):
            self._checkpointer.start_if_due()
        waited = now - self._background_at
        if not self._background_due() or (
            writable and self._committer.waiting and waited < _BACKGROUND_PAUSE
        ):
            return False
        if writable and updater.expiry_due and not self.stopping:
            await updater.expire()
        if updater.due:
            share = waited * _BACKGROUND_SHARE if self._committer.waiting else 0.0
            await self._infer(min(max(_SLICE, share), _CATCH_UP))
        self._background_at = time.monotonic()
        if self._background_due():  # there will be no rest for a while
            await self._use_lull()
        return True

    def _background_due(self) -> bool:
        may_expire = self._committer.error is None and not self.stopping
        return self._updater.due or (may_expire and self._updater.expiry_due)

    async def _infer(self, seconds: float) -> None:
        began = time.monotonic()
        await self._updater.infer(seconds)
        overrun = time.monotonic() - began - seconds
        if overrun > _OVERRUN and self._updater.behind and self._updater.due and not self.stopping:
            # Such as sampling a storm. Publish what it gave, before the next report undoes it.
            await self._updater.infer(overrun)
        self.metrics.inferred(time.monotonic() - began)

    def _publish(self, taken: Taken | None = None) -> None:
        """Posteriors are in the outbox by now. The status follows them, and then the events."""
        answers = self._answerer.take()
        if not self._updater.behind:
            self._publisher.clear_stale()
        self._report(urgent=bool(answers))
        if taken is not None:
            self._publisher.publish_outcomes(taken)
        for name, answer in answers:
            self.metrics.count("questions")
            self._publisher.publish_answer(name, answer)
        self._outbox.flush()

    def _session_changed(self) -> None:
        """A new session must echo a status before any report, even while kernels are loading."""
        self._wake.set()
        if self._session.awaits_echo:
            self._report(urgent=False)
            self._outbox.flush()

    def _report(self, *, urgent: bool) -> None:
        connection = self._session.connections if self._session.link is not None else 0
        self.status.update(connection, busy=self._updater.behind, urgent=urgent)

    def _publish_surprise(self, report: dict[str, Any], probability: float) -> None:
        self.metrics.count("surprises")
        self._publisher.publish_surprise(report, probability)
        self._wake.set()

    async def _rest(self) -> None:
        """Wait for a message or the next tick, and do what can wait if none comes soon."""
        self._session.warn_of_silence()
        delays = (self._updater.delay(), self.status.delay(), self._surprises.delay())
        delay = min(*delays, _LONGEST_REST, self._left(_DRAIN))
        timer = asyncio.get_running_loop().call_later(delay, self._wake.set)
        await self._wake.wait()
        timer.cancel()
        await self._use_lull()

    async def _use_lull(self) -> None:
        if not self._committer.waiting:
            await self._surprises.check()
            await self._committer.idle()

    async def _say_offline(self) -> None:
        """A broker does not publish the will after an orderly disconnection."""
        await asyncio.sleep(0)  # for the errors of the questions that were left
        self._publish()
        self.status.publish_offline()
        self._outbox.flush()
        while not self._outbox.drained and self._left(_FAREWELL) > 0:  # noqa: ASYNC110
            await asyncio.sleep(0.005)

    async def _save(self) -> None:
        await self._committer.save_notes()
        await self.thread.call(self._checkpointer.write_last)

    async def _until(self, seconds: float, work: Callable[[], Awaitable[None]]) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(self._left(seconds)):
                await work()

    def _left(self, seconds: float) -> float:
        """How long until that long after the order to stop."""
        return self._stopped_at + seconds - time.monotonic()

    def _lag(self) -> float:
        oldest = min(self._committer.oldest, self._updater.behind_since, self._outbox.oldest)
        return max(time.monotonic() - oldest, self.thread.seconds_in_call)

    def _status(self) -> dict[str, Any]:
        return {
            "kb": self._updater.published_kb,
            "kb_error": self._versions.kb_error,
            "config_error": self._versions.config_error,
            "journal_error": self._committer.error,
            "fault": self._updater.fault,
            **self._session.status(),
            "skewed_sources": self._skewed.status(time.time()),
            "retention_warning": self._retention.warning,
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
            "skewed_sources": len(self._skewed),
            "reloads": self._versions.reloads,
            "checkpoints": self._checkpointer.written,
            "journal_reports": counts["accepted"],
            "reports_set_aside": counts["set_aside"],
            "entities": counts["entities"],
            "targets": counts["targets"],
            "rebuilding_parts": counts["rebuilding"]["parts"],
            "lag_seconds": self._lag(),
            "questions_waiting": self._answerer.unanswered,
            "inbox_messages": self._committer.waiting,
            "outbox_messages": len(self._outbox),
            "broker_connected": self._session.link is not None,
            "journal_writable": self._committer.error is None,
            "kb_valid": self._versions.kb_error is None,
            "config_valid": self._versions.config_error is None,
        }
