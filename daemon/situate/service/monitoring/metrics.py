"""What /metrics says, in Prometheus's text format."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

_COUNTERS = {
    "reports_accepted": "Reports accepted since the start",
    "reports_repeated": "Repeated reports and messages, which changed nothing",
    "questions": "Questions answered over MQTT",
    "surprises": "Reports flagged as surprising",
    "surprises_unchecked": "Accepted reports that there was no time to check for surprise",
    "published": "Messages published",
    "publications_dropped": "Answers, refusals and surprises dropped before the broker took them",
    "connections": "Connections made to the broker",
    "sessions_lost": "Connections on which the broker had forgotten the daemon's session",
    "reloads": "New versions of the knowledge base",
    "checkpoints": "Checkpoints written",
}
_GAUGES = {
    "journal_reports": "Distinct reports that the journal has taken",
    "reports_set_aside": "Accepted reports that do not fit at present",
    "entities": "Known entities",
    "targets": "Targets being published",
    "rebuilding_parts": "Parts of the workspace being rebuilt",
    "silent_sources": "Sources that have never delivered a message",
    "skewed_sources": "Sources whose clocks are off",
    "lag_seconds": "Age of the oldest report or edit that published posteriors do not reflect",
    "questions_waiting": "Questions over MQTT that wait for a worker, or are with one",
    "inbox_messages": "Messages waiting for the workspace",
    "outbox_messages": "Messages waiting for the broker",
    "broker_connected": "1 while connected and subscribed",
    "journal_writable": "0 while reports cannot be committed",
    "kb_valid": "0 while the files are broken, and an older version runs",
    "config_valid": "0 while the configuration file is broken",
}
_CLUSTER_GAUGES = {
    "cluster_quorum": "1 while this node can store in JetStream",
    "cluster_nodes": "Nodes that are alive",
    "cluster_nodes_differing": "Nodes whose files or settings are not those in use",
    "cluster_shards_held": "Shards that this node serves",
    "cluster_shards_unserved": "Shards that no node serves",
}
_BUCKETS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 5, 30)


class Metrics(Collector):
    """Counts events. `read` gives the other values when they are scraped."""

    def __init__(self, read: Callable[[], Mapping[str, float]]) -> None:
        self._counts: Counter[str] = Counter()
        self._refusals: Counter[str] = Counter()
        self._read = read
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)
        self._intake = self._histogram("intake", "Time to accept and commit one batch")
        self._inference = self._histogram("inference", "Time of one round of inference")

    def count(self, name: str, events: int = 1) -> None:
        self._counts[name] += events

    def took(self, accepted: int, repeats: int, rejections: list[Any], seconds: float) -> None:
        self._counts["reports_accepted"] += accepted
        self._counts["reports_repeated"] += repeats
        for rejection in rejections:
            self.refused(rejection["error"]["code"])
        self._intake.observe(seconds)

    def refused(self, code: str) -> None:
        self._refusals[code] += 1

    def inferred(self, seconds: float) -> None:
        self._inference.observe(seconds)

    def render(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        values = {**self._counts, **self._read()}
        for name, text in _COUNTERS.items():
            yield CounterMetricFamily(f"situate_{name}", text, values.get(name, 0))
        for name, text in (_GAUGES | _CLUSTER_GAUGES).items():
            if name in values:
                yield GaugeMetricFamily(f"situate_{name}", text, values[name])
        refused = CounterMetricFamily("situate_refused", "Refusals, by code", labels=["code"])
        for code, count in list(self._refusals.items()):
            refused.add_metric([code], count)
        yield refused

    def _histogram(self, name: str, text: str) -> Histogram:
        return Histogram(f"situate_{name}_seconds", text, buckets=_BUCKETS, registry=self._registry)
