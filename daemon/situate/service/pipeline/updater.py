"""Keeps the published posteriors up to date with the workspace and the knowledge base."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator

from situate.service.logs import log
from situate.service.pipeline.journalled import JournalledWorkspace
from situate.service.pipeline.publisher import MqttPublisher
from situate.service.pipeline.thread import WorkspaceThread
from situate.service.reload.versions import Version

_RETRY = 1.0
_LONGEST_RETRY = 300.0


class Updater:
    """Reports are still taken while this work fails, and the work is tried less and less."""

    def __init__(
        self,
        workspace: JournalledWorkspace,
        thread: WorkspaceThread,
        publisher: MqttPublisher,
        version: Version,
        tick: float,
    ) -> None:
        self._workspace, self._thread, self._publisher = workspace, thread, publisher
        self._tick = tick
        self._ticks = -1  # since 1970, at the last inference
        self._retry_at, self._retry_delay = 0.0, _RETRY
        self.busy = True  # some posterior may be out of date
        self.version = version
        self.counts = workspace.status()  # as of the posteriors last published
        self.fault: str | None = None

    @property
    def due(self) -> bool:
        ticked = self._ticks != time.time() // self._tick
        return (self.busy or ticked) and time.monotonic() >= self._retry_at

    def delay(self) -> float:
        """Seconds until time alone may move a posterior."""
        return self._tick - time.time() % self._tick + 0.001

    def outdate(self) -> None:
        self.busy = True

    async def infer(self, seconds: float) -> None:
        """Publish the changes that about that much inference gives."""
        self._ticks = int(time.time() // self._tick)
        with self._surviving("inference"):
            inferred = await self._thread.call(self._workspace.infer, seconds)
            if inferred.reopened:
                self._publisher.mark_stale()
            self._publisher.publish(inferred.changes)
            self.busy, self.counts = inferred.busy, inferred.status
            if not inferred.busy:
                self.fault, self._retry_delay = None, _RETRY

    async def reload(self, version: Version) -> None:
        with self._surviving("reload"):
            await self._thread.call(self._workspace.reload, version.kb, version.translator)
        self._publisher.reloaded(version.kb, version.discovery)
        self.version, self.busy, self._retry_at = version, True, 0.0

    async def upkeep(self) -> None:
        if self._workspace.upkeep_due:
            self.busy = True
            with self._surviving("upkeep"):
                await self._thread.call(self._workspace.upkeep)

    @contextlib.contextmanager
    def _surviving(self, work: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            log.exception("fault", code=work)
            self.fault = f"{work} failed: {type(error).__name__}"
            self.busy, self._retry_at = True, time.monotonic() + self._retry_delay
            self._retry_delay = min(2 * self._retry_delay, _LONGEST_RETRY)
