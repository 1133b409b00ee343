"""The components of the workspace, kept up to date as evidence and targets change.

When something that a component's families were chosen by changes, the component is dissolved, and
its chains are assigned anew when next needed.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from situate.construction.ancestors import PredecessorGraph
from situate.construction.nodes import Chain, Gap
from situate.errors import Unanswerable
from situate.evidence.evidence import Update
from situate.evidence.findings import Finding
from situate.evidence.view import FIRST, Key, Lookup, chains_in
from situate.inference.components.component import Component
from situate.inference.components.forming import HARD, Components, kind
from situate.inference.slices.nodes import present
from situate.inference.slices.structure import Interface, NotCarried, SummedOut
from situate.inference.temporal.forward_filter import ORIGIN, ForwardFilter, Snapshot


class ComponentIndex(Components):
    """Each change does the least that it must to each component, and marks it as touched."""

    _settled_at: int | None = None  # the present step, when `settle` last ran

    # Evidence changes

    def update(self, update: Update) -> None:
        chain, step, before, after, keys, _ = update
        for key in keys:
            self.dissolve(self._readers.get(key, ()))
        if self._recallers and (keys or step is None):
            self._move_starts([*keys, chain] if step is None else keys, step)
        if step is None:
            if before is not after:
                self._update_timeless(chain, before, after)
            elif chain in self._owners:
                self._touched[self._owners[chain]] = None
            return
        for reader in self._readers.get(chain, ()) if self._readers else ():
            if not self._regress(reader, chain, step):
                self._rewind(reader, step)
        component = self._owners.get(chain)
        if component is None:
            self.enqueue([chain])
            return
        if component.bank is not None and component.bank.take(component, update):
            self._touched[component] = None
            return
        if after and _needs_no_replay(component, step):
            forward, number = component.filter, component.numbers[chain]
            try:
                if step > forward.step:
                    forward.advance(step, component.timeless(self.view))
                if type(after.value) is int:
                    forward.observe_state(number, after.value)
                else:
                    block = component.likelihood(number, after, self.view, step)
                    forward.observe(number, block, hard=after.value is not None)
                self._touched[component] = None
                return
            except (NotCarried, SummedOut, Unanswerable):
                pass  # replay copes with each, or raises the error where it is due
        self._rewind(component, step)

    def _regress(self, component: Component, regressor: Chain, step: int) -> bool:
        """Follow a regressor's new finding, if that takes no going back."""
        if regressor[0] not in self.caches.analysis.regressors:
            return False
        if not _needs_no_replay(component, step):
            return False
        forward = component.filter
        for number, regressors in component.dependencies.regressors.items():
            if step == forward.step and number in forward.findings and (regressor, 0) in regressors:
                if (finding := self.view.finding(component.chains[number], step)) is None:
                    return False
                block = component.likelihood(number, finding, self.view, step)
                forward.observe(number, block, hard=False)
                self._touched[component] = None
        return True

    def _move_starts(self, keys: Iterable[Key], step: int | None = None) -> None:
        for key in keys:
            first = isinstance(key, Lookup) and key.aspect == FIRST
            for component in list(self._recallers.get(key, ())):
                starts, numbers = (
                    component.dependencies.starts,
                    component.dependencies.recalled[key],
                )
                if first and step is not None:
                    numbers = frozenset(n for n in numbers if step <= starts.get(n, step))
                self._recall(component, numbers)

    def _update_timeless(self, chain: Chain, before: Finding | None, after: Finding | None) -> None:
        if chain in self._readers and (
            (before and before.status) != (after and after.status)
            or chain[0] in self.caches.analysis.regressors
        ):
            self.dissolve(self._readers[chain])
        was, now, owner = kind(before), kind(after), self._owners.get(chain)
        # An observed chain's owner is among its borrowers.
        holders = self._borrowers.get(chain, ()) if was == HARD else [owner] if owner else ()
        for component in list(holders):
            number = component.numbers[chain]
            if was == HARD != now or (now == HARD != was and _would_split(component, number)):
                self.dissolve([component])
                continue
            if component.has_summed_out(number):
                component.amend(number, wanted=True)
            if was != now:
                component.amend(number, finding=now)
                if now == HARD:
                    self._borrowers.setdefault(chain, {})[component] = None
            elif after:
                component.refill(number, component.likelihood(number, after, self.view, None))
            if now == HARD and component.feeds_the_past(number):
                self._rewind(component, ORIGIN)
            self._touched[component] = None
        if chain not in self._owners:
            self.enqueue([chain])

    def _rewind(self, component: Component, step: int) -> None:
        component.rewind(step)
        self._touched[component] = None
        if component.dependencies.contexts:
            self._unsettled[component] = None

    def forget_keys(self, keys: Iterable[Key]) -> None:
        """Dissolve the components that depend on these keys in any way."""
        for key in keys:
            self.dissolve(self._readers.get(key, ()))
            self._move_starts([key])
            for chain in chains_in([key]):
                self.dissolve(self._borrowers.get(chain, ()))
                self.dissolve(filter(None, [self.owner(chain)]))
                self.enqueue([chain])

    def forget(self, variables: set[str]) -> None:
        """Dissolve the components that involve variables whose definitions or fragments changed."""
        for chain in [chain for chain in self._targets if chain[0] in variables]:
            self.remove_target(chain)
        stale = {owner: None for chain, owner in self._owners.items() if chain[0] in variables}
        for key, components in (*self._readers.items(), *self._borrowers.items()):
            if key[0] in variables:
                stale.update(components)
        self.dissolve(stale)
        self._unassigned = {chain: None for chain in self._unassigned if chain[0] not in variables}
        for component in self if variables else ():  # any new arc may bear on what is remembered
            if self.caches.analysis.remembered or component.dependencies.starts:
                self._recall(component, range(len(component.chains)))
        for name in sorted(variables):
            self.enqueue(self.view.matches(name, None))

    def settle(self) -> None:
        """Assign every chain that is queued, and make sure that no two components should be one."""
        if self._clocked and self._settled_at != self.view.now_step:
            self._unsettled.update(self._clocked)
        self._settled_at = self.view.now_step
        while self._unassigned or self._unsettled:
            graph = PredecessorGraph(self.caches.ancestors, self.view)
            chains, self._unassigned = self._unassigned, {}
            for chain in chains:
                if chain not in self._owners:
                    self.gather([chain], graph=graph)
            if not self._unassigned and self._unsettled:
                with suppress(Unanswerable):  # it stays behind, so whoever asks meets the error
                    self._find_ties(self._unsettled.popitem()[0])

    def _find_ties(self, component: Component) -> None:
        """Read as much as it takes to know which chains a component's contexts tie it to."""
        if component.rebuild is None:
            self.catch_up(component, 0)
        self.follow_clock(component)
        if component.behind and self.enclose(component) is None:
            self.catch_up(component)
        self._unsettled.pop(component, None)

    # What has been touched

    def touch_all(self) -> None:
        self._touched.update(self._all)

    def touched(self) -> Collection[Component]:
        return self._touched.keys()

    def untouch(self, component: Component) -> None:
        self._touched.pop(component, None)

    def pop_touched(self) -> Component | None:
        return self._touched.popitem()[0] if self._touched else None

    @contextmanager
    def watching(self) -> Iterator[Collection[Component]]:
        """A live view of the components that are touched within the block."""
        earlier, self._touched = self._touched, {}
        try:
            yield self._touched.keys()
        finally:
            earlier.update(self._touched)
            self._touched = earlier

    # Dependence on keys, and on a base

    def shaped_by(self, chain: Chain) -> list[Component]:
        """The components whose past must be redone if a timeless chain loses its finding."""
        return [*self.readers(chain), *self._borrowers.get(chain, ())]

    def readers(self, key: Key) -> Iterator[Component]:
        """The components that depend on a key, those of the base too."""
        yield from self._readers.get(key, {}) | self._recallers.get(key, {})
        if self._base is not None:
            yield from (c for c in self._base.readers(key) if c not in self._replaced)

    def replace_readers(self, key: Key) -> None:
        """Set aside the base's components that depend on a key, and queue their chains."""
        for component in self.readers(key):
            self._replaced[component] = None
            self.enqueue(component.owned())

    def replaced(self) -> Collection[Component]:
        return self._replaced.keys()

    def scratch(self) -> ComponentIndex:
        """An index on top of this one, to be thrown away."""
        return ComponentIndex(self.view, self.caches, self)

    def take_copies(self, other: ComponentIndex) -> None:
        """Start an empty index from the components of one whose view is nearly the same."""
        other.settle()
        for component in other:
            other.catch_up(component)
            self._register(component.copy())

    # Targets

    def set_targets(self, chains: Collection[Chain]) -> list[Chain]:
        """Remove all other targets, and return those of these that are not targets yet."""
        for chain in [chain for chain in self._targets if chain not in chains]:
            self.remove_target(chain)
        return [chain for chain in chains if chain not in self._targets]

    def add_target(self, chain: Chain) -> None:
        self._targets[chain] = chain
        if component := self._owners.get(chain):
            component.add_target(component.numbers[chain])
            self._touched[component] = None
        else:
            self._unassigned[chain] = None

    def remove_target(self, chain: Chain) -> None:
        del self._targets[chain]
        self._unassigned.pop(chain, None)
        if component := self._owners.get(chain):
            component.remove_target(component.numbers[chain])
        else:
            self.enqueue([chain])

    # Checkpoints

    def dump(self) -> list[Any]:
        """The components that have a past, as plain data."""
        self.settle()
        return [
            (
                c.chains,
                [(bool(v.first), v.size, v.carried, v.wanted) for v in c.variables],
                [
                    (s.step, (*s.interface,), s.message.tobytes(), *s[3:])
                    for s in c.copy_filter().snapshots()
                ],
                c.held_through,
                [(isinstance(key, Lookup), (*key,)) for key in c.watches],
                list(c.dependencies.contexts),
                {key: [(*gap,) for gap in gaps] for key, gaps in c.dependencies.gaps.items()},
            )
            for c in self._all
            if c.step != ORIGIN
        ]

    def restore(self, dumped: list[Any]) -> None:
        """Take the components from `dump`, into an empty index."""
        interfaces: dict[Any, Interface] = {}
        for chains, variables, saved, held_through, watches, contexts, gaps in dumped:
            component = Component(self.caches)
            graph, owned = PredecessorGraph(self.caches.ancestors, self.view), {}
            for chain, (own, size, carried, _) in zip(chains, variables, strict=True):
                self._append(component, chain, size, carried)
                if own:
                    owned[chain] = graph.families(chain)
            self._extend(component, owned)
            for number, (*_, wanted) in enumerate(variables):
                component.amend(number, wanted=wanted)
            component.seal()
            snapshots = (
                Snapshot(step, interfaces.setdefault(i, Interface(*i)), np.frombuffer(m).copy(), *r)
                for step, i, m, *r in saved
            )
            component.filter = ForwardFilter(component.template, *snapshots)
            if watches or gaps:
                found = component.depend()
                found.watches.update(Lookup(*key) if lookup else key for lookup, key in watches)
                found.contexts = {context: [] for context in contexts} | found.contexts
                found.gaps = {key: frozenset(Gap(*g) for g in some) for key, some in gaps.items()}
            component.held_through = held_through
            self._register(component)


def _needs_no_replay(component: Component, step: int) -> bool:
    """Whether a finding at this step can go straight into a component's filter."""
    plain = not (component.behind or component.template.switching or component.side_filters)
    return plain and component.held_through is None and step >= component.filter.step


def _would_split(component: Component, number: int) -> bool:
    """Whether observing a timeless chain is reason enough to form its component anew."""
    if component.feeds_the_past(number):
        return True
    node = present(number)
    return sum(node in v.later.parents for v in component.variables if v.later) >= 8
