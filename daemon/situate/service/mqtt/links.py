"""The daemon's link to a broker, for as long as one connection lasts.

On another program's broker, everything goes by a persistent MQTT session. On the embedded one,
reports come from JetStream, and MQTT serves only for publishing and for retained messages.
"""

from __future__ import annotations

import abc
import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable, Collection
from pathlib import Path
from typing import NamedTuple

from situate.config.addresses import BrokerAddress
from situate.config.file import Config
from situate.service.mqtt import packets
from situate.service.mqtt.acknowledgements import Acknowledgements
from situate.service.mqtt.connection import Connection
from situate.service.mqtt.credentials import login, tls_context
from situate.service.mqtt.embedded import stream_port
from situate.service.mqtt.jetstream import StreamFeed
from situate.service.mqtt.messages import Delivery, Publication
from situate.service.mqtt.router import Router
from situate.service.mqtt.subscriptions import Subscriptions
from situate.service.mqtt.topics import Topics

_SILENCE, _LONG_SILENCE = 0.02, 5.0  # seconds
_EMPTY_ROUND_TRIPS = 5


class LinkParts(NamedTuple):
    """What outlasts a link."""

    config: Config
    client_id: str
    acknowledgements: Acknowledgements
    subscriptions: Subscriptions
    router: Router
    room_to_publish: Callable[[], None]


class Link(abc.ABC):
    """Its coroutines raise OSError once the connection is lost."""

    def __init__(self, parts: LinkParts) -> None:
        config, self._client_id, self._router = parts.config, parts.client_id, parts.router
        self._acknowledgements, self._subscriptions = parts.acknowledgements, parts.subscriptions
        self._room_to_publish = parts.room_to_publish
        self._broker, self._topics = config.broker, Topics(config.prefix)
        self._message_bytes = config.settings().limits.message_bytes
        self.connection = Connection(self, config.broker.keepalive, self._message_bytes)
        self.resumed = False  # the broker has kept messages for the daemon

    @abc.abstractmethod
    def connected(
        self, address: BrokerAddress, will: Publication | None
    ) -> contextlib.AbstractAsyncContextManager[None]: ...

    @abc.abstractmethod
    async def follow(self, new: set[str]) -> None:
        """Take the wanted filters' messages and no others, and the new ones' retained messages."""

    @abc.abstractmethod
    async def fetch_retained(self, filters: Collection[str]) -> None:
        """Have the broker send again what it retains under filters that are followed."""

    @abc.abstractmethod
    async def caught_up(self) -> None:
        """Wait until what the broker had queued has arrived."""

    @abc.abstractmethod
    def acknowledge(self) -> None:
        """Send the acknowledgements that are due."""

    @abc.abstractmethod
    def set_reading(self, reading: bool) -> None: ...

    @abc.abstractmethod
    def accepted(self, *, resumed: bool) -> None: ...

    @abc.abstractmethod
    def delivered(self, delivery: Delivery) -> None: ...

    async def peek(self, filters: Collection[str]) -> None:
        """Have the broker send what it retains under filters that are not followed."""
        await self._subscriptions.subscribe(self.connection, filters, 0)
        await self.connection.unsubscribe(filters)

    def released(self, packet_id: int) -> None:
        self._acknowledgements.released(packet_id)

    def confirmed(self, request: int) -> None:
        self._acknowledgements.confirmed(request)
        self._room_to_publish()

    def _greeting(
        self, will: Publication | None, credentials: tuple[str | None, str | None], *, clean: bool
    ) -> bytes:
        keepalive = self.connection.keepalive
        name = self._client_id
        return packets.connect(name, will, *credentials, keepalive=keepalive, clean=clean)


