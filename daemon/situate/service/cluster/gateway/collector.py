"""The gateway's intake: a daemon's own, with a stand-in for the workspace that only takes notes."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count, repeat
from typing import Any, NamedTuple, cast

from situate.config.file import Config
from situate.construction.sharding import FIRST
from situate.errors import Refused
from situate.evidence.columns import Clock, Columns
from situate.evidence.stored import RETIRE, RETRACT, UNDATED
from situate.ingest.devices import Translator
from situate.knowledge.kb import Json
from situate.knowledge.syntax.times import format_time
from situate.service.cluster.jetstream.records import Origin
from situate.service.cluster.routing import ALL, Routing
from situate.service.logs import log
from situate.service.mqtt.messages import Delivery
from situate.service.mqtt.payloads import excerpt
from situate.service.pipeline.intake import Intake, ReportFault, Taken, _Places, _Read
from situate.service.storage.journal import Journal
from situate.workspace.workspace import Workspace

# A recalled report is one that a will implies. An idle one cannot become the newest: it retires an
# entity, or cannot be read, in which case it may still repeat one that is set aside.
REPORT, RECALLED, IDLE, RETRACTION, QUESTION = range(5)
_DEEPEST = 200  # JSON that a record can hold
_HAS_ZONE = re.compile(r":\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)\Z")


class Item(NamedTuple):
    """A question, or reports that follow each other, as columns. Only plain ones come several."""

    kind: int
    place: int  # of the first, in the batch
    wall: float  # of the first; each other's is a microsecond later
    messages: list[Json]
    shards: list[int]  # ALL for a question that must be split, or refused
    times: Sequence[int | None] = (None,)  # in microseconds; None if now must stand in
    ids: Sequence[str | None] = ()

    def singly(self) -> list[Item]:
        columns = zip(
            self.messages, self.shards, self.times, self.ids or repeat(None), strict=False
        )
        return [
            Item(self.kind, self.place + i, self.wall + i / 1e6, [message], [shard], [time], [id_])
            for i, (message, shard, time, id_) in enumerate(columns)
        ]


class Collector:
    """It refuses what depends on the clock, or would couple shards. They decide all else anew."""

    entities = ()

    def __init__(self, routing: Routing) -> None:
        self._routing, self._reader = routing, routing.reader
        self.now: float | None = None
        self.begin(0.0)

    def begin(self, wall: float) -> None:
        self.items: list[Item] = []
        self.origins: list[Origin] = []
        self._places: dict[int, int] = {}  # by a report's identity
        self._count, self._wall = 0, wall

    def expect(self, read: _Read) -> None:
        """That message's reports may come next."""
        payload = None if read.own else excerpt(read.delivery.payload)
        self.origins.append((self._count, read.delivery.topic, payload, read.array))
        self._places.update(zip(map(id, read.reports), count(self._count)))
        self._count += len(read.reports)

    def is_retired(self, entity: str) -> bool:
        return False  # its shard checks

    def report(self, message: Any, *, now: float | None, wall: float) -> bool:
        reader, place = self._reader, self._places[id(message)]
        report = reader.read(message, 0, round((now or self.now or 0.0) * 1e6))
        kind = RETRACTION if report.kind == RETRACT else IDLE if report.kind == RETIRE else REPORT
        kind = RECALLED if getattr(message, "recalled", False) else kind
        if report.dated:
            reader.check_plausible(report.time, now, wall)
            if _needs_zone(message["time"]):
                message = {**message, "time": format_time(report.time / 1e6)}
        try:
            shard = self._routing.of_report(report)
        except Refused as refusal:
            if report.id is None or refusal.code == "coupling":
                raise
            kind, shard = IDLE, self._routing.of_unreadable(report)
        time = report.time if report.dated else None
        self.items.append(Item(kind, place, wall, [message], [shard], [time], [report.id]))
        return True

    def report_many(
        self, messages: list[Json], *, now: float | None, wall: float, rising: bool
    ) -> list[bool | Refused]:
        """Reports on a known chain of one shard need no reading here, and pass as columns."""
        clock, first = Clock(now, wall, rising), self._places[id(messages[0])]
        columns = Columns(messages, self._reader, {}, clock)
        shards: list[Any] = [None] * len(messages)
        with suppress(TypeError):  # some args cannot be hashed
            shards = list(map(self._routing.plain.get, columns.chains))
        outcomes: list[bool | Refused] = [True] * len(messages)
        start = 0
        for end in (*self._unusual(messages, columns, shards), len(messages)):
            if start < end:
                run, ids = slice(start, end), columns.ids or ()
                parts = messages[run], shards[run], columns.times[run], ids[run]
                self.items.append(Item(REPORT, first + start, wall + start / 1e6, *parts))
            if end < len(messages):
                try:
                    self.report(messages[end], now=clock.at(end), wall=wall + end / 1e6)
                except Refused as refusal:
                    outcomes[end] = refusal
            start = end + 1
        return outcomes

    def _unusual(self, messages: list[Json], columns: Columns, shards: list[Any]) -> list[int]:
        places = set[int]()
        if None in shards or UNDATED in columns.times:
            pairs = enumerate(zip(shards, columns.times, strict=True))
            places.update(i for i, (shard, time) in pairs if shard is None or time == UNDATED)
        for key in {"retract", "retire"} & set[str]().union(*messages):
            places.update(i for i, message in enumerate(messages) if key in message)
        texts = {time for time in map(dict.get, messages, repeat("time")) if type(time) is str}
        if local := set(filter(_needs_zone, texts)):
            times = enumerate(map(dict.get, messages, repeat("time")))
            places.update(i for i, time in times if type(time) is str and time in local)
        for i, id_ in enumerate(columns.ids or ()):
            if id_ is not None:
                try:
                    columns.ids[i] = self._reader.name(id_, "id")  # type: ignore[index]
                except Refused:
                    places.add(i)
        return sorted(places)

    def ask_if_quick(self, question: Json, *, now: float | None) -> None:
        try:
            shards = [*self._routing.of_question(question)]
        except Refused:
            shards = [FIRST, ALL]
        shards = shards if len(shards) == 1 else [ALL]
        self.items.append(Item(QUESTION, self._count, self._wall, [question], shards))


