"""Draw a true world from a knowledge base, and the reports that it would cause.

Groups follow the Poisson cluster process that hypotheses assume: each gate cell has Poisson(rate)
groups, whose members are each seen with probability `detect`, and Poisson(alone) lone members.
With a `duration`, a cell lasts for one `per`, in which its groups begin.
"""

from __future__ import annotations

import math
import random
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from itertools import count, product
from typing import Any

from situate.authoring.ancestral import GroundTerm, TrueWorld, Value
from situate.errors import SituateError
from situate.evidence.hold_and_silence import fills_silences
from situate.hypotheses.members.gates import EARTH_KM
from situate.knowledge.kb import NONE, Hypothesis, KnowledgeBase, Role, terms_of
from situate.knowledge.syntax.text import nearest
from situate.knowledge.syntax.times import format_time

START = 1_767_225_600.0  # 2026-01-01T00:00:00Z
MOST_VALUES = 5_000_000
_USUAL_COUNT = 3  # of cells, and of entities of a type, where nothing says how many


@dataclass(slots=True)
class Simulation:
    """`reports` is in order of time. `truth` gives every variable's value, in the same form."""

    reports: list[dict[str, Any]] = field(default_factory=list)
    truth: list[dict[str, Any]] = field(default_factory=list)
    groups: dict[str, list[str]] = field(default_factory=dict)  # with their reported members


def simulate(
    kb: KnowledgeBase,
    *,
    seed: int = 0,
    cells: int | None = None,
    entities: Mapping[str, int] | None = None,
    steps: int = 1,
    start: float = START,
    observe: Collection[str] | None = None,
    chance: float = 1.0,
) -> Simulation:
    """Draw a world. The same arguments give the same one.

    Each hypothesis fills `cells` gate cells. `entities` counts those of other types, besides the
    ones in the facts. Each entity is watched for `steps` steps, in which every instance of the
    variables in `observe` (by default the sensors) is reported with probability `chance`.
    """
    _check_names("variable", observe or (), kb.variables)
    _check_names("entity type", entities or (), kb.supertypes)
    scene = _Simulator(kb, random.Random(seed), start)
    scene.add_entities(entities or {})
    for hypothesis in kb.hypotheses:
        scene.add_groups(hypothesis, cells)
    return scene.play(steps, sensors(kb) if observe is None else observe, chance)


def sensors(kb: KnowledgeBase) -> set[str]:
    """Those with a distribution that are numeric, or else are no target and have no children."""
    hidden = {target.variable for target in kb.targets}
    for name, residents in kb.residents.items():
        hidden |= {term.variable for each in residents for term in terms_of(each)} - {name}
    return {name for name in kb.residents if name not in hidden or kb.variables[name].numeric}


