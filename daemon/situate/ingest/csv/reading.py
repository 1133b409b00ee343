"""A table's rows as reports, in order of time."""

from __future__ import annotations

import heapq
import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from functools import cache, cached_property
from itertools import count, islice
from typing import Any

from situate.errors import InvalidFile, Place, Problem, Refused, SituateError, invalid
from situate.evidence.hold_and_silence import fills_silences
from situate.ingest.csv.conventions import TimeReader, decimal_marks, read_number
from situate.ingest.csv.dating import CHUNK, Cells, DatedRow, RowStore
from situate.ingest.csv.mapping import (
    LINE,
    PLACEHOLDER,
    ColumnMapping,
    ColumnRule,
    fold,
    fold_value,
)
from situate.ingest.csv.sheets import Sheet, Table
from situate.ingest.opening import KINDS
from situate.ingest.patterns import Captures, match_text
from situate.knowledge.kb import KnowledgeBase
from situate.knowledge.syntax.spelling import parse_duration, parse_number
from situate.knowledge.syntax.terms import ELSE, format_instance, parse_instance
from situate.knowledge.syntax.text import clean_name, closest, excerpt, listing, nearest

_TIME_COLUMNS = ("date", "time", "timestamp", "datetime")
_NO_READING = frozenset({"", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "\\n"})
_OFFLINE = frozenset({"unknown", "unavailable"})  # as Home Assistant has it
_MAPPING_ADVICE = "name each column like Light(hall), or give a mapping with --columns"


def read_history(
    tables: list[Table],
    file: str,
    mapping: ColumnMapping | None,
    kb: KnowledgeBase,
    zone: str,
    note: Callable[[str], None],
) -> Iterator[tuple[int, Any]]:
    """Each report, or a `Refused` in its place, with its line. Raises `InvalidFile`.

    With no mapping, the header itself names the variables.
    """
    if mapping is None:
        names = cache(lambda cell: bool(_instance(cell, kb)))
        sheet = Sheet(tables, file, ColumnMapping(), lambda row: sum(map(names, row)))
        mapping = _implied(sheet, kb, note)
    else:
        wanted = set(map(fold, mapping.columns()))
        sheet = Sheet(tables, file, mapping, lambda row: len(wanted.intersection(map(fold, row))))
    indexes = _locate(sheet, mapping.columns())
    if sheet.rivals:
        others = listing(map(excerpt, sheet.rivals), 5)
        note(f"{file}: read the sheet {excerpt(sheet.name)}, not {others}; `sheet` names another")
    times = TimeReader(mapping, zone, typed=sheet.name is not None)
    reporter, rows = _Reporter(mapping, kb, sheet.delimiter), sheet.rows()
    with closing(RowStore(times, reporter.keys)) as store:
        while some := list(islice(rows, CHUNK)):
            yield from ((row.line, Refused("malformed", row.fault)) for row in some if row.fault)
            kept = [(n, tuple([cells[i] for i in indexes])) for n, cells, bad in some if not bad]
            store.add(kept)
            reporter.see([cells for _, cells in kept])
            for row in kept if mapping.time else ():
                times.see(*row)
        if ambiguity := times.ambiguity():
            raise invalid(Place(file, ambiguity[0]), ambiguity[1])
        yield from store.date() if mapping.time else ()
        idle = dict(enumerate(mapping.entries))
        for record in store.by_time() if mapping.time else store.as_added():
            yield from reporter.ended(record.time)
            for number, entry in enumerate(mapping.entries):
                try:
                    if report := reporter.report(entry, record):
                        if entry.afterwards:
                            reporter.end_later(entry.afterwards, report, record)
                        idle.pop(number, None)
                        yield record.line, report
                except ValueError as error:
                    yield record.line, Refused("bad_value", f"{entry.column}: {error}")
        yield from reporter.ended(math.inf)
    if len(idle) == len(mapping.entries):
        raise invalid(Place(file, sheet.line or 1), "no row gives a report")
    if terms := [format_instance(entry.variable, entry.args) for entry in idle.values()]:
        note(f"{file}: no row gives a report of {listing(dict.fromkeys(terms), 5)}")


def _instance(cell: str, kb: KnowledgeBase) -> tuple[str, tuple[str, ...]] | None:
    """That which a column's name is, if any. A variable's name may be in another case."""
    try:
        name, args = parse_instance(cell[:4096])
    except SituateError:
        return None
    alike = [name] if name in kb.variables else [v for v in kb.variables if fold(v) == fold(name)]
    fits = len(alike) == 1 and len(args) == len(kb.variables[alike[0]].types)
    return (alike[0], args) if fits else None


