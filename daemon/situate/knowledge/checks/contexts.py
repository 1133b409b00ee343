"""Reasoning about fragments' contexts without any evidence: can they fail, or hold together?

A context is a conjunction of tests, each of one *aspect* of a situation: a variable's state,
whether a reference is none, an entity's subtype, whether a chain is at its first step.

Contexts c_i cover every case unless (not c_1) and ... and (not c_n) can be satisfied. `Search`
decides that by DPLL, with unit propagation. It is exact, or raises `TooHard`.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from situate.knowledge.kb import NONE, Distribution, KnowledgeBase, Resident, Term, regressors_of
from situate.knowledge.syntax.terms import quote
from situate.knowledge.syntax.text import listing

_YES = frozenset(["yes"])
_SOMETHING = "not none"
_SEARCH_STEPS = 2_000_000


class TooHard(Exception):
    """The search has used up its budget. Deciding coverage is NP-complete."""


@dataclass(frozen=True, slots=True)
class Aspect:
    """Something that a context can test. One with a `denial` is a claim, true or false."""

    label: str
    values: tuple[str, ...] = field(default=("no", "yes"), compare=False)
    denial: str = field(default="", compare=False)
    subtype: tuple[str, str] | None = None  # (attribute, type), if that is the claim


Atom = tuple[str, tuple[str, ...]]  # a variable, and the entities or attributes in its slots
Context = dict[Aspect, frozenset[str]]  # the values allowed for each aspect that is tested

_LATER_STEP = Aspect("it is past its first step", denial="it is at the first step of its chain")


def conjoin(one: Context, other: Context) -> Context | None:
    """Both contexts at once, or None if they exclude each other."""
    both = one | {aspect: one.get(aspect, allowed) & allowed for aspect, allowed in other.items()}
    return both if all(both.values()) else None


def describe(context: Context) -> str:
    """`UnitType(u) is armor and ParentOf(u) is none`."""
    parts = []
    for aspect, allowed in context.items():
        if aspect.denial:
            parts.append(aspect.label if allowed == _YES else aspect.denial)
        else:
            values = [value for value in aspect.values if value in allowed]
            shown = " or ".join(values) if len(values) <= 3 else f"one of {listing(values, 5)}"
            parts.append(f"{aspect.label} is {shown}")
    return " and ".join(parts if len(parts) <= 6 else [*parts[:6], "so on"])


def references(term: Term) -> Iterator[Term]:
    """The references that a term reaches through."""
    for arg in term.args:
        if isinstance(arg, Term):
            yield from references(arg)
            yield arg


def attributes(term: Term) -> list[str]:
    """Every attribute in a term, at any depth."""
    terms = (*references(term), term)
    return [arg for each in terms for arg in each.args if isinstance(arg, str)]


def as_text(term: Term, names: dict[str, str]) -> str:
    """A term as it is written, but with these names for its attributes."""
    args = [as_text(a, names) if isinstance(a, Term) else names.get(a, a) for a in term.args]
    args += [] if term.lag is None else ["t-1" if term.lag else "t"]
    return quote(term.variable) + (f"({', '.join(args)})" if args else "")


class SymbolicRetrieval:
    """A resident whose attributes have been given names, so that it can be compared to others."""

    def __init__(self, kb: KnowledgeBase, resident: Resident, names: Sequence[str]) -> None:
        self.kb, self.resident = kb, resident
        self.names = dict(zip(resident.attributes, names, strict=True))
        # `ParentOf(x): u` makes u another name for ParentOf(x), once x is known.
        self._defining: set[int] = set()
        count = -1
        while count < len(self.names):
            count = len(self.names)
            for number, line in enumerate(resident.when):
                if line.attribute and line.attribute not in self.names and self._known(line.term):
                    self.names[line.attribute] = as_text(line.term, self.names)[:1000]
                    self._defining.add(number)
        terms = [line.term for line in resident.when]
        self.matched = list(  # the attributes that can be bound more than once
            dict.fromkeys(a for term in terms for a in attributes(term) if a not in self.names)
        )

    def context(self, without: Term | None = None) -> Context | None:
        """Where the fragment applies, or None if it never does."""
        context: Context = {}
        for aspect, allowed in self._tests(without):
            context[aspect] = context.get(aspect, allowed) & allowed
        return context if all(context.values()) else None

    def existence(self, distribution: Distribution) -> Context:
        """Where all of an alternative's parents exist."""
        tests = dict(test for parent in distribution.parents for test in self._reach(parent))
        for label in (self._aspect(term).label for term in regressors_of(distribution)):
            tests[Aspect(f"{label} has a reading", denial=f"{label} has no reading")] = _YES
        return tests

    def _known(self, term: Term) -> bool:
        return all(attribute in self.names for attribute in attributes(term))

    def _aspect(self, term: Term) -> Aspect:
        variable = self.kb.variables[term.variable]
        label = as_text(term, self.names)
        if not self._known(term):
            label += f" in {self.resident.fragment}"  # each fragment finds its own matches
        return Aspect(label, variable.states or (NONE, _SOMETHING))

    def _reach(self, term: Term) -> Iterator[tuple[Aspect, frozenset[str]]]:
        for reference in references(term):
            yield self._aspect(reference), frozenset([_SOMETHING])
        if any(each.lag for each in (*references(term), term)):
            yield _LATER_STEP, _YES

    def _tests(self, without: Term | None) -> Iterator[tuple[Aspect, frozenset[str]]]:
        resident = self.resident
        if self.matched:
            when = f"the when of {resident.fragment}"
            yield Aspect(f"{when} has a match", denial=f"{when} has no match"), _YES
        for number, line in enumerate(resident.when):
            if line.term == without:
                continue
            yield from self._reach(line.term)
            yield self._aspect(line.term), line.states or frozenset([_SOMETHING])
            if line.attribute in self.names and number not in self._defining:
                left, right = self._aspect(line.term).label, self.names[line.attribute]
                yield Aspect(f"{left} is {right}", denial=f"{left} is not {right}"), _YES
        slots = dict(
            zip(resident.attributes, self.kb.variables[resident.variable].types, strict=True)
        )
        for attribute, kind in resident.subtypes:
            if kind not in self.kb.supertypes.get(slots.get(attribute, ""), ()):
                name = self.names.get(attribute, f"{attribute} in {resident.fragment}")
                claim, denial = f"{name} is of type {kind}", f"{name} is not of type {kind}"
                yield Aspect(claim, denial=denial, subtype=(name, kind)), _YES


