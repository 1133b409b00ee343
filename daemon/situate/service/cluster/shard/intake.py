"""A shard's workspace, which takes its reports from the log and its time from the cluster.

What it accepts depends on the log alone, so that every copy of a shard holds the same reports.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import orjson

from situate.config.file import Config
from situate.errors import Refused
from situate.evidence.archive import Archive
from situate.evidence.columns import Clock
from situate.evidence.stored import RETIRE
from situate.ingest.devices import Translator
from situate.knowledge.kb import Json, KnowledgeBase
from situate.knowledge.syntax.times import parse_time
from situate.service.cluster.jetstream.records import (
    EDITIONS,
    ORIGINS,
    Record,
    Run,
    read_position,
    rejection,
    write_position,
)
from situate.service.cluster.routing import listed
from situate.service.mqtt.messages import Delivery
from situate.service.pipeline.intake import INTERNAL, Intake, Taken, _Places, blaming
from situate.service.pipeline.journalled import JournalledWorkspace
from situate.service.storage.journal import Journal
from situate.workspace.changes.change import Change
from situate.workspace.changes.switches import Position
from situate.workspace.workspace import Workspace

COPIES = "copies"  # a note: how many of the journal's reports another shard counts
_PAGE = 1000  # reports


@dataclass(slots=True, eq=False, kw_only=True)
class LoggedPart(Delivery):
    """Its payload is one shard's part of the record."""

    record: Record
    silent: bool  # another node has published what it came to


def shard_config(config: Config) -> Config:
    """The gateway has judged each report's time, by a clock that a replay cannot bring back."""
    lenient = {"seconds_ahead": sys.float_info.max, "seconds_behind": sys.float_info.max}
    return config.model_copy(update={"limits": config.limits.model_copy(update=lenient)})


class ShardIntake(Intake):
    def __init__(self, config: Config, journal: Journal, translator: Translator) -> None:
        super().__init__(config, journal, translator)
        self._journal = journal
        self.last = read_position(journal)
        self.moved = False  # by the last batch, the answers may have

    def now(self) -> float | None:
        return max(time.time(), self.last.at) if self.last.wall else self.last.now

    def take(self, workspace: Workspace, batch: Sequence[Delivery], faulty: _Places) -> Taken:
        taken, now, copies = Taken(), self.last.now, 0
        for part in batch:
            assert isinstance(part, LoggedPart)
            outcome = Taken(taken.accepted) if part.silent else taken
            for run in orjson.loads(part.payload or b"[]"):
                self.last = part.record._replace(now=run["now"])
                if "reports" in run:
                    copies += self._take_run(workspace, Run(**run), part, faulty, outcome)
                elif not part.silent:
                    question = run["question"]
                    taken.answers.append((str(question["id"]), self._answer(workspace, question)))
            self.last = part.record
            for kind in filter(part.record.parts.get, EDITIONS):
                self._journal.set_note(f"edition {kind}", part.record.parts[kind])
        if copies:
            self._journal.set_note(COPIES, b"%d" % (copies + int(self._journal.note(COPIES) or 0)))
        write_position(self._journal, self.last)
        self.moved = bool(copies) or now != self.last.now
        return taken

    def _take_run(
        self, workspace: Workspace, run: Run, part: LoggedPart, faulty: _Places, taken: Taken
    ) -> int:
        """Returns how many copies were accepted."""
        clock = Clock(run.now, None, rising=part.record.wall)
        if faulty or run.mark == "recalled":
            outcomes = [
                self._take_alone(workspace, run, i, clock.at(i), part, faulty)
                for i in range(len(run.reports))
            ]
        else:
            with blaming(part):
                outcomes = workspace.report_many(run.reports, now=run.now, rising=clock.rising)
        if run.mark == "copy":
            return outcomes.count(True)
        accepted = taken.count(run.reports, outcomes, run.now or workspace.now)
        if len(accepted) + outcomes.count(False) < len(outcomes):
            origins = orjson.loads(part.record.parts[ORIGINS])
            for outcome, report, place in zip(outcomes, run.reports, run.places, strict=True):
                if isinstance(outcome, Refused):
                    taken.rejections.append(rejection(outcome, report, place, origins))
        return 0

    def _take_alone(
        self,
        workspace: Workspace,
        run: Run,
        index: int,
        now: float | None,
        part: LoggedPart,
        faulty: _Places,
    ) -> bool | Refused:
        report, place = run.reports[index], run.places[index]
        if (part, place) in faulty:
            return Refused("internal", INTERNAL)
        if run.mark == "recalled" and any(map(workspace.is_retired, report["args"])):
            return False  # a bridge's will must not bring it back
        with blaming(part, place):
            return workspace.report_many([report], now=now)[0]


class ShardWorkspace(JournalledWorkspace):
    def __init__(
        self, config: Config, journal: Journal, kb: KnowledgeBase, translator: Translator
    ) -> None:
        self.intake = ShardIntake(config, journal, translator)
        super().__init__(config, journal, kb, translator, self.intake)
        self.counts = self._count()

    def ask(self, question: Any) -> dict[str, Any]:
        now = self.intake.now()
        if now is not None and not self.intake.last.wall and self._supposes_later(question, now):
            now = None  # as in one workspace, that report is the newest for the question
        return self._workspace.ask(question, now=now)

    def _supposes_later(self, question: Json, now: float) -> bool:
        try:
            times = (each.get("time") for each in listed(question.get("suppose")))
            return any(parse_time(t, self._config.zone) > now for t in times if t is not None)
        except (AttributeError, ValueError):
            return False  # it is refused

    def take(self, batch: Sequence[Delivery], notes: Mapping[str, bytes]) -> Taken:
        taken = super().take(batch, notes)
        self.counts = self._count()
        return taken

    def _count(self) -> Json:
        """What the status needs of a shard, and a whole workspace does not give."""
        accepted = self._archive.last_seq - int(self._journal.note(COPIES) or 0)
        return {"accepted": accepted, "newest": self._workspace.now}

    @property
    def _archive(self) -> Archive:
        assert self._workspace and self._held
        return self._held[0]

    def newest(self) -> float | None:
        return self._workspace.now

    def has_id(self, id_: str) -> bool:
        query = "SELECT 1 FROM reports WHERE id = ?"
        return self._journal.connection.execute(query, (id_,)).fetchone() is not None

    def page(self, after: int, with_copies: bool) -> tuple[list[Json], int, int]:
        """Some reports from `after` on, how far they go, and how far the journal does."""
        archive = self._archive
        reports = list(islice(archive.since(after), _PAGE))
        own = (r for r in reports if with_copies or r.chain[1] or r.kind == RETIRE)
        through = reports[-1].seq if reports else archive.last_seq
        return [report.as_message() for report in own], through, archive.last_seq

    def set_switches(self, wanted: Sequence[tuple[Change, bool]]) -> list[Change]:
        """Put some targets' switches where another node left them, and answer again."""
        for change, on in wanted:
            self._switches.positions[change.name, change.args] = Position(on)
        changes = [change for change, _ in wanted]
        return self._switches.follow(self._kb.switches, changes, self.now or 0.0, by_time=False)
