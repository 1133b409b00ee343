"""The structure of one slice: its interface to the past, its own nodes and the timeless ones.

A structure holds no evidence, only which nodes have some. So structures form a state machine that
all components of one template walk together, and each transition is worked out once.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from situate.construction.query_graph import ancestry
from situate.inference.elimination.likelihoods import indicator
from situate.inference.elimination.plans import Scope
from situate.inference.elimination.programs import NOTHING
from situate.inference.slices.nodes import SliceNode, is_previous, present, variable_of
from situate.inference.slices.templates import FindingKind, TemplateFamily, TwoSliceTemplate
from situate.knowledge.kb import Array

F = TypeVar("F", bound=Callable[..., Any])
Gaps = frozenset[tuple[int, str, str]]  # (variable, code, name of the variable that is missing)
Overrides = tuple[tuple[int, TemplateFamily, TemplateFamily], ...]  # families at one step
Needs = tuple[tuple[int, bool | None], ...]  # a variable, and whether its finding (if any) is hard

NO_GAPS: Gaps = frozenset()
_NONE: frozenset[int] = frozenset()
_MOST_STRUCTURES = 576


class NotCarried(Exception):
    """A node is needed whose past is not in the interface: an earlier step must be redone."""


class SummedOut(Exception):
    """Timeless variables are needed that were summed out of the forward message."""

    def __init__(self, variables: Iterable[int]) -> None:
        self.variables = list(variables)


class Interface(NamedTuple):
    """The shape of the forward message, at the start of a step."""

    scopes: tuple[Scope, ...] = ()
    sizes: tuple[tuple[SliceNode, int], ...] = ()
    gaps: tuple[Gaps, ...] = ()  # that each factor may depend on
    certain: tuple[tuple[SliceNode, Gaps], ...] = ()  # that a carried node surely depends on
    started: frozenset[int] = _NONE
    reported: frozenset[int] = _NONE  # the variables that have had findings, in a dense template
    summed_out: frozenset[int] = _NONE
    exact: bool = True


class Slice(NamedTuple):
    """What is special about the present step."""

    starting: frozenset[int] = _NONE
    weighted: frozenset[int] = _NONE  # have a likelihood
    observed: frozenset[int] = _NONE  # have a known value, which cuts their arcs
    overrides: Overrides = ()
    copies: tuple[SliceNode, ...] = ()


def memoised(derive: F) -> F:
    """Keep a function's results in the `memo` of its first argument, and so for just as long."""

    @wraps(derive)
    def remembered(*args: Any) -> Any:
        memo, key = args[0].memo, (derive, args[1:])
        found = memo.get(key, memo)
        if found is memo:
            found = memo[key] = derive(*args)
        return found

    return cast(F, remembered)


@memoised
def opening(template: TwoSliceTemplate, interface: Interface) -> SliceStructure:
    """The structure of a step at which nothing has been reported yet."""
    bare = _structure(template, interface, Slice())
    if not (interface.reported and template.dense):
        return bare
    weighted = frozenset(bare.runnable(interface.reported))
    return _structure(template, interface, Slice(weighted=weighted))


