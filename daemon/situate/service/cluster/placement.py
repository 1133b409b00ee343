"""Brings the roles on this node into line with who is alive: which it follows, and which it holds.

A role is followed by its two most suitable live nodes. It is taken when its holder has fallen
silent, and handed over when a more suitable node has caught up. The gateway stays where it is
for as long as it can serve, since moving it holds up every report.
"""

from __future__ import annotations

import asyncio
import contextlib
import shutil
import time
from collections.abc import Coroutine
from typing import Any

from situate.service.cluster.gateway.holder import Gateway
from situate.service.cluster.gateway.replica import GatewayReplica
from situate.service.cluster.jetstream.membership import Heartbeat
from situate.service.cluster.jetstream.records import GATEWAY, roles
from situate.service.cluster.jetstream.registry import Agreement
from situate.service.cluster.jetstream.servers import RETRY, Unavailable
from situate.service.cluster.parts import NodeParts
from situate.service.cluster.replica import Replica, folder_of
from situate.service.cluster.shard.replica import Shard
from situate.service.tasks import end

_FOLLOWERS = 2
# Seconds.
_LOOK = 1.0  # between two readings of the agreement, which also show that there is a quorum
_STEADY = 1.0  # for which a handover must have seemed right
_PAUSE = 0.1
_RELEASE = 1.0


class Placement:
    def __init__(self, parts: NodeParts) -> None:
        self._parts, self._registry, self._membership = parts, parts.registry, parts.membership
        self.replicas: dict[str, Replica] = {}
        self._running: dict[str, asyncio.Task[None]] = {}
        self._busy: dict[str, asyncio.Task[None]] = {}  # handing a role over, or dropping it
        self._better_since: dict[str, float] = {}
        self._dropped: set[str] = set()
        self._wake = asyncio.Event()

    @property
    def gateway(self) -> Gateway | None:
        """While this node runs it."""
        replica = self.replicas.get(GATEWAY)
        return replica.gateway if isinstance(replica, GatewayReplica) else None

    def notify(self) -> None:
        self._wake.set()
        for replica in self.replicas.values():
            replica.notify()

    async def run(self) -> None:
        """Run until cancelled. Raises SituateError if JetStream comes to hold another cluster."""
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._follow_agreement())
            while True:
                await self._wake.wait()
                self._wake.clear()
                if self._membership.settled:
                    with contextlib.suppress(Unavailable):
                        await self._take(
                            [r for r in roles(self._parts.sharding.shards) if self._place(r)]
                        )
                await asyncio.sleep(_PAUSE)

    async def _follow_agreement(self) -> None:
        while True:
            due = time.monotonic() + _LOOK
            while time.monotonic() < due and not self._is_outdated():  # noqa: ASYNC110
                await asyncio.sleep(RETRY)
            try:
                await self._registry.read()
            except Unavailable:
                await asyncio.sleep(RETRY)
            self.notify()

    def _is_outdated(self) -> bool:
        return any(each.revision > self._registry.revision for each in self._membership.live)

    def _place(self, role: str) -> bool:
        """Returns whether to take the role."""
        own, holder = self._membership.own, self._registry.agreement.holders.get(role)
        candidates = self._membership.candidates(role)
        ready = [each for each in candidates if _is_ready(each, role)]
        if role in self._busy:
            return False
        if holder == own.run or own in candidates[:_FOLLOWERS]:
            self._follow(role)
        elif (
            role not in self._dropped and len(ready) >= _FOLLOWERS and own not in ready[:_FOLLOWERS]
        ):
            self._start(role, self._drop(role))
        if holder != own.run:
            return ready[:1] == [own] and not self._membership.is_alive(holder)
        stays = own in ready and (role == GATEWAY or ready[0] is own)
        if stays or not ready or ready[0].roles[role].get("behind"):
            self._better_since.pop(role, None)
        elif time.monotonic() - self._better_since.setdefault(role, time.monotonic()) > _STEADY:
            del self._better_since[role]
            self._start(role, self._hand_over(role))
        return False

    def _follow(self, role: str) -> None:
        if role not in self.replicas:
            replica = GatewayReplica(self._parts) if role == GATEWAY else Shard(self._parts, role)
            self.replicas[role], self._running[role] = replica, asyncio.create_task(replica.run())
            self._dropped.discard(role)

    def _start(self, role: str, work: Coroutine[Any, Any, None]) -> None:
        self._busy[role] = task = asyncio.create_task(work)
        task.add_done_callback(lambda _: self._busy.pop(role))

    async def _drop(self, role: str) -> None:
        """Retention would no longer reach its journal, so that goes too."""
        self._dropped.add(role)
        if self.replicas.pop(role, None) is not None:
            await end(self._running.pop(role))
        folder = folder_of(self._parts.config, role)
        await asyncio.to_thread(shutil.rmtree, folder, ignore_errors=True)

    async def _take(self, wanted: list[str]) -> None:
        membership = self._membership

        def take(draft: Agreement) -> bool:
            free = [role for role in wanted if not membership.is_alive(draft.holders.get(role))]
            draft.holders |= dict.fromkeys(free, membership.own.run)
            return bool(free) and membership.settled

        if wanted and await self._registry.change(take):
            membership.tell()
            self.notify()

    async def _hand_over(self, role: str) -> None:
        replica, membership = self.replicas[role], self._membership

        def release(draft: Agreement) -> bool:
            if draft.holders.get(role) != membership.own.run:
                return False
            del draft.holders[role]
            if heirs := [each for each in membership.candidates(role) if _is_ready(each, role)]:
                heir = next((each for each in heirs if each is not membership.own), heirs[0])
                draft.holders[role] = heir.run
            draft.published[role] = max(published, draft.published.get(role, 0))
            return True

        try:
            published = await replica.hand_over()
            with contextlib.suppress(Unavailable, TimeoutError):
                await asyncio.wait_for(self._registry.change(release), _RELEASE)
        finally:
            replica.leaving = membership.own.stopping
            membership.tell()
            self.notify()

    async def leave(self) -> None:
        """Hand over every role. The gateway goes first, so that shards can take all it logged."""
        held = [replica for replica in self.replicas.values() if replica.held]
        if self._busy:
            await asyncio.wait(self._busy.values())

        async def finish(shard: Shard) -> None:
            await shard.finish()
            await self._hand_over(shard.role)

        if GATEWAY in (replica.role for replica in held):
            await self._hand_over(GATEWAY)
        await asyncio.gather(*(finish(each) for each in held if isinstance(each, Shard)))

    async def close(self) -> None:
        await end(*self._busy.values())
        await end(*self._running.values())


def _is_ready(node: Heartbeat, role: str) -> bool:
    state = node.roles.get(role)
    return bool(state and state["ready"] and not state["error"])
