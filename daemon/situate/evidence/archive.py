"""Every accepted report, as it was sent, in an append-only SQLite table.

Reports are stored before interpretation, so that an edited knowledge base can read them anew.
The archive buffers them and never commits them: that is up to whoever owns the connection.
"""

from __future__ import annotations

import sqlite3
from collections.abc import Container, Iterable, Iterator, Sequence
from functools import cache
from itertools import islice, repeat
from typing import Any

import orjson

from situate.evidence import index
from situate.evidence.findings import Chain
from situate.evidence.stored import FOREVER, NO_CHAIN, RETIRE, RETRACT, UNDATED, VALUE, Report
from situate.evidence.tallies import Tallies, Tally, form_of

TALLY_LAG = 2048  # reports
_PAGE = 512
_BUFFER = 2000
_WIDTH = 8
_RUN = 100  # rows
_USUAL = VALUE, None, None, 1, "", "", None  # for the columns after `seq`
_ID = 5
# Python binds None slowly, and no name is empty.
_ROW = "(?,?,?,?,?,nullif(?,''),nullif(?,''),?)"
# One statement for many rows costs far less than as many statements. OR FAIL spares it a journal
# of its own: after an error, the whole transaction is rolled back.
_INSERTS = {n: f"INSERT OR FAIL INTO reports VALUES {','.join([_ROW] * n)}" for n in (100, 10, 1)}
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


