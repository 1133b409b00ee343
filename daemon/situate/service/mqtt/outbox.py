"""What waits to be published.

A retained topic has one slot, so while the broker is slow or away its changes coalesce. Answers,
refusals and surprises are events: each is sent, in order.
"""

from __future__ import annotations

import math
import time
from collections import OrderedDict, deque
from collections.abc import Iterable
from itertools import islice

from situate.service.logs import log
from situate.service.mqtt.connection import Connection
from situate.service.mqtt.messages import Publication
from situate.service.mqtt.refusals import Clearance, Refusals
from situate.service.mqtt.topics import Topics

WINDOW = 512  # publications that may await the broker's confirmation, of each of the two kinds
MOST_EVENT_BYTES = 32 << 20
_new = tuple.__new__  # a third of the cost of calling a named tuple
_OVERHEAD = 200  # bytes of memory for an event, besides its payload
_REFUSED = (
    "the broker hangs up on this, so its like is withheld for a while: let the daemon write there "
    "in the broker's access list, or raise the broker's limit on size"
)


class Outbox:
    """The retained state that the broker should hold, and the events that it has yet to take."""

    def __init__(self, topics: Topics) -> None:
        self._topics, self.prefix = topics, topics.prefix
        self._state: dict[str, bytes] = {}
        self._unsent: OrderedDict[str, float] = OrderedDict()  # with the time since when
        self._found: set[str] = set()
        self._added: set[str] = set()  # these two hold what the journal's list lacks
        self._cleared: set[str] = set()
        self._events: deque[tuple[float, Publication]] = deque()
        self._event_bytes = 0
        self._refusals = Refusals(topics)
        self._connection: Connection | None = None
        self._announcement: str | None = None
        self.published = 0
        self.dropped = 0

    def __len__(self) -> int:
        return len(self._unsent) + len(self._events)

    @property
    def drained(self) -> bool:
        return self._connection is None or not (len(self) or self._connection.in_flight)

    @property
    def refused(self) -> list[str]:
        """Filters for what is withheld, because the broker hangs up on it."""
        return self._refusals.barred

    @property
    def announcement(self) -> str | None:
        """One topic that is retained for Home Assistant."""
        return self._announcement if self._announcement in self._state else None

    @property
    def oldest(self) -> float:
        """The monotonic time since which something has waited to be sent, or infinity."""
        times = list(islice(self._unsent.values(), 2))  # the first may have been moved there
        return min([*times, self._events[0][0] if self._events else math.inf])

    def waits(self, topic: str) -> bool:
        return topic in self._unsent

    def retain(self, topic: str, payload: bytes | None, *, again: bool = False) -> None:
        """None clears the topic. With `again`, it is sent even if it has not changed."""
        old = self._state.get(topic)
        if payload == old and not again:
            return
        if payload is None:
            del self._state[topic]
            self._added.discard(topic)
            self._cleared.add(topic)
        else:
            self._state[topic] = payload
            if old is None and topic != self._topics.status:
                if not self._topics.is_retained(topic):
                    self._announcement = topic
                self._added.add(topic)
                self._cleared.discard(topic)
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
        """The broker may retain this topic from an earlier connection."""
        self._found.add(topic)

    def remember(self, topics: Iterable[str]) -> None:
        """The journal lists these as retained by an earlier run."""
        self._found.update(topics)

    def clear_strays(self) -> None:
        """Call this only when every live topic has been given."""
        for topic in self._found.difference(self._state):
            self._unsent.setdefault(topic, time.monotonic())
            self._cleared.add(topic)
        self._found.clear()

    def unlisted(self, most: int) -> tuple[list[str], list[str]]:
        """Some of the new retained topics, and some that the broker is known to have cleared."""
        confirmed = self._connection is not None and self.drained and not self.refused
        return list(islice(self._added, most)), list(islice(self._cleared, most * confirmed))

    def listed(self, added: Iterable[str], cleared: Iterable[str]) -> None:
        """The journal has saved what `unlisted` gave."""
        self._added.difference_update(added)
        self._cleared.difference_update(cleared)

    def attach(self, connection: Connection) -> None:
        """The broker may have forgotten everything, so everything is sent again."""
        self._connection = connection
        self._send_all_again()

    def detach(self) -> None:
        if self._connection is None:
            return
        unconfirmed, self._connection = self._connection.unconfirmed(), None
        refused = self.refused
        culprit = self._refusals.lost(time.monotonic())
        if culprit is not None and self.refused != refused:
            log.error("publication_refused", topic=culprit.topic, advice=_REFUSED)
        for publication in reversed(unconfirmed):
            if publication.retain:
                self._unsent.setdefault(publication.topic, time.monotonic())
            elif publication is culprit:
                self._count_dropped(publication)
            else:
                self._events.appendleft((min(self.oldest, time.monotonic()), publication))
                self._event_bytes += len(publication.payload) + _OVERHEAD

    def retry_refused(self) -> None:
        if self._refusals.reprieve(time.monotonic()):
            self._send_all_again()
            self.flush()

    def flush(self) -> None:
        """State goes before events, but a backlog of it does not hold them up."""
        connection = self._connection
        if connection is None or not connection.open:
            return
        if connection.all_answered:
            self._refusals.all_answered()
        if not self._refusals.wary:
            self._send_state(connection)
        while self._unsent and connection.in_flight < WINDOW:
            topic = next(iter(self._unsent))
            state = Publication(topic, self._state.get(topic, b""), True)
            if self._offer(connection, state) is Clearance.WAIT:
                return connection.flush()
            del self._unsent[topic]
        while self._events and connection.in_flight < 2 * WINDOW:
            clearance = self._offer(connection, self._events[0][1])
            if clearance is Clearance.WAIT:
                break
            event = self._next_event()
            if clearance is Clearance.WITHHOLD:
                self._count_dropped(event)
        connection.flush()

    def _send_state(self, connection: Connection) -> None:
        """As much as the window takes, where nothing is in doubt."""
        unsent, state, publish = self._unsent, self._state, connection.publish
        count = min(len(unsent), WINDOW - connection.in_flight)
        for _ in range(count):
            topic = unsent.popitem(False)[0]
            publish(_new(Publication, (topic, state.get(topic, b""), True)))
        self.published += max(count, 0)

    def _offer(self, connection: Connection, publication: Publication) -> Clearance:
        clearance = Clearance.SEND
        if self._refusals.wary:
            clearance = self._refusals.clear(publication, connection.all_answered)
        if clearance is Clearance.SEND or clearance is Clearance.TRY:
            connection.publish(publication)
            self.published += 1
        if clearance is Clearance.TRY:
            connection.ping()
        return clearance

    def _send_all_again(self) -> None:
        for topic in (*self._cleared, *self._state):
            self._unsent.setdefault(topic, time.monotonic())

    def _count_dropped(self, event: Publication) -> None:
        self.dropped += 1
        log.warning("publication_dropped", topic=event.topic, bytes=len(event.payload))

    def _next_event(self) -> Publication:
        _, event = self._events.popleft()
        self._event_bytes -= len(event.payload) + _OVERHEAD
        return event
