"""A shard on one node: when it takes which record, and when it speaks.

A standby takes a record only once the holder has published all that follows from it, and says
nothing. So when it takes over, what is left in the log is just what nobody has answered, refused
or announced yet.
"""

from __future__ import annotations

import asyncio
import contextlib
import time
from typing import Any

import orjson

from situate.construction.sharding import FIRST
from situate.errors import Unanswerable
from situate.ingest.devices import Translator
from situate.knowledge.kb import Json
from situate.service.cluster.jetstream.records import EDITIONS, Record
from situate.service.cluster.jetstream.servers import Unavailable
from situate.service.cluster.parts import NodeParts
from situate.service.cluster.replica import Replica
from situate.service.cluster.routing import Routing, change_at
from situate.service.cluster.shard.intake import shard_config
from situate.service.cluster.shard.loop import ShardLoop
from situate.service.logs import log
from situate.service.mqtt.messages import Delivery
from situate.service.mqtt.payloads import encode
from situate.service.mqtt.topics import Topics
from situate.service.reload.versions import Version
from situate.service.storage.journal import Journal

_MOST_PASSED = 1000  # records that are passed over before the position is committed
# Seconds.
_SETTLE = 0.5  # for which a takeover waits for background work
_DRAIN = 2.0  # for which a handover waits for what is unpublished
_FORGOTTEN = 120.0
_BEHIND = 3.0  # by which a standby is too late to be handed its shard


