"""What zeros force: arc consistency, and a search for one assignment that has any probability.

A domain is a set of states, as the bits of a number.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from situate.inference.large.network import Conditional, Name, Vertex
from situate.knowledge.kb import Array

_MOST_REMEMBERED = 4096  # revisions of one table
_RESTARTS = (8, 8, 16, 16, 32, 64, 128, 256, 512)  # the dead ends that each attempt may meet


def states(domain: int) -> list[int]:
    return [state for state in range(domain.bit_length()) if domain >> state & 1]


def _domain(possible: Iterable[Any]) -> int:
    return sum(1 << state for state, each in enumerate(possible) if each)


class _Table:
    """Keeps the states that are in some possible row."""

    def __init__(self, logs: Array) -> None:
        self._possible = logs > -math.inf
        self._seen: dict[tuple[int, ...], tuple[int, ...]] = {}

    def __call__(self, domains: tuple[int, ...]) -> tuple[int, ...]:
        if (found := self._seen.get(domains)) is None:
            kept = list(map(states, domains))
            rows = self._possible[np.ix_(*kept)].nonzero()
            found = tuple(
                sum(1 << own[i] for i in set(used.tolist()))
                for own, used in zip(kept, rows, strict=True)
            )
            if len(self._seen) < _MOST_REMEMBERED:
                self._seen[domains] = found
        return found


class _Or:
    """An effect is absent only if every cause may fail, and present only if one may not."""

    def __init__(self, absent: int, leak: float, causes: Sequence[Array]) -> None:
        self._absent, self._leak = 1 << absent, leak
        self._fails = [_domain(logs > -math.inf) for logs in causes]
        self._triggers = [_domain(logs < 0) for logs in causes]

    def __call__(self, domains: tuple[int, ...]) -> tuple[int, ...]:
        *parents, own = domains
        failing = [*map(int.__and__, parents, self._fails)]
        able = [i for i, domain in enumerate(parents) if domain & self._triggers[i]]
        if self._leak == -math.inf or not all(failing):
            own &= ~self._absent
        if not (self._leak or able):
            own &= self._absent
        if own == self._absent:
            parents = failing
        elif not (own & self._absent or self._leak) and len(able) == 1:
            parents[able[0]] &= self._triggers[able[0]]
        return *parents, own


def _constraints(conditional: Conditional) -> list[tuple[Sequence[int], _Table | _Or]]:
    if "constraints" not in conditional.memo:
        found: list[tuple[Sequence[int], _Table | _Or]]
        found = [(axes, _Table(t)) for axes, t in conditional.tables if t.min() == -math.inf]
        if (gate := conditional.noisy_or) and not (
            -math.inf < gate.leak < 0 and all(logs.min() > -math.inf for logs in gate.causes)
        ):
            found.append((range(len(gate.causes) + 1), _Or(*gate)))
        conditional.memo["constraints"] = found
    return conditional.memo["constraints"]  # type: ignore[return-value]


class Propagation:
    """`domains` keep every state that has any probability. `consistent` is False if none has."""

    def __init__(self, vertices: Sequence[Vertex]) -> None:
        self._names = [vertex.name for vertex in vertices]
        self.domains = [
            (1 << v.size) - 1 if v.likelihood is None else _domain(v.likelihood > -math.inf)
            for v in vertices
        ]
        self._constraints: list[tuple[list[int], _Table | _Or]] = []
        self._watching: list[list[int]] = [[] for _ in vertices]
        for number, vertex in enumerate(vertices):
            for axes, revise in _constraints(vertex.conditional):
                family = (*vertex.parents, number)
                for variable in (scope := [family[axis] for axis in axes]):
                    self._watching[variable].append(len(self._constraints))
                self._constraints.append((scope, revise))
        self._trail: list[tuple[int, int]] = []
        self._conflicts = [0] * len(vertices)
        self.consistent = all(self.domains) and self._settle(range(len(self._constraints)))

    def _settle(self, constraints: Iterable[int]) -> bool:
        domains, queue = self.domains, deque(constraints)
        queued = set(queue)
        while queue:
            scope, revise = self._constraints[number := queue.popleft()]
            before = tuple([domains[variable] for variable in scope])
            if (after := revise(before)) != before:
                if not all(after):
                    for variable in scope:
                        self._conflicts[variable] += 1
                    return False
                for variable, old, new in zip(scope, before, after, strict=True):
                    if new != old:
                        self._trail.append((variable, old))
                        domains[variable] = new
                        queue += (fresh := [c for c in self._watching[variable] if c not in queued])
                        queued.update(fresh)
            queued.remove(number)
        return True

    def _narrow(self, variable: int, domain: int) -> bool:
        self._trail.append((variable, self.domains[variable]))
        self.domains[variable] = domain
        return self._settle(self._watching[variable])

    def _undo(self, length: int) -> None:
        while len(self._trail) > length:
            variable, self.domains[variable] = self._trail.pop()

    def is_possible(self, witness: dict[Name, int]) -> bool | None:
        """Whether the evidence has any probability; None if a bounded search cannot tell.

        It tries the states in `witness` first, and leaves there the assignment that it finds.
        """
        if not self.consistent:
            return False
        start, found = len(self._trail), None
        for patience in _RESTARTS:
            if found := self._search(witness, patience):
                witness.update(zip(self._names, self.domains, strict=True))
            self._undo(start)
            if found is not None:
                break
        return found

    def _search(self, witness: dict[Name, int], patience: int) -> bool | None:
        """Depth first, beginning with the variables that have been in most dead ends."""
        domains, choices = self.domains, list[tuple[int, int, int]]()
        order = sorted(range(len(domains)), key=lambda variable: -self._conflicts[variable])
        at = 0
        while at < len(order):
            domain = domains[variable := order[at]]
            if domain.bit_count() == 1:
                at += 1
                continue
            state = witness.get(self._names[variable], 0) & domain or domain & -domain
            choices.append((at, len(self._trail), domain & ~state))
            while not self._narrow(order[at], state):
                if not choices:
                    return False
                if not (patience := patience - 1):
                    return None
                at, length, state = choices.pop()
                self._undo(length)
        return True
