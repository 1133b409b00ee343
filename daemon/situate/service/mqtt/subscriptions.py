"""The filters that the daemon wants, what the broker makes of them, and the silent sources."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Collection, Iterable

import orjson

from situate.ingest.devices import Translator
from situate.ingest.patterns import filters_for, match_topic
from situate.service.logs import log
from situate.service.mqtt.connection import Connection
from situate.service.mqtt.topics import Topics
from situate.service.storage.journal import Journal

_STRIKES = 3  # connections in a row that end at a filter, before it is blamed
_PAUSE = 60.0  # seconds before a refused filter is tried again
_MOST_TOPICS = 10_000
_PATIENCE = 60.0  # seconds
_SILENT = "nothing has ever come on these: check their spelling, and the broker's access list"
_HUNG_UP = "the broker hangs up on it: let the daemon read there in the broker's access list"
_DOWNGRADED = "the broker grants only QoS 0, so it keeps nothing while the daemon is away"
_OVERLAP = "some brokers send a message once for each filter, and an undated report counts twice"


class Subscriptions:
    """`held` is what the broker's session has, for it keeps a filter even over our restart."""

    def __init__(self, topics: Topics, journal: Journal, *, reads: bool = True) -> None:
        self._topics, self._journal = topics, journal
        self._inputs = topics.inputs if reads else ()
        self.held: set[str] = set(orjson.loads(journal.note("filters") or b"[]"))
        self.wanted: set[str] = set(self._inputs)
        self._refused: dict[str, float] = {}  # with the time of the next try
        self._strikes: Counter[str] = Counter()

    @property
    def refused(self) -> list[str]:
        return sorted(self._refused)

    def want(self, filters: Iterable[str]) -> None:
        self.wanted = {*self._inputs, *filters}

    def due_again(self) -> set[str]:
        """The wanted filters that were refused a while ago."""
        now = time.monotonic()
        return {name for name, at in self._refused.items() if at <= now and name in self.wanted}

    def note_held(self, filters: set[str]) -> None:
        for name in self.held - filters:
            self._refused.pop(name, None)
        if filters != self.held:
            self.held = filters
            self._journal.defer_note("filters", orjson.dumps(sorted(filters)))
            log.info("subscribed", topics=sorted(filters))

    def refuse(self, name: str, reason: str) -> None:
        if name not in self._refused:
            log.error("subscription_refused", topic=name, reason=reason)
        self._refused[name] = time.monotonic() + _PAUSE

    def warn_of_overlap(self, filters: Iterable[str]) -> None:
        """No filter can say "all of those but these", so the daemon cannot avoid it."""
        for name in set(filters).difference(self._topics.inputs):
            if len(filters_for([name, self._topics.inputs[0]])) == 1:
                log.warning("filters_overlap", topics=[name, self._topics.inputs[0]], risk=_OVERLAP)

    async def subscribe(self, connection: Connection, filters: Collection[str], qos: int) -> None:
        """A filter that was under way when a connection ended goes alone, and is then left out."""
        suspects = sorted(name for name in filters if self._strikes[name])
        groups = [set(filters).difference(suspects)]
        for name in suspects:
            if self._strikes[name] >= _STRIKES and name not in self._refused:
                self.refuse(name, _HUNG_UP)
            if self._refused.get(name, 0.0) <= time.monotonic():
                groups.append({name})
        for group in groups:
            self._strikes.update(group)
            for name in group.intersection(self._refused):
                self._refused[name] = time.monotonic() + _PAUSE
            for name, granted in (await connection.subscribe(group, qos)).items():
                del self._strikes[name]
                if granted is None:
                    self.refuse(name, "the broker refused it")
                    continue
                self._refused.pop(name, None)
                if granted < qos and name not in self.held:
                    log.warning("subscription_downgraded", topic=name, reason=_DOWNGRADED)


class SilentSources:
    """The sources on whose topics nothing has ever come.

    Mosquitto grants every subscription, and applies its access list only when it delivers. So this
    is the only sign of a source that may not be read, as it is of a misspelt one.
    """

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._delivered: set[str] = set(orjson.loads(journal.note("delivered") or b"[]"))
        self._tried: set[str] = set()
        self._warn_at = math.inf
        self.topics: list[str] = []

    def use(self, translator: Translator) -> None:
        self.topics = sorted(set(translator.topics) - self._delivered)
        self._tried.clear()
        self._warn_at = time.monotonic() + _PATIENCE
        if self.topics:
            log.info("sources_awaited", topics=self.topics)

    def warn(self) -> None:
        """Once, when the sources have had time to speak."""
        if self.topics and time.monotonic() >= self._warn_at:
            self._warn_at = math.inf
            log.warning("sources_silent", topics=self.topics, hint=_SILENT)

    def heard(self, topic: str) -> None:
        if not self.topics or topic in self._tried:
            return
        if len(self._tried) >= _MOST_TOPICS:
            self._tried.clear()
        self._tried.add(topic)
        if spoken := {name for name in self.topics if match_topic(name, topic) is not None}:
            self._delivered |= spoken
            self.topics = [name for name in self.topics if name not in spoken]
            self._journal.defer_note("delivered", orjson.dumps(sorted(self._delivered)))
