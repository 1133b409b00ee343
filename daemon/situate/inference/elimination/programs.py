"""Programs: cached plans, bound to a network's tables and to the places of its inputs."""

from __future__ import annotations

import math
from collections import OrderedDict
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from situate.inference.elimination import kernel
from situate.inference.elimination.ordering import TooCostly
from situate.inference.elimination.plans import Plan, Scope, Shape, make_plan
from situate.knowledge.kb import Array

# The three arrays that a program reads: likelihoods of timeless instances, the forward message,
# and likelihoods at the current step.
TIMELESS, MESSAGE, CURRENT = range(3)
NOTHING: Array = np.zeros(0)

_INTERPRETED_WORK = 100_000  # multiplications: about a third of a second
_MOST_PLAN_WORDS = 8_000_000
_LARGE = 20_000  # cells; a larger program's memory is given up when room runs short


class Factor(NamedTuple):
    """A table, or the array and offset at which its block will be found."""

    scope: Scope
    source: Array | tuple[int, int]


class Runnable(Protocol):
    """Turns the three input arrays into one block for each of `scopes`."""

    scopes: tuple[Scope, ...]
    work: int

    def run(self, timeless: Array, message: Array, current: Array) -> Array: ...

    def numbers(self, timeless: Array, message: Array, current: Array) -> list[float]:
        """The same blocks, as one list."""
        return self.run(timeless, message, current).tolist()  # type: ignore[no-any-return]


class Plans:
    """Plans by shape, and the memory of large programs, each within a bound."""

    def __init__(self, cells: int) -> None:
        self.by_shape: OrderedDict[Shape, Plan | None] = OrderedDict()
        self._words = 0
        self._loaded: OrderedDict[Program, int] = OrderedDict()
        self._room = 4 * cells
        # A few small questions are answered sooner without waiting for the compiled kernel.
        self._patience = 0 if kernel.machine_code.cache_info().currsize else _INTERPRETED_WORK
        self.kernel = None if self._patience else kernel.machine_code()

    def compile(self) -> None:
        """Use the compiled kernel from now on."""
        self.kernel = kernel.machine_code()

    def kernel_for(self, work: int) -> kernel.Kernel:
        self._patience -= work
        if self._patience < 0:
            self.compile()
        return self.kernel or kernel.run

    def get(self, shape: Shape) -> Plan:
        if shape in self.by_shape:
            self.by_shape.move_to_end(shape)
            plan = self.by_shape[shape]
        else:
            try:
                plan = make_plan(shape)
            except TooCostly:
                plan = None
            self.by_shape[shape] = plan
            self._words += _words(shape, plan)
            while self._words > _MOST_PLAN_WORDS and len(self.by_shape) > 1:
                self._words -= _words(*self.by_shape.popitem(last=False))
        if plan is None:
            raise TooCostly
        return plan

    def make_room(self, program: Program, cells: int) -> None:
        """Count a large program's memory, and free that of the oldest ones."""
        self._loaded[program] = cells
        self._room -= cells
        while (self._room < 0 or len(self._loaded) > 256) and len(self._loaded) > 1:
            old, freed = self._loaded.popitem(last=False)
            old.loaded = None
            self._room += freed


def _words(shape: Shape, plan: Plan | None) -> int:
    return 100 + 15 * len(shape.scopes) + (len(plan.code) if plan else 0)


