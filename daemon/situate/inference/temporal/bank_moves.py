"""The slice structures that a bank's filters can reach, and their programs, as arrays."""

from __future__ import annotations

import numpy as np

from situate.errors import Unanswerable
from situate.inference.elimination.programs import NOTHING, Program, cells
from situate.inference.slices.structure import (
    Interface,
    NotCarried,
    Slice,
    SliceStructure,
    SummedOut,
)
from situate.inference.temporal.bank_kernel import MOVE
from situate.inference.temporal.forward_step import forward_step
from situate.inference.temporal.queries import Marginals, StoredQuery, query_marginals

_MOST_STATES = 64
_MOST_CELLS = 20_000  # in one program's memory
_Move = tuple[Program, StoredQuery | None, SliceStructure]


def message_length(interface: Interface) -> int:
    sizes = dict(interface.sizes)
    return sum(cells(scope, sizes) + 1 for scope in interface.scopes)


class Moves:
    """A state is a structure's number. All that follow from a state are states too.

    Each has findings on the same variables, and stays as it is under a new likelihood on one, or a
    value on one that is `open`.
    """

    def __init__(self, first: SliceStructure, asked: Marginals) -> None:
        self.asked, self.places = asked, first.places
        self.open = [v for v in self.places if v not in first.template.temporal_parents]
        self.structures: list[SliceStructure] = []
        self.queries: list[StoredQuery | None] = []  # of each state, when it has findings
        self.interfaces: list[tuple[Interface, int]] = []  # each with the length of its message
        self.table = np.zeros((0, 2, MOVE), np.int64)
        self.code, self.memory = np.zeros(0, np.int64), NOTHING
        self.work = self.width = 0  # of the costliest step, and of the longest message
        self._states: dict[tuple[Interface, Slice], int | None] = {}
        self._interfaces: dict[Interface, int] = {}

    def interface(self, interface: Interface) -> int:
        if (number := self._interfaces.get(interface)) is None:
            number = self._interfaces[interface] = len(self.interfaces)
            self.interfaces.append((interface, message_length(interface)))
        return number

    def state(self, structure: SliceStructure) -> int | None:
        """None if some step from there needs more than a small, exact program."""
        key = _key(structure)
        if key not in self._states and len(self._states) < _MOST_STATES:
            if found := self._reachable(structure):
                self._add(found)
            else:
                self._states[key] = None
        return self._states.get(key)

    def _reachable(self, first: SliceStructure) -> dict[SliceStructure, list[_Move]] | None:
        found: dict[SliceStructure, list[_Move]] = {}
        todo, seen = [first], {_key(first)}
        while todo:
            structure = todo.pop()
            if len(found) == _MOST_STATES or not (moves := self._moves(structure)):
                return None
            found[structure] = moves
            for _, _, following in moves:
                if self._states.get(key := _key(following)) is None and key not in seen:
                    seen.add(key)
                    todo.append(following)
        width = max(message_length(structure.interface) for structure in found)
        self.width = self.width or width  # rows keep the width that they start with
        return found if width <= self.width else None

    def _moves(self, structure: SliceStructure) -> list[_Move] | None:
        """With findings, and without."""
        if (
            structure.places != self.places
            or structure.slice.observed
            or not structure.interface.exact
        ):
            return None
        moves = []
        try:
            if (
                structure.extended(tuple((v, v in self.open) for v in self.places)).slice
                != structure.slice
            ):
                return None
            for silent in (False, True):
                program, following = forward_step(structure, silent)
                query = None
                if self.asked.variables:
                    query = query_marginals(structure, self.asked, silent)
                    if not (query and _is_small(query.program)):
                        return None
                if not (isinstance(program, Program) and _is_small(program)):
                    return None
                moves.append((program, query, following))
        except (NotCarried, SummedOut, Unanswerable):
            return None
        return moves

    def _add(self, found: dict[SliceStructure, list[_Move]]) -> None:
        for structure, moves in found.items():
            self._states[_key(structure)] = len(self.structures)
            self.structures.append(structure)
            self.queries.append(moves[0][1])
        rows = [
            [
                (
                    *self._load(program),
                    *self._load(query.program if query else None),
                    self._states[_key(following)],
                    self.interface(structure.interface),
                )
                for program, query, following in moves
            ]
            for structure, moves in found.items()
        ]
        self.table = np.concatenate([self.table, rows])
        self.work = max(self.work, *(move[0].work for moves in found.values() for move in moves))

    def _load(self, program: Program | None) -> tuple[int, int]:
        places = len(self.code), len(self.memory)
        if program:
            code, memory = program.image()
            self.code = np.concatenate([self.code, code])
            self.memory = np.concatenate([self.memory, memory])
        return places


def _key(structure: SliceStructure) -> tuple[Interface, Slice]:
    """A template may forget a structure, and make an equal one."""
    return structure.interface, structure.slice


def _is_small(program: Program | None) -> bool:
    return program is not None and program.cells <= _MOST_CELLS
