"""The values in a file of JSON, one at a time: from its lines, or from an array of any length."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

import orjson

from situate.errors import Refused
from situate.ingest.opening import open_content, skip_rest, too_long

# Where a value stands in its file, and the value or why it cannot be read.
Line = tuple[int, Any]

_CHUNK = 1 << 16  # characters
_BETWEEN = re.compile(r"[\s,\ufeff]*")
_NEXT_OBJECT = re.compile(r"[,\[}\n][ \t]*\{")  # an inner one follows a colon
_BAD_BYTE = re.compile("[\udc80-\udcff]")
_DECODER = json.JSONDecoder()


def read_file(path: str, longest: int) -> Iterator[Any]:
    """The values in a file that can only be JSON, such as one of questions."""
    with open_content(path) as content:
        yield from (value for _, value in read_values(content.pieces(longest + 1), longest))
        if content.damage:
            yield content.damage


def read_values(pieces: Iterator[str], longest: int) -> Iterator[Line]:
    """`pieces` are of at most `longest` + 1 characters. The first line shows the layout."""
    for number, piece in enumerate(pieces, 1):
        if first := piece.strip().lstrip("\ufeff"):
            rest = chain([piece], pieces)
            opens = first[0] == "[" or (first[0] == "{" and first[-1] in "{,")
            if opens and (len(piece) > longest or isinstance(_parsed(first), Refused)):
                return _Document(rest, number, longest).values()
            return _lines(rest, number, longest)
    return iter(())


def _lines(pieces: Iterator[str], first: int, longest: int) -> Iterator[Line]:
    for number, line in enumerate(pieces, first):
        if len(line) > longest:
            skip_rest(line, pieces)
            yield number, too_long("line", longest)
            continue
        try:
            yield number, orjson.loads(line)
        except orjson.JSONDecodeError:
            if text := line.strip().lstrip("\ufeff\0"):  # files joined with `cat` keep their marks
                yield number, _parsed(text)


def _parsed(text: str) -> Any:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError as error:
        hint = "; write each message on one line" if text in "[]{}," or text[-1] in ",{" else ""
        cause = f"not JSON at column {error.colno}: {error.msg}{hint}"
        return _bad_byte(text) or Refused("malformed", cause)


def _bad_byte(text: str) -> Refused | None:
    if text.isascii() or not (found := _BAD_BYTE.search(text)):
        return None
    byte = ord(found[0]) - 0xDC00
    return Refused("malformed", f"byte 0x{byte:02X} is not UTF-8 text: save the file as UTF-8")


class _Document:
    """Objects that span lines, in arrays or not. After a bad one it goes on with the next."""

    def __init__(self, pieces: Iterator[str], line: int, longest: int) -> None:
        self._pieces, self._line, self._longest = pieces, line, longest
        self._text, self._at = "", 0

    def values(self) -> Iterator[Line]:
        depth = 0
        while self._has(1):
            between = _BETWEEN.match(self._text, self._at)
            if between and between[0]:
                self._move_to(between.end())
            elif (letter := self._text[self._at]) in "[]":
                depth = depth + 1 if letter == "[" else max(depth - 1, 0)
                self._move_to(self._at + 1)
            else:
                line = self._line
                yield line, (value := self._value())
                if isinstance(value, Refused) and not self._has(1):
                    return
        if depth:
            yield (
                self._line,
                Refused("malformed", "the array is never closed: is the file cut off?"),
            )

    def _value(self) -> Any:
        refusal = too_long("report", self._longest)
        for ahead in (min(_CHUNK // 8, self._longest), self._longest + 1):
            self._has(ahead)
            try:
                value, end = _DECODER.raw_decode(self._text, self._at)
            except json.JSONDecodeError as error:
                line = self._line + self._text.count("\n", self._at, error.pos)
                refusal = Refused("malformed", f"not JSON on line {line}: {error.msg}")
                cut = error.msg.startswith("Unterminated") or error.pos >= len(self._text) - 8
                if cut and len(self._text) - self._at > self._longest:
                    refusal = too_long("report", self._longest)
            except (ValueError, RecursionError):
                refusal = Refused("limit", "it is nested too deeply, or has too long a number")
                break
            else:
                text = self._text[self._at : end]
                self._move_to(end)
                return refusal if len(text) > self._longest else _bad_byte(text) or value
        while not (found := _NEXT_OBJECT.search(self._text, self._at)) and self._has(_CHUNK):
            self._move_to(len(self._text) - _CHUNK // 2)
        found = found or _NEXT_OBJECT.search(self._text, self._at)
        self._move_to(found.end() - 1 if found else len(self._text))
        return refusal

    def _move_to(self, place: int) -> None:
        self._line += self._text.count("\n", self._at, place)
        self._at = place

    def _has(self, count: int) -> bool:
        """Read on until that many characters lie ahead, if the file has them."""
        if (size := len(self._text) - self._at) < count:
            more = [self._text[self._at :]]
            while size < count + _CHUNK and (piece := next(self._pieces, "")):
                more.append(piece)
                size += len(piece)
            if more[1:]:
                self._text, self._at = "".join(more), 0
        return size >= count
