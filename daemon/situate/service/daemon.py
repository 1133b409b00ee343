"""The daemon: starts its parts in order, and stops them in reverse."""

from __future__ import annotations

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator
from pathlib import Path

from situate.config.addresses import BrokerAddress, parse_broker, parse_listener
from situate.config.file import Config
from situate.service.logs import log
from situate.service.monitoring import systemd
from situate.service.monitoring.dashboard_state import DashboardState
from situate.service.mqtt.connection import Publication
from situate.service.mqtt.credentials import login, secret, tls_context
from situate.service.mqtt.embedded import EmbeddedBroker
from situate.service.mqtt.topics import Topics
from situate.service.pipeline.main_loop import MainLoop
from situate.service.reload.versions import Versions
from situate.service.storage.journal import Journal, explained
from situate.service.tasks import end

_FAREWELL = 5.0  # seconds to wait for the broker to confirm the last publications
_STUCK = 600.0  # seconds in one piece of work, after which systemd's watchdog is left to act


class Daemon:
    """Making one locks the data folder and reads the journal, which can take a while.

    `file` is the configuration's file, to be watched. Raises SituateError if it cannot start.
    """

    def __init__(self, config: Config, file: Path | None = None) -> None:
        assert config.data is not None
        self._config = config
        self.broker: BrokerAddress | None = None
        self.url: str | None = None
        if config.broker.url is not None:
            # Later, a fault in these would only be logged.
            self.broker = parse_broker(config.broker.url)
            login(config.broker)
            tls_context(config.broker, self.broker)
        self._token = secret("token", config.http.token_file) if config.http.address else None
        self._board = DashboardState() if config.http.address else None
        self._journal = Journal(config.data)
        try:
            with explained(config.data):
                self._versions = Versions(config, file, self._journal)
                self._pump = MainLoop(config, self._journal, self._versions, self._board)
        except BaseException:
            self._journal.close()
            raise
        self.ready = asyncio.Event()

    def stop(self) -> None:
        """Make `run` finish what has arrived, and return."""
        systemd.notify("STOPPING=1")
        self._pump.stop()

    @property
    def stopping(self) -> bool:
        return self._pump.inbox.closed

    async def settled(self) -> None:
        """Wait until the daemon is connected, and has published all that it has to."""
        while not self._pump.settled:  # noqa: ASYNC110
            await asyncio.sleep(0.01)

    def reload(self) -> None:
        log.info("reload_requested")
        self._versions.look()

    async def run(self) -> None:
        with contextlib.closing(self._journal):
            async with self._serving_http(), self._broker() as address:
                try:
                    await self._work(address)
                except ExceptionGroup as group:
                    raise group.exceptions[0] from None
                await self._pump.close()
        log.info("stopped")

    async def _work(self, address: BrokerAddress) -> None:
        pump = self._pump
        async with asyncio.TaskGroup() as group:
            helpers = [
                group.create_task(pump.session.run(address)),
                group.create_task(self._versions.follow(pump.wake)),
                group.create_task(self._feed_watchdog()),
            ]
            log.info("started", kb=pump.status.kb, broker=str(address), http=self.url)
            systemd.notify("READY=1")
            self.ready.set()
            await pump.run()
            # A broker does not publish the will after an orderly disconnection.
            pump.outbox.retain(Topics(self._config.prefix).status, pump.status.offline())
            pump.outbox.flush()
            deadline = time.monotonic() + _FAREWELL
            while not pump.outbox.drained and time.monotonic() < deadline:  # noqa: ASYNC110
                await asyncio.sleep(0.005)
            if pump.session.link is not None and not pump.inbox:
                pump.session.receipts.settle(pump.session.link.confirmed)
            await end(*helpers)

    @contextlib.asynccontextmanager
    async def _broker(self) -> AsyncIterator[BrokerAddress]:
        if self.broker is not None:
            yield self.broker
            return
        port, limits = self._config.broker.embedded_port, self._config.settings().limits
        status = Topics(self._config.prefix).status
        embedded = EmbeddedBroker(
            self._journal.folder / "broker",
            port,
            limits.message_bytes,
            will=lambda: Publication(status, self._pump.status.offline(), True),
        )
        async with embedded.running() as self.broker:
            yield self.broker

    @contextlib.asynccontextmanager
    async def _serving_http(self) -> AsyncIterator[None]:
        http = self._config.http
        if http.address is None or self._board is None:
            yield
            return
        from situate.service.web.server import serve

        async with serve(
            *parse_listener(http.address),
            token=self._token,
            board=self._board,
            ask=self._pump.ask,
            health=self._pump.status.health,
            metrics=self._pump.metrics.render,
            allowed_hosts=http.allowed_hosts,
        ) as self.url:
            yield

    async def _feed_watchdog(self) -> None:
        while interval := systemd.watchdog_interval():
            if time.monotonic() - self._pump.working_since < _STUCK:
                systemd.notify("WATCHDOG=1")
            await asyncio.sleep(interval)
