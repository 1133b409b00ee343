"""Which instances are targets, as entities come and go."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from itertools import islice, product

from situate.construction.nodes import Chain
from situate.knowledge.kb import EXISTS, TOGETHER
from situate.workspace.state.admission import Admission


class Targets:
    """The target instances under one knowledge base and one `WorkspaceState`."""

    def __init__(self, admission: Admission) -> None:
        self._admission, self._state = admission, admission.state
        self._kb = kb = admission.state.kb
        self.chains: dict[Chain, None] = {}
        self._hypothesised: dict[str, str] = {}  # entities, with their types
        self._general = [
            (t.variable, self._slots(t.variable)) for t in kb.targets if t.args is None
        ]
        self._specific: dict[str, list[Chain]] = {}
        # Members of each type, for the targets that pair entities up.
        self._members: dict[str, dict[str, None]] = {
            type_: {} for _, types in self._general if len(types) > 1 for type_ in types
        }
        self._by_entity: dict[str, dict[Chain, None]] = {}  # where they cannot be worked out
        for name, args in ((t.variable, t.args) for t in kb.targets if t.args is not None):
            self.chains[name, args] = None
            for entity in args:
                self._specific.setdefault(entity, []).append((name, args))

    def _slots(self, name: str) -> tuple[str, ...]:
        """Built-in variables have slots for which `_types` makes up types."""
        if name in self._kb.variables:
            return self._kb.variables[name].types
        return {EXISTS: (" hypothesised",), TOGETHER: (" member", " member")}.get(name, (" group",))

    def _types(self, entity: str) -> frozenset[str]:
        kb, types = self._kb, self._state.evidence.types.get(entity, frozenset())
        if entity in self._hypothesised:
            types = kb.supertypes[self._hypothesised[entity]] | {" hypothesised"}
        elif any(kb.variables[link].types[0] in types for link in self._state.links):
            types |= {" member"}
        if any(hypothesis.entity in types for hypothesis in kb.hypotheses):
            types |= {" group"}
        return frozenset() if self._is_over(entity) else types

    def _is_over(self, entity: str) -> bool:
        return self._admission.is_retired(entity) or self._state.is_closed(entity)

    def knows(self, entity: str) -> bool:
        return entity in self._state.evidence.types or entity in self._hypothesised

    def is_hypothesised(self, entity: str) -> bool:
        return entity in self._hypothesised

    def hypothesise(self, entities: Mapping[str, str | None]) -> None:
        """Hypothesised entities have come, with their types, or gone."""
        for name, type_ in entities.items():
            if type_ is None:
                self._hypothesised.pop(name, None)
            elif name not in self._state.evidence.types:
                self._hypothesised[name] = type_

    def about(self, entity: str) -> list[Chain]:
        """The targets that name an entity."""
        single = ((name, (entity,)) for name, _ in self._general)
        known = (*single, *self._specific.get(entity, ()), *self._by_entity.get(entity, ()))
        return [chain for chain in dict.fromkeys(known) if chain in self.chains]

    def update(self, entities: Iterable[str]) -> tuple[list[Chain], list[Chain]]:
        """Look at some entities anew. Returns the targets that came, and those that went."""
        came: dict[Chain, None] = {}
        went: dict[Chain, None] = {}
        for entity in entities:
            types = self._types(entity)
            for type_, members in self._members.items():
                if type_ in types:
                    members[entity] = None
                else:
                    members.pop(entity, None)
            room = self._admission.settings.limits.entities * len(self._general) + 1000
            wanted = dict.fromkeys(islice(self._instances(entity, types), room))
            for chain in self.about(entity):
                if chain not in wanted:
                    del self.chains[chain]
                    if came.pop(chain, 0) == 0:
                        went[chain] = None
                    for other in chain[1]:
                        self._by_entity.get(other, {}).pop(chain, None)
            for chain in wanted:
                if chain not in self.chains and len(self.chains) < room:
                    self.chains[chain] = None
                    if went.pop(chain, 0) == 0:
                        came[chain] = None
                    for other in chain[1] if len(chain[1]) > 1 else ():
                        self._by_entity.setdefault(other, {})[chain] = None
        return list(came), list(went)

    def _instances(self, entity: str, types: frozenset[str]) -> Iterator[Chain]:
        for chain in self._specific.get(entity, ()):
            if not any(map(self._is_over, chain[1])):
                yield chain
        for name, slots in self._general:
            for i in (i for i, type_ in enumerate(slots) if type_ in types):
                if len(slots) == 1 and slots != (" group",):
                    yield name, self._state.evidence.args_of(entity)
                    continue
                others = [[entity] if j == i else self._members[t] for j, t in enumerate(slots)]
                for args in product(*others):
                    if slots == (" group",):
                        kinds = (h for h in self._kb.hypotheses if h.entity in types)
                        yield from ((name, (entity, r.name)) for h in kinds for r in h.roles)
                    elif slots[0] != " member" or args[0] < args[1]:
                        yield name, args