def _needs_zone(time: object) -> bool:
    """Such a time is spelt anew, so that no shard's `zone` matters."""
    return type(time) is str and not _HAS_ZONE.search(time)


class GatewayIntake(Intake):
    """`wall` is the latest time that any gateway has given, so that arrival order outlasts one."""

    def __init__(
        self, config: Config, journal: Journal, translator: Translator, wall: float
    ) -> None:
        super().__init__(config, journal, translator)
        self._wall = wall
        self._limits = replace(self._limits, nesting=min(self._limits.nesting, _DEEPEST))

    @property
    def wall(self) -> float:
        self.now()
        return self._wall

    def collect(
        self, collector: Collector, batch: Sequence[Delivery], roll_back: Callable[[], None]
    ) -> Taken:
        """Only the refusals, the repeats and the stamps in `Taken` are final."""
        faulty: _Places = set()
        while True:
            collector.begin(self.wall)
            try:
                return self.take(cast(Workspace, collector), batch, faulty)
            except ReportFault as error:  # or it would stop every gateway in turn
                log.exception("fault", code="report")
                faulty.add(error.culprit)
                roll_back()

    def _take_together(self, workspace: Workspace, queued: list[_Read], taken: Taken) -> None:
        for read in queued:
            cast(Collector, workspace).expect(read)
        super()._take_together(workspace, queued, taken)

    def _take_reports(
        self, workspace: Workspace, read: _Read, taken: Taken, faulty: _Places
    ) -> None:
        cast(Collector, workspace).expect(read)
        super()._take_reports(workspace, read, taken, faulty)
