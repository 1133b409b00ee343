"""A node's own connection to the broker, whatever roles it holds.

It shows whether the node could serve at all, feeds its dashboard with every shard's retained
topics, and leaves a status when no gateway can.
"""

from __future__ import annotations

import asyncio
import contextlib
import time

import orjson

from situate.config.addresses import BrokerAddress
from situate.config.file import Config
from situate.errors import SituateError
from situate.knowledge.kb import Json
from situate.service.cluster.routing import change_at
from situate.service.logs import log
from situate.service.monitoring.dashboard_state import DashboardState
from situate.service.mqtt import packets
from situate.service.mqtt.connection import Connection
from situate.service.mqtt.credentials import login, tls_context
from situate.service.mqtt.messages import Delivery, Publication
from situate.service.mqtt.payloads import encode
from situate.service.mqtt.topics import Topics

# Seconds.
_KEEPALIVE = 2.0
_RETRY = 0.5
_AWAY = 1.5  # after which the node should give up its roles
_LEAVING = 1.0
_LASTING = 1.0
_LEAST_BYTES = 1 << 20  # a posterior may be larger than a tight limit on reports


class Observer:
    def __init__(self, config: Config, name: str, dashboard: DashboardState | None) -> None:
        self._config, self._dashboard = config, dashboard
        self._client_id = f"{config.broker.client_id or 'situate'}-{name}"
        self._topics = Topics(config.prefix)
        self._connection: Connection | None = None
        self._lost_at = time.monotonic()
        self._shown: set[str] = set()
        self._doubted: set[str] = set()  # shown before the connection was lost
        self._status: Json = {}  # as the broker has it
        self._status_at = 0.0

    @property
    def connected(self) -> bool:
        return self._connection is not None

    @property
    def fit(self) -> bool:
        return self.connected or time.monotonic() - self._lost_at < _AWAY

    @property
    def sees_offline(self) -> bool:
        """Whether the status has been so for longer than a new gateway takes to replace it."""
        lasting = time.monotonic() - self._status_at > _LASTING
        return self.connected and lasting and self._status.get("state") == "offline"

    def explain_silence(self, status: Json) -> None:
        """Say why reports are not acknowledged, unless the status says that or `online`."""
        if (self.sees_offline or not self._status) and not self._status.get("journal_error"):
            self._say_offline(status)

    async def leave(self, status: Json) -> None:
        """The last node is stopping."""
        self._say_offline(status)
        if self._connection is not None:
            with contextlib.suppress(OSError):
                await asyncio.wait_for(self._connection.round_trip(), _LEAVING)

    def _say_offline(self, status: Json) -> None:
        if self._connection is not None:
            self._status = {"state": "offline", **status}
            self._connection.publish(Publication(self._topics.status, encode(self._status), True))
            self._connection.flush()

    async def run(self, address: BrokerAddress) -> None:
        """Run until cancelled."""
        while True:
            try:
                await self._connect(address)
            except* (SituateError, OSError) as errors:
                log.warning("broker_away", broker=str(address), error=str(errors.exceptions[0]))
            finally:
                if self._connection is not None:
                    self._connection, self._lost_at = None, time.monotonic()
            await asyncio.sleep(_RETRY)

    async def _connect(self, address: BrokerAddress) -> None:
        broker, most = self._config.broker, self._config.settings().limits.message_bytes
        connection = Connection(self, _KEEPALIVE, max(most, _LEAST_BYTES))
        # The broker is asked to be more patient with this node than the node is with it.
        patience = min(max(round(broker.keepalive), connection.keepalive), 65_535)
        greeting = packets.connect(
            self._client_id, None, *login(broker), keepalive=patience, clean=True
        )
        async with connection.connected(address, tls_context(broker, address), greeting):
            self._status, self._doubted = {}, set(self._shown)
            retained = self._topics.retained if self._dashboard is not None else ()
            await connection.subscribe([self._topics.status, *retained], 0)
            await connection.round_trip()
            for topic in list(self._doubted):
                self._show(topic, None)
            self._connection = connection
            await connection.keep_alive()

    def delivered(self, delivery: Delivery) -> None:
        payload = None
        with contextlib.suppress(orjson.JSONDecodeError):
            payload = orjson.loads(delivery.payload)
        payload = payload if isinstance(payload, dict) else None
        if delivery.topic == self._topics.status:
            was, self._status = self._status.get("state"), payload or {}
            self._status_at = time.monotonic()
            if was != self._status.get("state") == "online":  # some gateway has subscribed
                log.info("connected", broker=self._config.broker.url, client_id=self._client_id)
        else:
            self._show(delivery.topic, payload)

    def _show(self, topic: str, payload: Json | None) -> None:
        self._doubted.discard(topic)
        (self._shown.discard if payload is None else self._shown.add)(topic)
        if self._dashboard is not None:
            self._dashboard.publish([change_at(topic, self._topics, payload)])

    # Nothing else that a connection tells matters at QoS 0.

    def accepted(self, *, resumed: bool) -> None: ...

    def acknowledge(self) -> None: ...

    def released(self, packet_id: int) -> None: ...

    def confirmed(self, request: int) -> None: ...
