"""Which chain is in which component: forming components, and dissolving them.

Every chain that has evidence or is a target lies in one component with all its ancestors, up to
observed timeless ones, which cut the network. Until it does, it is queued as unassigned.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Self, TypeVar

from situate.construction.ancestors import PredecessorGraph
from situate.construction.cases import in_any_case
from situate.construction.memory import Memory
from situate.construction.nodes import Chain, Family
from situate.evidence.findings import Finding
from situate.evidence.hold_and_silence import fills_silences
from situate.evidence.view import Key, View
from situate.inference.components.component import Component
from situate.inference.components.rebuild import Rebuild
from situate.inference.components.replay import Replay
from situate.inference.slices.templates import Caches, FindingKind, TemplateFamily, TemplateVariable

K = TypeVar("K")
NONE, SOFT, HARD = FindingKind


def kind(finding: Finding | None) -> FindingKind:
    return NONE if finding is None else SOFT if finding.value is None else HARD


class Components:
    """With a `base`, it starts empty, and copies the base's components as it needs them."""

    def __init__(self, view: View, caches: Caches, base: Self | None = None) -> None:
        self.view, self.caches = view, caches
        self._base: Self | None = base
        self._owners: dict[Chain, Component] = {}
        self._all: dict[Component, None] = {}
        self._targets: dict[Chain, Chain] = {}  # each as the one copy that is shared
        self._unassigned: dict[Chain, None] = {}
        self._touched: dict[Component, None] = {}  # their posteriors may have changed
        self._replaced: dict[Component, None] = {}  # of the base, and no longer counted
        self._readers: dict[Key, dict[Component, None]] = {}
        self._recallers: dict[Key, dict[Component, None]] = {}  # it may move their chains' starts
        self._borrowers: dict[Chain, dict[Component, None]] = {}  # of observed timeless chains
        self._unsettled: dict[Component, None] = {}  # reading on, they may reach into others
        self._clocked: dict[Component, None] = {}  # the same, whenever time moves

    def __iter__(self) -> Iterator[Component]:
        return iter(list(self._all))

    def __contains__(self, component: Component) -> bool:
        return component in self._all

    def count(self) -> int:
        return len(self._all)

    def owner(self, chain: Chain) -> Component | None:
        """A chain's component, if it has one here rather than in a base."""
        return self._owners.get(chain)

    def find(self, chain: Chain) -> tuple[Self, Component] | None:
        """A chain's component, and the index that holds it: this one or one of its bases."""
        if chain in self._owners:
            return self, self._owners[chain]
        found = self._base.find(chain) if self._base is not None else None
        return None if found is None or found[1] in self._replaced else found

    def enqueue(self, chains: Iterable[Chain]) -> None:
        """Queue those of the chains that should have a component, and have none."""
        residents = self.caches.analysis.kb.residents
        for chain in chains:
            wanted = chain in self._targets or (chain[0] in residents and self.view.has(chain))
            if wanted and chain not in self._owners:
                self._unassigned[chain] = None

    def dissolve(self, components: Iterable[Component]) -> None:
        for component in list(components):
            component.leave_bank()
            for chain in (owned := component.owned()):
                del self._owners[chain]
            self.enqueue(owned)
            for chain in component.chains:
                _discard(self._borrowers, chain, component)
            for key in component.watches:
                _discard(self._readers, key, component)
            for key in component.dependencies.recalled:
                _discard(self._recallers, key, component)
            for register in (self._all, self._touched, self._unsettled, self._clocked):
                register.pop(component, None)

    def follow_clock(self, component: Component) -> None:
        """Let a component's holds and silences count through the present step."""
        through = component.held_through
        if through is not None and through != self.view.now_step:
            component.rewind(min(through, self.view.now_step) + 1)
            component.held_through = self.view.now_step

    def catch_up(self, component: Component, most: float = math.inf) -> None:
        """Bring a component's filter up to date, or about that many steps nearer."""
        self.follow_clock(component)
        if not component.behind:
            return
        # Most often there are only a few steps to read.
        if not component.rebuild:
            reading = Replay(component, self.view, self.adopt).read()
            if next(reading, False) is None:
                component.rebuild = Rebuild(component, self, paused=reading)
        if component.rebuild:
            component.rebuild.resume(most)
        if not component.behind:
            component.rebuild = None

    def enclose(self, component: Component) -> Mapping[int, TemplateFamily] | None:
        """Take in every parent that temporal contexts could select, and give each child's.

        Then no step that is left unread could tie the component to another. None where only
        reading every step tells, as for a temporal reference.
        """
        found: dict[int, TemplateFamily] = {}
        while todo := [
            n for n, v in enumerate(component.variables) if v.switching and n not in found
        ]:
            for number in todo:
                family = in_any_case(self.caches.ancestors, self.view, component.chains[number])
                if family is None:
                    return None
                gapless = family._replace(gaps=())
                lifted, _ = self.adopt(component, number, (gapless, gapless))
                found[number] = lifted._replace(gaps=tuple((g.code, "") for g in family.gaps))
        return found

    def gather(
        self,
        chains: Iterable[Chain],
        into: Component | None = None,
        graph: PredecessorGraph | None = None,
    ) -> Component:
        """Put chains and their ancestors into one component, which absorbs any that has some."""
        graph = graph or PredecessorGraph(self.caches.ancestors, self.view)
        new: dict[Chain, tuple[Family, Family]] = {}
        todo, component = list(chains)[::-1], into
        while todo:
            met: dict[Component, None] = {} if component is None else {component: None}
            while todo:
                chain = todo.pop()
                if chain in new:
                    continue
                if owner := self._own(chain):
                    met[owner] = None
                else:
                    new[self._targets.get(chain, chain)] = families = graph.families(chain)
                    todo += self._hidden_parents(families)
            component = into or max(met, key=_cost_to_form, default=None)
            for other in met:
                if other is not component:
                    todo += other.owned()
                    self.dissolve([other])
        if component is None:
            component = self._register(Component(self.caches))
        self._extend(component, new)
        return component

    def adopt(
        self, component: Component, number: int, families: tuple[Family, Family]
    ) -> tuple[TemplateFamily, TemplateFamily]:
        """Take in the families that one step's contexts select. They may have new parents."""
        parents = self._hidden_parents(families)
        if strangers := [c for c in parents if self._owners.get(c) is not component]:
            self.gather(strangers, into=component)
        first, later, _ = self._lift(component, number, families, selects=False)
        self._note_contexts(component)
        return first, later

    def _own(self, chain: Chain) -> Component | None:
        """A chain's component, copied from the base if it is there."""
        found = self.find(chain)
        if found is None or found[0] is self:
            return found and found[1]
        found[0].catch_up(found[1])
        self._replaced[found[1]] = None
        return self._register(found[1].copy())

    def _register(self, component: Component) -> Component:
        self._all[component] = None
        for chain, variable in zip(component.chains, component.variables, strict=True):
            if variable.first:
                self._owners[chain] = component
            if variable.finding == HARD:
                self._borrowers.setdefault(chain, {})[component] = None
        for key in component.watches:
            self._readers.setdefault(key, {})[component] = None
        for key in component.dependencies.recalled:
            self._recallers.setdefault(key, {})[component] = None
        self._note_contexts(component)
        return component

    def _recall(self, component: Component, numbers: Iterable[int]) -> None:
        """Find the earliest report that each of some chains remembers."""
        memory = Memory(self.caches.analysis.kb, self.view, self.caches.ancestors.arcs)
        for number in numbers:
            if component.variables[number].has_start:
                step, keys = memory.start(component.chains[number])
                for key in keys:
                    recalled = component.depend().recalled
                    recalled[key] = recalled.get(key, frozenset()) | {number}
                    self._recallers.setdefault(key, {})[component] = None
                if component.move_start(number, step):
                    self._touched[component] = None
                    self._note_contexts(component)

    def _hidden_parents(self, families: tuple[Family, Family]) -> list[Chain]:
        variables, (first, later) = self.caches.analysis.kb.variables, families
        return [
            chain
            for chain, _ in reversed(first.parents + (() if first is later else later.parents))
            if variables[chain[0]].evolves or kind(self.view.finding(chain)) != HARD
        ]

    def _append(self, component: Component, chain: Chain, size: int, carried: bool = False) -> None:
        variable = self.caches.analysis.kb.variables[chain[0]]
        temporal = variable.evolves
        finding = NONE if temporal else kind(self.view.finding(chain))
        component.append(
            chain,
            TemplateVariable(
                size, None, None, temporal, finding, carried=carried, clock=variable.clock
            ),
        )
        if finding == HARD:
            self._borrowers.setdefault(chain, {})[component] = None

    def _extend(self, component: Component, new: dict[Chain, tuple[Family, Family]]) -> None:
        lagged, view = self.caches.analysis.lagged, self.view
        for chain, families in new.items():
            self._append(component, chain, families[0].distribution.size)
            self._owners[chain] = component
            self._unassigned.pop(chain, None)
        for chain, families in new.items():
            number = component.numbers[chain]
            first, later, switching = self._lift(component, number, families, selects=True)
            old = component.variables[number]
            has_start = chain[0] in lagged and (switching or first != later)
            component.edit()[number] = TemplateVariable(
                old.size, first, later, old.temporal, old.finding, has_start, switching, old.carried
            )
            if old.temporal:
                if view.has(chain):
                    component.rewind(view.first_step(chain))
                self._note_holding(component, chain)
            if chain in self._targets:
                component.add_target(number)
        if new:
            if self.caches.analysis.remembered:
                self._recall(component, map(component.numbers.__getitem__, new))
            self._touched[component] = None
            self._note_contexts(component)

    def _lift(
        self, component: Component, number: int, families: tuple[Family, Family], *, selects: bool
    ) -> tuple[TemplateFamily, TemplateFamily, bool]:
        """Also says whether a temporal context chose the families."""
        variables, switching, lifted = self.caches.analysis.kb.variables, False, []
        for family in families[: 1 + (families[0] is not families[1])]:
            for (chain, _), size in zip(family.parents, family.distribution.sizes, strict=False):
                if chain not in component.numbers:
                    self._append(component, chain, size)
            if selects and family.distribution.lines:
                component.depend().regressors[number] = family.regressors
            for chain, _ in family.regressors:
                self._note_holding(component, chain)
            for key in (*family.watches, *(c for c, _ in (*family.contexts, *family.regressors))):
                component.depend().watches.add(key)
                self._readers.setdefault(key, {})[component] = None
            for context in family.contexts:
                if variables[context[0][0]].temporal:
                    switching = True
                    selected = component.depend().contexts.setdefault(context, [])
                    if selects and number not in selected[-1:]:
                        selected.append(number)
                    self._note_holding(component, context[0])
            lifted.append(component.lift(number, family))
        return lifted[0], lifted[-1], switching

    def _note_holding(self, component: Component, chain: Chain) -> None:
        variable = self.caches.analysis.kb.variables[chain[0]]
        if component.held_through is None and (variable.clock or fills_silences(variable)):
            component.held_through = self.view.now_step

    def _note_contexts(self, component: Component) -> None:
        if component.has_temporal_contexts:
            if component.behind:
                self._unsettled[component] = None
            if component.held_through is not None:
                self._clocked[component] = None


def _cost_to_form(component: Component) -> int:
    return len(component.chains) * (1 + component.filter.serial)


def _discard(index: dict[K, dict[Component, None]], key: K, component: Component) -> None:
    if (components := index.get(key)) is not None:
        components.pop(component, None)
        if not components:
            del index[key]
