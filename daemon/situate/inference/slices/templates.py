"""The shape of a part of the workspace, with the entities' names taken out.

A thousand rooms share one `Layout`, and with it every stored query graph and program. Chains are
numbered. Node `2i` is chain i at the current step or timeless, and node `2i + 1` is the same
chain one step before.
"""

from __future__ import annotations

from collections import OrderedDict
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakValueDictionary

from situate.construction.analysis import VariableAnalysis
from situate.construction.ancestors import AncestorGraphs
from situate.construction.combination import LocalDistribution
from situate.inference.elimination.anchors import Anchors
from situate.inference.elimination.programs import Plans
from situate.settings import Budget

if TYPE_CHECKING:
    from situate.inference.slices.structure import Frame

UNSEEN, SOFT, HARD = range(3)
_MOST_IDLE_STRANDS = 20_000  # in layouts that are kept though no part has them


class Wiring(NamedTuple):
    """A family, with its parents as node numbers and its gaps as (code, variable)."""

    distribution: LocalDistribution
    parents: tuple[int, ...]
    gaps: tuple[tuple[str, str], ...]


class Strand(NamedTuple):
    """One chain. An observed timeless one that is only a parent here has no wiring."""

    size: int
    first: Wiring | None
    later: Wiring | None
    temporal: bool = False
    finding: int = UNSEEN  # timeless chains only
    has_start: bool = False  # whether it matters at which step it starts
    unsteady: bool = False  # whether findings at a step can change its family there
    carried: bool = False  # whether it is some child's `t-1` parent
    wanted: bool = False  # whether it must never be summed into the past


class Layout:
    """Strands, what follows from them, and the frames that have been met."""

    def __init__(self, strands: tuple[Strand, ...], caches: Caches) -> None:
        self.strands, self.caches = strands, caches
        self.weight = 1 + len(strands) // 16  # of one step, against that of a small part
        self.frames: dict[Any, Frame] = {}
        self.powers: dict[Any, Any] = {}
        self.shared = 0  # the size of what its frames hold in `onward`
        self.carried = [i for i, strand in enumerate(strands) if strand.carried]
        self.offsets: dict[int, int] = {}  # of timeless findings' blocks
        self.temporal_parents: set[int] = set()
        self.unsteady = any(strand.unsteady for strand in strands)
        timeless_parents: set[int] = set()
        complete, at = True, 0
        for i, strand in enumerate(strands):
            if strand.finding:
                self.offsets[i] = at
                at += strand.size + 1
            for wiring in filter(None, (strand.first, strand.later)):
                parents = self.temporal_parents if strand.temporal else timeless_parents
                parents.update(parent >> 1 for parent in wiring.parents)
                complete = complete and not wiring.gaps
        # With no gap to be d-separated from, a sensor may as well have a likelihood of ones at
        # steps with no report. Then its reports need no new plan.
        self.dense = complete and not self.unsteady
        self.foldable = {
            i
            for i, strand in enumerate(strands)
            if strand.first
            and not (strand.temporal or strand.wanted or strand.first.parents)
            and strand.finding != HARD
            and i not in timeless_parents
        }


class Caches:
    """All that is shared between parts, and between a model and its suppositions."""

    def __init__(self, analysis: VariableAnalysis, budget: Budget) -> None:
        self.analysis, self.budget = analysis, budget
        self.ancestors = AncestorGraphs(analysis)
        self.plans = Plans(budget.cells)
        self.anchors = Anchors(self.plans)
        self.layouts: WeakValueDictionary[tuple[Strand, ...], Layout] = WeakValueDictionary()
        self._recent: OrderedDict[Layout, None] = OrderedDict()
        self._strands = 0
        self.empty = Layout((), self)
        self.steps_taken = 0  # work, in steps of a small part, for those who must bound it

    def layout(self, strands: tuple[Strand, ...]) -> Layout:
        """The one layout with these strands."""
        layout = self.layouts.get(strands)
        if layout is None:
            layout = self.layouts[strands] = Layout(strands, self)
        if layout not in self._recent:
            self._strands += len(strands) + 20
        self._recent[layout] = None
        self._recent.move_to_end(layout)
        while self._strands > _MOST_IDLE_STRANDS:
            self._strands -= len(self._recent.popitem(last=False)[0].strands) + 20
        return layout

    def rebind(self, analysis: VariableAnalysis, changed: set[str]) -> None:
        """Switch knowledge base, and drop exactly what depends on an edited fragment."""
        before = set(self.ancestors.families.distributions.values())
        self.analysis = analysis
        self.ancestors.rebind(analysis, changed)
        gone = before.difference(self.ancestors.families.distributions.values())
        self.anchors.forget(gone)
        for strands, layout in list(self.layouts.items()):
            if any(w and w.distribution in gone for s in strands for w in (s.first, s.later)):
                del self.layouts[strands]
                if layout in self._recent:
                    del self._recent[layout]
                    self._strands -= len(strands) + 20
