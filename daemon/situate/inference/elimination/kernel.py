"""The compiled kernel: runs the contractions of a plan whose inputs have changed.

A factor is a block of cells followed by the logarithm of its scale. A cell is never negative,
so a negative one can stand for a number too small to multiply safely: it holds its logarithm.
Tiny is therefore never rounded to zero, and only factors that have such cells pay for it.

In a program's memory each block has two more cells: whether it holds such logarithms, and
whether it changed in this run. Memory cell 0 says whether the program has run before.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from situate.knowledge.kb import Array

Code = NDArray[np.int64]
Kernel = Callable[[Code, Array, Array, Array, Array, Array], None]
F = TypeVar("F", bound=Callable[..., Any])

TINY = 1e-140
LOG_TINY = math.log(TINY)
HEADER = 5  # inputs, contractions, outputs, where the scratch space starts, whether to normalise
CONTRACTION = 13  # words before its axes


def compiled(function: F, **options: Any) -> F:
    """Compile on first use, and keep the machine code if there is anywhere to write it."""
    import numba

    options = options or {"nogil": True}
    try:
        return cast(F, numba.njit(cache=True, error_model="numpy", **options)(function))
    except RuntimeError:
        return cast(F, numba.njit(error_model="numpy", **options)(function))


def compiled_together(
    functions: Sequence[Callable[..., Any]], signature: str, **options: Any
) -> Callable[..., Any]:
    """The last of some functions, which may call the others. The originals stay as Python."""
    modules = {f.__code__.co_filename: f.__globals__ for f in functions}
    namespace = {name: value for names in modules.values() for name, value in names.items()}
    # Numba's cache notices edits only in a function's own file.
    others = [Path(file) for file in modules][:-1]
    stamp = "".join(f"_{zlib.crc32(file.read_bytes())}" for file in others if file.is_file())
    for function in functions:
        twin = FunctionType(function.__code__, namespace)
        if function.__globals__ is functions[-1].__globals__:
            twin.__qualname__ += stamp
        namespace[function.__name__] = twin = compiled(twin, **options)
    if isinstance(twin, FunctionType):  # under NUMBA_DISABLE_JIT
        return functions[-1]
    return twin.compile(f"({signature})")


def encode(logs: Array) -> Array:
    """A block, from the logarithms of its cells."""
    top = float(logs.max())
    block = np.zeros(logs.size + 1)
    block[-1] = top
    if top > -math.inf:
        shifted = logs.ravel() - top
        block[:-1] = np.where((shifted < LOG_TINY) & (shifted > -np.inf), shifted, np.exp(shifted))
    return block


def decode(block: Array, *, scaled: bool = True) -> Array:
    """The logarithms of a block's cells, or of those in each row of an array of blocks."""
    cells = block[..., :-1]
    with np.errstate(divide="ignore"):
        logs = np.where(cells < 0, cells, np.log(np.abs(cells)))
    return logs + block[..., -1:] if scaled else logs


def _offsets(code: Code, at: int, axes: int, scratch: Code, start: int) -> None:
    """List where each cell of some axes lies in the two operands. The fastest axis is first."""
    scratch[start] = scratch[start + 1] = 0
    count = 1
    for axis in range(axes):
        size, first, second = code[at + 3 * axis], code[at + 3 * axis + 1], code[at + 3 * axis + 2]
        for i in range(start + 2 * count, start + 2 * count * size, 2):
            scratch[i] = scratch[i - 2 * count] + first
            scratch[i + 1] = scratch[i + 1 - 2 * count] + second
        count *= size


def _log(cell: float) -> float:
    return cell if cell < 0 else math.log(cell) if cell > 0 else -math.inf


