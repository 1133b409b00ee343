"""A directed network with its evidence, numbered in an order that owes nothing to arrival."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from situate.construction.combination import Disjunction, LocalDistribution, Potential
from situate.errors import Unanswerable
from situate.inference.elimination.buckets import LogFactor
from situate.knowledge.kb import Array

Name = tuple[str, ...]
PREVIOUS = "#previous"  # ends the name of a node of the step before, which nobody asks about


class NoisyOr(NamedTuple):
    """Each number is the logarithm of the chance that a cause does not trigger the effect."""

    absent: int  # the state that the effect has if nothing triggers it
    leak: float
    causes: tuple[Array, ...]  # for each parent, by its state


@dataclass(frozen=True, slots=True, eq=False)
class Conditional:
    """A noisy-OR, or a product of tables. Their axes are the parents' places, then the vertex's."""

    tables: tuple[LogFactor, ...] = ()
    noisy_or: NoisyOr | None = None
    memo: dict[Hashable, object] = field(default_factory=dict)  # for what follows from its zeros


class Vertex(NamedTuple):
    """A node, or an auxiliary variable of its distribution."""

    name: Name
    size: int
    parents: tuple[int, ...]
    conditional: Conditional
    likelihood: Array | None = None  # logarithms


class Given(NamedTuple):
    """A node as construction knows it. With no distribution, each state has weight 1."""

    name: Name
    size: int
    parents: Sequence[Hashable] = ()
    distribution: LocalDistribution | None = None
    likelihood: Array | None = None
    weights: Array | None = None  # on the parents, if it is only a factor of a forward message


class Network(NamedTuple):
    """Parents come before their children. `numbers` finds the vertex of each given node."""

    vertices: list[Vertex]
    numbers: dict[Hashable, int]


_FLAT = Conditional()


def build(nodes: Mapping[Hashable, Given]) -> Network:
    """The order of two vertices depends only on their names and their ancestors."""
    found: dict[Hashable, tuple[Name, int, list[Hashable], Conditional, Array | None]] = {}
    for key, (name, size, parents, distribution, likelihood, weights) in nodes.items():
        if distribution is not None:
            *steps, (_, _, used, last) = _steps(distribution)
            axes = dict(enumerate(parents))
            for axis, width, inputs, conditional in steps:
                axes[axis] = key, axis
                above = [axes[each] for each in inputs]
                found[key, axis] = (*name, f"#{axis}"), width, above, conditional, None
            found[key] = name, size, [axes[each] for each in used], last, likelihood
        elif weights is not None:
            table = Conditional(((tuple(range(len(parents) + 1)), weights[..., None]),))
            found[key] = name, 1, list(parents), table, np.zeros(1)
        else:
            found[key] = name, size, [], _FLAT, likelihood
    depths = _depths({key: entry[2] for key, entry in found.items()})
    numbers = {k: i for i, k in enumerate(sorted(found, key=lambda k: (depths[k], found[k][0])))}
    vertices = [
        Vertex(name, size, tuple([numbers[parent] for parent in above]), conditional, likelihood)
        for name, size, above, conditional, likelihood in map(found.__getitem__, numbers)
    ]
    return Network(vertices, numbers)


def _depths(graph: Mapping[Hashable, Sequence[Hashable]]) -> dict[Hashable, int]:
    children: dict[Hashable, list[Hashable]] = {key: [] for key in graph}
    for key, parents in graph.items():
        for parent in parents:
            children[parent].append(key)
    waiting = {key: len(parents) for key, parents in graph.items()}
    depths = {key: 0 for key, count in waiting.items() if not count}
    for key in (ready := list(depths)):
        for child in children[key]:
            waiting[child] -= 1
            if not waiting[child]:
                depths[child] = depths[key] + 1
                ready.append(child)
    if len(depths) < len(graph):
        raise Unanswerable("cycle", "the network has a directed cycle")
    return depths


class _Step(NamedTuple):
    axis: int
    size: int
    parents: Sequence[int]
    conditional: Conditional


@lru_cache(maxsize=8192)
def _steps(distribution: LocalDistribution) -> list[_Step]:
    """The auxiliary variables of a distribution, each given earlier ones, and then its own."""
    own = distribution.own_axis
    if distribution.disjunction:
        return _noisy_or(distribution.disjunction, own)
    tables: dict[int, list[Potential]] = {}
    for axes, table in distribution.tables:
        tables.setdefault(own if own in axes else max(axes), []).append((axes, table))
    return [
        _tabular(axis, distribution.sizes[axis], tables[axis])
        for axis in sorted(tables, key=lambda axis: (axis == own, axis))
    ]


def _tabular(axis: int, size: int, tables: Iterable[Potential]) -> _Step:
    parents = sorted({each for axes, _ in tables for each in axes} - {axis})
    place = {each: i for i, each in enumerate((*parents, axis))}.__getitem__
    with np.errstate(divide="ignore"):
        logs = tuple((tuple(map(place, axes)), np.log(table)) for axes, table in tables)
    return _Step(axis, size, parents, Conditional(logs))


def _noisy_or(disjunction: Disjunction, own: int) -> list[_Step]:
    steps: list[_Step] = []
    causes: dict[int, Array] = {}
    leak = 0.0
    for axes, rows in disjunction.influences:
        if len(axes) > 1:  # its outcome becomes a variable, which is a certain cause
            steps.append(_tabular(axis := own + 1 + len(steps), 2, [((*axes, axis), rows)]))
            causes[axis] = np.array([0, -np.inf])
            continue
        with np.errstate(divide="ignore"):
            logs = np.where(
                rows[..., 0] < 0.5, np.log(rows[..., 0]), np.log1p(-np.minimum(rows[..., 1], 1))
            )
        if axes:
            causes[axes[0]] = causes.get(axes[0], 0) + logs
        else:
            leak += float(logs)
    noisy_or = NoisyOr(disjunction.absent, leak, tuple(causes.values()))
    return [*steps, _Step(own, 2, list(causes), Conditional((), noisy_or))]
