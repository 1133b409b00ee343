"""Gives one batch of messages to the workspace, in order. Nothing here commits or publishes."""

from __future__ import annotations

import sqlite3
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from hashlib import blake2b
from typing import Any

from situate.config.file import Config
from situate.errors import Refused
from situate.ingest.devices import Translator
from situate.service.logs import log
from situate.service.mqtt.connection import Delivery
from situate.service.mqtt.payloads import (
    check_size,
    encode,
    encode_answer,
    excerpt,
    read_question,
    read_reports,
)
from situate.service.mqtt.topics import Topics
from situate.service.storage.journal import Journal
from situate.workspace.workspace import Workspace

_Places = set[tuple[Delivery, int]]  # of reports: a message, and an index in it
_INTERNAL = "this met a fault in Situate; the daemon's log has the details"


@dataclass(slots=True)
class Taken:
    """What a batch came to. None of it may be published before the commit."""

    accepted: list[tuple[Any, float | None]] = field(default_factory=list)  # with "now" then
    repeats: int = 0
    rejections: list[dict[str, Any]] = field(default_factory=list)
    answers: list[tuple[str, bytes]] = field(default_factory=list)  # by the question's id


class ReportFault(Exception):
    """A report met a fault in the workspace, whose state can no longer be trusted."""

    def __init__(self, delivery: Delivery, index: int) -> None:
        self.culprit = (delivery, index)


class Intake:
    """Reads messages, tells repeats from new reports, and dates what has no time."""

    def __init__(self, config: Config, journal: Journal, translator: Translator) -> None:
        self._translator = translator
        self._journal = journal
        self._topics = Topics(config.prefix)
        self._limits = config.settings().limits
        self._wall_clock = config.clock == "wall"
        self._wall = 0.0
        self._from_retained: dict[int, int] = {}

    def use(self, translator: Translator) -> None:
        self._translator = translator

    def now(self) -> float | None:
        """None under `--clock reports`. Otherwise it always rises, so that arrival order holds."""
        self._wall = max(time.time(), self._wall + 1e-6)
        if self._wall - time.time() > 60:  # the system's clock has been put right
            self._wall = time.time()
        return self._wall if self._wall_clock else None

    def take(self, workspace: Workspace, batch: Sequence[Delivery], faulty: _Places) -> Taken:
        """`faulty` names the reports to refuse without trying."""
        taken = Taken()
        for delivery in batch:
            if delivery.redelivered:
                log.debug("redelivered", topic=delivery.topic, journalled=delivery.journalled)
            try:
                if delivery.topic == self._topics.query:
                    check_size(delivery.size, self._limits)
                    question, name = read_question(delivery.payload, self._limits)
                    answer = self.ask(workspace, question)
                    taken.answers.append((name, encode_answer(answer, self._limits)))
                elif delivery.journalled or self._seen_before(delivery):
                    taken.repeats += 1
                else:
                    self._take_reports(workspace, delivery, taken, faulty)
            except Refused as refusal:
                taken.rejections.append(_rejection(refusal, delivery.topic, delivery.payload))
        return taken

    def ask(self, workspace: Workspace, question: Any) -> dict[str, Any]:
        try:
            return workspace.ask(question, now=self.now())
        except sqlite3.Error:
            raise
        except Exception:
            log.exception("fault", code="question")
            name = {"id": question["id"]} if isinstance(question, dict) and "id" in question else {}
            return {**name, "error": {"code": "internal", "message": _INTERNAL}}

    def _take_reports(
        self, workspace: Workspace, delivery: Delivery, taken: Taken, faulty: _Places
    ) -> None:
        own = self._topics.is_report(delivery.topic)
        try:
            check_size(delivery.size, self._limits)
            reports, array = self._read(delivery, own)
        except Refused:
            self._remember(delivery, for_good=False)
            raise
        refusals = len(taken.rejections)
        undated = False
        for index, report in enumerate(reports):
            try:
                if isinstance(report, Refused):
                    raise report
                if faulty and (delivery, index) in faulty:
                    raise Refused("internal", _INTERNAL)
                if isinstance(report, dict) and report.get("time") is None:
                    undated = undated or report.get("id") is None
                now = self.now()
                if workspace.report(report, now=now, wall=self._wall):
                    taken.accepted.append((report, workspace.now if now is None else now))
                else:
                    taken.repeats += 1
            except Refused as refusal:
                shown = delivery.payload
                if array and not isinstance(report, Refused):
                    shown = encode(report)
                rejection = _rejection(refusal, delivery.topic, shown)
                taken.rejections.append({**rejection, "index": index} if array else rejection)
            except sqlite3.Error:
                raise
            except Exception as error:
                raise ReportFault(delivery, index) from error
        # The workspace knows a dated report, or one with an id, when it comes again.
        if undated or not own or delivery.retained or len(taken.rejections) > refusals:
            self._remember(delivery, for_good=own and undated)

    def _read(self, delivery: Delivery, own: bool) -> tuple[list[Any], bool]:
        if own:
            return read_reports(delivery.payload, self._limits)
        try:
            return self._translator.translate(delivery.topic, delivery.payload), False
        except Exception:
            log.exception("fault", code="source")
            raise Refused("internal", _INTERNAL) from None

    def _remember(self, delivery: Delivery, *, for_good: bool) -> None:
        """MQTT 3.1.1 does not say whether a live message is also retained, so any may come again.

        A device's topic holds its state, so only the last message there matters. A report topic
        may mix retained messages with others.
        """
        topic, digest = _digests(delivery)
        self._journal.see(topic, digest)
        if for_good:
            self._journal.see(digest, digest, self._wall)
        if delivery.retained:
            self._from_retained[topic] = digest
        else:
            self._from_retained.pop(topic, None)

    def _seen_before(self, delivery: Delivery) -> bool:
        if not (delivery.retained or delivery.redelivered):
            return False
        topic, digest = _digests(delivery)
        if delivery.retained:
            return self._journal.has_seen(topic, digest) or self._journal.has_seen(digest, digest)
        # After a crash, NATS sends the retained copy of a message before it redelivers the first.
        return self._from_retained.pop(topic, None) == digest


def _digests(delivery: Delivery) -> tuple[int, int]:
    """Of the topic, and of the whole message."""
    state = blake2b(delivery.topic.encode(), digest_size=8)
    topic = int.from_bytes(state.digest(), signed=True)
    state.update(b"\0" + delivery.payload)
    return topic, int.from_bytes(state.digest(), signed=True)


def _rejection(refusal: Refused, topic: str, payload: bytes) -> dict[str, Any]:
    return {"error": refusal.as_json(), "topic": topic, "payload": excerpt(payload)}
