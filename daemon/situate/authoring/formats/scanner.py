"""Tokens, with their positions, for the two formats that are not XML."""

from __future__ import annotations

import re
from bisect import bisect_right

from situate.errors import InvalidFile, Place, invalid

STRING = r'"(?:[^"\\]|\\.)*+"'
C_COMMENT = r"//[^\n]*|/\*.*?(?:\*/|\Z)"


def c_word(signs: str) -> str:
    """A word ends at one of these, and where a comment touches it."""
    # Before Python 3.11.5, a possessive repeat of a group keeps part of a turn that fails.
    return rf"(?>(?:[^\s/{re.escape(signs)}]|/(?![/*]))+)"


class Scanner:
    """A cursor over a text. Quoted tokens keep their quotes until `unquote`."""

    def __init__(self, text: str, file: str, comment: str, word: str) -> None:
        self._text, self._file = text, file
        self._pattern = re.compile(rf"(?>(?:\s+|{comment})*)({STRING}|{word}|\S|\Z)", re.DOTALL)
        self._lines = [0, *(found.end() for found in re.finditer("\n", text))]
        self._start = self._end = 0
        self.ahead = ""  # the next token; empty at the end
        self._advance()

    @property
    def place(self) -> Place:
        """Where the next token starts."""
        line = bisect_right(self._lines, self._start)
        return Place(self._file, line, self._start - self._lines[line - 1] + 1)

    def take(self) -> str:
        """The next token, which must exist."""
        if not (token := self.ahead):
            raise invalid(self.place, "the file ends too soon")
        self._advance()
        return token

    def accept(self, token: str) -> bool:
        """Take the next token if it is this one."""
        if found := self.ahead.lower() == token:
            self._advance()
        return found

    def expect(self, token: str) -> None:
        """Take the next token, which must be this one."""
        if not self.accept(token):
            raise self.unexpected(repr(token))

    def until(self, end: str, *, spaced: bool = False) -> list[str]:
        """The tokens before `end`, which is taken too. `spaced`: with a " " for each gap."""
        tokens = []
        while not self.accept(end):
            if self.ahead in ("", "{", "}", ";"):
                raise self.unexpected(repr(end))
            last = self._end
            tokens.append(self.take())
            tokens += [" "] if spaced and self._start > last else []
        return tokens

    def raw(self, pattern: str) -> str | None:
        """Take the text that matches from the next token on, if any does."""
        if (found := re.compile(pattern, re.I).match(self._text, self._start)) is None:
            return None
        self._end = found.end()
        self._advance()
        return found[0]

    def unexpected(self, wanted: str) -> InvalidFile:
        """The error for a next token that does not belong."""
        found = repr(self.ahead[:40]) if self.ahead else "the end of the file"
        return invalid(self.place, f"expected {wanted}, but found {found}")

    def _advance(self) -> None:
        found = self._pattern.match(self._text, self._end)
        assert found is not None  # the pattern ends with "anything, or the end"
        self.ahead, (self._start, self._end) = found[1], found.span(1)


def unquote(token: str) -> str:
    """A token's text."""
    if len(token) < 2 or token[0] != '"':
        return token
    return re.sub(r'\\(["\\nt])', lambda m: {"n": "\n", "t": "\t"}.get(m[1], m[1]), token[1:-1])


def quoted(text: str) -> str:
    """The token for a text."""
    return '"' + re.sub(r'(["\\])', r"\\\1", text).replace("\n", "\\n") + '"'
