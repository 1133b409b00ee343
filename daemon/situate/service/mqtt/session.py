"""Stays connected to the broker, and keeps its subscriptions and retained topics right."""

from __future__ import annotations

import asyncio
import contextlib
import random
import secrets
import time
from collections.abc import Callable
from typing import Any

from situate.config.addresses import BrokerAddress
from situate.config.file import Config, Discovery
from situate.errors import SituateError
from situate.ingest.devices import Translator
from situate.service.logs import log
from situate.service.mqtt.acknowledgements import Acknowledgements
from situate.service.mqtt.duty import Duty
from situate.service.mqtt.inbox import Inbox
from situate.service.mqtt.links import EmbeddedLink, ExternalLink, Link, LinkParts
from situate.service.mqtt.messages import Delivery, Publication
from situate.service.mqtt.outbox import Outbox
from situate.service.mqtt.router import Router
from situate.service.mqtt.subscriptions import SilentSources, Subscriptions
from situate.service.mqtt.topics import Topics
from situate.service.storage.journal import Journal

# Seconds.
_FIRST_DELAY, _LONGEST_DELAY = 0.1, 10.0
_STABLE = 30.0  # after which a connection has had all that the broker held for it
_BRIEF = 0.5  # for which a start or a stop waits for the broker's queue to drain
_TICK = 1.0
_REVIEW_PAUSE, _PAUSE_PER_TOPIC = 5.0, 0.1

