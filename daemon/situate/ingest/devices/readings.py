"""One variable's value or likelihood, and its time, from a payload."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from situate.errors import Refused
from situate.ingest.devices.paths import Match, spell
from situate.ingest.devices.payloads import Payload, as_text, is_no_reading, may_be_no_reading, same
from situate.ingest.devices.schema import Reading, Source
from situate.ingest.patterns import fill
from situate.knowledge.kb import NONE, Variable
from situate.knowledge.syntax.spelling import match_state, parse_number
from situate.knowledge.syntax.terms import ANY
from situate.knowledge.syntax.times import AmbiguousTime, format_time, parse_time


def read(
    reading: Reading, variable: Variable, payload: Payload, match: Match
) -> dict[str, Any] | None:
    """A report's `value` or `likelihood`, or None if the message has no reading."""
    try:
        if reading.score_field is None:
            value = _value(reading, variable, payload, match)
            if _is_any(reading, variable, value):  # it replaces a value, and says nothing
                return {"likelihood": dict.fromkeys(variable.states, 1.0)}
            return None if value is None else {"value": value}
        weights = _likelihood(reading, variable, payload, match)
        return None if weights is None else {"likelihood": weights}
    except ValueError as error:
        path = reading.score_field or reading.field
        place = f"{spell(path, match)}: " if path and match.keys else ""
        raise Refused("bad_value", f"{place}{error}") from None


def read_time(
    source: Source, payload: Payload, match: Match, zone: str, arrival: float | None
) -> dict[str, Any]:
    """A report's `time`, if the message has one. `zone` is the workspace's own."""
    time = None if source.time_field is None else payload.get(source.time_field, match)
    if may_be_no_reading(time):
        return {}
    if source.time_unit == "ms":
        with suppress(ValueError):  # a date in words needs no unit
            time = parse_number(time) / 1000
    if isinstance(time, str) and (source.zone or zone != "UTC"):
        try:
            seconds = parse_time(time, source.zone or zone)
            time = format_time(seconds) if source.zone else time
        except AmbiguousTime as error:
            time = time if arrival is None else format_time(error.nearest(arrival))
        except ValueError:
            pass  # the workspace refuses it, and says why
    return {"time": time}


def _is_any(reading: Reading, variable: Variable, value: object) -> bool:
    mapped = value == ANY and ANY in (reading.values or {}).values()
    return mapped and bool(variable.states) and ANY not in variable.states


def _value(reading: Reading, variable: Variable, payload: Payload, match: Match) -> object:
    raw = (
        payload.get(reading.field, match)
        if reading.value is None
        else fill(reading.value, match.captures)
    )
    if isinstance(raw, dict | list):
        place = f"the field {reading.field!r}" if reading.field else "the payload"
        parts = ", ".join(list(raw)[:12]) if isinstance(raw, dict) else "an array index"
        raise ValueError(f"{place} is not one value for {variable.name}: add to `field` ({parts})")
    return _mapped(reading, variable, raw)


def _mapped(reading: Reading, variable: Variable, raw: object) -> object:
    values = reading.values or {}
    text = as_text(raw)
    key = text if text in values else next((key for key in values if same(key, raw)), None)
    if raw is None or (key is None and _is_missing(variable, raw)):
        return None
    if key is None and "else" in values:
        key = "else"
    if key is not None:
        return None if values[key] in (None, "", "~", "null") else values[key]
    if variable.refers:
        return text
    # Past a map that may invert its values, guessing that `1` is `on` could be the wrong way up.
    if values and variable.states and variable.bins is None and text not in variable.states:
        known = ", ".join(values)
        raise ValueError(f"{text[:80]!r} is not among the `values` for {variable.name}: {known}")
    return raw


def _is_missing(variable: Variable, raw: object) -> bool:
    if not may_be_no_reading(raw) or is_no_reading(raw):
        return is_no_reading(raw)
    if variable.refers:  # any other could be an entity
        return raw == "None"
    return not any(same(state, raw) for state in variable.states)


def _likelihood(
    reading: Reading, variable: Variable, payload: Payload, match: Match
) -> dict[str, float] | None:
    if variable.numeric:
        raise ValueError(f"{variable.name} is numeric, so it cannot take a score")
    score = payload.get(reading.score_field, match)
    if may_be_no_reading(score):
        return None
    if isinstance(score, list):
        if len(score) != len(variable.states):
            raise ValueError(f"an array of scores needs one for each state of {variable.name}")
        if any(map(may_be_no_reading, score)):
            return None
        return {s: _score(reading, one) for s, one in zip(variable.states, score, strict=True)}
    if isinstance(score, dict):
        if any(map(may_be_no_reading, score.values())):
            return None  # left out, that label would be ruled out
        weights: dict[str, float] = {}
        for label, one in score.items():
            if (value := _mapped(reading, variable, label)) is not None:
                state = _state(variable, value)
                weights[state] = weights.get(state, 0.0) + _score(reading, one)
        return weights or None

    if reading.field is None and reading.value is None:
        if len(variable.states) != 2:
            raise ValueError(f"say with `field` or `value` which {variable.name} the score is for")
        state = variable.states[1]
    elif (value := _value(reading, variable, payload, match)) is None:
        return None
    else:
        state = _state(variable, value)
    weight = _score(reading, score)
    states = variable.states or tuple(dict.fromkeys((state, NONE)))
    return {one: weight if one == state else (1 - weight) / (len(states) - 1) for one in states}


def _state(variable: Variable, value: object) -> str:
    return as_text(value) if variable.refers else variable.states[match_state(variable, value)]


def _score(reading: Reading, raw: object) -> float:
    score = parse_number(raw)
    if not 0 <= score <= reading.score_scale:
        raise ValueError(
            f"the score {score:g} in {reading.score_field!r} is not between 0 and "
            f"{reading.score_scale:g} (for percentages, set score_scale: 100)"
        )
    return score / reading.score_scale
