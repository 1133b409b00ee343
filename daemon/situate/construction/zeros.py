"""Which reports can have probability zero, as far as the fragments alone tell."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from situate.knowledge.kb import Causes, Distribution, Resident, Variable

States = NDArray[np.bool_]


def possibly_impossible_states(variable: Variable, residents: Sequence[Resident]) -> frozenset[int]:
    """The states that have probability zero for some states of the parents, or may have."""
    size = len(variable.states)
    sure = {
        resident: np.all([_sure(each, size) for each in resident.alternatives], axis=0)
        for resident in residents
    }
    everywhere = np.all(list(sure.values()), axis=0)
    present = [family for resident in residents if (family := _ever_present(resident, residents))]
    neutral = size - 1 if variable.combine == "noisy-and" else 0
    if variable.combine and everywhere[neutral]:
        # One influence that is always there can give a state, while the others do nothing.
        for family in present:
            everywhere = everywhere | np.all([sure[member] for member in family], axis=0)
    elif variable.combine == "sum":
        everywhere[:-1] = False
    if variable.default is not None and not present:
        everywhere &= [state == variable.default for state in variable.states]
    return frozenset(np.flatnonzero(~everywhere).tolist())


def _sure(distribution: Distribution, size: int) -> States:
    if isinstance(distribution, Causes):
        certain = distribution.leak == 1 or 1 in distribution.strengths
        return np.array([not certain, distribution.leak > 0])
    return np.asarray(distribution.rows.reshape(-1, size).all(axis=0))


def _ever_present(resident: Resident, residents: Sequence[Resident]) -> list[Resident]:
    """A resident and those that may replace it, if one of them applies whatever is reported."""
    if resident.when or resident.subtypes:
        return []
    family = [resident, *(heir for heir in residents if resident.fragment in heir.ancestors)]
    return family if all(any(map(_always_usable, r.alternatives)) for r in family) else []


def _always_usable(distribution: Distribution) -> bool:
    return all(
        not parent.lag and all(isinstance(arg, str) for arg in parent.args)
        for parent in distribution.parents
    )
