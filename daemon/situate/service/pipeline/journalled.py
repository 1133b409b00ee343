"""The workspace and its journal, kept in step. Everything here blocks, and runs in one thread.

Between calls, the workspace holds exactly the reports that the journal has committed. If a call
fails half way, the workspace is thrown away, and made again from the journal.
"""

from __future__ import annotations

import contextlib
import sqlite3
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from situate.config.file import Config
from situate.evidence.archive import Archive
from situate.ingest.devices import Translator
from situate.knowledge.kb import KnowledgeBase
from situate.knowledge.syntax.times import format_time
from situate.service.logs import log
from situate.service.mqtt.messages import Delivery
from situate.service.pipeline.intake import Intake, ReportFault, Taken
from situate.service.storage.journal import Journal
from situate.workspace.changes.change import Change
from situate.workspace.workspace import Workspace

_SLICE = 64  # targets or rebuild steps between two looks at the clock
# Reports wait during a checkpoint, so while they flow it may take far less of the time.
_CHECKPOINT_SHARE = 0.05
_CHECKPOINT_SHARE_IN_TRAFFIC = 0.0025
_LULL = 1.0  # seconds without a report
_CHECKPOINT_AGE = 900.0  # seconds after which even a few reports are worth one


class Inferred(NamedTuple):
    changes: list[Change]
    busy: bool
    status: dict[str, Any]
    reopened: bool  # the first changes of a new workspace


class JournalledWorkspace:
    """Methods that write raise sqlite3.Error if the journal cannot take it, and change nothing."""

    def __init__(
        self, config: Config, journal: Journal, kb: KnowledgeBase, translator: Translator
    ) -> None:
        self._config = config
        self._journal = journal
        self._kb = kb
        self._intake = Intake(config, journal, translator)
        self._held: tuple[Archive, Workspace] | None = None
        self._reopened = True
        self._unsaved = 0  # reports since the checkpoint
        self._saved_at = self._taken_at = time.monotonic()
        self._save_seconds = 0.0  # what the last checkpoint took
        self._save_after = 0.0
        self._expire_after = 0.0
        self.checkpoints = 0
        self._rebuilding = bool(self.status()["rebuilding"]["parts"])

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
                if taken.accepted:
                    self._unsaved += len(taken.accepted)
                    self._taken_at = time.monotonic()
                return taken

    def ask(self, question: Any) -> dict[str, Any]:
        return self._intake.ask(self._workspace, question)

    def infer(self, seconds: float) -> Inferred:
        """Gather changes until there are no more, or for about that long."""
        deadline = time.monotonic() + seconds
        with self._transaction():
            workspace, now = self._workspace, self._intake.now()
            changes = workspace.changes(now=now, limit=_SLICE)
            while workspace.busy and time.monotonic() < deadline:
                changes += workspace.changes(now=now, limit=_SLICE)
            status = workspace.status()
        self._rebuilding = bool(status["rebuilding"]["parts"])
        reopened, self._reopened = self._reopened, False
        return Inferred(changes, workspace.busy, status, reopened)

    def surprise(self, report: dict[str, Any]) -> float | None:
        return self._workspace.surprise(report)

    def status(self) -> dict[str, Any]:
        return self._workspace.status()

    def reload(self, kb: KnowledgeBase, translator: Translator) -> None:
        self._intake.use(translator)
        if kb is not self._kb:
            self._kb = kb
            with self._transaction():
                self._workspace.reload(kb)
            self._unsaved += self._config.journal.checkpoint_reports  # the old one no longer fits

    @property
    def upkeep_due(self) -> bool:
        return self._checkpoint_due() or self._expiry_due()

    def upkeep(self) -> None:
        if self._expiry_due():
            self._expire()
        if self._checkpoint_due():
            if self._rebuilding:
                self._save_after = time.monotonic() + 1
            else:
                self.checkpoint()

    def checkpoint(self) -> None:
        """A failure costs only time at the next start."""
        if self._held is None or not self._unsaved:
            return
        began = time.monotonic()
        try:
            with self._transaction():
                data = self._workspace.checkpoint()
            self._journal.write_checkpoint(data)
        except (OSError, sqlite3.Error) as error:
            log.warning("checkpoint_failed", error=str(error))
            self._save_after = time.monotonic() + 60
        except Exception:
            log.exception("fault", code="checkpoint")
            self._save_after = time.monotonic() + _CHECKPOINT_AGE
        else:
            self._saved_at, self._unsaved = time.monotonic(), 0
            self._save_seconds = self._saved_at - began
            self.checkpoints += 1
            log.debug("checkpoint", bytes=len(data), seconds=round(self._save_seconds, 3))

    def _checkpoint_due(self) -> bool:
        now = time.monotonic()
        if self._held is None or not self._unsaved or now < self._save_after:
            return False
        share = _CHECKPOINT_SHARE if now - self._taken_at > _LULL else _CHECKPOINT_SHARE_IN_TRAFFIC
        if (now - self._saved_at) * share < self._save_seconds:
            return False
        enough = self._unsaved >= self._config.journal.checkpoint_reports
        return enough or now - self._saved_at > _CHECKPOINT_AGE

    def _expiry_due(self) -> bool:
        return bool(self._config.journal.retention) and time.monotonic() >= self._expire_after

    def _expire(self) -> None:
        retention = self._config.journal.retention
        assert retention is not None
        self._expire_after = time.monotonic() + min(retention / 10, 3600)
        now = self._intake.now() or self._workspace.now
        if now is None:
            return
        # Deleting replays what remains, so the horizon moves in steps, and not at each restart.
        horizon = now - retention - now % (retention / 10)
        with self._transaction():
            deleted = self._workspace.forget_before(horizon)
            self._journal.forget_seen(time.time() - retention)
        if deleted:
            self._unsaved += self._config.journal.checkpoint_reports
            log.info("reports_expired", count=deleted, before=format_time(horizon))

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
            workspace = Workspace(self._kb, settings, archive=archive, checkpoint=checkpoint)
            archive.flush()
        accepted = workspace.status()["accepted"]
        self._unsaved = 1 if workspace.resumed else accepted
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