def _contract(code: Code, at: int, memory: Array, scratch: Code, fresh: bool) -> None:
    """A contraction with scratch space of its own lists its offsets only once."""
    out, size = code[at], code[at + 1]
    a, a_end, b, b_end = code[at + 2], code[at + 3], code[at + 4], code[at + 5]
    inner, outer, terms, own = code[at + 9], code[at + 10], code[at + 11], code[at + 12]
    scratch, at_outer, at_sum = scratch[own:], 2 * inner, 2 * (inner + outer)
    if fresh or not own:
        axes = at + CONTRACTION
        _offsets(code, axes, code[at + 6], scratch, 0)
        _offsets(code, axes + 3 * code[at + 6], code[at + 7], scratch, at_outer)
        _offsets(code, axes + 3 * (code[at + 6] + code[at + 7]), code[at + 8], scratch, at_sum)
    in_logs = memory[a_end + 1] != 0 or memory[b_end + 1] != 0
    u = np.uint64  # spares each index a test for being negative
    for block in range(outer):
        x, y = a + scratch[at_outer + 2 * block], b + scratch[at_outer + 2 * block + 1]
        to = out + block * inner
        if in_logs:
            for i in range(inner):
                top, total = -math.inf, 0.0
                for j in range(at_sum, at_sum + 2 * terms, 2):
                    term = _log(memory[x + scratch[2 * i] + scratch[j]])
                    term += _log(memory[y + scratch[2 * i + 1] + scratch[j + 1]])
                    if term > top:
                        top, total = term, total * math.exp(top - term) + 1
                    elif term > -math.inf:
                        total += math.exp(term - top)
                memory[to + i] = top + _log(total)
        elif terms < inner:
            for i in range(inner):
                first = memory[u(x + scratch[u(2 * i)])]
                memory[u(to + i)] = first * memory[u(y + scratch[u(2 * i + 1)])]
            for j in range(at_sum + 2, at_sum + 2 * terms, 2):
                p, q = x + scratch[j], y + scratch[j + 1]
                for i in range(inner):
                    first = memory[u(p + scratch[u(2 * i)])]
                    memory[u(to + i)] += first * memory[u(q + scratch[u(2 * i + 1)])]
        else:
            for i in range(inner):
                p, q, total = x + scratch[2 * i], y + scratch[2 * i + 1], 0.0
                for j in range(at_sum, at_sum + 2 * terms, 2):
                    total += memory[u(p + scratch[u(j)])] * memory[u(q + scratch[u(j + 1)])]
                memory[to + i] = total
    memory[out + size] = memory[a_end] + memory[b_end]
    _rescale(memory, out, out + size, in_logs)


def _rescale(memory: Array, start: int, end: int, in_logs: bool) -> None:
    zero = -math.inf if in_logs else 0.0
    top, risky = zero, in_logs
    for i in range(start, end):
        cell = memory[np.uint64(i)]
        top = max(top, cell)
        risky |= (cell > 0) & (cell < TINY)
    memory[end + 1] = 0
    if top == zero:
        for i in range(start, end):
            memory[i] = 0
        memory[end] = -math.inf
    elif risky or not 1e-8 < top < 1e8:
        memory[end] += top if in_logs else math.log(top)
        for i in range(start, end):
            cell = math.exp(memory[i] - top) if in_logs else memory[i] / top
            if cell < TINY and memory[i] != zero:
                cell = memory[i] - top if in_logs else math.log(cell)
                memory[end + 1] = 1
            memory[i] = cell


def run(
    code: Code, memory: Array, timeless: Array, message: Array, current: Array, result: Array
) -> None:
    """Copy the inputs in, redo each contraction that they changed, and copy the outputs out."""
    fresh = memory[0] == 0
    memory[0] = 1
    at = HEADER
    for _ in range(code[0]):
        source = timeless if code[at] == 0 else message if code[at] == 1 else current
        start, to, size = code[at + 1], code[at + 2], code[at + 3]
        changed = tiny = False
        for i in range(size + 1):
            cell = source[start + i]
            changed |= cell != memory[to + i]
            tiny |= cell < 0 and i < size
            memory[to + i] = cell
        memory[to + size + 1] = tiny
        memory[to + size + 2] = changed
        at += 4
    scratch = code[code[3] :]
    for _ in range(code[1]):
        dirty = fresh or memory[code[at + 3] + 2] != 0 or memory[code[at + 5] + 2] != 0
        if dirty:
            _contract(code, at, memory, scratch, fresh)
        memory[code[at] + code[at + 1] + 2] = dirty
        at += CONTRACTION + 3 * (code[at + 6] + code[at + 7] + code[at + 8])
    to = 0
    for _ in range(code[2]):
        start, size = code[at], code[at + 1]
        for i in range(size + 1):
            result[to + i] = memory[start + i]
        if code[4]:
            total = 0.0
            for i in range(to, to + size):
                if result[i] < 0:
                    result[i] = math.exp(result[i])
                total += result[i]
            if total > 0:
                for i in range(to, to + size):
                    result[i] /= total
        to += size + 1
        at += 2


FUNCTIONS = _offsets, _log, _contract, _rescale, run


@cache
def machine_code() -> Kernel:
    """`run`, compiled. Loading it takes about a second, even from the cache.

    A call is so short that it keeps the interpreter's lock, counts no references, and skips the
    dispatch on types: every array must be contiguous.
    """
    signature = "int64[::1]" + ", float64[::1]" * 5
    return compiled_together(FUNCTIONS, signature, _nrt=False)
