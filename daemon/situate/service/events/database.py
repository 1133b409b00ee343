"""A SQLite file beside the journal, for what the daemon can do without.

It has a thread of its own, so that its writes hold up no report. One that is damaged, or of
another version, is replaced. One that cannot be written costs a warning, and stops nothing.
"""

from __future__ import annotations

import asyncio
import contextlib
import os
import sqlite3
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from situate.service.logs import log

T = TypeVar("T")

_DAMAGED = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)

# A worker that was forked while this thread held one of SQLite's mutexes would wait for ever.
_in_sqlite = threading.Lock()
os.register_at_fork(
    before=_in_sqlite.acquire, after_in_parent=_in_sqlite.release, after_in_child=_in_sqlite.release
)


class SideDatabase:
    def __init__(self, path: Path, version: int, tables: str) -> None:
        self._path, self._version, self._tables = path, version, tables
        self._connection: sqlite3.Connection | None = None
        self._thread = ThreadPoolExecutor(1, thread_name_prefix=path.stem)

    async def call(self, work: Callable[[sqlite3.Connection], T]) -> T | None:
        """Run it as one transaction, in the database's thread. None if that failed."""
        return await asyncio.wrap_future(self._thread.submit(self.call_here, work))

    def call_here(self, work: Callable[[sqlite3.Connection], T]) -> T | None:
        with _in_sqlite:
            try:
                with self._open() as connection:
                    return work(connection)
            except (sqlite3.Error, OSError, ValueError) as error:
                log.warning("file_unusable", code=self._path.name, error=str(error))
                unreadable = isinstance(error, ValueError)
                if unreadable or getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGED:
                    self._discard()
                return None

    def close(self) -> None:
        """It does not wait, since a stop has a deadline."""
        self._thread.submit(self._close_here)
        self._thread.shutdown(wait=False)

    def _open(self) -> sqlite3.Connection:
        if self._connection is None:
            self._connection = connection = sqlite3.connect(self._path, check_same_thread=False)
            try:
                if connection.execute("PRAGMA user_version").fetchone()[0] not in (
                    0,
                    self._version,
                ):
                    raise ValueError("it was written by another version of Situate")
                connection.execute("PRAGMA journal_mode = WAL")
                connection.execute("PRAGMA synchronous = NORMAL")
                connection.execute("PRAGMA journal_size_limit = 4194304")
                connection.executescript(f"{self._tables}; PRAGMA user_version = {self._version}")
            except BaseException:
                self._disconnect()
                raise
        return self._connection

    def _disconnect(self) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            connection.close()

    def _close_here(self) -> None:
        with _in_sqlite:
            self._disconnect()

    def _discard(self) -> None:
        self._disconnect()
        for suffix in ("", "-wal", "-shm"):
            with contextlib.suppress(OSError):
                Path(f"{self._path}{suffix}").unlink()
