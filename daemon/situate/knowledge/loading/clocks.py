"""A variable's `clock`: days and hours, as in `Mon-Fri 08:00-18:00`, for each of its states."""

from __future__ import annotations

import re
from itertools import groupby
from typing import NamedTuple

from situate.errors import Place
from situate.knowledge.clock import DAY, WEEK, Clock
from situate.knowledge.syntax.documents import Yaml, is_empty
from situate.knowledge.syntax.reading import Reader
from situate.knowledge.syntax.terms import ELSE
from situate.knowledge.syntax.text import excerpt
from situate.knowledge.syntax.times import find_zone

Span = tuple[int, int]  # seconds from Monday 00:00, without its end

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_SETS = {"weekday": range(5), "weekend": range(5, 7), "daily": range(7)}
_TO = r"(?:\s*[-\u2010-\u2015\u2212]\s*|\s+to\s+)"
_TIME = r"\d\d?(?:[:.h]\d\d(?::\d\d)?)?(?:\s*[ap]m\b)?"
_PART = re.compile(
    rf"[\s,;]*(?:(?P<start>{_TIME}){_TO}(?P<end>{_TIME})|(?P<first>[a-z]+)(?:{_TO}(?P<last>[a-z]+))?)"
    r"(?:[\s,;]+|$)"
)
_HINT = "write days, hours or both, as in Mon-Fri 08:00-18:00, or else"


class Time(NamedTuple):
    """The `time` section."""

    step_ms: int = 60_000
    zone: str = "UTC"


def read_clock(reader: Reader, node: Yaml, time: Time) -> tuple[tuple[str, ...], Clock | None]:
    """Its states, and None in place of a clock that has a fault."""
    before = reader.errors
    places: dict[str, Place] = {}
    spans: list[list[Span]] = []
    for key, value in reader.pairs(node, "clock"):
        if (named := reader.name(key, "a state")) and reader.define("the state", named, places):
            spans.append([])
            if is_empty(value):
                hint = "inside { }, put several days or hours in a list: [Sat, Sun]"
                reader.error(key, f"the state {named.name} needs days or hours", hint)
                continue
            for scalar in reader.scalars(value, "days and hours"):
                try:
                    spans[-1] += _spans(scalar.text)
                except ValueError as error:
                    reader.error(scalar, str(error), _HINT)
    if not places and reader.errors == before:
        reader.error(node, "clock is empty")
    if reader.errors > before:
        return tuple(places), None
    edges = sorted({0, WEEK, *(edge for own in spans for span in own for edge in span)})
    index, states = {edge: i for i, edge in enumerate(edges)}, [-1] * (len(edges) - 1)
    for state in reversed(range(len(spans))):
        for start, end in spans[state]:
            states[index[start] : index[end]] = [state] * (index[end] - index[start])
    if -1 in states:
        day, second = divmod(edges[states.index(-1)], DAY)
        moment = f"{_DAYS[day].title()} at {second // 3600:02}:{second // 60 % 60:02}"
        reader.error(node, f"no state holds on {moment}", "end with a state that is else")
        return tuple(places), None
    for state, (name, place) in enumerate(places.items()):
        if state not in states:
            reader.warn(place, f"the state {name} never holds", "earlier ones have all its hours")
    firsts = [next(run) for _, run in groupby(range(len(states)), states.__getitem__)]
    kept = (*(edges[i] for i in firsts), WEEK), tuple(states[i] for i in firsts)
    return tuple(places), Clock(find_zone(time.zone), time.step_ms, *kept)


def _spans(written: str) -> list[Span]:
    """Hours go with the days before them."""
    text, at = written.strip().lower(), 0
    if text == ELSE:
        return [(0, WEEK)]
    groups: list[tuple[list[int], list[Span]]] = [([], [])]
    while at < len(text) or not at:
        if (part := _PART.match(text, at)) is None:
            raise ValueError(f"{excerpt(text[at:])} is neither days nor a range of hours")
        if part["start"]:
            start, end = _second(part["start"]) % DAY, _second(part["end"])
            if part["end"].endswith("m") != part["start"].endswith("m"):
                raise ValueError(
                    f"give both ends of {excerpt(part[0].strip())} am or pm, or neither"
                )
            groups[-1][1].append((start, end if end > start else end + DAY))
        else:
            if groups[-1][0] and groups[-1][1]:
                groups.append(([], []))
            groups[-1][0].extend(_days(part["first"], part["last"]))
        at = part.end()
    found = []
    for days, hours in groups:
        for day in days or range(7):
            for start, end in hours or [(0, DAY)]:
                start, end = day * DAY + start, day * DAY + end
                found += [(start, end)] if end <= WEEK else [(start, WEEK), (0, end - WEEK)]
    return found


def _days(first: str, last: str | None) -> list[int]:
    if last is None and (named := _SETS.get(first.removesuffix("s"))):
        return list(named)
    start, end = _day(first), _day(last or first)
    return [(start + later) % 7 for later in range((end - start) % 7 + 1)]


def _day(word: str) -> int:
    for day, name in enumerate(_DAYS):
        if len(word) > 1 and f"{name}s".startswith(word):
            return day
    raise ValueError(f"{excerpt(word)} is not a day of the week")


def _second(text: str) -> int:
    hour, minute, second = (*map(int, re.findall(r"\d+", text)), 0, 0)[:3]
    half = text[-2:] if text.endswith("m") else ""
    if max(minute, second) > 59 or (hour, minute, second) > ((12, 59, 59) if half else (24, 0, 0)):
        raise ValueError(f"{excerpt(text)} is not a time of day")
    return (hour % 12 + 12 * (half == "pm") if half else hour) * 3600 + minute * 60 + second
