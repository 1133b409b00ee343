"""Gives one batch of messages to the workspace, in order. Nothing here commits or publishes."""

from __future__ import annotations

import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any, NamedTuple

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
_FEWEST = 16  # reports, from which taking them together pays
Deferred = dict[str, Any]  # a question that is not quick


@dataclass(slots=True)
class Taken:
    """What a batch came to. None of it may be published before the commit."""

    accepted: list[tuple[Any, float | None]] = field(default_factory=list)  # with "now" then
    repeats: int = 0
    rejections: list[dict[str, Any]] = field(default_factory=list)
    answers: list[tuple[str, bytes | Deferred]] = field(default_factory=list)  # by id
    stamps: list[Stamp] = field(default_factory=list)

    def count(
        self, reports: list[Any], outcomes: list[bool | Refused], now: float | None
    ) -> list[Any]:
        """Note the new reports and the repeats. Returns the new: `reports` itself, if all are."""
        accepted = reports
        if outcomes.count(True) < len(outcomes):
            accepted = [r for r, outcome in zip(reports, outcomes, strict=True) if outcome is True]
            self.repeats += outcomes.count(False)
        self.accepted += zip(accepted, repeat(now), strict=False)
        return accepted


class _Read(NamedTuple):
    """A message's reports, whether they came as an array, and whether on a topic for reports."""

    delivery: Delivery
    reports: list[Any]
    array: bool
    own: bool = True

    def rejection(self, refusal: Refused, index: int) -> dict[str, Any]:
        report, topic, payload = self.reports[index], self.delivery.topic, self.delivery.payload
        if not self.array:
            return _rejection(refusal, topic, payload)
        shown = payload if isinstance(report, Refused) else encode(report)
        return {**_rejection(refusal, topic, shown), "index": index}


class ReportFault(Exception):
    """A report met a fault in the workspace, whose state can no longer be trusted."""

    def __init__(self, delivery: Delivery, index: int) -> None:
        self.culprit = (delivery, index)


@contextmanager
def blaming(delivery: Delivery, index: int = -1) -> Iterator[None]:
    """A batch has no `index`: there is no culprit yet, but the next attempt goes one by one."""
    try:
        yield
    except sqlite3.Error:
        raise
    except Exception as error:
        raise ReportFault(delivery, index) from error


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
        queued: list[_Read] = []
        for delivery in batch:
            if not faulty and (read := self._read_plain(delivery)):
                queued.append(read)
                continue
            if queued:
                self._take_together(workspace, queued, taken)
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
                    self._take_message(workspace, delivery, taken, faulty)
            except Refused as refusal:
                taken.rejections.append(_rejection(refusal, delivery.topic, delivery.payload))
        self._take_together(workspace, queued, taken)
        return taken

    def _read_plain(self, delivery: Delivery) -> _Read | None:
        """A live message of reports, which what came just before it cannot bear on."""
        doubtful = delivery.dup or delivery.repeat or delivery.retained or delivery.superseded
        if doubtful or delivery.size > self._limits.message_bytes:
            return None
        if self._topics.is_report(delivery.topic):
            with suppress(Refused):
                reports, array = read_reports(delivery.payload, self._limits)
                if set(map(type, reports)) == {dict}:
                    return _Read(delivery, reports, array)
        return None

    def _take_together(self, workspace: Workspace, queued: list[_Read], taken: Taken) -> None:
        """Empty the queue."""
        reports = [report for read in queued for report in read.reports]
        all_dated = None not in map(dict.get, reports, repeat("time"))
        if len(reports) < _FEWEST or not (all_dated or self._wall_clock):
            for read in queued:
                self._take_reports(workspace, read, taken, set())
            return queued.clear()
        now = self.now()
        with blaming(queued[0].delivery):
            outcomes = workspace.report_many(reports, now=now, wall=self._wall, rising=True)
        self._wall += len(reports) * 1e-6
        accepted, end = taken.count(reports, outcomes, workspace.now if now is None else now), 0
        doubtful = self._doubts is not None and self._doubts.may_have(accepted)
        for read in queued:
            start, end, refusals = end, end + len(read.reports), len(taken.rejections)
            for index in range(end - start) if doubtful or accepted is not reports else ():
                if isinstance(outcome := outcomes[start + index], Refused):
                    taken.rejections.append(read.rejection(outcome, index))
                elif outcome and doubtful:
                    self._warn_of(read.reports[index], read.delivery.topic)
            undated = not all_dated and any(map(_is_anonymous, read.reports))
            self._finish(read, taken, undated=undated, refused=len(taken.rejections) > refusals)
        return queued.clear()

    def _answer(self, workspace: Workspace, question: dict[str, Any]) -> bytes | Deferred:
        try:
            answer = workspace.ask_if_quick(question, now=self.now())
        except sqlite3.Error:
            raise
        except Exception:
            log.exception("fault", code="question")
            answer = {"id": question["id"], "error": {"code": "internal", "message": INTERNAL}}
        return question if answer is None else encode_answer(answer, self._limits)

    def _take_message(
        self, workspace: Workspace, delivery: Delivery, taken: Taken, faulty: _Places
    ) -> None:
        own = self._topics.is_report(delivery.topic)
        try:
            check_size(delivery.size, self._limits)
            reports, array = self._read(workspace, delivery, own)
        except Refused:
            self._remember(delivery, own, undated=False)
            raise
        self._take_reports(workspace, _Read(delivery, reports, array, own), taken, faulty)

    def _take_reports(
        self, workspace: Workspace, read: _Read, taken: Taken, faulty: _Places
    ) -> None:
        delivery, refusals, undated = read.delivery, len(taken.rejections), False
        for index, report in enumerate(read.reports):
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
                taken.rejections.append(read.rejection(refusal, index))
            except sqlite3.Error:
                raise
            except Exception as error:
                raise ReportFault(delivery, index) from error
        self._finish(read, taken, undated=undated, refused=len(taken.rejections) > refusals)

    def _finish(self, read: _Read, taken: Taken, *, undated: bool, refused: bool) -> None:
        delivery, reports, _, own = read
        if (
            self._wall_clock
            and reports
            and not (delivery.retained or (own and len(taken.stamps) >= _STAMPS))
        ):
            self._stamp(delivery, reports[-1], own, taken)
        # The workspace knows a dated report, or one with an id, when it comes again.
        if undated or refused or not own:
            self._remember(delivery, own, undated=undated)

    def _warn_of(self, report: Any, topic: str) -> None:
        for doubt in self._doubts.about(report) if self._doubts else ():
            log.warning("doubtful_report", topic=topic, reason=doubt)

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
            self._warn_of(report, topic)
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


def _is_anonymous(report: dict[str, Any]) -> bool:
    return report.get("time") is None and report.get("id") is None


def _rejection(refusal: Refused, topic: str, payload: bytes) -> dict[str, Any]:
    return {"error": refusal.as_json(), "topic": topic, "payload": excerpt(payload)}
