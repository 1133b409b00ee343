"""The data folder: the journal of reports, the checkpoint, and the lock that guards them.

The journal is the truth. The checkpoint only saves time, and may be deleted or damaged freely.
"""

from __future__ import annotations

import contextlib
import fcntl
import os
import shutil
import sqlite3
from collections import deque
from collections.abc import Iterator, Mapping
from pathlib import Path

from situate.errors import SituateError

FORMAT = 1
DATABASE = "journal.sqlite"
CHECKPOINT = "checkpoint"
NODE = "node"  # a folder within the data folder of a cluster's node

_TABLES = """
CREATE TABLE IF NOT EXISTS daemon_notes (name TEXT PRIMARY KEY, value BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS daemon_seen (key INTEGER PRIMARY KEY, digest INTEGER NOT NULL, at REAL);
"""


class Journal:
    """The one writer of a data folder. One thread at a time may use it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._deferred: deque[tuple[str, bytes | None]] = deque()
        _check_writable(folder)
        marked = check_format(folder)
        folder.mkdir(parents=True, exist_ok=True)
        with contextlib.ExitStack() as undo:
            self._lock = undo.enter_context((folder / "lock").open("a"))
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise SituateError("locked", f"{folder}: another daemon is using it") from None
            if not marked:
                _replace(folder / "format", f"{FORMAT}\n".encode())
            with explained(folder):
                self.connection = sqlite3.connect(folder / DATABASE, check_same_thread=False)
                undo.callback(self.connection.close)
                self.connection.execute("PRAGMA journal_mode = WAL")
                self.connection.execute("PRAGMA synchronous = FULL")  # outlives a power cut
                self.connection.execute("PRAGMA journal_size_limit = 67108864")
                self.connection.executescript(_TABLES)
            undo.pop_all()

    def note(self, name: str) -> bytes | None:
        query = "SELECT value FROM daemon_notes WHERE name = ?"
        row = self.connection.execute(query, (name,)).fetchone()
        return None if row is None else bytes(row[0])

    def notes(self, prefix: str) -> dict[str, bytes]:
        """Those whose names start so, by the rest of the name."""
        query = "SELECT name, value FROM daemon_notes WHERE name >= ? AND name < ? ORDER BY name"
        rows = self.connection.execute(query, (prefix, prefix + "\U0010ffff"))
        return {name[len(prefix) :]: bytes(value) for name, value in rows}

    def set_note(self, name: str, value: bytes | None) -> None:
        """None deletes it."""
        if value is None:
            self.connection.execute("DELETE FROM daemon_notes WHERE name = ?", (name,))
            return
        self.connection.execute(
            "INSERT INTO daemon_notes VALUES (?, ?) "
            "ON CONFLICT (name) DO UPDATE SET value = excluded.value",
            (name, value),
        )

    def defer_note(self, name: str, value: bytes | None) -> None:
        """Leave a note for the next `save_notes`. Any thread may call this."""
        self._deferred.append((name, value))

    @property
    def has_deferred_notes(self) -> bool:
        return bool(self._deferred)

    def save_notes(self, notes: Mapping[str, bytes]) -> None:
        """Commit these, and the deferred ones."""
        deferred = self._deferred.copy()
        with self.connection:
            for name, value in (*deferred, *notes.items()):
                self.set_note(name, value)
        for _ in deferred:
            self._deferred.popleft()

    def has_seen(self, key: int, digest: int) -> bool:
        query = "SELECT 1 FROM daemon_seen WHERE key = ? AND digest = ?"
        return self.connection.execute(query, (key, digest)).fetchone() is not None

    def see(self, key: int, digest: int, at: float | None = None) -> None:
        """Remember a message. With no time, retention never forgets it."""
        query = "INSERT OR REPLACE INTO daemon_seen VALUES (?, ?, ?)"
        self.connection.execute(query, (key, digest, at))

    def forget_seen(self, before: float) -> None:
        self.connection.execute("DELETE FROM daemon_seen WHERE at < ?", (before,))

    def snapshot(self) -> sqlite3.Connection:
        """A second connection, which goes on reading what has been committed by now."""
        connection = _read_only(self.folder)
        try:
            connection.execute("BEGIN")
            connection.execute("SELECT 1 FROM daemon_notes LIMIT 1").fetchall()
        except BaseException:
            connection.close()
            raise
        return connection

    def check_room(self, size: int) -> None:
        """Raise sqlite3.Error unless about this many bytes can be committed."""
        with contextlib.suppress(sqlite3.Error):
            self.connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        for filler in (bytes(size), b""):
            with self.connection:
                self.set_note("room", filler)

    def read_checkpoint(self) -> bytes | None:
        try:
            return (self.folder / CHECKPOINT).read_bytes()
        except OSError:
            return None

    def write_checkpoint(self, data: bytes) -> None:
        _replace(self.folder / CHECKPOINT, data)

    def close(self) -> None:
        self.connection.close()
        self._lock.close()


def check_format(folder: Path) -> bool:
    """Whether the folder has a format mark. Raises SituateError if it is not ours to read."""
    try:
        text = (folder / "format").read_bytes().strip()
    except FileNotFoundError:
        return False
    if not text.isdigit():
        raise SituateError("format", f"{folder / 'format'}: this should hold a version number")
    if int(text) > FORMAT:
        raise SituateError(
            "format",
            f"{folder}: it has format {int(text)}, written by a newer Situate, and this one reads "
            f"format {FORMAT}; upgrade, or restore a backup",
        )
    return True


@contextlib.contextmanager
def explained(folder: Path) -> Iterator[None]:
    """Turn SQLite's errors into ones that name the file."""
    try:
        yield
    except sqlite3.Error as error:
        raise SituateError("journal", f"{folder / DATABASE}: {error}") from None


