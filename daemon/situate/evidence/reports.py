"""Reading a decoded JSON message as a report, and a report as a finding."""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping
from typing import Any, Protocol

import orjson

from situate.errors import Refused
from situate.evidence.findings import Chain, Finding, observed
from situate.evidence.stored import (
    LIKELIHOOD,
    NO_CHAIN,
    OFFLINE,
    RETIRE,
    RETRACT,
    UNDATED,
    VALUE,
    Report,
)
from situate.knowledge.kb import NONE, KnowledgeBase, Variable
from situate.knowledge.syntax.spelling import match_state, parse_number
from situate.knowledge.syntax.text import clean_name, nearest
from situate.knowledge.syntax.times import AmbiguousTime, format_time, parse_time
from situate.settings import Settings

_KEYS = frozenset(
    {"id", "source", "variable", "args", "time", "value", "likelihood", "offline"}
    | {"retract", "retire"}
)
USUAL_KEYS = frozenset({"id", "source", "variable", "args", "time", "value"})
_TIME_SYNONYMS = {"timestamp", "ts", "at", "date", "datetime", "when"}
_LARGEST_READING = 1e100  # its square must stay finite
_MOST_REMEMBERED = 4096  # values of one variable
_YEAR = 31_557_600
_new = tuple.__new__  # a third of the cost of calling a named tuple


def shown(value: object) -> str:
    """A user's value, cut short for a message."""
    if isinstance(value, (dict, list, tuple)):
        return "an object" if isinstance(value, dict) else "a list"
    if isinstance(value, int) and abs(value) > 10**60:
        return "a huge number"
    text = "null" if value is None else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def hinted(message: str, name: str, candidates: Any) -> str:
    """Add the nearest known name to a message, if one is near."""
    hint = nearest(name[:300], candidates)
    return f"{message}; {hint}" if hint else message


def id_conflict(id_: str) -> Refused:
    return Refused("id_conflict", f"the id {shown(id_)} belongs to a different report")


def refuse_misspelt(message: Mapping[Any, Any], known: frozenset[str]) -> None:
    """Other programs may add keys, but one that was meant as a known key must not be ignored."""
    for key in map(str, message.keys() - known):
        absent = sorted(known - message.keys())
        meant = "time" if key.lower() in _TIME_SYNONYMS else key.strip().lower()
        hint = nearest(meant[:300], absent) if meant not in absent else f"did you mean {meant}?"
        if hint:
            raise Refused("malformed", f"unknown key {shown(key)}; {hint}")


class _Known(Protocol):
    chain: Chain


