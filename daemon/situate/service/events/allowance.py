"""A token bucket, which bounds the events of a storm and counts those that it leaves out."""

from __future__ import annotations

import time

BURST = 10.0  # seconds' worth


class Allowance:
    def __init__(self, per_second: float) -> None:
        self._rate, self._most = per_second, max(1.0, per_second * BURST)
        self._filled_at = time.monotonic()
        self.left = self._most
        self.dropped = 0

    def refill(self) -> None:
        now = time.monotonic()
        self.left = min(self._most, self.left + (now - self._filled_at) * self._rate)
        self._filled_at = now

    def take(self) -> bool:
        if self.left < 1:
            self.dropped += 1
            return False
        self.left -= 1
        return True
