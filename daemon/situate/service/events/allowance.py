"""A token bucket, which bounds the events of a storm and counts those that it leaves out."""

from __future__ import annotations

import time

BURST = 10.0  # seconds' worth


class Allowance:
    def __init__(self, per_second: float, share: float = 1.0) -> None:
        """A `share` of the rate still has the whole burst."""
        self._rate, self._most = per_second * share, max(1.0, per_second * BURST)
        self._filled_at = time.monotonic()
        self.left = self._most
        self.dropped = 0

    def refill(self) -> None:
        now = time.monotonic()
        self.left = min(self._most, self.left + (now - self._filled_at) * self._rate)
        self._filled_at = now

    def take(self, *, minor: bool = False) -> bool:
        """A minor event leaves half of the bucket to the others."""
        if self.left < max(1, minor * self._most / 2):
            self.dropped += 1
            return False
        self.left -= 1
        return True
