"""A plain Bayesian network, which every format is read into and written from."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from itertools import product
from typing import NamedTuple

import numpy as np

from situate.errors import InvalidFile, Place, Problem, invalid
from situate.knowledge.kb import Array
from situate.knowledge.syntax.text import clean_name
from situate.settings import Limits

ROUNDING = 0.02  # a row further than this from summing to 1 is a mistake, not short digits


class Transition(NamedTuple):
    parents: tuple[str, ...]
    earlier: tuple[str, ...]  # those one step back, whose axes follow
    table: Array


@dataclass(slots=True)
class FlatNode:
    """`table` has an axis for each parent, then one for the node's states.

    A noisy-MAX has `influences` instead: for each parent, a row for each of its states. `table` is
    then the leak's row, and the node takes the last of the states that they all draw.
    """

    name: str
    states: tuple[str, ...]
    parents: tuple[str, ...] = ()
    table: Array = field(default_factory=lambda: np.empty(0))
    label: str = ""
    place: Place = field(default_factory=lambda: Place(""))
    influences: tuple[Array, ...] = ()
    temporal: bool = False
    later: Transition | None = None  # from its second step on
    bins: tuple[float, ...] = ()
    is_target: bool = True
    threshold: float | None = None
    # As the other tool saved them.
    finding: Array | None = None
    belief: Array | None = None


def numbers(words: Sequence[str], place: Place) -> Array:
    """Probabilities as a file spells them."""
    try:
        return np.array([float(word) for word in words])
    except ValueError as error:
        raise invalid(
            place, f"expected a probability, not {str(error).partition(': ')[2]}"
        ) from None


@dataclass(slots=True)
class FlatNetwork:
    """Nodes in the file's order, and `notes` on all that was changed or left out in reading."""

    nodes: dict[str, FlatNode] = field(default_factory=dict)
    description: str = ""
    notes: list[str] = field(default_factory=list)
    left_out: dict[str, None] = field(default_factory=dict)  # kinds of annotation, in order
    configuration: str = ""  # for a daemon, if the file also says where its evidence comes from

    def declare(self, name: str, states: Sequence[str], place: Place, label: str = "") -> FlatNode:
        """Add a node that has no table yet."""
        name, states = clean_name(name), tuple(map(clean_name, states))
        if not name or name in self.nodes:
            raise invalid(place, f"{name} is declared twice" if name else "a node has no name")
        if not states or not all(states) or len(set(states)) < len(states):
            raise invalid(place, f"{name} needs states, each with a name of its own")
        self.nodes[name] = FlatNode(name, states, label=label.strip(), place=place)
        return self.nodes[name]

    def find(self, name: str, place: Place) -> FlatNode:
        """A declared node."""
        if (node := self.nodes.get(clean_name(name))) is None:
            raise invalid(place, f"{name} is used, but no node of that name is declared")
        return node

    def family(self, name: str, parents: Sequence[str], place: Place) -> list[FlatNode]:
        """The parents, and then the node."""
        family = [self.find(one, place) for one in (*parents, name)]
        if len({node.name for node in family}) < len(family):
            raise invalid(place, f"the table of {name} names a node twice")
        return family

    def shape(
        self, name: str, parents: Sequence[str], place: Place, earlier: Sequence[str] = ()
    ) -> tuple[int, ...]:
        """The shape of a node's table, checked before anything of that size is made."""
        *above, node = self.family(name, parents, place)
        above += [self.find(one, place) for one in earlier]
        shape = tuple(len(each.states) for each in (*above, node))
        if math.prod(shape) > Limits().table_cells or len(shape) > 32:
            limit = f"{Limits().table_cells} numbers or 31 parents"
            raise invalid(place, f"the table of {name} is over the limit of {limit}")
        return shape

    def define(
        self, name: str, parents: Sequence[str], values: Array, place: Place, weights: bool = False
    ) -> None:
        """Give a node its table, row after row. With `weights`, rows need not sum to 1."""
        node, shape = self.find(name, place), self.shape(name, parents, place)
        if node.table.size:
            raise invalid(place, f"{name} has two tables")
        node.parents = tuple(map(clean_name, parents))
        node.table = self.checked(name, node.parents, shape, values, place, weights)

    def checked(
        self,
        name: str,
        parents: Sequence[str],
        shape: tuple[int, ...],
        values: Array,
        place: Place,
        weights: bool = False,
    ) -> Array:
        """The numbers as a table whose rows are distributions."""
        if values.size != (wanted := math.prod(shape)):
            raise invalid(place, f"the table of {name} has {values.size} numbers, not {wanted}")
        if not np.all(np.isfinite(values) & (values >= 0) & (values < 1e300)):
            raise invalid(place, f"the table of {name} has a negative or undefined number")
        table = values.reshape(shape)
        if weights and (empty := ~table.any(axis=-1, keepdims=True)).any():
            self.notes.append(
                f"{name}: {empty.sum()} of its rows count nothing, and so are uniform"
            )
            table = np.where(empty, 1 / shape[-1], table)
        sums = table.sum(axis=-1, keepdims=True)
        if not weights and (bad := abs(sums - 1) > ROUNDING).any():
            row = tuple(np.argwhere(bad)[0])
            case = ", ".join(
                f"{p} = {self.find(p, place).states[i]}" for p, i in zip(parents, row, strict=False)
            )
            where = f"the row of {name} for {case}" if case else f"the table of {name}"
            raise invalid(place, f"{where} sums to {sums[row]:g}, not 1")
        # Nearer rows keep the author's digits, and the loader rescales them.
        if (far := abs(sums - 1) > 0.0009).any():
            self.notes.append(f"{name}: rescaled {far.sum()} of its rows to sum to 1")
            table = np.where(far, table / sums, table)
        return table

    def rename(self, names: Mapping[str, str]) -> None:
        def renamed(old: Sequence[str]) -> tuple[str, ...]:
            return tuple(names.get(name, name) for name in old)

        for node in self.nodes.values():
            node.name, node.parents = names.get(node.name, node.name), renamed(node.parents)
            if later := node.later:
                node.later = Transition(renamed(later.parents), renamed(later.earlier), later.table)
        self.nodes = {node.name: node for node in self.nodes.values()}

    def reverse_states(self, names: set[str]) -> None:
        """Turn some nodes' states round, in every table that has them."""

        def turned(table: Array, axes: Sequence[str]) -> Array:
            return np.flip(table, tuple(axis for axis, name in enumerate(axes) if name in names))

        for name, node in self.nodes.items():
            node.states = node.states[::-1] if name in names else node.states
            node.table = turned(node.table, [name] if node.influences else [*node.parents, name])
            pairs = zip(node.influences, node.parents, strict=False)
            node.influences = tuple(turned(rows, [parent, name]) for rows, parent in pairs)
            if later := node.later:
                axes = [*later.parents, *later.earlier, name]
                node.later = later._replace(table=turned(later.table, axes))

    def finish(self, file: str) -> FlatNetwork:
        """Check what only the whole file shows."""
        if not self.nodes:
            raise invalid(Place(file), "the file declares no nodes")
        bare = [node for node in self.nodes.values() if not node.table.size]
        if bare:
            raise InvalidFile([Problem(node.place, f"{node.name} has no table") for node in bare])
        try:
            self.in_order()
        except CycleError as error:
            cycle = error.args[1]
            place = self.nodes[cycle[0]].place
            raise invalid(place, f"the arcs form a cycle: {' -> '.join(cycle)}") from None
        if self.left_out:
            kinds = ", ".join(self.left_out)
            self.notes.append(f"left out, as no probability depends on them: {kinds}")
        return self

    def in_order(self) -> list[FlatNode]:
        """Parents before their children."""
        graph = {name: node.parents for name, node in self.nodes.items()}
        return [self.nodes[name] for name in TopologicalSorter(graph).static_order()]

    def rows(self, parents: Sequence[str], table: Array) -> Iterator[tuple[tuple[str, ...], Array]]:
        """Each case of the parents' states, with its row."""
        cases = product(*(self.nodes[parent].states for parent in parents))
        return zip(cases, table.reshape(-1, table.shape[-1]), strict=True)

    def positions(self) -> dict[str, tuple[int, int]]:
        """Pixels from the top left, with each node in a row below all its parents."""
        depth: dict[str, int] = {}
        filled: Counter[int] = Counter()
        places = {}
        for node in self.in_order():
            row = depth[node.name] = 1 + max((depth[parent] for parent in node.parents), default=-1)
            places[node.name] = (20 + 200 * filled[row], 20 + 100 * row)
            filled[row] += 1
        return places


def unsupported(place: Place, feature: str, name: str = "") -> Problem:
    """A feature of the other tool that a knowledge base cannot express."""
    return Problem(place, f"cannot import {feature}" + (f": {name}" if name else ""))


def spell(row: Array, separator: str = " ") -> str:
    """Numbers with every digit that they need."""
    return separator.join(map(repr, row.tolist()))
