"""Every accepted report, as it was sent, in an append-only SQLite table.

Reports are stored before interpretation, so that an edited knowledge base can read them anew.
The archive buffers writes and never commits: that is up to whoever owns the connection.
"""

from __future__ import annotations

import sqlite3
from collections.abc import Container, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import orjson

from situate.evidence import index
from situate.evidence.findings import Chain
from situate.knowledge.syntax.times import format_time

VALUE, LIKELIHOOD, OFFLINE, RETRACT, RETIRE = range(5)
UNDATED = -(2**62)  # sorts before every moment
FOREVER = 2**62
NO_CHAIN: Chain = ("", ())

_PAGE = 512
_BUFFER = 2000
_WIDTH = 8
# Python binds None slowly, and no name is empty.
_ROW = "(?,?,?,?,?,nullif(?,''),nullif(?,''),?)"
# One statement for many rows costs far less than as many statements.
_INSERTS = {n: f"INSERT INTO reports VALUES {','.join([_ROW] * n)}" for n in (100, 10, 1)}
_COLUMNS = "seq, kind, chain, time, dated, source, id, value"
_SCHEMA = (
    "CREATE TABLE IF NOT EXISTS chains"
    " (number INTEGER PRIMARY KEY, variable TEXT NOT NULL, args TEXT NOT NULL)",
    "CREATE TABLE IF NOT EXISTS reports (seq INTEGER PRIMARY KEY, kind INTEGER NOT NULL,"
    " chain INTEGER NOT NULL, time INTEGER NOT NULL, dated INTEGER NOT NULL,"
    " source TEXT, id TEXT, value)",
    *index.SCHEMA,
    "CREATE INDEX IF NOT EXISTS reports_by_id ON reports (id) WHERE id IS NOT NULL",
    f"CREATE INDEX IF NOT EXISTS retractions ON reports (seq) WHERE kind = {RETRACT}",
    "CREATE TABLE IF NOT EXISTS purges (last_seq INTEGER NOT NULL, before INTEGER NOT NULL)",
)


class Report(NamedTuple):
    """An accepted message. `seq` counts arrivals from 1; facts have negative ones."""

    seq: int
    kind: int
    chain: Chain
    time: int  # microseconds since 1970, or UNDATED
    dated: bool  # whether the sender gave the time
    source: str | None
    id: str | None
    value: Any  # text or a number; JSON text for a likelihood

    def says_the_same(self, other: Report) -> bool:
        """Whether one is a repeat of the other. A time that Situate supplied does not count."""
        return (self.kind, self.chain, self.dated, self.source, self.value) == (
            other.kind, other.chain, other.dated, other.source, other.value
        ) and (not self.dated or self.time == other.time)  # fmt: skip

    def as_message(self) -> dict[str, Any]:
        """The report as a line of a reports file."""
        message: dict[str, Any] = {} if self.id is None else {"id": self.id}
        if self.source is not None:
            message["source"] = self.source
        if self.kind in (RETRACT, RETIRE):
            message["retract" if self.kind == RETRACT else "retire"] = self.value
        else:
            message.update(variable=self.chain[0], args=list(self.chain[1]))
        if self.time != UNDATED:
            message["time"] = format_time(self.time / 1e6)
        if self.kind == VALUE:
            message["value"] = self.value
        elif self.kind == LIKELIHOOD:
            message["likelihood"] = orjson.loads(self.value)
        elif self.kind == OFFLINE:
            message["offline"] = True
        return message


