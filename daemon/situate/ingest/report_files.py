"""The one reader of files of reports. Their content says what kind they are."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

from situate.errors import Place, Refused, SituateError, invalid
from situate.ingest.csv.mapping import ColumnMapping, read_mapping
from situate.ingest.json_values import Line, read_values
from situate.ingest.opening import KINDS, Content, open_content
from situate.knowledge.kb import KnowledgeBase
from situate.knowledge.syntax.times import parse_time
from situate.settings import Settings

if TYPE_CHECKING:
    from situate.ingest.csv.sheets import Table

_TABLES = (".csv", ".tsv")
_SAMPLE = 20  # lines
_REPORT_KEYS = frozenset({"retract", "retire"})
_FINDING_KEYS = frozenset({"value", "likelihood", "offline"})


class ReportFiles:
    """`columns` is the file of a mapping for those that are tables. `note` hears of guesses."""

    def __init__(
        self,
        kb: KnowledgeBase,
        settings: Settings,
        columns: Path | None = None,
        note: Callable[[str], None] = lambda _: None,
    ) -> None:
        self._kb, self._settings, self._note = kb, settings, note
        self._content: Content | None = None
        self._mapping = None
        if columns is not None:
            self._mapping = read_mapping(columns.read_bytes(), str(columns), kb, settings.limits)

    def batches(self, path: str, size: int, *, live: bool) -> Iterator[list[Line]]:
        """What `read` gives, in lists. If `live`, no line waits for one that has yet to come."""
        lines, taken = self.read(path), 0
        for first in lines:
            batch = [first]
            more = min(size, self._content.objects - taken) if live and self._content else size
            try:
                batch.extend(islice(lines, max(more - 1, 0)))
            except (SituateError, OSError):
                yield batch
                raise
            taken += len(batch)
            yield batch

    def read(self, path: str) -> Iterator[Line]:
        """A message, a list of them or a `Refused`, with its line. Raises `InvalidFile`."""
        limits, mapping, last = self._settings.limits, self._mapping or ColumnMapping(), (0, None)
        with open_content(path) as content:
            self._content = content
            if content.is_zip:
                from situate.ingest.csv.workbooks import open_workbook

                with open_workbook(content, mapping.sheet, limits) as tables:
                    yield from self._history(path, tables)
                return
            content.check_is_text()
            encoding = None if content.may_be_json else mapping.encoding
            pieces = content.pieces(limits.message_bytes + 1, encoding)
            is_json, pieces = self._sniff(content, pieces)
            if is_json:
                lines = _unless_no_reports(path, read_values(pieces, limits.message_bytes))
            else:
                from situate.ingest.csv.delimited import delimited_tables

                lines = self._history(
                    path, delimited_tables(pieces, path, mapping, limits, self._note)
                )
            for last in lines:
                yield last
            if content.damage:
                yield last[0] + 1, content.damage

    def _history(self, path: str, tables: list[Table]) -> Iterator[Line]:
        from situate.ingest.csv.reading import read_history

        return read_history(tables, path, self._mapping, self._kb, self._settings.zone, self._note)

    def _sniff(self, content: Content, pieces: Iterator[str]) -> tuple[bool, Iterator[str]]:
        """Whether it is JSON, and all its pieces again."""
        name = content.file.lower().removesuffix(".gz")
        if content.may_be_json:
            return True, pieces
        if name.endswith(_TABLES) or (self._mapping and not name.endswith((".json", ".jsonl"))):
            return False, pieces
        head: list[str] = []
        while len(head) < _SAMPLE and (piece := next(pieces, "")):
            head.append(piece)
            if piece.lstrip("\ufeff\0 \t").startswith(("{", "[")):
                return True, chain(head, pieces)
        is_json = name.endswith(".jsonl") and not any("(" in piece for piece in head[:1])
        return is_json or not "".join(head).strip("\ufeff \t\n"), chain(head, pieces)


def _unless_no_reports(path: str, lines: Iterator[Line]) -> Iterator[Line]:
    """A file in which nothing is a report gets one error, and not one for each line."""
    held: list[Line] = []
    count = 0
    for line in lines:
        if _has_report(line[1]):
            if count > len(held):
                message = f"{count - len(held):,} more before this line are not reports"
                held.append((line[0], Refused("malformed", message)))
            return chain(held, [line], lines)
        count += len(line[1]) if type(line[1]) is list else 1
        held += [line] if len(held) < _SAMPLE and line[1] != [] else []
    if count < 2:
        return iter(held)
    number, first = held[0]
    cause = first.message if isinstance(first, Refused) else "this has no `variable` with a `value`"
    message = f"none of the {count:,} entries in this file is a report: {cause}"
    raise invalid(Place(path, number), message, KINDS)


def _has_report(value: Any) -> bool:
    values = value if type(value) is list else [value]
    return any(
        not (_FINDING_KEYS if "variable" in each else _REPORT_KEYS).isdisjoint(each)
        for each in values
        if type(each) is dict
    )


class Cutoff:
    """Tells which messages a daemon would have had by some time, if given them in order."""

    def __init__(self, seconds: float, zone: str) -> None:
        self._seconds, self._zone, self._passed = seconds, zone, False

    def __call__(self, message: object) -> bool:
        late = False
        if isinstance(message, dict) and "retract" not in message:
            with suppress(ValueError):  # it is refused in its turn
                time = message.get("time")
                late = (
                    self._passed if time is None else parse_time(time, self._zone) > self._seconds
                )
        self._passed |= late
        return not late
