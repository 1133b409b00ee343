"""Sorts what the broker sends: reports and questions go to the inbox, and the rest does not.

A retained message comes because the daemon subscribed, and can overtake live ones that were
queued. So retained messages may be held back until the queue has drained, and are then marked as
superseded where a live one has come on their topic.
"""

from __future__ import annotations

import time
from collections.abc import Callable

import orjson

from situate.service.mqtt.acknowledgements import Acknowledgements, Arrival
from situate.service.mqtt.inbox import MOST_BYTES, Inbox
from situate.service.mqtt.messages import Delivery
from situate.service.mqtt.topics import Topics

_MOST_TOPICS = 100_000
_OVERHEAD = 400  # bytes of memory for a message, besides its payload


class Router:
    """`found` is told of the daemon's own retained topics, and `heard` of other programs'."""

    def __init__(
        self,
        topics: Topics,
        acknowledgements: Acknowledgements,
        inbox: Inbox,
        *,
        found: Callable[[Delivery], None],
        heard: Callable[[str], None],
    ) -> None:
        self._topics, self._acknowledgements, self._inbox = topics, acknowledgements, inbox
        self._found, self._heard = found, heard
        self.discovery_prefix: str | None = None
        self._live: set[str] = set()  # topics, since the connection began or the last review
        self._held: list[Delivery] | None = None
        self._held_bytes = 0
        self._reviewing = False
        self.arrivals = 0
        self.retained_count = 0  # since the last review
        self.retained_at = 0.0  # when the last came

    @property
    def heard_live(self) -> bool:
        """Whether what the broker retains may have changed since the last review."""
        return bool(self._live)

    @property
    def holding(self) -> bool:
        return self._held is not None

    def disconnected(self) -> None:
        """The next subscription brings again what was held back."""
        self._live.clear()
        self._held = None

    def expect_retained(self, *, hold: bool) -> None:
        self._reviewing = False
        if hold and self._held is None:
            self._held, self._held_bytes = [], 0

    def release_retained(self) -> None:
        held, self._held = self._held or [], None
        for delivery in held:
            self._pass_on(delivery)

    def begin_review(self) -> None:
        self._reviewing, self.retained_count = True, 0
        self._live.clear()

    def route(self, delivery: Delivery) -> None:
        self.arrivals += 1
        topic = delivery.topic
        if not self._topics.is_report(topic):
            if self._is_announcement(topic) or self._topics.is_output(topic):
                if delivery.retained and self._is_ours(delivery):
                    self._found(delivery)
                return self._acknowledgements.ignored(delivery)
            self._heard(topic)
        if delivery.retained:
            return self._take_retained(delivery)
        arrival = self._acknowledgements.arrived(delivery)
        if arrival is not Arrival.COPY:
            delivery.repeat = arrival is Arrival.REPEAT
            if topic != self._topics.query and len(self._live) < _MOST_TOPICS:
                self._live.add(topic)
            self._inbox.put(delivery)

    def _take_retained(self, delivery: Delivery) -> None:
        """It is acknowledged before its commit, since any subscription brings it again."""
        self._acknowledgements.ignored(delivery)
        self.retained_count += 1
        self.retained_at = time.monotonic()
        delivery.review = self._reviewing
        if self._held is None:
            return self._pass_on(delivery)
        self._held.append(delivery)
        self._held_bytes += len(delivery.payload) + _OVERHEAD
        if self._held_bytes > MOST_BYTES:
            self.release_retained()

    def _pass_on(self, delivery: Delivery) -> None:
        delivery.superseded, delivery.arrived = delivery.topic in self._live, time.monotonic()
        self._inbox.put(delivery)

    def _is_announcement(self, topic: str) -> bool:
        prefix = self.discovery_prefix
        return prefix is not None and topic.startswith(f"{prefix}/") and topic.endswith("/config")

    def _is_ours(self, delivery: Delivery) -> bool:
        if self._is_announcement(delivery.topic):
            return orjson.dumps(self._topics.status) in delivery.payload
        return bool(delivery.size) and self._topics.is_retained(delivery.topic)
