"""The evidence as fragment retrieval sees it: with entities replaced by numbers.

Retrieval never learns a name, so its result holds for any entities whose evidence answers the
same probes in the same way. That is what lets ancestor graphs be cached by shape.
"""

from __future__ import annotations

from typing import Any

from situate.evidence.findings import Chain
from situate.evidence.view import Key, View, known_key, match_key, type_key
from situate.knowledge.kb import NONE, KnowledgeBase

NOBODY = -1  # the symbol for `none`
Pattern = tuple[str, tuple[int, ...]]  # a chain over symbols
Slot = tuple[Pattern, int]  # and its lag
Probe = tuple[str, Any, Any]


def key_of(probe: Probe, situation: Situation) -> Key:
    """What changes the answer to a probe that is not for a status."""
    kind, subject, detail = probe
    if kind == "known":
        return known_key(subject)
    entity = None if detail is None else situation.names[detail]
    return type_key(entity or "") if kind == "type" else match_key(subject, entity)


class Situation:
    """Answers probes about one step, or about any step without findings if `step` is None."""

    def __init__(self, kb: KnowledgeBase, view: View, step: int | None) -> None:
        self._variables, self._view, self.step = kb.variables, view, step
        self.names: list[str] = []
        self._symbols = {NONE: NOBODY}
        self.trace: dict[Probe, Any] = {}

    def symbol(self, entity: str) -> int:
        """An entity's number, in order of first appearance."""
        symbol = self._symbols.get(entity)
        if symbol is None:
            symbol = self._symbols[entity] = len(self.names)
            self.names.append(entity)
        return symbol

    def lift(self, chain: Chain) -> Pattern:
        return chain[0], tuple(map(self.symbol, chain[1]))

    def ground(self, pattern: Pattern) -> Chain:
        return pattern[0], tuple(map(self.names.__getitem__, pattern[1]))

    def answer(self, probe: Probe) -> Any:
        """Look something up, once."""
        if probe not in self.trace:
            kind, subject, detail = probe
            if kind == "status":
                self.trace[probe] = self._status(subject, detail)
            elif kind == "type":
                self.trace[probe] = self._view.is_a(self.names[detail], subject)
            elif kind == "known":
                self.trace[probe] = tuple(map(self.symbol, self._view.entities(subject)))
            else:
                found = self._view.matches(subject, None if detail is None else self.names[detail])
                self.trace[probe] = tuple(map(self.lift, sorted(found)))
        return self.trace[probe]

    def _status(self, pattern: Pattern, lag: int) -> tuple[bool, tuple[int, ...]] | None:
        variable, step = self._variables[pattern[0]], None
        if variable.temporal and self.step is not None:
            step = self.step - lag
        elif variable.evolves:
            return None
        finding = self._view.finding(self.ground(pattern), step)
        if finding is None:
            return None
        hard, cases = finding.status
        return hard, tuple(self.symbol(c) if isinstance(c, str) else c for c in cases)
