"""Dotted paths into a payload. A level `*`, or one with braces, ranges over items."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

from situate.ingest.patterns import Captures, fill, match_text, names_in

_INDEX = re.compile(r"\[(-?[0-9]+|\*)\]")
_WHOLE_LEVEL = re.compile(r"\{\w+\}")


class Range(NamedTuple):
    """A level that ranges. Paths that are the same up to it have the same `stem`."""

    before: list[str]  # the plain levels since the last range
    pattern: str
    names: set[str]
    stem: tuple[str, ...]


class Path(NamedTuple):
    ranges: list[Range]
    rest: list[str]

    @property
    def names(self) -> set[str]:
        return {name for each in self.ranges for name in each.names}


class Match(NamedTuple):
    """One way to read a message: what has been captured, and the key taken at each stem."""

    captures: Captures
    keys: Mapping[tuple[str, ...], str] = {}


@lru_cache(maxsize=4096)
def parse_path(text: str) -> Path:
    ranges, plain, stem = [], list[str](), list[str]()
    for level in _INDEX.sub(r".\1", text).removeprefix(".").split("."):
        names: set[str] = set()
        with suppress(ValueError):  # other braces are part of a key
            names = names_in(level)
        stem.append("*" if names and _WHOLE_LEVEL.fullmatch(level) else level)
        if names or level == "*":
            ranges.append(Range(plain, level, names, tuple(stem)))
            plain = []
        else:
            plain.append(level)
    return Path(ranges, plain)


def matches(ranges: list[Range], value: object, match: Match) -> Iterator[Match | None]:
    """Each way on from `match` through these levels, and None for each other item looked at."""
    if not ranges:
        yield match
        return
    level, within = ranges[0], _walk(value, ranges[0].before)
    keys: Iterable[str] = ()
    if (taken := _key(level, match)) is not None:
        keys = [taken]
    elif isinstance(within, dict | list):
        keys = within if isinstance(within, dict) else map(str, range(len(within)))
    for key in keys:
        captures = match_text(level.pattern, key, match.captures) if level.names else match.captures
        item = _walk(within, [key])
        if captures is None or item is None or ranges[1:]:
            yield None
        if captures is not None and item is not None:
            yield from matches(ranges[1:], item, Match(captures, {level.stem: key, **match.keys}))


def follow(path: Path, value: object, match: Match) -> object:
    """What is at a path, in the items that `match` has taken. None if nothing is."""
    for level in path.ranges:
        key = _key(level, match)
        value = None if key is None else _walk(_walk(value, level.before), [key])
    return _walk(value, path.rest)


def spell(text: str, match: Match) -> str:
    """A path with the keys that were taken, for a message."""
    path = parse_path(text)
    taken = [part for r in path.ranges for part in (*r.before, _key(r, match) or r.pattern)]
    return ".".join([*taken, *path.rest]) if taken else text


def _key(level: Range, match: Match) -> str | None:
    if level.names and level.names <= match.captures.keys():
        return fill(level.pattern, match.captures)
    return match.keys.get(level.stem)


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
