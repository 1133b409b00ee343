"""How many stored reports each chain has of each form, so that a start need not read them all.

A form is as much of a report as decides whether a knowledge base can read it. Tallies depend on no
knowledge base, and can always be made again from the reports.
"""

from __future__ import annotations

import re
import sqlite3
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

import orjson

from situate.evidence.stored import LIKELIHOOD, RETIRE, UNDATED, VALUE

_SCHEMA = (
    "CREATE TABLE IF NOT EXISTS tallies (chain INTEGER, source TEXT, kind INTEGER,"
    " undated INTEGER, value, count INTEGER NOT NULL,"
    " PRIMARY KEY (chain, source, kind, undated, value)) WITHOUT ROWID",
    f"CREATE INDEX IF NOT EXISTS retirements ON reports (seq) WHERE kind = {RETIRE}",
    "CREATE TABLE IF NOT EXISTS verdict AS SELECT '' AS text",
    "CREATE TABLE IF NOT EXISTS tallied AS SELECT 0 AS through, 0 AS purges, 0 AS vouched",
)
NUMBER = -1  # the kind of a form that stands for any number
_SMALL = 16  # whole numbers below this may well be the names of states
_PLAIN_NUMBER = re.compile(r"-?[0-9]{1,15}\.[0-9]{1,20}|-?[0-9]{3,15}|1[6-9]|[2-9][0-9]")
_COUNT = (
    f"SELECT chain, ifnull(source, ''), kind, time = {UNDATED}, CASE WHEN typeof(value) = 'text'"
    f" OR typeof(value) = 'integer' AND value BETWEEN 0 AND {_SMALL} THEN value END, count(*)"
    " FROM reports WHERE seq > ? AND seq <= ? AND chain > 0 AND {} GROUP BY 1, 2, 3, 4, 5"
)
# The commonest forms, a word and a real number, are added with no Python for each.
_USUAL = f"(kind = {VALUE} AND (typeof(value) = 'real' OR typeof(value) = 'text' AND value >= 'A'))"
_ADDING = (
    " ON CONFLICT (chain, source, kind, undated, value)"
    " DO UPDATE SET count = count + excluded.count"
)
_ADD_USUAL = (
    "INSERT INTO tallies SELECT chain, ifnull(source, ''),"
    f" CASE WHEN value >= 'A' THEN kind ELSE {NUMBER} END,"
    f" time = {UNDATED}, CASE WHEN value >= 'A' THEN value ELSE '' END, 1"
    f" FROM reports WHERE seq > ? AND seq <= ? AND chain > 0 AND {_USUAL}{_ADDING}"
)
_PAGE = 65_536  # reports that are counted at once


class Form(NamedTuple):
    """A likelihood's weights are 0 and 1."""

    kind: int
    undated: bool
    value: str | int


Tally = Counter[tuple[str, Form]]  # by source, which is empty if there is none


def form_of(kind: int, time: int, value: Any) -> Form:
    if kind == LIKELIHOOD:
        value = orjson.dumps({k: int(w > 0) for k, w in orjson.loads(value).items()}).decode()
    elif kind != VALUE:
        value = ""
    elif not (0 <= value < _SMALL if type(value) is int else _is_name(value)):
        kind, value = NUMBER, ""
    return Form(kind, time == UNDATED, value)


def _is_name(value: object) -> bool:
    return isinstance(value, str) and not _PLAIN_NUMBER.fullmatch(value)


class Tallies:
    """The tables are made at the first write. They also hold the workspace's verdict."""

    def __init__(self, connection: sqlite3.Connection, last_seq: int, purges: int) -> None:
        self._db = connection
        query = "SELECT 1 FROM sqlite_master WHERE name = 'tallied'"
        found = connection.execute(query).fetchone()
        row = found and connection.execute("SELECT * FROM tallied, verdict").fetchone()
        # An earlier release, which keeps no tallies, may have used the journal since.
        self._valid = bool(row) and row[1] == purges
        self.through: int = row[0] if self._valid else 0
        self.verdict: str = row[3] if self._valid and row[2] == last_seq else ""
        self._purges = purges

    def read_through(self, connection: sqlite3.Connection) -> None:
        self._db = connection

    def _prepare(self) -> None:
        if not self._valid:
            for statement in (*_SCHEMA, "DELETE FROM tallies"):
                self._db.execute(statement)
            self._db.execute(
                "UPDATE tallied SET (through, purges, vouched) = (0, ?, 0)", (self._purges,)
            )
            self._valid = True

    def _count(self, after: int, through: int, test: str = "1") -> Counter[tuple[int, str, Form]]:
        counts: Counter[tuple[int, str, Form]] = Counter()
        for first in range(after, through, _PAGE):
            for chain, source, kind, undated, value, count in self._db.execute(
                _COUNT.format(test),
                (first, min(first + _PAGE, through)),
            ):
                counts[chain, source, form_of(kind, UNDATED if undated else 0, value)] += count
        return counts

    def _add(self, counts: Iterable[tuple[tuple[int, str, Form], int]]) -> None:
        self._db.executemany(
            f"INSERT INTO tallies VALUES (?, ?, ?, ?, ?, ?){_ADDING}",
            [(chain, source, *form, count) for (chain, source, form), count in counts],
        )

    def extend(self, last_seq: int) -> None:
        counts = self._count(self.through, last_seq, f"NOT {_USUAL}")
        self._prepare()
        self._db.execute(_ADD_USUAL, (self.through, last_seq))
        self._add(counts.items())
        self._db.execute("UPDATE tallied SET through = ?", (last_seq,))
        self.through = last_seq

    def remove(self, reports: Iterable[tuple[int, str, Form]]) -> None:
        """Note a purge, just after `extend`."""
        self._add((key, -count) for key, count in Counter(reports).items())
        self._db.execute("UPDATE tallied SET purges = purges + 1")

    def vouch(self, last_seq: int, verdict: str) -> None:
        """Note that a verdict holds for all reports so far."""
        self._prepare()
        if verdict != self.verdict:
            self._db.execute("UPDATE verdict SET text = ?", (verdict,))
            self.verdict = verdict
        self._db.execute("UPDATE tallied SET vouched = ?", (last_seq,))

    def read(self, last_seq: int) -> dict[int, Tally]:
        """By the chain's number. It writes nothing."""
        found: dict[int, Tally] = {}
        counts = self._count(self.through, last_seq)
        for chain, source, kind, undated, value, count in (
            self._db.execute("SELECT * FROM tallies WHERE count") if self.through else ()
        ):
            counts[chain, source, Form(kind, bool(undated), value)] += count
        for (chain, source, form), count in counts.items():
            found.setdefault(chain, Counter())[source, form] = count
        return found
