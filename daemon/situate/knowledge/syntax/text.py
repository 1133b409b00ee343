"""Text as people save and type it: encodings, line ends, accents and misspelt names."""

from __future__ import annotations

import codecs
import unicodedata
from collections.abc import Iterable
from typing import Any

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


def clean_name(text: str) -> str:
    """A name without stray spaces, and with its accents in one canonical form."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", text.strip())


def closest(name: str, candidates: Iterable[str]) -> str | None:
    """The candidate that is most like a name, if any is much like it."""
    import difflib

    folded = {candidate.casefold(): candidate for candidate in sorted(candidates, reverse=True)}
    matches = difflib.get_close_matches(name[:256].casefold(), folded, n=1, cutoff=0.6)
    return folded[matches[0]] if matches else None


def nearest(name: str, candidates: Iterable[str]) -> str:
    """A hint that names the closest candidate, or "" if none is close."""
    found = closest(name, candidates)
    return "" if found is None else f"did you mean {found}?"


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
