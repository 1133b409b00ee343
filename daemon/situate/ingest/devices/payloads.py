"""Reading a device's payload: JSON or bare text, fields by path, and words for no reading."""

from __future__ import annotations

import json
import math
import re
from functools import cached_property

from situate.errors import Refused
from situate.settings import Limits

_NO_READING = frozenset({"", "null", "unknown", "unavailable", "nan"})
_INDEX = re.compile(r"\[(-?[0-9]+)\]")


class Payload:
    """One message's payload, decoded at most once however many sources read it."""

    def __init__(self, data: bytes, limits: Limits) -> None:
        self._data = data
        self._limits = limits

    def get(self, path: str | None) -> object:
        """The field at a dotted path, or the whole payload. None if there is no such field."""
        value = self._value
        if path is None:
            return value
        if not isinstance(value, dict | list) and not is_no_reading(value):
            message = f"the source reads the field {path!r}, but the payload is not a JSON object"
            raise Refused("malformed", message)
        return _walk(value, _INDEX.sub(r".\1", path).removeprefix(".").split("."))

    @cached_property
    def _value(self) -> object:
        if len(self._data) > (most := self._limits.message_bytes):
            raise Refused("limit", f"the message is over the limit of {most} bytes")
        try:
            text = self._data.decode("utf-8-sig").rstrip("\0").strip()
        except UnicodeDecodeError:
            raise Refused("malformed", "the payload is not UTF-8 text") from None
        if not text.startswith(("{", "[", '"')):
            return text  # as typed: `010` may be a state
        try:
            # Unlike orjson, json takes the NaN that firmware writes for one failed sensor.
            value = json.loads(text, parse_constant=str, parse_float=_finite)
            if "\\u" in text:
                json.dumps(value, ensure_ascii=False).encode()  # half a surrogate pair is not text
        except RecursionError:
            raise Refused("limit", "the payload is nested too deeply") from None
        except ValueError as error:
            raise Refused("malformed", f"the payload is not valid JSON: {error}") from None
        return value


def _finite(digits: str) -> float | str:
    """Text in place of infinity, which the workspace refuses by name and JSON can carry."""
    number = float(digits)
    return number if math.isfinite(number) else digits


def _walk(value: object, steps: list[str]) -> object:
    while steps:
        if isinstance(value, dict):
            # A key may itself hold dots, as Tasmota's `PM2.5` does.
            size = next((n for n in range(1, len(steps) + 1) if ".".join(steps[:n]) in value), 0)
            if not size:
                return None
            value, steps = value[".".join(steps[:size])], steps[size:]
        elif isinstance(value, list):
            try:
                value, steps = value[int(steps[0])], steps[1:]
            except (ValueError, IndexError):
                return None
        else:
            return None
    return value


def is_no_reading(value: object) -> bool:
    """Whether a device means "I do not know" by this."""
    return value is None or (isinstance(value, str) and value.strip().casefold() in _NO_READING)


def as_text(value: object) -> str:
    """A JSON scalar as it would be typed in the configuration."""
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
