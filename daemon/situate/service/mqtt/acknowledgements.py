"""When a message is acknowledged, and whether one that arrives has been taken before. No I/O.

A message is acknowledged only after its commit, and in order of arrival. A crash between the two
brings it back, so each commit saves the identities of the messages that may yet come again.

    State         Event                              Next          Action
    ------------  ---------------------------------  ------------  ----------------------------
    none          a message arrives                  HELD          take it; forget all EARLIER
    HELD          its batch is committed             COMMITTED     save its identity
    COMMITTED     nothing before it is HELD          ACKNOWLEDGED  acknowledge it
    ACKNOWLEDGED  a later request is answered        none
    ACKNOWLEDGED  PUBREL comes                       none
    those three   it comes again                     the same      drop the copy
    those three   the connection or the daemon ends  EARLIER
    EARLIER       it comes again                     HELD          a repeat; forget older EARLIER
    EARLIER       a connection's first packet is 1   none
    EARLIER       the session is lost, or is quiet   none
    any           the packet identifiers step back   none

"It comes again" means the same packet identifier, with DUP set. Other content vetoes that, but the
same content proves nothing: a door says `open` all day. In doubt a message is new, since a report
that counts twice does less harm than one that is lost. So an identifier is not trusted where a
broker may have given it to another message:

- A broker that renumbers what it redelivers (RabbitMQ) starts from 1. So does any new session,
  which therefore spends that identifier on an echo of the daemon's status.
- A broker that hands out the lowest free identifier steps back, or starts from 1.
- A broker that restarts from an old copy of its state reuses identifiers, but without DUP. DUP is
  waived only for a broker that draws its identifiers at random (Aedes, which never sets it).
  That one also mixes new messages among the old, so an arrival forgets no EARLIER. Instead, a
  message that continues the new ones' count is new.

A message from a stream has its position for an identity, and needs one row: it is dropped if it
lies at or before the last that arrived, both in sequence and in time.
"""

from __future__ import annotations

import enum
import struct
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from hashlib import blake2b
from itertools import chain

from situate.service.mqtt.messages import Delivery, StreamPosition

# The journal's notes. The first has had this name and layout since format 1 began.
IDENTITIES, _NUMBERING, _POSITION = "receipts", "numbering", "stream_position"
_POSITION_LAYOUT = struct.Struct(">QQ")
_DIGEST = 8
_IDENTITY = _DIGEST + 2  # bytes: a digest of the content, and a packet identifier
_STEP_BACK = 4096  # a longer one is a wrap, or a jump to another random start
_GAP = 8  # between two new messages' identifiers, since ignored ones have theirs too
_COUNTED_START = 32  # a session whose first identifier is past this draws them at random


class Arrival(enum.Enum):
    NEW = enum.auto()
    REPEAT = enum.auto()  # it goes through a commit, but reports nothing
    COPY = enum.auto()  # it needs no commit


class _Numbering(enum.Enum):
    """What is known of the session's packet identifiers."""

    UNUSED = b"unused"
    COUNTED = b""
    RANDOM = b"random"


@dataclass(slots=True, eq=False)
class _InFlight:
    identity: bytes
    committed: bool
    delivery: Delivery | None = None  # its latest
    acknowledged_after: int | None = None  # a count of requests, once it is ACKNOWLEDGED


