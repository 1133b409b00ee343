"""What waits to be published.

A retained topic has one slot, so while the broker is slow or away its changes coalesce. Answers,
refusals and surprises are events: each is sent, in order.
"""

from __future__ import annotations

import math
import time
from collections import OrderedDict, deque
from itertools import islice

from situate.service.logs import log
from situate.service.mqtt.connection import Connection, Publication

WINDOW = 512  # publications that may await the broker's confirmation, of each of the two kinds
MOST_EVENT_BYTES = 32 << 20
_OVERHEAD = 200  # bytes of memory for an event, besides its payload
_LARGE = 1 << 16  # bytes, past which a broker may hang up on an event


class Outbox:
    """The retained state that the broker should hold, and the events that it has yet to take."""

    def __init__(self) -> None:
        self._state: dict[str, bytes] = {}
        self._unsent: OrderedDict[str, float] = OrderedDict()  # with the time since when
        self._found: set[str] = set()
        self._events: deque[tuple[float, Publication]] = deque()
        self._event_bytes = 0
        self._resent: set[Publication] = set()  # large events in flight at the last loss
        self._link: Connection | None = None
        self.published = 0
        self.dropped = 0

    def __len__(self) -> int:
        return len(self._unsent) + len(self._events)

    @property
    def drained(self) -> bool:
        return self._link is None or not (len(self) or self._link.unconfirmed)

    @property
    def oldest(self) -> float:
        """The monotonic time since which something has waited to be sent, or infinity."""
        times = list(islice(self._unsent.values(), 2))  # the first may have been moved there
        return min([*times, self._events[0][0] if self._events else math.inf])

    def waits(self, topic: str) -> bool:
        return topic in self._unsent

    def retain(self, topic: str, payload: bytes | None, *, again: bool = False) -> None:
        """None clears the topic. With `again`, it is sent even if it has not changed."""
        if payload == self._state.get(topic) and not again:
            return
        if payload is None:
            del self._state[topic]
        else:
            self._state[topic] = payload
        self._unsent.setdefault(topic, time.monotonic())

    def move(self, topic: str, *, first: bool) -> None:
        """Put a waiting topic at one end of the queue."""
        self._unsent.move_to_end(topic, last=not first)

    def send(self, topic: str, payload: bytes) -> None:
        self._events.append((time.monotonic(), Publication(topic, payload)))
        self._event_bytes += len(payload) + _OVERHEAD
        while self._event_bytes > MOST_EVENT_BYTES and len(self._events) > 1:
            self._count_dropped(self._next_event())

    def found(self, topic: str) -> None:
        """The broker retains this topic from an earlier connection."""
        self._found.add(topic)

    def clear_strays(self) -> None:
        """Call this only when every live topic has been given."""
        for topic in self._found.difference(self._state):
            self._unsent.setdefault(topic, time.monotonic())
        self._found.clear()

    def attach(self, link: Connection) -> None:
        """The broker may have forgotten everything, so everything is sent again."""
        self._link = link
        for topic in self._state:
            self._unsent.setdefault(topic, time.monotonic())

    def detach(self) -> None:
        """A large event is sent only twice, in case it is what ends the connections."""
        if self._link is None:
            return
        resent, self._resent = self._resent, set()
        for _, publication in reversed(self._link.unconfirmed.values()):
            if publication.retain:
                self._unsent.setdefault(publication.topic, time.monotonic())
            elif publication in resent:
                self._count_dropped(publication)
            else:
                if len(publication.payload) > _LARGE:
                    self._resent.add(publication)
                self._events.appendleft((min(self.oldest, time.monotonic()), publication))
                self._event_bytes += len(publication.payload) + _OVERHEAD
        self._link = None

    def flush(self) -> None:
        """State goes before events, but a backlog of it does not hold them up."""
        link = self._link
        if link is None or not link.open:
            return
        sent = link.sent
        while self._unsent and len(link.unconfirmed) < WINDOW:
            topic, _ = self._unsent.popitem(last=False)
            link.publish(Publication(topic, self._state.get(topic, b""), True))
        while self._events and len(link.unconfirmed) < 2 * WINDOW:
            link.publish(self._next_event())
        self.published += link.sent - sent
        link.flush()

    def _count_dropped(self, event: Publication) -> None:
        self.dropped += 1
        log.warning("publication_dropped", topic=event.topic, bytes=len(event.payload))

    def _next_event(self) -> Publication:
        _, event = self._events.popleft()
        self._event_bytes -= len(event.payload) + _OVERHEAD
        return event
