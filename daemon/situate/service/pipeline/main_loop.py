"""The daemon's one loop: take all that has arrived, commit, acknowledge, infer, publish.

The engine works in a thread of its own, so the connection stays alive whatever inference costs.
"""

from __future__ import annotations

import asyncio
import contextlib
import math
import sqlite3
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from situate.config.file import Config
from situate.service.logs import log
from situate.service.monitoring.dashboard_state import DashboardState
from situate.service.monitoring.metrics import Metrics
from situate.service.monitoring.status import Status
from situate.service.mqtt.connection import Delivery
from situate.service.mqtt.inbox import Inbox
from situate.service.mqtt.outbox import Outbox
from situate.service.mqtt.session import Session
from situate.service.mqtt.topics import Topics
from situate.service.pipeline.engine import Engine
from situate.service.pipeline.intake import Taken
from situate.service.pipeline.publisher import MqttPublisher
from situate.service.reload.versions import Versions
from situate.service.storage.journal import Journal

T = TypeVar("T")

_INFERENCE = 0.02  # seconds of it, after which waiting reports have their turn
_DRAIN = 3.0  # seconds of inference left after the order to stop
_IDLE = 0.005  # seconds without a message before reports are checked for surprise
_SURPRISE_SHARE = 0.05  # of the time
_SURPRISE_QUEUE = 1000
_RETRY = 1.0


