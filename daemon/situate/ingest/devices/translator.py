"""From a topic and a payload to reports. It keeps no state, so a reload simply replaces it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress

from situate.errors import Refused
from situate.ingest.devices import patterns
from situate.ingest.devices.patterns import Captures, fill, match_text, match_topic
from situate.ingest.devices.payloads import Payload, as_text, is_no_reading, same
from situate.ingest.devices.readings import read
from situate.ingest.devices.schema import Reading, Source
from situate.knowledge.kb import Json, KnowledgeBase, Variable
from situate.knowledge.syntax.spelling import match_state, parse_number
from situate.knowledge.syntax.terms import parse_instance
from situate.knowledge.syntax.text import nearest
from situate.settings import Limits


class Translator:
    """The configured sources, against one version of the knowledge base."""

    def __init__(
        self, sources: Sequence[Source], kb: KnowledgeBase, limits: Limits | None = None
    ) -> None:
        self._sources = tuple(sources)
        self._kb = kb
        self._limits = limits or Limits()
        self._terms = {term: parse_instance(term) for one in sources for term in one.readings}

    @property
    def topics(self) -> list[str]:
        """Each source's topic, as it is written."""
        return [source.topic for source in self._sources]

    @property
    def filters(self) -> list[str]:
        """The topics to subscribe to. No message matches two of them."""
        topics = [source.topic for source in self._sources]
        topics += [source.availability.topic for source in self._sources if source.availability]
        return patterns.filters_for(topics)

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

    def translate(self, topic: str, payload: bytes) -> list[Json | Refused]:
        """The reports that a message gives, perhaps undated, and a refusal for each bad reading."""
        message = Payload(payload, self._limits)
        results: list[Json | Refused] = []
        for source in self._sources:
            try:
                results.extend(self._reports(source, topic, message))
                results.extend(self._offline(source, topic, message))
            except Refused as refusal:
                results.append(refusal)
        # Several sources may read one broken payload, or share one availability topic.
        return list({repr(result): result for result in results}.values())

    def explain(self, topic: str, payload: bytes) -> list[str]:
        """Why a message gives no report, for each source that listens to its topic."""
        message = Payload(payload, self._limits)
        reasons = []
        for number, source in enumerate(self._sources, 1):
            if (captures := match_topic(source.topic, topic)) is None:
                rule = source.availability
                if rule and match_topic(rule.topic, topic) is not None:
                    reasons.append(
                        f"source {number}: the device is not offline, "
                        "or no variable of it has `hold` or `silence`"
                    )
            elif not self._where(source, message, captures):
                found = ", ".join(f"{at} is {as_text(message.get(at))}" for at in source.where)
                reasons.append(f"source {number}: the message does not pass `where` ({found})")
            else:
                paths = [one.score_field or one.field for one in source.readings.values()]
                places = ", ".join(path or "the payload" for path in paths)
                reasons.append(f"source {number}: there is no reading in {places}")
        return reasons or [f"no source listens to {topic}"]

    def _reports(self, source: Source, topic: str, payload: Payload) -> Iterator[Json | Refused]:
        if (from_topic := match_topic(source.topic, topic)) is None:
            return
        for captures in self._where(source, payload, from_topic):
            time = _time(source, payload)
            if source.retire is not None:
                yield {"retire": fill(source.retire, captures), **time}
            for term, reading in source.readings.items():
                try:
                    finding = read(reading, self._variable(term), payload, captures)
                except Refused as refusal:
                    yield refusal
                    continue
                if finding is not None:
                    yield self._subject(source, term, topic, captures) | time | finding

    def _offline(self, source: Source, topic: str, payload: Payload) -> Iterator[Json]:
        rule = source.availability
        if rule is None or (captures := match_topic(rule.topic, topic)) is None:
            return
        value = payload.get(None)
        if isinstance(value, dict | list):  # a bare word is the state, whatever `field` says
            value = payload.get(rule.field)
        if isinstance(value, dict | list):
            raise Refused("malformed", "this availability message needs a `field` to be read")
        if not any(same(word, value) for word in rule.offline):
            return
        known = patterns.names_in(source.topic) <= captures.keys()
        own_topic = fill(source.topic, captures) if known else source.topic
        for term in source.readings:
            variable = self._variable(term)
            if variable.hold is not None or variable.silence is not None:
                yield self._subject(source, term, own_topic, captures) | {"offline": True}

    def _where(self, source: Source, payload: Payload, captures: Captures) -> list[Captures]:
        """Every way in which the message passes the filter: an array offers each of its items."""
        ways = [captures]
        for path, choices in source.where.items():
            if not ways:
                break
            field = payload.get(path)
            items = field if isinstance(field, list) else [field]
            if len(ways) * len(items) > (most := self._limits.reports_per_message):
                raise Refused("limit", f"{path!r} gives more than {most} reports")
            passed = (_passes(choices, item, way) for way in ways for item in items)
            ways = [way for way in passed if way is not None]
        return ways

    def _subject(self, source: Source, term: str, topic: str, captures: Captures) -> Json:
        name, args = self._terms[term]
        subject: Json = {"variable": name, "args": [fill(arg, captures) for arg in args]}
        if source.source is not None:
            subject["source"] = fill(source.source, captures)
        elif source.readings[term].score_field is not None:
            # Two classifiers' scores multiply. Two values would conflict, so the later stands.
            subject["source"] = topic
        return subject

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


def _passes(choices: Sequence[str], value: object, captures: Captures) -> Captures | None:
    if isinstance(value, dict | list):
        return None
    for choice in choices:
        if "{" not in choice:
            if same(choice, value):
                return captures
        elif not is_no_reading(value) and (found := match_text(choice, as_text(value), captures)):
            return found
    return None


def _time(source: Source, payload: Payload) -> Json:
    if source.time_field is None or is_no_reading(time := payload.get(source.time_field)):
        return {}
    if source.time_unit == "ms":
        with suppress(ValueError):  # a date in words needs no unit
            time = parse_number(time) / 1000
    return {"time": time}


def _check(variable: Variable, reading: Reading) -> None:
    if reading.score_field is not None and variable.numeric:
        raise ValueError(f"{variable.name} is numeric, so it cannot take a score")
    results = list(reading.values.values()) if reading.values else [reading.value]
    for result in results:
        if variable.states and result and result not in ("~", "null") and "{" not in result:
            match_state(variable, result)