def _implied(sheet: Sheet, kb: KnowledgeBase, note: Callable[[str], None]) -> ColumnMapping:
    place, entries = Place(sheet.file, sheet.line), []
    times, others = list[str](), list[str]()
    for name in filter(None, sheet.header):
        if fold(name) in _TIME_COLUMNS and name not in kb.variables:
            times.append(name)
        elif instance := _instance(name, kb):
            entries.append(ColumnRule(*instance, name))
        else:
            others.append(name)
    if not entries and len(sheet.header) < 2 and not sheet.file.lower().endswith("sv"):
        raise invalid(place, "this is neither JSON nor a table", KINDS)
    slips = [name for name in others if closest(name.partition("(")[0], kb.variables)]
    if slips or not entries:
        named = listing(map(excerpt, (slips if entries else others) or times), 5)
        raise invalid(place, f"no variable's instance is named by {named}", _MAPPING_ADVICE)
    if not times and any(kb.variables[entry.variable].temporal for entry in entries):
        raise invalid(place, "no column is named time", _MAPPING_ADVICE)
    if others:
        note(f"{place}: left out {listing(map(excerpt, others), 5)} ({_MAPPING_ADVICE})")
    times.sort(key=lambda name: _TIME_COLUMNS.index(fold(name)))
    return ColumnMapping(tuple(entries), tuple(times))


def _locate(sheet: Sheet, names: list[str]) -> list[int]:
    indexes, problems = [], []
    place = Place(sheet.file, sheet.line or 1)
    for name in names:
        found = [i for i, label in enumerate(sheet.header) if clean_name(label) == clean_name(name)]
        found = found or [i for i, label in enumerate(sheet.header) if fold(label) == fold(name)]
        indexes += found
        if len(found) > 1:
            problems.append(Problem(place, f"{len(found)} columns are named {excerpt(name)}"))
        elif not found:
            hint = nearest(name, sheet.header) or f"found {listing(map(excerpt, sheet.header))}"
            problems.append(Problem(place, f"no column is named {excerpt(name)}", hint))
    if problems:
        raise InvalidFile(problems)
    return indexes


