"""Keeps the published posteriors up to date with the workspace and the knowledge base.

Posteriors that are *behind* a report or an edit are urgent. Rebuilds, ticks of the clock and
retention are background work, which is done a slice at a time.
"""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Iterator

from situate.service.logs import log
from situate.service.pipeline.journalled import JournalledWorkspace
from situate.service.pipeline.publisher import MqttPublisher
from situate.service.pipeline.retention import Retention
from situate.service.pipeline.thread import WorkspaceThread
from situate.service.reload.versions import Version
from situate.service.storage.journal import Journal

_RETRY = 1.0
_LONGEST_RETRY = 300.0


class Updater:
    """Reports are still taken while this work fails, and the work is tried less and less."""

    def __init__(
        self,
        journal: Journal,
        workspace: JournalledWorkspace,
        thread: WorkspaceThread,
        publisher: MqttPublisher,
        retention: Retention,
        version: Version,
        tick: float,
    ) -> None:
        self._workspace, self._thread, self._publisher = workspace, thread, publisher
        self._journal, self._retention, self._tick = journal, retention, tick
        self._ticks = -1  # since 1970, at the last inference
        self._retry_at, self._retry_delay = 0.0, _RETRY
        self.busy = True  # inference has work left
        self.behind_since = time.monotonic()  # math.inf when no posterior is behind
        self.version = version
        # The last version under which no posterior was behind, even in an earlier run.
        self._noted_kb = (journal.note("published_kb") or b"").decode()
        self.counts = workspace.status()  # as of the posteriors last published
        self.fault: str | None = None

    @property
    def behind(self) -> bool:
        return self.behind_since < math.inf

    @property
    def published_kb(self) -> str:
        return self._noted_kb or self.version.kb.version

    @property
    def rebuilding(self) -> bool:
        return self._noted_kb != self.version.kb.version or self.counts["rebuilding"]["parts"] > 0

    @property
    def due(self) -> bool:
        ticked = self._ticks != time.time() // self._tick
        return (self.busy or ticked) and time.monotonic() >= self._retry_at

    @property
    def expiry_due(self) -> bool:
        return self._retention.due and time.monotonic() >= self._retry_at

    def delay(self) -> float:
        """Seconds until time alone may move a posterior."""
        return self._tick - time.time() % self._tick + 0.001

    def rest(self, seconds: float) -> None:
        """Do no work for that long, which 0 ends. The wait after a fault stands."""
        if self.fault is None:
            self._retry_at = time.monotonic() + seconds

    def outdate(self, since: float) -> None:
        self.busy, self.behind_since = True, min(self.behind_since, since)

    async def infer(self, seconds: float) -> None:
        """Publish the changes that about that much inference gives."""
        self._ticks = int(time.time() // self._tick)
        with self._surviving("inference"):
            inferred = await self._thread.call(self._workspace.infer, seconds)
            if inferred.reopened:
                self._publisher.mark_stale()
            self._publisher.publish(inferred.changes)
            self.busy, self.counts = inferred.busy, inferred.status
            if inferred.behind:
                self.outdate(time.monotonic())
            else:
                self.behind_since = math.inf
                if self._noted_kb != self.version.kb.version:
                    self._noted_kb = self.version.kb.version
                    self._journal.defer_note("published_kb", self._noted_kb.encode())
            if not inferred.busy:
                self.fault, self._retry_delay = None, _RETRY

    async def reload(self, version: Version) -> None:
        self.outdate(time.monotonic())
        with self._surviving("reload"):
            await self._thread.call(self._workspace.reload, version.kb, version.translator)
        self._publisher.reloaded(version.kb, version.discovery)
        self.version, self._retry_at = version, 0.0

    async def expire(self) -> None:
        with self._surviving("retention"):
            await self._thread.call(self._retention.step)
            self.busy = True

    @contextlib.contextmanager
    def _surviving(self, work: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            log.exception("fault", code=work)
            self.fault = f"{work} failed: {type(error).__name__}"
            self.busy, self._retry_at = True, time.monotonic() + self._retry_delay
            self._retry_delay = min(2 * self._retry_delay, _LONGEST_RETRY)
