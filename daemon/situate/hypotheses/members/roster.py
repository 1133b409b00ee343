"""Who can be in a group: the potential members, the groups that reports name, and their marks."""

from __future__ import annotations

from collections.abc import Container, Hashable, Mapping, Sequence
from typing import NamedTuple

from situate.evidence.findings import Chain
from situate.evidence.view import Key, View, match_key
from situate.hypotheses.members.gates import Mark, locate
from situate.knowledge.kb import NONE, KnowledgeBase

NAMED = -1


class RoleMember(NamedTuple):
    """An entity in one role of one hypothesis, both by number.

    A group that a report names takes part as one member, with the role NAMED. It stands for itself
    and its reported members, and is never alone or with another of its kind.
    """

    kind: int
    role: int
    entity: str


class Assignment(NamedTuple):
    """One piece of a world: a group and its members, leader first, or NONE and a lone member."""

    name: str
    members: tuple[RoleMember, ...]


class Guess(NamedTuple):
    """A hypothesised group, or the `number`-th unseen member in one role of a group."""

    leader: RoleMember | None  # None if no world has it
    role: int = NAMED
    number: int = 0


class MemberIndex:
    """Follows the evidence, one entity at a time."""

    def __init__(self, kb: KnowledgeBase, view: View) -> None:
        self.kb, self.view, self.nestings = kb, view, kb.nestings()
        self.marks: dict[RoleMember, Mark | None] = {}  # of all whose group the worlds decide
        self.arrivals: dict[RoleMember, int] = {}
        self.likelihoods: dict[RoleMember, Mapping[str, float]] = {}  # logarithms, by candidate
        self.reported: dict[RoleMember, RoleMember] = {}  # members whose link names a group
        self.held: dict[RoleMember, dict[RoleMember, Mark | None]] = {}  # the same, by group
        self.guesses: dict[str, Guess | None] = {}  # what names stand for, until the next update
        self._by_entity: dict[str, list[RoleMember]] = {}
        self._parts = [
            (kind, role)
            for kind, hypothesis in enumerate(kb.hypotheses)
            for role in range(NAMED, len(hypothesis.roles))
        ]

    def everyone(self) -> list[str]:
        """The known entities that are members or groups."""
        types = dict.fromkeys(
            self.type_of(RoleMember(kind, role, "")) for kind, role in self._parts
        )
        known = (sorted(self.view.entities(each), key=self.view.arrival) for each in types)
        return list(dict.fromkeys(entity for some in known for entity in some))

    def update(self, entity: str) -> dict[RoleMember, bool]:
        """Read an entity's evidence again. Returns the members that it was, is, or stands for.

        With each comes whether its place, its name or its prior weights may have changed.
        """
        self.guesses.clear()
        before = self._profile(entity)
        changed: dict[RoleMember, None] = {}
        for kind, role in self._parts:
            member = RoleMember(kind, role, entity)
            if member in self.marks:
                changed[member] = None
            if role == NAMED:
                changed[member] = None
                continue
            if group := self.reported.pop(member, None):
                del self.held[group][member]
                changed[group] = None
            self.likelihoods.pop(member, None)
            finding = self.view.finding(self.link(member))
            free = self.view.is_a(entity, self.type_of(member))
            if finding and finding.value is not None:
                free = False
                if finding.value != NONE:
                    group = self.reported[member] = RoleMember(kind, NAMED, str(finding.value))
                    self.held.setdefault(group, {})[member] = self.mark(member)
                    changed[group] = None
            elif finding and finding.logs:
                self.likelihoods[member] = {str(key): log for key, log in finding.logs.items()}
            if self._enrol(member, free, self.mark(member) if free else None):
                changed[member] = None
        members = [each for each in changed if each.role != NAMED or self._enrol_group(each)]
        for name in {entity, *(member.entity for member in members)}:
            self._note(name)
        return dict.fromkeys(members, before != self._profile(entity))

    def _profile(self, entity: str) -> list[object]:
        own = (RoleMember(kind, role, entity) for kind, role in self._parts)
        return [
            (m, self.marks.get(m), self.arrivals.get(m), self.likelihoods.get(m))
            if m not in self.reported
            else (m, self.reported[m], self.held[self.reported[m]][m], self.view.earliest(entity))
            for m in own
            if m in self.marks or m in self.reported
        ]

    def _enrol_group(self, group: RoleMember) -> bool:
        if not self.held.get(group):
            self.held.pop(group, None)
        exists = group in self.held or self.view.is_a(group.entity, self.type_of(group))
        return self._enrol(group, exists, self.gate_marks(group)[0] if exists else None)

    def _enrol(self, member: RoleMember, present: bool, mark: Mark | None) -> bool:
        """Returns whether it was or is present."""
        was = member in self.marks
        if present:
            known = self.view.is_a(member.entity, self.type_of(member))
            self.marks[member] = mark
            self.arrivals[member] = self.view.arrival(member.entity) if known else 0
        elif was:
            del self.marks[member], self.arrivals[member]
        return was or present

    def gate_marks(self, group: RoleMember) -> list[Mark | None]:
        """What a member must pass the gate with, to join a named group."""
        held = self.held.get(group)
        return [held[member] for member in sorted(held)] if held else [self.mark(group)]

    def mark(self, member: RoleMember) -> Mark | None:
        """None if it lacks a value that the gate or a duration needs."""
        hypothesis = self.kb.hypotheses[member.kind]
        gate = hypothesis.gate
        same = tuple(self._value(name, member.entity) for name in gate.same)
        timed = gate.within is not None or (hypothesis.duration and member.role != NAMED)
        moment = self.view.earliest(member.entity) if timed else 0.0
        place = (0.0, 0.0, 0.0)
        if gate.distance:
            north, east = (self._value(name, member.entity) for name in gate.distance[:2])
            if not isinstance(north, float | int) or not isinstance(east, float | int):
                return None
            place = locate(north, east)
        return None if moment is None or None in same else Mark(same, (*place, moment))

    def _value(self, name: str, entity: str) -> Hashable:
        variable, finding = self.kb.variables[name], self.view.finding((name, (entity,)))
        if finding is None:
            stands = variable.default is not None and name not in self.kb.residents
            return variable.states.index(variable.default) if stands else None
        cases = finding.status[1]
        return cases[0] if len(cases) == 1 and cases[0] != NONE else finding.reading

    def type_of(self, member: RoleMember) -> str:
        """The type that makes an entity such a member."""
        if member.role == NAMED:
            return self.kb.hypotheses[member.kind].entity
        return self.kb.variables[self.link(member)[0]].types[0]

    def link(self, member: RoleMember) -> Chain:
        """The chain that says which group a member is in."""
        return self.kb.hypotheses[member.kind].roles[member.role].link, (member.entity,)

    def members_of(self, entity: str) -> Sequence[RoleMember]:
        """The members that an entity is, or that stand for it."""
        return self._by_entity.get(entity, ())

    def entities(self, member: RoleMember) -> list[str]:
        """The entities that a member stands for."""
        return [member.entity, *(each.entity for each in self.held.get(member, ()))]

    def moments(self, member: RoleMember) -> list[int]:
        """The times of the members that it stands for, in microseconds. Some may have none."""
        entities = self.entities(member)[member.role == NAMED :]
        return [round(t * 1e6) for t in map(self.view.earliest, entities) if t is not None]

    def _note(self, entity: str) -> None:
        own = (RoleMember(kind, role, entity) for kind, role in self._parts)
        members = [self.reported.get(m, m) for m in own if m in self.marks or m in self.reported]
        self._by_entity[entity] = members
        if not members:
            del self._by_entity[entity]

    def stranded(self, chain: Chain) -> bool:
        """Whether a link is reported as `none`, in a role whose members are never alone."""
        roles = (role for kind in self.kb.hypotheses for role in kind.roles)
        if not any(role.link == chain[0] and role.alone == 0 for role in roles):
            return False
        finding = self.view.finding(chain)
        return finding is not None and finding.value == NONE

    def deciding(self, keys: Container[Key]) -> set[RoleMember]:
        """The members and named groups whose sorting can change what these keys stand for."""
        found = set()
        for member in self.marks:
            if member.role == NAMED:
                roles = self.kb.hypotheses[member.kind].roles
                own = [match_key(role.link, member.entity) for role in roles]
            else:
                own = [self.link(member), match_key(self.link(member)[0], None)]
            if any(key in keys for key in own):
                found.add(member)
        return found

    def name(self, leader: RoleMember) -> str:
        """The name of a group that has this member first."""
        if leader.role == NAMED:
            return leader.entity
        hypotheses = self.kb.hypotheses
        kind = hypotheses[leader.kind]
        name = f"{kind.entity}@{leader.entity}"
        # An entity with two roles can lead two groups.
        if any(
            other < leader and other.role != NAMED and hypotheses[other.kind].entity == kind.entity
            for other in self.members_of(leader.entity)
        ):
            name += f"/{self.link(leader)[0]}"
        return name

    def leader(self, name: str) -> RoleMember | None:
        """The member whose group would have this name."""
        for member in self.members_of(name):
            if member.role == NAMED and member.entity == name:
                return member
        rest = name.partition("@")[2]
        entities = (rest, rest.rpartition("/")[0])
        found = (member for entity in entities for member in self.members_of(entity))
        return next((member for member in found if self.name(member) == name), None)
