"""What hypothesis management asks of inference, remembered until a member's evidence changes."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import count
from typing import Any, NamedTuple, TypeVar

from situate.construction.nodes import Chain, Gap, Node, gap_error
from situate.errors import Unanswerable
from situate.evidence.evidence import Update
from situate.evidence.view import Key, match_key
from situate.hypotheses.likelihoods import filters
from situate.hypotheses.likelihoods.filters import GroupFilters, Links, supposed
from situate.hypotheses.likelihoods.ground import Ground
from situate.hypotheses.members.roster import NAMED, Assignment, MemberIndex, RoleMember
from situate.hypotheses.members.structure import Structure
from situate.inference.components.component import Component
from situate.inference.engine import InferenceEngine, Mass
from situate.inference.posterior import Posterior
from situate.knowledge.kb import NONE

T = TypeVar("T")
_MOST_RESULTS = 200_000
_MOST_ALIKE = 10_000


class Extras(NamedTuple):
    """What a question adds to a world: unseen members' links, and types."""

    links: Links = ()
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
        self.filters = GroupFilters(model, roster, structure)
        self._ground: Ground | None = None
        self._last: tuple[Hashable, InferenceEngine] | None = None
        self._versions: dict[RoleMember, int] = {}
        self._clock = count()
        self._results: dict[RoleMember, dict[Hashable, tuple[list[int], Any]]] = {}  # by the first
        self._held = 0  # results
        self._alike: dict[Hashable, Any] = {}
        self._watched: dict[RoleMember, int | None] = {}
        # Only where the model is not separable. Elsewhere an entity's evidence is its own.
        self._watchers: dict[Key, set[RoleMember]] = {}
        self._watching: dict[RoleMember, list[Key]] = {}

    # Forgetting

    def follow(self, update: Update) -> None:
        """Take a change of the evidence."""
        self.filters.follow(update)
        if self._ground:
            self._ground.follow(update)

    def reset(self) -> None:
        """Drop the scratch model. New evidence spoils it, and so does a new target."""
        self._last = None

    def watchers(self, keys: Iterable[Key]) -> set[RoleMember]:
        """The members that have results which depend on these keys."""
        return {member for key in keys for member in self._watchers.get(key, ())}

    def forget(self, member: RoleMember) -> None:
        """Drop the results that involve a member, whose evidence has changed."""
        self._drop(member)
        for key in self._watching.pop(member, ()):
            self._watchers[key].discard(member)
            if not self._watchers[key]:
                del self._watchers[key]

    def release(self, member: RoleMember, *, filters: bool) -> None:
        """Free the memory that a member's results take, and perhaps its forward filters."""
        self._drop(member)
        self.filters.drop([member.entity] * filters)

    def _drop(self, member: RoleMember) -> None:
        self._versions.pop(member, None)
        self._watched.pop(member, None)
        self._held -= len(self._results.pop(member, ()))

    def remember(
        self,
        what: Hashable,
        members: Sequence[RoleMember],
        compute: Callable[[], T],
        alike: Hashable = None,
    ) -> T:
        """`compute()`, or its earlier result if nothing about these members has changed.

        `alike` is `what` with no names, if any first member with the same findings has that result.
        """
        versions = self._versions
        for member in members:
            if member not in versions:
                versions[member] = next(self._clock)
        key, stamp = (what, *members[1:]), [versions[member] for member in members]
        known = self._results.get(members[0])
        if known and (found := known.get(key)) and found[0] == stamp:
            return found[1]  # type: ignore[no-any-return]
        if alike is None or (findings := self._findings(members[0])) is None:
            result = compute()
        elif (result := self._alike.get((alike, findings), self)) is self:
            if len(self._alike) >= _MOST_ALIKE:
                self._alike.clear()
            if getattr(result := compute(), "error", None) is None:  # an error has names
                self._alike[alike, findings] = result
        if self._held >= _MOST_RESULTS:
            self._results, self._held = {}, 0
        known = self._results.setdefault(members[0], {})
        self._held += key not in known
        known[key] = stamp, result
        return result

    def _findings(self, member: RoleMember) -> Hashable:
        """All that tells a member from another, if that is only its types and timeless findings."""
        view, kb = self.model.evidence, self.model.kb
        if member.role == NAMED or self.steps_watched(member) is None:
            return None
        found: list[Hashable] = [member.kind, member.role]
        found += (view.is_a(member.entity, kind) for kind in self.model.caches.analysis.subtypes)
        for chain in self.filters.chains(member):
            if kb.variables[chain[0]].temporal or not (said := view.finding(chain)):
                return None
            found.append((chain[0], said.value, said.readings, *(said.logs or {}).items()))
        return tuple(found)

    def steps_watched(self, member: RoleMember) -> int | None:
        """How many steps a member's longest chain spans. None if its evidence is not its own."""
        if member not in self._watched:
            self._watched[member] = self.filters.steps_watched(member)
        return self._watched[member]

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
            self._ground = Ground(self.model, links=self.structure.links)
        return self._ground or self.model

    def world(self, choices: Sequence[Assignment], extras: Extras = NO_EXTRAS) -> InferenceEngine:
        """A scratch model: the ground one, with some links decided."""
        key = tuple(choices), extras
        if self._last is None or self._last[0] != key:
            links, types = supposed(self.roster, choices, extras.links)
            self._last = key, self.ground.suppose(links, dict(extras.types) | types)
        return self._last[1]

    def _is_filtered(self, choices: Sequence[Assignment]) -> bool:
        """Whether they are one group, and worth a forward filter."""
        if len(choices) != 1:
            return False
        spans = [self.steps_watched(member) for member in choices[0].members]
        return None not in spans and max(spans) >= filters.WATCHED  # type: ignore[type-var, operator]

    def ask(
        self,
        what: Hashable,
        choices: Sequence[Assignment],
        compute: Callable[[], T],
        extras: Extras = NO_EXTRAS,
        alike: Hashable = None,
    ) -> T:
        """Something about the world of some choices, remembered."""
        members = [member for choice in choices for member in choice.members]

        def watched() -> T:
            unread = () if self.structure.gathering else self.structure.any_link
            self.watch(members, self.world(choices, extras).watched().difference(unread))
            return compute()

        if not members:
            return compute()
        shape = tuple([(choice.name, len(choice.members)) for choice in choices])
        if alike is not None:
            alike = (alike, choices[0].name == NONE) if len(members) == 1 else None
        fresh = compute if self.structure.separable else watched
        return self.remember((what, shape, extras), members, fresh, alike)

    def weigh(self, choices: Sequence[Assignment]) -> Weight:
        """How much better these choices explain the evidence."""

        def compute() -> Weight:
            try:
                ratio = self._by_filter if self._is_filtered(choices) else self._by_network
                (log, exact), gaps = ratio(choices)
            except Unanswerable as error:
                if error.code == "cycle":
                    return Weight(-math.inf, True, None)
                return Weight(0.0, True, error.with_traceback(None))
            return Weight(log, exact, gap_error(gaps) if gaps and log > -math.inf else None)

        return self.ask("weight", choices, compute, alike="weight")

    def _by_filter(self, choices: Sequence[Assignment]) -> tuple[Mass, list[Gap]]:
        world = self.filters.get(choices[0])
        log, exact = world.mass()
        for member in choices[0].members:
            compute = partial(self.filters.mass_alone, member, self.ground)
            alone = self.remember("alone", [member], compute)
            log, exact = log - alone.log, exact and alone.exact
        return Mass(log, exact), world.missing()

    def _by_network(self, choices: Sequence[Assignment]) -> tuple[Mass, list[Gap]]:
        world = self.world(choices)
        ratio, gaps = world.log_ratio(), world.missing()
        for component in self._counting([choice.members[0] for choice in choices]):
            if component not in world.components.replaced() and self._impossible(component):
                ratio = ratio._replace(log=-math.inf)
        return ratio, gaps

    def footprint(self, choice: Assignment) -> frozenset[Chain]:
        """The chains whose evidence or distribution the choice bears on."""
        return self.ask("footprint", [choice], lambda: self.world([choice]).footprint())

    def reach(
        self, choices: Sequence[Assignment], nodes: Sequence[Node], extras: Extras
    ) -> set[Key]:
        """The chains that some nodes' posterior depends on, and the keys that chose them."""
        members = [member for choice in choices for member in choice.members]

        def compute() -> set[Key]:
            return self.depend(members, self.world(choices, extras), nodes)

        return self.ask(("reach", *nodes), choices, compute, extras)

    def depend(
        self, members: Sequence[RoleMember], world: InferenceEngine, nodes: Sequence[Node]
    ) -> set[Key]:
        """The same in a given world. The members' results go when any of it changes."""
        component = world.around(nodes)
        keys = {*component.owned(), *component.watches, *component.dependencies.recalled}
        self.watch(members, {*keys, *component.chains})
        return keys

    def posterior(
        self, choices: Sequence[Assignment], nodes: Sequence[Node], extras: Extras = NO_EXTRAS
    ) -> Posterior:
        """The joint distribution of some nodes in a world. Raises `Unanswerable`."""
        if not self.structure.separable:
            self.reach(choices, nodes, extras)
        elif not self.structure.linked.issuperset(node.variable for node in nodes):
            return self.world(choices, extras).posterior(nodes)  # any entity's report may move it

        def compute() -> Posterior:
            if self._is_filtered(choices) and self._within(choices[0], nodes, extras):
                return self.filters.get(choices[0], extras.links).posterior(nodes)
            return self.world(choices, extras).posterior(nodes)

        alike = self.anonymous(choices[0], nodes, extras) if len(choices) == 1 else None
        return self.ask(("posterior", *nodes), choices, compute, extras, alike)

    def _within(self, choice: Assignment, nodes: Sequence[Node], extras: Extras) -> bool:
        """Whether, in a separable model, nodes are about nothing but one group and its members."""
        names = {entity for member in choice.members for entity in self.roster.entities(member)}
        names.update([choice.name], (args[0] for (_, args), _ in extras.links))
        sphere = self.structure.spheres[choice.members[0].kind] - self.structure.links
        return (
            all(node.variable in sphere and node.args[0] in names for node in nodes)
            and all(group == choice.name for _, group in extras.links)
            and all(name in names and not self._is_new(choice, name, t) for name, t in extras.types)
        )

    def _is_new(self, choice: Assignment, name: str, kind: str) -> bool:
        """Whether a question's type for an entity is more than the world gives it anyway."""
        hypothesis = self.roster.kb.hypotheses[choice.members[0].kind]
        return name != choice.name or kind not in self.model.kb.supertypes[hypothesis.entity]

    def anonymous(self, choice: Assignment, nodes: Sequence[Node], extras: Extras) -> Hashable:
        """A question within a group of one, with the names taken out; None for any other."""
        if len(choice.members) > 1 or not (
            self.structure.separable and self._within(choice, nodes, extras)
        ):
            return None

        def role(name: str) -> str | None:
            return None if name == choice.members[0].entity else name.removeprefix(choice.name)

        asked = tuple([(node.variable, role(node.args[0]), node.step) for node in nodes])
        return asked, tuple([(link, role(args[0])) for (link, args), _ in extras.links])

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
