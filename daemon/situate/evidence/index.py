"""Finding a chain's stored reports by time.

Reports arrive in no order of chain, so an ordinary index would rewrite a page for each one. This
index is brought up to date in bulk. The reports since then are sorted in memory, on demand.
"""

from __future__ import annotations

import heapq
import sqlite3
from bisect import bisect_left, insort
from collections.abc import Iterator
from typing import Any

Row = tuple[Any, ...]  # time, seq, and then the other columns

SCHEMA = (
    "CREATE TABLE IF NOT EXISTS by_chain (chain INTEGER NOT NULL, time INTEGER NOT NULL,"
    " seq INTEGER NOT NULL, PRIMARY KEY (chain, time, seq)) WITHOUT ROWID",
    "CREATE TABLE IF NOT EXISTS indexed AS SELECT 0 AS through",
)
LAG = 32_768  # reports
_PAGE = 512
_COLUMNS = "r.time, r.seq, r.kind, r.dated, r.source, r.id, r.value"


class ChainIndex:
    """Only `extend` and `purge` write."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection
        (self.through,) = connection.execute("SELECT through FROM indexed").fetchone()
        self._recent: dict[int, list[Row]] = {}
        self._read: int = self.through  # the last report in either place

    def extend(self, last_seq: int) -> None:
        self._db.execute(
            "INSERT INTO by_chain SELECT chain, time, seq FROM reports"
            " WHERE seq > ? AND chain > 0 ORDER BY chain, time, seq",
            (self.through,),
        )
        self._db.execute("UPDATE indexed SET through = ?", (last_seq,))
        self.through, self._read, self._recent = last_seq, last_seq, {}

    def purge(self, chains: list[int], before: int) -> int:
        """Delete reports from before a time, just after `extend`. Returns how many went."""
        old, where = [(chain, before) for chain in chains], "WHERE chain = ? AND time < ?"
        self._db.executemany(
            f"DELETE FROM reports WHERE seq IN (SELECT seq FROM by_chain {where})", old
        )
        return max(0, self._db.executemany(f"DELETE FROM by_chain {where}", old).rowcount)

    def between(
        self, chain: int, first: int, last: int, last_seq: int, *, backward: bool
    ) -> Iterator[Row]:
        """By time and then arrival. All reports through `last_seq` must be in the table."""
        if self._read < last_seq:
            query = f"SELECT r.chain, {_COLUMNS} FROM reports r WHERE seq > ?"
            for row in self._db.execute(query, (self._read,)):
                insort(self._recent.setdefault(row[0], []), row[1:])
            self._read = last_seq
        rows = self._recent.get(chain, [])
        rows = rows[bisect_left(rows, (first,)) : bisect_left(rows, (last + 1,))]
        recent = reversed(rows) if backward else iter(rows)
        if not self.through:
            return recent
        older = self._older(chain, first, last, backward)
        return heapq.merge(older, recent, reverse=backward) if rows else older

    def _older(self, chain: int, first: int, last: int, backward: bool) -> Iterator[Row]:
        beyond, order, seq = ("<", "DESC", self.through + 1) if backward else (">", "", 0)
        size = 8  # most callers want only a few
        while True:
            page = self._db.execute(
                f"SELECT {_COLUMNS} FROM by_chain i CROSS JOIN reports r ON r.seq = i.seq"
                " WHERE i.chain = ? AND i.time BETWEEN ? AND ?"
                f" AND (i.time != ? OR i.seq {beyond} ?)"
                f" ORDER BY i.time {order}, i.seq {order} LIMIT ?",
                (chain, first, last, last if backward else first, seq, size),
            ).fetchall()
            yield from page
            if len(page) < size:
                return
            seq, size = page[-1][1], min(size * 8, _PAGE)
            first, last = (first, page[-1][0]) if backward else (page[-1][0], last)
