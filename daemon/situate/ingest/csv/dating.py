"""A table's rows in order of time. They wait in a temporary file, so memory does not grow."""

from __future__ import annotations

import marshal
import sqlite3
from collections.abc import Iterable, Iterator
from itertools import groupby, islice, pairwise
from typing import NamedTuple

from situate.errors import Refused
from situate.ingest.csv.conventions import TimeReader
from situate.knowledge.syntax.times import AmbiguousTime

Cells = tuple[str, ...]  # of the columns that the mapping reads, those of the time first
CHUNK = 512  # rows
_NEAR = 1800.0  # seconds between two rows that surely follow each other


class DatedRow(NamedTuple):
    line: int
    cells: Cells
    time: float = 0.0


class _Twice(NamedTuple):
    """A row in the hour that comes twice."""

    line: int
    cells: Cells
    error: AmbiguousTime


class RowStore:
    """`keys` are the places of the cells that tell one series in the table from another."""

    def __init__(self, times: TimeReader, keys: list[int]) -> None:
        self._times, self._keys = times, keys
        self._db = sqlite3.connect("")
        self._db.executescript(
            "PRAGMA journal_mode = OFF; CREATE TABLE chunks (rows);"
            "CREATE TABLE dated (line, cells, time REAL)"
        )

    def close(self) -> None:
        self._db.close()

    def add(self, rows: list[tuple[int, Cells]]) -> None:
        self._db.execute("INSERT INTO chunks VALUES (?)", (marshal.dumps(rows),))

    def as_added(self) -> Iterator[DatedRow]:
        for (chunk,) in self._db.execute("SELECT rows FROM chunks"):
            yield from (DatedRow(*row) for row in marshal.loads(chunk))

    def date(self) -> Iterator[tuple[int, Refused]]:
        """Read each row's time, and give the refusals."""
        rows, finish = self._settled(), self._times.rounded
        while some := list(islice(rows, CHUNK)):
            dated = [(n, marshal.dumps(c), finish(t)) for n, c, t in some if isinstance(t, float)]
            self._db.executemany("INSERT INTO dated VALUES (?, ?, ?)", dated)
            for line, _, error in some:
                if isinstance(error, ValueError):
                    yield line, Refused("bad_time", str(error))

    def by_time(self) -> Iterator[DatedRow]:
        for line, cells, time in self._db.execute("SELECT * FROM dated ORDER BY time, line"):
            yield DatedRow(line, marshal.loads(cells), time)

    def _settled(self) -> Iterator[tuple[int, Cells, float | ValueError]]:
        run: list[_Twice] = []
        last, trend = None, 0  # rises less falls
        for line, cells, _ in self.as_added():
            try:
                time = self._times.seconds(cells)
            except ValueError as error:
                if isinstance(error, AmbiguousTime) and error.twice:
                    run.append(_Twice(line, cells, error.with_traceback(None)))
                elif any(cells):
                    yield line, cells, error
                continue
            if run:
                yield from self._settle(run, last, time, trend)
                run = []
            trend += 0 if last is None else (time > last) - (time < last)
            last = time
            yield line, cells, time
        yield from self._settle(run, last, None, trend)

    def _settle(
        self, rows: list[_Twice], before: float | None, after: float | None, trend: int
    ) -> Iterable[tuple[int, Cells, float | ValueError]]:
        """The clocks went back where the times do, against the run of the file."""
        for _, group in groupby(rows, lambda row: round(row.error.earlier / 2.6e6)):  # by month
            run = list(group)
            times = [t for t in (before, *(r.error.earlier for r in run), after) if t is not None]
            falling = trend + sum((b > a) - (b < a) for a, b in pairwise(times)) < 0
            turn = (
                self._turn(run[::-1], after, before) if falling else self._turn(run, before, after)
            )
            for index, (line, cells, error) in enumerate(run):
                early = turn is not None and (len(run) - 1 - index if falling else index) < turn
                yield (
                    line,
                    cells,
                    error if turn is None else error.earlier if early else error.later,
                )

    def _turn(self, run: list[_Twice], before: float | None, after: float | None) -> int | None:
        """How many rows of a rising run are in the first of the two hours, if that shows."""
        times, half = [row.error.earlier for row in run], len(run) // 2
        if falls := [index for index, (a, b) in enumerate(pairwise(times), 1) if b < a]:
            return falls[0] if len(falls) == 1 else None
        series = [tuple(row.cells[key] for key in self._keys) for row in run]
        if times[0] == times[-1] and series[:half] == series[half:] and len(set(series)) == half:
            return half  # a row for each hour
        if after is None and before is not None and 0 < times[0] - before < _NEAR:
            return len(run)
        if before is None and after is not None and 0 < after - run[-1].error.later < _NEAR:
            return 0
        return None