class Acknowledgements:
    """`note` reads what `notes` gave for the last commit. Batches commit in order of arrival."""

    def __init__(self, note: Callable[[str], bytes | None]) -> None:
        saved = note(IDENTITIES) or b""
        self._earlier = deque(
            _InFlight(saved[at : at + _IDENTITY], True) for at in range(0, len(saved), _IDENTITY)
        )
        self._present: OrderedDict[int, _InFlight] = OrderedDict()  # by packet identifier
        self._held: dict[Delivery, _InFlight | None] = {}
        self._unacknowledged: deque[Delivery] = deque()  # on this connection
        self._last_id: int | None = None  # on this connection
        self._last_new_id: int | None = None
        self._numbering = _Numbering(note(_NUMBERING) or b"")
        position = note(_POSITION) or bytes(_POSITION_LAYOUT.size)
        self._arrived_to = self.committed_to = StreamPosition(*_POSITION_LAYOUT.unpack(position))

    @property
    def session_unused(self) -> bool:
        """Whether the broker has yet to give out a packet identifier."""
        return self._numbering is _Numbering.UNUSED

    @property
    def draws_at_random(self) -> bool:
        return self._numbering is _Numbering.RANDOM

    def session_began(self) -> None:
        """The broker has no earlier session."""
        self._earlier.clear()
        self._numbering = _Numbering.UNUSED

    def disconnected(self) -> None:
        self._earlier.extendleft(reversed(self._present.values()))
        self._present.clear()
        self._unacknowledged.clear()
        self._last_id = self._last_new_id = None

    def quiet(self) -> None:
        """The broker has had time to send all that it held."""
        self._earlier.clear()

    def stream_opened(self, last_sequence: int, taken_to: StreamPosition | None) -> None:
        """A stream that has lost its tail gives those numbers to new messages.

        `taken_to` is how far an earlier release had read it.
        """
        if taken_to is not None:
            self._arrived_to = self.committed_to = taken_to
        self._arrived_to, self.committed_to = (
            position._replace(sequence=min(position.sequence, last_sequence))
            for position in (self._arrived_to, self.committed_to)
        )

    def arrived(self, delivery: Delivery) -> Arrival:
        """Unless it is a copy, it must come to `committed` in its turn."""
        if delivery.position is not None:
            self._unacknowledged.append(delivery)
            if _within(delivery.position, self._arrived_to):
                return Arrival.COPY
            self._arrived_to = _advanced(self._arrived_to, delivery.position)
            self._held[delivery] = None
        if not (packet_id := delivery.packet_id):
            return Arrival.NEW
        content = delivery.topic.encode() + b"\0" + delivery.payload
        identity = blake2b(content, digest_size=_DIGEST).digest() + packet_id.to_bytes(2)
        present = self._present.get(packet_id)
        if present is not None and delivery.dup and present.identity == identity:
            return Arrival.COPY
        self._follow_numbering(delivery)
        earlier = self._recognise(identity, delivery) if self._earlier else None
        if earlier is None:
            self._last_new_id = packet_id
        message = earlier or _InFlight(identity, False)
        message.delivery, message.acknowledged_after = delivery, None
        self._present[packet_id] = self._held[delivery] = message
        self._unacknowledged.append(delivery)
        return Arrival.NEW if earlier is None else Arrival.REPEAT

    def ignored(self, delivery: Delivery) -> None:
        """Losing it would do no harm, so it is acknowledged without a commit."""
        if delivery.packet_id:
            self._follow_numbering(delivery)
        if delivery.packet_id or delivery.position is not None:
            self._unacknowledged.append(delivery)

    def notes(self, batch: Iterable[Delivery] = ()) -> dict[str, bytes]:
        """What must be saved in the transaction that commits this batch."""
        joining, position = set(), self.committed_to
        for delivery in batch:
            joining.add(self._held.get(delivery))
            if delivery.position is not None and delivery in self._held:
                position = _advanced(position, delivery.position)
        messages = chain(self._present.values(), self._earlier)
        return {
            IDENTITIES: b"".join([m.identity for m in messages if m.committed or m in joining]),
            _NUMBERING: self._numbering.value,
            _POSITION: _POSITION_LAYOUT.pack(*position),
        }

    def committed(self, batch: Iterable[Delivery]) -> None:
        for delivery in batch:
            if delivery.position is not None and delivery in self._held:
                self.committed_to = _advanced(self.committed_to, delivery.position)
            if (message := self._held.pop(delivery, None)) is not None:
                message.committed = True

    def due(self, requests: int) -> list[Delivery]:
        """Those to acknowledge now. `requests` is how many have been written on this connection."""
        due, waiting = [], self._unacknowledged
        behind = self.committed_to != self._arrived_to
        while waiting and waiting[0] not in self._held:
            delivery = waiting[0]
            if behind and delivery.position is not None and self._awaits_commit(delivery.position):
                break
            due.append(waiting.popleft())
            message = self._present.get(delivery.packet_id)
            if message is not None and message.delivery is delivery:
                message.delivery, message.acknowledged_after = None, requests
        return due

    @property
    def all_acknowledged(self) -> bool:
        return not self._unacknowledged

    def confirmed(self, request: int) -> None:
        """The broker has answered this request, so it has read the acknowledgements before it."""
        while self._present:
            after = next(iter(self._present.values())).acknowledged_after
            if after is None or after >= request:
                break
            self._present.popitem(last=False)

    def released(self, packet_id: int) -> None:
        message = self._present.get(packet_id)
        if message is not None and message.acknowledged_after is not None:
            del self._present[packet_id]

    def awaits_request(self, requests: int) -> bool:
        """Whether only the answer to a further request can settle the last acknowledgement."""
        last = next(reversed(self._present.values()), None)
        return last is not None and last.acknowledged_after == requests

    def _awaits_commit(self, position: StreamPosition) -> bool:
        """A copy's original, from an earlier connection, may still be on its way to the journal."""
        return _within(position, self._arrived_to) and not _within(position, self.committed_to)

    def _follow_numbering(self, delivery: Delivery) -> None:
        packet_id = delivery.packet_id
        if delivery.dup or self._numbering is _Numbering.UNUSED:
            random = packet_id > _COUNTED_START and not delivery.dup
            self._numbering = _Numbering.RANDOM if random else _Numbering.COUNTED
        if self._last_id is None:
            if packet_id == 1:
                self._earlier.clear()
        elif 0 <= self._last_id - packet_id < _STEP_BACK and not self.draws_at_random:
            self._present.clear()
            self._earlier.clear()
        self._present.pop(packet_id, None)
        self._last_id = packet_id

    def _recognise(self, identity: bytes, delivery: Delivery) -> _InFlight | None:
        """Most brokers redeliver in order, and before they send anything new."""
        if self.draws_at_random:
            last = self._last_new_id
            if last is not None and 0 < (delivery.packet_id - last) % 65_535 <= _GAP:
                return None
            found = next((m for m in self._earlier if m.identity == identity), None)
            if found is not None:
                self._earlier.remove(found)
            return found
        while self._earlier:
            message = self._earlier.popleft()
            if message.identity == identity and delivery.dup:
                return message
        return None


def _within(position: StreamPosition, end: StreamPosition) -> bool:
    return position.sequence <= end.sequence and position.nanoseconds <= end.nanoseconds


def _advanced(end: StreamPosition, position: StreamPosition) -> StreamPosition:
    """The time never falls, though the broker's clock may be put back."""
    if position.nanoseconds >= end.nanoseconds:
        return position
    return position._replace(nanoseconds=end.nanoseconds)
