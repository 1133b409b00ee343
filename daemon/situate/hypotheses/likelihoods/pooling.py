"""The compiled loops that pool members' messages.

A member's *message* is the likelihood of its evidence for each joint state x of its group's
variables. A group's evidence then has the likelihood  sum over x of prior(x) * product of messages.
Each member has a `start`, which picks a row of `priors`, and a group's is its members' least.
"""

# mypy: disable-error-code="no-untyped-def, no-untyped-call, untyped-decorator"

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from numba import njit

from situate.inference.elimination.kernel import compiled

vectorised: Any = partial(compiled, fastmath={"reassoc", "contract"}, nogil=True)


@njit(inline="always")
def pool(members, begin, end, skip, messages, product):
    """Multiply some members' messages into `product`; return the log of the scale taken out."""
    states, scale = len(product), 0.0
    for x in range(states):
        product[x] = 1.0
    for position in range(begin, end):
        member = np.uint64(members[position])  # unsigned, so that the loop below is vectorised
        if members[position] != skip:
            for x in range(states):
                product[x] *= messages[member, x]
        if (position - begin) % 8 == 7:
            largest = 1e-300
            for x in range(states):
                largest = max(largest, product[x])
            for x in range(states):
                product[x] /= largest
            scale += np.log(largest)
    return scale


@vectorised
def likelihoods(starts, members, row_start, messages, priors):
    """The log likelihood of each row's evidence."""
    product, result = np.empty(messages.shape[1]), np.empty(len(row_start))
    for row in range(len(row_start)):
        scale = pool(members, starts[row], starts[row + 1], -1, messages, product)
        total = 0.0
        for x in range(len(product)):
            total += priors[row_start[row], x] * product[x]
        result[row] = scale + np.log(total)
    return result


@vectorised
def mixture(starts, members, row_start, messages, rows, weights, skip, readouts):
    """The weighted sum of the rows' posteriors.

    `readouts[start, q, x]` is proportional to P(q, x, the evidence of member `skip`).
    """
    product = np.empty(messages.shape[1])
    one, result = np.empty(readouts.shape[1]), np.zeros(readouts.shape[1])
    for index in range(len(rows)):
        row = rows[index]
        pool(members, starts[row], starts[row + 1], skip, messages, product)
        total = 0.0
        for q in range(len(one)):
            term = 0.0
            for x in range(len(product)):
                term += readouts[row_start[row], q, x] * product[x]
            one[q] = term
            total += term
        if total > 0:
            for q in range(len(one)):
                result[q] += weights[index] * one[q] / total
    return result
