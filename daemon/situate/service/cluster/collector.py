"""The gateway's intake: a daemon's own, with a stand-in for the workspace that only takes notes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

from situate.config.file import Config
from situate.construction.sharding import FIRST
from situate.errors import Refused
from situate.evidence.stored import RETRACT
from situate.ingest.devices import Translator
from situate.knowledge.kb import Json, KnowledgeBase
from situate.knowledge.syntax.times import format_time
from situate.service.cluster.routing import ALL, Routing
from situate.service.mqtt.messages import Delivery
from situate.service.mqtt.payloads import excerpt
from situate.service.mqtt.topics import Topics
from situate.service.pipeline.intake import Intake, Taken
from situate.service.storage.journal import Journal
from situate.workspace.workspace import Workspace

# A recalled report is one that a will implies. An unreadable one may repeat one that is set aside.
REPORT, RECALLED, UNREADABLE, RETRACTION, QUESTION = range(5)
_new = tuple.__new__  # a third of the cost of calling a named tuple


class Item(NamedTuple):
    """A report or a question that has been read, and awaits its place in the log."""

    kind: int
    shard: int  # ALL for a question that must be split, or refused
    message: Json
    wall: float
    time: float | None = None  # the sender's
    id: str | None = None
    lasting: bool = False  # retention may never delete it
    topic: str = ""
    payload: str | None = None  # for a refusal, where the report itself does not show it
    place: int | None = None  # in an array


class Collector:
    """It refuses what needs no other evidence to refuse. The shards decide the rest."""

    entities = ()

    def __init__(self, kb: KnowledgeBase, routing: Routing) -> None:
        self._routing, self._reader = routing, routing.reader
        self._expiring = {n for n, v in kb.variables.items() if v.temporal and v.hold != math.inf}
        self.items: list[Item] = []
        self.origins: dict[int, tuple[str, str | None, int | None]] = {}  # by a report's identity
        self.now: float | None = None
        self.wall = 0.0

    def is_retired(self, entity: str) -> bool:
        return False  # its shard checks

    def report(self, message: Any, *, now: float | None, wall: float) -> bool:
        reader = self._reader
        report = reader.read(message, 0, round((now or self.now or 0.0) * 1e6))
        origin, time = self.origins.get(id(message), ("", None, None)), None
        kind = RETRACTION if report.kind == RETRACT else REPORT
        if type(message) is not dict and getattr(message, "recalled", False):
            kind = RECALLED
        if report.dated:
            reader.check_plausible(report.time, now, wall)
            time, given = report.time / 1e6, message["time"]
            if type(given) is str and given[-1] != "Z":  # so that no shard's `zone` matters
                message = {**message, "time": format_time(time)}
        try:
            shard = self._routing.of_report(report)
        except Refused as refusal:
            if report.id is None or refusal.code == "coupling":
                raise
            kind, shard = UNREADABLE, self._routing.of_unreadable(report)
        lasting = report.chain[0] not in self._expiring
        self.items.append(
            _new(Item, (kind, shard, message, wall, time, report.id, lasting, *origin))
        )
        return True

    def report_many(
        self, messages: Sequence[Any], *, now: float | None, wall: float
    ) -> list[bool | Refused]:
        results: list[bool | Refused] = []
        for message in messages:
            try:
                results.append(self.report(message, now=now, wall=wall))
            except Refused as refusal:
                results.append(refusal)
        return results

    def ask_if_quick(self, question: Json, *, now: float | None) -> None:
        try:
            shards = [*self._routing.of_question(question)]
        except Refused:
            shards = [FIRST, ALL]
        self.items.append(
            Item(QUESTION, shards[0] if len(shards) == 1 else ALL, question, self.wall)
        )


class GatewayIntake(Intake):
    """`wall` is the latest time that any gateway has given, so that arrival order outlasts one."""

    def __init__(
        self, config: Config, journal: Journal, translator: Translator, wall: float
    ) -> None:
        super().__init__(config, journal, translator)
        self._wall, self._is_report = wall, Topics(config.prefix).is_report

    @property
    def wall(self) -> float:
        self.now()
        return self._wall

    def collect(self, collector: Collector, batch: Sequence[Delivery]) -> tuple[list[Item], Taken]:
        """Only the refusals, the repeats and the stamps in `Taken` are final."""
        collector.items, collector.origins, collector.wall = [], {}, self.wall
        taken = self.take(cast(Workspace, collector), batch, set())
        return collector.items, taken

    def _read(self, workspace: Workspace, delivery: Delivery, own: bool) -> tuple[list[Any], bool]:
        reports, array = super()._read(workspace, delivery, own)
        topic, payload = delivery.topic, None if own else excerpt(delivery.payload)
        cast(Collector, workspace).origins.update(
            {id(report): (topic, payload, i if array else None) for i, report in enumerate(reports)}
        )
        return reports, array
