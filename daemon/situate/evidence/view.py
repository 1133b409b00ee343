"""What network construction may know about the evidence, and suppositions laid over it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple, Protocol

from situate.evidence.findings import Chain, Finding, Run
from situate.evidence.series import Series
from situate.knowledge.kb import NONE, KnowledgeBase


class Lookup(NamedTuple):
    """A search of the evidence, whose result a network's shape may depend on."""

    variable: str | None
    entity: str | None
    aspect: tuple[str, ...] = ()


Key = Chain | Lookup  # something that a result was derived from
FIRST = ("first",)


def match_key(variable: str, entity: str | None) -> Key:
    """Changes when a variable gains or loses an instance that names the entity, or any."""
    return Lookup(variable, entity)


def type_key(entity: str) -> Key:
    """Changes with an entity's types."""
    return Lookup(None, entity)


def known_key(type_: str) -> Key:
    """Changes when a type that a `when` ranges over gains or loses an entity."""
    return Lookup(None, None, ("known", type_))


def first_key(variable: str, entity: str | None) -> Key:
    """Changes with the first step of a remembered chain that names the entity, or of any."""
    return Lookup(variable, entity, FIRST)


def candidates_key(chain: Chain) -> Key:
    """Changes with the entities that a temporal reference has ever had as values."""
    return Lookup(chain[0], None, ("candidates", *chain[1]))


def chains_in(keys: Iterable[Key]) -> list[Chain]:
    return [key for key in keys if not isinstance(key, Lookup)]


class View(Protocol):
    """Read access to findings and entities."""

    @property
    def now_step(self) -> int:
        """The step through which held values and silence count."""

    @property
    def last_step(self) -> int:
        """No finding is later than this."""

    def finding(self, chain: Chain, step: int | None = None) -> Finding | None:
        """The finding on one instance. A clock has one at every step, and with None any."""

    def runs(self, chain: Chain, first: int, last: int) -> Iterator[Run]:
        """A temporal chain's findings within a range of steps, in order."""

    def has(self, chain: Chain) -> bool:
        """Whether anything is reported on the chain."""

    def first_step(self, chain: Chain) -> int:
        """The step of the earliest report on a temporal chain that has some."""

    def first_said(self, chain: Chain) -> int | None:
        """The same for any temporal chain, but not counting `offline`."""

    def last_reported(self, chain: Chain) -> int:
        """The step of its latest report."""

    def step_after(self, chain: Chain, first: int, last: int, count: int) -> int:
        """A step by which it has had about `count` reports from `first` on; at most `last`."""

    def has_likelihoods(self, chain: Chain) -> bool:
        """False if its findings are all values."""

    def series(self, chain: Chain, first: int, last: int) -> Series:
        """Its `runs`, as arrays."""

    def matches(self, variable: str, entity: str | None) -> Iterable[Chain]:
        """A variable's reported chains; with an entity, those that name it or refer to it."""

    def candidates(self, chain: Chain) -> Iterable[str]:
        """The entities that a temporal reference has at any step."""

    def is_a(self, entity: str, type_: str) -> bool:
        """Whether an entity has a type."""

    def entities(self, type_: str) -> list[str]:
        """The known entities of a type, in order of their names."""

    def arrival(self, entity: str) -> int:
        """The rank of the first report that names a known entity."""

    def earliest(self, entity: str) -> float | None:
        """The time of the earliest report about an entity, in seconds."""


class Wrapped:
    """A view that is like another, but for what a subclass overrides."""

    def __init__(self, base: View) -> None:
        self._base = base

    @property
    def now_step(self) -> int:
        return self._base.now_step

    @property
    def last_step(self) -> int:
        return self._base.last_step

    def finding(self, chain: Chain, step: int | None = None) -> Finding | None:
        return self._base.finding(chain, step)

    def runs(self, chain: Chain, first: int, last: int) -> Iterator[Run]:
        return self._base.runs(chain, first, last)

    def has(self, chain: Chain) -> bool:
        return self._base.has(chain)

    def first_step(self, chain: Chain) -> int:
        return self._base.first_step(chain)

    def first_said(self, chain: Chain) -> int | None:
        return self._base.first_said(chain)

    def last_reported(self, chain: Chain) -> int:
        return self._base.last_reported(chain)

    def step_after(self, chain: Chain, first: int, last: int, count: int) -> int:
        return self._base.step_after(chain, first, last, count)

    def has_likelihoods(self, chain: Chain) -> bool:
        return self._base.has_likelihoods(chain)

    def series(self, chain: Chain, first: int, last: int) -> Series:
        return self._base.series(chain, first, last)

    def matches(self, variable: str, entity: str | None) -> Iterable[Chain]:
        return self._base.matches(variable, entity)

    def candidates(self, chain: Chain) -> Iterable[str]:
        return self._base.candidates(chain)

    def is_a(self, entity: str, type_: str) -> bool:
        return self._base.is_a(entity, type_)

    def entities(self, type_: str) -> list[str]:
        return self._base.entities(type_)

    def arrival(self, entity: str) -> int:
        return self._base.arrival(entity)

    def earliest(self, entity: str) -> float | None:
        return self._base.earliest(entity)


class Overlay(Wrapped):
    """A view in which some timeless references and types are supposed."""

    def __init__(
        self, kb: KnowledgeBase, base: View, links: Mapping[Chain, str], types: Mapping[str, str]
    ) -> None:
        super().__init__(base)
        self._links = {chain: Finding(value) for chain, value in links.items()}
        self._types = {entity: set(kb.supertypes[type_]) for entity, type_ in types.items()}
        self._matches: dict[Key, dict[Chain, None]] = {}
        for chain, value in links.items():
            variable = kb.variables[chain[0]]
            named = list(zip(chain[1], variable.types, strict=True))
            if value != NONE and variable.refers:
                named.append((value, variable.refers))
            self._matches.setdefault(match_key(chain[0], None), {})[chain] = None
            for entity, type_ in named:
                self._types.setdefault(entity, set()).update(kb.supertypes[type_])
                self._matches.setdefault(match_key(chain[0], entity), {})[chain] = None

    def differences(self) -> list[Key]:
        """The keys under which this view may differ from its base."""
        retyped = [
            type_key(entity)
            for entity, types in self._types.items()
            if not all(self._base.is_a(entity, type_) for type_ in types)
        ]
        return [*self._links, *self._matches, *retyped]

    def finding(self, chain: Chain, step: int | None = None) -> Finding | None:
        return self._links.get(chain) or self._base.finding(chain, step)

    def has(self, chain: Chain) -> bool:
        return chain in self._links or self._base.has(chain)

    def matches(self, variable: str, entity: str | None) -> Iterable[Chain]:
        supposed = self._matches.get(match_key(variable, entity), {})
        return {**dict.fromkeys(self._base.matches(variable, entity)), **supposed}

    def is_a(self, entity: str, type_: str) -> bool:
        return type_ in self._types.get(entity, ()) or self._base.is_a(entity, type_)
