"""One step of the interface algorithm for dynamic Bayesian networks (Murphy, 2002).

    a_t(I_t, S) = sum of a_{t-1}(I_{t-1}, S) P(X_t | I_{t-1}, S) L_t(X_t)

The sum is over I_{t-1}, and over the slice X_t outside its interface I_t. L_t is the likelihood of
the step's findings, and S the timeless variables. The forward message a_t stays a product of
factors. The priors and findings of S stay outside it, so a timeless likelihood can change without
the past being redone.
"""

from __future__ import annotations

from typing import NamedTuple

from situate.construction.query_graph import ancestry
from situate.inference.elimination.ordering import TooCostly
from situate.inference.elimination.plans import Scope
from situate.inference.elimination.programs import Factor, Program, Runnable, cells
from situate.inference.slices.assembly import Assembly
from situate.inference.slices.nodes import in_previous, is_copy, present, variable_of
from situate.inference.slices.structure import (
    NO_GAPS,
    Gaps,
    Interface,
    SliceStructure,
    memoised,
    opening,
)

_SUM_OUT_ABOVE = 1024  # cells in the forward message


class ForwardStep(NamedTuple):
    """Computes the next step's forward message, and names that step's structure."""

    program: Runnable
    following: SliceStructure


@memoised
def forward_step(structure: SliceStructure, silent: bool) -> ForwardStep:
    """`silent`: whether the step has no findings."""
    step = StepFactors(structure, silent)
    step.add_past()
    caches, assembly = structure.caches, step.assembly
    try:
        budget = caches.budget.step_cells
        program = Program(caches.plans, assembly.factors, assembly.sizes, budget, keep=step.keep)
    except TooCostly:
        from situate.inference.approximate.boyen_koller import BoyenKoller  # loads the compiler

        projection = BoyenKoller(assembly, step.keep, step.summed)
        return ForwardStep(projection, step.following(projection.scopes, exact=False))
    return ForwardStep(program, step.following(program.scopes, exact=True))


@memoised
def repeats(structure: SliceStructure, following: SliceStructure) -> bool:
    """Whether the next step has the same families, over nodes of the same sizes."""
    before, after = (
        [entry for entry in s.interface.sizes if entry[0] in s.previous]
        for s in (structure, following)
    )
    return not structure.slice.starting and before == after


class StepFactors:
    """The factors of one step, and the variables that outlive it."""

    def __init__(
        self, structure: SliceStructure, silent: bool, *, may_sum_out: bool = True
    ) -> None:
        self.structure = structure
        self.assembly = assembly = Assembly(structure, silent=silent)
        self._carried = list(map(present, structure.runnable(structure.template.carried)))
        self.summed = self._to_sum_out() if may_sum_out else []
        roots = [*self._carried, *assembly.evidence, *structure.slice.copies, *assembly.past]
        self._graph = assembly.graph(roots, timeless=False)
        self._owned = [n for n in self._graph if not assembly.is_timeless(n)] + self.summed
        for node in self._owned:
            if node not in assembly.past:
                assembly.add(node)
        for node in assembly.observed.intersection(self._carried):
            assembly.sizes[node] = structure.size(variable_of(node))
            assembly.factors.append(Factor((node,), assembly.sources[node]))
        lasting = {node for node in self._graph if is_copy(node) or assembly.is_timeless(node)}
        self.keep = lasting.difference(assembly.observed, self.summed).union(self._carried)

    def add_past(self) -> None:
        for node in self.assembly.past:
            self.assembly.add(node)

    def _to_sum_out(self) -> list[int]:
        """Timeless nodes to sum out, once the message has grown large.

        Each passing entity may leave one behind, such as the room that a sound came from. If one
        is needed again after all, its component goes back and keeps it.
        """
        structure, sizes = self.structure, self.assembly.sizes
        if sum(cells(scope, sizes) for scope in structure.interface.scopes) <= _SUM_OUT_ABOVE:
            return []
        needed = ancestry(self._carried, structure.temporal_parents)
        summable = set(map(present, structure.template.summable))
        return [node for node in sizes if node in summable and node not in needed]

    def following(self, scopes: tuple[Scope, ...], *, exact: bool) -> SliceStructure:
        """The opening structure of the next step, whose message has factors on these scopes."""
        structure, assembly = self.structure, self.assembly
        renamed = {node: in_previous(node) for node in self._carried}
        possible = assembly.possible_gaps(self._graph, self._owned)
        for node in assembly.observed:
            possible.pop(node, None)
        variables = sorted({variable for scope in scopes for variable in scope})
        interface = Interface(
            tuple(tuple(renamed.get(v, v) for v in scope) for scope in scopes),
            tuple((renamed.get(v, v), assembly.sizes[v]) for v in variables),
            tuple(NO_GAPS.union(*(possible.get(v, ()) for v in scope)) for scope in scopes),
            self._certain_gaps() if possible else (),
            structure.interface.started | structure.slice.starting,
            (structure.interface.reported | structure.slice.weighted)
            if structure.template.dense
            else frozenset(),
            structure.interface.summed_out.union(map(variable_of, self.summed)),
            exact and structure.interface.exact,
        )
        return opening(structure.template, interface)

    def _certain_gaps(self) -> tuple[tuple[int, Gaps], ...]:
        assembly, found = self.assembly, []
        for node in self._carried:
            if node not in assembly.observed:
                graph = assembly.graph([node, *assembly.evidence], timeless=False)
                if gaps := assembly.certain_gaps(graph, self._owned).get(node):
                    found.append((in_previous(node), gaps))
        return tuple(found)
