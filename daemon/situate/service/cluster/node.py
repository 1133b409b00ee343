"""One node of a cluster: what `situate run` starts if the configuration has `cluster`."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

from situate.config.addresses import parse_broker
from situate.config.file import Config
from situate.construction.sharding import Sharding
from situate.errors import SituateError
from situate.knowledge.kb import Json, KnowledgeBase
from situate.service.cluster.compaction import Compaction
from situate.service.cluster.editions import LocalFiles
from situate.service.cluster.feeds import Feeds, HeardEvents
from situate.service.cluster.gateway import Gateway
from situate.service.cluster.gateway_replica import GatewayReplica
from situate.service.cluster.joints import Questions
from situate.service.cluster.log import Log
from situate.service.cluster.membership import BEAT, Heartbeat, Membership
from situate.service.cluster.observer import Observer
from situate.service.cluster.parts import NodeParts
from situate.service.cluster.placement import Placement
from situate.service.cluster.records import GATEWAY
from situate.service.cluster.registry import Agreement, Registry
from situate.service.cluster.requests import Requests
from situate.service.cluster.routing import Routing
from situate.service.cluster.servers import Servers, Unavailable
from situate.service.cluster.shard import Shard
from situate.service.cluster.status import ClusterStatus
from situate.service.daemon import feed_watchdog, serving_http
from situate.service.events.feed import EventFeed
from situate.service.logs import log
from situate.service.monitoring import systemd
from situate.service.monitoring.dashboard_state import DashboardState
from situate.service.monitoring.metrics import Metrics
from situate.service.mqtt.credentials import login, secret, tls_context
from situate.service.pipeline.answerer import Encode
from situate.service.pipeline.thread import WorkspaceThread
from situate.service.storage.journal import DATABASE, NODE, Journal, explained
from situate.service.tasks import end

_LEAVE = 5.0  # seconds, of the 9 that a stop may take
_OWN_COUNTS = (
    *("surprises_unchecked", "published", "publications_dropped", "connections", "checkpoints"),
    *("questions_waiting", "inbox_messages", "outbox_messages"),
)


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
        self._token = secret("token", config.http.token_file) if config.http.address else None
        servers = Servers(config.cluster, config.prefix)
        self._journal = journal = Journal(config.data / NODE)
        try:
            with explained(journal.folder):
                files, self._cluster_id = LocalFiles(config, file, journal), journal.note("cluster")
        except BaseException:
            journal.close()
            raise
        self.dashboard = DashboardState() if config.http.address else None
        self._shown = (
            (self.dashboard, HeardEvents(config, journal.folder)) if self.dashboard else None
        )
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
            feeds=Feeds(servers, self._shown),
            status=ClusterStatus(servers, registry, membership),
            metrics=Metrics(self._measure),
        )
        self._observer = Observer(config, run.rpartition(".")[2], self.dashboard)
        self._placement = Placement(parts)
        self._describe_node(membership.own)
        self._stop, self._edited = asyncio.Event(), asyncio.Event()
        self._routing: tuple[KnowledgeBase, Routing] | None = None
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
            async with self._serving_http() as self.url, parts.servers.running():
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
        membership, spoke = self._parts.membership, self._gateway is not None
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
            if self._gateway is not None and self._observer.sees_offline:
                self._gateway.renew_status()
            elif self._gateway is None and self._parts.servers.error:
                self._observer.explain_silence(self._parts.status.read())
            if self.dashboard is not None:
                self.dashboard.set_status(self._status())
            if self._journal.has_deferred_notes:
                with contextlib.suppress(Exception):  # they are tried again
                    await self._parts.thread.call(self._journal.save_notes, {})
            await asyncio.sleep(BEAT)

    @property
    def _gateway(self) -> Gateway | None:
        replica = self._placement.replicas.get(GATEWAY)
        return replica.gateway if isinstance(replica, GatewayReplica) else None

    def _describe_node(self, own: Heartbeat) -> None:
        own.revision, own.fit = self._parts.registry.revision, self._observer.fit
        own.dashboard, own.files = self.dashboard is not None, self._parts.files.describe()
        own.roles = {role: each.describe() for role, each in self._placement.replicas.items()}

    def _heard(self) -> None:
        self._parts.feeds.wanted = any(each.dashboard for each in self._parts.membership.live)
        self._placement.notify()
        if (gateway := self._gateway) is not None:
            gateway.heard()

    async def _answer(self, request: Json) -> Any:
        replica = self._placement.replicas.get(request["shard"])
        if not isinstance(replica, Shard):
            raise Unavailable
        return await replica.answer(request)

    # For HTTP

    def _serving_http(self) -> contextlib.AbstractAsyncContextManager[str | None]:
        if self._shown is None:
            return contextlib.nullcontext()
        from situate.service.web.surroundings import Surroundings

        dashboard, events = self._shown
        surroundings = Surroundings(
            self._config,
            kb=lambda: self._parts.files.kb_in_use,
            broker=lambda: self.broker,
            events=cast(EventFeed, events),
            describe=self._describe_entities,
        )
        return serving_http(
            self._token, dashboard, self._ask, self._health, self._parts.metrics, surroundings
        )

    def _routes(self) -> Routing:
        kb = self._parts.files.kb_in_use
        if self._routing is None or self._routing[0] is not kb:
            self._routing = kb, Routing(kb, self._config.settings(), self._parts.sharding)
        return self._routing[1]

    async def _ask(self, question: Json, encode: Encode) -> bytes:
        questions = Questions(self._parts.requests, self._routes(), self._config.questions.deadline)
        return encode(await questions.ask(question, 0))

    async def _describe_entities(self, entities: Sequence[str]) -> list[Json | None]:
        shards: dict[int, list[str]] = {}
        for entity in entities:
            shards.setdefault(self._routes().of_entity(entity), []).append(entity)
        found: dict[str, Json | None] = {}
        for shard, names in shards.items():
            described = await self._parts.requests.ask(shard, 0, "entities", names)
            found.update(zip(names, described, strict=True))
        return [found[entity] for entity in entities]

    def _status(self) -> Json:
        broker = "connected" if self._observer.connected else "disconnected"
        return {"state": "online", **self._parts.status.read(), "broker": broker}

    def _health(self) -> tuple[bool, Json]:
        """A node is as healthy as the cluster that it shows."""
        status, lag = self._status(), self._measure()["lag_seconds"]
        cluster = status["cluster"]
        trouble = status["journal_error"] or status["fault"] or lag > self._config.http.max_lag
        whole = self._observer.connected and cluster["gateway"] and not cluster["unserved"]
        return bool(whole and not trouble), {**status, "lag_seconds": round(lag, 3)}

    def _measure(self) -> dict[str, float]:
        """Counts of work are this node's, and the rest is the cluster's."""
        replicas, status = self._placement.replicas.values(), self._parts.status.read()
        served = [
            each.loop.measure()
            for each in replicas
            if isinstance(each, Shard) and each.serving and each.loop
        ]
        held, nodes = len(served), status["cluster"]["nodes"].values()
        served += [self._gateway.measure()] if self._gateway else []
        return {
            **{name: sum(each.get(name, 0) for each in served) for name in _OWN_COUNTS},
            "sessions_lost": status["sessions_lost"],
            "silent_sources": len(status["silent_sources"]),
            "skewed_sources": len(status["skewed_sources"]),
            "journal_reports": status["accepted"],
            "reports_set_aside": status["set_aside"],
            "entities": status["entities"],
            "targets": status["targets"],
            "rebuilding_parts": status["rebuilding"]["parts"],
            "lag_seconds": max([0.0, *(each["lag_seconds"] for each in served)]),
            "broker_connected": self._observer.connected,
            "journal_writable": status["journal_error"] is None,
            "kb_valid": status["kb_error"] is None,
            "config_valid": status["config_error"] is None,
            "cluster_quorum": self._parts.servers.error is None,
            "cluster_nodes": len(self._parts.membership.live),
            "cluster_nodes_differing": sum(bool(node.get("differs")) for node in nodes),
            "cluster_shards_held": held,
            "cluster_shards_unserved": len(status["cluster"]["unserved"]),
        }