class Shard(Replica):
    reads = False

    def __init__(self, parts: NodeParts, role: str) -> None:
        super().__init__(parts, role)
        self._number, self._topics = int(role), Topics(parts.config.prefix)
        self._config = shard_config(parts.connecting_as(f"{parts.client_id}-{role}"))
        self.loop: ShardLoop | None = None
        self._editions: dict[str, bytes] = {}
        self._published = 0  # by any holder
        self._waits_for_holder = self.serving = self._new_holder = self._finished = False
        self._switches: dict[str, bool] = {}  # as the broker retains them, by topic

    def notify(self) -> None:
        """How far the holder has published must be noted while it lives."""
        parts = self.parts
        holder = parts.membership.of(parts.registry.agreement.holders.get(self.role))
        told = holder.roles.get(self.role, {}).get("published", 0) if holder else 0
        handed = parts.registry.agreement.published.get(self.role, 0)
        self._published = max(self._published, told, handed)
        super().notify()

    def describe(self) -> Json:
        state: Json = {"ready": self.ready, "error": self.error}
        if (loop := self.loop) is not None:
            state |= loop.describe_shard()
            unread = self.seen < self.parts.log.last and not self._waits_for_holder
            late = loop.workspace.intake.last.at < time.time() - _BEHIND
            state["behind"] = late and (unread or loop.applied < self.position)
            state["error"] = self.error or loop.error
            self._published = max(self._published, loop.published)
        return {**state, "published": self._published, "serving": self.serving}

    async def _work(self, journal: Journal) -> None:
        call = self.parts.thread.call
        self._editions = await call(journal.notes, "edition ")
        self.position = self.seen = 0
        if not self._editions:
            first = (await self._read())[0]  # a cluster's first record has both
            self._editions = {kind: first.parts[kind] for kind in EDITIONS}
        version = await self._version()
        arguments = self.parts, self._config, journal, self._number, version, self, self.notify
        self.loop = loop = await call(ShardLoop, *arguments)
        self.position = self.seen = loop.committed
        self._last = loop.workspace.intake.last
        self._delivered, self.ready = self.position, False
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(loop.work())
                tasks.create_task(self._follow(loop))
                await self._serve_when_held(loop)
        except asyncio.CancelledError:
            with contextlib.suppress(TimeoutError):
                await loop.save()
            raise
        finally:
            self.loop = None

    async def _version(self) -> Version:
        kb, live = await self.parts.files.read(self._editions)
        self._routing = Routing(kb, self.parts.config.settings(), self.parts.sharding)
        if self.loop is None or kb.version != self.loop.versions.current.kb.version:
            kb = self.parts.sharding.part(kb, self._number)
        else:
            kb = self.loop.versions.current.kb
        return Version(kb, Translator((), kb), live.home_assistant)

    async def _follow(self, loop: ShardLoop) -> None:
        while True:
            for record in await self._read():
                if self.leaving or not loop.has_room or not self._may_take(record, loop):
                    await self._wait_to_take(record, loop)
                if editions := {k: record.parts[k] for k in EDITIONS if k in record.parts}:
                    await self.until(lambda: loop.applied == self.position)
                    self._editions |= editions
                    loop.use(await self._version())
                    await self.until(lambda: loop.has_reloaded)
                self._hand_on(record, loop, needed=bool(editions))
            if self.serving:
                self.parts.membership.tell()

    def _is_history(self, record: Record) -> bool:
        """Nobody waits for an answer that long, even if nobody is known to have given it."""
        old = record.at < time.time() - max(self.parts.config.questions.deadline, _FORGOTTEN)
        return record.position <= self._published or (old and not self.serving)

    def _may_take(self, record: Record, loop: ShardLoop) -> bool:
        return self._is_history(record) or not loop.outbox.silent

    async def _wait_to_take(self, record: Record, loop: ShardLoop) -> None:
        await self.until(lambda: loop.has_room)
        if not self._may_take(record, loop):
            self.ready, self.error, self._waits_for_holder = True, None, True
            self.notify()
        try:
            await self.until(lambda: self._may_take(record, loop) and not self.leaving)
        finally:
            self._waits_for_holder = False

    def _hand_on(self, record: Record, loop: ShardLoop, *, needed: bool) -> None:
        part = record.parts.get(self.role)
        needed = needed or record.clock != self._last.clock
        if part is None and (needed or record.position - self._delivered >= _MOST_PASSED):
            part = b""
        loop.put(record, part, silent=self._is_history(record))
        self.position, self._last = record.position, record._replace(parts={})
        self._delivered = self._delivered if part is None else record.position

    async def commit_position(self) -> int:
        if (loop := self.loop) is None:
            return 0
        position = self.position
        if self._delivered < position:
            self._hand_on(self._last, loop, needed=True)
        await self.until(lambda: self.loop is not loop or loop.committed >= position)
        return loop.committed

    async def _serve_when_held(self, loop: ShardLoop) -> None:
        while True:
            await self.until(lambda: self.held and not self.leaving)
            self._finished = False
            try:
                async with self._running(self._serve(loop)) as serving:
                    await self.until(lambda: serving.done() or self._finished or not self.held)
            finally:
                self.serving = False
                loop.fall_silent()
                self.notify()
            log.info("shard_left", shard=self._number)

    async def _serve(self, loop: ShardLoop) -> None:
        await self.until(lambda: self._waits_for_holder or self.seen >= self.parts.log.last)
        await self.until(lambda: loop.applied == self.position)
        await self._infer_all(loop)
        await self.until(lambda: loop.idle, _SETTLE)  # the events so far have been published
        loop.speak()
        await self._catch_up()
        await self._infer_all(loop)  # nothing older than what the broker holds may be published
        self.serving = self._new_holder = True
        log.info("shard_taken", shard=self._number, position=self.position)
        await loop.connect()

    async def _infer_all(self, loop: ShardLoop) -> None:
        position = self.position

        def inferred() -> bool:
            if not (done := loop.inferred >= position):
                loop.resume()
            return done

        loop.inferred = -1
        await self.until(inferred)
        await self.until(lambda: loop.inferred_all, _SETTLE)

    async def finish(self) -> None:
        """Take what the log holds by now."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_DRAIN):
                await self.until(lambda: not self.serving or self.seen >= self.parts.log.last)

    async def hand_over(self) -> int:
        self.leaving = True
        if (loop := self.loop) is not None and self.serving:
            await self.until(lambda: loop.drained or not self.parts.membership.own.fit, _DRAIN)
            self.describe()
        self._finished = True
        self.notify()
        await self.until(lambda: not self.serving)
        return self._published

    async def answer(self, request: Json) -> Any:
        """As of the request's position in the log, or later. Raises Unavailable."""

        def reached() -> bool:
            return loop is not None and min(loop.applied, self.position) >= request["after"]

        loop = self.loop
        await self.until(lambda: reached() or self.loop is not loop or not self.held, 1.0)
        if loop is None or self.loop is not loop or not (reached() and self.held):
            raise Unavailable
        call, workspace = self.parts.thread.call, loop.workspace
        match request["what"], request["about"]:
            case "question", question:
                return orjson.loads(await loop.ask(question, encode))
            case "id", id_:
                return await call(workspace.has_id, id_)
            case "newest", _:
                return await call(workspace.newest)
            case "describe", names:
                return await loop.describe(names)
            case "entities", most:
                return await loop.entities(most)
            case "reports", after:
                return await call(workspace.page, after, self._number == FIRST)
        raise Unanswerable("format", "the shard's holder runs an earlier release")

    def owns(self, retained: Delivery) -> bool:
        topic = retained.topic
        if not self._topics.is_retained(topic):  # an announcement
            try:
                topic = orjson.loads(retained.payload)["state_topic"]
            except (ValueError, LookupError, TypeError):
                return False
        named = change_at(str(topic), self._topics)
        entity = named.name if named.kind == "hypothesis" else next(iter(named.args), None)
        if (FIRST if entity is None else self._routing.of_entity(entity)) != self._number:
            return False
        if topic == retained.topic and b'"switch":' in retained.payload:
            with contextlib.suppress(ValueError, LookupError, TypeError):
                self._switches[topic] = orjson.loads(retained.payload)["switch"] == "on"
        return True

    async def before_publishing(self) -> None:
        switches, self._switches = self._switches, {}
        if self.loop is not None and self._new_holder:
            await self.loop.adopt_switches(switches)
        await super().before_publishing()
        self._new_holder = False
