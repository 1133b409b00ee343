"""Targets as on or off, with hysteresis and delays, so that what they drive does not flicker.

Unlike a posterior, a switch depends on what was published before it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from situate.construction.nodes import Chain
from situate.knowledge.kb import Json, Switch
from situate.workspace.changes.change import Change

_ROUNDING = 1e-12


class Position(NamedTuple):
    """`since` is when the probability crossed the threshold for the other position."""

    on: bool = False
    since: float | None = None


class Switches:
    """Adds `switch` to targets' answers. `remember` hears of each new position, or of none."""

    def __init__(
        self,
        positions: Mapping[Chain, Position] | None = None,
        remember: Callable[[Chain, Position | None], None] = lambda *_: None,
    ) -> None:
        self.positions = dict(positions or {})
        self._remember = remember
        self._waiting: dict[Chain, tuple[float, Json]] = {}  # until when, with the last answer
        self._next = math.inf  # no wait ends sooner

    def follow(
        self, rules: Mapping[str, Switch], changes: list[Change], now: float, *, by_time: bool
    ) -> list[Change]:
        """`by_time` adds a change for each switch whose delay has passed."""
        for _, name, args, answer in changes:
            chain, rule = (name, args), rules.get(name)
            self._waiting.pop(chain, None)
            if rule is None or answer is None:
                if self.positions.pop(chain, None):
                    self._remember(chain, None)
            elif "posterior" in answer:
                self._move(rule, chain, answer, now)
        if by_time and now >= self._next:
            for chain, (until, answer) in list(self._waiting.items()):
                if until <= now:
                    del self._waiting[chain]
                    if (rule := rules.get(chain[0])) and self._move(rule, chain, answer, now):
                        changes.append(Change("posterior", *chain, answer))
            self._next = min((until for until, _ in self._waiting.values()), default=math.inf)
        return changes

    def _move(self, rule: Switch, chain: Chain, answer: Json, now: float) -> bool:
        """Returns whether the switch went over."""
        old = self.positions.get(chain, Position())
        chance = answer["posterior"].get(rule.state, 0.0) + _ROUNDING
        new = Position(old.on)
        if chance < rule.off_below if old.on else chance >= rule.on_at:
            since = now if old.since is None else min(old.since, now)
            until = since + (rule.off_after if old.on else rule.on_after)
            new = Position(not old.on) if until <= now else Position(old.on, since)
            if until > now:
                self._waiting[chain], self._next = (until, answer.copy()), min(self._next, until)
        if new != old:
            self.positions[chain] = new
            self._remember(chain, new)
        answer["switch"] = "on" if new.on else "off"
        return new.on != old.on
