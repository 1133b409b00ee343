"""One MQTT 3.1.1 connection to the broker. Acknowledging a message is left to the caller."""

from __future__ import annotations

import asyncio
import contextlib
import ssl
import struct
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from itertools import repeat
from operator import itemgetter
from typing import Protocol, cast

from situate.config.addresses import BrokerAddress
from situate.service.mqtt import packets
from situate.service.mqtt.messages import Delivery, Publication
from situate.service.mqtt.packets import ControlPacket, MalformedPacket, PacketFramer

_MOST_FILTERS = 8  # in one packet: AWS IoT Core hangs up on more
_CHUNK = 1 << 16
_CONNECTING, _ANSWERING, _LEAVING = 10.0, 60.0, 1.0  # seconds of patience
_HUNG_UP = (
    "the broker closed the connection without an answer; "
    "it may want mqtts://, or a client certificate"
)
_OLD_PROTOCOL = "unacceptable protocol version: it does not take MQTT 3.1.1"
_REFUSALS = {
    1: _OLD_PROTOCOL,
    2: "identifier rejected: set broker.client_id to one that it allows",
    3: "server unavailable",
    4: "bad user name or password",
    5: "not authorized",
    0x84: _OLD_PROTOCOL,  # as MQTT 5 says it
}


class ConnectionEvents(Protocol):
    """What a connection tells its owner, in the order in which it reads them."""

    def accepted(self, *, resumed: bool) -> None:
        """`resumed` says that the broker still had the session."""

    def delivered(self, delivery: Delivery) -> None: ...

    def acknowledge(self) -> None:
        """All that one read brought has been delivered."""

    def released(self, packet_id: int) -> None:
        """PUBREL: the broker will never again send this QoS 2 message."""

    def confirmed(self, request: int) -> None:
        """The broker has answered this request, and so has read all that was written before it."""


