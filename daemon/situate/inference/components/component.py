"""Parts: the pieces of the workspace that share no unobserved ancestor.

A part names the chains of a layout, and holds their evidence as numbers.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from situate.construction.nodes import Chain, Family, Gap, Link
from situate.evidence.view import Key, View
from situate.inference.elimination.likelihoods import likelihood
from situate.inference.elimination.plans import Scope
from situate.inference.elimination.programs import NOTHING
from situate.inference.slices.structure import Gaps, Needs
from situate.inference.slices.templates import Caches, Layout, Strand, Wiring
from situate.inference.temporal.forward_filter import ORIGIN, Timeline
from situate.knowledge.kb import Array


class Ties:
    """What a part depends on besides its own findings. Many parts have none."""

    __slots__ = ("gaps", "sources", "watches")

    def __init__(self) -> None:
        self.watches: set[Key] = set()
        self.sources: dict[Link, list[int]] = {}  # temporal contexts, and the strands they select
        self.gaps: dict[tuple[int, str, str], frozenset[Gap]] = {}

    def copy(self) -> Ties:
        twin = Ties()
        twin.watches, twin.gaps = self.watches.copy(), self.gaps.copy()
        twin.sources = {link: strands.copy() for link, strands in self.sources.items()}
        return twin


NO_TIES = Ties()


class Question(NamedTuple):
    """The marginals of some strands at the current step."""

    needs: Needs
    clusters: tuple[Scope, ...]
    timed: bool  # whether any of them is temporal
    keys: tuple[str, str]  # in a frame's memo, with and without findings; text hashes only once


@lru_cache(maxsize=1024)
def question(strands: tuple[int, ...], timed: bool) -> Question:
    needs, clusters = tuple((s, None) for s in strands), tuple((2 * s,) for s in strands)
    return Question(needs, clusters, timed, (f"{strands}", f"{strands} silent"))


class Part:
    """`behind` says that the timeline has findings left to read from the archive."""

    __slots__ = (
        "_draft", "_fixed", "_question", "behind", "chains", "index", "layout", "targets",
        "through", "ties", "timeline",
    )  # fmt: skip

    def __init__(self, caches: Caches) -> None:
        self.chains: list[Chain] = []
        self.index: dict[Chain, int] = {}
        self.layout = caches.empty
        self._draft: list[Strand] | None = None
        self._fixed: Array | None = None
        self.timeline = Timeline(self.layout)
        self.behind = False
        self.targets: list[int] = []
        self._question: Question | None = None
        self.ties = NO_TIES
        self.through: int | None = None  # the step up to which its standing findings are counted

    def copy(self) -> Part:
        twin = object.__new__(Part)
        twin.chains, twin.index, twin.layout = self.chains.copy(), self.index.copy(), self.layout
        twin._draft = self._draft and self._draft.copy()
        twin._fixed = self._fixed
        twin.timeline, twin.behind, twin.through = self.timeline.copy(), self.behind, self.through
        twin.targets, twin._question = [], None
        twin.ties = self.ties if self.ties is NO_TIES else self.ties.copy()
        return twin

    @property
    def strands(self) -> tuple[Strand, ...] | list[Strand]:
        return self.layout.strands if self._draft is None else self._draft

    def owned(self) -> list[Chain]:
        """Its chains, without observed parents that it merely reads."""
        return [chain for chain, s in zip(self.chains, self.strands, strict=True) if s.first]

    def add_target(self, number: int) -> None:
        self.targets.append(number)
        self._question = None
        if not self.strands[number].temporal:
            self.amend(number, wanted=True)

    def remove_target(self, number: int) -> None:
        self.targets.remove(number)
        self._question = None

    def question(self) -> Question:
        """The one that asks for its targets."""
        if self._question is None:
            timed = any(self.strands[number].temporal for number in self.targets)
            self._question = question(tuple(self.targets), timed)
        return self._question

    def own_ties(self) -> Ties:
        if self.ties is NO_TIES:
            self.ties = Ties()
        return self.ties

    def edit(self) -> list[Strand]:
        """The strands, for changing. They become a layout only when one is needed."""
        if self._draft is None:
            self._draft, self._fixed, self.behind = list(self.layout.strands), None, True
        return self._draft

    def amend(self, number: int, **fields: bool | int) -> None:
        amended = self.strands[number]._replace(**fields)  # type: ignore[arg-type]
        if amended != self.strands[number]:
            self.edit()[number] = amended

    def wire(self, number: int, family: Family) -> Wiring:
        """A family of one of its chains in local terms. The parents must be in the part."""
        parents = tuple([2 * self.index[chain] + lag for chain, lag in family.parents])
        for parent in parents:
            if parent & 1:
                self.amend(parent >> 1, carried=True)
        for gap in family.gaps:
            gaps, key = self.own_ties().gaps, (number, gap.code, gap.chain[0])
            gaps[key] = gaps.get(key, frozenset()) | {gap}
        local = tuple(dict.fromkeys((gap.code, gap.chain[0]) for gap in family.gaps))
        return Wiring(family.distribution, parents, local)

    def named(self, gaps: Gaps) -> Iterable[Gap]:
        return (gap for key in gaps for gap in self.ties.gaps[key])

    def rewind(self, step: int) -> None:
        """Evidence at a step has changed."""
        self.timeline.rewind(self.layout, step, changed=True)
        self.behind = True

    def seal(self) -> Layout:
        """The layout, with the timeline at the start of a step that fits it."""
        if self._draft is not None:
            self.layout, self._draft = self.layout.caches.layout(tuple(self._draft)), None
        self.timeline.rewind(self.layout, self.timeline.step, changed=False)
        return self.layout

    def fixed(self, view: View) -> Array:
        """The likelihoods of its timeless chains. The layout must be sealed."""
        if self._fixed is None:
            analysis, chains = (
                self.layout.caches.analysis,
                map(self.chains.__getitem__, self.layout.offsets),
            )
            blocks = [
                likelihood(analysis, c[0], found) for c in chains if (found := view.finding(c))
            ]
            self._fixed = np.concatenate(blocks) if blocks else NOTHING
        return self._fixed

    def refill(self, number: int, block: Array) -> None:
        """A timeless chain has another finding of the same kind."""
        if self._fixed is not None:
            at = self.layout.offsets[number]
            self._fixed = self._fixed.copy()  # copies of the part share it
            self._fixed[at : at + len(block)] = block

    def feeds_the_past(self, number: int) -> bool:
        """Whether steps that are rolled up may have used a timeless chain."""
        if self.timeline.step == ORIGIN:
            return False
        return self.layout.unsteady or number in self.layout.temporal_parents