class Archive:
    """Stored reports. With no connection they are kept in memory."""

    def __init__(self, connection: sqlite3.Connection | None = None) -> None:
        self._db = connection or sqlite3.connect(":memory:", check_same_thread=False)
        present = self._db.execute("SELECT 1 FROM sqlite_master WHERE name = 'purges'").fetchone()
        for statement in () if present else _SCHEMA:
            self._db.execute(statement)
        self._chains: list[Chain] = [NO_CHAIN]
        for variable, args in self._db.execute("SELECT variable, args FROM chains ORDER BY number"):
            self._chains.append((variable, tuple(orjson.loads(args))))
        self._numbers = {chain: number for number, chain in enumerate(self._chains)}
        self._chains_written = len(self._chains)
        self._buffer: list[Any] = []  # the fields of its rows, end to end
        self._index = index.ChainIndex(self._db)
        self._index_due: int = self._index.through + index.LAG
        self._buffered_ids: dict[str, Report] = {}
        self.purges, purged_at = self._db.execute(
            "SELECT count(*), max(last_seq) FROM purges"
        ).fetchone()
        newest = self._db.execute("SELECT max(seq) FROM reports").fetchone()[0]
        self.last_seq: int = max(newest or 0, purged_at or 0)
        self.retractions: dict[str, int] = dict(
            self._db.execute(f"SELECT value, seq FROM reports WHERE kind = {RETRACT}")
        )

    def read_through(self, connection: sqlite3.Connection) -> None:
        """Use another connection to the same committed reports, as a forked process must."""
        self._db = connection
        self._index.read_through(connection)

    def append(self, report: Report) -> None:
        """Add the report that has `seq` one past `last_seq`."""
        if self.last_seq >= self._index_due:
            self._extend_index()
        elif len(self._buffer) >= _BUFFER * _WIDTH:
            self.flush()
        seq, kind, chain, time, dated, source, id_, value = report
        number = self._numbers.get(chain)
        if number is None:
            number = self._numbers[chain] = len(self._chains)
            self._chains.append(chain)
        self._buffer += seq, kind, number, time, +dated, source or "", id_ or "", value
        self.last_seq = seq
        if id_ is not None:
            self._buffered_ids[id_] = report
        if kind == RETRACT:
            self.retractions[value] = seq

    def _extend_index(self) -> None:
        self.flush()
        self._index.extend(self.last_seq)
        self._index_due = self.last_seq + index.LAG

    def flush(self) -> None:
        """Write what is buffered to the connection."""
        if self._chains_written < len(self._chains):
            new = enumerate(self._chains[self._chains_written :], self._chains_written)
            self._db.executemany(
                "INSERT INTO chains VALUES (?, ?, ?)",
                [(number, chain[0], orjson.dumps(chain[1]).decode()) for number, chain in new],
            )
            self._chains_written = len(self._chains)
        if self._buffer:
            at = 0
            for rows, statement in _INSERTS.items():
                while len(fields := self._buffer[at : at + rows * _WIDTH]) == rows * _WIDTH:
                    self._db.execute(statement, fields)
                    at += len(fields)
            self._buffer.clear()
            self._buffered_ids.clear()

    def _select(self, clause: str, parameters: tuple[Any, ...]) -> list[Report]:
        rows = self._db.execute(f"SELECT {_COLUMNS} FROM reports WHERE {clause}", parameters)
        chains = self._chains
        return [Report(r[0], r[1], chains[r[2]], r[3], r[4] == 1, r[5], r[6], r[7]) for r in rows]

    def with_id(self, id_: str) -> Report | None:
        """The report that has this id."""
        return self._buffered_ids.get(id_) or next(iter(self._select("id = ?", (id_,))), None)

    def since(self, seq: int = 0) -> Iterator[Report]:
        """The reports that arrived after `seq`, in order."""
        self.flush()
        while page := self._select(f"seq > ? ORDER BY seq LIMIT {_PAGE}", (seq,)):
            yield from page
            seq = page[-1].seq

    def between(
        self, chain: Chain, first: int = UNDATED, last: int = FOREVER, *, backward: bool = False
    ) -> Iterator[Report]:
        """A chain's reports with times from `first` through `last`, by time and then arrival."""
        number = self._numbers.get(chain)
        first, last = max(first, UNDATED), min(last, FOREVER)
        if number is None or first > last:
            return
        self.flush()
        rows = self._index.between(number, first, last, self.last_seq, backward=backward)
        for time, seq, kind, dated, source, id_, value in rows:
            yield tuple.__new__(Report, (seq, kind, chain, time, dated == 1, source, id_, value))

    def columns(self, chain: Chain, first: int, last: int, names: Sequence[str]) -> list[index.Row]:
        """The same in one list, which is quicker: each report's time and some other fields."""
        self.flush()
        return self._index.columns(self._numbers.get(chain, 0), first, last, self.last_seq, names)

    def time_after(self, chain: Chain, first: int, count: int) -> int:
        """A time by which a chain has had about `count` reports from `first` on, or FOREVER."""
        self.flush()
        number = self._numbers.get(chain, 0)
        return self._index.time_after(number, first, FOREVER, self.last_seq, count)

    def messages(self) -> Iterator[dict[str, Any]]:
        """Every accepted message in order of arrival, as a reports file would hold it."""
        return (report.as_message() for report in self.since())

    def chains(self, variables: Container[str]) -> list[Chain]:
        """Some variables' chains that have reports, or have had."""
        return [chain for chain in self._chains if chain[0] in variables]

    def oldest(self, variables: Container[str]) -> int | None:
        """The time of the earliest dated report on some variables."""
        firsts = (islice(self.between(chain, UNDATED + 1), 1) for chain in self.chains(variables))
        return min((report.time for first in firsts for report in first), default=None)

    def purge(self, reports: Sequence[Report], before: int) -> None:
        """Delete reports from before a time."""
        self._extend_index()
        self._index.remove((self._numbers[r.chain], r.time, r.seq) for r in reports)
        self._db.executemany("DELETE FROM reports WHERE seq = ?", [(r.seq,) for r in reports])
        self._db.execute("INSERT INTO purges VALUES (?, ?)", (self.last_seq, before))
        self.purges += 1