@contextlib.contextmanager
def reading(folder: Path) -> Iterator[sqlite3.Connection]:
    """The journal as it is at this moment, while a daemon may go on writing to it."""
    if (folder / NODE / "format").exists():
        why = "a cluster's node has only some reports: use `situate cluster export`"
        raise FileNotFoundError(2, why, str(folder))
    if not check_format(folder) or not (folder / DATABASE).exists():
        raise FileNotFoundError(2, "not a daemon's data folder", str(folder))
    with explained(folder), contextlib.closing(_read_only(folder)) as connection:
        yield connection


def back_up(folder: Path, out: Path) -> None:
    """Make `out` a data folder that a daemon can start from."""
    with reading(folder) as source:
        if out.exists() and any(out.iterdir()):
            raise FileExistsError(17, "the folder for a backup must be new or empty", str(out))
        out.mkdir(parents=True, exist_ok=True)
        # A checkpoint suits any later journal, so it is copied first.
        with contextlib.suppress(FileNotFoundError):
            shutil.copyfile(folder / CHECKPOINT, out / CHECKPOINT)
        partial = out / f"{DATABASE}.new"
        with explained(out), contextlib.closing(sqlite3.connect(partial)) as copy:
            source.backup(copy)
        partial.replace(out / DATABASE)
        _replace(out / "format", (folder / "format").read_bytes())


def _read_only(folder: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{(folder / DATABASE).absolute().as_uri()}?mode=ro", uri=True)


def _check_writable(folder: Path) -> None:
    """SQLite would open a file that it may not write, and fail only at the first report."""
    broker = folder / "broker"
    ours = [folder, folder / "lock", *folder.glob(f"{DATABASE}*"), broker, *broker.rglob("*")]
    for path in ours:
        with contextlib.suppress(FileNotFoundError):
            owner = path.stat().st_uid
            if not os.access(path, os.R_OK | os.W_OK) and path.exists():
                cure = f"it belongs to user {owner}: run `chown -R {os.getuid()} {folder}` as root"
                if owner == os.getuid():
                    cure = "check its permissions, and that its disk is not read-only"
                raise SituateError("journal", f"{path}: user {os.getuid()} cannot write it; {cure}")


def _replace(path: Path, data: bytes) -> None:
    """A crash leaves either the old content or the new."""
    partial = path.with_name(f"{path.name}.new")
    try:
        with partial.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