class _Reporter:
    """Makes the reports of rows that come in order of time."""

    def __init__(self, mapping: ColumnMapping, kb: KnowledgeBase, delimiter: str) -> None:
        self._variables, self._dated, self._mark = kb.variables, bool(mapping.time), mapping.decimal
        self._at = {name: index for index, name in enumerate(mapping.columns())}
        # A semicolon is what spreadsheets use where the comma is the decimal mark.
        self._point_is_usual = delimiter != ";"
        numbers = (*(entry.column for entry in mapping.entries), *filter(None, [mapping.length]))
        self._marks = {self._at[column]: set[str]() for column in numbers}
        self.keys = [i for i in range(len(mapping.time), len(self._at)) if i not in self._marks]
        self._earlier: defaultdict[object, deque[tuple[float, float]]] = defaultdict(deque)
        self._length, self._ends = (
            mapping.length or "",
            list[tuple[float, int, int, dict[str, Any]]](),
        )
        self._serials = count()

    def see(self, rows: list[Cells]) -> None:
        """Every row is seen before any is read."""
        for index, marks in self._marks.items():
            marks |= decimal_marks({cells[index] for cells in rows})

    @cached_property
    def _decimal_marks(self) -> dict[int, str | None]:
        def agreed(marks: set[str]) -> str | None:
            return min(marks) if len(marks) == 1 else None

        usual = agreed(set().union(*self._marks.values()))
        return {i: self._mark or agreed(marks) or usual for i, marks in self._marks.items()}

    def report(self, entry: ColumnRule, record: DatedRow) -> dict[str, Any] | None:
        """None if the row has no reading for this entry. Raises ValueError."""
        for column, wanted in entry.where.items():
            if fold_value(record.cells[self._at[column]]) not in wanted:
                return None
        captures: Captures = {}
        for column, patterns in entry.patterns.items():
            cell = record.cells[self._at[column]]
            captures = next(filter(None, (match_text(p, cell, captures) for p in patterns)), {})
            if not captures:
                return None
        name = self._fill(entry.variable, record, captures)
        value = self._value(entry, name, record, captures)
        if value is None:
            return None
        args = [self._fill(arg, record, captures) for arg in entry.args]
        source = entry.source and self._fill(entry.source, record, captures)
        if entry.change and value is not True:
            if isinstance(value, str):
                raise ValueError(f"{excerpt(value)} is not a number")
            earlier = self._earlier[id(entry), name, source, *args]
            value = _change(earlier, record.time, value, entry.change)
            if value is None:
                return None
        report: dict[str, Any] = {"variable": name, "args": args}
        report["offline" if value is True else "value"] = value
        if self._dated:
            report["time"] = record.time
        if source:
            report["source"] = source
        return report

    def end_later(self, afterwards: str, report: dict[str, Any], record: DatedRow) -> None:
        """Keep a report for the end of a row's interval. Raises ValueError."""
        cell = record.cells[self._at[self._length]]
        if cell.casefold() in _NO_READING:
            return  # it has not ended yet
        end = report | {"time": record.time + self._seconds(cell)}
        variable = self._variables.get(report["variable"])
        word = "" if variable and afterwards in variable.states else afterwards
        if word == "offline":  # or the step in which it ends would have no finding
            last = report | {"time": max(record.time, end["time"] - 0.001)}
            heapq.heappush(self._ends, (last["time"], record.line, next(self._serials), last))
        if word != "again":
            end.pop("offline" if "offline" in end else "value")
            end |= {"offline": True} if word == "offline" else {"value": afterwards}
        heapq.heappush(self._ends, (end["time"], record.line, next(self._serials), end))

    def _seconds(self, cell: str) -> float:
        """From a number, from hours, minutes and seconds with colons, or from a duration."""
        mark, seconds = self._decimal_marks[self._at[self._length]], None
        with suppress(ValueError):
            if len(parts := cell.replace(",", ".").split(":")) == 3:
                seconds = sum(parse_number(part) * 60**i for i, part in enumerate(reversed(parts)))
            elif cell[-1].isalpha():
                seconds = parse_duration(cell)
            else:
                seconds = read_number(cell, mark, point_is_usual=self._point_is_usual)
        if seconds is None or not 0 <= seconds < 1e10:
            advice = "write 90, 0:01:30 or 1.5m"
            raise ValueError(f"{excerpt(cell)} in {self._length} is no length: {advice}")
        return seconds

    def ended(self, time: float) -> Iterator[tuple[int, dict[str, Any]]]:
        """The reports that are kept for that time or an earlier one, with their lines."""
        while self._ends and self._ends[0][0] <= time:
            yield heapq.heappop(self._ends)[1::2]

    def _fill(self, text: str, record: DatedRow, captures: Captures) -> str:
        if "{" not in text:
            return text
        made = captures | {LINE: str(record.line)}
        return PLACEHOLDER.sub(lambda at: made.get(at[1]) or record.cells[self._at[at[1]]], text)

    def _value(
        self, entry: ColumnRule, name: str, record: DatedRow, captures: Captures
    ) -> str | float | None:
        """True if the device is offline."""
        cell = record.cells[self._at[entry.column]]
        if entry.values and fold_value(cell) in entry.values:
            return entry.values[fold_value(cell)]
        variable = self._variables.get(name)
        if variable and cell in variable.states and not (entry.change or entry.template):
            return cell
        if cell.casefold() in _OFFLINE:  # or the last value would go on counting
            return (variable and fills_silences(variable)) or None
        if cell.casefold() in _NO_READING:
            return None
        if entry.template:
            return self._fill(entry.template, record, captures)
        if ELSE in entry.values:
            return entry.values[ELSE]
        if variable and (variable.numeric or variable.bins is not None):
            if not variable.numeric and fold(cell) in map(fold, variable.states):
                return cell
            mark = self._decimal_marks[self._at[entry.column]]
            return read_number(cell, mark, point_is_usual=self._point_is_usual)
        return cell


def _change(
    earlier: deque[tuple[float, float]], time: float, number: float, span: float
) -> float | None:
    """Since the latest reading that is at least `span` old, unless that is twice as old."""
    earlier.append((time, number))
    while len(earlier) > 1 and earlier[1][0] <= time - span:
        earlier.popleft()
    then, old = earlier[0]
    # Rounding keeps the subtraction's error from carrying a change across a bin's edge.
    return float(f"{number - old:.10g}") if span <= time - then < 2 * span else None
