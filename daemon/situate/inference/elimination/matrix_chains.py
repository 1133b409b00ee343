"""The product of a long sequence of small transition matrices, in one compiled loop.

    P_s = M_s[k_1]^n_1 M_s[k_2]^n_2 ... M_s[k_L]^n_L,  for each s

A running product is kept as plain numbers and a power of two. Before its smallest cell could
underflow it is folded into one that is kept as logarithms, so tiny is never rounded to zero.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from situate.inference.elimination.kernel import Code, compiled_together, encode
from situate.knowledge.kb import Array

_SAFE = 1e-100  # the smallest ratio of two cells that are multiplied as plain numbers
_LARGE = 2.0**100
_WORTH_SQUARING = 256  # repeats of one matrix


def product(logs: Array, stochastic: NDArray[np.bool_], order: Code, repeats: Code) -> Array:
    """The block of P, from the logarithms of M, whose axes are k, s, row and column.

    Rounding must not make a silence look like evidence, so the powers of the `stochastic`
    matrices keep rows that sum to 1.
    """
    tops = logs.max(axis=(1, 2, 3))
    tops[stochastic | np.isinf(tops)] = 0.0
    logs = logs - tops[:, None, None, None]
    result, exponents = np.empty(logs.shape[1:]), np.zeros(logs.shape[1], np.int64)
    machine_code()(logs, stochastic, order, repeats, result, exponents)
    block = encode(result + (exponents - exponents.max())[:, None, None] * math.log(_LARGE))
    block[-1] += exponents.max() * math.log(_LARGE) + tops[order] @ repeats
    return block


def _times(left: Array, right: Array) -> Array:
    """The product of two matrices, all as logarithms."""
    size = len(left)
    found = np.empty((size, size))
    for i in range(size):
        for j in range(size):
            top, total = -math.inf, 0.0
            for k in range(size):
                top = max(top, left[i, k] + right[k, j])
            for k in range(size if top > -math.inf else 0):
                total += math.exp(left[i, k] + right[k, j] - top)
            found[i, j] = top + math.log(total) if total else top
    return found


def _fold(folded: Array, running: Array) -> Array:
    """Move the running product into the one of logarithms."""
    logs = np.empty(running.shape)
    for i in range(len(running)):
        for j in range(len(running)):
            logs[i, j] = math.log(running[i, j]) if running[i, j] else -math.inf
            running[i, j] = i == j
    return _times(folded, logs)


def _times_power(folded: Array, logs: Array, count: int, stochastic: bool) -> Array:
    while True:
        if count & 1:
            folded = _times(folded, logs)
        count >>= 1
        if not count:
            return folded
        logs = _times(logs, logs)
        for i in range(len(logs) if stochastic else 0):
            total = 0.0
            for j in range(len(logs)):
                total += math.exp(logs[i, j])
            for j in range(len(logs) if total else 0):
                logs[i, j] -= math.log(total)


def _multiply(
    logs: Array, stochastic: Any, order: Code, repeats: Code, result: Array, exponents: Code
) -> None:
    count, stacks, size, _ = logs.shape
    plain, safe = np.empty((count, size, size)), np.empty(count, np.bool_)
    running, row = np.empty((size, size)), np.empty(size)
    for s in range(stacks):
        folded = np.empty((size, size))
        for i in range(size):
            for j in range(size):
                folded[i, j], running[i, j] = 0.0 if i == j else -math.inf, i == j
        for m in range(count):
            safe[m] = True
            for i in range(size):
                for j in range(size):
                    plain[m, i, j] = math.exp(logs[m, s, i, j])
                    safe[m] &= plain[m, i, j] > _SAFE or logs[m, s, i, j] == -math.inf
        for at in range(len(order)):
            m = order[at]
            if repeats[at] >= _WORTH_SQUARING or not safe[m]:
                folded = _fold(folded, running)
                folded = _times_power(folded, logs[m, s].copy(), repeats[at], stochastic[m])
                continue
            for _ in range(repeats[at]):
                least, most = math.inf, 0.0
                for i in range(size):
                    for j in range(size):
                        row[j] = running[i, j]
                    for j in range(size):
                        cell = 0.0
                        for k in range(size):
                            cell += row[k] * plain[m, k, j]
                        running[i, j], most = cell, max(most, cell)
                        least = min(least, cell) if cell else least
                while most and not 1 / _LARGE < most < _LARGE:
                    factor = _LARGE if most < 1 else 1 / _LARGE
                    exponents[s] += -1 if most < 1 else 1
                    least, most = least * factor, most * factor
                    for i in range(size):
                        for j in range(size):
                            running[i, j] *= factor
                if least < most * _SAFE:
                    folded = _fold(folded, running)
        folded = _fold(folded, running)
        for i in range(size):
            for j in range(size):
                result[s, i, j] = folded[i, j]


@cache
def machine_code() -> Callable[..., None]:
    """`_multiply`, compiled."""
    signature = (
        "float64[:,:,:,::1], bool_[::1], int64[::1], int64[::1], float64[:,:,::1], int64[::1]"
    )
    return compiled_together((_times, _fold, _times_power, _multiply), signature, nogil=True)
