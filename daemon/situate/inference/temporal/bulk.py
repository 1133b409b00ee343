"""Crossing a long stretch of history in bulk, with no interpreted work for each step.

    a_e(., S) = a_s(., S) T_S[f_s] T_S[f_{s+1}] ... T_S[f_{e-1}]

T_S[f] is a step's transition matrix with the findings f. Few combinations of findings differ, so
each one's matrix is computed once. Chains that share only timeless parents S are taken apart.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import lru_cache

import numpy as np

from situate.evidence.series import NOTHING_SAID, Integers, Series, numbered
from situate.inference.elimination import matrix_chains
from situate.inference.elimination.kernel import decode
from situate.inference.elimination.likelihoods import indicator, likelihood
from situate.inference.elimination.programs import NOTHING
from situate.inference.slices.structure import Interface, NotCarried, SummedOut, opening
from situate.inference.slices.templates import TwoSliceTemplate
from situate.inference.temporal.forward_step import forward_step, repeats
from situate.inference.temporal.transition_power import Group, TransitionPower, transition_power
from situate.knowledge.kb import Array

_MOST_MULTIPLICATIONS = 20_000  # for a product of two matrices; past it, a step is as quick
_MOST_CELLS = 256  # in one step's matrices, of which thousands are held


_likelihood = lru_cache(maxsize=2048)(likelihood)  # a value that is repeated is one `Finding`


def transitions(
    template: TwoSliceTemplate, interface: Interface, reported: Iterable[int]
) -> TransitionPower | None:
    """For any findings on some variables, if every step from here has the same small network."""
    if not (template.dense and interface.exact):
        return None
    try:
        structure = opening(template, interface).extended(
            tuple((variable, False) for variable in reported)
        )
    except (NotCarried, SummedOut):
        return None
    steady = repeats(structure, forward_step(structure, False).following)
    if not (found := steady and transition_power(structure, False)):
        return None
    shapes = [group.shape for group in found.groups]
    small = all(
        t * n * n <= _MOST_CELLS and t * n**3 <= _MOST_MULTIPLICATIONS for t, n, _ in shapes
    )
    return found if small else None


def multiplied(
    matrices: TransitionPower,
    group: Group,
    timeless: Array,
    series: Mapping[int, tuple[str, Series]],
    first: int,
    end: int,
) -> Array:
    """A group's matrix from the start of step `first` to that of `end`, as a block.

    `series` has the name and the findings of each of its variables that has any.
    """
    structure, analysis = matrices.structure, matrices.structure.caches.analysis
    phases = structure.template.phases
    in_phase, counts = zip(
        *(phases.runs(first, end - 1) if phases else [((), end - first)]), strict=True
    )
    changes = first + np.cumsum([0, *counts])
    starts = np.sort(np.concatenate([changes, *(each.starts for _, each in series.values())]))
    starts = starts[:-1][(starts[:-1] < starts[1:]) & (starts[:-1] < end)]
    codes = {
        variable: each.codes.repeat(np.diff(starts.searchsorted(each.starts), append=len(starts)))
        for variable, (_, each) in series.items()
    }
    numbers, distinct = numbered(in_phase)
    numbers = numbers[changes.searchsorted(starts, "right") - 1]
    inputs = [phases.set(timeless, phase) if phases else timeless for phase in distinct]
    examples, order = _distinct([*codes.values(), numbers], len(starts))
    silent = np.ones(len(examples), bool)
    places, rows = [np.zeros(0, int)], [np.zeros((len(examples), 0))]
    for variable, (name, each) in series.items():
        blank, place = indicator(structure.size(variable), None), structure.places[variable]
        blocks = [_likelihood(analysis, name, f) if f else blank for f in each.findings]
        places.append(np.arange(place.start, place.stop))
        rows.append(np.array(blocks)[chosen := codes[variable][examples]])
        silent &= chosen == NOTHING_SAID
    current, columns, found = structure.blank.copy(), np.concatenate(places), []
    for row, number in zip(np.hstack(rows), numbers[examples].tolist(), strict=True):
        current[columns] = row
        found.append(group.program.run(inputs[number], NOTHING, current))
    logs = decode(np.array(found)).reshape(-1, *group.shape)
    return matrix_chains.product(logs, silent, order, np.diff(starts, append=end))


def _distinct(columns: Iterable[Integers], length: int) -> tuple[Integers, Integers]:
    """Where each different row first occurs, and which of those each row is."""
    keys, span = np.zeros(length, np.int64), 1
    for column in columns:
        if span * (size := int(column.max()) + 1) >= 2**62:
            keys, span = np.unique(keys, return_inverse=True)[1], length
        keys, span = keys * size + column, span * size
    return np.unique(keys, return_index=True, return_inverse=True)[1:]
