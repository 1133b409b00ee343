"""One node of a cluster: what `situate run` starts if the configuration has `cluster`."""

from __future__ import annotations

import asyncio
import contextlib
from pathlib import Path
from typing import Any

from situate.config.addresses import parse_broker
from situate.config.file import Config
from situate.construction.sharding import Sharding
from situate.errors import SituateError
from situate.knowledge.kb import Json
from situate.service.cluster.compaction import Compaction
from situate.service.cluster.editions import LocalFiles
from situate.service.cluster.feeds import Feeds, HeardEvents
from situate.service.cluster.jetstream.log import Log
from situate.service.cluster.jetstream.membership import BEAT, Heartbeat, Membership
from situate.service.cluster.jetstream.records import GATEWAY
from situate.service.cluster.jetstream.registry import Agreement, Registry
from situate.service.cluster.jetstream.requests import Requests
from situate.service.cluster.jetstream.servers import Servers, Unavailable
from situate.service.cluster.monitor import Monitor
from situate.service.cluster.observer import Observer
from situate.service.cluster.parts import NodeParts
from situate.service.cluster.placement import Placement
from situate.service.cluster.shard.replica import Shard
from situate.service.cluster.status import ClusterStatus
from situate.service.daemon import feed_watchdog
from situate.service.logs import log
from situate.service.monitoring import systemd
from situate.service.monitoring.dashboard_state import DashboardState
from situate.service.monitoring.metrics import Metrics
from situate.service.mqtt.credentials import login, tls_context
from situate.service.pipeline.thread import WorkspaceThread
from situate.service.storage.journal import DATABASE, NODE, Journal, explained
from situate.service.tasks import end

_LEAVE = 5.0  # seconds, of the 9 that a stop may take


