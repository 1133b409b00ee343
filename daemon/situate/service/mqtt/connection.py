"""One connection to the broker.

aiomqtt makes the connection and the subscriptions. It would acknowledge each message as soon as it
arrived, so messages go by the wire instead. This is the only module that reaches past aiomqtt to
its paho client.
"""

from __future__ import annotations

import asyncio
import contextlib
import socket
import ssl
import time
from collections.abc import AsyncIterator, Callable, Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import aiomqtt

from situate.config.addresses import BrokerAddress
from situate.service.mqtt.framer import PacketFramer

_DUP, _RETAIN = 0b1000, 0b0001
_HUNG_UP = (
    "the broker closed the connection without an answer; "
    "it may want mqtts://, or a client certificate"
)


class Publication(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = False


@dataclass(slots=True, eq=False)
class Delivery:
    """A message from the broker, which is the broker's to keep until it is acknowledged."""

    topic: str
    payload: bytes  # cut short if `size` is past the limit
    size: int
    retained: bool = False  # sent because we subscribed, not because it has just been published
    redelivered: bool = False
    mid: int = 0  # its packet identifier; 0 at QoS 0
    link: Connection | None = None
    confirmed: int = 0  # `link.confirmed` when it arrived
    journalled: bool = False  # a redelivery of something that the journal has already taken
    arrived: float = field(default_factory=time.monotonic)


class Connection:
    """A persistent session at QoS 1, with acknowledgement left to the caller.

    `sent` counts publications, and `confirmed` is that count for the last one that the broker has
    confirmed. The broker has then read everything written before it, acknowledgements too.
    """

    def __init__(
        self,
        address: BrokerAddress,
        *,
        client_id: str,
        will: Publication,
        username: str | None,
        password: str | None,
        tls: ssl.SSLContext | None,
        keepalive: float,
        message_bytes: int,
        on_delivery: Callable[[Delivery], None],
        on_confirmed: Callable[[], None],
    ) -> None:
        self._client = aiomqtt.Client(
            address.host,
            address.port,
            identifier=client_id,
            clean_session=False,
            will=aiomqtt.Will(will.topic, will.payload, qos=1, retain=will.retain),
            username=username,
            password=password,
            tls_context=tls,
            keepalive=min(max(round(keepalive), 1), 65535),
        )
        self._paho = self._client._client
        self._paho.on_connect = self._on_connect
        self._paho.on_disconnect = self._on_disconnect
        self._message_bytes = message_bytes
        self._on_delivery = on_delivery
        self._on_confirmed = on_confirmed
        self._loop = asyncio.get_running_loop()
        self._wire: PacketFramer | None = None
        self._reading = True
        self._unacknowledged: dict[int, Delivery] = {}
        self.unconfirmed: dict[int, tuple[int, Publication]] = {}
        self.sent = 0
        self.confirmed = 0

    @contextlib.asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        """Raises aiomqtt.MqttError if the connection cannot be made, or is lost."""
        try:
            async with self._client:
                yield
        finally:
            self._paho._sock_close()

    @property
    def open(self) -> bool:
        return self._wire is not None and self._wire.fileno() != -1

    async def lost(self) -> None:
        """Wait until the connection is lost, and raise aiomqtt.MqttError."""
        await anext(self._client.messages)  # no message goes this way

    async def subscribe(self, filters: Collection[str], qos: int = 1) -> list[str]:
        """Returns the filters that the broker refused."""
        if not filters:
            return []
        codes: Any = await self._client.subscribe([(name, qos) for name in filters])
        return [name for name, code in zip(filters, codes, strict=False) if code.is_failure]

    async def unsubscribe(self, filters: Collection[str]) -> None:
        if filters:
            await self._client.unsubscribe(list(filters))

    def publish(self, publication: Publication) -> None:
        """It goes out at the next `flush`."""
        assert self._wire is not None
        self.sent += 1
        # paho numbers its subscriptions from 1, so these keep to the upper half.
        while (mid := 0x8000 | self.sent & 0x7FFF) in self.unconfirmed:
            self.sent += 1
        self.unconfirmed[mid] = (self.sent, publication)
        self._wire.publish(mid, *publication)

    def acknowledge(self, delivery: Delivery) -> None:
        """It goes out at the next `flush`."""
        if self._wire is not None and self._unacknowledged.get(delivery.mid) is delivery:
            del self._unacknowledged[delivery.mid]
            self._wire.puback(delivery.mid)

    def flush(self) -> None:
        if self._wire is not None:
            self._wire.flush()

    def set_reading(self, reading: bool) -> None:
        """While we do not read, TCP pushes back on the broker."""
        if reading != self._reading and self._wire is not None and self.open:
            self._reading = reading
            if reading:
                self._loop.add_reader(self._wire.fileno(), self._read)
            else:
                self._loop.remove_reader(self._wire.fileno())

    def _on_connect(self, *arguments: Any) -> None:
        """paho has just read CONNACK and nothing after it, so the wire starts at a packet."""
        raw = self._paho.socket()
        if isinstance(raw, socket.socket):
            raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._wire = PacketFramer(raw, self._message_bytes, self._on_publish, self._on_puback)
            self._paho._sock = self._wire  # type: ignore[assignment]
            # With these unset, paho writes at once, and the wire does the waiting.
            self._paho.on_socket_register_write = None
            self._paho.on_socket_unregister_write = None
            self._loop.add_reader(raw.fileno(), self._read)
            self._loop.call_soon(self._read)
        self._client._on_connect(*arguments)

    def _on_disconnect(self, *arguments: Any) -> None:
        """aiomqtt would wait for CONNACK until it timed out, and then say only that."""
        self._client._on_disconnect(*arguments)
        if self._wire is None and not self._client._connected.done():
            self._client._connected.set_exception(aiomqtt.MqttError(_HUNG_UP))

    def _read(self) -> None:
        assert self._wire is not None
        confirmed = self.confirmed
        self._wire.read()
        self._paho._ping_t = 0  # the broker is alive, though its PINGRESP may be far down the queue
        while self._wire.pending():
            self._paho.loop_read()
        if self.confirmed != confirmed:
            self._on_confirmed()
        self._wire.flush()

    def _on_publish(self, flags: int, mid: int, topic: str, payload: bytes, size: int) -> None:
        retained, again = bool(flags & _RETAIN), bool(flags & _DUP)
        held = self._unacknowledged.get(mid) if again else None
        if held is not None and (held.topic, held.payload) == (topic, payload):
            return  # NATS sends again what we are slow to acknowledge
        delivery = Delivery(topic, payload, size, retained, again, mid, self, self.confirmed)
        if mid:
            self._unacknowledged[mid] = delivery
        self._on_delivery(delivery)

    def _on_puback(self, mid: int) -> None:
        if entry := self.unconfirmed.pop(mid, None):
            self.confirmed = max(self.confirmed, entry[0])
