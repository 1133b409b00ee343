"""Frames: the shape of a part's network at one step.

A frame is the rolled-up past, the nodes of the current step and the timeless ones. It holds no
evidence, only which nodes have some, so frames form a state machine that all parts of one layout
walk together. Each transition is worked out once.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from situate.construction.query_graph import ancestry
from situate.inference.elimination.likelihoods import indicator
from situate.inference.elimination.plans import Scope
from situate.inference.elimination.programs import NOTHING
from situate.inference.slices.templates import HARD, Layout, Wiring
from situate.knowledge.kb import Array

Gaps = frozenset[tuple[int, str, str]]  # (strand, code, variable)
Overrides = tuple[tuple[int, Wiring, Wiring], ...]  # a strand's families at one step
Needs = tuple[tuple[int, bool | None], ...]  # a strand, and whether its finding (if any) is hard
# For a strand and its value: the frame, findings and slots that follow, and where they lead.
Onward = dict[tuple[int, int], tuple["Frame", dict[int, Array], Array, Any]]

NO_GAPS: Gaps = frozenset()
_NONE: frozenset[int] = frozenset()
_MOST_FRAMES = 512
_PINS = 1024


class Miss(Exception):
    """A node is needed whose past was not carried forward: an earlier step must be redone."""


class Folded(Exception):
    """Timeless strands are needed that were summed into the past."""

    def __init__(self, strands: Iterable[int]) -> None:
        self.strands = list(strands)


def pin(strand: int, rank: int) -> int:
    """The number of a node that copies a strand at one step, and outlives that step."""
    return -(1 + rank + _PINS * strand)


def pinned(node: int) -> int:
    """The strand that a pin copies."""
    return (-node - 1) // _PINS


class Boundary(NamedTuple):
    """The shape of the rolled-up past, at the start of a step."""

    scopes: tuple[Scope, ...] = ()
    sizes: tuple[tuple[int, int], ...] = ()
    gaps: tuple[Gaps, ...] = ()  # that each factor may depend on
    certain: tuple[tuple[int, Gaps], ...] = ()  # that a carried node surely depends on
    started: frozenset[int] = _NONE
    habits: frozenset[int] = _NONE  # the strands that have had findings, in a dense layout
    folded: frozenset[int] = _NONE
    exact: bool = True


class Slice(NamedTuple):
    """What is special about the current step."""

    firsts: frozenset[int] = _NONE  # chains that start here
    active: frozenset[int] = _NONE  # have a likelihood
    cut: frozenset[int] = _NONE  # have a known value
    overrides: Overrides = ()
    pins: tuple[int, ...] = ()


def opening(layout: Layout, boundary: Boundary) -> Frame:
    """The frame of a step at which nothing has been reported yet."""
    frame = layout.frames.get(boundary)
    if frame is None:
        frame = _intern(layout, boundary, Slice())
        if boundary.habits and layout.dense:
            frame = _intern(
                layout, boundary, Slice(active=frozenset(frame.runnable(boundary.habits)))
            )
        layout.frames[boundary] = frame
    return frame


def _intern(layout: Layout, boundary: Boundary, slice_: Slice) -> Frame:
    frame = layout.frames.get((boundary, slice_))
    if frame is None:
        if len(layout.frames) * (1 + len(layout.strands) // 128) >= _MOST_FRAMES + 64:
            for old in layout.frames.values():
                old.memo.clear()
                old.onward.clear()
            layout.frames.clear()
            layout.powers.clear()
            layout.shared = 0
        frame = layout.frames[boundary, slice_] = Frame(layout, boundary, slice_)
    return frame


class Frame:
    """See the module. `memo` holds its transitions, stored query graphs and programs."""

    __slots__ = (
        "_blank",
        "_overrides",
        "boundary",
        "interface",
        "layout",
        "memo",
        "onward",
        "places",
        "slice",
    )

    def __init__(self, layout: Layout, boundary: Boundary, slice_: Slice) -> None:
        self.layout, self.boundary, self.slice = layout, boundary, slice_
        self.memo: dict[Any, Any] = {}
        self.onward: Onward = {}  # from this frame with no findings
        self.interface = frozenset(node for node, _ in boundary.sizes if node > 0 and node & 1)
        self._overrides = {strand: pair for strand, *pair in slice_.overrides}
        self.places: dict[int, slice] = {}  # of the likelihoods within `slots`
        blanks, at = [NOTHING], 0
        for strand in sorted(slice_.active):
            blanks.append(indicator(self.size(strand), None))
            self.places[strand] = slice(at, at := at + len(blanks[-1]))
        self._blank = np.concatenate(blanks)

    def wiring(self, strand: int) -> Wiring | None:
        """A strand's family at this step. A chain that has not started would start here."""
        later = strand in self.boundary.started
        if strand in self._overrides:
            return self._overrides[strand][later]
        return self.layout.strands[strand].later if later else self.layout.strands[strand].first

    def size(self, strand: int) -> int:
        wiring = self.wiring(strand)
        return wiring.distribution.size if wiring else self.layout.strands[strand].size

    def temporal_parents(self, node: int) -> Sequence[int]:
        """A node's parents, if it belongs to this step."""
        if node & 1 or not self.layout.strands[node >> 1].temporal:
            return ()
        wiring = self.wiring(node >> 1)
        return wiring.parents if wiring else ()

    def _unstarted(self, node: int) -> bool:
        strand = node >> 1
        return (
            not node & 1
            and self.layout.strands[strand].has_start
            and strand not in self.boundary.started
            and strand not in self.slice.firsts
        )

    def runnable(self, strands: Iterable[int]) -> list[int]:
        """Those of the strands that can be built here without starting any chain."""
        strands = list(strands)
        graph = ancestry((2 * strand for strand in strands), self.temporal_parents)
        children: dict[int, list[int]] = {node: [] for node in graph}
        for node, parents in graph.items():
            for parent in parents:
                children[parent].append(node)
        absent = (
            node
            for node in graph
            if self._unstarted(node)
            or (node not in self.interface if node & 1 else node >> 1 in self.boundary.folded)
        )
        blocked = ancestry(absent, children.__getitem__)
        return [strand for strand in strands if 2 * strand not in blocked]

    def extended(self, needs: Needs, pins: tuple[int, ...] = ()) -> Frame:
        """The frame that has these nodes too, with their findings. Raises `Miss` or `Folded`."""
        key = (needs, pins) if pins else needs
        frame: Frame | None = self.memo.get(key)
        if frame is None:
            graph = ancestry((2 * strand for strand, _ in needs), self.temporal_parents)
            if folded := self.boundary.folded.intersection(node >> 1 for node in graph):
                raise Folded(folded)
            if any(node & 1 and node not in self.interface for node in graph):
                raise Miss
            layout, now = self.layout, self.slice
            found = {strand for strand, hard in needs if hard is not None}
            # Cutting the arcs of a node that has no children would only make more frames.
            cut = {
                s
                for s, hard in needs
                if hard and (s in layout.temporal_parents or not layout.dense)
            }
            slice_ = Slice(
                now.firsts.union(node >> 1 for node in graph if self._unstarted(node)),
                now.active | found,
                now.cut - found | cut,
                now.overrides,
                now.pins + pins,
            )
            frame = self.memo[key] = _intern(layout, self.boundary, slice_)
        return frame

    def overridden(self, overrides: Overrides) -> Frame:
        """This opening frame, with the families that the step's temporal contexts select."""
        return _intern(self.layout, self.boundary, self.slice._replace(overrides=overrides))

    def observed(self) -> set[int]:
        """The nodes whose values are known."""
        strands = self.layout.strands
        timeless = (i for i in self.layout.offsets if strands[i].finding == HARD)
        return {2 * strand for strand in (*timeless, *self.slice.cut)}

    def slots(self, findings: Mapping[int, Array]) -> Array:
        """The likelihoods of the current step, in the order that programs expect."""
        if not findings:
            return NOTHING
        if len(self.places) == 1:
            (block,) = findings.values()
            return block
        slots = self._blank.copy()
        for strand, block in findings.items():
            slots[self.places[strand]] = block
        return slots