class Node:
    """It has the outside of a `Daemon`. Raises SituateError if it cannot start."""

    def __init__(self, config: Config, file: Path | None = None) -> None:
        assert config.data is not None and config.cluster is not None
        if config.broker.url is None:
            raise SituateError("broker", "the nodes of a cluster share one broker: set broker.url")
        if (config.data / DATABASE).exists():
            raise SituateError(
                "format",
                f"{config.data}: this is a single daemon's data folder; give the node a new one, "
                f"and bring these reports with `situate cluster import --data {config.data}`",
            )
        self._config, self.broker = config, parse_broker(config.broker.url)
        login(config.broker)  # later, a fault in these would only be logged
        tls_context(config.broker, self.broker)
        servers = Servers(config.cluster, config.prefix)
        self._journal = journal = Journal(config.data / NODE)
        try:
            with explained(journal.folder):
                files, self._cluster_id = LocalFiles(config, file, journal), journal.note("cluster")
        except BaseException:
            journal.close()
            raise
        self.dashboard = DashboardState() if config.http.address else None
        shown = (self.dashboard, HeardEvents(config, journal.folder)) if self.dashboard else None
        membership = Membership(servers, config.cluster, self._describe_node, self._heard)
        registry, run = Registry(servers, config.cluster), membership.own.run
        self._parts = parts = NodeParts(
            config=config,
            sharding=Sharding(config.cluster.shards, config.cluster.key),
            broker=self.broker,
            thread=WorkspaceThread(),
            servers=servers,
            log=Log(servers, run),
            registry=registry,
            membership=membership,
            requests=Requests(servers, registry, run, self._answer),
            files=files,
            feeds=Feeds(servers, shown),
            status=ClusterStatus(servers, registry, membership),
            metrics=Metrics(lambda: self._monitor.measure()),
        )
        self._observer = Observer(config, run.rpartition(".")[2], self.dashboard)
        self._placement = Placement(parts)
        self._monitor: Monitor = Monitor(parts, self._placement, self._observer, shown)
        self._describe_node(membership.own)
        self._stop, self._edited = asyncio.Event(), asyncio.Event()
        self.url: str | None = None

    def stop(self) -> None:
        """Make `run` hand over this node's roles, and return."""
        systemd.notify("STOPPING=1")
        self._stop.set()

    @property
    def stopping(self) -> bool:
        return self._stop.is_set()

    def reload(self) -> None:
        log.info("reload_requested")
        self._parts.files.versions.look()

    async def run(self) -> None:
        parts = self._parts
        try:
            async with self._monitor.serving() as self.url, parts.servers.running():
                log.info("started", node=parts.membership.own.run, http=self.url)
                systemd.notify("READY=1")
                await self._serve()
        except ExceptionGroup as group:
            error: BaseException = group
            while isinstance(error, BaseExceptionGroup):
                error = error.exceptions[0]
            raise error from None
        finally:
            if parts.thread.idle:
                self._journal.close()
            parts.thread.close()
        log.info("stopped")

    async def _serve(self) -> None:
        parts, own = self._parts, self._parts.membership.own
        async with asyncio.TaskGroup() as group:
            lasting = (
                self._observer.run(self.broker),
                feed_watchdog(parts.thread),
                parts.files.versions.follow(self._edited.set),
                parts.feeds.run(),
                parts.log.watch(),
                self._report(),
            )
            tasks = [group.create_task(work) for work in lasting]
            joining = group.create_task(self._join())
            stop = group.create_task(self._stop.wait())
            try:
                await asyncio.wait([joining, stop], return_when=asyncio.FIRST_COMPLETED)
                if not self.stopping:
                    tasks.append(group.create_task(parts.membership.run()))
                    tasks.append(group.create_task(parts.files.offer(parts.registry, self._edited)))
                    tasks.append(
                        group.create_task(Compaction(parts, self._placement.replicas).run())
                    )
                    tasks.append(group.create_task(self._placement.run()))
                    await stop
                    own.stopping = True
                    await self._leave()
            finally:
                await end(joining, stop, *tasks)
                await self._placement.close()

    async def _join(self) -> None:
        """The first node to come makes the streams."""
        parts, registry = self._parts, self._parts.registry
        while True:
            with contextlib.suppress(Unavailable):
                await registry.prepare(parts.log)
                if not await registry.read() and self._cluster_id is None:
                    await registry.found(Agreement(parts.sharding.shards, parts.sharding.pattern))
                    continue
                await parts.log.state()
                break
            await asyncio.sleep(BEAT)
        found = registry.agreement.id.encode() if registry.revision else b""
        if self._cluster_id not in (None, found):
            raise SituateError(
                "cluster",
                f"{self._config.data}: JetStream does not hold the cluster that this folder was "
                "part of; check cluster.servers and prefix, or give the node a new folder",
            )
        await parts.thread.call(self._journal.save_notes, {"cluster": found})
        log.info("cluster_joined", cluster=registry.agreement.id, shards=parts.sharding.shards)

    async def _leave(self) -> None:
        membership, spoke = self._parts.membership, self._placement.gateway is not None
        await membership.send()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_LEAVE):
                await asyncio.gather(self._placement.leave(), asyncio.sleep(BEAT))
        if not membership.candidates(GATEWAY) or (spoke and self._parts.servers.error):
            await self._observer.leave(self._parts.status.read())
        membership.own.gone = True
        await membership.send()

    async def _report(self) -> None:
        """Heartbeats do this too, but none comes while no server can be reached."""
        while True:
            self._describe_node(self._parts.membership.own)
            self._heard()
            self._parts.status.shards()  # so that it outlasts their holders
            gateway = self._placement.gateway
            if gateway is not None and self._observer.sees_offline:
                gateway.renew_status()
            elif gateway is None and self._parts.servers.error:
                self._observer.explain_silence(self._parts.status.read())
            if self.dashboard is not None:
                self.dashboard.set_status(self._monitor.status())
            if self._journal.has_deferred_notes:
                with contextlib.suppress(Exception):  # they are tried again
                    await self._parts.thread.call(self._journal.save_notes, {})
            await asyncio.sleep(BEAT)

    def _describe_node(self, own: Heartbeat) -> None:
        own.revision, own.fit = self._parts.registry.revision, self._observer.fit
        own.dashboard, own.files = self.dashboard is not None, self._parts.files.describe()
        own.roles = {role: each.describe() for role, each in self._placement.replicas.items()}

    def _heard(self) -> None:
        self._parts.feeds.wanted = any(each.dashboard for each in self._parts.membership.live)
        self._placement.notify()
        if (gateway := self._placement.gateway) is not None:
            gateway.heard()

    async def _answer(self, request: Json) -> Any:
        replica = self._placement.replicas.get(request["shard"])
        if not isinstance(replica, Shard):
            raise Unavailable
        return await replica.answer(request)