class ExternalLink(Link):
    # Aedes leaves the retain flag on a live message that it queued, and is known by its numbering.
    # Other brokers flag only a retained copy, which an earlier connection may have left queued.
    _queue_is_flagged = False
    _flagged_at = 0.0

    def connected(
        self, address: BrokerAddress, will: Publication | None
    ) -> contextlib.AbstractAsyncContextManager[None]:
        # Read each time, so that a renewed password or certificate needs no restart.
        greeting = self._greeting(will, login(self._broker), clean=False)
        return self.connection.connected(address, tls_context(self._broker, address), greeting)

    def accepted(self, *, resumed: bool) -> None:
        self.resumed = resumed
        self._router.expect_retained(hold=resumed)
        self._queue_is_flagged = resumed and self._acknowledgements.draws_at_random
        self._flagged_at = time.monotonic()
        if not resumed:
            self._acknowledgements.session_began()

    async def follow(self, new: set[str]) -> None:
        subscriptions, wanted = self._subscriptions, self._subscriptions.wanted
        await self._outlast_flagged_queue()
        subscriptions.warn_of_overlap(new)
        self._router.expect_retained(hold=False)
        # In this order, a filter that is replaced by a wider one misses nothing.
        await subscriptions.subscribe(self.connection, new, 1)
        await self.connection.unsubscribe(subscriptions.held - wanted)
        subscriptions.note_held(wanted)

    async def fetch_retained(self, filters: Collection[str]) -> None:
        await self._subscriptions.subscribe(self.connection, filters, 1)

    async def caught_up(self) -> None:
        """MQTT has no sign for that, but a broker with a queue and an open window is not silent."""
        while True:
            arrivals, open_window = self._router.arrivals, self._acknowledgements.all_acknowledged
            await asyncio.sleep(_SILENCE)
            if open_window and arrivals == self._router.arrivals:
                await self.connection.round_trip()
                if arrivals == self._router.arrivals:
                    return

    def acknowledge(self) -> None:
        for delivery in self._acknowledgements.due(self.connection.requests):
            self.connection.acknowledge(delivery)
        self.connection.flush()

    def set_reading(self, reading: bool) -> None:
        self.connection.set_reading(reading)

    def delivered(self, delivery: Delivery) -> None:
        if self._queue_is_flagged and delivery.retained and delivery.qos:
            delivery.retained, self._flagged_at = False, delivery.arrived
        self._router.route(delivery)

    async def _outlast_flagged_queue(self) -> None:
        """Retained copies could not be told from it, so none is asked for until it has come."""
        empty = 0
        while self._queue_is_flagged:
            arrivals = self._router.arrivals
            await self.connection.round_trip()
            empty = empty + 1 if arrivals == self._router.arrivals else 0
            lately = time.monotonic() - self._flagged_at < _LONG_SILENCE
            self._queue_is_flagged = empty < _EMPTY_ROUND_TRIPS and lately
            if empty == _EMPTY_ROUND_TRIPS:
                self._acknowledgements.quiet()


class EmbeddedLink(Link):
    def __init__(self, parts: LinkParts, folder: Path) -> None:
        super().__init__(parts)
        self._folder = folder
        self._stream = StreamFeed(
            self._topics,
            self._acknowledgements,
            self._message_bytes,
            delivered=self._router.route,
            drained=self.acknowledge,
        )
        self._followed: set[str] = set()
        self._unusable: list[str] = []

    @contextlib.asynccontextmanager
    async def connected(
        self, address: BrokerAddress, will: Publication | None
    ) -> AsyncIterator[None]:
        nats = self._stream.connection
        async with nats.connected(stream_port(self._folder)), asyncio.TaskGroup() as tasks:
            tasks.create_task(nats.lost())
            self.resumed = await self._stream.open(self._client_id)
            await self._follow_stream()
            greeting = self._greeting(will, (None, None), clean=True)
            async with self.connection.connected(address, None, greeting):
                yield

    def accepted(self, *, resumed: bool) -> None:
        """The MQTT session holds nothing."""

    async def follow(self, new: set[str]) -> None:
        await self._follow_stream()
        self._subscriptions.note_held(self._followed)
        self._router.expect_retained(hold=True)
        await self.peek(new.difference(self._subscriptions.refused))

    async def fetch_retained(self, filters: Collection[str]) -> None:
        await self.peek(filters)

    async def caught_up(self) -> None:
        await self._stream.caught_up()

    def acknowledge(self) -> None:
        if due := self._acknowledgements.due(0):
            self._stream.acknowledge(due)

    def set_reading(self, reading: bool) -> None:
        self._stream.connection.set_reading(reading)

    def delivered(self, delivery: Delivery) -> None:
        if delivery.retained:  # the others come from the stream
            self._router.route(delivery)

    async def _follow_stream(self) -> None:
        if (wanted := self._subscriptions.wanted) != self._followed:
            self._followed = wanted
            self._unusable = await self._stream.follow(wanted)
        for name in self._unusable:
            self._subscriptions.refuse(name, "the embedded broker takes no topic with a space")
