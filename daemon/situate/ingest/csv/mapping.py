"""The column mapping: which columns of a CSV file are reports of which variables."""

from __future__ import annotations

import codecs
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import datetime

from situate.errors import InvalidFile, SituateError
from situate.ingest.patterns import names_in
from situate.knowledge.kb import KnowledgeBase
from situate.knowledge.syntax.documents import Scalar, Sequence, Yaml, read_document
from situate.knowledge.syntax.reading import Named, Reader
from situate.knowledge.syntax.terms import ELSE, parse_instance
from situate.knowledge.syntax.text import clean_name, excerpt, listing
from situate.knowledge.syntax.times import find_zone
from situate.settings import Limits

PLACEHOLDER = re.compile(r"\{([^{}]+)\}")
LINE = "#"  # the placeholder for a row's line number
TIME_UNITS = ("s", "ms", "us", "ns", "days")

_KEYS = (
    *("variables", "time", "time_format", "time_unit", "zone", "round", "length"),
    *("delimiter", "decimal", "encoding", "header", "sheet"),
)
_ENTRY_KEYS = ("column", "values", "where", "source", "change", "as", "afterwards")
_WHOLE = re.compile(r"(-?\d+)[.,]0{1,2}", re.ASCII)  # 1.000 may be a thousand
_NO_VALUE = ("", "null", "~")


@dataclass(frozen=True, slots=True)
class ColumnRule:
    """One report for each row. The variable, its entities and the source may hold placeholders."""

    variable: str
    args: tuple[str, ...]
    column: str
    values: dict[str, str | None] = field(default_factory=dict)  # by folded text
    where: dict[str, frozenset[str]] = field(default_factory=dict)
    source: str | None = None
    change: float | None = None  # seconds
    template: str | None = None  # the value of a cell that `values` does not list
    patterns: dict[str, tuple[str, ...]] = field(default_factory=dict)  # `where`, with captures
    afterwards: str | None = None  # what is reported when the row's `length` is over

    def columns(self) -> list[str]:
        """All that it reads."""
        texts = (self.variable, *self.args, self.source or "", self.template or "")
        made = {LINE}.union(*(names_in(each[0]) for each in self.patterns.values()))
        filled = [name for text in texts for name in PLACEHOLDER.findall(text) if name not in made]
        return [self.column, *self.where, *self.patterns, *filled]


@dataclass(frozen=True, slots=True)
class ColumnMapping:
    """What is None is found out from the file."""

    entries: tuple[ColumnRule, ...] = ()
    time: tuple[str, ...] = ()  # columns, joined by a space
    time_format: str | None = None
    time_unit: str | None = None
    zone: str | None = None
    round: float | None = None  # seconds
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: tuple[str, ...] = ()  # for a file that has none
    sheet: str | None = None
    length: str | None = None  # a column

    def columns(self) -> list[str]:
        """All that it reads."""
        named = (name for entry in self.entries for name in entry.columns())
        return list(dict.fromkeys([*self.time, *named, *filter(None, [self.length])]))


def fold(text: str) -> str:
    """Text without the differences that a column's name or a label may have."""
    return " ".join(clean_name(text).split()).casefold()


def fold_value(text: str) -> str:
    """As `fold`, for a cell: a column with a gap in it is often saved with 1.0 for 1."""
    return whole[1] if (whole := _WHOLE.fullmatch(text)) else fold(text)


def read_mapping(data: bytes, file: str, kb: KnowledgeBase, limits: Limits) -> ColumnMapping:
    """Raises `InvalidFile`, which lists every error."""
    reader = _MappingReader(limits)
    tree = read_document(data, file, limits)
    mapping = reader.mapping(tree, kb)
    if reader.problems:
        raise InvalidFile(sorted(set(reader.problems)))
    return mapping


def _are_patterns(texts: tuple[str, ...]) -> bool:
    """Whether they all capture the same names. Other braces are text."""
    try:
        names = {frozenset(names_in(text)) for text in texts}
    except ValueError:
        return False
    return len(names) == 1 and bool(names.pop())


