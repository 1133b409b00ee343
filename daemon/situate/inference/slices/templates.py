"""Two-slice templates: a component's dynamic Bayesian network, with the entities' names taken out.

A thousand rooms share one template, and with it every stored query graph and program.
"""

from __future__ import annotations

from collections import OrderedDict
from enum import IntEnum
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

from situate.construction.analysis import VariableAnalysis
from situate.construction.ancestors import AncestorGraphs
from situate.construction.combination import LocalDistribution
from situate.inference.elimination.anchors import Anchors
from situate.inference.elimination.programs import Plans
from situate.inference.large.parts import Parts
from situate.inference.slices.nodes import SliceNode, variable_of
from situate.inference.slices.phases import Phases
from situate.knowledge.clock import Clock
from situate.settings import Settings

_MOST_IDLE_VARIABLES = 20_000  # in templates that are kept though no component has them
_MANY_CAUSES = 48  # arcs into noisy-ORs


class FindingKind(IntEnum):
    NONE = 0
    SOFT = 1  # a likelihood
    HARD = 2  # a value


class TemplateFamily(NamedTuple):
    """A family, with its gaps as (code, variable's name)."""

    distribution: LocalDistribution
    parents: tuple[SliceNode, ...]
    gaps: tuple[tuple[str, str], ...]


class TemplateVariable(NamedTuple):
    """One chain, with its family at its first step and at later ones.

    An observed timeless one that is only a parent here has no family.
    """

    size: int
    first: TemplateFamily | None
    later: TemplateFamily | None
    temporal: bool = False
    finding: FindingKind = FindingKind.NONE  # timeless chains only
    has_start: bool = False  # whether it matters at which step it starts
    switching: bool = False  # whether findings at a step can change its family there
    carried: bool = False  # whether it is some child's `t-1` parent, and so in the interface
    wanted: bool = False  # whether it must never be summed out of the forward message
    clock: Clock | None = None  # if it is one; it counts as timeless and observed


def _causes(variable: TemplateVariable) -> int:
    family = variable.first
    return len(family.parents) if family and family.distribution.disjunction else 0


class TwoSliceTemplate:
    """Its variables, and what follows from them. `memo` is for what is derived from it later."""

    def __init__(self, variables: tuple[TemplateVariable, ...], caches: Caches) -> None:
        self.variables, self.caches = variables, caches
        self.memo: dict[Any, Any] = {}
        self.weight = 1 + len(variables) // 16  # of one step, against that of a small template
        self.carried = [i for i, variable in enumerate(variables) if variable.carried]
        self.switching = any(variable.switching for variable in variables)
        self.offsets: dict[int, int] = {}  # of timeless findings' blocks
        self.temporal_parents: set[int] = set()  # the parents of temporal variables
        timeless_parents: set[int] = set()
        complete, at = True, 0
        for i, variable in enumerate(variables):
            if variable.finding:
                self.offsets[i] = at
                at += variable.size + 1
            for family in filter(None, (variable.first, variable.later)):
                parents = self.temporal_parents if variable.temporal else timeless_parents
                parents.update(map(variable_of, family.parents))
                complete = complete and not family.gaps
        # With no gap to be d-separated from, a sensor may as well have a likelihood of ones at
        # steps with no report. Then its reports need no new plan.
        self.dense = complete and not self.switching
        clocks = [(v.clock, self.offsets[i], v.size) for i, v in enumerate(variables) if v.clock]
        self.phases = Phases(clocks) if clocks else None
        self.timeless = not any(variable.temporal for variable in variables)
        self.budget = caches.budget.cells  # of a stored program
        if self.timeless and (arcs := sum(map(_causes, variables))) >= _MANY_CAUSES:
            # Its numbers may well make it trivial, so a costly plan is not worth having.
            self.budget = min(self.budget, 100_000 + 100 * (arcs + len(variables)))
        self.summable = {
            i
            for i, variable in enumerate(variables)
            if variable.first
            and not (variable.temporal or variable.wanted or variable.first.parents)
            and variable.finding != FindingKind.HARD
            and i not in timeless_parents
        }


class Caches:
    """All that is shared between components, and between an engine and its suppositions."""

    def __init__(self, analysis: VariableAnalysis, settings: Settings) -> None:
        self.analysis, self.budget = analysis, settings.budget
        self.ancestors = AncestorGraphs(analysis, settings.limits.network_nodes)
        self.plans = Plans(self.budget.cells)
        self.anchors = Anchors(self.plans)
        self.parts = Parts(self.budget.cells)
        self.templates: WeakValueDictionary[tuple[TemplateVariable, ...], TwoSliceTemplate]
        self.templates = WeakValueDictionary()
        self._recent: OrderedDict[TwoSliceTemplate, None] = OrderedDict()
        self._size = 0
        self.empty = TwoSliceTemplate((), self)
        self.steps_taken = 0  # work, in steps of a small template, for those who must bound it

    def template(self, variables: tuple[TemplateVariable, ...]) -> TwoSliceTemplate:
        """The one template with these variables."""
        template = self.templates.get(variables)
        if template is None:
            template = self.templates[variables] = TwoSliceTemplate(variables, self)
        if template not in self._recent:
            self._size += len(variables) + 20
        self._recent[template] = None
        self._recent.move_to_end(template)
        while self._size > _MOST_IDLE_VARIABLES:
            self._size -= len(self._recent.popitem(last=False)[0].variables) + 20
        return template

    def rebind(self, analysis: VariableAnalysis, changed: set[str]) -> None:
        """Switch knowledge base, and drop exactly what depends on an edited fragment."""
        self.analysis = analysis
        gone = self.ancestors.rebind(analysis, changed)
        self.anchors.forget(gone)
        for variables, template in list(self.templates.items()):
            if any(f and f.distribution in gone for v in variables for f in (v.first, v.later)):
                del self.templates[variables]
                if template in self._recent:
                    del self._recent[template]
                    self._size -= len(variables) + 20
