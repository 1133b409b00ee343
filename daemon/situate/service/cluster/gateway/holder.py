"""The gateway while this node holds it: from the broker's messages to the log, and the status.

A batch is acknowledged once its record is in the log. Until then its changes to the gateway's
journal are an open transaction, which is rolled back if another node has written first.
"""

from __future__ import annotations

import asyncio
import contextlib
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import orjson

from situate.errors import SituateError
from situate.ingest.devices import Translator
from situate.knowledge.kb import Json
from situate.service.cluster.editions import digest
from situate.service.cluster.gateway.adoption import TOKENS, UNLINKED, WEIGHED, Adoption, Offer
from situate.service.cluster.gateway.collector import Collector, GatewayIntake
from situate.service.cluster.gateway.dispatcher import Dealt, Dispatcher, Doubt
from situate.service.cluster.gateway.state import GatewayState
from situate.service.cluster.jetstream.records import CONFIG, GATEWAY, KB, Record
from situate.service.cluster.joints import Questions
from situate.service.cluster.parts import NodeParts
from situate.service.cluster.routing import Routing
from situate.service.logs import log
from situate.service.monitoring.skew import SkewedSources
from situate.service.monitoring.status import StatusReporter
from situate.service.mqtt.duty import Duty
from situate.service.mqtt.inbox import Inbox
from situate.service.mqtt.messages import Delivery
from situate.service.mqtt.outbox import Outbox
from situate.service.mqtt.payloads import encode, encode_answer
from situate.service.mqtt.session import Session
from situate.service.mqtt.topics import Topics
from situate.service.pipeline.intake import Taken

_IDLE = 0.5  # seconds without a message, after which notes are logged
_FAREWELL = 1.0


