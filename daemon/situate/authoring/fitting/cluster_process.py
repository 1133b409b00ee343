"""Learning a hypothesis's numbers from reported links.

With E the exposure, in gate cells or in `per`, and F(k) the prior factor of a group with k reported
members in each role, the log likelihood of the links is

    sum over groups of log(rate * F(k) * duration factor)  -  E * rate * (1 - F(0))
    + sum over roles of (lone members * log(alone) - E * alone)

EM fills in what leaves no trace: unseen members, groups with no other, empty cells, true lengths.
`detect` stays, since reported members cannot tell it from `count`.
"""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from situate.authoring.fitting.exposure import LinkHistory
from situate.hypotheses.members import priors
from situate.knowledge.kb import Hypothesis, Role

_MOST_ROUNDS = 5000  # each is cheap, and with a low `detect` many are needed
_SETTLED = 1e-9


def learn(start: Hypothesis, history: LinkHistory, smoothing: float) -> Hypothesis:
    """The most probable numbers, where each starting one is worth `smoothing` observations."""
    best = start
    for _ in range(_MOST_ROUNDS):
        last, best = best, _next_counts(start, best, history, smoothing)
        if np.allclose(_numbers(last), _numbers(best), rtol=_SETTLED, atol=_SETTLED**2):
            break
    if start.duration and history.spans:
        best = replace(best, duration=_lengths(start, history, smoothing))
    return best


def _numbers(hypothesis: Hypothesis) -> list[float]:
    numbers = [hypothesis.rate]
    for role in hypothesis.roles:
        numbers += role.alone, role.mean, *(chance for _, chance in role.count or ())
    return numbers


def _next_counts(
    start: Hypothesis, last: Hypothesis, history: LinkHistory, smoothing: float
) -> Hypothesis:
    missed = math.exp(sum(priors.log_factors(role, 0)[0] for role in last.roles))
    exposure = sum(size * count for size, count in history.exposures.items())
    if not start.duration:  # a cell with no member leaves no record
        events = last.rate * (1 - missed) + sum(role.alone for role in last.roles)
        sizes = history.exposures.items()
        exposure = sum(
            n * size / -math.expm1(-max(events, 1e-9) * max(size, 1)) for size, n in sizes
        )
    unseen = last.rate * exposure * missed

    def rate(events: float, first: float) -> float:
        return first and (events + smoothing) / (exposure + smoothing / first)

    roles = []
    for number, (first, role) in enumerate(zip(start.roles, last.roles, strict=True)):
        seen: dict[int, float] = {0: unseen}
        for members, groups in history.sizes.items():
            seen[members[number]] = seen.get(members[number], 0.0) + groups
        role = _next_count(first, role, seen, smoothing)
        known = history.lone[number] or not history.unlinked[number]
        alone = rate(history.lone[number], first.alone) if known else first.alone
        roles.append(replace(role, alone=alone))
    return replace(last, rate=rate(history.sizes.total() + unseen, start.rate), roles=tuple(roles))


def _next_count(first: Role, last: Role, seen: dict[int, float], smoothing: float) -> Role:
    """`seen` has the number of groups, by how many of their members were reported."""
    expected, groups = Counter[int](), sum(seen.values()) + smoothing
    for members, weight in seen.items():
        for more, chance in enumerate(priors.unseen(last, members).tolist() if weight else ()):
            expected[members + more] += weight * chance
    if not groups:
        return last
    if first.count is not None:
        count = tuple((n, (expected[n] + smoothing * p) / groups) for n, p in first.count)
        return replace(last, count=count)
    mean = (sum(n * weight for n, weight in expected.items()) + smoothing * first.mean) / groups
    return replace(last, geometric=mean) if first.poisson is None else replace(last, poisson=mean)


def _lengths(
    start: Hypothesis, history: LinkHistory, smoothing: float
) -> tuple[tuple[float, float], ...]:
    """The weights of a mixture whose components are the written lengths."""
    possible = [seconds for seconds, chance in start.duration if chance]
    first = chances = np.array([chance for _, chance in start.duration if chance])
    counts, spans = np.array(history.spans, dtype=float).T
    terms = priors.log_duration_terms(start, counts, spans) - np.log(first)
    likelihoods = np.exp(terms - terms.max(axis=1, keepdims=True))
    for _ in range(_MOST_ROUNDS):
        expected = chances * (likelihoods / (likelihoods @ chances)[:, None]).sum(axis=0)
        last, chances = chances, (expected + smoothing * first) / (len(counts) + smoothing)
        if np.abs(last - chances).max() < _SETTLED:
            break
    learned = dict(zip(possible, chances.tolist(), strict=True))
    return tuple((seconds, learned.get(seconds, 0.0)) for seconds, _ in start.duration)
