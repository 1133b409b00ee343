"""The sheets of an .xlsx workbook, with their cells as text."""

from __future__ import annotations

import re
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import date, datetime, time
from itertools import islice
from typing import IO, Any

import openpyxl

from situate.errors import InvalidFile, Place, invalid
from situate.ingest.csv.sheets import PREAMBLE, SheetRow, Table
from situate.ingest.opening import KINDS, Content
from situate.knowledge.syntax.text import excerpt, listing
from situate.settings import Limits

_MOST_ROWS = 1 << 20  # as in Excel
_SHEET = re.compile(r"xl/worksheets/[^/]+\.xml")
_ROW_END = re.compile(rb"[/:]row>|<row [^<>]*/>")
_CHUNK = 1 << 16


@contextmanager
def open_workbook(content: Content, sheet: str | None, limits: Limits) -> Iterator[list[Table]]:
    """One table for each sheet, or for the one that is named. Raises `InvalidFile`."""
    place = Place(content.file)
    with tempfile.TemporaryFile() as copy:  # a zip file is read from its end
        while chunk := content.bytes.read(_CHUNK):
            if copy.write(chunk) and copy.tell() > 8 * limits.file_bytes:
                raise _too_large(place, "the workbook", 8 * limits.file_bytes)
        with _explained(place):
            _check_sizes(copy, place, limits)
            book = openpyxl.load_workbook(copy, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            sheets = [each for each in book.worksheets if sheet in (None, each.title.strip())]
            if not sheets:
                names = listing(map(excerpt, book.sheetnames))
                raise invalid(place, f"no sheet is named {excerpt(sheet)}", f"found {names}")
            yield [
                Table([*islice(_rows(each, place), PREAMBLE)], _rows(each, place), sheet=each.title)
                for each in sheets
            ]


def _check_sizes(file: IO[bytes], place: Place, limits: Limits) -> None:
    """A sheet is read a row at a time, and every other part whole."""
    archive = zipfile.ZipFile(file)
    if "[Content_Types].xml" not in archive.NameToInfo or not any(
        name.startswith("xl/") for name in archive.namelist()
    ):
        raise invalid(place, "this is a zip archive, but not an .xlsx workbook", KINDS)
    parts = [each for each in archive.infolist() if not each.filename.startswith("xl/media/")]
    if sum(p.file_size for p in parts if not _SHEET.fullmatch(p.filename)) > limits.file_bytes:
        raise _too_large(place, "the workbook's text, unpacked,", limits.file_bytes)
    for part in (part for part in parts if part.file_size > limits.file_bytes):
        with archive.open(part) as stream:
            run = 0
            while chunk := stream.read(_CHUNK):
                run = 0 if _ROW_END.search(chunk) else run + len(chunk)
                if run > limits.file_bytes:
                    raise _too_large(place, f"a row of {part.filename}", limits.file_bytes)


def _too_large(place: Place, what: str, most: int) -> InvalidFile:
    return invalid(place, f"{what} is over {most} bytes (limits.file_bytes)", "save it as CSV")


@contextmanager
def _explained(place: Place) -> Iterator[None]:
    """openpyxl has no one error for a damaged file, and warns of formatting that it skips."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InvalidFile:
        raise
    except Exception as error:
        raise invalid(place, f"the workbook is damaged: {str(error)[:200]}") from None


def _rows(sheet: Any, place: Place) -> Iterator[SheetRow]:
    sheet.reset_dimensions()  # some programs write wrong ones
    rows = enumerate(islice(sheet.iter_rows(values_only=True), _MOST_ROWS), 1)
    while True:
        with _explained(place):
            some = list(islice(rows, 32))
        if not some:
            return
        for number, values in some:
            if any(cells := list(map(_text, values))):
                yield SheetRow(number, cells)


def _text(value: object) -> str:
    if isinstance(value, datetime) and value.time() == time():
        value = value.date()  # its time may be in another column
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, float):
        text = repr(int(value) if value.is_integer() and abs(value) < 1e16 else value)
        return text + "0" if text[-4:-3] == "." and "e" not in text else text  # never thousands
    return "" if value is None else str(value).strip()
