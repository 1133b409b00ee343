"""What a node serves over HTTP: the whole situation, its health and its metrics."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import cast

from situate.knowledge.kb import Json, KnowledgeBase
from situate.service.cluster.feeds import HeardEvents
from situate.service.cluster.joints import Questions
from situate.service.cluster.observer import Observer
from situate.service.cluster.parts import NodeParts
from situate.service.cluster.placement import Placement
from situate.service.cluster.routing import Routing
from situate.service.cluster.shard.replica import Shard
from situate.service.daemon import serving_http
from situate.service.events.feed import EventFeed
from situate.service.monitoring.dashboard_state import DashboardState
from situate.service.mqtt.credentials import secret
from situate.service.pipeline.answerer import Encode

_OWN_COUNTS = (
    *("surprises_unchecked", "published", "publications_dropped", "connections", "checkpoints"),
    *("questions_waiting", "inbox_messages", "outbox_messages"),
)


class Monitor:
    """`shown` is None if nothing is to listen."""

    def __init__(
        self,
        parts: NodeParts,
        placement: Placement,
        observer: Observer,
        shown: tuple[DashboardState, HeardEvents] | None,
    ) -> None:
        self._parts, self._config, self._shown = parts, parts.config, shown
        self._placement, self._observer = placement, observer
        self._token = secret("token", self._config.http.token_file) if shown else None
        self._routing: tuple[KnowledgeBase, Routing] | None = None

    def serving(self) -> contextlib.AbstractAsyncContextManager[str | None]:
        if self._shown is None:
            return contextlib.nullcontext()
        from situate.service.web.surroundings import Surroundings

        dashboard, events = self._shown
        surroundings = Surroundings(
            self._config,
            kb=lambda: self._parts.files.kb_in_use,
            broker=lambda: self._parts.broker,
            events=cast(EventFeed, events),
            describe=self._describe_entities,
            entities=self._entities,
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
            described = await self._parts.requests.ask(shard, 0, "describe", names)
            found.update(zip(names, described, strict=True))
        return [found[entity] for entity in entities]

    async def _entities(self, most: int) -> list[str]:
        """Each shard's newest."""
        ask, count = self._parts.requests.ask, self._parts.sharding.shards
        found = [await ask(shard, 0, "entities", max(most // count, 1)) for shard in range(count)]
        return [name for names in found for name in names]

    def status(self) -> Json:
        broker = "connected" if self._observer.connected else "disconnected"
        return {"state": "online", **self._parts.status.read(), "broker": broker}

    def _health(self) -> tuple[bool, Json]:
        """A node is as healthy as the cluster that it shows."""
        status, lag = self.status(), self.measure()["lag_seconds"]
        cluster = status["cluster"]
        trouble = status["journal_error"] or status["fault"] or lag > self._config.http.max_lag
        whole = self._observer.connected and cluster["gateway"] and not cluster["unserved"]
        return bool(whole and not trouble), {**status, "lag_seconds": round(lag, 3)}

    def measure(self) -> dict[str, float]:
        """Counts of work are this node's, and the rest is the cluster's."""
        replicas, status = self._placement.replicas.values(), self._parts.status.read()
        served = [
            each.loop.measure()
            for each in replicas
            if isinstance(each, Shard) and each.serving and each.loop
        ]
        held, nodes = len(served), status["cluster"]["nodes"].values()
        served += [gateway.measure()] if (gateway := self._placement.gateway) else []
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
