"""Decides when a checkpoint is worth writing, and has a worker write it."""

from __future__ import annotations

import asyncio
import math
import time
from functools import partial

from situate.errors import Unanswerable
from situate.service.background.pool import WorkerPool
from situate.service.logs import log
from situate.service.pipeline.journalled import JournalledWorkspace

# The fork delays reports a little, so while they flow checkpoints may take far less of the time.
_SHARE = 0.05
_SHARE_IN_TRAFFIC = 0.0025
_LULL = 1.0  # seconds without a report
_AGE = 900.0  # seconds after which even a few reports are worth one
_RETRY = 60.0


class Checkpointer:
    """One is due after that many `reports`. A failure costs only time at the next start."""

    def __init__(
        self, workspace: JournalledWorkspace, pool: WorkerPool, reports: int, share: float = 1.0
    ) -> None:
        self._share = share
        self._workspace, self._pool, self._reports = workspace, pool, reports
        self._saved = self._seen = 0  # revisions of the workspace
        self._saved_at = self._changed_at = time.monotonic()
        self._seconds = 0.0  # what the last one took
        self._not_before = 0.0
        self.written = 0

    def start_if_due(self) -> None:
        now = time.monotonic()
        if self._seen != self._workspace.revision:
            self._seen, self._changed_at = self._workspace.revision, now
        share = self._share * (_SHARE if now - self._changed_at > _LULL else _SHARE_IN_TRAFFIC)
        if now < self._not_before or (now - self._saved_at) * share < self._seconds:
            return
        unsaved = self._seen - self._saved
        if unsaved >= self._reports or (unsaved and now - self._saved_at > _AGE):
            self._not_before = math.inf
            result = self._pool.submit(JournalledWorkspace.checkpoint, bounded=False)
            result.add_done_callback(partial(self._finished, now))

    def write_last(self) -> None:
        """In the workspace's own thread, once the workers have gone."""
        try:
            if self._saved != self._workspace.revision:
                self._workspace.checkpoint()
        except Exception as error:
            log.warning("checkpoint_failed", error=repr(error))

    def _finished(self, began: float, result: asyncio.Future[int]) -> None:
        now = time.monotonic()
        if error := result.exception():
            if not isinstance(error, Unanswerable):
                log.warning("checkpoint_failed", error=str(error).splitlines()[-1])
            self._not_before = now + _RETRY
            return
        self._saved, self._saved_at, self._seconds = result.result(), now, now - began
        self._not_before = now
        self.written += 1
        log.debug("checkpoint", seconds=round(self._seconds, 3))
