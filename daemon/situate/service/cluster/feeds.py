"""What dashboards show besides retained topics: reports, refusals, surprises and events.

Holders send these to every node, at most once and only while some node has a dashboard.
"""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import orjson
from nats.aio.msg import Msg

from situate.config.file import Config
from situate.knowledge.kb import Json
from situate.service.cluster.jetstream.servers import Servers
from situate.service.events.store import EventStore
from situate.service.monitoring.dashboard_state import DashboardState
from situate.service.mqtt.payloads import encode
from situate.workspace.changes.change import Change

_PAUSE = 0.05  # seconds
_AT_ONCE = 200  # items in one message


class HeardEvents:
    """Every shard's events, numbered in the order in which this node has heard them."""

    def __init__(self, config: Config, folder: Path) -> None:
        self.store = EventStore(folder, config.events.keep, config.journal.retention)
        self.listeners: list[Callable[[list[Json]], None]] = []
        self._last_id = self.store.load().last_id

    async def add(self, events: list[Json]) -> None:
        events = [{**event, "id": id_} for id_, event in enumerate(events, self._last_id + 1)]
        self._last_id += len(events)
        rows = [(event["id"], encode(event)) for event in events]
        await self.store.save(rows, {}, last_id=self._last_id, kb="", complete=False)
        for listener in self.listeners:
            listener(events)


class Feeds(DashboardState):
    """Stands in for the dashboard of each role. `shown` is this node's real one, if it has one."""

    def __init__(
        self,
        servers: Servers,
        shown: tuple[DashboardState, HeardEvents] | None,
    ) -> None:
        super().__init__()
        self._servers, self._shown = servers, shown
        self._items: list[tuple[Any, ...]] = []
        self._wake = asyncio.Event()
        self.wanted = False
        if shown is not None:
            servers.subscribe("feeds", self._receive)

    def publish(self, changes: Iterable[Change]) -> None:
        """Dashboards have these from the broker."""

    def accepted(self, report: Mapping[str, Any]) -> None:
        if self.wanted:
            self._send("accepted", report)

    def refused(self, rejection: Mapping[str, Any]) -> None:
        self._send("refused", rejection)

    def surprising(self, report: Mapping[str, Any], probability: float) -> None:
        self._send("surprising", report, probability)

    def event(self, event: Json) -> None:
        self._send("event", event)

    def _send(self, *item: Any) -> None:
        if self.wanted:
            self._items.append(item)
            self._wake.set()

    async def run(self) -> None:
        """Run until cancelled."""
        while True:
            await self._wake.wait()
            self._wake.clear()
            items, self._items = self._items, []
            for at in range(0, len(items), _AT_ONCE):
                await self._servers.publish("feeds", encode(items[at : at + _AT_ONCE]))
            await asyncio.sleep(_PAUSE)

    async def _receive(self, message: Msg) -> None:
        assert self._shown is not None
        (dashboard, heard), events = self._shown, list[Json]()
        takers: dict[str, Callable[..., None]] = {
            "accepted": dashboard.accepted,
            "refused": dashboard.refused,
            "surprising": dashboard.surprising,
            "event": events.append,
        }
        for kind, *item in orjson.loads(message.data):
            takers[kind](*item)
        if events:
            await heard.add(events)
