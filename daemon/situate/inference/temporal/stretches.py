"""Crossing a stretch of history step by step, but in one compiled call: a bank of one row.

It serves where transition matrices would be too large, or too few steps share them.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from situate.evidence.series import NOTHING_SAID, Series
from situate.inference.elimination.likelihoods import indicator, likelihood
from situate.inference.slices.structure import SliceStructure, memoised
from situate.inference.temporal.bank_kernel import AT, DECLINED, JOB, ROW, VALUE, VARIABLE
from situate.inference.temporal.filter_bank import MOST_FINDINGS, FilterBank
from situate.inference.temporal.forward_filter import ForwardFilter
from situate.inference.temporal.queries import marginals_of
from situate.knowledge.kb import Array

_MOST_HELD = 16  # steps that a finding holds for on average, past which matrix powers do better


@memoised
def bank_for(opening: SliceStructure, timeless: int) -> FilterBank | None:
    """For the steps from this one, with findings on variables that have had some."""
    template = opening.template
    if not (template.dense and 0 < len(opening.places) <= MOST_FINDINGS) or template.phases:
        return None
    bank = FilterBank(opening, marginals_of((), False), timeless)
    return bank if bank.moves.structures else None


def cross(
    bank: FilterBank,
    forward: ForwardFilter,
    timeless: Array,
    series: Mapping[int, tuple[str, Series]],
    end: int,
) -> bool:
    """From the start of a filter's step to that of `end`. False, if it is best left as it is."""
    structure, analysis = forward.structure, forward.structure.caches.analysis
    some = next(iter(bank.variables))
    blocks = [indicator(structure.size(some), None)]  # a finding that says nothing, to reach `end`
    parts, at = [np.array([[0, end, bank.variables[some], ~0]])], len(blocks[0])
    for variable, (name, (starts, codes, findings)) in series.items():
        lengths = np.diff(np.minimum(starts, end), append=end) * (codes != NOTHING_SAID)
        if (count := int(lengths.sum())) > _MOST_HELD * len(starts):
            return False
        jobs, width = np.empty((count, JOB), np.int64), structure.size(variable) + 1
        jobs[:, AT] = (starts - lengths.cumsum() + lengths).repeat(lengths) + np.arange(count)
        jobs[:, VARIABLE] = bank.variables[variable]
        jobs[:, VALUE] = ~(at + width * codes.repeat(lengths))
        blocks += (likelihood(analysis, name, f) if f else np.zeros(width) for f in findings)
        at += width * len(findings)
        parts.append(jobs)
    jobs = np.concatenate(parts)
    jobs = jobs[jobs[:, AT].argsort(kind="stable")]
    if (row := bank.put(forward, timeless)) is None:
        return False
    jobs[:, ROW] = row
    bank.observe(jobs, np.concatenate(blocks))
    if crossed := bool(jobs[-1, VARIABLE] != DECLINED):
        forward.restart_from(bank.get(row).snapshots())
    bank.free(row)
    return crossed