class Archive:
    """Stored reports. With no connection they are kept in memory.

    One that is `kept` for a later start also keeps its tallies and its verdict up to date.
    """

    def __init__(self, connection: sqlite3.Connection | None = None, *, kept: bool = True) -> None:
        self.kept = kept and connection is not None
        self._db = connection or sqlite3.connect(":memory:", check_same_thread=False)
        present = self._db.execute("SELECT 1 FROM sqlite_master WHERE name = 'purges'").fetchone()
        for statement in () if present else _SCHEMA:
            self._db.execute(statement)
        self.by_number: list[Chain] = [NO_CHAIN]
        for variable, args in self._db.execute("SELECT variable, args FROM chains ORDER BY number"):
            self.by_number.append((variable, tuple(orjson.loads(args))))
        self._numbers = {chain: number for number, chain in enumerate(self.by_number)}
        self._chains_written = len(self.by_number)
        self._buffer: list[Any] = []  # the fields of its rows, end to end
        self._index = index.ChainIndex(self._db)
        # One that is not kept may never be read, so it is indexed only then.
        self._index_due: int = self._index.through + index.LAG if self.kept else FOREVER
        self._buffered_ids: set[str] = set()
        self.purges, purged_at = self._db.execute(
            "SELECT count(*), max(last_seq) FROM purges"
        ).fetchone()
        newest = self._db.execute("SELECT max(seq) FROM reports").fetchone()[0]
        self.last_seq: int = max(newest or 0, purged_at or 0)
        self.retractions: dict[str, int] = dict(
            self._db.execute(f"SELECT value, seq FROM reports WHERE kind = {RETRACT}")
        )
        self._tallies = Tallies(self._db, self.last_seq, self.purges)
        self._tally_due = self._tallies.through + TALLY_LAG if self.kept else FOREVER
        self._due = 0  # the last report before `_keep_up` has work
        self._vouched: str | None = None
        self._unvouched = False  # whether rows have been written since

    @property
    def verdict(self) -> str:
        """What a workspace last vouched for, if no report has come without it since."""
        return self._tallies.verdict

    def vouch(self, verdict: str) -> None:
        """Note something that holds for the reports so far, and for each that is appended."""
        self._vouched = verdict
        if self._db.in_transaction:  # otherwise it waits for a report, as the disk may be full
            self._tallies.vouch(self.last_seq, verdict)

    def read_through(self, connection: sqlite3.Connection) -> None:
        """Use another connection to the same committed reports, as a forked process must."""
        self._db = connection
        self._index.read_through(connection)
        self._tallies.read_through(connection)

    def append(self, report: Report) -> None:
        """Add the report that has `seq` one past `last_seq`."""
        if self.last_seq >= self._due:
            self._keep_up()
        seq, kind, chain, time, dated, source, id_, value = report
        number = self._numbers.get(chain)
        if number is None:
            number = self._numbers[chain] = len(self.by_number)
            self.by_number.append(chain)
        self._buffer += seq, kind, number, time, +dated, source or "", id_ or "", value
        self.last_seq = seq
        if id_ is not None:
            self._buffered_ids.add(id_)
        if kind == RETRACT:
            self.retractions[value] = seq

    def extend(self, *columns: list[Any] | None) -> None:
        """The same for several, as the columns after `seq`, on chains that have numbers.

        A column may be None, if it is the usual thing throughout.
        """
        if self.last_seq >= self._due:
            self._keep_up()
        given = [column for column in columns if column is not None]
        first, count, width = self.last_seq + 1, len(given[0]), len(given)
        self.last_seq += count
        if whole := count - count % _RUN:
            fields = [None] * (count * width)
            for i, column in enumerate(given):
                fields[i::width] = column
            statement = _insert_run(_RUN, tuple(column is not None for column in columns))
            for at in range(0, whole, _RUN):
                self._db.execute(statement, [first + at, *fields[at * width : (at + _RUN) * width]])
            self._unvouched = True
        rest = (repeat(u) if c is None else c[whole:] for c, u in zip(columns, _USUAL, strict=True))
        for row in zip(range(first + whole, first + count), *rest, strict=False):
            self._buffer += row
        self._buffered_ids.update(filter(None, (columns[_ID] or ())[whole:]))

    def number(self, chain: Chain) -> int:
        """0 if the chain has never had a report."""
        return self._numbers.get(chain, 0)

    def _keep_up(self) -> None:
        if self.last_seq >= self._index_due:
            self._extend_index()
        if self.last_seq >= self._tally_due:
            self._extend_tallies()
        self.flush()
        self._due = min(self._index_due, self._tally_due, self.last_seq + _BUFFER)

    def _extend_index(self) -> None:
        self.flush()
        self._index.extend(self.last_seq)
        if self._index_due < FOREVER:
            self._index_due = self.last_seq + index.LAG

    def _prepare_to_read(self) -> None:
        self.flush()
        if self._index_due == FOREVER and self.last_seq >= self._index.through + index.LAG:
            self._extend_index()

    def _extend_tallies(self) -> None:
        self.flush()
        self._tallies.extend(self.last_seq)
        if self.kept:
            self._tally_due = self.last_seq + TALLY_LAG

    def tallies(self) -> dict[Chain, Tally]:
        """The forms of each chain's reports. A journal that has no tallies yet is read once."""
        self.flush()
        if self.last_seq - self._tallies.through > 2 * index.LAG:
            alone = not self._db.in_transaction
            try:
                self._db.execute("SAVEPOINT tallies")
                self._extend_tallies()
                self._db.execute("RELEASE tallies")
            except sqlite3.OperationalError:  # a full disk need not stop a start
                if not alone:
                    raise
                self._db.rollback()
                self._tallies = Tallies(self._db, self.last_seq, self.purges)
        return {self.by_number[n]: tally for n, tally in self._tallies.read(self.last_seq).items()}

    def flush(self) -> None:
        """Write what is buffered to the connection."""
        if self._chains_written < len(self.by_number):
            new = enumerate(self.by_number[self._chains_written :], self._chains_written)
            self._db.executemany(
                "INSERT INTO chains VALUES (?, ?, ?)",
                [(number, chain[0], orjson.dumps(chain[1]).decode()) for number, chain in new],
            )
            self._chains_written = len(self.by_number)
        if self._buffer:
            at = 0
            for rows, statement in _INSERTS.items():
                while len(fields := self._buffer[at : at + rows * _WIDTH]) == rows * _WIDTH:
                    self._db.execute(statement, fields)
                    at += len(fields)
            self._buffer.clear()
            self._buffered_ids.clear()
            self._unvouched = True
        if self._unvouched and (self._vouched is not None or self._tallies.verdict):
            self._tallies.vouch(self.last_seq, self._vouched or "")
        self._unvouched = False

    def _select(self, clause: str, parameters: tuple[Any, ...]) -> list[Report]:
        rows = self._db.execute(f"SELECT {_COLUMNS} FROM reports WHERE {clause}", parameters)
        chains = self.by_number
        return [Report(r[0], r[1], chains[r[2]], r[3], r[4] == 1, r[5], r[6], r[7]) for r in rows]

    def with_id(self, id_: str) -> Report | None:
        """The report that has this id."""
        if id_ in self._buffered_ids:
            self.flush()
        return next(iter(self._select("id = ?", (id_,))), None)

    def ids_among(self, ids: list[str]) -> set[str]:
        """Those that are in use."""
        if not ids:
            return set()
        # SQLite would cut a JSON string short at a NUL.
        found = {id_ for id_ in ids if "\0" in id_ and self.with_id(id_)}
        query = "SELECT r.id FROM json_each(?) j CROSS JOIN reports r ON r.id = j.value"
        found.update(id_ for (id_,) in self._db.execute(query, (orjson.dumps(ids).decode(),)))
        return found | self._buffered_ids.intersection(ids)

    def since(self, seq: int = 0) -> Iterator[Report]:
        """The reports that arrived after `seq`, in order."""
        self.flush()
        while page := self._select(f"seq > ? ORDER BY seq LIMIT {_PAGE}", (seq,)):
            yield from page
            seq = page[-1].seq

    def on(self, chains: Iterable[Chain]) -> Iterator[Report]:
        """Some chains' reports and the retirements, in order of arrival."""
        self.flush()
        numbers = "(SELECT value FROM json_each(:chains))"
        rows = self._db.execute(
            f"SELECT seq FROM by_chain WHERE chain IN {numbers}"
            f" UNION ALL SELECT seq FROM reports WHERE seq > :indexed AND chain IN {numbers}"
            f" UNION ALL SELECT seq FROM reports WHERE kind = {RETIRE}",
            {"chains": _json(self._numbers[c] for c in chains), "indexed": self._index.through},
        )
        return self.at(sorted(seq for (seq,) in rows))

    def at(self, seqs: Sequence[int]) -> Iterator[Report]:
        """The reports that arrived at these places, which must be in order."""
        for first in range(0, len(seqs), _PAGE):
            page = _json(seqs[first : first + _PAGE])
            yield from self._select("seq IN (SELECT value FROM json_each(?)) ORDER BY seq", (page,))

    def between(
        self, chain: Chain, first: int = UNDATED, last: int = FOREVER, *, backward: bool = False
    ) -> Iterator[Report]:
        """A chain's reports with times from `first` through `last`, by time and then arrival."""
        number = self._numbers.get(chain)
        first, last = max(first, UNDATED), min(last, FOREVER)
        if number is None or first > last:
            return
        self._prepare_to_read()
        rows = self._index.between(number, first, last, self.last_seq, backward=backward)
        for time, seq, kind, dated, source, id_, value in rows:
            yield tuple.__new__(Report, (seq, kind, chain, time, dated == 1, source, id_, value))

    def columns(
        self, chain: Chain, first: int, last: int, names: Sequence[str]
    ) -> list[Sequence[Any]]:
        """The same as columns, which is quicker: the time, and some other fields."""
        self._prepare_to_read()
        return self._index.columns(self.number(chain), first, last, self.last_seq, names)

    def time_after(self, chain: Chain, first: int, last: int, count: int) -> int:
        """A time by which a chain has had about `count` reports from `first` on, or `last`."""
        self._prepare_to_read()
        return self._index.time_after(self.number(chain), first, last, self.last_seq, count)

    def messages(self) -> Iterator[dict[str, Any]]:
        """Every accepted message in order of arrival, as a reports file would hold it."""
        return (report.as_message() for report in self.since())

    def chains(self, variables: Container[str]) -> list[Chain]:
        """Some variables' chains that have reports, or have had."""
        return [chain for chain in self.by_number if chain[0] in variables]

    def oldest(self, variables: Container[str]) -> int | None:
        """The time of the earliest dated report on some variables."""
        firsts = (islice(self.between(chain, UNDATED + 1), 1) for chain in self.chains(variables))
        return min((report.time for first in firsts for report in first), default=None)

    def purge(self, reports: Sequence[Report], before: int) -> None:
        """Delete reports from before a time."""
        self._extend_index()
        self._extend_tallies()
        self._tallies.remove(
            (self._numbers[r.chain], r.source or "", form_of(r.kind, r.time, r.value))
            for r in reports
        )
        self._index.remove((self._numbers[r.chain], r.time, r.seq) for r in reports)
        self._db.executemany("DELETE FROM reports WHERE seq = ?", [(r.seq,) for r in reports])
        self._db.execute("INSERT INTO purges VALUES (?, ?)", (self.last_seq, before))
        self.purges += 1


@cache
def _insert_run(count: int, given: tuple[bool, ...]) -> str:
    """It binds the first `seq`, and then only the columns that are given."""
    names = (f"column{i}" for i in range(2, 9))
    columns = [
        next(names) if own else "NULL" if usual == "" else str(usual)
        for own, usual in zip(given, _USUAL, strict=True)
    ]
    rows = ",".join(f"({i}{',?' * sum(given)})" for i in range(count))
    return (
        f"INSERT OR FAIL INTO reports SELECT ? + column1, {', '.join(columns)} FROM (VALUES {rows})"
    )


def _json(numbers: Iterable[int]) -> str:
    return orjson.dumps(list(numbers)).decode()
