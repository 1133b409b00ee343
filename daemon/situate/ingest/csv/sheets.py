"""Finding the table in a CSV file: its delimiter, its header and its rows."""

from __future__ import annotations

import csv
import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import NamedTuple

from situate.errors import InvalidFile, Place, Problem, invalid
from situate.ingest.csv.mapping import ColumnMapping, fold
from situate.knowledge.syntax.text import decode

_DELIMITERS = ",;\t|"
_PREAMBLE = 100  # rows that may stand above the header
_SAMPLE = 1000  # rows
_HEAD = 1 << 20  # characters


class SheetRow(NamedTuple):
    """`cells` has one for each column of the header, unless there is a `fault`."""

    line: int
    cells: list[str]
    fault: str = ""


class Sheet:
    """The header is the first row in which `recognise` finds the most columns."""

    def __init__(
        self, data: bytes, file: str, mapping: ColumnMapping, recognise: Callable[[list[str]], int]
    ) -> None:
        self.file, self._text = file, _decode(data, file, mapping.encoding)
        candidates = [
            (len(cells) == len(mapping.header) if mapping.header else recognise(cells), -line, each)
            for each in mapping.delimiter or _DELIMITERS
            for line, cells in self._head(each)
        ]
        if not candidates:
            raise invalid(Place(file), "the file has no rows")
        _, line, self.delimiter = max(candidates, key=lambda candidate: candidate[:2])
        self.line = 0 if mapping.header else -line
        self.header = list(mapping.header) or dict(self._head(self.delimiter))[self.line]
        self._labels = [fold(name) for name in self.header if name]
        while self.header and not self.header[-1]:
            self.header.pop()
        self._skip = int(self._has_row_numbers())

    def _head(self, delimiter: str) -> list[tuple[int, list[str]]]:
        found: list[tuple[int, list[str]]] = []
        with suppress(InvalidFile):  # with the wrong delimiter, a quotation mark may never close
            found.extend(islice(self._records(self._text[:_HEAD], delimiter), _PREAMBLE))
        return found

    def _records(self, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
        stream, read = io.StringIO(text), partial(csv.reader, delimiter=delimiter)
        reader = read(stream, skipinitialspace=True)
        line, start = 1, 0
        try:
            for record in reader:
                if reader.line_num > line:  # a stray quotation mark must not swallow rows
                    next(read([text[start : stream.tell()]], skipinitialspace=True, strict=True))
                start = stream.tell()
                cells = [cell.strip() for cell in record]
                if any(cells):
                    yield line, cells
                line = reader.line_num + 1
        except csv.Error as error:
            hint = "is a quotation mark never closed?"
            raise invalid(Place(self.file, line), str(error), hint) from None

    def _body(self) -> Iterator[tuple[int, list[str]]]:
        for line, cells in self._records(self._text, self.delimiter):
            first = next(filter(None, cells))
            if line <= self.line or (first.startswith("#") and len(cells) != len(self.header)):
                continue
            # Files joined end to end repeat their header.
            if self._labels[:1] != [fold(first.lstrip('\ufeff"').rstrip('"'))] or (
                self._labels[1:] != [fold(cell) for cell in cells if cell][1:]
            ):
                yield line, cells

    def _has_row_numbers(self) -> bool:
        """Whether a number with no name in the header starts each row, as R writes them."""
        rows = [cells for _, cells in islice(self._body(), _SAMPLE)]
        longer = [cells for cells in rows if len(cells) > len(self.header)]
        numbers = {cells[0] for cells in longer if cells[0].isdecimal() and len(cells[0]) < 9}
        return 2 * len(numbers) > len(rows) and any(cells[len(self.header)] for cells in longer)

    def rows(self) -> Iterator[SheetRow]:
        """All but blank rows, comments and repeats of the header."""
        width = len(self.header)
        for line, every in self._body():
            cells = every[self._skip :]
            misfit = len(cells) < width or any(cells[width:])
            yield SheetRow(line, cells, self._misfit(cells) if misfit else "")

    def _misfit(self, cells: Sequence[str]) -> str:
        fault = f"the header has {len(self.header)} fields and this row has {len(cells)}"
        if any("\n" in cell for cell in cells):
            return f"{fault}; is a quotation mark never closed?"
        if len(cells) > len(self.header):
            return f"{fault}; a value that holds {self.delimiter!r} needs quotation marks"
        return fault


def _decode(data: bytes, file: str, encoding: str | None) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        message = "this is a workbook or a compressed file"
        raise invalid(Place(file), message, "save it as CSV, or unpack it")
    try:
        return decode(data.decode(encoding).encode() if encoding else data, file)
    except UnicodeError as error:
        raise invalid(Place(file), f"not {encoding} text: {error}") from None
    except InvalidFile as error:
        hint = "save the file as UTF-8, or put its code page in the mapping, as `encoding: cp1252`"
        raise InvalidFile([Problem(p.place, p.message, hint) for p in error.problems]) from None
