"""Many exact answers for one variable, as `answers.marginal` gives each, but a column at a time.

`numbers` has a row for each answer. `times` is ignored if the variable is timeless.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from itertools import repeat
from typing import Any

import numpy as np
import orjson

from situate.knowledge.kb import Array, Json, Variable
from situate.workspace.queries.answers import TIE


def _likeliest(numbers: Array) -> tuple[list[int], Array]:
    best, tops = np.zeros(len(numbers), np.intp), numbers[:, 0]
    for i in range(1, numbers.shape[1]):
        better = numbers[:, i] > tops + TIE
        best[better], tops = i, np.where(better, numbers[:, i], tops)
    return best.tolist(), tops


def marginals(
    variable: Variable, args: Iterable[tuple[str, ...]], time: str | None, numbers: Array
) -> list[Json]:
    name, states, columns = variable.name, variable.states, numbers.T.tolist()
    if len(states) == 2:
        no, yes = states
        posteriors = [{no: p, yes: q} for p, q in zip(*columns, strict=True)]
    else:
        posteriors = [{states[0]: p} for p in columns[0]]
        for state, column in zip(states[1:], columns[1:], strict=True):
            deque(map(dict.__setitem__, posteriors, repeat(state), column), 0)
    # Copying a dictionary and changing it is quicker than building one of this size.
    blank: Json = dict.fromkeys(("variable", "args", "time", "posterior", "state", "probability"))
    blank |= {"variable": name, "time": time, "exact": True}
    if time is None or not variable.temporal:
        blank = {key: value for key, value in blank.items() if key != "time"}
    answers = list(map(dict.copy, repeat(blank, len(posteriors))))
    best = _likeliest(numbers)[0]
    for answer, entities, posterior, i in zip(answers, args, posteriors, best, strict=True):
        answer["args"], answer["posterior"] = [*entities], posterior
        answer["state"] = state = states[i]
        answer["probability"] = posterior[state]
    return answers


def lines(
    variable: Variable, args: Iterable[bytes], times: Iterable[bytes], numbers: Array
) -> bytes:
    """The same as lines of JSON, from `args` and `times` that are JSON already."""
    states, (best, tops) = [orjson.dumps(state) for state in variable.states], _likeliest(numbers)
    parts: list[Any] = [b'{"variable":%b,"args":' % orjson.dumps(variable.name), args]
    parts += (b',"time":', times) if variable.temporal else ()
    for i, state in enumerate(states):
        parts += (b",%b:" if i else b',"posterior":{%b:') % state, _spelled(numbers[:, i])
    endings = [b'},"state":%b,"probability":' % state for state in states]
    parts += map(endings.__getitem__, best), _spelled(tops), b',"exact":true}\n'
    pieces = parts * len(numbers)
    for i, part in enumerate(parts):
        if type(part) is not bytes:
            pieces[i :: len(parts)] = part
    return b"".join(pieces)


def _spelled(column: Array) -> list[bytes]:
    text = orjson.dumps(np.ascontiguousarray(column), option=orjson.OPT_SERIALIZE_NUMPY)
    return text[1:-1].split(b",")
