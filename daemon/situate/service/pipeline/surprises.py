"""Checks accepted reports for surprise, in time that the daemon has to spare."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Sequence
from typing import Any

from situate.service.logs import log
from situate.service.pipeline.journalled import JournalledWorkspace

_IDLE = 0.005  # seconds without a message before reports are checked
_SLICE = 0.002
_SHARE = 0.05  # of the time
_QUEUE = 1000


class SurpriseChecker:
    """Finds the reports whose probability is under `below`."""

    def __init__(self, workspace: JournalledWorkspace, below: float) -> None:
        self._workspace, self._below = workspace, below
        self._queue: deque[tuple[Any, float | None]] = deque(maxlen=_QUEUE)
        self._not_before = 0.0
        self.unchecked = 0  # reports that there was no time for

    @property
    def due(self) -> bool:
        return bool(self._queue) and time.monotonic() >= self._not_before

    def delay(self) -> float:
        """Seconds of idleness after which `check` should be called."""
        return max(_IDLE, self._not_before - time.monotonic()) if self._queue else math.inf

    def add(self, accepted: Sequence[tuple[Any, float | None]]) -> None:
        if self._below:
            self.unchecked += max(len(self._queue) + len(accepted) - _QUEUE, 0)
            self._queue.extend(accepted)

    def check(self) -> list[tuple[dict[str, Any], float]]:
        """Check a few, in the workspace's thread, and return the improbable ones."""
        began, found = time.monotonic(), []
        while self._queue and time.monotonic() < began + _SLICE:
            report, now = self._queue.popleft()
            if "variable" not in report:
                continue
            undated = report.get("time") is None and now is not None
            try:
                probability = self._workspace.surprise(
                    {**report, "time": now} if undated else report
                )
            except Exception:
                log.exception("fault", code="surprise")
                continue
            if probability is not None and probability < self._below:
                found.append((report, probability))
        # Up to a second's share can be saved up for a burst.
        self._not_before = max(self._not_before, began - 1) + (time.monotonic() - began) / _SHARE
        return found
