"""Keeps the charts, and the groups' colours, in `history.sqlite` over a restart.

The file holds what memory does, and so has the same bound. The more there is to write, the less
often it is written, since many daemons run from an SD card.
"""

from __future__ import annotations

import asyncio
import sqlite3
import time
from functools import partial
from pathlib import Path

import orjson

from situate.service.events.database import SideDatabase
from situate.service.monitoring.dashboard_state import DashboardState, EntryKey
from situate.service.monitoring.history import SavedHistory

FILE = "history.sqlite"
VERSION = 1

_BYTES_PER_SECOND = 4096
_SHORTEST_PAUSE, _LONGEST_PAUSE = 2.0, 600.0
_UNCLAIMED = 600.0  # seconds from the start, after which a chart whose target is gone goes too
_AT_ONCE = 200  # charts

_TABLES = """
CREATE TABLE IF NOT EXISTS charts (target BLOB PRIMARY KEY, dated INTEGER, columns BLOB, rows BLOB);
CREATE TABLE IF NOT EXISTS colours (one INTEGER PRIMARY KEY, groups BLOB)
"""


class SavedCharts:
    def __init__(self, folder: Path, dashboard: DashboardState) -> None:
        self._database = SideDatabase(folder / FILE, VERSION, _TABLES)
        self._dashboard, self._began = dashboard, time.monotonic()
        self._revision, self._trimmings = -1, 0  # as of the last save
        self._stored: set[EntryKey] = set()
        self._colours: dict[str, int] = {}

    async def load(self) -> None:
        """Call it before anything is published."""
        if found := await self._database.call(_read):
            self._dashboard.earlier, self._colours = found
            self._dashboard.colours.restore(self._colours)
            self._stored = set(self._dashboard.earlier)

    async def keep_saving(self) -> None:
        written = 0
        while True:
            await asyncio.sleep(
                min(max(written / _BYTES_PER_SECOND, _SHORTEST_PAUSE), _LONGEST_PAUSE)
            )
            written = await self.save(rest=0.05)

    async def save(self, rest: float = 0.0) -> int:
        """Write what has changed, with a `rest` between the pieces. Returns how many bytes."""
        dashboard, written = self._dashboard, 0
        revision, trimmings = dashboard.revision, dashboard.trimmings
        since = self._revision if trimmings == self._trimmings else -1
        entries = [entry for entry in dashboard.changed_since(since) if entry.history]
        if gone := self._gone():
            await self._database.call(partial(_delete, gone))
            self._stored.difference_update(gone)
        if revision != self._revision and (colours := dashboard.colours.saved()) != self._colours:
            written += len(encoded := orjson.dumps(colours))
            await self._database.call(partial(_write_colours, encoded))
            self._colours = colours
        for start in range(0, len(entries), _AT_ONCE):
            some = {
                e.key: e.history.saved() for e in entries[start : start + _AT_ONCE] if e.history
            }
            self._stored.update(some)
            await self._database.call(partial(_write, some))
            written += sum(len(chart.rows) for chart in some.values())
            await asyncio.sleep(rest)
        self._revision, self._trimmings = revision, trimmings
        return written

    def close(self) -> None:
        self._database.close()

    def _gone(self) -> list[EntryKey]:
        dashboard = self._dashboard
        removed = dashboard.removed_since(max(self._revision, 0))
        if dashboard.earlier and time.monotonic() - self._began > _UNCLAIMED:
            dashboard.earlier, removed = {}, None
        doubted = self._stored if removed is None else self._stored.intersection(removed)
        return [key for key in doubted if not (dashboard.entry(key) or key in dashboard.earlier)]


def _name(key: EntryKey) -> bytes:
    return orjson.dumps([key[1], *key[2]])


def _read(connection: sqlite3.Connection) -> tuple[dict[EntryKey, SavedHistory], dict[str, int]]:
    charts = {}
    for target, dated, columns, rows in connection.execute("SELECT * FROM charts"):
        (variable, *args), names = orjson.loads(target), orjson.loads(columns)
        if len(rows) % (8 * len(names) + 8):
            raise ValueError("a chart is cut short")
        charts["posterior", variable, tuple(args)] = SavedHistory(bool(dated), names, rows)
    (colours,) = connection.execute("SELECT groups FROM colours").fetchone() or (b"{}",)
    return charts, orjson.loads(colours)


def _write(charts: dict[EntryKey, SavedHistory], connection: sqlite3.Connection) -> None:
    rows = [(_name(key), c.dated, orjson.dumps(c.columns), c.rows) for key, c in charts.items()]
    connection.executemany("REPLACE INTO charts VALUES (?, ?, ?, ?)", rows)


def _delete(keys: list[EntryKey], connection: sqlite3.Connection) -> None:
    connection.executemany("DELETE FROM charts WHERE target = ?", [(_name(key),) for key in keys])


def _write_colours(groups: bytes, connection: sqlite3.Connection) -> None:
    connection.execute("REPLACE INTO colours VALUES (1, ?)", (groups,))
