"""The workspace and its journal, kept in step. Everything here blocks, and runs in one thread.

Between calls, the workspace holds exactly the reports that the journal has committed. If a call
fails half way, the workspace is thrown away, and made again from the journal.
"""

from __future__ import annotations

import contextlib
import sqlite3
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import orjson

from situate.config.file import Config
from situate.evidence.archive import Archive
from situate.evidence.findings import Chain
from situate.ingest.devices import Translator
from situate.knowledge.kb import KnowledgeBase
from situate.service.logs import log
from situate.service.mqtt.messages import Delivery
from situate.service.pipeline.intake import Intake, ReportFault, Taken
from situate.service.storage.journal import Journal
from situate.workspace.changes.change import Change
from situate.workspace.changes.switches import Position, Switches
from situate.workspace.workspace import Workspace

_SLICE = 64  # targets or rebuild steps between two looks at the clock


class Inferred(NamedTuple):
    changes: list[Change]
    busy: bool
    behind: bool
    status: dict[str, Any]
    reopened: bool  # the first changes of a new workspace


class JournalledWorkspace:
    """Methods that write raise sqlite3.Error if the journal cannot take it, and change nothing.

    `revision` rises with each change, by about the reports that a restart would have to redo.
    """

    def __init__(
        self,
        config: Config,
        journal: Journal,
        kb: KnowledgeBase,
        translator: Translator,
        intake: Intake | None = None,
    ) -> None:
        self._config = config
        self._journal = journal
        self._kb = kb
        self._intake = intake or Intake(config, journal, translator)
        self._switches = _saved_switches(journal)
        self._reopened, self._purging = True, False
        self.revision = 0
        self._held: tuple[Archive, Workspace] | None = self._open()

    def take(self, batch: Sequence[Delivery], notes: Mapping[str, bytes]) -> Taken:
        """Work through a batch, and commit it together with the notes."""
        faulty: set[tuple[Delivery, int]] = set()
        while True:
            try:
                with self._transaction():
                    taken = self._intake.take(self._workspace, batch, faulty)
                    for name, value in notes.items():
                        self._journal.set_note(name, value)
            except ReportFault as error:
                log.exception("fault", code="report")
                faulty.add(error.culprit)
            else:
                self.revision += len(taken.accepted)
                return taken

    def infer(self, seconds: float) -> Inferred:
        """Gather changes for about that long. If any target is behind, stop once none is."""
        deadline = time.monotonic() + seconds
        with self._transaction():
            workspace, now = self._workspace, self._intake.now()
            urgent = workspace.behind
            changes = workspace.changes(now=now, limit=_SLICE)
            while (workspace.behind if urgent else workspace.busy) and time.monotonic() < deadline:
                changes += workspace.changes(now=now, limit=_SLICE)
            status = workspace.status()
        reopened, self._reopened = self._reopened, False
        return Inferred(changes, workspace.busy, workspace.behind, status, reopened)

    def ask(self, question: Any) -> dict[str, Any]:
        return self._workspace.ask(question, now=self._intake.now())

    def describe(self, entities: Sequence[str]) -> list[dict[str, Any] | None]:
        return [self._workspace.describe(entity) for entity in entities]

    def entities(self, most: int) -> list[str]:
        """The newest."""
        return list(self._workspace.entities)[-most:]

    def surprise(self, report: dict[str, Any]) -> float | None:
        return self._workspace.surprise(report)

    def surprise_is_quick(self, report: dict[str, Any]) -> bool:
        return self._workspace.surprise_is_quick(report)

    @property
    def now(self) -> float | None:
        return self._intake.now() or self._workspace.now

    @property
    def oldest(self) -> float | None:
        return self._workspace.oldest

    def status(self) -> dict[str, Any]:
        return self._workspace.status()

    def reload(self, kb: KnowledgeBase, translator: Translator) -> None:
        self._intake.use(translator)
        if kb is not self._kb:
            self._kb = kb
            with self._transaction():
                self._workspace.reload(kb)
            self.revision += self._config.journal.checkpoint_reports

    def forget_before(
        self, seconds: float, limit: int, keep: Callable[[list[dict[str, Any]]], None] | None
    ) -> int:
        """`keep` is given the reports before their deletion is committed."""
        gone: list[dict[str, Any]] = []
        with self._transaction():
            each = gone.extend if keep else None
            deleted = self._workspace.forget_before(seconds, limit=limit, each=each)
            if keep and gone:
                keep(gone)
        if deleted or self._purging:  # answers may change only in the call that finds no more
            self.revision += self._config.journal.checkpoint_reports
        self._purging = bool(deleted)
        return deleted

    def checkpoint(self) -> int:
        """Write one, unless the workspace has been thrown away. Returns its revision."""
        if self._held is not None:
            self._journal.write_checkpoint(self._workspace.checkpoint())
        return self.revision

    def snapshot(self) -> sqlite3.Connection:
        """A connection that goes on reading the journal as it is now."""
        with self._transaction():
            self.status()  # opens the workspace here, since a worker cannot
        return self._journal.snapshot()

    def read_through(self, snapshot: sqlite3.Connection) -> None:
        assert self._held is not None
        self._held[0].read_through(snapshot)

    @property
    def _workspace(self) -> Workspace:
        if self._held is None:
            self._held, self._reopened = self._open(), True
        return self._held[1]

    def _open(self) -> tuple[Archive, Workspace]:
        began = time.monotonic()
        checkpoint = self._journal.read_checkpoint()
        with self._journal.connection:
            archive = Archive(self._journal.connection)
            settings = self._config.settings()
            workspace = Workspace(
                self._kb, settings, archive=archive, checkpoint=checkpoint, switches=self._switches
            )
            archive.flush()
        workspace.load_kernels()
        accepted = workspace.status()["accepted"]
        self.revision += 1 if workspace.resumed else accepted
        log.info(
            "journal_opened",
            accepted=accepted,
            checkpoint="used" if workspace.resumed else "ignored" if checkpoint else "none",
            seconds=round(time.monotonic() - began, 3),
        )
        return archive, workspace

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[None]:
        try:
            yield
            if self._held is not None:
                self._held[0].flush()
            self._journal.connection.commit()
        except BaseException:
            self._held = None
            self._journal.connection.rollback()
            raise


def _saved_switches(journal: Journal) -> Switches:
    """A restart must not turn a light off."""

    def remember(chain: Chain, position: Position | None) -> None:
        journal.defer_note(
            f"switch {orjson.dumps(chain).decode()}", position and orjson.dumps([*position])
        )

    saved = (
        (*orjson.loads(name), orjson.loads(note)) for name, note in journal.notes("switch ").items()
    )
    return Switches({(name, tuple(args)): Position(*note) for name, args, note in saved}, remember)
