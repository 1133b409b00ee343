"""Finding a chain's stored reports by time.

Reports arrive in no order of chain, so an ordinary index would rewrite a page for each one. This
index is brought up to date in bulk. The reports since then are sorted in memory, on demand.
"""

from __future__ import annotations

import heapq
import sqlite3
from bisect import bisect_left, insort
from collections.abc import Iterable, Iterator, Sequence
from operator import itemgetter
from typing import Any

import orjson

Row = tuple[Any, ...]  # time, seq, and then the other columns

SCHEMA = (
    "CREATE TABLE IF NOT EXISTS by_chain (chain INTEGER NOT NULL, time INTEGER NOT NULL,"
    " seq INTEGER NOT NULL, PRIMARY KEY (chain, time, seq)) WITHOUT ROWID",
    "CREATE TABLE IF NOT EXISTS indexed AS SELECT 0 AS through",
)
LAG = 32_768  # reports
_PAGE = 512
_NAMES = "time", "seq", "kind", "dated", "source", "id", "value"
_COLUMNS = ", ".join(f"r.{name}" for name in _NAMES)
# CROSS JOIN makes SQLite walk the index, and so give rows by time and then arrival.
_RANGE = (
    "FROM by_chain i CROSS JOIN reports r ON r.seq = i.seq"
    " WHERE i.chain = ? AND i.time BETWEEN ? AND ?"
)


class ChainIndex:
    """Only `extend` and `remove` write."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection
        (self.through,) = connection.execute("SELECT through FROM indexed").fetchone()
        self._recent: dict[int, list[Row]] = {}
        self._with_reals: set[int] = set()
        self._read: int = self.through  # the last report in either place

    def read_through(self, connection: sqlite3.Connection) -> None:
        self._db = connection

    def extend(self, last_seq: int) -> None:
        self._db.execute(
            "INSERT OR FAIL INTO by_chain SELECT chain, time, seq FROM reports"
            " WHERE seq > ? AND chain > 0 ORDER BY chain, time, seq",
            (self.through,),
        )
        self._db.execute("UPDATE indexed SET through = ?", (last_seq,))
        self.through, self._read, self._recent = last_seq, last_seq, {}

    def remove(self, keys: Iterable[tuple[int, int, int]]) -> None:
        """Take out reports by their chain, time and seq, just after `extend`."""
        self._db.executemany("DELETE FROM by_chain WHERE chain = ? AND time = ? AND seq = ?", keys)

    def between(
        self, chain: int, first: int, last: int, last_seq: int, *, backward: bool
    ) -> Iterator[Row]:
        """By time and then arrival. All reports through `last_seq` must be in the table."""
        rows = self._recently(chain, first, last, last_seq)
        recent = reversed(rows) if backward else iter(rows)
        if not self.through:
            return recent
        older = self._older(chain, first, last, backward)
        return heapq.merge(older, recent, reverse=backward) if rows else older

    def columns(
        self, chain: int, first: int, last: int, last_seq: int, names: Sequence[str]
    ) -> list[Sequence[Any]]:
        """The same as columns: the time, and some others."""
        columns = self._older_columns(chain, first, last, ["i.time", *(f"r.{n}" for n in names)])
        if recent := self._recently(chain, first, last, last_seq):
            rows = [*zip(*columns, strict=True)]
            rows += map(itemgetter(0, *map(_NAMES.index, names)), recent)
            rows.sort(key=itemgetter(0))
            return [*zip(*rows, strict=True)]
        return columns

    def _older_columns(
        self, chain: int, first: int, last: int, names: list[str]
    ) -> list[Sequence[Any]]:
        # One row of JSON is read sooner than many rows, but it would round real numbers.
        if chain not in self._with_reals:
            arrays = ", ".join(f"json_group_array({name})" for name in names)
            query = f"SELECT max(typeof(r.value) = 'real'), {arrays} {_RANGE}"
            reals, *texts = self._db.execute(query, (chain, first, last)).fetchone()
            if not reals:
                return list(map(orjson.loads, texts))
            self._with_reals.add(chain)
        query = f"SELECT {', '.join(names)} {_RANGE} ORDER BY i.time, i.seq"
        rows = self._db.execute(query, (chain, first, last)).fetchall()
        return [[row[column] for row in rows] for column in range(len(names))]

    def time_after(self, chain: int, first: int, last: int, last_seq: int, count: int) -> int:
        """The time by which a chain has had `count` reports, or up to twice that; else `last`."""
        rows = self._db.execute(
            "SELECT time FROM by_chain WHERE chain = ? AND time BETWEEN ? AND ?"
            " ORDER BY time LIMIT 1 OFFSET ?",
            (chain, first, last, count),
        ).fetchall()
        rows += self._recently(chain, first, last, last_seq)[count : count + 1]
        return min((row[0] for row in rows), default=last)

    def _recently(self, chain: int, first: int, last: int, last_seq: int) -> list[Row]:
        if self._read < last_seq:
            query = f"SELECT r.chain, {_COLUMNS} FROM reports r WHERE seq > ?"
            for row in self._db.execute(query, (self._read,)):
                insort(self._recent.setdefault(row[0], []), row[1:])
            self._read = last_seq
        rows = self._recent.get(chain, [])
        return rows[bisect_left(rows, (first,)) : bisect_left(rows, (last + 1,))]

    def _older(self, chain: int, first: int, last: int, backward: bool) -> Iterator[Row]:
        beyond, order, seq = ("<", "DESC", self.through + 1) if backward else (">", "", 0)
        size = 8  # most callers want only a few
        while True:
            page = self._db.execute(
                f"SELECT {_COLUMNS} {_RANGE} AND (i.time != ? OR i.seq {beyond} ?)"
                f" ORDER BY i.time {order}, i.seq {order} LIMIT ?",
                (chain, first, last, last if backward else first, seq, size),
            ).fetchall()
            yield from page
            if len(page) < size:
                return
            seq, size = page[-1][1], min(size * 8, _PAGE)
            first, last = (first, page[-1][0]) if backward else (page[-1][0], last)
