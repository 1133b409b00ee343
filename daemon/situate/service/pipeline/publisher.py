"""Turns the workspace's results into MQTT messages, announcements and the dashboard's state."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from situate.config.file import Config, Discovery
from situate.knowledge.kb import KnowledgeBase
from situate.service.events.feed import EventFeed
from situate.service.logs import log
from situate.service.monitoring.dashboard_state import DashboardState
from situate.service.mqtt.outbox import Outbox
from situate.service.mqtt.payloads import encode, encode_answer
from situate.service.mqtt.topics import LONGEST_TOPIC, Topics
from situate.service.pipeline.discovery import announce
from situate.service.pipeline.intake import Taken
from situate.workspace.changes.change import Change


class MqttPublisher:
    """Knows which targets and hypotheses are live."""

    def __init__(
        self,
        config: Config,
        outbox: Outbox,
        dashboard: DashboardState | None,
        events: EventFeed,
        kb: KnowledgeBase,
        discovery: Discovery | None,
    ) -> None:
        self._topics = Topics(config.prefix)
        self._limits = config.settings().limits
        self._outbox = outbox
        self._dashboard = dashboard
        self._events = events
        self._kb = kb
        self._discovery = discovery
        self._live: dict[tuple[Any, str, tuple[str, ...]], str] = {}  # (kind, name, args): topic
        self._stale: set[tuple[Any, str, tuple[str, ...]]] = set()

    def publish(self, changes: Sequence[Change]) -> None:
        live, retain, limits = self._live, self._outbox.retain, self._limits
        for change in changes:
            topic, payload = live.get(change[:3]), change[3]
            if topic is None or payload is None or self._stale:
                self._publish_any(change)
            else:
                retain(topic, encode_answer(payload, limits))
        self._events.published(changes)
        if self._dashboard is not None and changes:
            self._dashboard.publish(changes)

    def _publish_any(self, change: Change) -> None:
        """Also of a target that comes or goes."""
        key = change[:3]
        known = self._live.get(key)
        topic = known or self._topics.of(change)
        if len(topic) > LONGEST_TOPIC // 4 and len(topic.encode()) > LONGEST_TOPIC:
            log.warning("topic_too_long", variable=change.name)
            return
        self._stale.discard(key)
        if change.payload is None:
            self._live.pop(key, None)
            self._outbox.retain(topic, None)
        else:
            self._live[key] = topic
            self._outbox.retain(topic, encode_answer(change.payload, self._limits))
        if known is None or change.payload is None:
            self._announce(change, topic)

    def reloaded(self, kb: KnowledgeBase, discovery: Discovery | None) -> None:
        """An announcement lists the target's states, which may have changed."""
        if discovery != self._discovery:
            self._announce_all(None)
        self._kb, self._discovery = kb, discovery
        self._announce_all({})
        self._events.reloaded(kb)

    def mark_stale(self) -> None:
        """A new workspace does not know what the old one published."""
        self._stale = set(self._live)

    def clear_stale(self) -> None:
        """The workspace has given every target, so whatever else is retained is stale."""
        if self._stale:
            self.publish([Change(*key, None) for key in self._stale])
        self._outbox.clear_strays()
        self._events.caught_up()

    def publish_outcomes(self, taken: Taken) -> None:
        for rejection in taken.rejections:
            self._publish_rejection(rejection)
        if self._dashboard is not None:
            for report, _ in taken.accepted:
                self._dashboard.accepted(report)

    def publish_answer(self, name: str, answer: bytes) -> None:
        self._outbox.send(self._topics.answer(name), answer)

    def _publish_rejection(self, rejection: dict[str, Any]) -> None:
        error = rejection["error"]
        log.warning(
            "refused", code=error["code"], reason=error["message"], topic=rejection["topic"]
        )
        self._outbox.send(self._topics.rejected, encode(rejection))
        if self._dashboard is not None:
            self._dashboard.refused(rejection)

    def publish_surprise(self, report: dict[str, Any], probability: float) -> None:
        payload = encode({"report": report, "probability": probability})
        self._outbox.send(self._topics.surprises, payload)
        if self._dashboard is not None:
            self._dashboard.surprising(report, probability)

    def _announce_all(self, payload: dict[str, Any] | None) -> None:
        if self._discovery is not None:
            for key, topic in self._live.items():
                self._announce(Change(*key, payload), topic)

    def _announce(self, change: Change, topic: str) -> None:
        if self._discovery is not None:
            prefix = self._topics.prefix
            for name, payload in announce(self._discovery, prefix, self._kb, change, topic):
                self._outbox.retain(name, None if payload is None else encode(payload))
