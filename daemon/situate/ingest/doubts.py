"""Reports that are accepted as they stand, but may not say what their sender meant."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, repeat
from typing import Any

from situate.knowledge.syntax.text import excerpt
from situate.knowledge.syntax.times import format_time

_CONFIDENCES = frozenset({"confidence", "probability", "prob", "score", "certainty", "weight"})
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_WORDS = re.compile(r"[^\W\d_]+|\d+")
_MOST_NAMES = 2000  # more than people type
_MOST_SLIPS = 10
_SHORTEST = 4  # letters, in a word that may have a slip


class Doubts:
    """Gives each kind of doubt once."""

    def __init__(self, entities: Iterable[str] = ()) -> None:
        self._names: set[str] = set()
        self._near: dict[tuple[str, ...], str] = {}
        self._confidences, self._dated, self._slips = _CONFIDENCES, False, 0
        for name in islice(entities, _MOST_NAMES):
            self.resembles(name)

    def may_have(self, reports: Sequence[Any]) -> bool:
        """Whether `about` could find anything in a batch. Nearly every report is usual."""
        try:
            times = set(map(dict.get, reports, repeat("time")))
            args = filter(None, map(dict.get, reports, repeat("args")))
            return (
                not self._confidences.isdisjoint(set().union(*reports))
                or any(type(time) is int and 19_000_000 < time < 21_000_000 for time in times)
                or not (
                    len(self._names) >= _MOST_NAMES
                    or self._names.issuperset(chain.from_iterable(args))
                )
            )
        except TypeError:
            return True

    def about(self, report: Any) -> list[str]:
        if not isinstance(report, dict):
            return []  # it is refused
        found: list[str] = []
        if not self._confidences.isdisjoint(report):
            key = min(self._confidences.intersection(report))
            self._confidences -= {key}
            found.append(
                f"`{key}` is ignored, so the value counts as certain: for an uncertain report, "
                'send "likelihood", as in {"off": 0.9, "on": 0.1}'
            )
        time, args = report.get("time"), report.get("args")
        if type(time) is int and time < 21_000_000 and _COMPACT_DATE.fullmatch(text := str(time)):
            if not self._dated:
                found.append(
                    f"the time {time} is read as seconds since 1970, which is {format_time(time)}: "
                    f'for a date, send "{text[:4]}-{text[4:6]}-{text[6:]}"'
                )
            self._dated = True
        if len(self._names) < _MOST_NAMES and type(args) is list:
            for name in args:
                new = type(name) is str and name not in self._names and len(name) <= 256
                if new and (other := self.resembles(name)) and self._slips < _MOST_SLIPS:
                    self._slips += 1
                    found.append(f"{excerpt(name)} is a new entity, and not {excerpt(other)}")
        return found

    def resembles(self, name: str, *, learn: bool = True) -> str | None:
        """A known name that differs from this one by case, punctuation or one letter."""
        self._names.update([name] if learn else ())
        look_up = self._near.setdefault if learn else self._near.get
        name = name.strip()
        words = tuple(_WORDS.findall(unicodedata.normalize("NFKC", name).casefold()))
        whole = ("".join(w if w.isalpha() else f" {w} " for w in words),)
        others = [look_up(key, name) for key in (whole, *_slipped(words))]
        return next((other for other in others if words and other != name), None)


def _slipped(words: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    """Two names share one of these if a letter is lost, added, changed or swapped.

    Numbers, short words and a word's last letter are how people tell things apart on purpose.
    """
    if len(words) > 4:
        return
    yield "", *words
    for place, word in enumerate(words):
        if _SHORTEST <= len(word) <= 24 and word.isalpha():
            for letter in range(len(word) - 1):
                yield "", *words[:place], word[:letter] + word[letter + 1 :], *words[place + 1 :]
