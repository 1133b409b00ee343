"""Text as people save and type it: encodings, line ends, accents and misspelt names."""

from __future__ import annotations

import codecs
import io
import os
import unicodedata
from collections.abc import Iterable
from typing import Any, TextIO

from situate.errors import InvalidFile, Place, invalid

_BOM = "\ufeff"
# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# With no mark, the zero bytes around the first characters tell the encoding.
_ZEROS = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}


def decode(data: bytes, file: str) -> str:
    """A file's text, with LF line ends. A legacy code page is refused, never guessed."""
    try:
        return _unify(data.decode(encoding_of(data)))
    except UnicodeDecodeError as error:
        lines = _unify(data[: error.start].decode(error.encoding)).split("\n")
        raise _undecodable(error, Place(file, len(lines), len(lines[-1]) + 1)) from None


def encoding_of(head: bytes) -> str:
    """The Unicode encoding that a file's first bytes show."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    zeros: Any = tuple(byte == 0 for byte in head[:4])
    return _ZEROS.get(zeros, "utf-8")


def open_text(path: str | os.PathLike[str]) -> TextIO:
    """Stream a file or pipe as `decode` would read it. Reading bad bytes raises InvalidFile."""
    source = open(path, "rb")  # noqa: SIM115 - closed with the stream that is returned
    return io.TextIOWrapper(io.BufferedReader(_AsUtf8(source, os.fspath(path))), "utf-8")


def clean_name(text: str) -> str:
    """A name without stray spaces, and with its accents in one canonical form."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", text.strip())


def nearest(name: str, candidates: Iterable[str]) -> str:
    """A hint that names the closest candidate, or "" if none is close."""
    import difflib

    folded = {candidate.casefold(): candidate for candidate in sorted(candidates, reverse=True)}
    matches = difflib.get_close_matches(name[:256].casefold(), folded, n=1, cutoff=0.6)
    return f"did you mean {folded[matches[0]]}?" if matches else ""


def excerpt(value: object, length: int = 60) -> str:
    """A user's value, quoted and cut short, for a message."""
    if isinstance(value, str):
        return repr(value if len(value) <= length else value[:length] + "...")
    if isinstance(value, list | tuple | dict):
        return "a mapping" if isinstance(value, dict) else "a list"
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    if isinstance(value, int) and value.bit_length() > 128:
        return "a huge number"
    return repr(value)[:length]


def printable(text: str) -> str:
    """Escape control characters, so that a name cannot break a line or steer a terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def listing(names: Iterable[str], limit: int = 12) -> str:
    """Names joined by commas, with a count in place of those past `limit`."""
    every = list(names)
    rest = len(every) - limit
    return ", ".join(every[:limit]) + (f" and {rest} more" if rest > 0 else "")


def _unify(text: str) -> str:
    return text.lstrip(_BOM).replace("\r\n", "\n").replace("\r", "\n")


def _undecodable(error: UnicodeDecodeError, place: Place) -> InvalidFile:
    message = f"byte 0x{error.object[error.start]:02X} is not {error.encoding.upper()} text"
    return invalid(place, message, "save the file as UTF-8")


class _AsUtf8(io.RawIOBase):
    """Recodes a stream, and gives all that precedes a bad byte before it fails."""

    def __init__(self, source: io.BufferedReader, name: str) -> None:
        self.name = name
        self._source = source
        self._decoder: codecs.IncrementalDecoder | None = None
        self._ready = memoryview(b"")
        self._failure: InvalidFile | None = None
        self._line = self._column = 1

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._ready:
            if self._failure:
                raise self._failure
            if not self._refill() and not self._failure:
                return 0
        size = min(len(buffer), len(self._ready))
        buffer[:size] = self._ready[:size]
        self._ready = self._ready[size:]
        return size

    def close(self) -> None:
        self._source.close()
        super().close()

    def _refill(self) -> bool:
        if self._decoder is None:
            data = self._source.read(4)
            self._decoder = codecs.getincrementaldecoder(encoding_of(data))()
        else:
            data = self._source.read1(1 << 16)
        failure = None
        try:
            text = self._decoder.decode(data, final=not data)
        except UnicodeDecodeError as error:
            failure, text = error, error.object[: error.start].decode(error.encoding)
        if self._column == 1:
            text = text.lstrip(_BOM)
        text = text.replace("\n" + _BOM, "\n")  # files joined with `cat` keep their marks
        lines = text.count("\n")
        self._line += lines
        self._column = len(text) - text.rfind("\n") if lines else self._column + len(text)
        if failure:
            self._failure = _undecodable(failure, Place(self.name, self._line, self._column))
        self._ready = memoryview(text.encode())
        return bool(data)
