"""The syntax of terms, `Terrain(Location(o, t))`, and of a table's keys, `a | b, _`.

A name is any text without the punctuation around it. Any other is put in double quotes, with
JSON's escapes. A quotation mark is special only at the start of a name.
"""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from typing import NamedTuple

from situate.errors import SituateError
from situate.knowledge.kb import Json
from situate.knowledge.syntax.text import clean_name, excerpt
from situate.settings import Limits

ANY, ELSE = "_", "else"

_SPACE = re.compile(r"\s*")
_QUOTED = re.compile(r'"(?:[^"\\]|\\.)*+"', re.DOTALL)
_IN_TERM = re.compile(r"[^(),]*")
_IN_KEY = re.compile(r"[^|,]*")
_UNSAFE = re.compile(r'^["\s]|\s\Z|[(),\x00-\x1f]')


class BadTerm(SituateError):
    """Text that is not a term. `offset` counts characters from its start."""

    def __init__(self, text: str, cause: str, offset: int) -> None:
        super().__init__("malformed", f"cannot read {excerpt(text)}: {cause}")
        self.offset = offset


class Written(NamedTuple):
    """A term as written, before its names are looked up. A bare name has `args` None."""

    name: str
    args: tuple[Written, ...] | None
    offset: int


class Word(NamedTuple):
    """One state, or wildcard, in a table's key."""

    text: str
    quoted: bool
    offset: int


def parse_instance(text: str) -> tuple[str, tuple[str, ...]]:
    """Split `Occupied(kitchen)` into the variable and its entities."""
    (term,) = parse_terms(text, single=True)
    for arg in term.args or ():
        if arg.args is not None:
            raise BadTerm(text, "put a name that holds brackets in double quotes", arg.offset)
    return term.name, tuple(arg.name for arg in term.args or ())


def as_message(text: str) -> Json:
    """`Occupied(kitchen)` as the `variable` and `args` of a report or question."""
    variable, args = parse_instance(text)
    return {"variable": variable, "args": list(args)}


def format_instance(variable: str, args: Sequence[str]) -> str:
    """The text that `parse_instance` reads back as this variable and these entities."""
    name = _quote_in_term(variable)
    return f"{name}({', '.join(map(_quote_in_term, args))})" if args else name


def quote(text: str) -> str:
    """A name or state as it must be written in a term or a table's key."""
    if "|" in text or text in (ANY, ELSE):
        return json.dumps(text, ensure_ascii=False)
    return _quote_in_term(text)


def parse_terms(text: str, nesting: int = Limits().nesting, single: bool = False) -> list[Written]:
    """Read one or more terms with commas between them, or with `single` exactly one."""
    outer: list[tuple[Word, list[Written]]] = []
    terms: list[Written] = []
    at = 0
    while True:
        word, at = _word(text, at, _IN_TERM)
        if not word.text:
            # `Weather()` is the only place where a name may be left out.
            if terms or not outer or word.quoted or not text.startswith(")", at):
                raise BadTerm(text, "a name is missing", word.offset)
        elif text.startswith("(", at):
            if len(outer) >= nesting:
                raise BadTerm(
                    text, f"it nests deeper than the limit of {nesting} (limits.nesting)", at
                )
            outer.append((word, terms))
            terms, at = [], at + 1
            continue
        else:
            terms.append(Written(word.text, None, word.offset))
        while text.startswith(")", at):
            if not outer:
                raise BadTerm(text, "a ')' has no '('", at)
            args = tuple(terms)
            word, terms = outer.pop()
            terms.append(Written(word.text, args, word.offset))
            at = _end(_SPACE, text, at + 1)
        if at == len(text):
            if outer:
                raise BadTerm(text, "a '(' is never closed", outer[-1][0].offset)
            if single and len(terms) > 1:
                cause = "expected one term; put a name that holds a comma in double quotes"
                raise BadTerm(text, cause, terms[1].offset)
            return terms
        if text[at] != ",":
            raise BadTerm(text, f"expected a comma before {excerpt(text[at:], 20)}", at)
        at += 1


def parse_key(text: str) -> list[list[Word]]:
    """Read a table's key: for each parent, the words that `|` joins."""
    cells: list[list[Word]] = [[]]
    at = 0
    while True:
        word, at = _word(text, at, _IN_KEY)
        cells[-1].append(word)
        if at == len(text):
            return cells
        if text[at] == ",":
            cells.append([])
        elif text[at] != "|":
            raise BadTerm(text, f"expected a comma before {excerpt(text[at:], 20)}", at)
        at += 1


def _word(text: str, at: int, bare: re.Pattern[str]) -> tuple[Word, int]:
    start = _end(_SPACE, text, at)
    if not text.startswith('"', start):
        end = _end(bare, text, start)
        return Word(clean_name(text[start:end]), False, start), end
    found = _QUOTED.match(text, start)
    if not found:
        raise BadTerm(text, "a quotation mark is never closed", start)
    try:
        name = json.loads(found[0], strict=False)
        name.encode()  # half of a surrogate pair is not text
    except ValueError:
        raise BadTerm(text, "a bad escape; inside quotes, write \\\\ for \\", start) from None
    return Word(clean_name(name), True, start), _end(_SPACE, text, found.end())


def _end(pattern: re.Pattern[str], text: str, at: int) -> int:
    found = pattern.match(text, at)
    return found.end() if found else at


def _quote_in_term(text: str) -> str:
    return json.dumps(text, ensure_ascii=False) if not text or _UNSAFE.search(text) else text
