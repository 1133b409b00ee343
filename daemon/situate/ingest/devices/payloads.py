"""Reading a device's payload: JSON or bare text, fields by path, and words for no reading."""

from __future__ import annotations

import json
import math
import re
from functools import cached_property
from itertools import islice

from situate.errors import Refused
from situate.ingest.devices.paths import Match, follow, matches, parse_path, spell
from situate.settings import Limits

_NO_READING = frozenset({"", "null", "unknown", "unavailable", "nan"})
# These could also be a state's name.
_MAYBE_NO_READING = _NO_READING | {
    "none",
    "nil",
    "undefined",
    "n/a",
    "na",
    "-nan",
    "-",
    "--",
    "---",
}
# What firmware prints for a failed sensor. A string is matched so that it is passed over.
_NOT_JSON = re.compile(
    r'"(?:[^"\\]|\\.)*+"?|(?<=[:,\[])\s*+([+-]?(?:nan|none|nil|undefined|inf|ovf))\b', re.I | re.S
)
_NOTHING_TAKEN = Match({})


class Payload:
    """One message's payload, decoded at most once however many sources read it."""

    def __init__(self, data: bytes, limits: Limits) -> None:
        self._data = data
        self.limits = limits

    def get(self, path: str | None, match: Match = _NOTHING_TAKEN) -> object:
        """The field at a dotted path, or the whole payload. None if there is no such field."""
        return self._value if path is None else follow(parse_path(path), self._fields(path), match)

    def expand(self, path: str | None, given: list[Match]) -> list[Match]:
        """One match for each item that a path ranges over, from each of those given."""
        if path is None or not given or not (ranges := parse_path(path).ranges):
            return given
        value, most = self._fields(path), self.limits.reports_per_message
        every = (found for match in given for found in matches(ranges, value, match))
        tried = list(islice(every, most * len(ranges) + 1))
        found = list(filter(None, tried))
        if len(tried) > most * len(ranges) or len(found) > most:
            message = f"{path!r} has more than {most} items (limits.reports_per_message)"
            raise Refused("limit", message)
        return found

    def describe(self, path: str, match: Match) -> str:
        """What is at a path, or at its first item."""
        match = next(iter(self.expand(path, [match])), match)
        return f"{spell(path, match)} is {as_text(self.get(path, match))}"

    def _fields(self, path: str) -> object:
        value = self._value
        if not isinstance(value, dict | list) and not may_be_no_reading(value):
            message = f"the source reads the field {path!r}, but the payload is not a JSON object"
            raise Refused("malformed", message)
        return value

    @cached_property
    def _value(self) -> object:
        if len(self._data) > (most := self.limits.message_bytes):
            raise Refused(
                "limit", f"the message is over the limit of {most} bytes (limits.message_bytes)"
            )
        try:
            text = self._data.decode("utf-8-sig").rstrip("\0").strip()
        except UnicodeDecodeError:
            raise Refused("malformed", "the payload is not UTF-8 text") from None
        if not text.startswith(("{", "[", '"')):
            return text  # as typed: `010` may be a state
        try:
            value = _lenient(text)
            if "\\u" in text:
                json.dumps(value, ensure_ascii=False).encode()  # half a surrogate pair is not text
        except RecursionError:
            raise Refused("limit", "the payload is nested too deeply") from None
        except ValueError as error:
            raise Refused("malformed", f"the payload is not valid JSON: {error}") from None
        return value


def _lenient(text: str) -> object:
    """One failed sensor's `nan` must not cost the message its other readings."""
    try:
        return _DECODER.decode(text)
    except json.JSONDecodeError as error:
        try:
            return _DECODER.decode(_NOT_JSON.sub(_mended, text))
        except json.JSONDecodeError:
            raise error from None


def _mended(found: re.Match[str]) -> str:
    if found[1] is None:
        return found[0]
    return f'"{found[1]}"' if found[1].lower().endswith("f") else "null"  # overflow is an error


def _finite(digits: str) -> float | str:
    """Text in place of infinity, which the workspace refuses by name and JSON can carry."""
    number = float(digits)
    return number if math.isfinite(number) else digits


_DECODER = json.JSONDecoder(parse_constant=str, parse_float=_finite)


def is_no_reading(value: object) -> bool:
    """Whether a device means "I do not know" by this."""
    return value is None or (isinstance(value, str) and value.strip().casefold() in _NO_READING)


def may_be_no_reading(value: object) -> bool:
    """The same, where no state or entity can be meant."""
    return value is None or (
        isinstance(value, str) and value.strip().casefold() in _MAYBE_NO_READING
    )


def as_text(value: object) -> str:
    """A JSON scalar as it would be typed in the configuration."""
    if isinstance(value, bool):
        return "true" if value else "false"
    return value.strip() if isinstance(value, str) else json.dumps(value)


def same(typed: str, value: object) -> bool:
    """Whether a configuration's text names a payload's value: `on` is `ON`, and `1` is `1.0`."""
    text = as_text(value)
    if typed.casefold() == text.casefold():
        return True
    try:
        return "." in typed + text and float(typed) == float(text)
    except ValueError:
        return False