@memoised
def _structure(template: TwoSliceTemplate, interface: Interface, slice_: Slice) -> SliceStructure:
    if len(template.memo) * (1 + len(template.variables) // 128) >= _MOST_STRUCTURES:
        for old in template.memo.values():
            if isinstance(old, SliceStructure):
                old.memo.clear()
                old.shared.clear()
        template.memo.clear()
    return SliceStructure(template, interface, slice_)


class SliceStructure:
    """`memo` holds its transitions, stored query graphs and programs.

    `shared` is for forward filters, to share the findings that follow from it.
    """

    def __init__(self, template: TwoSliceTemplate, interface: Interface, slice_: Slice) -> None:
        self.template, self.interface, self.slice = template, interface, slice_
        self.caches = template.caches
        self.memo: dict[Any, Any] = {}
        self.shared: dict[Any, Any] = {}
        self.previous = frozenset(node for node, _ in interface.sizes if is_previous(node))
        self._overrides = {variable: pair for variable, *pair in slice_.overrides}
        self.places: dict[int, slice] = {}  # of the likelihoods within what `pack` gives
        blanks, at = [NOTHING], 0
        for variable in sorted(slice_.weighted):
            blanks.append(indicator(self.size(variable), None))
            self.places[variable] = slice(at, at := at + len(blanks[-1]))
        self.blank = np.concatenate(blanks)

    def family(self, variable: int) -> TemplateFamily | None:
        """A variable's family at this step. A chain that has not started would start here."""
        later = variable in self.interface.started
        if variable in self._overrides:
            return self._overrides[variable][later]
        found = self.template.variables[variable]
        return found.later if later else found.first

    def size(self, variable: int) -> int:
        family = self.family(variable)
        return family.distribution.size if family else self.template.variables[variable].size

    def temporal_parents(self, node: SliceNode) -> Sequence[SliceNode]:
        """A node's parents, if it belongs to this step."""
        if is_previous(node) or not self.template.variables[variable_of(node)].temporal:
            return ()
        family = self.family(variable_of(node))
        return family.parents if family else ()

    def _unstarted(self, node: SliceNode) -> bool:
        variable = variable_of(node)
        return (
            not is_previous(node)
            and self.template.variables[variable].has_start
            and variable not in self.interface.started
            and variable not in self.slice.starting
        )

    def _lost(self, node: SliceNode) -> bool:
        if is_previous(node):
            return node not in self.previous
        return variable_of(node) in self.interface.summed_out

    def runnable(self, variables: Iterable[int]) -> list[int]:
        """Those of the variables that can be built here without starting any chain."""
        variables = list(variables)
        graph = ancestry(map(present, variables), self.temporal_parents)
        children: dict[SliceNode, list[SliceNode]] = {node: [] for node in graph}
        for node, parents in graph.items():
            for parent in parents:
                children[parent].append(node)
        absent = (node for node in graph if self._unstarted(node) or self._lost(node))
        blocked = ancestry(absent, children.__getitem__)
        return [variable for variable in variables if present(variable) not in blocked]

    @memoised
    def extended(self, needs: Needs, copies: tuple[SliceNode, ...] = (), /) -> SliceStructure:
        """The structure that has these nodes too. Raises `NotCarried` or `SummedOut`."""
        graph = ancestry((present(variable) for variable, _ in needs), self.temporal_parents)
        if gone := self.interface.summed_out.intersection(map(variable_of, graph)):
            raise SummedOut(gone)
        if any(map(self._lost, graph)):
            raise NotCarried
        template, old = self.template, self.slice
        found = {variable for variable, hard in needs if hard is not None}
        # Cutting the arcs of a node that has no children would only make more structures.
        observed = {
            v
            for v, hard in needs
            if hard and (v in template.temporal_parents or not template.dense)
        }
        slice_ = Slice(
            old.starting.union(map(variable_of, filter(self._unstarted, graph))),
            old.weighted | found,
            old.observed - found | observed,
            old.overrides,
            old.copies + copies,
        )
        return _structure(template, self.interface, slice_)

    @memoised
    def begun(self, variables: tuple[int, ...], /) -> SliceStructure:
        """The structure in which some chains start at the latest, whether or not they are built."""
        starting = self.slice.starting | set(variables).difference(self.interface.started)
        return _structure(self.template, self.interface, self.slice._replace(starting=starting))

    def overridden(self, overrides: Overrides) -> SliceStructure:
        """This opening structure, with the families that the step's temporal contexts select."""
        return _structure(self.template, self.interface, self.slice._replace(overrides=overrides))

    def observed(self) -> set[SliceNode]:
        """The nodes whose values are known."""
        variables = self.template.variables
        timeless = (i for i in self.template.offsets if variables[i].finding == FindingKind.HARD)
        return set(map(present, (*timeless, *self.slice.observed)))

    def pack(self, findings: Mapping[int, Array]) -> Array:
        """The likelihoods of the present step, in the order that programs expect."""
        if not findings:
            return NOTHING
        if len(self.places) == 1:
            (block,) = findings.values()
            return block
        packed = self.blank.copy()
        for variable, block in findings.items():
            packed[self.places[variable]] = block
        return packed
