"""One connection to the broker.

aiomqtt 2 acknowledges a message as soon as it arrives, and has no switch for that. This is the only
module that reaches past it to its paho client.
"""

from __future__ import annotations

import asyncio
import contextlib
import socket
import ssl
from collections.abc import AsyncIterator, Callable, Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import aiomqtt
from paho.mqtt.client import MQTTMessage

from situate.service.addresses import BrokerAddress
from situate.service.buffering import BufferedSocket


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
    link: Link | None = None
    confirmed: int = 0  # `link.confirmed` when it arrived
    journalled: bool = False  # a redelivery of something that the journal has already taken


class Link:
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
            max_inflight_messages=0,  # the outbox keeps the window
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        self._paho = self._client._client
        self._paho.manual_ack_set(True)
        self._paho.disable_logger()
        self._paho.on_message = self._on_message
        self._paho.on_publish = self._on_publish
        self._message_bytes = message_bytes
        self._on_delivery = on_delivery
        self._on_confirmed = on_confirmed
        self._loop = asyncio.get_running_loop()
        self._socket: BufferedSocket | None = None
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
                raw = self._paho.socket()
                if not isinstance(raw, socket.socket):
                    raise aiomqtt.MqttError("the broker closed the connection")
                self._socket = BufferedSocket(raw)
                self._paho._sock = self._socket  # type: ignore[assignment]
                # With these unset, paho writes at once, which now means into the buffer.
                self._paho.on_socket_register_write = None
                self._paho.on_socket_unregister_write = None
                self._loop.add_reader(raw.fileno(), self._read)
                yield
        finally:
            self._paho._sock_close()

    @property
    def open(self) -> bool:
        return self._socket is not None and self._paho.socket() is not None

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
        self.sent += 1
        mid = self._paho.publish(publication.topic, publication.payload, 1, publication.retain).mid
        self.unconfirmed[mid] = (self.sent, publication)

    def acknowledge(self, delivery: Delivery) -> None:
        if self._unacknowledged.get(delivery.mid) is delivery:
            del self._unacknowledged[delivery.mid]
            if self.open:
                self._paho.ack(delivery.mid, 1)

    def flush(self) -> None:
        if self._socket is not None:
            self._socket.flush()

    def set_reading(self, reading: bool) -> None:
        """While we do not read, TCP pushes back on the broker."""
        if reading != self._reading and self._socket is not None and self.open:
            self._reading = reading
            if reading:
                self._loop.add_reader(self._socket.fileno(), self._read)
            else:
                self._loop.remove_reader(self._socket.fileno())

    def _read(self) -> None:
        assert self._socket is not None
        confirmed = self.confirmed
        self._paho.loop_read()
        while self._socket.pending():
            self._paho.loop_read()
        if self.confirmed != confirmed:
            self._on_confirmed()

    def _on_message(self, _paho: object, _data: object, message: MQTTMessage) -> None:
        try:
            topic = message.topic
        except UnicodeDecodeError:
            topic = message._topic.decode(errors="replace")
        payload, size = bytes(message.payload), len(message.payload)
        if size > self._message_bytes:
            payload = payload[: self._message_bytes]
        mid = message.mid if message.qos else 0
        held = self._unacknowledged.get(mid)
        if held and message.dup and (held.topic, held.payload) == (topic, payload):
            return  # NATS sends again what we are slow to acknowledge
        delivery = Delivery(
            topic, payload, size, bool(message.retain), bool(message.dup), mid, self, self.confirmed
        )
        if mid:
            self._unacknowledged[mid] = delivery
        self._on_delivery(delivery)

    def _on_publish(self, _paho: object, _data: object, mid: int, *_: object) -> None:
        if entry := self.unconfirmed.pop(mid, None):
            self.confirmed = max(self.confirmed, entry[0])
