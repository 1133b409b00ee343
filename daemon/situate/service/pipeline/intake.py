"""Gives one batch of messages to the workspace, in order. Nothing here commits or publishes."""

from __future__ import annotations

import sqlite3
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from situate.config.file import Config
from situate.errors import Refused
from situate.ingest.devices import Translator
from situate.ingest.devices.memory import DeviceMemory, DeviceReport
from situate.ingest.doubts import Doubts
from situate.knowledge.syntax.times import parse_time
from situate.service.logs import log
from situate.service.monitoring.skew import Stamp
from situate.service.mqtt.messages import Delivery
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
from situate.service.storage.retained import RetainedMessages
from situate.workspace.workspace import Workspace

_Places = set[tuple[Delivery, int]]  # of reports: a message, and an index in it
INTERNAL = "this met a fault in Situate; the daemon's log has the details"
_STAMPS = 8  # from one batch of reports, so that a flood pays next to nothing
Deferred = dict[str, Any]  # a question that is not quick


@dataclass(slots=True)
class Taken:
    """What a batch came to. None of it may be published before the commit."""

    accepted: list[tuple[Any, float | None]] = field(default_factory=list)  # with "now" then
    repeats: int = 0
    rejections: list[dict[str, Any]] = field(default_factory=list)
    answers: list[tuple[str, bytes | Deferred]] = field(default_factory=list)  # by id
    stamps: list[Stamp] = field(default_factory=list)


class ReportFault(Exception):
    """A report met a fault in the workspace, whose state can no longer be trusted."""

    def __init__(self, delivery: Delivery, index: int) -> None:
        self.culprit = (delivery, index)


class Intake:
    """Reads messages, tells repeats from new reports, and dates what has no time."""

    def __init__(self, config: Config, journal: Journal, translator: Translator) -> None:
        self._translator = translator
        self._retained = RetainedMessages(journal)
        self._devices = DeviceMemory(journal)
        self._doubts: Doubts | None = None
        self._topics, self._zone = Topics(config.prefix), config.zone
        self._limits = config.settings().limits
        self._wall_clock = config.clock == "wall"
        self._wall = 0.0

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
        self._doubts = self._doubts or Doubts(workspace.entities)
        for delivery in batch:
            if delivery.dup or delivery.repeat:
                log.debug("redelivered", topic=delivery.topic, journalled=delivery.repeat)
            try:
                if delivery.repeat or (delivery.retained and self._is_old(delivery)):
                    taken.repeats += not delivery.review
                elif delivery.topic == self._topics.query:
                    check_size(delivery.size, self._limits)
                    question, name = read_question(delivery.payload, self._limits)
                    taken.answers.append((name, self._answer(workspace, question)))
                else:
                    self._take_reports(workspace, delivery, taken, faulty)
            except Refused as refusal:
                taken.rejections.append(_rejection(refusal, delivery.topic, delivery.payload))
        return taken

    def _answer(self, workspace: Workspace, question: dict[str, Any]) -> bytes | Deferred:
        try:
            answer = workspace.ask_if_quick(question, now=self.now())
        except sqlite3.Error:
            raise
        except Exception:
            log.exception("fault", code="question")
            answer = {"id": question["id"], "error": {"code": "internal", "message": INTERNAL}}
        return question if answer is None else encode_answer(answer, self._limits)

    def _take_reports(
        self, workspace: Workspace, delivery: Delivery, taken: Taken, faulty: _Places
    ) -> None:
        own = self._topics.is_report(delivery.topic)
        try:
            check_size(delivery.size, self._limits)
            reports, array = self._read(workspace, delivery, own)
        except Refused:
            self._remember(delivery, own, undated=False)
            raise
        refusals = len(taken.rejections)
        undated = False
        for index, report in enumerate(reports):
            try:
                if isinstance(report, Refused):
                    raise report
                if faulty and (delivery, index) in faulty:
                    raise Refused("internal", INTERNAL)
                if isinstance(report, dict) and report.get("time") is None:
                    undated = undated or report.get("id") is None
                    if delivery.superseded and "retract" not in report:
                        continue  # it would be dated after the newer one
                self._take_report(workspace, report, delivery.topic, taken)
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
        if (
            self._wall_clock
            and reports
            and not (delivery.retained or (own and len(taken.stamps) >= _STAMPS))
        ):
            self._stamp(delivery, reports[-1], own, taken)
        # The workspace knows a dated report, or one with an id, when it comes again.
        if undated or not own or len(taken.rejections) > refusals:
            self._remember(delivery, own, undated=undated)

    def _take_report(self, workspace: Workspace, report: Any, topic: str, taken: Taken) -> None:
        remembered = type(report) is DeviceReport and report.said
        if remembered and not self._devices.is_news(report):
            taken.repeats += 1
            return
        if remembered and report.recalled and any(map(workspace.is_retired, report["args"])):
            return  # a bridge's will must not bring it back
        now = self.now()
        if workspace.report(report, now=now, wall=self._wall):
            taken.accepted.append((report, workspace.now if now is None else now))
            for doubt in self._doubts.about(report) if self._doubts else ():
                log.warning("doubtful_report", topic=topic, reason=doubt)
        else:
            taken.repeats += 1
        if remembered:
            self._devices.took(report)

    def _stamp(self, delivery: Delivery, report: Any, own: bool, taken: Taken) -> None:
        if not isinstance(report, dict) or report.get("time") is None:
            return
        source = report.get("source") if own else None
        name = source[:256] if isinstance(source, str) else delivery.topic[:256]
        arrival = time.time() - (time.monotonic() - delivery.arrived)
        with suppress(ValueError):
            taken.stamps.append(
                Stamp(name, parse_time(report["time"], self._zone), arrival, not own)
            )

    def _read(self, workspace: Workspace, delivery: Delivery, own: bool) -> tuple[list[Any], bool]:
        if own:
            return read_reports(delivery.payload, self._limits)
        try:
            reports = self._translator.translate(
                delivery.topic,
                delivery.payload,
                arrival=(not self._wall_clock and workspace.now) or time.time(),
                memory=self._devices,
                retained=delivery.retained,
            )
            return reports, False
        except sqlite3.Error:
            raise
        except Exception:
            log.exception("fault", code="source")
            raise Refused("internal", INTERNAL) from None

    def _remember(self, delivery: Delivery, own: bool, *, undated: bool) -> None:
        """Any live message may have been retained too, and so come again."""
        topic, payload = delivery.topic, delivery.payload
        if own:
            self._retained.saw_reports(topic, payload, self._wall if undated else None)
        elif not delivery.retained:
            self._retained.saw_state(topic, payload)

    def _is_old(self, delivery: Delivery) -> bool:
        """Whether a retained message is no news. Either way, it shows what the broker holds."""
        topic, payload = delivery.topic, delivery.payload
        if topic == self._topics.query:
            return delivery.review
        old = self._retained.may_be_old(topic, payload)
        if old or not delivery.review:  # otherwise its live copy has yet to be taken
            self._retained.broker_holds(
                topic, payload, lately=delivery.superseded or delivery.review
            )
        return old or delivery.review


def _rejection(refusal: Refused, topic: str, payload: bytes) -> dict[str, Any]:
    return {"error": refusal.as_json(), "topic": topic, "payload": excerpt(payload)}
