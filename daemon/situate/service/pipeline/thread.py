"""The thread that runs the workspace and the journal, so that the event loop never blocks."""

from __future__ import annotations

import asyncio
import math
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

T = TypeVar("T")


class WorkspaceThread:
    """Calls run one at a time, in the order in which they were made."""

    def __init__(self) -> None:
        self._executor = ThreadPoolExecutor(1, thread_name_prefix="workspace")
        self._began = math.inf

    @property
    def seconds_in_call(self) -> float:
        return max(time.monotonic() - self._began, 0.0)

    @property
    def idle(self) -> bool:
        return self._began == math.inf

    async def call(self, work: Callable[..., T], *args: Any) -> T:
        return await asyncio.wrap_future(self._executor.submit(self._timed, work, args))

    def close(self) -> None:
        self._executor.shutdown(wait=False, cancel_futures=True)

    def _timed(self, work: Callable[..., T], args: tuple[Any, ...]) -> T:
        self._began = time.monotonic()
        try:
            return work(*args)
        finally:
            self._began = math.inf
