"""The messages that tiles of a chain pass to each other.

A boundary weighs each subset of members that earlier groups may have taken. Beyond a tile that is
too dense for a lattice, nobody knows those weights. So every subset is carried along as a case of
its own, until the cases agree in Hilbert's projective metric and the chain has forgotten. Until
then, their diameter d bounds the error of any probability by tanh(d / 4).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from situate.errors import Unanswerable
from situate.hypotheses.association.lattice import Subsets
from situate.inference.temporal.forgetting import TOLERANCE, diameter
from situate.knowledge.kb import Array

_UNMOVED = 1e-13
_MOST_CASES = 512


class Boundary(NamedTuple):
    """`logs` has a row for each case. `error` is why it is in doubt, if not for density."""

    subsets: Subsets
    logs: Array | None  # None if nothing is known
    error: Unanswerable | None = None

    def on(self, subsets: Subsets) -> Array | None:
        """Its cases over other subsets. None if they would be too many."""
        if self.logs is None:
            if len(subsets) > _MOST_CASES:
                return None
            return np.where(np.eye(len(subsets), dtype=bool), 0.0, -np.inf)
        places = np.minimum(np.searchsorted(self.subsets, subsets), len(self.subsets) - 1)
        return np.where(self.subsets[places] == subsets, self.logs[:, places], -np.inf)

    def is_like(self, other: Boundary) -> bool:
        if (self.error and self.error.message) != (other.error and other.error.message):
            return False
        if self.logs is None or other.logs is None:
            return self.logs is other.logs
        return (
            self.logs.shape == other.logs.shape
            and np.array_equal(self.subsets, other.subsets)
            and np.allclose(self.logs, other.logs, rtol=0, atol=_UNMOVED)
        )


END = Boundary(np.zeros(1, np.int64), np.zeros((1, 1)))  # where no group can cross
UNKNOWN = END._replace(logs=None)


def normalised(subsets: Subsets, logs: Array, error: Unanswerable | None) -> Boundary:
    """Scaled to a largest weight of 1, and down to one case if the others add nothing."""
    tops = logs.max(axis=1)
    if not (possible := tops > -np.inf).any():
        return Boundary(subsets, logs[:1])
    logs = logs[possible] - tops[possible, None]
    return Boundary(subsets, logs, error) if doubt(logs) else Boundary(subsets, logs[:1])


def doubt(logs: Array) -> float:
    """The diameter of some cases; 0 if they are as good as one."""
    found = diameter(logs) if len(logs) > 1 and (logs > -np.inf).any() else 0.0
    return found if found > TOLERANCE else 0.0
