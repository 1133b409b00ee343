"""Metropolis moves that deterministic tables cannot block.

Each vertex is a function of its parents and of a uniform number of its own. A move changes one
vertex, and its descendants follow with their numbers held, so a fault takes all its effects with
it. A second kind of move trades a present cause for another that has similar effects.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from situate.inference.elimination.kernel import compiled
from situate.knowledge.kb import Array, Indexes

ZERO = -1e7  # stands for the logarithm of a weight of zero, so that heat can soften it
_BOOST = 32.0  # a rare state is proposed this many times more often than its prior says
_SWAPS = 8  # in one sweep, for each cause that is present

# The columns of `vertices`. Each but the first two is where a list starts; the next row ends it.
SIZE, IS_OR, ROW, TABLES, CHILDREN, RIVALS = range(6)
# The columns of a chain's `state`.
VALUE, LOW, HIGH, WEIGHT, CERTAIN, NOISY, ABSENT = range(7)


# Cached machine code names these two classes, and fails to load if an upgrade renames them.
class Arrays(NamedTuple):
    vertices: Indexes
    likelihoods: Array
    leaks: Array
    tables: Indexes  # where each one's cells and parents start
    parents: Indexes  # with their strides
    children: Indexes  # with where the cause's numbers start, or -1
    cells: Array
    rivals: Indexes
    causes: Indexes  # the vertices that have rivals


class Chain(NamedTuple):
    state: Array
    saved: Array  # rows of `state` from before the move
    stamps: Indexes  # for each vertex, the move in which it was last saved, and last queued
    touched: Indexes
    heap: Indexes
    counts: Indexes  # of moves, touched vertices, queued ones, and work
    row: Array
    seed: Any


def _inlined(function: Any) -> Any:
    return compiled(function, nogil=True, inline="always", _nrt=False)


def _bare(function: Any) -> Any:
    return compiled(function, nogil=True, _nrt=False)


@_inlined
def _uniform(seed: Any) -> float:
    """SplitMix64."""
    seed[0] += np.uint64(0x9E3779B97F4A7C15)
    z = (seed[0] ^ (seed[0] >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((z ^ (z >> np.uint64(31))) >> np.uint64(11)) / 2.0**53


@_bare
def _row(model: Arrays, state: Array, v: int, row: Array) -> float:
    """Fill in a vertex's distribution, with its likelihood in it. Returns the log of its sum."""
    size, total = model.vertices[v, SIZE], 0.0
    for s in range(size):
        row[s] = model.likelihoods[model.vertices[v, ROW] + s]
    if model.vertices[v, IS_OR]:
        log = model.leaks[v] + (state[v, ABSENT] if state[v, NOISY] else 0.0)
        row[0] *= 0.0 if state[v, CERTAIN] else math.exp(log) if log else 1.0
        row[1] *= 1.0 if state[v, CERTAIN] else -math.expm1(log) if log else 0.0
    for table in range(model.vertices[v, TABLES], model.vertices[v + 1, TABLES]):
        at = model.tables[table, 0]
        for i in range(model.tables[table, 1], model.tables[table + 1, 1]):
            at += int(state[model.parents[i, 0], VALUE]) * model.parents[i, 1]
        for s in range(size):
            row[s] *= model.cells[at + s]
    for s in range(size):
        total += row[s]
    for s in range(size):
        row[s] = row[s] / total if total > 0 else 1.0 * (s == size - 1)
    return ZERO if total <= 0 else 0.0 if total == 1 else math.log(total)


@_inlined
def _place(state: Array, v: int, row: Array, size: int, value: int, u: float) -> int:
    """Note the range of uniform numbers that give a value; if that is -1, the one that u gives."""
    low, chosen = 0.0, value
    for s in range(size):
        if s == value or (value < 0 and row[s] > 0 and (chosen < 0 or low <= u)):
            state[v, LOW], state[v, HIGH], chosen = low, low + row[s], s
        low += row[s]
    return chosen


@_inlined
def _save(chain: Chain, v: int) -> None:
    if chain.stamps[v, 0] != chain.counts[0]:
        chain.stamps[v, 0], chain.touched[chain.counts[1]] = chain.counts[0], v
        chain.counts[1] += 1
        for column in range(ABSENT + 1):
            chain.saved[v, column] = chain.state[v, column]


@_inlined
def _count(state: Array, effect: int, log: float, sign: int) -> None:
    if log == -math.inf:
        state[effect, CERTAIN] += sign
    elif log:
        state[effect, NOISY] += sign
        state[effect, ABSENT] = min(state[effect, ABSENT] + sign * log, 0.0)


