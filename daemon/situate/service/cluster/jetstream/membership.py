"""Which nodes are alive, and which of them should hold each role.

Every node tells all others about itself, four times a second. This only suggests whom to replace:
the registry decides, and a wrong suspicion costs a handover and no report.

Silence is counted in this node's own heartbeats that have come back from the server. So a node
that was itself paused or cut off suspects nobody for it.
"""

from __future__ import annotations

import asyncio
import contextlib
import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import orjson
from nats.aio.msg import Msg

from situate.config.file import Cluster
from situate.service.cluster.jetstream.records import FORMAT, GATEWAY
from situate.service.cluster.jetstream.servers import Servers

BEAT = 0.25  # seconds
_DEAD = 10  # beats
_SETTLED = 3  # beats on one connection, by which every live node has been heard
_SOONEST = 0.05  # seconds between two heartbeats that bring news


@dataclass(slots=True, eq=False)
class Heartbeat:
    """`run` names one process, and `roles` has the state of each role that it follows."""

    run: str
    node: str
    nodes: Sequence[str]
    format: int = FORMAT
    beat: int = 0
    revision: int = 0  # of the agreement, so that others know when to read it
    fit: bool = True  # it reaches the broker, and can write its journals
    stopping: bool = False
    gone: bool = False
    dashboard: bool = False
    files: dict[str, Any] = field(default_factory=dict)
    roles: dict[str, dict[str, Any]] = field(default_factory=dict)


class Membership:
    """`describe` brings this node's heartbeat up to date. `heard` is called after any."""

    def __init__(
        self,
        servers: Servers,
        cluster: Cluster,
        describe: Callable[[Heartbeat], None],
        heard: Callable[[], None],
    ) -> None:
        self._servers, self._describe, self._heard = servers, describe, heard
        self.own = Heartbeat(f"{cluster.node}.{secrets.token_hex(4)}", cluster.node, cluster.nodes)
        self._others: dict[str, Heartbeat] = {}
        self._heard_at: dict[str, int] = {}  # in echoes
        self._echoes = self._echoed_beat = 0
        self._connection = (0, 0)  # its number, and the echoes before it
        self._news = asyncio.Event()
        servers.subscribe("heartbeat", self._receive)

    @property
    def settled(self) -> bool:
        """Whether it has listened for long enough to know who is there."""
        number, echoes = self._connection
        current = self._servers.connected and number == self._servers.connections
        return current and self._echoes - echoes >= _SETTLED

    @property
    def live(self) -> list[Heartbeat]:
        return [self.own, *(other for run, other in self._others.items() if self.is_alive(run))]

    def is_alive(self, run: str | None) -> bool:
        """A holder that has never been heard is given as long as any other."""
        if run is None or run == self.own.run:
            return run is not None
        return self._echoes - self._heard_at.setdefault(run, self._echoes) < _DEAD

    def of(self, run: str | None) -> Heartbeat | None:
        if run == self.own.run:
            return self.own
        return self._others.get(run or "") if self.is_alive(run) else None

    def candidates(self, role: str) -> list[Heartbeat]:
        """The live nodes that can take a role, the most suitable first."""
        live = [each for each in self.live if not each.stopping]
        order = preference(role, sorted({name for each in self.live for name in each.nodes}))
        fit = [each for each in live if each.fit] or live
        return sorted(fit, key=lambda each: (order.index(each.node), each.run))

    def tell(self) -> None:
        """There is news that should not wait for the next beat."""
        self._news.set()

    async def send(self) -> None:
        self._describe(self.own)
        await self._servers.publish("heartbeat", orjson.dumps(self.own))

    async def run(self) -> None:
        """Run until cancelled."""
        loop, due = asyncio.get_running_loop(), 0.0
        while True:
            self._news.clear()
            if loop.time() >= due:
                self.own.beat, due = self.own.beat + 1, loop.time() + BEAT
            await self.send()
            await asyncio.sleep(_SOONEST)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout_at(due):
                    await self._news.wait()

    async def _receive(self, message: Msg) -> None:
        fields = orjson.loads(message.data)
        if fields["format"] != FORMAT:
            return
        if fields["run"] != self.own.run:
            other = self._others[fields["run"]] = Heartbeat(
                **{name: fields[name] for name in Heartbeat.__match_args__}
            )
            self._heard_at[other.run] = self._echoes - _DEAD * other.gone
        elif fields["beat"] > self._echoed_beat:
            if self._connection[0] != self._servers.connections:
                self._connection = self._servers.connections, self._echoes
            self._echoes, self._echoed_beat = self._echoes + 1, fields["beat"]
            for run in [run for run in self._others if not self.is_alive(run)]:
                del self._others[run]
        self._heard()


def preference(role: str, nodes: Sequence[str]) -> list[str]:
    """Shards are dealt out in turn, and so are one node's shards among its standbys."""
    count = len(nodes)
    turn, first = divmod(count - 1 if role == GATEWAY else int(role), count)
    steps = [0, *(1 + (turn + step) % (count - 1) for step in range(count - 1))]
    return [nodes[(first + step) % count] for step in steps]
