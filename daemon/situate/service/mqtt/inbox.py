"""Messages that have arrived and wait for the workspace.

The broker's window normally keeps this short. It does not apply at QoS 0, so past a bound the
daemon stops reading from the connection.
"""

from __future__ import annotations

import asyncio
import math
from collections import deque
from collections.abc import Callable

from situate.service.mqtt.messages import Delivery

MOST_MESSAGES = 10_000
MOST_BYTES = 32 << 20
_BATCH_MESSAGES = 500
_BATCH_BYTES = 256 << 10


class Inbox:
    """`wake` is set whenever a message arrives."""

    def __init__(self, wake: asyncio.Event) -> None:
        self._wake = wake
        self._queue: deque[Delivery] = deque()
        self._bytes = 0
        self.set_reading: Callable[[bool], None] | None = None
        self.closed = False

    def __len__(self) -> int:
        return len(self._queue)

    @property
    def full(self) -> bool:
        return len(self._queue) >= MOST_MESSAGES or self._bytes >= MOST_BYTES

    @property
    def oldest(self) -> float:
        return self._queue[0].arrived if self._queue else math.inf

    def put(self, delivery: Delivery) -> None:
        if self.closed and not delivery.review:
            return  # it is not acknowledged, so the broker keeps it for the next start
        self._queue.append(delivery)
        self._bytes += len(delivery.payload)
        self._wake.set()
        if self.set_reading is not None and self.full:
            self.set_reading(False)

    def take(self) -> list[Delivery]:
        """All that has arrived, up to what makes one short transaction."""
        batch: list[Delivery] = []
        size = 0
        while self._queue and len(batch) < _BATCH_MESSAGES and size < _BATCH_BYTES:
            batch.append(self._queue.popleft())
            size += len(batch[-1].payload)
        self._bytes -= size
        if self.set_reading is not None and not self.full:
            self.set_reading(True)
        return batch