_READ_BACKS = 2
_LOST = "the broker has not kept the daemon's session, so reports sent meanwhile are lost"
_UNANNOUNCED = (
    "the broker does not give back what the daemon announced to Home Assistant: "
    "let the daemon read and write {} in the broker's access list"
)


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
        duty: Duty | None = None,
    ) -> None:
        self._duty = duty = duty or Duty()
        self._topics = topics = Topics(config.prefix)
        self._inbox, self._outbox = inbox, outbox
        self._will, self._changed = will, changed
        self.acknowledgements = acknowledgements = Acknowledgements(journal.note)
        self._subscriptions = Subscriptions(topics, journal, reads=duty.reads)
        self._silent = SilentSources(journal)
        self._router = Router(
            topics, acknowledgements, inbox, found=self._found, heard=self._silent.heard
        )
        self._parts = LinkParts(
            config,
            config.broker.client_id or _client_id(journal),
            acknowledgements,
            self._subscriptions,
            self._router,
            outbox.flush,
        )
        self._embedded, self._folder = config.broker.url is None, journal.folder
        self._echo_failed = False
        self._news = asyncio.Event()
        self._current: Link | None = None
        self._announced = False  # the broker has given back an announcement, on this connection
        self._unannounced: list[str] = []
        self.link: Link | None = None  # once it has subscribed
        self.connections = 0
        self.sessions_lost = 0

    @property
    def awaits_echo(self) -> bool:
        unused = self._duty.reads and self.acknowledgements.session_unused
        return unused and self.link is not None and not self._embedded

    def status(self) -> dict[str, Any]:
        refused = {*self._subscriptions.refused, *self._outbox.refused, *self._unannounced}
        return {
            "silent_sources": self._silent.topics,
            "refused_topics": sorted(refused),
            "sessions_lost": self.sessions_lost,
        }

    def want(self, translator: Translator, discovery: Discovery | None) -> None:
        """The sources, and where Home Assistant's announcements are."""
        self._subscriptions.want(translator.filters)
        self._silent.use(translator)
        self._router.discovery_prefix = discovery.prefix if discovery else None
        self._unannounced = self._unannounced if discovery else []
        self._news.set()

    def warn_of_silence(self) -> None:
        if self.link is not None:
            self._silent.warn()

    def acknowledge(self) -> None:
        """Send the acknowledgements that a commit has made due."""
        if self._current is not None:
            self._current.acknowledge()

    def confirm(self) -> None:
        """Find out that the broker has read the acknowledgements, if nothing else will show it."""
        link = self._current
        if link is not None and self.acknowledgements.awaits_request(link.connection.requests):
            link.connection.ping()

    async def review_last(self) -> None:
        """Before a stop, see what the broker retains, as far as a moment allows."""
        if (link := self.link) is not None and self._router.heard_live:
            with contextlib.suppress(OSError):
                async with asyncio.timeout(_BRIEF):
                    await self._review(link)
                    await link.caught_up()

    async def run(self, address: BrokerAddress) -> None:
        """Run until cancelled, which disconnects in good order."""
        delay = _FIRST_DELAY
        while True:
            began = time.monotonic()
            try:
                if not self._inbox.full:
                    await self._connect(address)
            except* (SituateError, OSError) as errors:
                log.warning("broker_away", broker=str(address), error=_first(errors))
            if time.monotonic() - began > _STABLE:
                delay = _FIRST_DELAY
            await asyncio.sleep(delay * random.uniform(0.5, 1))
            delay = min(2 * delay, _LONGEST_DELAY)

    async def _connect(self, address: BrokerAddress) -> None:
        await self._duty.before_connecting()
        link: Link
        if self._embedded:
            link = EmbeddedLink(self._parts, self._folder / "broker")
        else:
            link = ExternalLink(self._parts)
        self._current, self._inbox.set_reading = link, link.set_reading
        self._announced = False
        will = Publication(self._topics.status, self._will(), True) if self._duty.reads else None
        try:
            async with link.connected(address, will), asyncio.TaskGroup() as tasks:
                tasks.create_task(link.connection.keep_alive())
                echo = self._duty.reads and await self._ask_for_echo(link)
                await self._subscribe_first(link, tasks)
                await self._duty.before_publishing()
                self.link = link
                self.connections += 1
                self._outbox.attach(link.connection)
                self._changed()
                if echo:
                    await asyncio.wait([tasks.create_task(self._await_echo(link))], timeout=_BRIEF)
                log.info(self._duty.connected, broker=str(address), client_id=self._parts.client_id)
                tasks.create_task(self._check_announcements(link))
                await self._maintain(link)
        finally:
            self.link = self._current = self._inbox.set_reading = None
            self.acknowledgements.disconnected()
            self._router.disconnected()
            self._outbox.detach()
            self._changed()

    async def _ask_for_echo(self, link: Link) -> bool:
        """A report with the packet identifier 1 is in doubt, so a status is to have that one."""
        if not self.acknowledgements.session_unused or self._embedded or self._echo_failed:
            return False
        self._echo_failed = True  # if the broker hangs up on it
        granted = await link.connection.subscribe([self._topics.status], 1)
        self._echo_failed = False
        return bool(granted[self._topics.status])

    async def _await_echo(self, link: Link) -> None:
        deadline = time.monotonic() + _STABLE
        while self.acknowledgements.session_unused and time.monotonic() < deadline:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        await link.connection.unsubscribe([self._topics.status])

    async def _subscribe_first(self, link: Link, tasks: asyncio.TaskGroup) -> None:
        if not link.resumed and self._subscriptions.held:
            self.sessions_lost += 1
            log.error("session_lost", reason=_LOST)
        # A brief subscription makes the broker send what it retains of ours.
        ours = list(self._topics.retained)
        if self._router.discovery_prefix is not None:
            ours.append(f"{self._router.discovery_prefix}/+/+/+/config")
        if self._duty.retains:
            await link.peek(ours)
        await link.follow(set(self._subscriptions.wanted))
        releasing = tasks.create_task(self._release_retained(link))
        await asyncio.wait([releasing], timeout=_BRIEF)

    async def _release_retained(self, link: Link) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_STABLE):
                if self._router.holding:
                    await link.caught_up()
        self._router.release_retained()

    async def _maintain(self, link: Link) -> None:
        subscriptions, router = self._subscriptions, self._router
        began = reviewed_at = time.monotonic()
        while True:
            self._news.clear()
            new = (subscriptions.wanted - subscriptions.held) | subscriptions.due_again()
            if new or subscriptions.wanted != subscriptions.held:
                await link.follow(new)
                await self._release_retained(link)
                reviewed_at = time.monotonic()
                self._changed()
            now = time.monotonic()
            pause = max(_REVIEW_PAUSE, _PAUSE_PER_TOPIC * router.retained_count)
            rested = now - max(reviewed_at, router.retained_at) > pause
            if rested and router.heard_live and not router.holding:
                await self._review(link)
                reviewed_at = now
            if now - began > _STABLE and not self._inbox:
                self.acknowledgements.quiet()
            self._outbox.retry_refused()
            if subscriptions.wanted == subscriptions.held:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_TICK):
                        await self._news.wait()

    async def _review(self, link: Link) -> None:
        """MQTT 3.1.1 does not say whether a live message was retained. Only subscribing tells."""
        self._router.begin_review()
        subscriptions = self._subscriptions
        await link.fetch_retained(subscriptions.held - {self._topics.query, *subscriptions.refused})

    async def _check_announcements(self, link: Link) -> None:
        """Mosquitto confirms a publication that its access list denies, and drops it."""
        tries = 0
        while True:
            await asyncio.sleep(_TICK if tries <= _READ_BACKS else _STABLE)
            topic, prefix = self._outbox.announcement, self._router.discovery_prefix
            if self._announced and tries:
                break
            if topic is None or prefix is None or self._outbox.waits(topic):
                continue
            if tries == _READ_BACKS and not self._unannounced:
                self._unannounced = [f"{prefix}/#"]
                log.error("announcements_missing", reason=_UNANNOUNCED.format(f"{prefix}/#"))
                self._changed()
            self._announced, tries = False, tries + 1
            await link.peek([topic])
        self._unannounced = []
        self._changed()

    def _found(self, retained: Delivery) -> None:
        if not (self._duty.retains and self._duty.owns(retained)):
            return
        topic = retained.topic
        self._announced |= not self._topics.is_retained(topic)
        self._outbox.found(topic)
        self._changed()


def _first(error: BaseException) -> str:
    return _first(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else str(error)


def _client_id(journal: Journal) -> str:
    """The broker's session belongs with the journal that took its messages."""
    name = journal.note("client_id")
    if name is None:
        name = f"situate-{secrets.token_hex(6)}".encode()
        with journal.connection:
            journal.set_note("client_id", name)
    return name.decode()
