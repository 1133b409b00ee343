"""Keeps questions behind earlier reports on the embedded broker.

NATS queues each subscription by itself, so a question can overtake reports that were published
before it. It therefore waits for an empty array that the daemon sends through the reports' queue.
"""

from __future__ import annotations

import secrets

from situate.service.mqtt.connection import Connection, Delivery, Publication
from situate.service.mqtt.inbox import MOST_BYTES, Inbox

_OVERHEAD = 300  # bytes of memory for a question, besides its payload


class Barrier:
    """One is under way at a time. Questions that come meanwhile wait for the next."""

    def __init__(self, reports_topic: str, inbox: Inbox) -> None:
        self._reports_topic, self._inbox = reports_topic, inbox
        self.topic: str | None = None
        self._waiting: list[Delivery] = []
        self._covered = 0  # how many of them came before the barrier was sent
        self._bytes = 0

    def hold(self, question: Delivery, link: Connection) -> None:
        self._waiting.append(question)
        self._bytes += len(question.payload) + _OVERHEAD
        if self._bytes > MOST_BYTES:
            self.release_all()
        elif self.topic is None:
            self._send(link)

    def arrived(self, link: Connection) -> None:
        self._release(self._covered)
        self.topic = None
        if self._waiting:
            self._send(link)

    def release_all(self) -> None:
        self._release(len(self._waiting))
        self.topic = None

    def _send(self, link: Connection) -> None:
        self.topic = f"{self._reports_topic}/barrier/{secrets.token_hex(8)}"
        self._covered = len(self._waiting)
        link.publish(Publication(self.topic, b"[]"))

    def _release(self, count: int) -> None:
        for question in self._waiting[:count]:
            self._bytes -= len(question.payload) + _OVERHEAD
            self._inbox.put(question)
        del self._waiting[:count]
