"""Gives each group one of the page's colours, the same in every browser."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Mapping

COLOURS = 8
_REMEMBERED = 2000  # groups that have gone, which events and charts may still name


class GroupColours:
    """A new group takes the colour that the fewest published ones have, in turn on a tie."""

    def __init__(self) -> None:
        self._published: dict[str, int] = {}
        self._gone: OrderedDict[str, int] = OrderedDict()
        self._uses = [0] * COLOURS
        self._next = 0

    def get(self, name: str) -> int | None:
        return self._published.get(name, self._gone.get(name))

    def add(self, name: str) -> None:
        colour = self._gone.pop(name, None)
        if colour is None:
            in_turn = [(self._next + i) % COLOURS for i in range(COLOURS)]
            colour = min(in_turn, key=self._uses.__getitem__)
            self._next = colour + 1
        self._published[name] = colour
        self._uses[colour] += 1

    def remove(self, name: str) -> None:
        self._gone[name] = colour = self._published.pop(name)
        self._uses[colour] -= 1
        if len(self._gone) > _REMEMBERED:
            self._gone.popitem(last=False)

    def saved(self) -> dict[str, int]:
        return dict([*self._gone.items()][-_REMEMBERED:]) | self._published

    def restore(self, saved: Mapping[str, int]) -> None:
        for name, colour in saved.items():
            self._gone[name], self._next = colour % COLOURS, colour + 1
