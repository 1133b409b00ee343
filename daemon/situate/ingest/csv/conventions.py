"""How one file writes its times and numbers. Cells that are clear settle those that are not."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from datetime import datetime, timedelta

from situate.ingest.csv.mapping import ColumnMapping
from situate.knowledge.syntax.spelling import parse_number
from situate.knowledge.syntax.text import excerpt
from situate.knowledge.syntax.times import AmbiguousTime, parse_time

_SLASHED = re.compile(r"(\d\d?)[/-](\d\d?)[/-](\d{4})(?!\d)", re.ASCII)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d:[\d.]+)?", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)  # a thousand times apart
_FRACTION = re.compile(r"[+-]?[\d.,' \xa0\u202f]*?([.,])\d+(?:[eE][+-]?\d+)?", re.ASCII)
_SCALES = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)
_SERIAL_DAYS = 20_000, 80_000  # 1954 to 2119


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Those of the cells that can be read only one way."""
    return {
        found[1]
        for cell in cells
        if (found := _FRACTION.fullmatch(cell))
        and cell.count(found[1]) == 1
        and not _EITHER.fullmatch(cell)
    }


def read_number(cell: str, mark: str | None, *, point_is_usual: bool) -> float:
    """Raises ValueError. With no known `mark`, 1.234 is taken as it is only where that is usual."""
    either = _EITHER.fullmatch(cell)
    if either is None or (mark is None and either[1] == "." and point_is_usual):
        return parse_number(cell)
    if mark is None:
        raise ValueError(f"{excerpt(cell)} is ambiguous: give `decimal` in the mapping, '.' or ','")
    return float(cell.replace(either[1], "." if either[1] == mark else ""))


class TimeReader:
    """Reads one file's times, having seen them all. Every failure is a ValueError.

    A workbook is `typed`: its dates come as ISO 8601, whatever the mapping says of the rest.
    """

    def __init__(self, mapping: ColumnMapping, zone: str, *, typed: bool) -> None:
        self._mapping, self.zone, self._typed = mapping, mapping.zone or zone, typed
        self._orders: set[bool] = set()  # whether the day is first
        self._unclear: tuple[int, str] | None = None
        self._serial: tuple[int, str] | None = None
        self._serial_lead = 0

    def _joined(self, cells: tuple[str, ...]) -> str:
        return " ".join(cells[: len(self._mapping.time)]).strip()

    def see(self, line: int, cells: tuple[str, ...]) -> None:
        if date := _SLASHED.match(cell := self._joined(cells)):
            if max(int(date[1]), int(date[2])) > 12:
                self._orders.add(int(date[1]) > 12)
            if int(date[1]) != int(date[2]):
                self._unclear = self._unclear or (line, cell)
        if cell[4:5].isdigit() and _may_be_serial(cell):
            self._serial, self._serial_lead = self._serial or (line, cell), self._serial_lead + 1
        else:
            self._serial_lead -= 1

    def ambiguity(self) -> tuple[int, str] | None:
        """The line of a time that makes the whole file unreadable, and why."""
        if self._mapping.time_format or self._mapping.time_unit or len(self._orders) == 1:
            return None
        if found := self._unclear:
            advice = 'give it in the mapping, as in `time_format: "%d/%m/%Y %H:%M"`'
            cause = f"the day or the month could be first; {advice}"
        elif (found := self._serial) and self._serial_lead > 0:
            advice = "give `time_unit: days` or `time_unit: s` in the mapping"
            cause = f"this could be a spreadsheet's count of days; {advice}"
        else:
            return None
        return found[0], f"cannot read the time {excerpt(found[1])}: {cause}"

    def seconds(self, cells: tuple[str, ...]) -> float:
        """Since 1970."""
        if not (cell := self._joined(cells)):
            raise ValueError("the row has no time")
        if self._typed and _ISO.fullmatch(cell):
            return parse_time(cell, self.zone)
        return self._exact(cell)

    def rounded(self, seconds: float) -> float:
        step = self._mapping.round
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
        if len(self._orders) == 1 and (date := _SLASHED.match(cell)):
            day, month = (date[1], date[2]) if True in self._orders else (date[2], date[1])
            cell = f"{date[3]}-{month:0>2}-{day:0>2}{cell[date.end() :]}"
        try:
            return parse_time(cell, self.zone)
        except AmbiguousTime:
            raise
        except ValueError as error:
            key = "time_unit" if cell.isdecimal() else "time_format"
            raise ValueError(f"{error}, or give `{key}` in the mapping") from None


def _may_be_serial(cell: str) -> bool:
    try:
        return _SERIAL_DAYS[0] < float(cell.replace(",", ".")) < _SERIAL_DAYS[1]
    except ValueError:
        return False
