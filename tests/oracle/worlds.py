"""Every way to sort the known members into groups, each with its prior weight."""

import math
from itertools import combinations, product
from typing import NamedTuple

from tests.oracle.findings import Node
from tests.oracle.language import seconds
from tests.oracle.retrieval import Retrieval, Undecided

MAX_WORLDS = 1000
EARTH_RADIUS_KM = 6371.0088


class Group(NamedTuple):
    hypothesis: dict
    members: list  # (entity, role name), first reported first
    is_hypothesised: bool

    def unseen(self, role):
        """The terms of the sum over the true count, by the number of unseen members."""
        spec = self.hypothesis["roles"][role]
        seen, detect = sum(its == role for _, its in self.members), float(spec["detect"])
        if "poisson" in spec["count"]:
            mean = float(spec["count"]["poisson"])
            count = {n: math.exp(-mean) * mean**n / math.factorial(n) for n in range(80)}
        elif "geometric" in spec["count"]:
            mean = float(spec["count"]["geometric"])
            count = {n: (mean / (1 + mean)) ** n / (1 + mean) for n in range(150)}
        else:
            count = {int(n): float(p) for n, p in spec["count"].items()}
        return {
            n - seen: p * math.perm(n, seen) * detect**seen * (1 - detect) ** (n - seen)
            for n, p in count.items()
            if n >= seen
        }


class World(NamedTuple):
    prior: float
    groups: dict  # by name
    retrieval: Retrieval


def worlds(evidence):
    """With no hypotheses there is one world."""
    choices = [list(_sortings(evidence, hypothesis)) for hypothesis in evidence.model.hypotheses]
    if math.prod(map(len, choices)) > MAX_WORLDS:
        raise Undecided("too many worlds")
    for parts in product(*choices):
        groups = {name: group for _, some, _ in parts for name, group in some.items()}
        links = {node: value for _, _, some in parts for node, value in some.items()}
        slots = [(name, group.hypothesis["entity"]) for name, group in groups.items()]
        prior = math.prod(weight for weight, _, _ in parts)
        yield World(prior, groups, Retrieval(evidence.linking(links).naming(slots)))


def _sortings(evidence, hypothesis):
    roles, named = hypothesis["roles"], evidence.entities(hypothesis["entity"])
    link = {
        (entity, role): Node(spec["link"], (entity,), None)
        for entity, types in evidence.types.items()
        for role, spec in roles.items()
        if evidence.model.variables[spec["link"]].types[0] in types
    }
    sortings = [{}]
    for member, node in link.items():
        own, allowed = f"{hypothesis['entity']}@{member[0]}", evidence.likelihood(node)
        sortings = [
            sorting | {member: name}
            for sorting in sortings
            for name in dict.fromkeys(["none", *named, *sorting.values(), own])
            if allowed is None or name in allowed
        ]
    gate = _Gate(evidence, hypothesis.get("gate", {}))
    for sorting in sortings:
        groups = {
            name: Group(
                hypothesis,
                [member for member in sorting if sorting[member] == name],
                name not in named,
            )
            for name in [*named, *sorting.values()]
            if name != "none"
        }
        weight = 1.0
        for member, name in sorting.items():
            weight *= (evidence.likelihood(link[member]) or {name: 1.0})[name]
            weight *= float(roles[member[1]]["alone"]) if name == "none" else 1.0
        for name, group in groups.items():
            fixed = [member[0] for member in group.members if evidence.reported(link[member])]
            free = [entity for entity, _ in group.members if entity not in fixed]
            anchors = (fixed or [name]) if name in named else []
            pairs = [*combinations(free, 2), *product(free, anchors)]
            weight *= all(gate.passes(*pair) for pair in pairs)
            weight *= 1.0 if name in named else float(hypothesis["rate"])
            weight *= math.prod(sum(group.unseen(role).values()) for role in roles)
            weight *= _lasting(evidence, group, free) if "duration" in hypothesis else 1.0
        if weight > 0:
            yield weight, groups, {link[member]: name for member, name in sorting.items()}


def _lasting(evidence, group, free):
    """The factor for the members' times. A member with no time joins no other, nor is joined."""
    entities = [entity for entity, _ in group.members]
    times = [round(min(evidence.dates[e]) * 1e6) for e in entities if e in evidence.dates]
    if free and len(times) < len(entities) and (len(entities) > 1 or not group.is_hypothesised):
        return 0.0
    if not times:
        return 1.0
    per = seconds(group.hypothesis["per"])
    span = (max(times) - min(times)) / 1e6
    return sum(
        float(p) * max(seconds(length) - span, 0) / per / (seconds(length) / per) ** len(times)
        for length, p in group.hypothesis["duration"].items()
    )


class _Gate:
    def __init__(self, evidence, tests):
        self.evidence, self.tests, self.retrieval = evidence, tests, Retrieval(evidence)

    def value(self, name, entity):
        node = Node(name, (entity,), None)
        if self.evidence.model.variables[name].numeric:
            findings = self.evidence.findings.get(node)
            return findings[-1].number if findings else None
        possible = self.retrieval.possible(node)
        return possible[0] if len(possible) == 1 and possible != ("none",) else None

    def passes(self, a, b):
        for name in self.tests.get("same", ()):
            if self.value(name, a) is None or self.value(name, a) != self.value(name, b):
                return False
        if distance := self.tests.get("distance"):
            names = distance["latitude"], distance["longitude"]
            degrees = [self.value(name, entity) for entity in (a, b) for name in names]
            if None in degrees or _kilometres(*map(math.radians, degrees)) > float(distance["km"]):
                return False
        if "within" in self.tests:
            dates = self.evidence.dates
            if a not in dates or b not in dates:
                return False
            return abs(min(dates[a]) - min(dates[b])) <= seconds(self.tests["within"])
        return True


def _kilometres(north, east, other_north, other_east):
    across = math.cos(north) * math.cos(other_north) * math.sin((east - other_east) / 2) ** 2
    along = math.sin((north - other_north) / 2) ** 2
    return 2 * EARTH_RADIUS_KM * math.asin(math.sqrt(along + across))
