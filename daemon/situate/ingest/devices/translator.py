"""From a topic and a payload to reports. It keeps no state, so a reload simply replaces it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache

import orjson

from situate.errors import Refused
from situate.evidence.hold_and_silence import fills_silences
from situate.ingest import patterns
from situate.ingest.devices.conditions import is_offline, passing, says_offline
from situate.ingest.devices.memory import OFFLINE, DeviceMemory, DeviceReport
from situate.ingest.devices.paths import Match
from situate.ingest.devices.payloads import Payload
from situate.ingest.devices.readings import read, read_time
from situate.ingest.devices.schema import Availability, Reading, Source
from situate.ingest.patterns import Captures, fill, match_topic, names_in
from situate.knowledge.kb import Json, KnowledgeBase, Variable
from situate.knowledge.syntax.spelling import match_state
from situate.knowledge.syntax.terms import ANY, parse_instance
from situate.knowledge.syntax.text import nearest
from situate.settings import Limits

_SHORT = 256  # characters of a topic that is worth remembering


class Translator:
    """The configured sources, against one version of the knowledge base."""

    def __init__(
        self,
        sources: Sequence[Source],
        kb: KnowledgeBase,
        limits: Limits | None = None,
        zone: str = "UTC",
        *,
        wall_clock: bool = False,
    ) -> None:
        self._wall_clock = wall_clock
        self._sources = tuple(sources)
        self._kb, self._limits, self._zone = kb, limits or Limits(), zone
        self._terms = {term: parse_instance(term) for one in sources for term in one.readings}
        self._wills = [(source, rule) for source in sources for rule in source.availabilities]
        self._listeners = lru_cache(maxsize=16_384)(self._find_listeners)
        # The variables whose last values matter, and the readings that a will cannot name.
        self._watched = {
            self._terms[term][0]
            for source in sources
            for term, reading in source.readings.items()
            if reading.changes_only or source.availability
        }
        self._recallable = {
            (id(source), term)
            for source, rule in self._wills
            for term in source.readings
            if not self._names_needed(source, term) <= names_in(rule.topic)
        }

    @property
    def topics(self) -> list[str]:
        """The topics, as they are written, on which readings are expected."""
        return [source.topic for source in self._sources if source.retire is None]

    @property
    def filters(self) -> list[str]:
        """The topics to subscribe to. No message matches two of them."""
        wills = (rule.topic for _, rule in self._wills)
        return patterns.filters_for([*(source.topic for source in self._sources), *wills])

    @property
    def problems(self) -> list[tuple[int, str]]:
        """What does not fit the knowledge base, each with its source's index."""
        found = []
        for index, source in enumerate(self._sources):
            for term, reading in source.readings.items():
                try:
                    _check(self._variable(term), reading)
                except (Refused, ValueError) as error:
                    found.append((index, str(error)))
        return found

    def translate(
        self,
        topic: str,
        payload: bytes,
        *,
        arrival: float | None = None,
        memory: DeviceMemory | None = None,
        retained: bool = False,
    ) -> list[Json | Refused]:
        """The reports that a message gives, perhaps undated, and a refusal for each bad reading."""
        message = Payload(payload, self._limits)
        results: list[Json | Refused] = []
        sources, wills = (self._listeners if len(topic) < _SHORT else self._find_listeners)(topic)
        for source, captures in sources:
            # A broker gives a dead device's last state and its will in either order.
            if not (retained and memory and is_offline(source, captures, memory)):
                try:
                    results.extend(self._reports(source, topic, message, captures, arrival))
                except Refused as refusal:
                    results.append(refusal)
        for source, rule, captures in wills:
            try:
                gone = says_offline(rule, message)
                results.extend(self._offline(source, captures, memory) if gone else ())
                if memory:
                    (memory.offline.add if gone else memory.offline.discard)(topic)
            except Refused as refusal:
                results.append(refusal)
        if len(results) < 2:
            return results
        # Several sources may read one broken payload, or share one availability topic.
        return list({repr(result): result for result in reversed(results)}.values())[::-1]

    def _find_listeners(
        self, topic: str
    ) -> tuple[list[tuple[Source, Captures]], list[tuple[Source, Availability, Captures]]]:
        sources = ((source, match_topic(source.topic, topic)) for source in self._sources)
        wills = ((source, rule, match_topic(rule.topic, topic)) for source, rule in self._wills)
        return (
            [(source, captures) for source, captures in sources if captures is not None],
            [(source, rule, captures) for source, rule, captures in wills if captures is not None],
        )

    def explain(self, topic: str, payload: bytes) -> list[str]:
        """Why a message gives no report, for each source that listens to its topic."""
        message = Payload(payload, self._limits)
        reasons = []
        for number, source in enumerate(self._sources, 1):
            if (captures := match_topic(source.topic, topic)) is None:
                rules = (
                    r for r in source.availabilities if match_topic(r.topic, topic) is not None
                )
                reasons += [f"source {number}: {self._will(source, r, message)}" for r in rules]
            elif not passing(source, message, captures):
                found = ", ".join(message.describe(at, Match(captures)) for at in source.where)
                reasons.append(f"source {number}: the message does not pass `where` ({found})")
            else:
                paths = [one.score_field or one.field for one in source.readings.values()]
                places = ", ".join(path or "the payload" for path in paths)
                reasons.append(f"source {number}: there is no reading in {places}")
        return reasons or [f"no source listens to {topic}"]

    def _will(self, source: Source, rule: Availability, message: Payload) -> str:
        if not says_offline(rule, message):
            return "the device is not offline"
        if terms := ", ".join(self._lasting(source)):
            return f"in a daemon, every {terms} that it has reported goes offline"
        return "no variable of it has `hold` or `silence`"

    def _reports(
        self, source: Source, topic: str, payload: Payload, captures: Captures, now: float | None
    ) -> Iterator[Json | Refused]:
        passed = passing(source, payload, captures)
        for match in passed if source.retire is not None else ():
            time = self._time(source, payload, match, now)
            yield {"retire": fill(source.retire or "", match.captures), **time}
        for term, reading in source.readings.items():
            for match in payload.expand(reading.score_field, payload.expand(reading.field, passed)):
                try:
                    variable = self._variable(term)
                    finding = read(reading, variable, payload, match)
                except Refused as refusal:
                    yield refusal
                    continue
                if finding is not None:
                    report = self._subject(source, term, topic, match.captures)
                    report.update(self._time(source, payload, match, now), **finding)
                    if variable.name in self._watched:
                        report.said = _said(variable, finding)
                        report.changes_only = reading.changes_only
                        if (id(source), term) in self._recallable:
                            report.origin = _origin(source, term), match.captures
                    yield report

    def _lasting(self, source: Source) -> list[str]:
        return [term for term in source.readings if fills_silences(self._variable(term))]

    def _names_needed(self, source: Source, term: str) -> set[str]:
        """To say whose report it is. No capture can stand for a wildcard."""
        names, variable = names_in(term), self._kb.variables.get(self._terms[term][0])
        if source.source is not None or not (variable and variable.fuse):
            return names | names_in(source.source or "")
        return names | names_in(source.topic) | set("+#").intersection(source.topic)

    def _offline(
        self, source: Source, captures: Captures, memory: DeviceMemory | None
    ) -> Iterator[Json]:
        known = names_in(source.topic) <= captures.keys()
        own_topic = fill(source.topic, captures) if known else source.topic
        for term in self._lasting(source):
            if self._names_needed(source, term) <= captures.keys():
                reports = [self._subject(source, term, own_topic, captures)]
            else:
                reports = [*memory.reported(_origin(source, term), captures)] if memory else []
            for report in reports:
                report["offline"], report.said = True, OFFLINE
                yield report

    def _subject(self, source: Source, term: str, topic: str, captures: Captures) -> DeviceReport:
        name, args = self._terms[term]
        subject = DeviceReport(variable=name, args=[fill(arg, captures) for arg in args])
        if source.source is not None:
            subject["source"] = fill(source.source, captures)
        elif source.readings[term].score_field is not None or self._kb.variables[name].fuse:
            # Scores multiply, and fused values need a source each. Other values would conflict.
            subject["source"] = topic
        return subject

    def _time(self, source: Source, payload: Payload, match: Match, now: float | None) -> Json:
        if source.date_on_arrival and self._wall_clock:
            return {}
        return read_time(source, payload, match, self._zone, now)

    def _variable(self, term: str) -> Variable:
        name, args = self._terms[term]
        if (variable := self._kb.variables.get(name)) is None:
            hint = nearest(name, self._kb.variables)
            message = f"the knowledge base has no variable {name}"
            raise Refused("unknown_variable", message + (f" ({hint})" if hint else ""))
        if len(args) != len(variable.types):
            shape = f"{name}({', '.join(variable.types)})" if variable.types else name
            raise Refused("malformed", f"{term} does not fit {shape} (name entities, but no time)")
        return variable


def _origin(source: Source, term: str) -> str:
    """A name for one reading of a source, which lasts through edits of its other keys."""
    return orjson.dumps([source.topic, term]).decode()


def _said(variable: Variable, finding: Json) -> bytes:
    with suppress(ValueError):
        if variable.states and "value" in finding:
            return variable.states[match_state(variable, finding["value"])].encode() + b"\0"
    return repr(finding).encode()


def _check(variable: Variable, reading: Reading) -> None:
    if reading.score_field is not None and variable.numeric:
        raise ValueError(f"{variable.name} is numeric, so it cannot take a score")
    results = list(reading.values.values()) if reading.values else [reading.value]
    for result in results:
        if variable.states and result and result not in ("~", "null", ANY) and "{" not in result:
            match_state(variable, result)