class Program:
    """Computes the marginals on `clusters`, or else the factors that are left on `keep`.

    It remembers its intermediate results, so a run redoes only what changed inputs reach.
    """

    __slots__ = ("_head", "_plan", "_plans", "_returned", "_tables", "loaded", "scopes", "work")

    def __init__(
        self,
        plans: Plans,
        factors: Sequence[Factor],
        sizes: Mapping[int, int],
        budget: int,
        *,
        clusters: Sequence[Scope] | None = None,
        keep: Collection[int] = (),
        normalise: bool = False,
    ) -> None:
        variables = sorted({variable for factor in factors for variable in factor.scope})
        rank = {variable: i for i, variable in enumerate(variables)}.__getitem__
        shape = Shape(
            tuple([tuple(map(rank, factor.scope)) for factor in factors]),
            tuple([sizes[variable] for variable in variables]),
            None if clusters is None else tuple([tuple(map(rank, c)) for c in clusters]),
            frozenset(i for i, variable in enumerate(variables) if variable in keep),
            budget,
        )
        self._plans, self._plan = plans, (plan := plans.get(shape))
        self.scopes = tuple(tuple(variables[v] for v in scope) for scope in plan.outputs)
        self.work = plan.work
        self.loaded: tuple[kernel.Code, Array, Array] | None = None
        self._tables: list[tuple[int, Array]] = []
        inputs: list[int] = []
        for start, (scope, source) in zip(plan.starts, factors, strict=False):
            if isinstance(source, tuple):
                inputs += *source, start, cells(scope, sizes)
            else:
                self._tables.append((start, source))
        self._returned = sum(cells(scope, sizes) + 1 for scope in self.scopes)
        length = kernel.HEADER + len(inputs) + len(plan.code)
        header = len(inputs) // 4, plan.contractions, len(self.scopes), length, normalise
        self._head = np.array([*header, *inputs], np.int64)

    def run(self, timeless: Array, message: Array, current: Array) -> Array:
        code, memory, _ = self.loaded or self._load()
        run = self._plans.kernel or self._plans.kernel_for(self.work)
        run(code, memory, timeless, message, current, result := np.empty(self._returned))
        return result

    def numbers(self, timeless: Array, message: Array, current: Array) -> list[float]:
        code, memory, result = self.loaded or self._load()
        run = self._plans.kernel or self._plans.kernel_for(self.work)
        run(code, memory, timeless, message, current, result)
        return result.tolist()  # type: ignore[no-any-return]

    def _load(self) -> tuple[kernel.Code, Array, Array]:
        """Its code with scratch space, its memory, and room for a result."""
        if self.cells > _LARGE:
            self._plans.make_room(self, self.cells)
        self.loaded = *self.image(), np.empty(self._returned)
        return self.loaded

    @property
    def cells(self) -> int:
        return self._plan.cells

    def image(self) -> tuple[kernel.Code, Array]:
        """New code and memory, as the kernel takes them."""
        plan = self._plan
        memory = np.zeros(plan.cells)
        for start, table in self._tables:
            memory[start : start + table.size] = table.ravel()
        given = memory[: plan.starts[-1]]
        small = (given > 0) & (given < kernel.TINY)
        given[small] = np.log(given[small])
        if given.min() < 0:
            for start, table in self._tables:
                memory[start + table.size + 1] = memory[start : start + table.size].min() < 0
        memory[plan.starts[-1]] = 1
        code = np.concatenate([self._head, plan.code, np.empty(plan.scratch, np.int64)])
        return code, memory


def cells(scope: Scope, sizes: Mapping[int, int]) -> int:
    """How many cells a factor has."""
    return math.prod(map(sizes.__getitem__, scope))


def split(
    blocks: Array, scopes: Sequence[Scope], sizes: Mapping[int, int], *, scaled: bool = True
) -> list[Array]:
    """A program's outputs as arrays of logarithms, each with an axis for each of its variables."""
    found, at = [], 0
    for scope in scopes:
        end = at + cells(scope, sizes) + 1
        found.append(
            kernel.decode(blocks[at:end], scaled=scaled).reshape([sizes[v] for v in scope])
        )
        at = end
    return found


def log_sum(logs: Array) -> Array:
    """The logarithm of a sum of exponentials, with the last axis kept. Zero counts as 1."""
    top = logs.max(axis=-1, keepdims=True)
    top = np.where(np.isfinite(top), top, 0.0)
    total = np.exp(logs - top).sum(axis=-1, keepdims=True)
    return np.asarray(top + np.log(np.where(total > 0, total, 1.0)))
