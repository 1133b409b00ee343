"""The daemon's account of itself, on the status topic, the dashboard and /healthz."""

from __future__ import annotations

import math
import time
from typing import Any

from situate.service.monitoring import systemd
from situate.service.monitoring.dashboard_state import DashboardState
from situate.service.mqtt.outbox import WINDOW, Outbox
from situate.service.mqtt.payloads import encode
from situate.service.mqtt.session import Session
from situate.service.reload.versions import Versions

_PAUSE = 0.1  # seconds between two statuses that differ only in their counts
_BUSY_PAUSE = 1.0


class Status:
    """It is published after the posteriors that it accounts for, unless inference is behind."""

    def __init__(
        self,
        topic: str,
        outbox: Outbox,
        board: DashboardState | None,
        versions: Versions,
        workspace: dict[str, Any],
    ) -> None:
        self._topic, self._outbox, self._board, self._versions = topic, outbox, board, versions
        self.workspace = workspace
        self.kb = versions.kb.version
        self.journal_error: str | None = None
        self.fault: str | None = None
        self._connection = 0  # the number of the present one, or 0
        self._published: dict[str, Any] | None = None
        self._published_at = 0.0
        self._owed = False
        self._summary = ""

    def payload(self, state: str = "online") -> dict[str, Any]:
        return {
            "state": state,
            "kb": self.kb,
            "kb_error": self._versions.kb_error,
            "config_error": self._versions.config_error,
            "journal_error": self.journal_error,
            "fault": self.fault,
            **self.workspace,
        }

    def offline(self) -> bytes:
        return encode(self.payload("offline"))

    def health(self) -> tuple[bool, dict[str, Any]]:
        """A broken file is no ill health, since the last good version runs."""
        healthy = bool(self._connection) and not (self.journal_error or self.fault)
        return healthy, self._with_broker(self.payload())

    def update(self, session: Session, *, busy: bool, urgent: bool) -> None:
        connection = session.connections if session.link is not None else 0
        renewed, self._connection = connection != self._connection, connection
        payload = self.payload()
        self._owed = payload != self._published or renewed
        if not self._owed:
            return
        rested = time.monotonic() - self._published_at >= (_BUSY_PAUSE if busy else _PAUSE)
        alarm = (
            self._published is not None and self._published["journal_error"] != self.journal_error
        )
        if not (renewed or alarm or ((rested or urgent) and not self._outbox.waits(self._topic))):
            return
        self._published, self._published_at, self._owed = payload, time.monotonic(), False
        self._outbox.retain(self._topic, encode(payload), again=True)
        self._outbox.move(self._topic, first=alarm or len(self._outbox) > 4 * WINDOW)
        if self._board is not None:
            self._board.set_status(self._with_broker(payload))
        trouble = self.journal_error or self.fault or self._versions.kb_error
        summary = trouble or ("connected" if connection else "waiting for the broker")
        if summary != self._summary:
            self._summary = summary
            systemd.notify("STATUS=" + summary.splitlines()[0])

    def delay(self) -> float:
        """Seconds until `update` should be called, even if nothing happens."""
        if not self._owed:
            return math.inf
        return max(self._published_at + _PAUSE - time.monotonic(), _PAUSE / 10)

    def repeat(self) -> None:
        """Publish it again, for the sake of the broker's confirmation."""
        if self._published is not None:
            self._outbox.retain(self._topic, encode(self._published), again=True)

    def _with_broker(self, payload: dict[str, Any]) -> dict[str, Any]:
        return {**payload, "broker": "connected" if self._connection else "disconnected"}