class MainLoop:
    """Moves messages from the inbox, through the engine, to the outbox."""

    def __init__(
        self, config: Config, journal: Journal, versions: Versions, board: DashboardState | None
    ) -> None:
        self._config, self._journal, self._versions, self._board = config, journal, versions, board
        self._topics = Topics(config.prefix)
        self._wake = asyncio.Event()
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="workspace")
        self.engine = Engine(config, journal, versions.kb, versions.translator)
        self.inbox, self.outbox = Inbox(self._wake), Outbox()
        self.status = Status(self._topics.status, self.outbox, board, versions, self.engine.status)
        self.session = Session(
            config, journal, self.inbox, self.outbox, will=self.status.offline, changed=self.wake
        )
        self.session.want(versions.translator.filters, versions.discovery)
        self.metrics = Metrics(self._measure)
        limits = config.settings().limits
        self._publisher = MqttPublisher(
            self._topics, limits, self.outbox, board, versions.kb, versions.discovery
        )
        self._translator = versions.translator
        self._batch: list[Delivery] = []  # kept until it is committed
        self._saved_receipts = bytes(self.session.receipts)
        self._unchecked: deque[tuple[Any, float | None]] = deque(maxlen=_SURPRISE_QUEUE)
        self._busy = True  # inference has work to do
        self._tick = -1
        self._retry_at = self._infer_after = self._surprise_after = 0.0
        self._noted_at = 0.0
        self._fault_delay = _RETRY
        self._stop_at = math.inf
        self.working_since = math.inf  # when the engine began its present call

    @property
    def settled(self) -> bool:
        working = self._busy or self.inbox or self._batch
        return self.session.link is not None and not working and self.outbox.drained

    def wake(self) -> None:
        self._wake.set()

    def stop(self) -> None:
        """`run` returns once what has arrived is committed and published."""
        self.inbox.closed = True
        self._stop_at = min(self._stop_at, time.monotonic() + _DRAIN)
        self.wake()

    async def ask(self, question: Any) -> dict[str, Any]:
        return await asyncio.wrap_future(self._thread.submit(self.engine.ask, question))

    async def run(self) -> None:
        while True:
            self._wake.clear()
            await self._round()
            waiting = bool(self.inbox or self._batch) and self.status.journal_error is None
            working = self._busy and time.monotonic() >= self._infer_after
            if waiting or (working and time.monotonic() < self._stop_at):
                continue
            if self.inbox.closed:
                return
            await self._rest()

    async def close(self) -> None:
        """Call this after the connection has ended."""
        await self._save_notes()
        await self._call(self.engine.checkpoint)
        self._thread.shutdown()

    async def _round(self) -> None:
        if self._translator is not self._versions.translator:
            await self._reload()
        if self._versions.notes or self.session.notes:
            await self._save_notes()
        began = time.monotonic()
        taken = await self._take() if began >= self._retry_at else None
        tick = int(time.time() // self._config.tick)
        self._busy = self._busy or tick != self._tick
        now = time.monotonic()
        asked = taken is not None and bool(taken.answers)
        if self._busy and now >= self._infer_after:
            self._tick = tick
            await self._infer(max(_INFERENCE, now - began))
        if not self._busy:
            self._publisher.complete()
        self.status.update(self.session, busy=self._busy, urgent=asked)
        if taken is not None:
            self._tell(taken)
        self.outbox.flush()
        if self.status.journal_error is None and self.engine.upkeep_due:
            self._busy = True
            with self._surviving("upkeep"):
                await self._call(self.engine.upkeep)

    async def _reload(self) -> None:
        versions = self._versions
        kb, self._translator = versions.kb, versions.translator
        self.session.want(self._translator.filters, versions.discovery)
        with self._surviving("reload"):
            await self._call(self.engine.reload, kb, self._translator)
        self._publisher.reloaded(kb, versions.discovery)
        self.status.kb, self._busy, self._infer_after = kb.version, True, 0.0

    async def _take(self) -> Taken | None:
        receipts = self.session.receipts
        if not self._batch and self.inbox:
            self._batch = self.inbox.take()
            receipts.take(self._batch)
        if not self._batch:
            return None
        began, saved = time.monotonic(), bytes(receipts)
        try:
            if self.status.journal_error is not None:
                # A failed commit costs a new workspace, so first see whether it is worth trying.
                size = sum(len(delivery.payload) for delivery in self._batch)
                await self._call(self._journal.check_room, 4 * size + (256 << 10))
            taken = await self._call(self.engine.take, self._batch, {"receipts": saved})
        except sqlite3.Error as error:
            self.status.journal_error = f"reports are not being acknowledged: {error}"
            log.error("journal_failed", error=str(error), folder=str(self._journal.folder))
            self._retry_at = time.monotonic() + _RETRY
            return None
        for delivery in self._batch:
            if delivery.link is not None:
                delivery.link.acknowledge(delivery)
        receipts.acknowledged()
        if self.inbox.link is not None:
            self.inbox.link.flush()
        if self.status.journal_error is not None:
            self.status.journal_error = None
            log.info("journal_recovered")
        self._batch, self._saved_receipts = [], saved
        self._busy = self._busy or bool(taken.accepted)
        self.metrics.intake.observe(time.monotonic() - began)
        return taken

    async def _infer(self, seconds: float) -> None:
        began = time.monotonic()
        with self._surviving("inference"):
            inferred = await self._call(self.engine.infer, seconds)
            if inferred.fresh:
                self._publisher.doubt_all()
            self._publisher.publish(inferred.changes)
            self._busy, self.status.workspace = inferred.busy, inferred.status
            if not inferred.busy:
                self.status.fault, self._fault_delay = None, _RETRY
        self.metrics.inference.observe(time.monotonic() - began)

    def _tell(self, taken: Taken) -> None:
        for rejection in taken.rejections:
            self.metrics.refusals[rejection["error"]["code"]] += 1
            self._publisher.rejected(rejection)
        for name, answer in taken.answers:
            self.outbox.send(self._topics.answer(name), answer)
        if self._board is not None:
            for report, _ in taken.accepted:
                self._board.accepted(report)
        counts = self.metrics.counts
        counts["reports_accepted"] += len(taken.accepted)
        counts["reports_repeated"] += taken.repeats
        counts["questions"] += len(taken.answers)
        if self._config.surprise_below:
            excess = len(self._unchecked) + len(taken.accepted) - _SURPRISE_QUEUE
            counts["surprises_unchecked"] += max(excess, 0)
            self._unchecked.extend(taken.accepted)

    async def _rest(self) -> None:
        """Wait for a message or the next tick, and do what can wait if none comes soon."""
        tick = self._config.tick
        delay = min(tick - time.time() % tick + 0.001, _RETRY, self.status.delay())
        if self._unchecked:
            delay = min(delay, max(_IDLE, self._surprise_after - time.monotonic()))
        timer = asyncio.get_running_loop().call_later(delay, self._wake.set)
        await self._wake.wait()
        timer.cancel()
        if self.inbox or self._batch:
            return
        if self._unchecked and time.monotonic() >= self._surprise_after:
            await self._check_surprises()
        if time.monotonic() - self._noted_at > _RETRY / 2:
            await self._save_notes()

    async def _check_surprises(self) -> None:
        began = time.monotonic()
        for report, probability in await self._call(self.engine.surprises, self._unchecked, 0.002):
            self.metrics.counts["surprises"] += 1
            self._publisher.surprising(report, probability)
        # Up to a second's share can be saved up for a burst.
        start = max(self._surprise_after, began - 1)
        self._surprise_after = start + (time.monotonic() - began) / _SURPRISE_SHARE

    async def _save_notes(self) -> None:
        session, receipts = self.session, self.session.receipts
        self._noted_at = time.monotonic()
        if self._batch:
            return  # its receipts must not be saved without it
        if session.link is not None and not self.inbox:
            receipts.settle(session.link.confirmed)
            if session.stable:
                receipts.forget_earlier()
            if receipts.awaited:
                self.status.repeat()
        notes = {**self._versions.notes, **session.notes}
        if (saved := bytes(receipts)) != self._saved_receipts:
            notes["receipts"] = saved
        if notes:
            with contextlib.suppress(sqlite3.Error):  # they are tried again later
                await self._call(self.engine.save_notes, notes)
                self._saved_receipts = saved
                for pending in (self._versions.notes, session.notes):
                    for name in [name for name in pending if pending[name] is notes.get(name)]:
                        del pending[name]

    @contextlib.contextmanager
    def _surviving(self, work: str) -> Iterator[None]:
        """Reports are still taken while other work fails, and the work is tried less and less."""
        try:
            yield
        except Exception as error:
            log.exception("fault", code=work)
            self.status.fault = f"{work} failed: {type(error).__name__}"
            self._busy, self._infer_after = True, time.monotonic() + self._fault_delay
            self._fault_delay = min(2 * self._fault_delay, 300)

    async def _call(self, work: Callable[..., T], *args: Any) -> T:
        self.working_since = time.monotonic()
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, work, *args)
        finally:
            self.working_since = math.inf

    def _measure(self) -> dict[str, float]:
        workspace = self.status.workspace
        return {
            "published": self.outbox.published,
            "publications_dropped": self.outbox.dropped,
            "connections": self.session.connections,
            "reloads": self._versions.reloads,
            "checkpoints": self.engine.checkpoints,
            "journal_reports": workspace["accepted"],
            "reports_set_aside": workspace["set_aside"],
            "entities": workspace["entities"],
            "targets": workspace["targets"],
            "rebuilding_parts": workspace["rebuilding"]["parts"],
            "inbox_messages": len(self.inbox) + len(self._batch),
            "outbox_messages": len(self.outbox),
            "broker_connected": self.session.link is not None,
            "journal_writable": self.status.journal_error is None,
            "kb_valid": self._versions.kb_error is None,
            "config_valid": self._versions.config_error is None,
        }
