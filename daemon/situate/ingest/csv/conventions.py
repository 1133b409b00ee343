"""How one file writes its times and numbers. Cells that are clear settle those that are not."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from datetime import datetime, timedelta

from situate.ingest.csv.mapping import ColumnMapping
from situate.knowledge.syntax.spelling import parse_number
from situate.knowledge.syntax.text import excerpt
from situate.knowledge.syntax.times import parse_time

_SLASHED = re.compile(r"(\d\d?)[/-](\d\d?)[/-](\d{4})(?!\d)", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)  # a thousand times apart
_FRACTION = re.compile(r"[+-]?[\d.,' \xa0\u202f]*?([.,])\d+(?:[eE][+-]?\d+)?", re.ASCII)
_SCALES = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_SERIAL_DAYS = 20_000, 80_000  # 1954 to 2119


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that the cells which can be read only one way agree on."""
    marks = {
        found[1]
        for cell in cells
        if (found := _FRACTION.fullmatch(cell))
        and cell.count(found[1]) == 1
        and not _EITHER.fullmatch(cell)
    }
    return marks.pop() if len(marks) == 1 else None


def read_number(cell: str, mark: str | None, *, point_is_usual: bool) -> float:
    """Raises ValueError. With no known `mark`, 1.234 is taken as it is only where that is usual."""
    either = _EITHER.fullmatch(cell)
    if either is None or (mark is None and either[1] == "." and point_is_usual):
        return parse_number(cell)
    if mark is None:
        raise ValueError(f"{excerpt(cell)} is ambiguous: give `decimal` in the mapping, '.' or ','")
    return float(cell.replace(either[1], "." if either[1] == mark else ""))


class TimeReader:
    """Reads one file's times, having seen them all. Every failure is a ValueError."""

    def __init__(self, mapping: ColumnMapping, zone: str, cells: list[str]) -> None:
        self._mapping, self.zone = mapping, mapping.zone or zone
        self._day_first: bool | None = None
        self.ambiguity: tuple[int, str] | None = None  # a cell that makes the whole file unreadable
        if mapping.time_format or mapping.time_unit:
            return
        dates = {i: found for i, cell in enumerate(cells) if (found := _SLASHED.match(cell))}
        orders = {int(d[1]) > 12 for d in dates.values() if max(int(d[1]), int(d[2])) > 12}
        unclear = (i for i, d in dates.items() if int(d[1]) != int(d[2]))
        if len(orders) == 1:
            self._day_first = orders.pop()
        elif (index := next(unclear, None)) is not None:
            advice = 'give it in the mapping, as in `time_format: "%d/%m/%Y %H:%M"`'
            self.ambiguity = index, f"the day or the month could be first; {advice}"
        elif 2 * sum(map(_may_be_serial, cells)) > len(cells):
            advice = "give `time_unit: days` or `time_unit: s` in the mapping"
            index = next(i for i, cell in enumerate(cells) if _may_be_serial(cell))
            self.ambiguity = index, f"this could be a spreadsheet's count of days; {advice}"

    def seconds(self, cell: str) -> float:
        """Since 1970, rounded as the mapping asks."""
        if not cell:
            raise ValueError("the row has no time")
        seconds, step = self._exact(cell), self._mapping.round
        return math.floor(seconds / step + 0.5) * step if step else seconds

    def _exact(self, cell: str) -> float:
        form, unit = self._mapping.time_format, self._mapping.time_unit
        if form:
            return parse_time(datetime.strptime(cell, form), self.zone)
        if unit == "days":
            days = parse_number(cell.replace(",", "."))
            if not 0 < days < 1e6:
                raise ValueError(f"{excerpt(cell)} is out of range for a count of days")
            # A spreadsheet counts local days, and keeps too few digits for exact seconds.
            return parse_time(
                _SPREADSHEET_EPOCH + timedelta(seconds=round(days * 86_400)), self.zone
            )
        if unit:
            return parse_time(parse_number(cell) / _SCALES[unit])
        if self._day_first is not None and (date := _SLASHED.match(cell)):
            day, month = (date[1], date[2]) if self._day_first else (date[2], date[1])
            cell = f"{date[3]}-{month:0>2}-{day:0>2}{cell[date.end() :]}"
        try:
            return parse_time(cell, self.zone)
        except ValueError as error:
            key = "time_unit" if cell.isdecimal() else "time_format"
            raise ValueError(f"{error}, or give `{key}` in the mapping") from None


def _may_be_serial(cell: str) -> bool:
    try:
        return _SERIAL_DAYS[0] < float(cell.replace(",", ".")) < _SERIAL_DAYS[1]
    except ValueError:
        return False
