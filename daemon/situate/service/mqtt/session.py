"""Stays connected to the broker, and keeps its subscriptions and retained topics right."""

from __future__ import annotations

import asyncio
import random
import secrets
import time
from collections.abc import Callable, Collection

import orjson
from aiomqtt import MqttError

from situate.config.addresses import BrokerAddress
from situate.config.file import Config, Discovery
from situate.errors import SituateError
from situate.service.logs import log
from situate.service.mqtt.barrier import Barrier
from situate.service.mqtt.connection import Connection, Delivery, Publication
from situate.service.mqtt.credentials import login, tls_context
from situate.service.mqtt.inbox import Inbox
from situate.service.mqtt.outbox import Outbox
from situate.service.mqtt.redelivery import RedeliveryLog
from situate.service.mqtt.topics import Topics
from situate.service.storage.journal import Journal

_FIRST_DELAY = 0.1
_LONGEST_DELAY = 10.0
_STABLE = 30.0  # seconds after which a connection has had all that the broker held for it


class Session:
    """`changed` is called when there is news for the status, or retained topics to reconcile."""

    def __init__(
        self,
        config: Config,
        journal: Journal,
        inbox: Inbox,
        outbox: Outbox,
        *,
        will: Callable[[], bytes],
        changed: Callable[[], None],
    ) -> None:
        self._broker = config.broker
        self._embedded = config.broker.url is None
        self._message_bytes = config.settings().limits.message_bytes
        self._topics = Topics(config.prefix)
        self._inbox, self._outbox = inbox, outbox
        self._will, self._changed = will, changed
        self._client_id = config.broker.client_id or _client_id(journal)
        self._subscribed: set[str] = set(orjson.loads(journal.note("filters") or b"[]"))
        self._wanted: set[str] = set(self._topics.inputs)
        self._discovery: Discovery | None = None
        self._resubscribe = asyncio.Event()
        self._since = 0.0
        self._barrier = Barrier(self._topics.reports, inbox)
        self.receipts = RedeliveryLog(journal.note("receipts") or b"", renumbers=self._embedded)
        self._journal = journal
        self.link: Connection | None = None  # once it has subscribed
        self.connections = 0

    @property
    def stable(self) -> bool:
        return self.link is not None and time.monotonic() - self._since > _STABLE

    def want(self, filters: Collection[str], discovery: Discovery | None) -> None:
        """The sources' topics, and where Home Assistant's announcements are."""
        self._wanted, self._discovery = {*self._topics.inputs, *filters}, discovery
        if self._wanted != self._subscribed:
            self._resubscribe.set()

    async def run(self, address: BrokerAddress) -> None:
        """Run until cancelled, which disconnects in good order."""
        delay = _FIRST_DELAY
        while True:
            began = time.monotonic()
            try:
                if not self._inbox.full:
                    await self._connect(address)
            except* (MqttError, SituateError, OSError) as errors:
                log.warning("broker_away", broker=str(address), error=str(errors.exceptions[0]))
            if time.monotonic() - began > _STABLE:
                delay = _FIRST_DELAY
            await asyncio.sleep(delay * random.uniform(0.5, 1))
            delay = min(2 * delay, _LONGEST_DELAY)

    async def _connect(self, address: BrokerAddress) -> None:
        # Read each time, so that a renewed password or certificate needs no restart.
        username, password = (None, None) if self._embedded else login(self._broker)
        link = Connection(
            address,
            client_id=self._client_id,
            will=Publication(self._topics.status, self._will(), True),
            username=username,
            password=password,
            tls=None if self._embedded else tls_context(self._broker, address),
            keepalive=self._broker.keepalive,
            message_bytes=self._message_bytes,
            on_delivery=self._route,
            on_confirmed=self._outbox.flush,
        )
        self._inbox.link = link
        self.receipts.follow(link)
        try:
            async with link.connected(), asyncio.TaskGroup() as tasks:
                tasks.create_task(link.lost())
                await self._sweep(link)
                await self._subscribe(link, again=True)
                self.link, self._since = link, time.monotonic()
                self.connections += 1
                self._outbox.attach(link)
                self._changed()
                log.info("connected", broker=str(address), client_id=self._client_id)
                if self._embedded:
                    tasks.create_task(self._sweep_later(link))
                while await self._resubscribe.wait():
                    await self._subscribe(link, again=False)
        finally:
            self.link = self._inbox.link = None
            self.receipts.follow(None)
            self._outbox.detach()
            self._barrier.release_all()
            self._changed()

    async def _sweep(self, link: Connection) -> None:
        """A brief subscription makes the broker send what it retains of ours."""
        filters = list(self._topics.retained)
        if self._discovery is not None:
            filters.append(f"{self._discovery.prefix}/+/+/+/config")
        await link.subscribe(filters, qos=0)
        await link.unsubscribe(filters)

    async def _sweep_later(self, link: Connection) -> None:
        """A busy NATS leaves out the retained messages that it cannot read in time."""
        await asyncio.sleep(_STABLE)
        await self._sweep(link)

    async def _subscribe(self, link: Connection, *, again: bool) -> None:
        self._resubscribe.clear()
        wanted = self._wanted
        # A persistent session keeps a filter until it is told otherwise, even over our restart.
        await link.unsubscribe(self._subscribed - wanted)
        new = wanted if again else wanted - self._subscribed
        # NATS holds a report back for two seconds if a question takes its place in the window.
        unqueued = new & {self._topics.query} if self._embedded else set()
        refused = await link.subscribe(sorted(new - unqueued)) + await link.subscribe(unqueued, 0)
        for name in refused:
            log.error("subscription_refused", topic=name)
        if wanted != self._subscribed:
            self._subscribed = wanted
            self._journal.defer_note("filters", orjson.dumps(sorted(wanted)))
            log.info("subscribed", topics=sorted(wanted))

    def _route(self, delivery: Delivery) -> None:
        topic, link = delivery.topic, delivery.link
        assert link is not None
        if topic == self._barrier.topic:
            self._barrier.arrived(link)
        elif self._topics.is_report(topic):
            return self._inbox.put(delivery)
        elif topic == self._topics.query and self._embedded:
            return self._barrier.hold(delivery, link)
        elif self._is_announcement(topic):
            if delivery.retained and orjson.dumps(self._topics.status) in delivery.payload:
                self._found(topic)
        elif not self._topics.is_output(topic):
            return self._inbox.put(delivery)
        elif delivery.retained and delivery.size and self._topics.is_retained(topic):
            self._found(topic)
        link.acknowledge(delivery)

    def _is_announcement(self, topic: str) -> bool:
        if self._discovery is None:
            return False
        return topic.startswith(f"{self._discovery.prefix}/") and topic.endswith("/config")

    def _found(self, topic: str) -> None:
        self._outbox.found(topic)
        self._changed()


def _client_id(journal: Journal) -> str:
    """The broker's session belongs with the journal that took its messages."""
    name = journal.note("client_id")
    if name is None:
        name = f"situate-{secrets.token_hex(6)}".encode()
        with journal.connection:
            journal.set_note("client_id", name)
    return name.decode()
