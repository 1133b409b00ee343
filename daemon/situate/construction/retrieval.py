"""Fragment retrieval (the paper's section 4.1): unification, and matching against the context.

An uncertain context or reference splits retrieval into cases. Evaluation simply runs until it
needs such a value, and is then repeated for each value that is possible.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import product
from typing import Any, NamedTuple, TypeVar

from situate.construction.situation import NOBODY, Pattern, Probe, Situation, Slot
from situate.knowledge.kb import Condition, KnowledgeBase, Normal, Resident, Term, subterms

T = TypeVar("T")
Binding = dict[str, int]
Selection = dict[Slot, int]

_MOST_CASES = 20_000
_DEEPEST = 24  # contexts of contexts; past it a default is treated as uncertain


class TooManyCases(Exception):
    """The uncertain contexts of one variable are too many to go through."""


class _Undecided(Exception):
    def __init__(self, slot: Slot, options: tuple[int, ...]) -> None:
        self.slot, self.options = slot, options


class Instance(NamedTuple):
    """A fragment with its identifying attributes filled in."""

    resident: Resident
    binding: Binding
    replacements: list[Instance]  # instances of its subtypes


class Candidate(NamedTuple):
    """An alternative of a reading, which is used if its regressors have findings."""

    alternative: int
    parents: tuple[Slot, ...]
    regressors: tuple[Slot, ...]
    doubtful: frozenset[Slot]  # those that may not have


class Choice(NamedTuple):
    """The alternative of a fragment instance that is used, and its parents with states.

    A numeric variable has `candidates`, of which the first that can be is used.
    """

    resident: Resident
    alternative: int
    parents: tuple[Slot, ...]
    candidates: tuple[Candidate, ...] = ()


def explore(evaluate: Callable[[Selection], T]) -> list[tuple[Selection, T]]:
    """The result in every case of the uncertain values that `evaluate` turns out to need."""
    cases: list[tuple[Selection, T]] = []
    todo: list[Selection] = [{}]
    while todo:
        selection = todo.pop()
        try:
            cases.append((selection, evaluate(selection)))
        except _Undecided as need:
            todo += ({**selection, need.slot: option} for option in reversed(need.options))
        if len(cases) + len(todo) > _MOST_CASES:
            raise TooManyCases("has too many cases of uncertain contexts and references")
    return cases


class Retrieval:
    """Finds the fragments for instances at one step. A `when` may range over `most` instances.

    For `any_step`, it leaves open what the clocks say and which temporal regressors have findings.
    """

    def __init__(
        self,
        kb: KnowledgeBase,
        situation: Situation,
        *,
        first: bool,
        most: int = _MOST_CASES,
        any_step: bool = False,
        lag: int = 0,
        depth: int = 0,
    ) -> None:
        self._kb, self._situation, self._first = kb, situation, first
        self._most, self._lag, self._depth = min(most, _MOST_CASES), lag, depth
        self._any_step, self.left_open = any_step, False
        self._options: dict[Slot, tuple[int, ...]] = {}
        self._ranged = 0  # bindings so far, of one fragment
        self.probes: dict[Probe, None] = {}

    def _probe(self, *probe: Any) -> Any:
        self.probes[probe] = None
        return self._situation.answer(probe)

    def status(self, slot: Slot) -> tuple[bool, tuple[int, ...]] | None:
        """Whether the instance has a reported value and its possible ones; None if no finding."""
        variable = self._kb.variables[slot[0][0]]
        if self._any_step and (
            variable.temporal if variable.numeric else variable.clock and not slot[1]
        ):
            self.left_open = True
            return False, tuple(range(len(variable.states)))
        return self.reported(slot)

    def reported(self, slot: Slot) -> tuple[bool, tuple[int, ...]] | None:
        """The same, with nothing left open."""
        lag = slot[1] + self._lag if self._kb.variables[slot[0][0]].temporal else 0
        return self._probe("status", slot[0], lag)  # type: ignore[no-any-return]

    def options(self, slot: Slot) -> tuple[int, ...]:
        """The values that a context or reference can have."""
        if slot not in self._options:
            variable, status = self._kb.variables[slot[0][0]], self.status(slot)
            if status is not None:
                options = status[1]
            elif variable.refers:
                options = (NOBODY,)
            elif variable.default is not None and not self._has_fragment(slot):
                options = (variable.states.index(variable.default),)
            else:
                options = tuple(range(len(variable.states)))
            self._options[slot] = options
        return self._options[slot]

    def _has_fragment(self, slot: Slot) -> bool:
        if slot[0][0] not in self._kb.residents:
            return False
        if self._depth > _DEEPEST or (slot[1] and self._lag):
            return True
        lag = self._lag + slot[1]
        inner = Retrieval(
            self._kb, self._situation, first=False, most=self._most, lag=lag, depth=self._depth + 1
        )
        inner.probes = self.probes
        return any(
            choice for instance in inner.instances(slot[0]) for _, choice in inner.cases(instance)
        )

    def _value(self, slot: Slot, selection: Selection) -> int:
        if slot in selection:
            return selection[slot]
        options = self.options(slot)
        if len(options) > 1:
            raise _Undecided(slot, options)
        return options[0]

    def _ground(self, term: Term, binding: Binding, selection: Selection) -> Slot | None:
        """The instance that a term names, or None if it does not exist."""
        args = []
        for arg in term.args:
            args.append(self._entity(arg, binding, selection))
            if args[-1] == NOBODY:
                return None
        return (term.variable, tuple(args)), term.lag or 0

    def _parent(self, term: Term, binding: Binding, selection: Selection) -> Slot | None:
        slot = None if term.lag and self._first else self._ground(term, binding, selection)
        if slot and self._kb.variables[term.variable].numeric and self.status(slot) is None:
            return None
        return slot

    def _context(self, term: Term, binding: Binding, selection: Selection) -> Slot | None:
        """One from before the chain's first step counts only if it is known, and so no parent."""
        slot = self._ground(term, binding, selection)
        if slot and term.lag and self._first and not self._kb.variables[term.variable].clock:
            status = self.status(slot)
            return slot if status and len(status[1]) == 1 else None
        return slot

    def _entity(self, arg: str | Term, binding: Binding, selection: Selection) -> int:
        if isinstance(arg, str):
            return binding[arg]
        reference = self._context(arg, binding, selection)
        return NOBODY if reference is None else self._value(reference, selection)

    def _holds(self, condition: Condition, binding: Binding, selection: Selection) -> bool:
        slot = self._context(condition.term, binding, selection)
        if slot is None:
            return False
        variable = self._kb.variables[slot[0][0]]
        if variable.refers:
            wanted = {NOBODY if condition.attribute is None else binding[condition.attribute]}
        else:
            wanted = {i for i, state in enumerate(variable.states) if state in condition.states}
        if wanted.isdisjoint(self.options(slot)):
            return False
        return self._value(slot, selection) in wanted

    def _applies(self, instance: Instance, selection: Selection) -> bool:
        return _all(lambda c: self._holds(c, instance.binding, selection), instance.resident.when)

    def choose(self, instance: Instance, selection: Selection) -> Choice | None:
        """What a fragment instance contributes in one case."""
        binding = instance.binding
        if not _all(
            lambda other: self._applies(other, selection) == (other is instance),
            [instance, *instance.replacements],
        ):
            return None
        candidates: list[Candidate] = []
        for index, alternative in enumerate(instance.resident.alternatives):
            terms = alternative.parents
            if _all(lambda term: self._parent(term, binding, selection) is not None, terms):
                slots = tuple(filter(None, (self._parent(t, binding, selection) for t in terms)))
                if not isinstance(alternative, Normal):
                    return Choice(instance.resident, index, slots)
                cut = len(slots) - len(alternative.regressors)
                doubtful = frozenset(s for s in slots[cut:] if self.status(s) != (True, ()))
                if not any(earlier.doubtful <= doubtful for earlier in candidates):
                    candidates.append(Candidate(index, slots[:cut], slots[cut:], doubtful))
                if not doubtful:
                    break
        if not candidates:
            return None
        parents = tuple(slot for each in candidates for slot in each.parents)
        if len(candidates) > 1:
            parents = tuple(dict.fromkeys(parents))
        return Choice(instance.resident, candidates[0].alternative, parents, tuple(candidates))

    def cases(self, instance: Instance) -> list[tuple[Selection, Choice | None]]:
        """What a fragment instance contributes in every case."""
        return explore(lambda selection: self.choose(instance, selection))

    def choices_by_case(self, pattern: Pattern) -> list[list[Choice]]:
        """What all fragment instances contribute, in each case."""
        instances = self.instances(pattern)
        cases = explore(lambda selection: [self.choose(each, selection) for each in instances])
        return [list(filter(None, choices)) for _, choices in cases]

    def inputs(self, instance: Instance) -> set[Pattern]:
        """The contexts, parents and references that it has in the cases where it applies."""

        def named(selection: Selection) -> list[Slot | None]:
            resident, choice = instance.resident, self.choose(instance, selection)
            if choice is None:
                return []
            terms = [condition.term for condition in resident.when]
            for used in choice.candidates or [choice]:
                terms += resident.alternatives[used.alternative].parents
            inner = (each for term in terms for each in subterms(term))
            return [self._ground(term, instance.binding, selection) for term in inner]

        return {slot[0] for _, slots in explore(named) for slot in slots if slot}

    def instances(self, pattern: Pattern) -> list[Instance]:
        """The fragment instances in which a variable instance is resident, before contexts."""
        slot_types = self._kb.variables[pattern[0]].types
        found: list[Instance] = []
        free: dict[str, list[str]] = {}
        for resident in self._kb.residents.get(pattern[0], ()):
            given = dict(zip(resident.attributes, pattern[1], strict=True))
            implied = dict(zip(resident.attributes, slot_types, strict=True))
            free[resident.fragment] = [a for a in _attributes(resident) if a not in given]
            self._ranged = 0
            bindings = self._bind(resident, given, free[resident.fragment])
            for binding in {tuple(sorted(b.items())): b for b in bindings}.values():
                if all(
                    (name in implied and type_ in self._kb.supertypes[implied[name]])
                    or self._probe("type", type_, binding[name])
                    for name, type_ in resident.subtypes
                ):
                    found.append(Instance(resident, binding, []))

        def identity(fragment: str, binding: Binding) -> object:
            return fragment, tuple(binding.get(name) for name in free[fragment])

        by_identity = {identity(i.resident.fragment, i.binding): i for i in found}
        for instance in found:
            for ancestor in instance.resident.ancestors:
                if ancestor in free and (
                    old := by_identity.get(identity(ancestor, instance.binding))
                ):
                    old.replacements.append(instance)
        return found

    def _bind(self, resident: Resident, binding: Binding, free: list[str]) -> Iterator[Binding]:
        """Extend a binding to the attributes that occur only in `when`."""
        unbound = [name for name in free if name not in binding]
        if not unbound:
            yield binding
            return
        binders = [
            (term, condition if term is condition.term else None)
            for condition in resident.when
            for term in subterms(condition.term)
            if any(name in unbound for name in _names(term, condition))
        ]
        closed = [binder for binder in binders if self._closure(*binder)]
        if closed:  # it cannot hold unless reported, so its matches are all there can be
            binders = [max(closed, key=lambda b: (_anchored(binding, *b), self._closure(*b)))]
        for term, condition in binders:
            for extended in self._match(term, condition, binding):
                yield from self._bind(resident, extended, free)
            if condition and term.variable in self._kb.residents and not closed:
                for extended in self._range(resident, term, binding):
                    yield from self._bind(resident, extended, free)

    def _range(self, resident: Resident, term: Term, binding: Binding) -> Iterator[Binding]:
        """A context with a distribution may hold unreported, for any known entities that fit."""
        types: dict[str, list[str]] = {name: [] for name in _names(term) if name not in binding}
        for other in (condition.term for condition in resident.when):
            for arg, type_ in zip(
                other.args, self._kb.variables[other.variable].types, strict=True
            ):
                if isinstance(arg, str) and arg in types and other.variable in self._kb.residents:
                    types[arg].append(type_)
        ranges = []
        for wanted in types.values():
            known, *others = (self._probe("known", type_, None) for type_ in wanted)
            ranges.append(sorted(set(known).intersection(*others)))
        self._ranged += math.prod(map(len, ranges))
        if self._ranged > self._most:
            raise TooManyCases(
                f"has more than {self._most:,} uncertain instances of {term.variable} in the"
                f" fragment {resident.fragment}"
            )
        for entities in product(*ranges):
            yield binding | dict(zip(types, entities, strict=True))

    def _closure(self, term: Term, condition: Condition | None) -> int:
        """2 if a term is false unless reported, 1 if it is unknown, 0 if it may hold."""
        variable = self._kb.variables[term.variable]
        if condition is None or variable.refers:
            return 0 if condition and condition.attribute is None else 2
        if term.variable in self._kb.residents or variable.default in condition.states:
            return 0
        return 1 if variable.default is None else 2

    def _match(
        self, term: Term, condition: Condition | None, binding: Binding
    ) -> Iterator[Binding]:
        allowed = [self._allowed(arg, binding) for arg in term.args]
        target = condition.attribute if condition else None
        known = [entities for entities in allowed if entities is not None]
        if len(known) == len(allowed):
            patterns: list[Pattern] = [(term.variable, args) for args in product(*known)]
        else:
            anchors = known[0] if known else [binding.get(target or "")]
            patterns = [
                p for entity in anchors for p in self._probe("match", term.variable, entity)
            ]
        states = self._kb.variables[term.variable].states
        for pattern in patterns:
            extended = dict(binding)
            if not all(
                (entities is None or entity in entities)
                and (not isinstance(arg, str) or extended.setdefault(arg, entity) == entity)
                for arg, entities, entity in zip(term.args, allowed, pattern[1], strict=True)
            ):
                continue
            status = self.status((pattern, term.lag or 0))
            if status is None:
                continue
            if target is not None:
                for entity in status[1]:
                    if entity != NOBODY and extended.get(target, entity) == entity:
                        yield {**extended, target: entity}
            elif (
                not states or not condition or any(states[i] in condition.states for i in status[1])
            ):
                yield extended

    def _allowed(self, arg: str | Term, binding: Binding) -> list[int] | None:
        """The entities that an argument can stand for, or None if it is not bound yet."""
        names = [arg] if isinstance(arg, str) else [n for t in subterms(arg) for n in _names(t)]
        if not all(name in binding for name in names):
            return None
        cases = explore(lambda selection: self._entity(arg, binding, selection))
        return list(dict.fromkeys(entity for _, entity in cases if entity != NOBODY))


def _all(test: Callable[[T], bool], items: Iterable[T]) -> bool:
    """Like `all`, but a test that surely fails spares the others from being decided."""
    undecided = None
    for item in items:
        try:
            if not test(item):
                return False
        except _Undecided as need:
            undecided = undecided or need
    if undecided:
        raise undecided
    return True


def _names(term: Term, condition: Condition | None = None) -> list[str]:
    names = [arg for arg in term.args if isinstance(arg, str)]
    if condition and condition.term is term and condition.attribute:
        names.append(condition.attribute)
    return names


def _attributes(resident: Resident) -> list[str]:
    names = (n for c in resident.when for term in subterms(c.term) for n in _names(term, c))
    return list(dict.fromkeys(names))


def _anchored(binding: Binding, term: Term, condition: Condition | None) -> bool:
    return any(name in binding for inner in subterms(term) for name in _names(inner, condition))