class Gateway:
    """Make it in the workspace's thread. `sequence` is the last in the log, which it has taken."""

    def __init__(self, parts: NodeParts, state: GatewayState, sequence: int, duty: Duty) -> None:
        config, journal = parts.connecting_as(parts.client_id), state.journal
        self._parts, self._state, self.sequence = parts, state, sequence
        self._topics, self._wake = Topics(config.prefix), asyncio.Event()
        self._inbox, self._outbox = Inbox(self._wake), Outbox(self._topics)
        self._reporter = StatusReporter(self._topics.status, self._outbox, None, parts.status.read)
        self._session = Session(
            config,
            journal,
            self._inbox,
            self._outbox,
            will=self._reporter.offline,
            changed=parts.membership.tell,
            duty=duty,
        )
        self._saved = self._session.acknowledgements.notes()
        self._editions = journal.notes("edition ")
        self._adoption = Adoption(parts, journal.note(TOKENS))
        self._wall_clock = config.clock == "wall"
        self._dispatcher = Dispatcher(state, parts.sharding.shards, wall_clock=self._wall_clock)
        self._named = {note: state.names(note) for note in (UNLINKED, WEIGHED)}
        self._intake: GatewayIntake | None = None
        self._digests: dict[str, str] = {}
        self._skewed = SkewedSources()
        self._offer: asyncio.Task[Offer] | None = None
        self._batch: Sequence[Delivery] = ()
        self._reports_through = sequence  # no later record may have changed an answer
        self._tasks = asyncio.TaskGroup()
        self._answering: set[asyncio.Task[None]] = set()

    @property
    def waiting(self) -> int:
        return len(self._inbox) + len(self._batch)

    def describe(self) -> Json:
        return {
            **self._session.status(),
            "skewed_sources": self._skewed.status(time.time()),
            "digests": self._digests,
            "refused": self._adoption.refused,
            "through": self._reports_through if self._dispatcher.sure_of_now else None,
        }

    @property
    def lag(self) -> float:
        oldest = self._batch[0].arrived if self._batch else self._inbox.oldest
        return max(time.monotonic() - oldest, 0.0)

    def measure(self) -> dict[str, float]:
        return {
            "published": self._outbox.published,
            "publications_dropped": self._outbox.dropped,
            "connections": self._session.connections,
            "lag_seconds": self.lag,
            "inbox_messages": self.waiting,
            "outbox_messages": len(self._outbox),
        }

    async def run(self, tidy: Callable[[], Any]) -> None:
        """Run until cancelled. Raises Superseded. `tidy` is awaited between transactions."""
        news = {} if self._editions else dict(self._parts.files.editions)
        await self._use(self._editions | news)
        await self._log_editions(news)  # from here on, no earlier gateway can write
        async with self._tasks:
            self._tasks.create_task(self._session.run(self._parts.broker))
            await self._finish_batch(await self._log(self._dispatcher.deal))
            log.info("gateway_taken", position=self.sequence)
            while True:
                self._wake.clear()
                await self._round()
                await tidy()

    async def _round(self) -> None:
        if self._offer is None:
            self._offer = self._tasks.create_task(self._adoption.next_offer(self._digests))
            self._offer.add_done_callback(lambda _: self._wake.set())
        if self._offer.done():
            offer, self._offer = self._offer.result(), None
            return await self._consider(offer)
        if self._inbox:
            return await self._take()
        if not self._dispatcher.sure_of_now and (newest := self._newest_heard()):
            return await self._settle_now(newest)
        try:
            async with asyncio.timeout(_IDLE):
                await self._wake.wait()
        except TimeoutError:
            await self._save_notes()

    def heard(self) -> None:
        """A heartbeat has come, from this node or another."""
        connection = self._session.connections if self._session.link is not None else 0
        if not self._inbox.closed:
            self._reporter.update(connection, busy=False, urgent=False)
            self._outbox.flush()
        if not self._dispatcher.sure_of_now and self._newest_heard():
            self._wake.set()

    def renew_status(self) -> None:
        """A node that is cut off has left its own."""
        self._reporter.renew()

    async def _take(self) -> None:
        began, acknowledgements = time.monotonic(), self._session.acknowledgements
        self._batch = batch = self._inbox.take()
        notes, taken = acknowledgements.notes(batch), list[Taken]()

        def read() -> Dealt:
            assert self._intake is not None
            self._collector.now = self._dispatcher.now
            taken.append(self._intake.collect(self._collector, batch, self._state.roll_back))
            self._dispatcher.add(self._collector.items, self._collector.origins)
            self._note(notes)
            return self._dispatcher.deal()

        dealt = await self._log(read)
        acknowledgements.committed(batch)
        self._session.acknowledge()
        self._parts.metrics.took(0, taken[0].repeats, [], time.monotonic() - began)
        for stamp in taken[0].stamps:
            self._skewed.note(stamp)
        dealt.rejections[:0] = taken[0].rejections
        await self._finish_batch(dealt)
        self._batch = ()

    def _note(self, notes: Mapping[str, bytes]) -> None:
        for name, note in notes.items():
            if note != self._saved[name]:
                self._state.journal.set_note(name, note)
        self._saved = dict(notes)
        for name, names in ((UNLINKED, self._routing.unlinked), (WEIGHED, self._routing.weighed)):
            if not names <= self._named[name]:
                self._named[name] |= names
                self._state.add_names(name, names)

    async def _finish_batch(self, dealt: Dealt) -> None:
        while True:
            for rejection in dealt.rejections:
                self._refuse(rejection)
            for question in dealt.questions:
                task = self._tasks.create_task(self._answer(question, self.sequence))
                self._answering.add(task)
                task.add_done_callback(self._answering.discard)
            self._outbox.flush()
            if dealt.doubt is None:
                return
            await self._settle(dealt.doubt)
            dealt = await self._log(self._dispatcher.deal)

    async def _settle(self, doubt: Doubt) -> None:
        ask, after = self._parts.requests.ask, self._reports_through
        if doubt.id is None:
            shards = range(self._parts.sharding.shards)
            newest = await asyncio.gather(*(ask(each, after, "newest") for each in shards))
            self._dispatcher.settle_now(newest)
        else:
            used = [await ask(each, after, "id", doubt.id) for each in doubt.shards]
            self._dispatcher.settle_id(any(used))

    def _newest_heard(self) -> list[float | None]:
        """Each shard's newest report, if all their heartbeats are up to date."""
        shards = self._parts.status.shards()
        if all(each.get("position", 0) >= self._reports_through for each in shards):
            return [each.get("newest") for each in shards]
        return []

    async def _settle_now(self, newest: Sequence[float | None]) -> None:
        self._dispatcher.settle_now(newest)
        if self._dispatcher.now != self._state.last.now:
            self._reports_through = self.sequence + 1
            await self._log(Dealt)
        self._parts.membership.tell()

    async def _log(self, work: Callable[[], Dealt], editions: Mapping[str, bytes] = {}) -> Dealt:
        """Do some work in a transaction, and commit that once the log has its record."""

        def prepare() -> tuple[Dealt, Record]:
            assert self._intake is not None
            dealt = work()
            parts = {**dealt.parts(), **editions, GATEWAY: self._state.changes()}
            return dealt, Record(
                0, self._intake.wall, self._wall_clock, self._dispatcher.now, parts
            )

        dealt, record = await self._parts.thread.call(prepare)
        self.sequence = await self._parts.log.append(record, self.sequence)
        if len(record.parts) > 1 or record.clock != self._state.last.clock:
            self._reports_through = self.sequence
        await self._parts.thread.call(self._state.commit, record._replace(position=self.sequence))
        return dealt

    async def _save_notes(self) -> None:
        self._session.warn_of_silence()
        self._session.confirm()
        notes, journal = self._session.acknowledgements.notes(), self._state.journal
        if notes != self._saved or journal.has_deferred_notes:

            def note() -> Dealt:
                journal.save_notes({})
                self._note(notes)
                return Dealt()

            await self._log(note)

    async def _consider(self, offer: Offer) -> None:
        news = {} if offer.edition is None else {offer.kind: offer.edition}
        try:
            if news:
                await self._adoption.check(self._editions | news, *self._named.values())
                await self._use(self._editions | news)
                self._parts.metrics.count("reloads", offer.kind == KB)
                log.info("edition_adopted", kind=offer.kind, digest=offer.digest, node=offer.node)
        except SituateError as error:
            log.error(f"{offer.kind}_broken", error=error.message, node=offer.node)
            self._adoption.refused[offer.digest], news = error.message, {}
        self._adoption.tokens[f"{offer.node} {offer.kind}"] = offer.token
        await self._log_editions(news)

    async def _log_editions(self, editions: Mapping[str, bytes]) -> None:
        def note() -> Dealt:
            self._state.journal.set_note(TOKENS, orjson.dumps(self._adoption.tokens))
            for kind, edition in editions.items():
                self._state.journal.set_note(f"edition {kind}", edition)
            return Dealt()

        await self._log(note, editions)

    async def _use(self, editions: dict[str, bytes]) -> None:
        config, thread = self._parts.config, self._parts.thread
        kb, live = await self._parts.files.read(editions)
        limits = config.settings().limits
        translator = Translator(live.sources, kb, limits, config.zone, wall_clock=self._wall_clock)
        self._routing = Routing(kb, config.settings(), self._parts.sharding)
        self._collector = Collector(self._routing)
        if self._intake is None:
            arguments = config, self._state.journal, translator, self._state.last.at
            self._intake = await thread.call(GatewayIntake, *arguments)
        self._intake.use(translator)
        self._session.want(translator, live.home_assistant)
        self._dispatcher.use(kb)
        self._editions = editions
        self._digests |= {KB: kb.version, CONFIG: digest(editions[CONFIG])}

    def _refuse(self, rejection: Json) -> None:
        code, reason = rejection["error"]["code"], rejection["error"]["message"]
        log.warning("refused", code=code, reason=reason, topic=rejection["topic"])
        self._parts.metrics.refused(code)
        self._outbox.send(self._topics.rejected, encode(rejection))
        self._parts.feeds.refused(rejection)

    async def _answer(self, question: Json, after: int) -> None:
        config = self._parts.config
        questions = Questions(self._parts.requests, self._routing, config.questions.deadline)
        answer = encode_answer(await questions.ask(question, after), config.settings().limits)
        self._parts.metrics.count("questions")
        self._outbox.send(self._topics.answer(str(question["id"])), answer)
        self._outbox.flush()

    def stop_reading(self) -> None:
        """What has not arrived stays with the broker, for the next gateway."""
        self._inbox.closed = True

    async def drain(self) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_FAREWELL):
                while self.waiting or self._answering or not self._outbox.drained:  # noqa: ASYNC110
                    await asyncio.sleep(0.005)
