"""Deletes expired reports a slice at a time, so that a slip in the setting loses none.

What a new or shortened retention deletes at first is copied to a file, which is kept for a while.
`6m` is six minutes, but may be meant as months. Under such a setting all that expires is copied
and the copy is kept, and a journal that holds far more than that span is left alone.
"""

from __future__ import annotations

import math
import os
import time
from collections.abc import Sequence
from typing import Any

from situate.config.file import Storage
from situate.knowledge.syntax.times import format_time
from situate.service.logs import log
from situate.service.mqtt.payloads import encode
from situate.service.pipeline.journalled import JournalledWorkspace
from situate.service.storage.journal import Journal

EXPIRED = "expired.jsonl"
GRACE_DAYS = 30
_SLICE = 200  # reports
_FAR_MORE = 10  # times the retention


class Retention:
    """`step` blocks, and belongs in the workspace's thread."""

    def __init__(self, storage: Storage, journal: Journal, workspace: JournalledWorkspace) -> None:
        self._journal, self._workspace = journal, workspace
        self._seconds, self._ambiguous = storage.retention or math.inf, storage.may_mean_months
        self._file = journal.folder / EXPIRED
        applied = float(journal.note("retention") or math.inf)
        self._shortened = self._seconds < applied
        if self._seconds > applied:
            self._note()
        self._next_at = 0.0 if storage.retention else math.inf
        self._horizon: float | None = None  # while reports before it are being deleted
        self._deleted = 0
        self.warning: str | None = None
        self._warn()

    @property
    def due(self) -> bool:
        return time.monotonic() >= self._next_at

    def step(self) -> int:
        """Delete a slice of what has expired, and return how many reports went."""
        self._next_at = time.monotonic() + min(self._seconds / 10, 3600)  # also after a failure
        if self._horizon is None and (now := self._workspace.now) is not None:
            oldest = self._workspace.oldest
            if self._ambiguous and oldest is not None and now - oldest > _FAR_MORE * self._seconds:
                self._warn(refusing=True)
                return 0
            # Deleting may replay what remains, so the horizon moves in steps, not at each restart.
            self._horizon = now - self._seconds - now % (self._seconds / 10)
        if self._horizon is not None:
            keep = self._set_aside if self._shortened or self._ambiguous else None
            if deleted := self._workspace.forget_before(self._horizon, _SLICE, keep):
                self._deleted, self._next_at = self._deleted + deleted, 0.0
                return deleted
            self._finish(self._horizon)
        self._warn()
        return 0

    def _finish(self, horizon: float) -> None:
        with self._journal.connection:
            self._journal.forget_seen(time.time() - self._seconds)
        if self._deleted:
            log.info("reports_expired", count=self._deleted, before=format_time(horizon))
        if self._shortened:
            self._note()
        self._horizon, self._deleted, self._shortened = None, 0, False
        aged = self._file.exists() and time.time() - self._file.stat().st_mtime > GRACE_DAYS * 86400
        if aged and not self._ambiguous:
            self._file.unlink()

    def _note(self) -> None:
        self._journal.defer_note("retention", repr(self._seconds).encode())

    def _set_aside(self, reports: Sequence[dict[str, Any]]) -> None:
        """The copy is on the disk before the deletion is committed."""
        with self._file.open("a+b") as file:
            file.seek(max(file.tell() - 1, 0))
            torn = file.read(1) not in (b"", b"\n")  # by a crash, or a full disk
            file.write(b"\n" * torn + b"".join(encode(report) + b"\n" for report in reports))
            file.flush()
            os.fsync(file.fileno())

    def _warn(self, *, refusing: bool = False) -> None:
        warning = None
        if self._ambiguous:
            n = f"{self._seconds / 60:g}"
            meanwhile = (
                "nothing is deleted" if refusing else f"what expires is kept in {self._file}"
            )
            warning = (
                f"journal.retention is {n}m, which is minutes: write {n}min to confirm that, or "
                f"{n}mo for months. Until then, {meanwhile}"
            )
        elif self._file.exists():
            span = f" for {GRACE_DAYS} days" if self._seconds < math.inf else ""
            warning = f"reports that journal.retention deleted are kept in {self._file}{span}"
        if warning not in (None, self.warning):
            log.warning("retention_warning", warning=warning)
        self.warning = warning
