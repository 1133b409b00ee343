"""The daemon's account of itself, on the status topic, the dashboard and /healthz."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

from situate.service.monitoring import systemd
from situate.service.monitoring.dashboard_state import DashboardState
from situate.service.mqtt.outbox import WINDOW, Outbox
from situate.service.mqtt.payloads import encode

_PAUSE = 0.1  # seconds between two statuses that differ only in their counts
_BUSY_PAUSE = 1.0


class StatusReporter:
    """Status is published after the posteriors that it counts, unless inference is behind."""

    def __init__(
        self,
        topic: str,
        outbox: Outbox,
        dashboard: DashboardState | None,
        read: Callable[[], dict[str, Any]],
    ) -> None:
        self._topic, self._outbox, self._dashboard, self._read = topic, outbox, dashboard, read
        self._connection = 0  # the number of the present one, or 0
        self._published: dict[str, Any] | None = None
        self._published_at = 0.0
        self._owed = False
        self._summary = ""

    def offline(self) -> bytes:
        return encode({"state": "offline", **self._read()})

    def publish_offline(self) -> None:
        self._outbox.retain(self._topic, self.offline())

    def health(self, lag: float, max_lag: float) -> tuple[bool, dict[str, Any]]:
        """A broken file is no ill health, since the last good version runs."""
        payload = {"state": "online", **self._read()}
        trouble = payload["journal_error"] or payload["fault"] or lag > max_lag
        healthy = bool(self._connection) and not trouble
        return healthy, {**self._with_broker(payload), "lag_seconds": round(lag, 3)}

    def update(self, connection: int, *, busy: bool, urgent: bool) -> None:
        renewed, self._connection = connection != self._connection, connection
        payload = {"state": "online", **self._read()}
        self._owed = payload != self._published or renewed
        if not self._owed:
            return
        rested = time.monotonic() - self._published_at >= (_BUSY_PAUSE if busy else _PAUSE)
        previous = self._published or payload
        alarm = previous["journal_error"] != payload["journal_error"]
        edited = (self._published or {}).get("kb") != payload["kb"]
        if not (renewed or alarm or ((rested or urgent) and not self._outbox.waits(self._topic))):
            return
        self._published, self._published_at, self._owed = payload, time.monotonic(), False
        self._outbox.retain(self._topic, encode(payload), again=True)
        # A new `kb` never overtakes the posteriors that replace the old one's.
        hurried = alarm or len(self._outbox) > 4 * WINDOW
        self._outbox.move(self._topic, first=hurried and not edited)
        if self._dashboard is not None:
            self._dashboard.set_status(self._with_broker(payload))
        troubles = ("journal_error", "fault", "kb_error", "retention_warning")
        trouble = next(filter(None, map(payload.get, troubles)), None)
        summary = trouble or ("connected" if connection else "waiting for the broker")
        if summary != self._summary:
            self._summary = summary
            systemd.notify("STATUS=" + summary.splitlines()[0])

    def renew(self) -> None:
        """Have the next `update` publish it, changed or not."""
        self._published_at, self._connection = 0.0, -1

    def delay(self) -> float:
        """Seconds until `update` should be called, even if nothing happens."""
        if not self._owed:
            return math.inf
        return max(self._published_at + _PAUSE - time.monotonic(), _PAUSE / 10)

    def _with_broker(self, payload: dict[str, Any]) -> dict[str, Any]:
        return {**payload, "broker": "connected" if self._connection else "disconnected"}
