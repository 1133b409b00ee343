"""The latest events, and what they have said of each target and group, in `events.sqlite`.

Both are committed together, before the events are published. So none is announced twice.
"""

from __future__ import annotations

import sqlite3
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import orjson

from situate.knowledge.kb import Json
from situate.service.events.database import SideDatabase

FILE = "events.sqlite"
VERSION = 1
PAGE = 200  # events that are read at once
_SEARCHED = 5000

Subject = tuple[str, ...]  # "group" and its name, or "target", its variable and its entities

_TABLES = """
CREATE TABLE IF NOT EXISTS events (id INTEGER PRIMARY KEY, at REAL NOT NULL, event BLOB NOT NULL);
CREATE INDEX IF NOT EXISTS events_by_time ON events (at);
CREATE TABLE IF NOT EXISTS announced (subject BLOB PRIMARY KEY, value BLOB NOT NULL) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS progress (
    one INTEGER PRIMARY KEY, last_id INTEGER NOT NULL, kb TEXT NOT NULL, complete INTEGER NOT NULL
)
"""


@dataclass(slots=True)
class Saved:
    """What an earlier run left. Unless it is `complete`, `announced` may be out of date."""

    last_id: int = 0
    kb: str = ""
    complete: bool = False
    announced: dict[Subject, Any] = field(default_factory=dict)


class EventStore:
    """It keeps the last `keep` events, and none for longer than `retention` seconds."""

    def __init__(self, folder: Path, keep: int, retention: float | None) -> None:
        self._database = SideDatabase(folder / FILE, VERSION, _TABLES)
        self._keep, self._retention = keep, retention
        self._intact = True  # no write has been lost

    def load(self) -> Saved:
        def read(connection: sqlite3.Connection) -> Saved:
            progress = connection.execute("SELECT last_id, kb, complete FROM progress").fetchone()
            saved = Saved(*progress or ())
            for subject, value in connection.execute("SELECT subject, value FROM announced"):
                saved.announced[tuple(orjson.loads(subject))] = orjson.loads(value)
            return saved

        return self._database.call_here(read) or Saved()

    async def save(
        self,
        events: Sequence[tuple[int, bytes]],
        announced: Mapping[Subject, Any],
        *,
        last_id: int,
        kb: str,
        complete: bool,
    ) -> None:
        """A subject whose value is None is forgotten."""
        now, complete = time.time(), complete and self._intact
        kept = [(orjson.dumps(s), orjson.dumps(v)) for s, v in announced.items() if v is not None]
        gone = [(orjson.dumps(s),) for s, v in announced.items() if v is None]

        def write(connection: sqlite3.Connection) -> bool:
            one, many = connection.execute, connection.executemany
            many("REPLACE INTO events VALUES (?, ?, ?)", [(id_, now, e) for id_, e in events])
            many("REPLACE INTO announced VALUES (?, ?)", kept)
            many("DELETE FROM announced WHERE subject = ?", gone)
            one("REPLACE INTO progress VALUES (1, ?, ?, ?)", (last_id, kb, complete))
            one("DELETE FROM events WHERE id <= ?", (last_id - self._keep,))
            if self._retention is not None:
                one("DELETE FROM events WHERE at < ?", (now - self._retention,))
            return True

        if not await self._database.call(write):
            self._intact = False

    async def latest(self, most: int) -> list[Json]:
        """That many events about groups, and that many others. The oldest is first."""

        def read(connection: sqlite3.Connection) -> list[Json]:
            found: tuple[list[Json], list[Json]] = [], []
            query = "SELECT event FROM events ORDER BY id DESC LIMIT ?"
            for (text,) in connection.execute(query, (_SEARCHED,)):
                if len(some := found["group" in (event := orjson.loads(text))]) < most:
                    some.append(event)
            return sorted([*found[0], *found[1]], key=lambda event: event["id"])

        return await self._database.call(read) or []

    async def before(self, id_: int) -> list[Json]:
        """A page of earlier events. The newest is first."""

        def read(connection: sqlite3.Connection) -> list[Json]:
            query = "SELECT event FROM events WHERE id < ? ORDER BY id DESC LIMIT ?"
            rows = connection.execute(query, (id_, PAGE))
            return [orjson.loads(event) for (event,) in rows]

        return await self._database.call(read) or []

    def close(self) -> None:
        self._database.close()