def _check_names(what: str, names: Collection[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            hint = nearest(name, known)
            raise SituateError("unknown", f"no {what} is named {name}" + (hint and f" ({hint})"))


class _Simulator:
    """The entities of a simulation, and when each comes into view."""

    def __init__(self, kb: KnowledgeBase, source: random.Random, start: float) -> None:
        self.kb, self.random, self.start = kb, source, start
        self.world = TrueWorld(kb, source, self._step(start))
        self.result = Simulation()
        self.moments: dict[str, float] = {}
        self.hidden: set[str] = set()  # groups, and members that nobody sees
        self.gate_values: list[GroundTerm] = []
        self.taken: set[str] = set()
        self.numbers: dict[str, Iterator[int]] = {}
        for fact in kb.facts:
            variable = kb.variables[fact.variable]
            self.world.state(fact.variable, fact.args, fact.value)
            named = list(zip(fact.args, variable.types, strict=True))
            if variable.refers and fact.value != NONE:
                named.append((str(fact.value), variable.refers))
            for entity, kind in named:
                self.world.add(entity, kind)
                self.taken.add(entity)
        self.facts = set(self.world.values)

    def add_entities(self, counts: Mapping[str, int]) -> None:
        kb = self.kb
        drawn = {hypothesis.entity for hypothesis in kb.hypotheses}
        for hypothesis in kb.hypotheses:
            drawn |= {kb.variables[role.link].types[0] for role in hypothesis.roles}
            drawn |= {kb.variables[name].refers or "" for name in hypothesis.gate.same}
        for kind in kb.supertypes:
            leaf = not any(kind in kb.supertypes[other] - {other} for other in kb.supertypes)
            empty = leaf and not self.world.entities[kind] and not kb.supertypes[kind] & drawn
            for _ in range(self._bounded(counts.get(kind, _USUAL_COUNT if empty else 0))):
                self._name(kind.lower(), kind)

    def add_groups(self, hypothesis: Hypothesis, cells: int | None) -> None:
        draw = self._lasting if hypothesis.duration else self._burst
        for values, place, opening in self._cells(hypothesis, cells):
            for moment, role, group, seen in draw(hypothesis, opening):
                kind = self.kb.variables[role.link].types[0]
                member = self._name(role.name if seen else f"unseen_{role.name}", kind)
                self._appear(member, math.floor(moment * 1000) / 1000)
                for name, value in (values | self._scatter(hypothesis, place)).items():
                    self.world.state(name, (member,), value)
                    self.gate_values.append((name, (member,), None))
                self.world.state(role.link, (member,), group, seen)
                if not seen:
                    self.hidden.add(member)
                elif group != NONE:
                    self.result.groups[group].append(member)
                    self._appear(group, min(self.moments[group], self.moments[member]))

    def _burst(self, hypothesis: Hypothesis, opening: float) -> list[tuple[float, Role, str, bool]]:
        """A cell's members in order of time, each with its group and whether it is seen."""
        members: list[tuple[Role, str, bool]] = []
        for _ in range(self._poisson(hypothesis.rate)):
            group = self._group(hypothesis, opening + (hypothesis.gate.within or 0))
            members += [(role, group, seen) for role, seen in self._members(hypothesis)]
        for role in hypothesis.roles:
            members += [(role, NONE, True)] * self._poisson(role.alone)
        self.random.shuffle(members)  # so that no name gives a group away
        rest_of_step = (self.kb.step_ms - opening * 1000 % self.kb.step_ms) / 1000
        span = hypothesis.gate.within or rest_of_step
        moments = sorted(opening + self.random.random() * span for _ in members)
        return [(moment, *member) for moment, member in zip(moments, members, strict=True)]

    def _lasting(
        self, hypothesis: Hypothesis, opening: float
    ) -> list[tuple[float, Role, str, bool]]:
        """The same where each group has an interval of its own."""
        found, chance = [], self.random.random
        lengths, weights = zip(*hypothesis.duration, strict=True)
        for _ in range(self._poisson(hypothesis.rate)):
            start = opening + chance() * hypothesis.per
            (length,) = self.random.choices(lengths, weights)
            members = [(start + chance() * length, *each) for each in self._members(hypothesis)]
            times = [moment for moment, _, seen in members if seen]
            # The model gives no weight to a group that fails the gate.
            if not times or max(times) - min(times) <= (hypothesis.gate.within or math.inf):
                group = self._group(hypothesis, start + length)
                found += [(moment, role, group, seen) for moment, role, seen in members]
        for role in hypothesis.roles:
            for _ in range(self._poisson(role.alone)):
                found.append((opening + chance() * hypothesis.per, role, NONE, True))
        return sorted(found, key=lambda member: member[0])

    def _group(self, hypothesis: Hypothesis, latest: float) -> str:
        group = self._name(hypothesis.name, hypothesis.entity)
        self.hidden.add(group)
        self.result.groups[group] = []
        self._appear(group, latest)
        return group

    def _members(self, hypothesis: Hypothesis) -> list[tuple[Role, bool]]:
        """Those of one group, and whether each is seen."""
        return [
            (role, self.random.random() < role.detect)
            for role in hypothesis.roles
            for _ in range(self._count(role))
        ]

    def play(self, steps: int, observed: Collection[str], chance: float) -> Simulation:
        world, reported = self.world, list(self.gate_values)

        @cache
        def is_read(instance: GroundTerm) -> bool:
            variable = self.kb.variables[instance[0]]
            # Where the lack of a report means something, none may go missing.
            sure = fills_silences(variable)
            return variable.name in observed and (sure or self.random.random() < chance)

        stated = {*self.facts, *self.gate_values}
        world.is_read = lambda instance: instance in stated or is_read(instance)
        # Inputs first: a context matches only those that are already drawn.
        variables = sorted(self.kb.variables.values(), key=lambda v: v.name in self.kb.residents)
        for variable in variables:
            kinds = [world.entities[kind] for kind in variable.types]
            if len(kinds) > 1 and variable.default and variable.name not in self.kb.residents:
                continue  # a relation, which only the facts state
            length = steps if variable.temporal else 1
            self._bounded(len(world.values) + length * math.prod(map(len, kinds)))
            for args, offset in product(product(*kinds), range(length)):
                step = self._step(self._moment(args)) + offset if variable.temporal else None
                instance = (variable.name, args, step)
                if world.draw(instance) is not None and not variable.clock and is_read(instance):
                    reported.append(instance)
        self.result.reports = self._messages(
            each
            for each in dict.fromkeys(reported + world.inputs)
            if each not in self.facts
            and self.hidden.isdisjoint((*each[1], str(world.values[each])))
        )
        self.result.truth = self._messages(iter(world.values))
        return self.result

    def _messages(self, instances: Iterator[GroundTerm]) -> list[dict[str, Any]]:
        dated = []
        for name, args, step in instances:
            moment = self._moment(args)
            if step is not None:
                moment += (step - self._step(moment)) * self.kb.step_ms / 1000
            dated.append((moment, name, args, self.world.values[name, args, step]))
        return [
            {"variable": name, "args": list(args), "time": format_time(moment), "value": value}
            for moment, name, args, value in sorted(dated, key=lambda each: each[0])
        ]

    def _cells(
        self, hypothesis: Hypothesis, cells: int | None
    ) -> Iterator[tuple[dict[str, Value], tuple[float, float], float]]:
        """For each cell: its `same` values, its centre and its first moment."""
        gate = hypothesis.gate
        same = [self.kb.variables[name] for name in gate.same]
        choices = list(product(*(variable.states or ("",) for variable in same)))
        period = hypothesis.per if hypothesis.duration else 5 * (gate.within or 0)
        endless = gate.distance or period or any(not variable.states for variable in same)
        usual = _USUAL_COUNT if endless else len(choices)
        cells = self._bounded(usual if cells is None else cells)
        if cells > len(choices) and not endless:
            message = f"the gate of {hypothesis.name} has room for {len(choices)} cells at most"
            raise SituateError("too_many", message)
        side = math.ceil(math.sqrt(cells))
        spacing = math.degrees(5 * gate.distance[2] / EARTH_KM) if gate.distance else 0.0
        if spacing * (side - 1) > 60:
            raise SituateError("too_many", f"{cells} cells of {hypothesis.name} do not fit apart")
        for cell in range(cells):
            values: dict[str, Value] = {}
            for variable, state in zip(same, choices[cell % len(choices)], strict=True):
                kind = variable.refers
                values[variable.name] = self._name(kind.lower(), kind) if kind else state or cell
            place = (cell // side * spacing, cell % side * spacing)
            yield values, place, self.start + cell * period

    def _scatter(self, hypothesis: Hypothesis, centre: tuple[float, float]) -> dict[str, Value]:
        """A point in a disc so small that every two points in it pass the gate."""
        if not hypothesis.gate.distance:
            return {}
        latitude, longitude, km = hypothesis.gate.distance
        radius = math.degrees(0.499 * km / EARTH_KM) * math.sqrt(self.random.random())
        bearing = self.random.random() * math.tau
        return {
            latitude: round(centre[0] + min(radius, 30) * math.cos(bearing), 8),
            longitude: round(centre[1] + min(radius, 30) * math.sin(bearing), 8),
        }

    def _name(self, stem: str, kind: str) -> str:
        numbers = self.numbers.setdefault(stem, count(1))
        name = next(f"{stem}{n}" for n in numbers if f"{stem}{n}" not in self.taken)
        self.taken.add(name)
        self._bounded(len(self.taken))
        self.world.add(name, kind)
        return name

    def _appear(self, entity: str, moment: float) -> None:
        self.moments[entity] = moment
        self.world.first_steps[entity] = self._step(moment)

    def _moment(self, args: tuple[str, ...]) -> float:
        return max((self.moments.get(arg, self.start) for arg in args), default=self.start)

    def _step(self, moment: float) -> int:
        return round(moment * 1000) // self.kb.step_ms

    def _count(self, role: Role) -> int:
        if role.geometric is not None:  # a Poisson count whose mean is exponential
            return self._poisson(role.geometric * self.random.expovariate(1))
        if role.count is None:
            return self._poisson(role.poisson or 0.0)
        numbers, chances = zip(*role.count, strict=True)
        return int(self.random.choices(numbers, chances)[0])

    def _poisson(self, mean: float) -> int:
        """The number of arrivals, at rate 1, in a time of `mean`."""
        self._bounded(int(mean))
        arrivals = 0
        while (mean := mean - self.random.expovariate(1)) > 0:
            arrivals += 1
        return arrivals

    @staticmethod
    def _bounded(number: int) -> int:
        if number > MOST_VALUES:
            raise SituateError("too_large", f"a simulation holds at most {MOST_VALUES:,} values")
        return number
