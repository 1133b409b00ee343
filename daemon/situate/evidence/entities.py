"""The entities that reports and facts name, and their types."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from situate.evidence.findings import Chain

Mentions = dict[tuple[Chain, str], int]  # by chain and type
_FEW = 2


class Entities:
    """Counts mentions, so that an entity and its types go when their last report does."""

    def __init__(self, supertypes: Mapping[str, frozenset[str]]) -> None:
        self.supertypes = supertypes
        self._shared: dict[frozenset[str], frozenset[str]] = {}
        # Most entities have a few mentions, which are kept end to end: a chain, a type, a count.
        self._mentions: dict[str, Mentions | tuple[Any, ...]] = {}
        self.types: dict[str, frozenset[str]] = {}
        self.candidates: dict[Chain, dict[str, int]] = {}  # of temporal references

    def mentions(self, entity: str) -> Mentions:
        held = self._mentions.get(entity, ())
        if isinstance(held, dict):
            return held
        return {(held[i], held[i + 1]): held[i + 2] for i in range(0, len(held), 3)}

    def mention(self, entity: str, chain: Chain, type_: str, count: int) -> tuple[bool, bool]:
        """Add to a count. Returns whether the entity's chains changed, and whether its types."""
        mentions = self.mentions(entity)
        before = mentions.get((chain, type_), 0)
        if before + count:
            mentions[chain, type_] = before + count
        else:
            del mentions[chain, type_]
        self._mentions[entity] = mentions
        if len(mentions) <= _FEW:
            self._mentions[entity] = sum(((*key, n) for key, n in mentions.items()), ())
        if before and before + count:
            return False, False
        old = self.types.get(entity, frozenset())
        if count > 0:
            new = old | self.supertypes[type_]
        else:
            new = frozenset().union(*(self.supertypes[t] for t in {t for _, t in mentions}))
        if new:
            self.types[entity] = self._shared.setdefault(new, new)
        else:
            del self.types[entity], self._mentions[entity]
        return True, new != old

    def refer(self, entity: str, chain: Chain, count: int) -> bool:
        """Count a value of a temporal reference. Returns whether its candidates changed."""
        counts = self.candidates.setdefault(chain, {})
        counts[entity] = after = counts.get(entity, 0) + count
        if not after:
            del counts[entity]
            if not counts:
                del self.candidates[chain]
        return after in (0, count)

    def chains(self, entity: str) -> Iterable[Chain]:
        """The reported chains that name an entity or refer to it."""
        return dict.fromkeys(chain for chain, _ in self.mentions(entity))
