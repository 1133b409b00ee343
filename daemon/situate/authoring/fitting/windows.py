"""Every factor's posterior in a long component, with plans whose size does not grow with it.

The factors are cut into windows, which form a join tree that is a chain. Messages pass forward and
back over the variables that the windows share, and then each window is solved alone. Windows of
one shape share their programs.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from situate.inference.elimination.plans import Scope
from situate.inference.elimination.programs import (
    CURRENT,
    MESSAGE,
    NOTHING,
    TIMELESS,
    Factor,
    Plans,
    Program,
    cells,
)
from situate.knowledge.kb import Array

LENGTH = 240  # factors; most small numbers divide it, so that the windows of a steady model repeat
_WIDEST = 4096  # cells in a message


class Window(NamedTuple):
    forward: Program
    backward: Program
    both: Program
    length: int  # of its factors' blocks


def widest_cut(scopes: Sequence[Scope], sizes: Mapping[int, int]) -> float:
    """The cells of the largest message, if the factors are taken in this order."""
    widths = (cells(cut, sizes) for cut in _cuts(scopes, LENGTH))
    return max(min(width, _WIDEST + 1) for width in widths)


def _cuts(scopes: Sequence[Scope], length: int) -> list[Scope]:
    """The variables on both sides of each window's start, and of the last one's end."""
    if len(scopes) <= length:
        return [(), ()]
    last = {variable: at for at, scope in enumerate(scopes) for variable in scope}
    cuts: list[Scope] = [()]
    for start in range(0, len(scopes), length):
        met = {*cuts[-1], *(v for scope in scopes[start : start + length] for v in scope)}
        cuts.append(tuple(sorted(v for v in met if last[v] >= start + length)))
        if len(cuts[-1]) > 64:
            break
    return cuts


class Windows:
    """Makes and keeps the programs, for all components."""

    def __init__(self, sizes: Mapping[int, int], budget: int) -> None:
        self._sizes, self._budget, self._plans = sizes, budget, Plans(budget)
        self._by_shape: dict[object, Window] = {}
        self._repeated: set[Program] = set()

    def plan(self, scopes: Sequence[Scope]) -> list[Window]:
        """For a component's factors, whose blocks lie end to end. Raises `TooCostly`."""
        length = LENGTH if widest_cut(scopes, self._sizes) <= _WIDEST else len(scopes)
        cuts = _cuts(scopes, length)
        return [
            self._window(scopes[i * length : (i + 1) * length], cuts[i], cuts[i + 1])
            for i in range(len(cuts) - 1)
        ]

    def _window(self, scopes: Sequence[Scope], before: Scope, after: Scope) -> Window:
        variables = sorted({*before, *(variable for scope in scopes for variable in scope)})
        rank = {variable: i for i, variable in enumerate(variables)}.__getitem__
        before, after, *own = (tuple(map(rank, scope)) for scope in (before, after, *scopes))
        sizes = {i: self._sizes[variable] for i, variable in enumerate(variables)}
        shape = before, after, tuple(own), tuple(sizes.values())
        if window := self._by_shape.get(shape):
            self._repeated.add(window.both)
            return window
        factors, at = [], 0
        for scope in own:
            factors.append(Factor(scope, (TIMELESS, at)))
            at += cells(scope, sizes) + 1
        past = [Factor(before, (MESSAGE, 0))] * bool(before)
        future = [Factor(after, (CURRENT, 0))] * bool(after)

        def program(messages: list[Factor], clusters: list[Scope]) -> Program:
            return Program(self._plans, factors + messages, sizes, self._budget, clusters=clusters)

        forward = backward = both = program(past + future, [*own, ()])
        if after:
            forward = program(past, [after])
        if before:
            anything = Factor(before, np.ones(cells(before, sizes)))
            backward = program([anything, *future], [before])
        window = self._by_shape[shape] = Window(forward, backward, both, at)
        return window

    def solve(self, windows: Sequence[Window], blocks: Array, out: Array) -> float:
        """Fill `out` with the posteriors, each up to a scale, and give the log mass."""
        pasts, end = [NOTHING], 0
        for window in windows[:-1]:
            start, end = end, end + window.length
            pasts.append(window.forward.run(blocks[start:end], pasts[-1], NOTHING))
        future, log, end = NOTHING, 0.0, end + windows[-1].length
        for window in reversed(windows):
            start, past = end - window.length, pasts.pop()
            result = window.both.run(blocks[start:end], past, future)
            if future is NOTHING:
                log = result[-1] + math.log(result[-2]) if result[-2] > 0 else -math.inf
            if pasts:
                future = window.backward.run(blocks[start:end], NOTHING, future)
            out[start:end], end = result[:-2], start
            if len(windows) > 1 and window.both not in self._repeated:
                window.forward.loaded = window.backward.loaded = window.both.loaded = None
        return log
