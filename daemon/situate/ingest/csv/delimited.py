"""The rows of delimited text, under each delimiter that it may have."""

from __future__ import annotations

import csv
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain, islice

from situate.errors import Place, invalid
from situate.ingest.csv.mapping import ColumnMapping
from situate.ingest.csv.sheets import PREAMBLE, SheetRow, Table
from situate.ingest.opening import skip_rest, too_long
from situate.settings import Limits

_DELIMITERS = ",;\t|"
_HEAD = 1 << 20  # characters
_BAD_BYTES = re.compile("[\udc80-\udcff]+")
_WORD = 3  # bad bytes in a row, which only another alphabet gives


def delimited_tables(
    pieces: Iterator[str],
    file: str,
    mapping: ColumnMapping,
    limits: Limits,
    note: Callable[[str], None],
) -> list[Table]:
    """Only one of them can be read past its head."""
    longest = limits.message_bytes
    lines = _decoded(pieces, longest, file, mapping.encoding, note)
    head, size = [], 0
    for line in lines:
        head.append(line)
        if (size := size + len(line or "")) > _HEAD or len(head) > 10 * PREAMBLE:
            break
    return [
        Table(
            [*islice(_rows(head, delimiter, longest), PREAMBLE)],
            _rows(chain(head, lines), delimiter, longest),
            delimiter=delimiter,
        )
        for delimiter in mapping.delimiter or _DELIMITERS
    ]


def _decoded(
    pieces: Iterator[str],
    longest: int,
    file: str,
    encoding: str | None,
    note: Callable[[str], None],
) -> Iterator[str | None]:
    """What is not Unicode is taken for Excel's usual code page, unless it looks like another."""
    noted = False
    for number, line in enumerate(pieces, 1):
        if len(line) > longest:
            skip_rest(line, pieces)
            yield None
            continue
        if not line.isascii():
            line = line.lstrip("\ufeff")
            if runs := _BAD_BYTES.findall(line):
                byte = ord(runs[0][0]) - 0xDC00
                message = f"byte 0x{byte:02X} is not {encoding or 'UTF-8'} text"
                hint = "save the file as UTF-8, or put its code page in the mapping as `encoding`"
                if encoding or max(map(len, runs)) >= _WORD:
                    raise invalid(Place(file, number), message, hint)
                line = line.encode(errors="surrogateescape").decode("cp1252", "replace")
                if not noted:
                    note(f"{file}:{number}: {message}, so it is read as cp1252 (if not, {hint})")
                noted = True
        yield line


def _rows(lines: Iterable[str | None], delimiter: str, longest: int) -> Iterator[SheetRow]:
    """A stray quotation mark costs its own row, and does not swallow those after it."""
    read = partial(csv.reader, delimiter=delimiter, skipinitialspace=True)
    lines, again, number = iter(lines), deque[str | None](), 1
    taken: list[str | None] = []

    def feed() -> Iterator[str]:
        size = 0
        for line in chain((again.popleft() for _ in range(len(again))), lines):
            size = (size if taken else 0) + len(line or "")
            taken.append(line)
            if line is None or size > longest:
                raise csv.Error("the row is too long")
            yield line

    while True:
        try:
            for record in read(feed()):
                if len(taken) > 1 or "\n" in "".join(record[-1:]):
                    next(read(["".join(filter(None, taken))], strict=True))
                cells = [cell.strip() for cell in record]
                if any(cells):
                    yield SheetRow(number, cells)
                number += len(taken)
                taken.clear()
            return
        except csv.Error as error:
            fault = f"{error}; is a quotation mark never closed?"
            yield SheetRow(number, [], fault if taken[0] else too_long("row", longest).message)
            number += 1
            again.extendleft(reversed(taken[1:]))
            taken.clear()
