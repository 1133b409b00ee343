"""The daemon: starts its parts in order, and stops them in reverse."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import AsyncIterator
from pathlib import Path
from typing import TYPE_CHECKING

from situate.config.addresses import BrokerAddress, parse_broker, parse_listener
from situate.config.file import Config
from situate.errors import SituateError
from situate.service.logs import log
from situate.service.monitoring import systemd
from situate.service.monitoring.dashboard_state import DashboardState
from situate.service.monitoring.metrics import Metrics
from situate.service.mqtt.credentials import login, secret, tls_context
from situate.service.mqtt.embedded import EmbeddedBroker
from situate.service.mqtt.messages import Publication
from situate.service.mqtt.topics import Topics
from situate.service.pipeline.main_loop import MainLoop
from situate.service.pipeline.thread import WorkspaceThread
from situate.service.reload.versions import Versions
from situate.service.storage.journal import NODE, Journal, explained

if TYPE_CHECKING:
    from situate.service.web.questions import Ask
    from situate.service.web.routes import Health
    from situate.service.web.surroundings import Surroundings

_STUCK = 600.0  # seconds in one piece of work, after which systemd's watchdog is left to act


class Daemon:
    """Making one locks the data folder and reads the journal, which can take a while.

    `file` is the configuration's file, to be watched. Raises SituateError if it cannot start.
    """

    def __init__(self, config: Config, file: Path | None = None) -> None:
        assert config.data is not None
        if (config.data / NODE / "format").exists():
            advice = "give the configuration its `cluster` section, or this daemon another folder"
            raise SituateError("format", f"{config.data}: it belongs to a cluster's node; {advice}")
        self._config = config
        self.broker: BrokerAddress | None = None
        self.url: str | None = None
        if config.broker.url is not None:
            # Later, a fault in these would only be logged.
            self.broker = parse_broker(config.broker.url)
            login(config.broker)
            tls_context(config.broker, self.broker)
        self._token = secret("token", config.http.token_file) if config.http.address else None
        self.dashboard = DashboardState() if config.http.address else None
        self._journal = Journal(config.data)
        try:
            with explained(config.data):
                self._versions = Versions(config, file, self._journal)
                self._main_loop = MainLoop(config, self._journal, self._versions, self.dashboard)
        except BaseException:
            self._journal.close()
            raise
        self.ready = asyncio.Event()

    def stop(self) -> None:
        """Make `run` finish what has arrived, and return."""
        systemd.notify("STOPPING=1")
        self._main_loop.stop()

    @property
    def stopping(self) -> bool:
        return self._main_loop.stopping

    async def settled(self) -> None:
        """Wait until the daemon is connected, and has published all that it has to."""
        while not self._main_loop.settled:  # noqa: ASYNC110
            await asyncio.sleep(0.01)

    def reload(self) -> None:
        log.info("reload_requested")
        self._versions.look()

    async def run(self) -> None:
        try:
            async with self._serving_http() as self.url, self._broker() as address:
                watchdog = asyncio.create_task(feed_watchdog(self._main_loop.thread))
                kb = self._versions.current.kb.version
                log.info("started", kb=kb, broker=str(address), http=self.url)
                systemd.notify("READY=1")
                self.ready.set()
                try:
                    await self._main_loop.run(address)
                except ExceptionGroup as group:
                    raise group.exceptions[0] from None
                finally:
                    watchdog.cancel()
        finally:
            if self._main_loop.thread.idle:  # or else it has been abandoned, and may be writing
                self._journal.close()
        log.info("stopped")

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
            will=lambda: Publication(status, self._main_loop.status.offline(), True),
        )
        async with embedded.running() as self.broker:
            yield self.broker

    def _serving_http(self) -> contextlib.AbstractAsyncContextManager[str | None]:
        if self.dashboard is None:
            return contextlib.nullcontext()
        from situate.service.web.surroundings import Surroundings

        loop = self._main_loop
        surroundings = Surroundings(
            self._config,
            kb=lambda: self._versions.current.kb,
            broker=lambda: self.broker,
            events=loop.events,
            describe=loop.describe,
            entities=loop.entities,
        )
        return serving_http(
            self._token, self.dashboard, loop.ask, loop.health, loop.metrics, surroundings
        )


def serving_http(
    token: str | None,
    dashboard: DashboardState,
    ask: Ask,
    health: Health,
    metrics: Metrics,
    surroundings: Surroundings,
) -> contextlib.AbstractAsyncContextManager[str]:
    """The web server is imported only here, since that takes a while."""
    from situate.service.web.server import serve

    http = surroundings.config.http
    assert http.address is not None
    return serve(
        *parse_listener(http.address),
        token=token,
        dashboard=dashboard,
        ask=ask,
        health=health,
        metrics=metrics.render,
        allowed_hosts=http.allowed_hosts,
        surroundings=surroundings,
    )


async def feed_watchdog(thread: WorkspaceThread) -> None:
    while interval := systemd.watchdog_interval():
        if thread.seconds_in_call < _STUCK:
            systemd.notify("WATCHDOG=1")
        await asyncio.sleep(interval)