class _MappingReader(Reader):
    def mapping(self, tree: Yaml, kb: KnowledgeBase) -> ColumnMapping:
        fields = self.fields(tree, "a column mapping", _KEYS)
        entries = []
        for key, value in self.pairs(fields.get("variables"), "variables"):
            for node in value.items if isinstance(value, Sequence) else [value]:
                entry = self._entry(key, node, kb)
                variable = kb.variables.get(entry.variable)
                timed = entry.change or (variable and variable.temporal)
                if timed and "time" not in fields:
                    self.error(key, "this needs a time", "name its column, as in `time: date`")
                if entry.afterwards and not {"time", "length"} <= fields.keys():
                    hint = "name the columns, as in `time: start` and `length: seconds`"
                    self.error(key, "afterwards needs a time and a length", hint)
                entries.append(entry)
        if not entries and not self.errors:
            self.error(tree, "the mapping has no variables", "list them as `Light(hall): lux`")
        delimiter = fields.get("delimiter")
        return ColumnMapping(
            tuple(entries),
            time=self._names(fields.get("time")),
            time_format=self._checked(fields.get("time_format"), "time_format"),
            time_unit=self._choice(fields.get("time_unit"), TIME_UNITS),
            zone=self._checked(fields.get("zone"), "zone"),
            round=self._span(fields.get("round"), "round"),
            delimiter=self._delimiter(delimiter) if delimiter else None,
            decimal=self._choice(fields.get("decimal"), (".", ",")),
            encoding=self._checked(fields.get("encoding"), "encoding"),
            header=self._names(fields.get("header")),
            sheet=self._text(fields.get("sheet"), "a sheet's name"),
            length=self._text(fields.get("length"), "a column's name"),
        )

    def _entry(self, key: Scalar, node: Yaml, kb: KnowledgeBase) -> ColumnRule:
        name, args = self._instance(key, kb)
        if isinstance(node, Scalar):
            return ColumnRule(name, args, self._text(node, "a column's name") or "")
        before = self.errors
        fields = self.fields(node, "a variable's mapping", _ENTRY_KEYS)
        if "column" not in fields and self.errors == before:
            self.error(node, "`column` is missing")
        if "change" in fields and "values" in fields:
            self.error(fields["change"], "change does not go with values")
        if "change" in fields and "as" in fields:
            self.error(fields["change"], "change does not go with as")
        variable = kb.variables.get(name)
        if "change" in fields and variable and not variable.numeric and variable.bins is None:
            self.error(fields["change"], f"a change is a number, so {name} needs bins or numeric")
        values = {}
        for label, state in self.pairs(fields.get("values"), "values"):
            ignored = isinstance(state, Scalar) and not state.style and state.text in _NO_VALUE
            values[fold_value(label.text)] = None if ignored else self._text(state, "a state")
        if "as" in fields and ELSE in values:
            self.error(fields["as"], "as does not go with else", "both are for every other cell")
        where = {k.text: self._names(v) for k, v in self.pairs(fields.get("where"), "where")}
        patterns = {column: texts for column, texts in where.items() if _are_patterns(texts)}
        return ColumnRule(
            name,
            args,
            self._text(fields.get("column"), "a column's name") or "",
            values,
            {
                c: frozenset(map(fold_value, texts))
                for c, texts in where.items()
                if c not in patterns
            },
            self._text(fields.get("source"), "a source"),
            self._span(fields.get("change"), "change"),
            self._text(fields.get("as"), "a value"),
            patterns,
            self._text(fields.get("afterwards"), "a value, again or offline"),
        )

    def _instance(self, key: Scalar, kb: KnowledgeBase) -> tuple[str, tuple[str, ...]]:
        try:
            name, args = parse_instance(key.text)
        except SituateError as error:
            self.error(key, error.message)
            return "", ()
        variable = kb.variables.get(name)
        if variable is None and not PLACEHOLDER.search(name):
            self.unknown("variable", Named(name, key.place), kb.variables)
        elif variable and len(args) != len(variable.types):
            wanted = ", ".join(variable.types) or "no entities"
            self.error(key, f"{name} takes {wanted}, but has {len(args)}", "leave the time out")
        return name, args

    def _text(self, node: Yaml | None, what: str) -> str | None:
        scalar = self.scalar(node, what) if node else None
        return clean_name(scalar.text) if scalar else None

    def _names(self, node: Yaml | None) -> tuple[str, ...]:
        return tuple(clean_name(each.text) for each in self.scalars(node, "text")) if node else ()

    def _choice(self, node: Yaml | None, choices: Collection[str]) -> str | None:
        text = self._text(node, f"one of {listing(map(repr, choices))}")
        if node and text and text not in choices:
            self.error(node, f"{excerpt(text)} is not one of {listing(map(repr, choices))}")
        return text

    def _span(self, node: Yaml | None, what: str) -> float | None:
        seconds = self.duration(node, what) if node else None
        if node and seconds is not None and seconds < 1e-3:
            self.error(node, f"{what} must be at least 1ms")
        return seconds

    def _delimiter(self, node: Yaml) -> str:
        text = node.text if isinstance(node, Scalar) else ""
        text = {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)
        if len(text) != 1 or text in '"\r\n':
            self.error(node, "a delimiter is one character, tab or space")
        return text

    def _checked(self, node: Yaml | None, what: str) -> str | None:
        text = self._text(node, what)
        if node is None or text is None:
            return None
        try:
            if what == "zone":
                find_zone(text)
            elif what == "encoding":
                "".encode(codecs.lookup(text).name)
            else:
                sample = datetime(2026, 3, 14, tzinfo=find_zone("UTC"))
                if datetime.strptime(sample.strftime(text), text).date() != sample.date():
                    raise ValueError("it must give the year, month and day, as %d/%m/%Y %H:%M does")
        except (LookupError, ValueError, re.error) as error:
            self.error(node, f"{what}: {error}")
        return text