@dataclass(slots=True)
class Search:
    """Looks for cases, within one budget."""

    steps: int = _SEARCH_STEPS

    def spend(self, steps: int) -> None:
        self.steps -= steps
        if self.steps < 0:
            raise TooHard

    def counterexample(self, start: Context, contexts: Sequence[Context]) -> Context | None:
        """A case within `start` in which none of `contexts` holds, or None if there is none."""
        pending = [(start, list(contexts))]
        while pending:
            case, remaining = pending.pop()
            self.spend(1 + len(case) + sum(map(len, remaining)))
            possible = [c for c in remaining if all(case.get(a, v) & v for a, v in c.items())]
            if not possible:
                return case
            # For each context, the tests that this case does not yet settle.
            unsettled = [[t for t in c.items() if not _implies(case, *t)] for c in possible]
            if not all(unsettled):
                continue
            ruled_out: dict[Aspect, set[str]] = {}
            for aspect, allowed in (tests[0] for tests in unsettled if len(tests) == 1):
                ruled_out.setdefault(aspect, set()).update(allowed)
            if ruled_out:
                narrowed = case | {
                    aspect: case.get(aspect, frozenset(aspect.values)) - values
                    for aspect, values in ruled_out.items()
                }
                if all(narrowed.values()):
                    pending.append((narrowed, possible))
                continue
            aspect, allowed = min(unsettled, key=len)[0]
            values = case.get(aspect, frozenset(aspect.values))
            pending.append((case | {aspect: values & allowed}, possible))
            pending.append((case | {aspect: values - allowed}, possible))
        return None


def _implies(case: Context, aspect: Aspect, allowed: frozenset[str]) -> bool:
    return case[aspect] <= allowed if aspect in case else len(allowed) == len(aspect.values)
