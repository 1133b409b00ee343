"""Crossing many identical steps at once, by repeated squaring of their transition matrices.

    a_{t+n}(., S) = a_t(., S) T_S^n,  where T_S(i, j) = P(I_t = j, findings | I_{t-1} = i, S)

Chains that share only timeless parents S have separate matrices. Each row of a silence's matrix
sums to 1, however often it is squared.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from situate.construction.query_graph import linked
from situate.inference.elimination import matrix_chains
from situate.inference.elimination.kernel import decode, encode
from situate.inference.elimination.ordering import TooCostly
from situate.inference.elimination.programs import (
    CURRENT,
    NOTHING,
    Factor,
    Program,
    cells,
    log_sum,
    split,
)
from situate.inference.slices.assembly import Assembly
from situate.inference.slices.nodes import in_present
from situate.inference.slices.phases import Run
from situate.inference.slices.structure import SliceStructure, memoised
from situate.inference.slices.templates import TwoSliceTemplate
from situate.inference.temporal.forward_step import StepFactors
from situate.knowledge.kb import Array

_MOST_WORK = 5_000_000_000  # multiplications in one squaring
_SAFE = -300.0  # the product of two numbers with larger logarithms does not underflow
_MOST_CELLS = 4_000_000  # in the powers that are kept for later


@memoised
def transition_power(structure: SliceStructure, silent: bool) -> TransitionPower | None:
    """Where the next step carries the same nodes. None if the matrices are too large."""
    try:
        return TransitionPower(structure, silent)
    except TooCostly:
        return None


@memoised
def _powers(template: TwoSliceTemplate, transition: object) -> dict[bytes, list[Array]]:
    return {}


class Group(NamedTuple):
    """Linked chains: the program for their matrices, and the variables whose findings it reads."""

    program: Program
    shape: tuple[int, int, int]  # states of the timeless parents, rows and columns
    variables: list[int]


class TransitionPower:
    """A matrix for each group of linked chains, and for each state of its timeless parents."""

    def __init__(self, structure: SliceStructure, silent: bool) -> None:
        self.structure, self._silent = structure, silent
        step = StepFactors(structure, silent, may_sum_out=False)
        assembly, caches = step.assembly, structure.caches
        self._sizes = sizes = assembly.sizes
        for node in structure.previous:
            assembly.add_ones([node])
        groups = _linked(assembly)
        budget = caches.budget.step_cells
        self.groups: list[Group] = []
        found_at = {(CURRENT, place.start): v for v, place in structure.places.items()}
        assembly.factors, at = [], 0
        for factors in groups:
            variables = sorted({v for factor in factors for v in factor.scope})
            static = tuple(v for v in variables if assembly.is_timeless(v))
            before = tuple(v for v in variables if v in structure.previous)
            scope = (*static, *before, *map(in_present, before))
            shape = cells(static, sizes), cells(before, sizes), cells(before, sizes)
            program = Program(caches.plans, factors, sizes, budget, clusters=[scope])
            sources = {f.source for f in factors if isinstance(f.source, tuple)} & found_at.keys()
            self.groups.append(Group(program, shape, sorted(map(found_at.__getitem__, sources))))
            assembly.factors.append(Factor(scope, (CURRENT, at)))
            at += math.prod(shape) + 1
        self._cells = at
        self.work = sum(t * n**3 for _, (t, n, _), _ in self.groups) // 8  # BLAS is that quick
        if self.work > _MOST_WORK:
            raise TooCostly
        step.add_past()
        self._apply = Program(caches.plans, assembly.factors, sizes, budget, keep=step.keep)
        self.following = step.following(self._apply.scopes, exact=True)
        # Every step of a long silence has the same matrices, whatever the shape of its message.
        key = structure.previous, structure.interface.started, structure.slice, silent
        self._powers = _powers(structure.template, key)

    def run(self, timeless: Array, message: Array, current: Array, power: int) -> Array:
        """The forward message after `2 ** power` steps."""
        key = timeless.tobytes() + current.tobytes()
        powers = self._powers.get(key)
        if powers is None:
            if len(self._powers) * self._cells * 32 > _MOST_CELLS or len(self._powers) > 256:
                self._powers.clear()
            first = (
                decode(program.run(timeless, NOTHING, current)).reshape(shape)
                for program, shape, _ in self.groups
            )
            powers = self._powers[key] = [self._pack(list(first))]
        while len(powers) <= power:
            powers.append(self._pack([_square(matrix) for matrix in self._unpack(powers[-1])]))
        return self.apply(timeless, message, powers[power])

    def across(
        self, inputs: Mapping[Run, Array], runs: Sequence[Run], message: Array, current: Array
    ) -> Array:
        """The forward message after many runs of steps, of which few differ.

        `inputs` has the timeless blocks for each that does.
        """
        places = {run: place for place, run in enumerate(inputs)}
        order = np.fromiter(map(places.__getitem__, runs), np.int64, len(runs))
        silent, only, products = np.full(len(inputs), self._silent), np.zeros(1, np.int64), []
        for program, shape, _ in self.groups:
            powers = []
            for (_, count), timeless in inputs.items():
                logs = decode(program.run(timeless, NOTHING, current)).reshape(1, *shape)
                powers.append(decode(matrix_chains.product(logs, silent[:1], only, only + count)))
            logs = np.array(powers).reshape(-1, *shape)
            block = matrix_chains.product(logs, silent, order, np.ones_like(order))
            products.append(decode(block).reshape(shape))
        return self.apply(inputs[runs[0]], message, self._pack(products))

    def apply(self, timeless: Array, message: Array, matrices: Array) -> Array:
        """The forward message after whatever steps the groups' blocks of matrices stand for."""
        return self._apply.run(timeless, message, matrices)

    def _pack(self, matrices: list[Array]) -> Array:
        if self._silent:  # rounding must not make a silence look like evidence
            matrices = [matrix - log_sum(matrix) for matrix in matrices]
        return np.concatenate([NOTHING, *map(encode, matrices)])

    def _unpack(self, blocks: Array) -> list[Array]:
        scopes = [group.program.scopes[0] for group in self.groups]
        found = zip(split(blocks, scopes, self._sizes), self.groups, strict=True)
        return [logs.reshape(group.shape) for logs, group in found]


def _linked(assembly: Assembly) -> list[list[Factor]]:
    """The factors, in groups that share timeless variables at most. A chain stays in one group."""
    previous = assembly.structure.previous
    links = [
        [in_present(v) if v in previous else v for v in factor.scope if not assembly.is_timeless(v)]
        for factor in assembly.factors
    ]
    return [[assembly.factors[member] for member in sorted(group)] for group in linked(links)]


def _square(logs: Array) -> Array:
    """Square a stack of matrices that are given as logarithms."""
    top = logs.max(axis=(1, 2), keepdims=True)
    top = np.where(np.isfinite(top), top, 0.0)
    shifted = logs - top
    if shifted[np.isfinite(shifted)].min(initial=0.0) > _SAFE:
        matrices = np.exp(shifted)
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(matrices @ matrices) + 2 * top)
    rows = (np.logaddexp.reduce(logs[:, i, :, None] + logs, axis=1) for i in range(logs.shape[1]))
    return np.stack(list(rows), axis=1)
