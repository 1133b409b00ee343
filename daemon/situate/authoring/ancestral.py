"""Ancestral sampling: each instance x is drawn once, from P(x | parents), after its parents.

The world is then a sample of the joint distribution. Every context has a value in it, so no
fragment's applying is uncertain. This repeats retrieval and influence combination on purpose:
simulated truth that shared `construction`'s code would share its mistakes, and hide them.
"""

from __future__ import annotations

import math
import random
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import product

from situate.errors import SituateError
from situate.knowledge.kb import (
    NONE,
    Causes,
    Condition,
    Distribution,
    KnowledgeBase,
    Normal,
    Resident,
    Term,
    Variable,
    regressors_of,
)
from situate.knowledge.syntax.terms import format_instance

GroundTerm = tuple[str, tuple[str, ...], int | None]  # a variable, its entities and its step
Value = str | float
Substitution = dict[str, str]
# The state and last state of each parent that has states, the others' values, and the distribution.
_Influence = tuple[list[tuple[int, int]], list[float], Distribution]


class _NotDrawn(Exception):
    """Another instance must be drawn first. References may nest deeper than calls can."""

    def __init__(self, instance: GroundTerm) -> None:
        self.instance = instance


class TrueWorld:
    """Entities, and the values of their variables, each drawn when it is first needed."""

    def __init__(self, kb: KnowledgeBase, source: random.Random, first_step: int) -> None:
        self.kb = kb
        self.values: dict[GroundTerm, Value] = {}
        self.inputs: list[GroundTerm] = []  # drawn evenly, since the knowledge base says nothing
        self.entities: dict[str, dict[str, int]] = defaultdict(dict)  # by type, with their order
        self.first_steps: dict[str, int] = {}  # of entities that appear after the start
        self.is_read: Callable[[GroundTerm], bool] = lambda _: True  # of a numeric parent
        self._undrawn: set[GroundTerm] = set()  # numbers that have no distribution
        self._random = source
        self._first_step = first_step
        self._stated: dict[str, list[tuple[str, ...]]] = defaultdict(list)

    def add(self, entity: str, kind: str) -> None:
        """Give an entity a type."""
        for each in self.kb.supertypes[kind]:
            self.entities[each].setdefault(entity, len(self.entities[each]))

    def state(self, variable: str, args: tuple[str, ...], value: Value, seen: bool = True) -> None:
        """Fix a timeless value. As in the model's worlds, contexts match only what is `seen`."""
        self.values[variable, args, None] = value
        if seen:
            self._stated[variable].append(args)

    def draw(self, instance: GroundTerm) -> Value | None:
        """The instance's value. None for a number that has no distribution."""
        waiting = {instance: None}
        while instance not in self.values and instance not in self._undrawn:
            current = next(reversed(waiting))
            try:
                value = self._draw(current)
            except _NotDrawn as needs:
                if needs.instance in waiting:
                    name = format_instance(*needs.instance[:2])
                    raise SituateError("cycle", f"{name} depends on itself") from None
                waiting[needs.instance] = None
                continue
            if value is None:
                self._undrawn.add(current)
            else:
                self.values[current] = value
            del waiting[current]
        return self.values.get(instance)

    def _draw(self, instance: GroundTerm) -> Value | None:
        name, args, step = instance
        variable = self.kb.variables[name]
        if variable.clock:
            return variable.states[variable.clock.at(step or 0)[0]]
        outcomes = []
        for parents, regressors, distribution in self._influences(instance):
            if isinstance(distribution, Causes):
                absent = (1 - distribution.leak) * math.prod(
                    1 - strength
                    for strength, (index, last) in zip(distribution.strengths, parents, strict=True)
                    if index == last
                )
                outcomes.append(int(self._random.random() >= absent))
                continue
            row = distribution.rows[tuple(index for index, _ in parents)].tolist()
            if isinstance(distribution, Normal):
                mean = sum(a * x for a, x in zip(row, (1, *regressors), strict=False))
                if not abs(mean) < 1e100:
                    raise SituateError("too_large", f"the lines of {name} grow without bound")
                return round(self._random.gauss(mean, row[-1]), 3 - math.floor(math.log10(row[-1])))
            outcomes += self._random.choices(range(len(row)), row)
        if len(outcomes) > 1 and not variable.combine:
            term = format_instance(name, args)
            raise SituateError("ambiguous", f"several fragments give {term}, which has no combine")
        if outcomes:
            merge = {"noisy-and": min(outcomes), "sum": sum(outcomes)}
            index = merge.get(variable.combine or "", max(outcomes))
            return variable.states[min(index, len(variable.states) - 1)]
        if variable.default is not None or variable.numeric:
            return variable.default
        if name in self.kb.links():
            return NONE
        self.inputs.append(instance)
        if step is None:
            self._stated[name].append(args)
        return self._random.choice(variable.states or self._candidates(variable, args))

    def _candidates(self, variable: Variable, args: tuple[str, ...]) -> list[str]:
        """Whom a reference may name. Among its own kind only earlier ones, to avoid a cycle."""
        entities = self.entities[variable.refers or ""]
        before = min((entities[arg] for arg in args if arg in entities), default=len(entities))
        return list(entities)[:before] or [NONE]

    def _influences(self, instance: GroundTerm) -> list[_Influence]:
        """One for each fragment instance that applies."""
        name, args, step = instance
        matches = [
            (resident, binding)
            for resident in self.kb.residents.get(name, ())
            for binding in self._bindings(resident, args, step)
        ]
        first = max((self.first_steps.get(arg, self._first_step) for arg in args), default=None)
        opening = step is not None and step <= (self._first_step if first is None else first)
        found = []
        for resident, binding in matches:
            if any(_replaces(*other, resident, binding) for other in matches):
                continue
            for distribution in resident.alternatives:
                parents = [self._ground(term, binding, step) for term in distribution.parents]
                if None in parents or (opening and any(t.lag for t in distribution.parents)):
                    continue
                known, cut = (
                    [*filter(None, parents)],
                    len(parents) - len(regressors_of(distribution)),
                )
                if all(self.is_read(each) and each not in self._undrawn for each in known[cut:]):
                    regressors = [float(self._known(each)) for each in known[cut:]]
                    found.append(([*map(self._index, known[:cut])], regressors, distribution))
                    break
        return found

    def _bindings(
        self, resident: Resident, args: tuple[str, ...], step: int | None
    ) -> list[Substitution]:
        binding = dict(zip(resident.attributes, args, strict=True))
        if tuple(binding[attribute] for attribute in resident.attributes) != args:
            return []
        return [
            each
            for each in self._match(list(resident.when), binding, step)
            if all(each.get(name) in self.entities[kind] for name, kind in resident.subtypes)
        ]

    def _match(
        self, conditions: list[Condition], binding: Substitution, step: int | None
    ) -> Iterator[Substitution]:
        if not conditions:
            yield binding
            return

        def cost(each: Condition) -> tuple[bool, bool, int]:
            free = len(_free(each.term, binding))
            return free > 0, free > 0 and each.term.variable in self.kb.residents, free

        condition = min(conditions, key=cost)
        if _free(condition.term, binding):
            term = _open_term(condition.term, binding)
            kinds = (self.entities[kind] for kind in self.kb.variables[term.variable].types)
            drawn = term.variable in self.kb.residents  # so it may hold for any entities
            for args in product(*kinds) if drawn else list(self._stated[term.variable]):
                pairs = [(a, b) for a, b in zip(term.args, args, strict=True) if isinstance(a, str)]
                wider = dict(pairs) | binding
                if all(wider[attribute] == entity for attribute, entity in pairs):
                    yield from self._match(conditions, wider, step)
            return
        instance = self._ground(condition.term, binding, step)
        if instance is None:
            return
        value, rest = str(self._known(instance)), [c for c in conditions if c is not condition]
        if condition.attribute is None:
            if value in condition.states:
                yield from self._match(rest, binding, step)
        elif value != NONE and binding.get(condition.attribute, value) == value:
            yield from self._match(rest, binding | {condition.attribute: value}, step)

    def _ground(self, term: Term, binding: Substitution, step: int | None) -> GroundTerm | None:
        args = []
        for arg in term.args:
            if isinstance(arg, str):
                args.append(binding[arg])
                continue
            reference = self._ground(arg, binding, step)
            if reference is None or self._known(reference) == NONE:
                return None
            args.append(str(self._known(reference)))
        return term.variable, tuple(args), None if term.lag is None else (step or 0) - term.lag

    def _known(self, instance: GroundTerm) -> Value:
        if instance not in self.values:
            raise _NotDrawn(instance)
        return self.values[instance]

    def _index(self, instance: GroundTerm) -> tuple[int, int]:
        states = self.kb.variables[instance[0]].states
        return states.index(str(self._known(instance))), len(states) - 1


def _free(term: Term, binding: Substitution) -> set[str]:
    """The term's attributes that are not bound yet."""
    found: set[str] = set()
    for arg in term.args:
        found |= {arg} - binding.keys() if isinstance(arg, str) else _free(arg, binding)
    return found


def _open_term(term: Term, binding: Substitution) -> Term:
    """The innermost term with a free attribute as an argument."""
    inner = [arg for arg in term.args if isinstance(arg, Term) and _free(arg, binding)]
    return _open_term(inner[0], binding) if inner else term


def _replaces(heir: Resident, its: Substitution, resident: Resident, binding: Substitution) -> bool:
    shared = binding.keys() & its.keys() - set(resident.attributes)
    return resident.fragment in heir.ancestors and all(its[a] == binding[a] for a in shared)
