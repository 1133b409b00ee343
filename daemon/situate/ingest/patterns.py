"""Text with `{name}` captures, and the MQTT filters that go with topics written so."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from itertools import zip_longest

Captures = dict[str, str]

_CAPTURE = re.compile(r"\{([^\W\d]\w*)\}")


def names_in(template: str) -> set[str]:
    """The captures that a pattern makes, or that a template needs."""
    if set("{}") & set(_CAPTURE.sub("", template)):
        raise ValueError(f"braces in {template!r} must hold one name, as in {{room}}")
    return set(_CAPTURE.findall(template))


def fill(template: str, captures: Mapping[str, str]) -> str:
    """One pass, so that braces in captured text stay text."""
    return _CAPTURE.sub(lambda found: captures[found[1]], template)


def match_text(pattern: str, text: str, captures: Captures) -> Captures | None:
    """`captures` and those that `pattern` adds, or None if `text` does not fit.

    Each capture takes as little as it can, at least one character, and never backtracks: the
    cost is linear in the text whatever the pattern.
    """
    head, *rest = _CAPTURE.split(pattern)
    if not rest:
        return captures if text == head else None
    if not text.startswith(head):
        return None
    found, start = dict(captures), len(head)
    for index in range(0, len(rest), 2):
        name, literal = rest[index : index + 2]
        if index + 2 < len(rest):
            end = text.find(literal, start + 1)
        else:
            end = len(text) - len(literal) if text.endswith(literal) else -1
        if end <= start or found.setdefault(name, text[start:end]) != text[start:end]:
            return None
        start = end + len(literal)
    return found


def check_topic(pattern: str) -> str:
    """Raise ValueError unless a broker would take the pattern's filter."""
    levels = pattern.split("/")
    if not pattern or "\0" in pattern:
        raise ValueError("a topic cannot be empty or hold a NUL character")
    if "#" in levels[:-1] or any(len(level) > 1 and set("+#") & set(level) for level in levels):
        raise ValueError(f"in {pattern!r}, + and # must each be a whole level, and # the last")
    names_in(pattern)
    return pattern


def match_topic(pattern: str, topic: str) -> Captures | None:
    """What a topic gives for a pattern's captures, or None if it does not fit."""
    captures: Captures | None = {}
    for wanted, level in zip_longest(pattern.split("/"), topic.split("/")):
        if wanted == "#":
            break
        if wanted is None or level is None or captures is None:
            return None
        if wanted != "+":
            captures = match_text(wanted, level, captures)
    return captures


def filters_for(patterns: Iterable[str]) -> list[str]:
    """Filters that cover the patterns and do not overlap.

    A broker may deliver a message once for each filter that it matches, so two that overlap are
    replaced by one that covers both.
    """
    kept: list[list[str]] = []
    for pattern in patterns:
        levels = ["+" if "{" in level else level for level in pattern.split("/")]
        while other := next((other for other in kept if _overlap(levels, other)), None):
            kept.remove(other)
            levels = _cover(levels, other)
        kept.append(levels)
    return sorted("/".join(levels) for levels in kept)


def _overlap(one: list[str], other: list[str]) -> bool:
    for a, b in zip_longest(one, other):
        if "#" in (a, b):
            return True
        if a is None or b is None or (a != b and "+" not in (a, b)):
            return False
    return True


def _cover(one: list[str], other: list[str]) -> list[str]:
    levels: list[str] = []
    for a, b in zip_longest(one, other):
        if "#" in (a, b):
            return [*levels, "#"]
        levels.append(a if a == b else "+")
    return levels
