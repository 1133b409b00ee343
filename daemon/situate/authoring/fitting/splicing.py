"""Writing numbers into the author's files. Every other byte stays as it was."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from decimal import Decimal

from situate.errors import invalid
from situate.knowledge.syntax.documents import Scalar
from situate.knowledge.syntax.text import encoding_of

_LINE_START = re.compile(r"\A\ufeff*|\r\n|[\r\n\x85\u2028\u2029]")  # as YAML counts lines
# A scalar's position is that of its anchor or tag, if it has one.
_PREAMBLE = re.compile(r"(?>(?:[&!]\S*\s+|[#|>][^\r\n]*\s+)*)[\"']?\s*")
_SMALLEST = 1e-12  # a probability that is not zero must not be written as zero


def format_probabilities(row: Sequence[float]) -> list[str]:
    """Six decimals, or four digits where that is more, so that they sum to exactly 1."""
    rounded = [Decimal(f"{max(p, _SMALLEST):.3e}" if 0 < p < 1e-3 else f"{p:.6f}") for p in row]
    largest = rounded.index(max(rounded))
    rounded[largest] += 1 - sum(rounded)
    return [_plain(number) for number in rounded]


def format_normal(line: Sequence[float], magnitudes: Sequence[float]) -> list[str]:
    """Six digits of the deviation, and each other number so that it errs no more than that.

    `magnitudes` are of the values that the numbers multiply.
    """
    places = (5 - math.floor(math.log10(line[-1]) - math.log10(size)) for size in magnitudes)
    return [_plain(Decimal(repr(round(*each) + 0.0))) for each in zip(line, places, strict=True)]


def format_amount(number: float) -> str:
    """Six digits."""
    return _plain(Decimal(f"{number:.5e}"))


def _plain(number: Decimal) -> str:
    return f"{number.normalize():f}"


def splice(data: bytes, texts: Mapping[Scalar, str]) -> bytes:
    """A file with some of its scalars rewritten, in the encoding and line ends that it had."""
    encoding = encoding_of(data)
    text = data.decode(encoding)
    lines = [found.end() for found in _LINE_START.finditer(text)]
    pieces: list[str] = []
    at = 0
    for scalar in sorted(texts, key=lambda scalar: scalar.place):
        preamble = _PREAMBLE.match(text, lines[scalar.line - 1] + scalar.column - 1)
        old = scalar.text.strip()
        if not preamble or not text.startswith(old, preamble.end()):
            raise invalid(scalar.place, "cannot rewrite this", "write a bare number")
        pieces += text[at : preamble.end()], texts[scalar]
        at = preamble.end() + len(old)
    return "".join([*pieces, text[at:]]).encode(encoding)
