"""Scoring a grouping by its pairs. Pairs of members that are both in no group do not count."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from situate.authoring.evaluation import Companions
from situate.authoring.scores import BINS, Bin, calibration_error
from situate.knowledge.kb import NONE

LIKELY = 0.5  # a pair at this or more is said to be together


class PairScores(NamedTuple):
    """A share of nothing is 0."""

    pairs: int
    together: int  # truly
    precision: float
    recall: float
    f1: float
    calibration: list[Bin]

    @property
    def calibration_error(self) -> float:
        return calibration_error(self.calibration)

    @property
    def calibration_error_of_likely(self) -> float:
        """Without the first bin, whose many pairs that are far apart hide the rest."""
        return calibration_error([each for each in self.calibration if each.low > 0])


def score_pairs(members: Iterable[Companions], truths: dict[str, str]) -> PairScores:
    """`truths` has each member's label. It takes time in proportion to the pairs above zero."""
    counts, sums, hits = [0] * BINS, [0.0] * BINS, [0] * BINS
    scored: dict[str, str] = {}
    for member in members:
        label = truths[member.entity]
        for other, probability in member.together.items():
            if other in scored and (label != NONE or scored[other] != NONE):
                index = min(int(probability * BINS), BINS - 1)
                counts[index] += 1
                sums[index] += probability
                hits[index] += scored[other] == label
        scored[member.entity] = label
    sizes = Counter(scored.values())
    pairs = math.comb(len(scored), 2) - math.comb(sizes.pop(NONE, 0), 2)
    together = sum(math.comb(size, 2) for size in sizes.values())
    counts[0] += pairs - sum(counts)
    hits[0] += together - sum(hits)
    said, found = (sum(each[round(LIKELY * BINS) :]) for each in (counts, hits))
    bins = [
        Bin(i / BINS, (i + 1) / BINS, count, sums[i] / count, hits[i] / count)
        for i, count in enumerate(counts)
        if count
    ]
    shares = (found / max(whole, 0.5) for whole in (said, together, (said + together) / 2))
    return PairScores(pairs, together, next(shares), next(shares), next(shares), bins)
