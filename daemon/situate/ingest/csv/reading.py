"""A CSV file's rows as reports, in order of time."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

from situate.errors import InvalidFile, Place, Problem, Refused, SituateError, invalid
from situate.ingest.csv.conventions import TimeReader, decimal_mark, read_number
from situate.ingest.csv.mapping import (
    LINE,
    PLACEHOLDER,
    ColumnMapping,
    ColumnRule,
    fold,
    fold_value,
)
from situate.ingest.csv.sheets import Sheet
from situate.knowledge.kb import KnowledgeBase
from situate.knowledge.syntax.terms import ELSE, parse_instance
from situate.knowledge.syntax.text import clean_name, excerpt, listing, nearest

_TIME_COLUMNS = ("date", "time", "timestamp", "datetime")
_NO_READING = frozenset(
    {"", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "\\n", "unknown", "unavailable"}
)
_MAPPING_ADVICE = "name each column like Light(hall), or give a mapping with --columns"


class _DatedRow(NamedTuple):
    line: int
    cells: tuple[str, ...]  # of the columns that the mapping reads
    time: float = 0.0


def read_history(
    data: bytes, file: str, mapping: ColumnMapping | None, kb: KnowledgeBase, zone: str = "UTC"
) -> Iterator[tuple[int, Any]]:
    """Each report, or a `Refused` in its place, with its line. Raises `InvalidFile`.

    With no mapping, the header itself names the variables.
    """
    if mapping is None:
        sheet = Sheet(data, file, ColumnMapping(), lambda row: sum(_names(c, kb) for c in row))
        mapping = _implied(sheet, kb)
    else:
        wanted = set(map(fold, mapping.columns()))
        sheet = Sheet(data, file, mapping, lambda row: len(wanted.intersection(map(fold, row))))
    indexes = _locate(sheet, mapping.columns())
    records = []
    for row in sheet.rows():
        if row.fault:
            yield row.line, Refused("malformed", row.fault)
        else:
            records.append(_DatedRow(row.line, tuple([row.cells[index] for index in indexes])))
    if mapping.time:
        cells = [" ".join(record.cells[: len(mapping.time)]).strip() for record in records]
        times = TimeReader(mapping, zone, cells)
        if times.ambiguity:
            index, cause = times.ambiguity
            message = f"cannot read the time {excerpt(cells[index])}: {cause}"
            raise invalid(Place(file, records[index].line), message)
        undated, records = records, []
        for record, cell in zip(undated, cells, strict=True):
            try:
                records.append(_DatedRow(record.line, record.cells, times.seconds(cell)))
            except ValueError as error:
                if any(record.cells):
                    yield record.line, Refused("bad_time", str(error))
        del undated, cells
        records.sort(key=lambda record: record.time)
    reporter = _Reporter(mapping, kb, records, sheet.delimiter)
    count = 0
    for record in records:
        for entry in mapping.entries:
            try:
                if report := reporter.report(entry, record):
                    count += 1
                    yield record.line, report
            except ValueError as error:
                yield record.line, Refused("bad_value", f"{entry.column}: {error}")
    if not count:
        raise invalid(Place(file, sheet.line or 1), "no row gives a report")


def _names(cell: str, kb: KnowledgeBase) -> bool:
    """Whether a column's name is an instance of a variable."""
    try:
        return len(cell) < 4096 and parse_instance(cell)[0] in kb.variables
    except SituateError:
        return False


def _implied(sheet: Sheet, kb: KnowledgeBase) -> ColumnMapping:
    place, entries = Place(sheet.file, sheet.line), []
    times, others = list[str](), list[str]()
    for name in filter(None, sheet.header):
        if _names(name, kb):
            variable, args = parse_instance(name)
            fits = len(args) == len(kb.variables[variable].types)
            entries += [ColumnRule(variable, args, name)] if fits else []
            others += [] if fits else [name]
        else:
            (times if fold(name) in _TIME_COLUMNS else others).append(name)
    if others or not entries:
        message = f"no variable's instance is named by {listing(map(excerpt, others or times), 5)}"
        raise invalid(place, message, _MAPPING_ADVICE)
    if not times and any(kb.variables[entry.variable].temporal for entry in entries):
        raise invalid(place, "no column is named time", _MAPPING_ADVICE)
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

    def __init__(
        self, mapping: ColumnMapping, kb: KnowledgeBase, records: list[_DatedRow], delimiter: str
    ) -> None:
        self._variables, self._dated = kb.variables, bool(mapping.time)
        self._at = {name: index for index, name in enumerate(mapping.columns())}
        # A semicolon is what spreadsheets use where the comma is the decimal mark.
        self._point_is_usual = delimiter != ";"
        read = {self._at[entry.column] for entry in mapping.entries}
        columns = {index: {record.cells[index] for record in records} for index in read}
        usual = decimal_mark(chain.from_iterable(columns.values()))
        self._marks = {i: mapping.decimal or decimal_mark(c) or usual for i, c in columns.items()}
        self._earlier: defaultdict[object, deque[tuple[float, float]]] = defaultdict(deque)

    def report(self, entry: ColumnRule, record: _DatedRow) -> dict[str, Any] | None:
        """None if the row has no reading for this entry. Raises ValueError."""
        for column, wanted in entry.where.items():
            if fold_value(record.cells[self._at[column]]) not in wanted:
                return None
        name = self._fill(entry.variable, record)
        value = self._value(entry, name, record)
        if value is None:
            return None
        args = [self._fill(arg, record) for arg in entry.args]
        source = entry.source and self._fill(entry.source, record)
        if entry.change:
            if isinstance(value, str):
                raise ValueError(f"{excerpt(value)} is not a number")
            earlier = self._earlier[id(entry), name, source, *args]
            value = _change(earlier, record.time, value, entry.change)
            if value is None:
                return None
        report: dict[str, Any] = {"variable": name, "args": args, "value": value}
        if self._dated:
            report["time"] = record.time
        if source:
            report["source"] = source
        return report

    def _fill(self, text: str, record: _DatedRow) -> str:
        if "{" not in text:
            return text
        return PLACEHOLDER.sub(
            lambda name: str(record.line) if name[1] == LINE else record.cells[self._at[name[1]]],
            text,
        )

    def _value(self, entry: ColumnRule, name: str, record: _DatedRow) -> str | float | None:
        cell = record.cells[self._at[entry.column]]
        if entry.values and fold_value(cell) in entry.values:
            return entry.values[fold_value(cell)]
        variable = self._variables.get(name)
        if variable and cell in variable.states and not (entry.change or entry.template):
            return cell
        if cell.casefold() in _NO_READING:
            return None
        if entry.template:
            return self._fill(entry.template, record)
        if ELSE in entry.values:
            return entry.values[ELSE]
        if variable and (variable.numeric or variable.bins is not None):
            if not variable.numeric and fold(cell) in map(fold, variable.states):
                return cell
            mark = self._marks[self._at[entry.column]]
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
