"""Plain ORs, however deep, as ORs of their first causes.

Between a fault and a sensor may lie thousands of paths of plain ORs, and only whether one exists
matters. Independent causes that reach the same effects then act as one.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from situate.inference.large.reduction import CERTAIN, Reduced, outcomes
from situate.knowledge.kb import Array, Indexes

_MOST_GROWTH = 32  # arcs after flattening, for each one before
_MOST_PAIRS = 200_000_000  # of an effect and a vertex, each of which takes a byte


def first_causes(vertices: Sequence[Reduced]) -> dict[int, int]:
    """For each plain OR, those of its ancestors that are none, as the bits of a number."""
    found: dict[int, int] = {}
    for number, vertex in enumerate(vertices):
        if vertex.is_disjunction:
            bits = 0
            for parent in vertex.causes:
                bits |= found.get(parent) or 1 << parent
            found[number] = bits
    return found


def as_rows(sets: Sequence[int], width: int) -> Indexes:
    """Sets of bits, as rows of 0 and 1."""
    packed = b"".join(bits.to_bytes(width // 8 + 1, "little") for bits in sets)
    rows = np.frombuffer(packed, np.uint8).reshape(len(sets), width // 8 + 1)
    return np.unpackbits(rows, axis=1, count=width, bitorder="little")  # type: ignore[return-value]


def log_absent(root: Reduced) -> float:
    return float(root.tables[0][1][0])


class Form(NamedTuple):
    """A part as it is solved: `vertices[i]` stands for the part's `merged[i]`, or their OR."""

    vertices: Sequence[Reduced]
    merged: list[list[int]]


def forms(vertices: Sequence[Reduced], wanted: Collection[int] = ()) -> Iterator[Form]:
    """With its plain ORs flattened, if it has any, and then as it is."""
    if flat := _flatten(vertices, wanted):
        yield flat
    yield Form(vertices, [[number] for number in range(len(vertices))])


def _flatten(vertices: Sequence[Reduced], wanted: Collection[int]) -> Form | None:
    """None if that would change nothing, or make far more arcs."""
    needed = {number for number, vertex in enumerate(vertices) if vertex.weighted}.union(wanted)
    needed.update(p for vertex in vertices if not vertex.is_disjunction for p in vertex.parents)
    causes = first_causes(vertices)
    effects = [number for number in causes if number in needed]
    arcs = sum(len(vertices[number].causes) for number in causes)
    if not effects or sum(causes[n].bit_count() for n in effects) > _MOST_GROWTH * arcs:
        return None
    if len(effects) * len(vertices) > _MOST_PAIRS:
        return None
    rows = as_rows([causes[number] for number in effects], len(vertices))
    alike: dict[bytes, list[int]] = {}
    for number in np.flatnonzero(rows.any(axis=0)).tolist():
        if not (vertices[number].parents or number in needed):
            alike.setdefault(rows[:, number].tobytes(), []).append(number)
    # Merged causes go under the number of the first of them.
    merged = {members[0]: members for members in alike.values() if len(members) > 1}
    gone = {member for members in merged.values() for member in members[1:]}
    flat = {n: v for n, v in enumerate(vertices) if n not in causes and n not in gone}
    for first, members in merged.items():
        prior = outcomes(math.fsum(log_absent(vertices[member]) for member in members))
        flat[first] = replace(vertices[first], tables=[((first,), prior)])
    for number, row in zip(effects, rows, strict=True):
        above = (cause for cause in np.flatnonzero(row).tolist() if cause not in gone)
        flat[number] = replace(vertices[number], causes=dict.fromkeys(above, CERTAIN))
    flat = dict(sorted(flat.items()))
    return Form(renumbered(flat), [merged.get(number, [number]) for number in flat])


def renumbered(vertices: dict[int, Reduced]) -> list[Reduced]:
    """Some vertices, with all their parents among them, as a network of their own."""
    place = {number: i for i, number in enumerate(vertices)}.__getitem__
    return [
        Reduced(
            vertex.name,
            vertex.size,
            vertex.likelihood,
            [(tuple(map(place, scope)), logs) for scope, logs in vertex.tables],
            {place(parent): logs for parent, logs in vertex.causes.items()},
            vertex.leak,
            vertex.weighted,
        )
        for vertex in vertices.values()
    ]


def split_draws(any_of: Indexes, absents: Array, draw: np.random.Generator) -> list[Indexes]:
    """Draws of independent causes, given draws of their OR and their log chances of absence."""
    owed, present, found = any_of > 0, any_of > 0, []
    for own, rest in zip(absents, absents[::-1].cumsum()[::-1], strict=True):
        chance = np.where(owed, math.expm1(own) / (math.expm1(rest) or 1), -math.expm1(own))
        found.append(drawn := present & (draw.random(len(any_of)) < chance))
        owed = owed & ~drawn
    return [drawn.view(np.uint8) for drawn in found]
