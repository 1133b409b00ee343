"""From the bytes of a message to JSON values, within the limits."""

from __future__ import annotations

import json
from itertools import repeat
from typing import Any

import orjson

from situate.errors import InvalidFile, Refused
from situate.knowledge.syntax.text import decode
from situate.settings import Limits

EXCERPT = 500  # characters of a refused payload that are shown
_ALWAYS_SENT = 1 << 16  # bytes, so that a tight limit on reports does not stop ordinary answers
_OPTIONS = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE
_HEADING = ("id", "variable", "args", "time", "name", "type")


def check_size(size: int, limits: Limits) -> None:
    if size > limits.message_bytes:
        raise Refused(
            "limit",
            f"the message has {size:,} bytes, and limits.message_bytes is {limits.message_bytes:,}",
        )


def read_reports(payload: bytes, limits: Limits) -> tuple[list[Any], bool]:
    """The reports in a message, each bad one as a Refused, and whether they came in an array."""
    value, plain = _parse(payload, limits)
    array = isinstance(value, list)
    reports = value if array else [value]
    if len(reports) > limits.reports_per_message:
        raise Refused(
            "limit",
            f"the array has {len(reports):,} reports, and limits.reports_per_message is "
            f"{limits.reports_per_message:,}",
        )
    if not plain or _may_be_too_deep(payload, reports, limits):
        reports = [_fault(report, plain, limits) or report for report in reports]
    return reports, array


def read_question(payload: bytes, limits: Limits) -> tuple[dict[str, Any], str]:
    """A question, and its id as text. Raises Refused if there is nowhere to send an answer."""
    question, plain = _parse(payload, limits)
    if fault := _fault(question, plain, limits):
        raise fault
    if not isinstance(question, dict):
        raise Refused("malformed", "a question is one JSON object")
    name = question.get("id")
    if isinstance(name, bool) or not isinstance(name, str | int | float) or name == "":
        raise Refused("malformed", "a question needs an id, which names the topic of its answer")
    if len(str(name)) > limits.name_length:
        raise Refused("limit", f"the id is longer than limits.name_length, {limits.name_length}")
    return question, str(name)


def excerpt(payload: bytes) -> str:
    text = payload[: 4 * EXCERPT].decode(errors="replace")
    return text if len(text) <= EXCERPT else text[: EXCERPT - 1] + "…"


def encode(value: object) -> bytes:
    """The slice is a copy: orjson's own result holds 4 kB, however short it is."""
    return orjson.dumps(value, None, _OPTIONS)[:-1]


def encode_answer(answer: dict[str, Any], limits: Limits) -> bytes:
    """One that is too large becomes an error, since a broker would hang up on it."""
    payload = encode(answer)
    if len(payload) <= limits.message_bytes or len(payload) <= _ALWAYS_SENT:
        return payload
    hint = '; ask for fewer "steps"' if "network" in answer else ""
    error = Refused(
        "limit",
        f"the answer has {len(payload):,} bytes, and limits.message_bytes is "
        f"{limits.message_bytes:,}{hint}",
    )
    heading = {key: answer[key] for key in _HEADING if key in answer}
    return encode({**heading, "error": error.as_json()})


def _parse(payload: bytes, limits: Limits) -> tuple[Any, bool]:
    """The value, and whether the payload was plain UTF-8 JSON."""
    try:
        return orjson.loads(payload), True
    except orjson.JSONDecodeError:
        pass
    # The standard library takes NaN, so that one such report does not sink its whole array.
    try:
        text = decode(payload, "the message")
        if not text.strip():
            raise Refused("malformed", "the message is empty")
        return json.loads(text), False
    except InvalidFile:
        raise Refused("malformed", "the message is not UTF-8 text") from None
    except RecursionError:
        raise _too_deep(limits) from None
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        hint = "; put several reports in an array" if error.msg == "Extra data" else ""
        raise Refused(
            "malformed", f"the message is not JSON: {error.msg} ({place}){hint}"
        ) from None
    except ValueError:
        raise Refused("malformed", "the message holds a number with too many digits") from None


def _may_be_too_deep(payload: bytes, reports: list[Any], limits: Limits) -> bool:
    """Counting brackets is far quicker than walking each report."""
    brackets = payload.count(b"[") + payload.count(b"{")
    if brackets <= limits.nesting or set(map(type, reports)) != {dict}:
        return brackets > limits.nesting
    for key, container in (("args", list), ("likelihood", dict)):
        brackets -= list(map(type, map(dict.get, reports, repeat(key)))).count(container)
    return 2 + brackets - len(reports) > limits.nesting  # the rest may all be within one of those


def _fault(value: object, plain: bool, limits: Limits) -> Refused | None:
    layer = [value]
    for _ in range(limits.nesting + 1):
        containers = [item for item in layer if isinstance(item, dict | list)]
        if not containers:
            break
        layer = [v for c in containers for v in (c.values() if isinstance(c, dict) else c)]
    else:
        return _too_deep(limits)
    if not plain:
        try:
            orjson.dumps(value)
        except orjson.JSONEncodeError as error:
            return Refused("malformed", f"the message holds a value that JSON cannot: {error}")
    return None


def _too_deep(limits: Limits) -> Refused:
    return Refused("limit", f"the JSON is nested deeper than limits.nesting, {limits.nesting}")
