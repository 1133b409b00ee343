"""A forward filter for each candidate group whose members are watched over time.

    a_t(group's state, members' hidden variables) = P(those, the members' findings through step t)

Each is an engine of its own, which follows its members' reports. So a report costs one step of each
filter that has the member. A larger group starts as a copy of the filter without its last member,
so a new member costs no replay either. The model must be separable.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

from situate.construction.nodes import Chain, Gap, Node
from situate.evidence.evidence import Update
from situate.evidence.hold_and_silence import fills_silences
from situate.evidence.view import Lookup, Overlay
from situate.hypotheses.likelihoods.ground import Replaced
from situate.hypotheses.members.roster import NAMED, Assignment, MemberIndex, RoleMember
from situate.hypotheses.members.structure import Structure
from situate.inference.engine import InferenceEngine, Mass
from situate.inference.posterior import Posterior
from situate.knowledge.kb import NONE

WATCHED = 2  # steps from a chain's first report to its last, from which filters are kept
Links = tuple[tuple[Chain, str], ...]  # of unseen members
_Key = tuple[Assignment, Links]


def supposed(
    roster: MemberIndex, choices: Sequence[Assignment], more: Links = ()
) -> tuple[dict[Chain, str], dict[str, str]]:
    """The links and the groups' types in a world that has these choices."""
    links, types = dict(more), {}
    for name, members in choices:
        links.update((roster.link(m), name) for m in members if m.role != NAMED)
        if name != NONE:
            types[name] = roster.kb.hypotheses[members[0].kind].entity
    return links, types


class GroupFilter(InferenceEngine):
    """The network of one group, or of one lone member, and of nothing else."""

    def __init__(self, model: InferenceEngine, view: Overlay, entities: Sequence[str]) -> None:
        super().__init__(model.kb, model.settings, view, model.caches)
        self.entities, self.linking = entities, view.differences()
        self._asked: set[Chain] = set()

    def posterior(self, nodes: Sequence[Node]) -> Posterior:
        for node in nodes:  # as targets, they are carried forward from now on
            if node.chain not in self._asked:
                self._asked.add(node.chain)
                self.components.add_target(node.chain)
        return super().posterior(nodes)

    def mass(self) -> Mass:
        """The probability of all its evidence."""
        self.components.settle()
        log, exact = 0.0, True
        for component in self.components:
            part = self.log_evidence(component)
            log, exact = log + part.log, exact and part.exact
        return Mass(log, exact)

    def missing(self) -> list[Gap]:
        """Only gaps in the components that its links bear on."""
        return [
            gap
            for component in self.components
            if component.dependencies.gaps and not component.watches.isdisjoint(self.linking)
            for gap in self.gaps(component)
        ]


class GroupFilters:
    """The filters that have been needed. Past four times `groups`, the oldest goes."""

    def __init__(self, model: InferenceEngine, roster: MemberIndex, structure: Structure) -> None:
        self._model, self._roster, self._structure = model, roster, structure
        self._view = Replaced(model.evidence, {}, structure.links)
        self._filters: dict[_Key, GroupFilter] = {}
        self._by_entity: dict[str, dict[_Key, GroupFilter]] = {}

    def follow(self, update: Update) -> None:
        """Take a change of the evidence."""
        if not self._filters:
            return
        self.drop(update.entities)
        name, args = update.chain
        if name in self._structure.links:
            said = (e for found in (update.before, update.after) if found for e in found.entities())
            self.drop([*args, *said])
        elif name in self._structure.linked:
            for each in self._by_entity.get(args[0], {}).values():
                each.components.update(update)

    def drop(self, entities: Iterable[str]) -> None:
        """Forget the filters that have any of these entities."""
        for entity in entities:
            for key in list(self._by_entity.get(entity, ())):
                self._drop(key)

    def _drop(self, key: _Key) -> None:
        for entity in self._filters.pop(key).entities:
            del self._by_entity[entity][key]
            if not self._by_entity[entity]:
                del self._by_entity[entity]

    def chains(self, member: RoleMember) -> list[Chain]:
        """The reported chains that a member's group can bear on."""
        view, sphere = self._model.evidence, self._structure.spheres[member.kind]
        return [
            chain
            for entity in self._roster.entities(member)
            for name in sorted(sphere - self._structure.links)
            for chain in view.matches(name, entity)
        ]

    def steps_watched(self, member: RoleMember) -> int | None:
        """How many steps a member's longest chain spans. None if it can have no filter."""
        roster, view, variables = self._roster, self._model.evidence, self._model.kb.variables
        if not self._structure.separable or any(
            len(roster.members_of(entity)) != 1 for entity in roster.entities(member)
        ):
            return None
        spans = (
            (view.last_step if fills_silences(variables[c[0]]) else view.last_reported(c))
            - view.first_step(c)
            for c in self.chains(member)
            if variables[c[0]].temporal
        )
        return max(spans, default=0)

    def mass_alone(self, member: RoleMember, ground: InferenceEngine) -> Mass:
        """Of a member's evidence in the ground model, but for components that are impossible."""
        ground.components.settle()
        owners = dict.fromkeys(map(ground.components.owner, self.chains(member)))
        parts = [ground.log_evidence(component) for component in owners if component]
        logs = (part.log for part in parts if part.log > -math.inf)
        return Mass(math.fsum(logs), all(part.exact for part in parts))

    def get(self, choice: Assignment, links: Links = ()) -> GroupFilter:
        if (found := self._filters.get((choice, links))) is not None:
            return found
        fewer = choice._replace(members=choice.members[:-1]), links
        smaller = self.get(choice) if links else self._filters.get(fewer)
        found = self._add((choice, links))
        if smaller:
            found.components.take_copies(smaller.components)
            for key in found.linking:  # a context may range over the group's members
                if key not in smaller.linking or (isinstance(key, Lookup) and key.variable):
                    found.components.dissolve(found.components.readers(key))
        found.components.enqueue(chain for m in choice.members for chain in self.chains(m))
        return found

    def _add(self, key: _Key) -> GroupFilter:
        model, (choice, links) = self._model, key
        while len(self._filters) > 4 * model.settings.hypotheses.groups:
            self._drop(next(iter(self._filters)))
        view = Overlay(model.kb, self._view, *supposed(self._roster, [choice], links))
        entities = [entity for m in choice.members for entity in self._roster.entities(m)]
        found = self._filters[key] = GroupFilter(model, view, entities)
        for entity in entities:
            self._by_entity.setdefault(entity, {})[key] = found
        return found

    # Checkpoints

    def dump(self) -> list[Any]:
        return [
            (choice.name, [*map(tuple, choice.members)], links, each.components.dump())
            for (choice, links), each in self._filters.items()
        ]

    def restore(self, dumped: Sequence[Any]) -> None:
        """Take what `dump` gave. The roster must be up to date."""
        for name, fields, links, components in dumped:
            members = tuple(RoleMember(*each) for each in fields)
            found = self._add((Assignment(name, members), links))
            found.components.restore(components)
            found.components.enqueue(chain for m in members for chain in self.chains(m))
