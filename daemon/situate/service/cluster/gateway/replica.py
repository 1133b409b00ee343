"""The gateway's role on one node: a standby copies its journal, and the holder runs it."""

from __future__ import annotations

import asyncio
import contextlib
import math
import time

from situate.knowledge.kb import Json
from situate.service.cluster.gateway.holder import Gateway
from situate.service.cluster.gateway.state import GatewayState
from situate.service.cluster.jetstream.log import Superseded
from situate.service.cluster.jetstream.records import GATEWAY
from situate.service.cluster.jetstream.servers import Unavailable
from situate.service.cluster.parts import NodeParts
from situate.service.cluster.replica import Replica
from situate.service.logs import log
from situate.service.storage.journal import Journal

_COUNTS = 2.0  # seconds for which the first status waits for every shard's counts


class GatewayReplica(Replica):
    retains = False

    def __init__(self, parts: NodeParts) -> None:
        super().__init__(parts, GATEWAY)
        self.gateway: Gateway | None = None
        self._state: GatewayState | None = None
        self._finished = False
        self._tidy_at = 0.0 if parts.config.journal.retention else math.inf

    def describe(self) -> Json:
        state = {"ready": self.ready, "error": self.error, "serving": self.gateway is not None}
        return state | (self.gateway.describe() if self.gateway else {})

    async def commit_position(self) -> int:
        return self._state.last.position if self._state else 0

    async def _work(self, journal: Journal) -> None:
        call = self.parts.thread.call
        self._state = state = await call(GatewayState, journal)
        while True:
            self.position = self.seen = state.last.position
            async with (
                self._running(self._follow(state)) as following,
                self._running(self._await_role()) as awaiting,
            ):
                await self.until(lambda: following.done() or awaiting.done())
            if await call(lambda: state.last.position) != self.position:
                continue  # a record was being applied
            try:
                await self._serve(state)
            except* Superseded:
                with contextlib.suppress(Unavailable):
                    await self.parts.registry.read()
            finally:
                self.gateway = None
                self.notify()
                await asyncio.shield(call(state.roll_back))
            log.info("gateway_left")

    async def _follow(self, state: GatewayState) -> None:
        while True:
            records = await self._read()
            await self.parts.thread.call(state.apply, records)
            self.position = records[-1].position
            await self._tidy()

    async def _await_role(self) -> None:
        await self.until(lambda: self.held and not self.leaving)
        await self._catch_up()

    async def _serve(self, state: GatewayState) -> None:
        sequence, self._finished = max(self.seen, self.position), False
        self.gateway = await self.parts.thread.call(Gateway, self.parts, state, sequence, self)
        async with self._running(self.gateway.run(self._tidy)) as serving:
            await self.until(lambda: serving.done() or self._finished or not self.held)

    async def before_publishing(self) -> None:
        status = self.parts.status
        await self.until(lambda: all("accepted" in each for each in status.shards()), _COUNTS)
        await super().before_publishing()

    async def hand_over(self) -> int:
        self.leaving = True
        if (gateway := self.gateway) is not None:
            gateway.stop_reading()
            if self.parts.membership.own.fit:
                await gateway.drain()
        self._finished = True
        self.notify()
        await self.until(lambda: self.gateway is None)
        return 0

    async def _tidy(self) -> None:
        """Forget the ids and messages whose reports retention has surely deleted."""
        if time.monotonic() < self._tidy_at or self._state is None:
            return
        storage, last = self.parts.config.journal, self._state.last
        assert storage.retention is not None
        self._tidy_at = time.monotonic() + min(storage.retention / 10, 3600)
        now = last.at if last.wall else last.now
        before = (
            -math.inf if now is None or storage.may_mean_months else now - 2 * storage.retention
        )
        await self.parts.thread.call(self._state.forget, before, last.at - storage.retention)
