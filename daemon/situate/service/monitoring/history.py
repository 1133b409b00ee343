"""One target's published posteriors, for its chart."""

from __future__ import annotations

import heapq
import math
from array import array
from collections.abc import Mapping
from datetime import datetime
from functools import lru_cache
from typing import Any, NamedTuple

MOST_POINTS = 720
FEWEST_POINTS = 8
MOST_STATES = 16

# Columns beside the states', under names that no state can have.
_EXISTS, _INEXACT = "", " "


class SavedHistory(NamedTuple):
    dated: bool
    columns: list[str]
    rows: bytes


class PosteriorHistory:
    """Rows of a time, and a probability for each state."""

    __slots__ = ("_columns", "_dated", "_most", "_rows")

    def __init__(self, saved: SavedHistory | None = None) -> None:
        self._dated = bool(saved and saved.dated)
        self._columns = tuple(saved.columns) if saved else ()
        self._rows = array("d", saved.rows if saved else b"")
        self._most = 0  # numbers, at which it is trimmed next

    def add(self, answer: Mapping[str, Any], wall: float, numbers: int) -> None:
        """Append a row, and trim to about `numbers`."""
        values, time = answer.get("posterior") or {}, answer.get("time")
        seconds = None if time is None else _seconds(time)
        if values:
            if "exists" in answer or answer.get("exact") is False or len(values) > MOST_STATES:
                values = _with_marks(answer)
            if self._dated != (seconds is not None):  # the two clocks cannot share an axis
                self._dated = seconds is not None
                del self._rows[:]
            if tuple(values) != self._columns:
                self._set_columns(tuple(values))
        rows, width = self._rows, len(self._columns) + 1
        if seconds is None or not self._dated:
            seconds = rows[-width] + 1 if self._dated and rows else wall // 1
        # One row for each moment. Time runs backwards when the newest report is retracted.
        while rows and rows[-width] >= seconds:
            del rows[-width:]
        if len(values) == width - 1 and values:
            rows.fromlist([seconds, *values.values()])
        else:
            rows.fromlist([seconds, *(values.get(name, math.nan) for name in self._columns)])
        if len(rows) > self._most:
            self.trim(numbers)

    def trim(self, numbers: int) -> None:
        """Drop the oldest rows beyond about `numbers` numbers. An eighth more may gather."""
        width = len(self._columns) + 1
        keep = width * max(FEWEST_POINTS, min(MOST_POINTS, numbers // width))
        self._most = keep + keep // 8
        if len(self._rows) > keep:
            self._rows = self._rows[-keep:]  # a copy, since deleting need not give memory back

    def saved(self) -> SavedHistory:
        return SavedHistory(self._dated, list(self._columns), self._rows.tobytes())

    def as_json(self) -> dict[str, Any]:
        """A column for each state, with None where the target had no answer."""
        width = len(self._columns) + 1
        rows = self._rows[-width * MOST_POINTS :]
        columns = {
            name: [None if math.isnan(p) else p for p in rows[number::width]]
            for number, name in enumerate(self._columns, 1)
        }
        marks = {"exists": columns.pop(_EXISTS, None), "inexact": columns.pop(_INEXACT, None)}
        return {
            "clock": "answers" if self._dated else "wall",
            "times": rows[::width].tolist(),
            "states": tuple(columns),
            "series": list(columns.values()),
            **marks,
        }

    def _set_columns(self, names: tuple[str, ...]) -> None:
        """Keep the columns that remain when a reference's candidates or a reload change them."""
        old, width = self._rows, len(self._columns) + 1
        if _INEXACT in self._columns and _INEXACT not in names:
            marks = old[self._columns.index(_INEXACT) + 1 :: width]
            names += (_INEXACT,) if 1.0 in marks else ()
        if names == self._columns:
            return
        rows = array("d", [math.nan]) * (len(old) // width * (len(names) + 1))
        rows[:: len(names) + 1] = old[::width]
        for column, name in enumerate(names, 1):
            if name in self._columns:
                rows[column :: len(names) + 1] = old[self._columns.index(name) + 1 :: width]
        self._rows, self._columns, self._most = rows, names, 0


@lru_cache(maxsize=16)  # the answers of one batch share their time
def _seconds(text: str) -> float | None:
    try:
        return datetime.fromisoformat(text).timestamp()
    except ValueError:
        return None


def _with_marks(answer: Mapping[str, Any]) -> dict[str, float]:
    """The states worth keeping, in their own order, and then what qualifies them."""
    values = dict(answer["posterior"])
    if len(values) > MOST_STATES:
        best = set(heapq.nlargest(MOST_STATES, values, key=values.__getitem__))
        values = {state: p for state, p in values.items() if state in best}
    if "exists" in answer:
        values[_EXISTS] = answer["exists"]
    if answer.get("exact") is False:
        values[_INEXACT] = 1.0
    return values