@_bare
def _assign(model: Arrays, chain: Chain, v: int, value: int) -> None:
    """Change a saved vertex's value, and queue the children that may follow."""
    state, heap, old = chain.state, chain.heap, int(chain.state[v, VALUE])
    state[v, VALUE] = value
    for i in range(model.vertices[v, CHILDREN], model.vertices[v + 1, CHILDREN]):
        child, at = model.children[i, 0], model.children[i, 1]
        chain.counts[3] += 1
        _save(chain, child)
        if at >= 0:
            was_certain = state[child, CERTAIN] > 0
            _count(state, child, model.cells[at + old], -1)
            _count(state, child, model.cells[at + value], 1)
            if was_certain and state[child, CERTAIN]:
                continue
        if chain.stamps[child, 1] != chain.counts[0]:
            chain.stamps[child, 1], place = chain.counts[0], chain.counts[2]
            chain.counts[2] += 1
            while place and heap[(place - 1) // 2] > child:
                heap[place], place = heap[(place - 1) // 2], (place - 1) // 2
            heap[place] = child


@_inlined
def _pop(chain: Chain) -> int:
    heap, first, place = chain.heap, chain.heap[0], 0
    chain.counts[2] -= 1
    last = heap[chain.counts[2]]
    while 2 * place + 1 < chain.counts[2]:
        child = 2 * place + 1
        if child + 1 < chain.counts[2] and heap[child + 1] < heap[child]:
            child += 1
        if heap[child] >= last:
            break
        heap[place], place = heap[child], child
    heap[place] = last
    return int(first)


@_bare
def _force(model: Arrays, chain: Chain, v: int, value: int) -> float:
    """Give a vertex another value. Returns how many times likelier its parents make that."""
    state = chain.state
    _save(chain, v)
    _row(model, state, v, chain.row)
    ratio = chain.row[value] / chain.row[int(state[v, VALUE])]
    _place(state, v, chain.row, model.vertices[v, SIZE], value, 0.0)
    _assign(model, chain, v, value)
    return float(ratio)


@_bare
def _decide(model: Arrays, chain: Chain, ratio: float, heat: float) -> bool:
    """Let the descendants follow, and then keep the move or undo it."""
    state, gain = chain.state, 0.0
    while chain.counts[2]:
        v = _pop(chain)
        chain.counts[3] += 2 * model.vertices[v, SIZE]
        u = state[v, LOW] + _uniform(chain.seed) * (state[v, HIGH] - state[v, LOW])
        weight = _row(model, state, v, chain.row)
        gain, state[v, WEIGHT] = gain + weight - state[v, WEIGHT], weight
        value = _place(state, v, chain.row, model.vertices[v, SIZE], -1, u)
        if value != state[v, VALUE]:
            _assign(model, chain, v, value)
    kept = math.log(1 - _uniform(chain.seed)) <= math.log(ratio) + heat * gain
    for i in range(0 if kept else chain.counts[1]):
        for column in range(ABSENT + 1):
            state[chain.touched[i], column] = chain.saved[chain.touched[i], column]
    chain.counts[0] += 1
    chain.counts[1] = 0
    return kept


@_bare
def _flips(model: Arrays, chain: Chain, heat: float) -> None:
    """Offer each vertex another value. Most rare ones are turned down before any work is done."""
    state = chain.state
    chain.counts[3] += len(state) // 2
    for v in range(len(state)):
        size, own = model.vertices[v, SIZE], state[v, HIGH] - state[v, LOW]
        u = _uniform(chain.seed)
        if u * own >= (1 - own) * _BOOST:
            continue
        # Staying put is a choice too, or a vertex that nothing bears on would only alternate.
        value = int(_uniform(chain.seed) * size)
        if value == state[v, VALUE]:
            continue
        chain.counts[3] += 2 * size
        _row(model, state, v, chain.row)
        ratio = chain.row[value] / chain.row[int(state[v, VALUE])]
        first = ratio * _BOOST if ratio * _BOOST < 1 else max(ratio / _BOOST, 1.0)
        if u < first:
            _decide(model, chain, _force(model, chain, v, value) / first, heat)


@_bare
def _swaps(model: Arrays, chain: Chain, heat: float, present: Indexes) -> None:
    count = 0
    for cause in model.causes:
        if chain.state[cause, VALUE]:
            present[count] = cause
            count += 1
    for _ in range(_SWAPS * min(count, 64)):
        which = int(_uniform(chain.seed) * count)
        old = present[which]
        start, end = model.vertices[old, RIVALS], model.vertices[old + 1, RIVALS]
        new = model.rivals[start + int(_uniform(chain.seed) * (end - start))]
        if not chain.state[new, VALUE]:
            ratio = (end - start) / (model.vertices[new + 1, RIVALS] - model.vertices[new, RIVALS])
            ratio *= _force(model, chain, new, 1) * _force(model, chain, old, 0)
            if _decide(model, chain, ratio, heat):
                present[which] = new


@_bare
def _start(model: Arrays, chain: Chain, values: Indexes, drawn: bool) -> None:
    """From some values, or else from a draw of the prior."""
    state = chain.state
    chain.counts[3] += 3 * len(state) + len(model.children)
    for v in range(len(state)):
        state[v, CERTAIN] = state[v, NOISY] = state[v, ABSENT] = 0
    for v in range(len(state)):
        state[v, WEIGHT] = _row(model, state, v, chain.row)
        given = -1 if drawn else int(values[v])
        value = _place(state, v, chain.row, model.vertices[v, SIZE], given, _uniform(chain.seed))
        state[v, VALUE] = value
        for i in range(model.vertices[v, CHILDREN], model.vertices[v + 1, CHILDREN]):
            if model.children[i, 1] >= 0:
                _count(state, model.children[i, 0], model.cells[model.children[i, 1] + value], 1)


@_bare
def walk(
    model: Arrays,
    chain: Chain,
    starts: Indexes,
    sweeps: int,
    heat: float,
    present: Indexes,
    states: Indexes,
    logs: Array,
) -> None:
    """Fill in the states that follow from each start. With no sweeps, they are the prior's."""
    length = len(states) // len(starts)
    for i in range(len(states)):
        if i % length == 0:
            _start(model, chain, starts[i // length], sweeps == 0)
        for _ in range(sweeps):
            _flips(model, chain, heat)
            _swaps(model, chain, heat, present)
        for v in range(len(chain.state)):
            states[i, v] = chain.state[v, VALUE]
            logs[i] += chain.state[v, WEIGHT]
