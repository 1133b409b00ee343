"""Rolling up the past: summing one step out into factors on the nodes that the next one needs.

The factors are conditional on the timeless variables, whose own distributions and findings stay
outside. So a timeless likelihood can change without the past being redone.
"""

from __future__ import annotations

from typing import NamedTuple

from situate.construction.query_graph import ancestry
from situate.inference.elimination.ordering import TooCostly
from situate.inference.elimination.plans import Scope
from situate.inference.elimination.programs import Factor, Program, Runnable, cells
from situate.inference.slices.assembly import Assembly
from situate.inference.slices.structure import NO_GAPS, Boundary, Frame, Gaps, opening

_FOLD_ABOVE = 1024  # cells in the past


class Roll(NamedTuple):
    """Computes the next step's past, and names that step's frame."""

    program: Runnable
    frame: Frame


def roll(frame: Frame, silent: bool) -> Roll:
    """`silent`: whether the step has no findings."""
    made: Roll | None = frame.memo.get(silent)
    if made is None:
        step = Step(frame, silent)
        step.add_past()
        caches, assembly = frame.layout.caches, step.assembly
        try:
            budget = caches.budget.step_cells
            program = Program(
                caches.plans, assembly.factors, assembly.sizes, budget, keep=step.keep
            )
            made = Roll(program, step.next_frame(program.scopes, exact=True))
        except TooCostly:
            from situate.inference.approximate.boyen_koller import (
                Projection,  # which loads the compiler
            )

            projection = Projection(assembly, step.keep, step.folding)
            made = Roll(projection, step.next_frame(projection.scopes, exact=False))
        frame.memo[silent] = made
    return made


class Step:
    """The factors of one step, and the variables that outlive it."""

    def __init__(self, frame: Frame, silent: bool, *, fold: bool = True) -> None:
        self.frame = frame
        self.assembly = assembly = Assembly(frame, silent=silent)
        self._carried = [2 * strand for strand in frame.runnable(frame.layout.carried)]
        self.folding = self._to_fold() if fold else []
        roots = [*self._carried, *assembly.evidence, *frame.slice.pins, *assembly.past]
        self._graph = assembly.graph(roots, timeless=False)
        self._owned = [n for n in self._graph if not assembly.is_timeless(n)] + self.folding
        for node in self._owned:
            if node not in assembly.past:
                assembly.add(node)
        for node in assembly.observed.intersection(self._carried):
            assembly.sizes[node] = frame.size(node >> 1)
            assembly.factors.append(Factor((node,), assembly.sources[node]))
        lasting = {node for node in self._graph if node < 0 or assembly.is_timeless(node)}
        self.keep = lasting.difference(assembly.observed, self.folding).union(self._carried)

    def add_past(self) -> None:
        for node in self.assembly.past:
            self.assembly.add(node)

    def _to_fold(self) -> list[int]:
        """Timeless nodes to sum out, once the past has grown large.

        Each passing entity may leave one behind, such as the room that a sound came from. If one
        is needed again after all, its part goes back and keeps it.
        """
        frame, sizes = self.frame, self.assembly.sizes
        if sum(cells(scope, sizes) for scope in frame.boundary.scopes) <= _FOLD_ABOVE:
            return []
        needed = ancestry(self._carried, frame.temporal_parents)
        return [n for n in sizes if n >= 0 and n >> 1 in frame.layout.foldable and n not in needed]

    def next_frame(self, scopes: tuple[Scope, ...], *, exact: bool) -> Frame:
        """The opening frame of the next step, whose past has factors on these scopes."""
        frame, assembly, carried = self.frame, self.assembly, set(self._carried)
        possible = assembly.possible_gaps(self._graph, self._owned)
        for node in assembly.observed:
            possible.pop(node, None)
        variables = sorted({variable for scope in scopes for variable in scope})
        boundary = Boundary(
            tuple(tuple(v + (v in carried) for v in scope) for scope in scopes),
            tuple((v + (v in carried), assembly.sizes[v]) for v in variables),
            tuple(NO_GAPS.union(*(possible.get(v, ()) for v in scope)) for scope in scopes),
            self._certain_gaps() if possible else (),
            frame.boundary.started | frame.slice.firsts,
            (frame.boundary.habits | frame.slice.active) if frame.layout.dense else frozenset(),
            frame.boundary.folded.union(node >> 1 for node in self.folding),
            exact and frame.boundary.exact,
        )
        return opening(frame.layout, boundary)

    def _certain_gaps(self) -> tuple[tuple[int, Gaps], ...]:
        assembly, found = self.assembly, []
        for node in self._carried:
            if node not in assembly.observed:
                graph = assembly.graph([node, *assembly.evidence], timeless=False)
                if gaps := assembly.certain_gaps(graph, self._owned).get(node):
                    found.append((node + 1, gaps))
        return tuple(found)
