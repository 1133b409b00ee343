"""What hypothesis management asks of inference, remembered until a member's evidence changes."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import count
from typing import Any, NamedTuple, TypeVar

from situate.construction.nodes import Chain, Node, gap_error
from situate.errors import Unanswerable
from situate.evidence.view import Key, match_key
from situate.hypotheses.ground import Ground
from situate.hypotheses.roster import NAMED, Assignment, MemberIndex, RoleMember
from situate.hypotheses.structure import Structure
from situate.inference.components.component import Component
from situate.inference.engine import InferenceEngine, Posterior
from situate.knowledge.kb import NONE

T = TypeVar("T")
_GENERATION = 50_000  # results; two generations are kept


class Extras(NamedTuple):
    """What a question adds to a world: unseen members' links, and types."""

    links: tuple[tuple[Chain, str], ...] = ()
    types: tuple[tuple[str, str], ...] = ()


NO_EXTRAS = Extras()


class Weight(NamedTuple):
    """The log likelihood of the evidence under some choices, over that with no links at all."""

    log: float
    exact: bool
    error: Unanswerable | None


class Suppositions:
    """A result is stored under its members' versions, so a new version is enough to forget it."""

    def __init__(self, model: InferenceEngine, roster: MemberIndex, structure: Structure) -> None:
        self.model, self.roster, self.structure = model, roster, structure
        self._ground: Ground | None = None
        self._last: tuple[Hashable, InferenceEngine] | None = None
        self._versions: dict[RoleMember, int] = {}
        self._clock = count()
        self._recent: dict[Hashable, Any] = {}
        self._older: dict[Hashable, Any] = {}
        # Only where the model is not separable. Elsewhere an entity's evidence is its own.
        self._watchers: dict[Key, set[RoleMember]] = {}
        self._watching: dict[RoleMember, list[Key]] = {}

    # Forgetting

    def touch(self, keys: Iterable[Key]) -> None:
        """The evidence has changed under these keys."""
        if self._ground:
            self._ground.components.forget_keys(keys)

    def reset(self) -> None:
        """Drop the scratch model. New evidence spoils it, and so does a new target."""
        self._last = None

    def watchers(self, keys: Iterable[Key]) -> set[RoleMember]:
        """The members that have results which depend on these keys."""
        return {member for key in keys for member in self._watchers.get(key, ())}

    def forget(self, member: RoleMember) -> None:
        """Drop the results that involve a member."""
        self._versions.pop(member, None)
        for key in self._watching.pop(member, ()):
            self._watchers[key].discard(member)
            if not self._watchers[key]:
                del self._watchers[key]

    def remember(
        self, what: Hashable, members: Sequence[RoleMember], compute: Callable[[], T]
    ) -> T:
        """`compute()`, or its earlier result if nothing about these members has changed."""
        versions = self._versions
        for member in members:
            if member not in versions:
                versions[member] = next(self._clock)
        key = what, *map(versions.__getitem__, members)
        found = self._recent.get(key, self)
        if found is self:
            found = self._older.pop(key, self)
            if found is self:
                found = compute()
            if len(self._recent) >= _GENERATION:
                self._older, self._recent = self._recent, {}
            self._recent[key] = found
        return found  # type: ignore[no-any-return]

    def watch(self, members: Sequence[RoleMember], keys: Iterable[Key]) -> None:
        """Have one of the members forgotten when any of these keys is touched."""
        for key in keys if members else ():
            watchers = self._watchers.setdefault(key, set())
            if watchers.isdisjoint(members):
                watchers.add(members[0])
                self._watching.setdefault(members[0], []).append(key)

    # Worlds

    @property
    def ground(self) -> InferenceEngine:
        """The model in which every link that worlds decide is `none`."""
        if self._ground is None and self.roster.likelihoods:
            self._ground = Ground(self.model, self.structure.links)
        return self._ground or self.model

    def world(self, choices: Sequence[Assignment], extras: Extras = NO_EXTRAS) -> InferenceEngine:
        """The ground model with some links decided."""
        key = tuple(choices), extras
        if self._last is None or self._last[0] != key:
            links, types = dict(extras.links), dict(extras.types)
            for name, members in choices:
                links.update((self.roster.link(m), name) for m in members if m.role != NAMED)
                if name != NONE:
                    types[name] = self.roster.kb.hypotheses[members[0].kind].entity
            self._last = key, self.ground.suppose(links, types)
        return self._last[1]

    def ask(
        self,
        what: Hashable,
        choices: Sequence[Assignment],
        compute: Callable[[InferenceEngine], T],
        extras: Extras = NO_EXTRAS,
    ) -> T:
        """Something about a world, remembered."""
        members = [member for choice in choices for member in choice.members]

        def fresh() -> T:
            world = self.world(choices, extras)
            if not self.structure.separable:
                unread = () if self.structure.gathering else self.structure.any_link
                self.watch(members, world.watched().difference(unread))
            return compute(world)

        if not members:
            return fresh()
        shape = tuple([(choice.name, len(choice.members)) for choice in choices])
        return self.remember((what, shape, extras), members, fresh)

    def weigh(self, choices: Sequence[Assignment]) -> Weight:
        """How much better these choices explain the evidence."""

        def compute(world: InferenceEngine) -> Weight:
            try:
                (log, exact), gaps = world.log_ratio(), world.missing()
                for component in self._counting([choice.members[0] for choice in choices]):
                    if component not in world.components.replaced() and self._impossible(component):
                        log = -math.inf
            except Unanswerable as error:
                if error.code == "cycle":
                    return Weight(-math.inf, True, None)
                return Weight(0.0, True, error.with_traceback(None))
            return Weight(log, exact, gap_error(gaps) if gaps and log > -math.inf else None)

        return self.ask("weight", choices, compute)

    def footprint(self, choice: Assignment) -> frozenset[Chain]:
        """The chains whose evidence or distribution the choice bears on."""
        return self.ask("footprint", [choice], InferenceEngine.footprint)

    def reach(
        self, choices: Sequence[Assignment], nodes: Sequence[Node], extras: Extras
    ) -> set[Key]:
        """The chains that some nodes' posterior depends on, and the keys that chose them."""
        members = [member for choice in choices for member in choice.members]
        return self.ask(
            ("reach", *nodes), choices, lambda world: self.depend(members, world, nodes), extras
        )

    def depend(
        self, members: Sequence[RoleMember], world: InferenceEngine, nodes: Sequence[Node]
    ) -> set[Key]:
        """The same in a given world. The members' results go when any of it changes."""
        component = world.around(nodes)
        keys = {*component.owned(), *component.watches}
        self.watch(members, {*keys, *component.chains})
        return keys

    def posterior(
        self, choices: Sequence[Assignment], nodes: Sequence[Node], extras: Extras = NO_EXTRAS
    ) -> Posterior:
        """The joint distribution of some nodes in a world. Raises `Unanswerable`."""
        if not self.structure.separable:
            self.reach(choices, nodes, extras)
        return self.ask(("posterior", *nodes), choices, lambda w: w.posterior(nodes), extras)

    # Evidence that only a group can explain

    def _counting(self, members: Iterable[RoleMember]) -> Iterator[Component]:
        """The ground's components that depend on who is in these named groups."""
        for member in members if self.structure.gathering else ():
            if member.role == NAMED:
                for role in self.roster.kb.hypotheses[member.kind].roles:
                    yield from self.ground.components.readers(match_key(role.link, member.entity))

    def _impossible(self, component: Component) -> bool:
        return self.ground.log_evidence(component).log == -math.inf

    def impossible_components(self, chains: Iterable[Chain]) -> Mapping[Component, None]:
        """The ground's components that hold or read these chains, and have probability zero."""
        components = self.ground.components
        components.settle()
        near = []
        for chain in chains:
            found = components.find(chain)
            near += [*components.readers(chain), *(found[1:] if found else ())]
        return {component: None for component in near if self._impossible(component)}
