"""Which chain is in which part: forming parts, and dissolving them.

A seed is a chain that has evidence or is a target. It lies in one part with all its ancestors, up
to observed timeless ones, which cut the network.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Self

from situate.construction.ancestors import PredecessorGraph
from situate.construction.nodes import Chain, Family
from situate.evidence.findings import Finding
from situate.evidence.hold_and_silence import stands
from situate.evidence.view import Key, View
from situate.inference.components.component import Part
from situate.inference.components.replay import Replay
from situate.inference.slices.templates import HARD, SOFT, UNSEEN, Caches, Strand, Wiring
from situate.inference.temporal.forward_filter import Snapshot


def kind(finding: Finding | None) -> int:
    return UNSEEN if finding is None else SOFT if finding.value is None else HARD


class Placement:
    """With a `base`, it starts empty, and copies the base's parts as it comes to need them."""

    def __init__(self, view: View, caches: Caches, base: Self | None = None) -> None:
        self.view, self.caches = view, caches
        self.base: Self | None = base
        self.owner: dict[Chain, Part] = {}
        self.parts: dict[Part, None] = {}
        self.targets: set[Chain] = set()
        self.pending: dict[Chain, None] = {}  # seeds without a part
        self.touched: dict[Part, None] = {}  # parts whose posteriors may have changed
        self.replaced: dict[Part, None] = {}  # parts of the base that no longer count
        self.readers: dict[Key, dict[Part, None]] = {}
        self._borrowers: dict[Chain, dict[Part, None]] = {}  # of observed timeless chains
        self._unsettled: dict[Part, None] = {}  # reading on, they may reach into other parts
        self._clocked: dict[Part, None] = {}  # the same, whenever time moves
        self._now_step = view.now_step

    def _sow(self, chain: Chain) -> None:
        if chain in self.targets or (
            chain[0] in self.caches.analysis.kb.residents and self.view.has(chain)
        ):
            self.pending[chain] = None

    def dissolve(self, parts: Iterable[Part]) -> None:
        for part in list(parts):
            for chain, strand in zip(part.chains, part.strands, strict=True):
                if strand.first:
                    del self.owner[chain]
                    self._sow(chain)
                _discard(self._borrowers, chain, part)
            for key in part.ties.watches:
                _discard(self.readers, key, part)
            for register in (self.parts, self.touched, self._unsettled, self._clocked):
                register.pop(part, None)

    def _note_target(self, part: Part, chain: Chain) -> None:
        part.add_target(part.index[chain])
        self.touched[part] = None

    def catch_up(self, part: Part, most: float = math.inf) -> None:
        """Bring a part's timeline up to date, or that many steps nearer."""
        if part.through is not None and part.through != self.view.now_step:
            part.rewind(min(part.through, self.view.now_step) + 1)
            part.through = self.view.now_step
        if part.behind:
            Replay(part, self.view, self.adopt).run(most)

    def find(self, chain: Chain) -> tuple[Self, Part] | None:
        """A chain's part, and the partition that holds it: this one or one of its bases."""
        if chain in self.owner:
            return self, self.owner[chain]
        found = self.base.find(chain) if self.base else None
        return None if found is None or found[1] in self.replaced else found

    def _part_of(self, chain: Chain) -> Part | None:
        found = self.find(chain)
        if found is None or found[0] is self:
            return found and found[1]
        found[0].catch_up(found[1])
        self.replaced[found[1]] = None
        return self.register(found[1].copy())

    def register(self, part: Part) -> Part:
        """Take in a finished part."""
        self.parts[part] = None
        for chain, strand in zip(part.chains, part.strands, strict=True):
            if strand.first:
                self.owner[chain] = part
            if strand.finding == HARD:
                self._borrowers.setdefault(chain, {})[part] = None
        for key in part.ties.watches:
            self.readers.setdefault(key, {})[part] = None
        self._note_sources(part)
        return part

    def revive(
        self,
        chains: list[Chain],
        flags: list[tuple[bool, int, bool, bool]],
        snapshots: list[Snapshot],
    ) -> Part:
        """A part as it was saved: for each chain whether it is owned, its size, and two flags."""
        part, graph = Part(self.caches), PredecessorGraph(self.caches.ancestors, self.view)
        owned = {}
        for chain, (own, size, carried, _) in zip(chains, flags, strict=True):
            temporal = self.caches.analysis.kb.variables[chain[0]].temporal
            finding = UNSEEN if temporal else kind(self.view.finding(chain))
            self._append(part, chain, Strand(size, None, None, temporal, finding, carried=carried))
            if own:
                owned[chain] = graph.families(chain)
        self._extend(part, owned)
        for number, (_, _, _, wanted) in enumerate(flags):
            part.amend(number, wanted=wanted)
        layout = part.seal()
        part.timeline.snapshots = snapshots[:-1]
        part.timeline.restore(layout, snapshots[-1])
        return part

    def gather(
        self,
        chains: Iterable[Chain],
        into: Part | None = None,
        graph: PredecessorGraph | None = None,
    ) -> Part:
        """Put chains and their ancestors into one part, which swallows any other that has some."""
        graph = graph or PredecessorGraph(self.caches.ancestors, self.view)
        new: dict[Chain, tuple[Family, Family]] = {}
        todo, part = list(chains)[::-1], into
        while todo:
            met: dict[Part, None] = {} if part is None else {part: None}
            while todo:
                chain = todo.pop()
                if chain in new:
                    continue
                if owner := self._part_of(chain):
                    met[owner] = None
                else:
                    new[chain] = families = graph.families(chain)
                    todo += self._hidden_parents(families)
            part = into or max(met, key=_weight, default=None)
            for other in met:
                if other is not part:
                    todo += other.owned()
                    self.dissolve([other])
        if part is None:
            part = self.register(Part(self.caches))
        self._extend(part, new)
        return part

    def _hidden_parents(self, families: tuple[Family, Family]) -> list[Chain]:
        variables = self.caches.analysis.kb.variables
        links = families[0].parents + (() if families[0] is families[1] else families[1].parents)
        return [
            chain
            for chain, _ in reversed(links)
            if variables[chain[0]].temporal or kind(self.view.finding(chain)) != HARD
        ]

    def _extend(self, part: Part, new: dict[Chain, tuple[Family, Family]]) -> None:
        analysis, view = self.caches.analysis, self.view
        for chain, families in new.items():
            variable = analysis.kb.variables[chain[0]]
            finding = UNSEEN if variable.temporal else kind(view.finding(chain))
            strand = Strand(families[0].distribution.size, None, None, variable.temporal, finding)
            self._append(part, chain, strand)
            self.owner[chain] = part
            self.pending.pop(chain, None)
            if finding == HARD:
                self._borrowers.setdefault(chain, {})[part] = None
        for chain, families in new.items():
            number = part.index[chain]
            first, later, unsteady = self._wire(part, number, families, selects=True)
            strand = part.strands[number]
            has_start = chain[0] in analysis.lagged and (unsteady or first != later)
            part.edit()[number] = Strand(
                strand.size, first, later, strand.temporal, strand.finding, has_start, unsteady,
                strand.carried,
            )  # fmt: skip
            if strand.temporal and view.has(chain):
                part.rewind(view.first_step(chain))
            if strand.temporal:
                self._note_standing(part, chain)
            if chain in self.targets:
                self._note_target(part, chain)
        if new:
            self.touched[part] = None
            self._note_sources(part)

    def _append(self, part: Part, chain: Chain, strand: Strand) -> None:
        if chain not in part.index:
            part.index[chain] = len(part.chains)
            part.chains.append(chain)
            part.edit().append(strand)

    def _wire(
        self, part: Part, number: int, families: tuple[Family, Family], *, selects: bool
    ) -> tuple[Wiring, Wiring, bool]:
        """Also says whether a temporal context chose the families."""
        variables, unsteady, wirings = self.caches.analysis.kb.variables, False, []
        for family in families[: 1 + (families[0] is not families[1])]:
            for (chain, _), size in zip(family.parents, family.distribution.sizes, strict=False):
                if chain not in part.index:
                    self._append(part, chain, Strand(size, None, None, finding=HARD))
                    self._borrowers.setdefault(chain, {})[part] = None
            for key in (*family.watches, *(chain for chain, _ in family.contexts)):
                part.own_ties().watches.add(key)
                self.readers.setdefault(key, {})[part] = None
            for link in family.contexts:
                if variables[link[0][0]].temporal:
                    unsteady = True
                    strands = part.ties.sources.setdefault(link, [])
                    if selects and number not in strands[-1:]:
                        strands.append(number)
                    self._note_standing(part, link[0])
            wirings.append(part.wire(number, family))
        return wirings[0], wirings[-1], unsteady

    def adopt(
        self, part: Part, number: int, families: tuple[Family, Family]
    ) -> tuple[Wiring, Wiring]:
        """Wire the families that one step's contexts select. They may have new parents."""
        if strangers := [
            c for c in self._hidden_parents(families) if self.owner.get(c) is not part
        ]:
            self.gather(strangers, into=part)
        first, later, _ = self._wire(part, number, families, selects=False)
        self._note_sources(part)
        return first, later

    def _note_standing(self, part: Part, chain: Chain) -> None:
        if part.through is None and stands(self.caches.analysis.kb.variables[chain[0]]):
            part.through = self.view.now_step

    def _note_sources(self, part: Part) -> None:
        if part.ties.sources:
            if part.behind:
                self._unsettled[part] = None
            if part.through is not None:
                self._clocked[part] = None


def _weight(part: Part) -> int:
    """About what it would cost to form a part again."""
    return len(part.chains) * (1 + part.timeline.serial)


def _discard(
    index: dict[Key, dict[Part, None]] | dict[Chain, dict[Part, None]], key: Key, part: Part
) -> None:
    if (parts := index.get(key)) is not None:  # type: ignore[arg-type]
        parts.pop(part, None)
        if not parts:
            del index[key]  # type: ignore[arg-type]
