"""States, numbers and durations as devices and people spell them.

An exact match always wins. Another spelling is taken only if it can mean just one thing.
"""

from __future__ import annotations

import math
import numbers
import re
from bisect import bisect_right
from decimal import Decimal
from functools import lru_cache

import numpy as np

from situate.knowledge.kb import Variable
from situate.knowledge.syntax.text import clean_name, excerpt, listing, nearest

_TRUE = ("on", "yes", "true", "1")
_FALSE = ("off", "no", "false", "0")

_NUMBER = re.compile(r"[+-]?(?:\d++\.?\d*+|\.\d++)(?:[eE][+-]?\d++)?", re.ASCII)
_GROUPED = re.compile(
    r"([+-]?[1-9]\d{0,2}([,.'\u2019 \xa0\u202f])\d{3}(?>(?:\2\d{3})*))(?:(?!\2)[.,](\d++))?",
    re.ASCII,
)
_PADDED = re.compile(r"[+-]?0\d")

_UNITS = {
    name: Decimal(seconds)
    for seconds, names in (
        ("0.001", "ms msec millisecond milliseconds"),
        ("1", "s sec secs second seconds"),
        ("60", "m min mins minute minutes"),
        ("3600", "h hr hrs hour hours"),
        ("86400", "d day days"),
        ("604800", "w wk week weeks"),
        ("2592000", "mo month months"),  # 30 days
        ("31536000", "y yr year years"),  # 365 days
    )
    for name in names.split()
}
_SPAN = re.compile(r"(\d{1,15}(?:\.\d{1,15})?|\.\d{1,15})\s*+([A-Za-z]++)\s*+", re.ASCII)


def match_state(variable: Variable, value: object) -> int:
    """The index of the state that a reported value stands for."""
    states = variable.states
    if isinstance(value, str):
        if value in states:
            return states.index(value)
        text = value
    elif isinstance(value, bool | np.bool_):
        text = "true" if value else "false"
    elif isinstance(value, float | int | numbers.Real):
        number = parse_number(value)
        if variable.bins is not None:
            return bisect_right(variable.bins, number)
        text = str(value)
    else:
        raise ValueError(_no_state(variable, value))
    found = _spelt(states, text, variable.bins is None) if len(text) <= 1024 else ()
    if len(found) == 1:
        return found[0]
    if found:
        meanings = " or ".join(states[index] for index in found)
        raise ValueError(f"{excerpt(value)} is ambiguous for {variable.name}: {meanings}")
    if variable.bins is not None and any(map(str.isdigit, text[:4])):
        return bisect_right(variable.bins, parse_number(text))
    raise ValueError(_no_state(variable, value))


def parse_number(value: object) -> float:
    """A finite number, from a number or from text."""
    if isinstance(value, float):
        number = float(value)
    elif isinstance(value, str):
        number = float(value if _NUMBER.fullmatch(value) else _plain_digits(value))
    elif isinstance(value, int | numbers.Real | Decimal) and not isinstance(value, bool):
        try:
            number = float(value)
        except OverflowError:
            number = math.inf
    else:
        raise ValueError(f"{excerpt(value)} is not a number")
    if not math.isfinite(number):
        raise ValueError(f"{excerpt(value)} is not a finite number")
    return number


def parse_duration(text: object) -> float:
    """Seconds, from `250ms`, `10 min` or `1h30m`. Only zero needs no unit."""
    rest = str(text).strip()
    if rest == "0":
        return 0.0
    total, at = Decimal(0), 0
    while found := _SPAN.match(rest, at):
        # A capital M might be months.
        if found[2] == "M" or found[2].lower() not in _UNITS:
            break
        total += Decimal(found[1]) * _UNITS[found[2].lower()]
        at = found.end()
    if not rest or at < len(rest):
        raise ValueError(
            f"{excerpt(text)} is not a duration: "
            "write a number and ms, s, m, h, d, w, mo or y, as in 90s"
        )
    return float(total)


@lru_cache(maxsize=4096)
def _spelt(states: tuple[str, ...], text: str, digits: bool) -> tuple[int, ...]:
    """The states that `text` may mean. Without `digits`, numbers are left to the bins."""
    text = clean_name(text)
    if text in states:
        return (states.index(text),)
    text = text.casefold()
    folded = [state.casefold() for state in states]
    found = tuple(index for index, state in enumerate(folded) if state == text)
    number = _as_number(text)
    if found or (number is not None and not digits):
        return found
    if number is not None:
        found = tuple(index for index, state in enumerate(folded) if _as_number(state) == number)
        if found:
            return found
        text = "1" if number == 1 else "0" if number == 0 else text
    for words in (_TRUE, _FALSE):
        if text in words:
            # Among 0, 1, 2, ... the state 1 is a count, not a truth value.
            meant = words if set(folded) == {"0", "1"} else words[:-1]
            return tuple(index for index, state in enumerate(folded) if state in meant)
    return ()


def _as_number(text: str) -> Decimal | None:
    # `010` is a code, not ten. Decimal keeps long codes apart where a float would not.
    if len(text) > 40 or not _NUMBER.fullmatch(text) or _PADDED.match(text):
        return None
    try:
        return Decimal(text)
    except ArithmeticError:
        return None


def _plain_digits(value: str) -> str:
    text = value.strip().replace("\u2212", "-")
    if _NUMBER.fullmatch(text):
        return text
    if grouped := _GROUPED.fullmatch(text):
        whole, separator, fraction = grouped.groups()
        if fraction is None and text.count(",") == 1:
            one, other = text.replace(",", ""), text.replace(",", ".")
            raise ValueError(f"{excerpt(value)} is ambiguous: write {one} or {other}")
        return f"{whole.replace(separator, '')}.{fraction or 0}"
    if _NUMBER.fullmatch(text := text.replace(",", ".")):
        return text
    raise ValueError(f"{excerpt(value)} is not a number")


def _no_state(variable: Variable, value: object) -> str:
    expected = listing(variable.states) + (", or a number" if variable.bins is not None else "")
    hint = nearest(value, variable.states[:1000]) if isinstance(value, str) else ""
    message = f"{excerpt(value)} is not a state of {variable.name}, which takes {expected}"
    return f"{message} ({hint})" if hint else message
