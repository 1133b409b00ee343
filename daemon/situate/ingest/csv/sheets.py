"""Finding the table in a file: its sheet or delimiter, its header and its rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

from situate.errors import Place, invalid
from situate.ingest.csv.mapping import ColumnMapping, fold

PREAMBLE = 100  # rows that may stand above the header
_SAMPLE = 200  # rows


class SheetRow(NamedTuple):
    """One that is not blank. With a `fault`, its cells are of no use."""

    line: int
    cells: list[str]
    fault: str = ""


class Table(NamedTuple):
    """One way to read a file as rows: under a delimiter, or as one of a workbook's sheets."""

    head: list[SheetRow]
    rows: Iterator[SheetRow]  # from the start
    delimiter: str = ""
    sheet: str | None = None


class Sheet:
    """The header is the first row in which `recognise` finds the most columns."""

    def __init__(
        self,
        tables: list[Table],
        file: str,
        mapping: ColumnMapping,
        recognise: Callable[[list[str]], int],
    ) -> None:
        def fit(cells: list[str]) -> int:
            return len(cells) == len(mapping.header) if mapping.header else recognise(cells)

        candidates = [(fit(row.cells), table, row) for table in tables for row in table.head]
        if not candidates:
            raise invalid(Place(file), "the file has no rows")
        best, table, row = max(candidates, key=lambda c: (c[0], 0 if c[1].sheet else -c[2].line))
        self.file, self.delimiter, self.name, self._rows = (
            file,
            table.delimiter,
            table.sheet,
            table.rows,
        )
        # Other sheets that would have done as well.
        self.rivals = [
            *{t.sheet: 0 for n, t, _ in candidates if n == best and t.sheet != self.name}
        ]
        self.line = 0 if mapping.header else row.line
        self.header = list(mapping.header or row.cells)
        self._labels = [fold(name) for name in self.header if name]
        while self.header and not self.header[-1]:
            self.header.pop()

    def _body(self) -> Iterator[SheetRow]:
        for row in self._rows:
            line, cells, _ = row
            first = next(filter(None, cells), "")
            if line <= self.line or (first.startswith("#") and len(cells) != len(self.header)):
                continue
            # Files joined end to end repeat their header.
            if self._labels[:1] != [fold(first.strip('"'))] or (
                self._labels[1:] != [fold(cell) for cell in cells if cell][1:]
            ):
                yield row

    def _has_row_numbers(self, rows: list[SheetRow]) -> bool:
        """Whether a number with no name in the header starts each row, as R writes them."""
        longer = [row.cells for row in rows if len(row.cells) > len(self.header)]
        numbers = {cells[0] for cells in longer if cells[0].isdecimal() and len(cells[0]) < 9}
        return 2 * len(numbers) > len(rows) and any(cells[len(self.header)] for cells in longer)

    def rows(self) -> Iterator[SheetRow]:
        """All but comments and repeats of the header, each with a cell for every column."""
        width, body = len(self.header), self._body()
        sample = list(islice(body, _SAMPLE))
        skip = self.name is None and self._has_row_numbers(sample)
        for row in chain(sample, body):
            cells = row.cells[1:] if skip else row.cells
            if self.name is not None:  # a workbook leaves empty cells out, and none can slip
                cells = (cells + [""] * width)[:width]
            elif not row.fault and (len(cells) < width or any(cells[width:])):
                row = SheetRow(row.line, cells, self._misfit(cells))
            yield row if cells is row.cells else SheetRow(row.line, cells, row.fault)

    def _misfit(self, cells: Sequence[str]) -> str:
        fault = f"the header has {len(self.header)} fields and this row has {len(cells)}"
        if any("\n" in cell for cell in cells):
            return f"{fault}; is a quotation mark never closed?"
        if len(cells) > len(self.header):
            return f"{fault}; a value that holds {self.delimiter!r} needs quotation marks"
        return fault
