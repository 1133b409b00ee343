"""Checks accepted reports for surprise: in spare time if that is quick, and else in a worker."""

from __future__ import annotations

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from itertools import takewhile
from typing import Any

from situate.service.background.pool import WorkerPool
from situate.service.background.worker import WorkerFault
from situate.service.logs import log
from situate.service.pipeline.journalled import JournalledWorkspace
from situate.service.pipeline.thread import WorkspaceThread

_Accepted = tuple[Any, float | None]  # a report, and "now" when it came

_IDLE = 0.005  # seconds without a message before reports are checked
_SLICE = 0.001
_SHARE = 0.05  # of the workspace's time
_WORKER_SLICE = 1.0
_WORKER_SHARE = 0.2
# Seconds between two jobs, at least. Each costs a fork, which delays the reports that flow then.
_WORKER_PAUSE = 1.0
_WORKER_PAUSE_IN_TRAFFIC = 10.0
_LULL = 0.25
_QUEUE = 1000


class SurpriseChecker:
    """Gives `publish` each report whose probability is under `below`, with that probability."""

    def __init__(
        self,
        workspace: JournalledWorkspace,
        thread: WorkspaceThread,
        pool: WorkerPool,
        below: float,
        publish: Callable[[dict[str, Any], float], None],
        share: float = 1.0,
    ) -> None:
        self._share = share
        self._workspace, self._thread, self._pool = workspace, thread, pool
        self._below, self._publish = below, publish
        self._queue: deque[_Accepted] = deque(maxlen=_QUEUE)
        self._slow: deque[_Accepted] = deque(maxlen=_QUEUE)
        self._not_before = self._worker_free_at = self._added_at = -math.inf
        self.unchecked = 0  # reports that there was no time for

    @property
    def _worker_not_before(self) -> float:
        latest = self._worker_free_at + _WORKER_PAUSE_IN_TRAFFIC - _WORKER_PAUSE
        return max(self._worker_free_at, min(self._added_at + _LULL, latest))

    def delay(self) -> float:
        """Seconds of idleness after which `check` should be called."""
        quick = self._not_before if self._queue else math.inf
        slow = self._worker_not_before if self._slow else math.inf
        return max(_IDLE, min(quick, slow) - time.monotonic())

    def add(self, accepted: Sequence[_Accepted]) -> None:
        if self._below and accepted:
            self._added_at = time.monotonic()
            self._enqueue(self._queue, accepted)

    async def check(self) -> None:
        began = time.monotonic()
        if self._queue and began >= self._not_before:
            checked, slow = await self._thread.call(self._check_quick)
            self._flag(checked)
            self._enqueue(self._slow, slow)
            # Up to a second's share can be saved up for a burst.
            start = max(self._not_before, began - 1)
            self._not_before = start + (time.monotonic() - began) / _SHARE / self._share
        if self._slow and began >= self._worker_not_before:
            reports, self._worker_free_at = list(self._slow), math.inf
            self._slow.clear()
            result = self._pool.submit(_check_slow, [_dated(*each) for each in reports])
            result.add_done_callback(partial(self._finished, reports, began))

    def _check_quick(self) -> tuple[list[tuple[_Accepted, float | None]], list[_Accepted]]:
        deadline, checked, slow = time.monotonic() + _SLICE, [], []
        while self._queue and time.monotonic() < deadline:
            accepted = self._queue.popleft()
            if "variable" not in accepted[0]:
                continue
            try:
                if self._workspace.surprise_is_quick(report := _dated(*accepted)):
                    checked.append((accepted, self._workspace.surprise(report)))
                else:
                    slow.append(accepted)
            except Exception:
                log.exception("fault", code="surprise")
        return checked, slow

    def _finished(
        self, reports: list[_Accepted], began: float, result: asyncio.Future[list[float | None]]
    ) -> None:
        now = time.monotonic()
        self._worker_free_at = max(
            began + (now - began) / _WORKER_SHARE / self._share, now + _WORKER_PAUSE
        )
        if error := result.exception():
            self.unchecked += len(reports)
            if isinstance(error, WorkerFault):
                log.error("fault", code="surprise", exception=str(error))
            return
        self._flag(list(zip(reports, result.result(), strict=False)))
        later, self._slow = self._slow, deque(reports[len(result.result()) :], _QUEUE)
        self._enqueue(self._slow, later)

    def _flag(self, checked: Sequence[tuple[_Accepted, float | None]]) -> None:
        for (report, _), probability in checked:
            if probability is not None and probability < self._below:
                self._publish(report, probability)

    def _enqueue(self, queue: deque[_Accepted], reports: Sequence[_Accepted]) -> None:
        self.unchecked += max(len(queue) + len(reports) - _QUEUE, 0)
        queue.extend(reports)


def _dated(report: dict[str, Any], now: float | None) -> dict[str, Any]:
    return report if now is None or report.get("time") is not None else {**report, "time": now}


def _check_slow(workspace: JournalledWorkspace, reports: list[Any]) -> list[float | None]:
    """The probabilities of the first few."""
    deadline = time.monotonic() + _WORKER_SLICE
    in_time = takewhile(lambda _: time.monotonic() < deadline, reports)
    return [workspace.surprise(report) for report in in_time]
