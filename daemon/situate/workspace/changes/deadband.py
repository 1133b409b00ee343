"""What has been published, and the changes that are waiting to be."""

from __future__ import annotations

from collections.abc import Container, Iterable
from itertools import repeat
from operator import sub
from typing import Any

from situate.construction.nodes import Chain
from situate.errors import Unanswerable
from situate.inference.posterior import Approximation
from situate.knowledge.kb import Json, Variable
from situate.workspace.changes.change import Change
from situate.workspace.queries.answers import heading, marginal

PROVISIONAL = Approximation("provisional", None)
_new = tuple.__new__  # a third of the cost of calling a named tuple


class Deadband:
    """It lets a target's answer through if it differs enough from the last, or if `every`."""

    def __init__(self, tolerance: float) -> None:
        self.tolerance, self.every = tolerance, False
        self._waiting: list[Change] = []
        self._groups: set[str] = set()
        # For each target: what must be equal, and then the numbers that may drift.
        self._published: dict[Chain, tuple[Any, ...]] = {}

    def begin(self, *, every: bool) -> None:
        self.every = every

    def take(self) -> list[Change]:
        """What has been let through since the last call."""
        waiting, self._waiting = self._waiting, []
        return waiting

    def offer(
        self,
        chain: Chain,
        time: str | None,
        states: tuple[str, ...],
        numbers: list[float],
        approximation: Approximation | None,
        exists: float | None = None,
    ) -> bool:
        form = (states, approximation.as_json()) if approximation else states
        new = (form, *numbers) if exists is None else (form, *numbers, exists)
        old = None if self.every else self._published.get(chain)
        if old and (old == new or not self._moved(old, new)):
            return False
        self._published[chain] = new
        payload = marginal(chain, time, states, numbers, approximation)
        if exists is not None:
            payload["exists"] = exists
        self._waiting.append(_new(Change, ("posterior", chain[0], chain[1], payload)))
        return True

    def extend(self, name: str, args: Iterable[tuple[str, ...]], payloads: list[Json]) -> None:
        """Let through the answers of targets that have been handed over."""
        fields = zip(repeat("posterior"), repeat(name), args, payloads, strict=False)
        self._waiting += map(_new, repeat(Change), fields)

    def offer_handed(
        self,
        variable: Variable,
        args: tuple[str, ...],
        time: str | None,
        old: list[float],
        new: list[float],
    ) -> bool:
        """The same as `offer`, for one of those. NaN stands for nothing published."""
        if not self.every and max(map(abs, map(sub, old, new))) <= self.tolerance:
            return False
        payload = marginal((variable.name, args), time, variable.states, new, None)
        self._waiting.append(_new(Change, ("posterior", variable.name, args, payload)))
        return True

    def hand_over(self, chain: Chain, states: tuple[str, ...]) -> tuple[float, ...] | None:
        """Give up a target's published numbers, if its last answer was exact and plain."""
        old = self._published.get(chain)
        if old and old[0] == states and len(old) == len(states) + 1:
            return self._published.pop(chain)[1:]
        return None

    def take_back(self, chain: Chain, states: tuple[str, ...], numbers: list[float]) -> None:
        self._published[chain] = (states, *numbers)

    def demote(self, chain: Chain, time: str | None, states: tuple[str, ...]) -> None:
        """Mark the last answer as provisional, where there is no better one."""
        form, *numbers = self._published.get(chain, (None,))
        if states and form and states in (form, form[0]):
            self.offer(chain, time, states, numbers[: len(states)], PROVISIONAL)
        else:
            error = Unanswerable("rebuilding", "the answer is being worked out from the journal")
            self.offer_error(chain, time, error)

    def _moved(self, old: tuple[Any, ...], new: tuple[Any, ...]) -> bool:
        return (
            old[0] != new[0]
            or len(old) != len(new)
            or abs(old[1] - new[1]) > self.tolerance  # mostly enough, and spares the loop
            or any(abs(a - b) > self.tolerance for a, b in zip(old[2:], new[2:], strict=True))
        )

    def offer_error(self, chain: Chain, time: str | None, error: Unanswerable) -> None:
        if self.every or self._published.get(chain) != (error.message,):
            self._published[chain] = (error.message,)
            payload = {**heading(*chain, time), "error": error.as_json()}
            self._waiting.append(Change("posterior", *chain, payload))

    def offer_group(self, name: str, payload: Json | None) -> None:
        (self._groups.discard if payload is None else self._groups.add)(name)
        self._waiting.append(Change("hypothesis", name, (), payload))

    def clear(self, chain: Chain) -> None:
        if self._published.pop(chain, None):
            self._waiting.append(Change("posterior", *chain, None))

    def clear_all_but(self, chains: Container[Chain], groups: Container[str]) -> None:
        for chain in [chain for chain in self._published if chain not in chains]:
            self.clear(chain)
        for name in sorted(name for name in self._groups if name not in groups):
            self.offer_group(name, None)

    def expire(self, variables: Container[str]) -> None:
        """Let the next answer through, whatever it is."""
        for chain in self._published:
            if chain[0] in variables:
                self._published[chain] = (None,)