class Connection(asyncio.BufferedProtocol):
    """Raises OSError if it cannot be made, or is lost. Writes wait for the next `flush`.

    `requests` counts the publications and pings written, and so gives each a number.
    """

    def __init__(self, events: ConnectionEvents, keepalive: float, message_bytes: int) -> None:
        self._events = events
        self.keepalive = min(max(round(keepalive), 1), 65_535)
        self._framer = PacketFramer(message_bytes)
        self._buffer = memoryview(bytearray(_CHUNK))
        self._transport: asyncio.Transport | None = None
        self._unsent: list[bytes] = []
        self._accepted, self._ended = asyncio.Event(), asyncio.Event()
        self._fault: OSError | None = None
        self._heard = True  # anything, since the last ping
        self._packet_id = 0
        self._publications: dict[int, tuple[int, Publication]] = {}  # by packet identifier
        self._answers: dict[int, asyncio.Future[ControlPacket | None]] = {}
        self._pings: deque[tuple[int, asyncio.Event]] = deque()
        self.requests = 0

    @contextlib.asynccontextmanager
    async def connected(
        self, address: BrokerAddress, tls: ssl.SSLContext | None, greeting: bytes
    ) -> AsyncIterator[None]:
        """`greeting` is a CONNECT packet. Unless an error ends it, the broker drops the will."""
        try:
            async with _within(_CONNECTING, "accept the connection"):
                await asyncio.get_running_loop().create_connection(
                    lambda: self, address.host, address.port, ssl=tls
                )
                self._send(greeting)
                await self._accepted.wait()
            self._check()
            yield
        except asyncio.CancelledError:
            if self.open:
                self._send(packets.DISCONNECT)
                self.set_reading(True)
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._ended.wait(), _LEAVING)
            raise
        finally:
            self._end(ConnectionError("the connection was closed"))

    @property
    def open(self) -> bool:
        return self._accepted.is_set() and self._fault is None

    @property
    def in_flight(self) -> int:
        return len(self._publications)

    @property
    def all_answered(self) -> bool:
        return not (self._publications or self._pings)

    def has_confirmed(self, request: int) -> bool:
        """Whether the broker has every publication up to that request."""
        return next(iter(self._publications.values()), (request + 1,))[0] > request

    def unconfirmed(self) -> list[Publication]:
        return [publication for _, publication in self._publications.values()]

    async def keep_alive(self) -> None:
        """Ping until the connection is lost. Any byte will do, since PINGRESP may be far behind."""
        assert self._transport is not None
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self.keepalive * 0.75):
                    await self._ended.wait()
            self._check()
            if not self._heard and self._transport.is_reading():
                raise TimeoutError("the broker has not answered a ping")
            self._heard = not self._transport.is_reading()
            self.ping()

    async def subscribe(self, filters: Iterable[str], qos: int) -> dict[str, int | None]:
        """The QoS that the broker granted for each filter, or None if it refused."""
        granted: dict[str, int | None] = {}
        for some in _few_at_a_time(filters):
            codes = await self._request(
                lambda packet_id: packets.subscribe(packet_id, some, qos),  # noqa: B023
                packets.SUBACK,
            )
            if len(codes) != len(some):
                raise MalformedPacket(f"{len(codes)} results for {len(some)} subscriptions")
            granted |= {
                name: code if code < 3 else None for name, code in zip(some, codes, strict=True)
            }
        return granted

    async def unsubscribe(self, filters: Iterable[str]) -> None:
        for some in _few_at_a_time(filters):
            await self._request(
                lambda packet_id: packets.unsubscribe(packet_id, some),  # noqa: B023
                packets.UNSUBACK,
            )

    def publish(self, publication: Publication) -> None:
        packet_id = self._free_packet_id()
        self.requests += 1
        self._publications[packet_id] = (self.requests, publication)
        self._unsent.append(packets.publish(packet_id, publication))

    def acknowledge(self, delivery: Delivery) -> None:
        if delivery.qos:
            kind = packets.PUBACK if delivery.qos == 1 else packets.PUBREC
            self._unsent.append(packets.acknowledgement(kind, delivery.packet_id))

    def ping(self) -> asyncio.Event:
        """The event is set by the answer, or by the end of the connection."""
        self.requests += 1
        self._pings.append((self.requests, asyncio.Event()))
        self._send(packets.PINGREQ)
        return self._pings[-1][1]

    async def round_trip(self) -> None:
        self._check()
        await self.ping().wait()
        self._check()

    def flush(self) -> None:
        if self._unsent and self._transport is not None and not self._transport.is_closing():
            self._transport.write(b"".join(self._unsent))
        self._unsent.clear()

    def set_reading(self, reading: bool) -> None:
        """While we do not read, TCP pushes back on the broker."""
        if self._transport is not None and self.open:
            if reading:
                self._transport.resume_reading()
            else:
                self._transport.pause_reading()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        if isinstance(exc, ssl.SSLError):
            self._end(exc)
        elif self._accepted.is_set():
            self._end(ConnectionError(str(exc or "the broker closed the connection")))
        else:
            self._end(ConnectionError(_HUNG_UP))

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        if self._fault is not None:
            return
        self._heard, accepted, confirmed = True, self._accepted.is_set(), 0
        try:
            for packet in self._framer.feed(self._buffer[:nbytes]):
                if not accepted:
                    self._read_connack(packet)
                    accepted = True
                elif isinstance(packet, Delivery):
                    self._events.delivered(packet)
                else:
                    confirmed = max(confirmed, self._read_control(packet))
        except ConnectionError as error:
            return self._end(error)
        if confirmed:
            self._events.confirmed(confirmed)
        self._events.acknowledge()
        self.flush()

    def _read_connack(self, packet: Delivery | ControlPacket) -> None:
        if isinstance(packet, Delivery) or packet.kind != packets.CONNACK:
            raise MalformedPacket("another packet before CONNACK")
        if code := packet.body[1]:
            reason = _REFUSALS.get(code, f"code {code}")
            raise ConnectionRefusedError(f"the broker refused the connection: {reason}")
        self._accepted.set()
        self._events.accepted(resumed=bool(packet.body[0] & 1))

    def _read_control(self, packet: ControlPacket) -> int:
        """Returns the number of the request that it answers, or 0."""
        packet_id = int.from_bytes(packet.body[:2])
        match packet.kind:
            case packets.PUBACK:
                ids = struct.unpack(f"!{len(packet.body) // 2}H", packet.body)
                return max(map(self._publications.pop, ids, repeat((0,))), key=itemgetter(0))[0]
            case packets.PINGRESP if self._pings:
                request, answered = self._pings.popleft()
                answered.set()
                return request
            case packets.PUBREL:
                self._events.released(packet_id)
                self._unsent.append(packets.acknowledgement(packets.PUBCOMP, packet_id))
            case packets.CONNACK:
                raise MalformedPacket("a second CONNACK")
            case _:
                answer = self._answers.pop(packet_id, None)
                if answer is not None and not answer.done():
                    answer.set_result(packet)
        return 0

    async def _request(self, packet: Callable[[int], bytes], kind: int) -> bytes:
        """What follows the packet identifier in the answer, which must be of this kind."""
        self._check()
        packet_id = self._free_packet_id()
        self._send(packet(packet_id))
        self._answers[packet_id] = asyncio.get_running_loop().create_future()
        async with _within(_ANSWERING, "answer a change of subscriptions"):
            answer = await self._answers[packet_id]
        self._check()
        if answer is None or answer.kind != kind:
            raise MalformedPacket("the wrong kind of answer to a change of subscriptions")
        return answer.body[2:]

    def _free_packet_id(self) -> int:
        while True:
            self._packet_id = packet_id = self._packet_id % 65_535 + 1
            if packet_id not in self._publications and packet_id not in self._answers:
                return packet_id

    def _send(self, packet: bytes) -> None:
        self._unsent.append(packet)
        self.flush()

    def _check(self) -> None:
        if self._fault is not None:
            raise self._fault

    def _end(self, fault: OSError) -> None:
        """The first fault is the one that is told."""
        self._fault = self._fault or fault
        if self._transport is not None:
            self._transport.abort()
        self._accepted.set()
        self._ended.set()
        for _, answered in self._pings:
            answered.set()
        for answer in self._answers.values():
            if not answer.done():
                answer.set_result(None)


@contextlib.asynccontextmanager
async def _within(seconds: float, what: str) -> AsyncIterator[None]:
    try:
        async with asyncio.timeout(seconds):
            yield
    except TimeoutError:
        raise TimeoutError(f"the broker did not {what} in time") from None


def _few_at_a_time(filters: Iterable[str]) -> Iterator[list[str]]:
    names = sorted(filters)
    for start in range(0, len(names), _MOST_FILTERS):
        yield names[start : start + _MOST_FILTERS]
