"""Results of retrieval, cached by the context that they were found in.

Each key has a decision tree: the inner nodes probe the evidence, and the leaves are results.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from situate.construction.situation import Probe, Situation

T = TypeVar("T")
_LONGEST_TRACE = 256  # a context this detailed will not be met again
_MOST = 256  # results for one key


@dataclass(slots=True)
class _Decision(Generic[T]):
    probe: Probe | None = None
    branches: dict[Any, _Decision[T]] = field(default_factory=dict)
    result: T | None = None


class ByContext(Generic[T]):
    """`stored` lists the results for each key."""

    def __init__(self) -> None:
        self.stored: dict[Hashable, list[T]] = {}
        self._trees: dict[Hashable, _Decision[T]] = {}

    def find(self, key: Hashable, situation: Situation) -> T | None:
        """It leaves the situation with the symbols and the trace that the result was made with."""
        decision = self._trees.get(key)
        while decision is not None and decision.probe is not None:
            decision = decision.branches.get(situation.answer(decision.probe))
        return None if decision is None else decision.result

    def store(self, key: Hashable, trace: Collection[tuple[Probe, Any]], result: T) -> None:
        if len(trace) > _LONGEST_TRACE:
            return
        if len(self.stored.get(key, ())) >= _MOST:
            del self.stored[key], self._trees[key]
        self.stored.setdefault(key, []).append(result)
        decision = self._trees.setdefault(key, _Decision())
        for probe, answer in trace:
            decision.probe = probe
            decision = decision.branches.setdefault(answer, _Decision())
        decision.result = result
