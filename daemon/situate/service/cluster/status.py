"""The cluster's status, which any node can put together from the heartbeats."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable
from typing import Any

from situate.knowledge.kb import Json
from situate.service.cluster.jetstream.membership import Heartbeat, Membership
from situate.service.cluster.jetstream.records import CONFIG, GATEWAY, KB
from situate.service.cluster.jetstream.registry import Registry
from situate.service.cluster.jetstream.servers import Servers

_PATIENCE = 1.0  # seconds for which counts wait for the posteriors of other shards
_SUMMED = ("accepted", "set_aside", "entities", "targets")
_SESSION = {"silent_sources": [], "sessions_lost": 0, "skewed_sources": []}


class ClusterStatus:
    """What a role last said stands while it has no holder."""

    def __init__(self, servers: Servers, registry: Registry, membership: Membership) -> None:
        self._servers, self._registry, self._membership = servers, registry, membership
        self._last: dict[str, Json] = {}  # by role
        self._counts: Json = {}
        self._owed_since = math.inf
        self._kb = ""

    def shards(self) -> list[Json]:
        return [self._state(str(shard)) for shard in range(self._registry.agreement.shards)]

    def _holder(self, role: str) -> Heartbeat | None:
        holder = self._membership.of(self._registry.agreement.holders.get(role))
        return holder if holder and holder.roles.get(role, {}).get("serving") else None

    def _state(self, role: str) -> Json:
        holder = self._holder(role)
        if holder and (role == GATEWAY or "accepted" in holder.roles[role]):
            self._last[role] = holder.roles[role]
        return self._last.get(role, {})

    def unserved(self) -> list[int]:
        shards = range(self._registry.agreement.shards)
        return [shard for shard in shards if self._holder(str(shard)) is None]

    def read(self) -> dict[str, Any]:
        """The keys of a single daemon's status, and `cluster`."""
        gateway, shards, live = self._state(GATEWAY), self.shards(), self._membership.live
        self._count(gateway.get("through"), shards)
        versions = {shard.get("kb") for shard in shards}
        if len(versions) == 1 and None not in versions:
            self._kb = shards[0]["kb"]
        refused = (state.get("refused_topics", ()) for state in (gateway, *shards))
        stopped = self._servers.error
        return {
            "kb": self._kb or self._membership.own.files["digests"][KB],
            "kb_error": self._file_error(KB, gateway, live),
            "config_error": self._file_error(CONFIG, gateway, live),
            "journal_error": stopped and f"reports are not being acknowledged: {stopped}",
            "fault": _first(shard.get("fault") or shard.get("error") for shard in shards),
            **{key: gateway.get(key, default) for key, default in _SESSION.items()},
            "refused_topics": sorted({topic for topics in refused for topic in topics}),
            "retention_warning": _first(shard.get("retention_warning") for shard in shards),
            **self._counts,
            "cluster": self._cluster(gateway, live),
        }

    def _count(self, through: int | None, shards: list[Json]) -> None:
        """Counts follow the posteriors of every shard, since any report may move now."""
        rebuilding = [shard["rebuilding"] for shard in shards if "rebuilding" in shard]
        parts = sum(each["parts"] for each in rebuilding)
        done = sum(each["parts"] * each["progress"] for each in rebuilding)
        counts: Json = {key: sum(shard.get(key, 0) for shard in shards) for key in _SUMMED}
        counts["rebuilding"] = {"parts": parts, "progress": done / parts if parts else 1.0}
        level = through is not None and all(each.get("position", 0) >= through for each in shards)
        now = time.monotonic()
        self._owed_since = math.inf if counts == self._counts else min(self._owed_since, now)
        if level or not self._counts or now - self._owed_since > _PATIENCE:
            self._counts, self._owed_since = counts, math.inf

    def _file_error(self, kind: str, gateway: Json, live: list[Heartbeat]) -> str | None:
        refused = gateway.get("refused", {})
        return _first(
            node.files["errors"][kind] or refused.get(node.files["digests"][kind])
            for node in sorted(live, key=lambda node: node.node)
        )

    def _cluster(self, gateway: Json, live: list[Heartbeat]) -> Json:
        holder = self._holder(GATEWAY)
        settings = (holder or self._membership.own).files["digests"]["settings"]
        in_use = {**gateway.get("digests", {}), "settings": settings}
        nodes: Json = {name: {"state": "offline"} for each in live for name in each.nodes}
        for node in live:
            shards = {int(role): state for role, state in node.roles.items() if role != GATEWAY}
            held = [shard for shard in shards if self._holder(str(shard)) is node]
            error = _first(state["error"] or state.get("fault") for state in node.roles.values())
            if sum(other.node == node.node for other in live) > 1:
                error = "two processes have this name (cluster.node)"
            nodes[node.node] = {
                "state": "online",
                "kb": node.files["digests"][KB],
                "differs": [key for key in in_use if node.files["digests"][key] != in_use[key]],
                "shards": sorted(held),
                "standby": sorted(s for s in shards if s not in held and shards[s]["ready"]),
                "error": error or (None if node.fit else "it cannot reach the broker"),
            }
        return {
            "gateway": holder and holder.node,
            "unserved": self.unserved(),
            "nodes": dict(sorted(nodes.items())),
        }


def _first(texts: Iterable[str | None]) -> str | None:
    return next(filter(None, texts), None)
