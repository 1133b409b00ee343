"""The parts of the workspace, kept up to date as evidence and targets change.

When something that a part's families were chosen by changes, the part is dissolved, and its seeds
are placed anew when next needed.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from situate.construction.ancestors import PredecessorGraph
from situate.construction.nodes import Chain
from situate.errors import Unanswerable
from situate.evidence.evidence import Update
from situate.evidence.findings import Finding
from situate.evidence.view import Key
from situate.inference.components.component import Part
from situate.inference.components.forming import Placement, kind
from situate.inference.elimination.likelihoods import likelihood
from situate.inference.slices.structure import Folded, Miss
from situate.inference.slices.templates import HARD
from situate.inference.temporal.forward_filter import ORIGIN


class Partition(Placement):
    """Each change does the least that it must to each part, and marks it as `touched`."""

    # Evidence changes

    def update(self, update: Update) -> None:
        chain, step, before, after, keys, _ = update
        for key in keys:
            self.dissolve(self.readers.get(key, ()))
        if step is None:
            if before is not after:
                self._update_timeless(chain, before, after)
            elif chain in self.owner:
                self.touched[self.owner[chain]] = None
            return
        for reader in self.readers.get(chain, ()) if self.readers else ():
            self.rewind(reader, step)
        part = self.owner.get(chain)
        if part is None:
            self._sow(chain)
            return
        timeline = part.timeline
        plain = not (part.behind or part.layout.unsteady) and part.through is None
        if after and plain and step >= timeline.step:
            number = part.index[chain]
            try:
                if step > timeline.step:
                    timeline.advance(step, part.fixed(self.view))
                if type(after.value) is int:
                    timeline.observe_state(number, after.value)
                else:
                    block = likelihood(self.caches.analysis, chain[0], after)
                    timeline.observe(number, block, hard=after.value is not None)
                self.touched[part] = None
                return
            except (Miss, Folded, Unanswerable):
                pass  # replay copes with each, or raises the error where it is due
        self.rewind(part, step)

    def _update_timeless(self, chain: Chain, before: Finding | None, after: Finding | None) -> None:
        if chain in self.readers and (before and before.status) != (after and after.status):
            self.dissolve(self.readers[chain])
        was, now, owner = kind(before), kind(after), self.owner.get(chain)
        # An observed chain's owner is among its borrowers.
        for part in (
            list(self._borrowers.get(chain, ())) if was == HARD else [owner] if owner else ()
        ):
            number = part.index[chain]
            if was == HARD != now or (now == HARD != was and self._would_split(part, number)):
                self.dissolve([part])
                continue
            if number in part.timeline.frame.boundary.folded:
                part.amend(number, wanted=True)
            if was != now:
                part.amend(number, finding=now)
                if now == HARD:
                    self._borrowers.setdefault(chain, {})[part] = None
            elif after:
                part.refill(number, likelihood(self.caches.analysis, chain[0], after))
            if now == HARD and part.feeds_the_past(number):
                self.rewind(part, ORIGIN)
            self.touched[part] = None
        if chain not in self.owner:
            self._sow(chain)

    def _would_split(self, part: Part, number: int) -> bool:
        """Whether observing a timeless chain is reason enough to form its part anew."""
        if part.feeds_the_past(number):
            return True
        return sum(2 * number in s.later.parents for s in part.strands if s.later) >= 8

    def rewind(self, part: Part, step: int) -> None:
        part.rewind(step)
        self.touched[part] = None
        if part.ties.sources:
            self._unsettled[part] = None

    def forget(self, variables: set[str]) -> None:
        """Dissolve the parts that involve variables whose definitions or fragments have changed."""
        for chain in [chain for chain in self.targets if chain[0] in variables]:
            self.remove_target(chain)
        stale = {p: None for chain, p in self.owner.items() if chain[0] in variables}
        for index in (self.readers, self._borrowers):
            for key, parts in index.items():
                if key[0 if len(key) == 2 else 1] in variables:
                    stale.update(parts)
        self.dissolve(stale)
        self.pending = {chain: None for chain in self.pending if chain[0] not in variables}
        for name in sorted(variables):
            for chain in self.view.matches(name, None):
                self._sow(chain)

    def sow_all(self, chains: Iterable[Chain]) -> None:
        """Find parts for those of the reported chains that have none."""
        for chain in chains:
            if chain not in self.owner:
                self._sow(chain)

    def shaped_by(self, chain: Chain) -> list[Part]:
        """The parts whose past must be redone if a timeless chain loses its finding."""
        return [*self.readers.get(chain, ()), *self._borrowers.get(chain, ())]

    def replace(self, parts: Iterable[Part]) -> None:
        """Set parts of the base aside, and place their seeds anew."""
        for part in parts:
            self.replaced[part] = None
            for chain in part.owned():
                self._sow(chain)

    def all_readers(self, key: Key) -> Iterator[Part]:
        """The parts that depend on a key, those of the base too."""
        yield from self.readers.get(key, ())
        if self.base:
            yield from (part for part in self.base.all_readers(key) if part not in self.replaced)

    # Targets

    def add_target(self, chain: Chain) -> None:
        self.targets.add(chain)
        if chain in self.owner:
            self._note_target(self.owner[chain], chain)
        else:
            self.pending[chain] = None

    def remove_target(self, chain: Chain) -> None:
        self.targets.remove(chain)
        if part := self.owner.get(chain):
            part.remove_target(part.index[chain])
        self.pending.pop(chain, None)
        if not part:
            self._sow(chain)

    # Placing seeds

    def settle(self) -> None:
        """Give every seed a part, and make sure that no two parts should be one."""
        if self._clocked and self._now_step != self.view.now_step:
            self._unsettled.update(self._clocked)
        self._now_step = self.view.now_step
        while self.pending or self._unsettled:
            graph = PredecessorGraph(self.caches.ancestors, self.view)
            seeds, self.pending = self.pending, {}
            for chain in seeds:
                if chain not in self.owner:
                    self.gather([chain], graph=graph)
            if not self.pending and self._unsettled:
                try:
                    self.catch_up(self._unsettled.popitem()[0])
                except Unanswerable:
                    continue  # it stays behind, so the error comes again when it is asked