class ReportReader:
    """Checks messages against one knowledge base. Every failure is a `Refused`."""

    def __init__(
        self, kb: KnowledgeBase, settings: Settings, known: Mapping[Chain, _Known]
    ) -> None:
        self._variables = kb.variables
        self._zone = settings.zone
        self.limits, self._longest = settings.limits, settings.limits.name_length
        self._known = known
        self._reserved = tuple(f"{hypothesis.entity}@" for hypothesis in kb.hypotheses)
        self._last_time: tuple[object, int] = self, 0  # reports of one moment come together
        self._said: dict[str, dict[Any, Finding | None]] = {}
        self._states = {
            name: {state: observed(i) for i, state in enumerate(variable.states)}
            for name, variable in kb.variables.items()
        }

    def read(self, message: object, seq: int, now: int) -> Report:
        """The report in a message. One that has no time is dated `now`."""
        if not isinstance(message, dict):
            raise Refused("malformed", f"a report is a JSON object, not {shown(message)}")
        get, usual = message.get, USUAL_KEYS.issuperset(message)
        if not usual:
            refuse_misspelt(message, _KEYS)
            if "retract" in message:
                if "variable" in message or "retire" in message:
                    raise Refused("malformed", "a retraction holds nothing but the id to retract")
                target = self.name(get("retract"), "the id to retract")
                return Report(seq, RETRACT, NO_CHAIN, UNDATED, False, None, None, target)
        id_, source, time, value = get("id"), get("source"), get("time"), get("value")
        if id_ is not None:
            id_ = self.name(id_, "id")
        if source is not None:
            source = self.name(source, "source")
        dated = time is not None
        time = self.time(time, now) if dated else now
        if not usual and "retire" in message:
            entity = self.entity(get("retire"))
            return Report(seq, RETIRE, NO_CHAIN, time, dated, source, id_, entity)
        chain, kind = self.chain(message), VALUE
        if not (usual and type(value) is str and value.isascii() and len(value) <= self._longest):
            kind, value = self._content(message)
        return _new(Report, (seq, kind, chain, time, dated, source, id_, value))

    def _content(self, message: dict[str, Any]) -> tuple[int, Any]:
        value, likelihood = message.get("value"), message.get("likelihood")
        offline = message.get("offline") in (True, "true")
        if (value is not None) + (likelihood is not None) + offline != 1:
            raise Refused("malformed", "a report needs either a value or a likelihood, not null")
        if offline:
            return OFFLINE, None
        if value is not None:
            if isinstance(value, bool):
                return VALUE, "true" if value else "false"
            if isinstance(value, str):
                return VALUE, self._text(value, "value")
            if not isinstance(value, (int, float)) or not abs(value) <= _LARGEST_READING:
                raise Refused("bad_value", f"a value is text or a finite number: {shown(value)}")
            return VALUE, str(value) if isinstance(value, int) and abs(value) >= 2**63 else value
        if not isinstance(likelihood, dict) or not likelihood:
            raise Refused("bad_value", "a likelihood is an object that gives states their weights")
        weights = {}
        for key, weight in likelihood.items():
            try:
                number = parse_number(weight)
            except ValueError as error:
                raise Refused("bad_value", f"the weight of {shown(key)}: {error}") from None
            if not 0 <= number < math.inf:
                raise Refused("bad_value", f"the weight of {shown(key)} is negative or infinite")
            weights[self.name(key, "a likelihood's key")] = number
        return LIKELIHOOD, orjson.dumps(weights, option=orjson.OPT_SORT_KEYS).decode()

    def _text(self, text: str, what: str) -> str:
        if len(text) > self.limits.name_length:
            most = self.limits.name_length
            raise Refused("limit", f"{what} is longer than {most} characters (limits.name_length)")
        if not text.isascii():
            try:
                text.encode()
            except UnicodeEncodeError:
                raise Refused("malformed", f"{what} is not valid Unicode") from None
        return text

    def name(self, value: object, what: str) -> str:
        """Text, or a whole number taken as text."""
        if type(value) is str and value.isascii() and 0 < len(value) <= self._longest:
            if name := value.strip():
                return name
        elif type(value) is int and abs(value) < 10**60:
            return str(value)
        if not isinstance(value, str):
            raise Refused("malformed", f"{what} must be text, not {shown(value)}")
        name = clean_name(self._text(value, what))
        if not name:
            raise Refused("malformed", f"{what} is empty")
        return name

    def entity(self, value: object) -> str:
        """The name of an entity."""
        name = self.name(value, "an entity's name")
        if name == NONE:
            raise Refused("malformed", f"'{NONE}' cannot be an entity's name")
        return name

    def chain(self, message: Mapping[str, Any]) -> Chain:
        """The variable and entities that a message names."""
        name, args = message.get("variable"), message.get("args")
        if type(args) is list or args is None:
            try:
                if known := self._known.get((name, tuple(args) if args else ())):  # type: ignore[arg-type]
                    return known.chain
            except TypeError:
                pass  # something unhashable, which is named below
            if not args and type(name) is str and name in self._variables:
                return name, ()
        if name is None:
            raise Refused("malformed", "the message names no variable")
        if not isinstance(args, (list, tuple, type(None))):
            raise Refused("malformed", f"args must be a list of entities, not {shown(args)}")
        return sys.intern(self.name(name, "variable")), tuple(map(self.entity, args or ()))

    def variable(self, chain: Chain) -> Variable:
        """The variable of a chain that fits the knowledge base."""
        name, args = chain
        variable = self._variables.get(name)
        if variable is None:
            message = hinted(f"unknown variable {shown(name)}", name, self._variables)
            raise Refused("unknown_variable", message)
        if len(args) != len(variable.types):
            wanted = ", ".join(variable.types) or "no entities"
            note = "; the time goes in 'time'" if variable.temporal else ""
            raise Refused("bad_args", f"{name} takes {wanted} as args, but got {len(args)}{note}")
        return variable

    def time(self, value: object, now: int = UNDATED) -> int:
        """A time, in microseconds. One that comes twice as the clocks change is that near `now`."""
        last, micros = self._last_time
        if type(value) is not type(last) or value != last:
            try:
                micros = self.plain_time(value)
            except ValueError as error:
                if isinstance(error, AmbiguousTime):
                    seconds = error.nearest(now / 1e6)
                    if abs(seconds - now / 1e6) < (error.later - error.earlier) / 2:
                        return round(seconds * 1e6)
                raise Refused("bad_time", str(error)) from None
            self._last_time = value, micros
        return micros

    def plain_time(self, value: object) -> int:
        """The same for one that needs no `now`. Raises `ValueError`."""
        return round(parse_time(value, self._zone) * 1e6)

    def check_plausible(self, time: int, now: float | None, wall: float | None) -> None:
        """Refuse a time that only a broken clock would give."""
        seconds, limits = time / 1e6, self.limits
        if wall is not None and seconds > wall + limits.seconds_ahead:
            cause = "limits.seconds_ahead"
            if abs(seconds / 1000 - wall) < 30 * _YEAR:
                cause = "it looks like milliseconds; send seconds since 1970"
            raise Refused("bad_time", f"{format_time(seconds)} is too far ahead ({cause})")
        if now is not None and seconds < now - limits.seconds_behind:
            cause = "limits.seconds_behind; use --clock reports for old data"
            if seconds < 2 * _YEAR:
                cause = "the sender's clock reads 1970, so it has probably not been set"
            raise Refused("bad_time", f"{format_time(seconds)} is too far behind ({cause})")

    def finding(self, report: Report) -> Finding | None:
        """What a report says, or None if it only says that a device is offline."""
        variable = self.variable(report.chain)
        if variable.clock:
            raise Refused("bad_value", f"{variable.name} is a clock, so it cannot be reported")
        if variable.temporal and report.time == UNDATED:
            raise Refused("undated", "the report has no time, and no earlier report gives one")
        if self._reserved:
            for entity in report.chain[1]:
                self._check_not_hypothesised(entity)
        try:
            if report.kind == VALUE:
                if variable.states:
                    found = self._states[variable.name].get(report.value)
                    return found or observed(match_state(variable, report.value))
                if variable.refers:
                    return Finding(self._referent(report.value))
                reading = parse_number(report.value)
                if not abs(reading) <= _LARGEST_READING:
                    raise ValueError(f"{reading} is too large for a reading")
                return Finding(readings=(reading,))
            if report.kind == LIKELIHOOD:
                return self._likelihood(variable, orjson.loads(report.value))
        except ValueError as error:
            named = str(error) if variable.name in str(error) else f"{variable.name}: {error}"
            raise Refused("bad_value", named) from None
        if not variable.temporal:
            raise Refused("malformed", f"{variable.name} is timeless, so it cannot go offline")
        return None

    def said(self, chain: Chain, content: Any) -> Finding | None:
        """The same for a usable report's value, or its value and kind. Devices repeat them."""
        known = self._said.setdefault(chain[0], {})
        if content not in known:
            if len(known) > _MOST_REMEMBERED:
                known.clear()
            value, kind = content if isinstance(content, tuple) else (content, VALUE)
            kind = OFFLINE if value is None else kind
            known[content] = self.finding(Report(0, kind, chain, 0, False, None, None, value))
        return known[content]

    def _referent(self, value: object) -> str:
        name = self.name(value, "a reference's value")
        self._check_not_hypothesised(name)
        return name

    def _check_not_hypothesised(self, entity: str) -> None:
        if entity.startswith(self._reserved):
            raise Refused("malformed", f"{shown(entity)} is a hypothesis, which nobody can report")

    def _likelihood(self, variable: Variable, weights: dict[str, float]) -> Finding:
        if variable.numeric:
            raise ValueError("a numeric variable takes a reading, not a likelihood")
        cases: list[Any] = [
            self._referent(key) if variable.refers else match_state(variable, key)
            for key in weights
        ]
        if len(set(cases)) < len(cases):
            raise ValueError("the likelihood names one state twice")
        logs = {c: math.log(w) for c, w in zip(cases, weights.values(), strict=True) if w > 0}
        if not logs:
            raise ValueError("every weight of the likelihood is zero")
        return Finding(logs=logs)
