"""The compiled loop that moves many forward filters of one shape, each a row of some arrays.

It holds no mathematics: every step and query is a stored program, which `kernel.run` runs.

A row's `counters` are named below. Its `numbers` are the forward message, the message that was
last predicted from it, the present step's findings, and the timeless ones. `moves[state, silent]`
says which programs to run in a slice structure, and which structure follows.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

from situate.inference.elimination import kernel
from situate.inference.elimination.kernel import Code, run
from situate.inference.temporal.forward_filter import ORIGIN, RECENT, SPARSE
from situate.knowledge.kb import Array

# A row's counters. Those of a snapshot are the first four, with an interface for the state.
STEP, STATE, BASIS, SERIAL, FOUND, KEPT, AHEAD, AHEAD_STATE, COUNTERS = range(9)
# A move. Each program has the places of its code and of its memory.
FORWARD, QUERY, FOLLOWING, INTERFACE, MOVE = 0, 2, 4, 5, 6
# A job. With the variable `ASK` it has no finding. A negative value is ~(the place of a block).
ROW, AT, VARIABLE, VALUE, JOB = range(5)
ASK = -1
# The layout: where the parts of `numbers` start, a bit for each variable whose value would cut
# arcs, and then where the blocks start within the findings.
PREDICTED, CURRENT, TIMELESS, LONGEST_SILENCE, TIMED, PARENTS, BLOCKS = range(7)
DECLINED = -1  # in place of the state in which a job ended
_STUCK = -ORIGIN  # in place of `AHEAD`, so that a row's later jobs are declined too, and keep order


def _copy(source: Array, to: Array, count: int) -> None:
    for i in range(count):
        to[i] = source[i]


def _program(
    at: Code, code: Code, memory: Array, layout: Code, row: Array, message: int, result: Array
) -> None:
    timeless, current = row[layout[TIMELESS] :], row[layout[CURRENT] :]
    run(code[at[0] :], memory[at[1] :], timeless, row[message:], current, result)


def _predict(
    moves: Code, code: Code, memory: Array, layout: Code, counters: Code, row: Array, step: int
) -> bool:
    """Find the message at the start of a later step, unless the silence is too long."""
    known = counters[STEP] < counters[AHEAD] <= step
    at = counters[AHEAD] if known else counters[STEP]
    if step - at > layout[LONGEST_SILENCE]:
        return False
    ahead = layout[PREDICTED]
    state = counters[AHEAD_STATE] if known else counters[STATE]
    for each in range(at, step):
        first = each == counters[STEP]
        move = moves[state, 0 if first and counters[FOUND] else 1]
        _program(move[FORWARD:], code, memory, layout, row, 0 if first else ahead, row[ahead:])
        state = move[FOLLOWING]
    counters[AHEAD], counters[AHEAD_STATE] = step, state
    return True


def _drop(counters: Code, past: Code, messages: Array, which: int) -> None:
    counters[KEPT] -= 1
    for i in range(which, counters[KEPT]):
        for j in range(FOUND):
            past[i, j] = past[i + 1, j]
        _copy(messages[i + 1], messages[i], messages.shape[1])


def _remember(counters: Code, row: Array, past: Code, messages: Array, interface: int) -> None:
    """Keep the snapshots that `ForwardFilter` would."""
    if counters[KEPT] >= RECENT and past[counters[KEPT] - RECENT, SERIAL] % SPARSE:
        _drop(counters, past, messages, counters[KEPT] - RECENT)
    new, now = counters[KEPT], counters[STEP]
    for j in range(FOUND):
        past[new, j] = counters[j]
    past[new, STATE] = interface
    _copy(row, messages[new], messages.shape[1])
    counters[KEPT] += 1
    counters[SERIAL] += 1
    if counters[SERIAL] % SPARSE == 0:
        for i in range(new - 1 - RECENT, 0, -1):
            if now - past[i - 1, STEP] <= SPARSE * (now - past[i + 1, STEP]):
                _drop(counters, past, messages, i)


def _observe(layout: Code, row: Array, job: Code, blocks: Array) -> None:
    start, end = layout[BLOCKS + job[VARIABLE]], layout[BLOCKS + job[VARIABLE] + 1]
    block = row[layout[CURRENT] + start :]
    if job[VALUE] < 0:
        _copy(blocks[~job[VALUE] :], block, end - start)
    else:
        for i in range(end - start):
            block[i] = i == job[VALUE]


def work(
    moves: Code,
    code: Code,
    memory: Array,
    layout: Code,
    blank: Array,
    counters: Code,
    numbers: Array,
    past: Code,
    messages: Array,
    jobs: Code,
    blocks: Array,
    answers: Array,
) -> int:
    """Do jobs in order, and return how many: it stops where a row has no room for a snapshot.

    A job's `VARIABLE` becomes the state that it ended in, or `DECLINED`: if its step is before the
    row's or too long after, or its value would change the structure. With room for `answers`, each
    job ends with the query.
    """
    for number in range(len(jobs)):
        job = jobs[number]
        own, row, step = counters[job[ROW]], numbers[job[ROW]], job[AT]
        asked = job[VARIABLE] == ASK
        if asked and not layout[TIMED]:
            step = own[STEP]
        later = step > own[STEP]
        if (
            own[AHEAD] == _STUCK
            or step < own[STEP]
            or (not asked and job[VALUE] >= 0 and layout[PARENTS] >> job[VARIABLE] & 1)
            or (later and not _predict(moves, code, memory, layout, own, row, step))
        ):
            job[VARIABLE], own[AHEAD] = DECLINED, _STUCK
            continue
        if not asked:
            if later:
                if own[KEPT] == past.shape[1]:
                    return number
                interface = moves[own[STATE], 0, INTERFACE]
                _remember(own, row, past[job[ROW]], messages[job[ROW]], interface)
                _copy(row[layout[PREDICTED] :], row, layout[PREDICTED])
                _copy(blank, row[layout[CURRENT] :], len(blank))
                own[STEP], own[STATE], own[FOUND], later = step, own[AHEAD_STATE], 0, False
            _observe(layout, row, job, blocks)
            own[FOUND] |= 1 << job[VARIABLE]
            own[AHEAD] = ORIGIN
        job[VARIABLE] = state = own[AHEAD_STATE] if later else own[STATE]
        if len(answers):
            move = moves[state, 1 if later or not own[FOUND] else 0]
            message = layout[PREDICTED] if later else 0
            _program(move[QUERY:], code, memory, layout, row, message, answers[number])
    return len(jobs)


@cache
def machine_code() -> Callable[..., int]:
    """`work`, compiled on the same terms as `kernel.run`."""
    signature = (
        "int64[:,:,::1], int64[::1], float64[::1], int64[::1], float64[::1], int64[:,::1],"
        "float64[:,::1], int64[:,:,::1], float64[:,:,::1], int64[:,::1], float64[::1],"
        "float64[:,::1]"
    )
    functions = *kernel.FUNCTIONS, _copy, _program, _predict, _drop, _remember, _observe, work
    return kernel.compiled_together(functions, signature, _nrt=False)
