"""The Poisson cluster process: what a group weighs before any evidence, and who is unseen.

A group with k reported members in a role has, for that role, the factor

    sum over n >= k of   count(n) * n!/(n-k)! * detect^k * (1-detect)^(n-k)

and the terms of that sum, rescaled, are the distribution of its n - k unseen members. With a
`duration`, a group of n members whose times span s also has the factor

    sum over lengths D of   p(D) * max(D - s, 0) / D^n,   with D and s in units of `per`.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from situate.knowledge.kb import Array, Hypothesis, Role

SMALLEST_TERM = 1e-12
_BRIDGE = math.log(0.05)


def log(value: float) -> float:
    """The logarithm, with zero allowed."""
    return math.log(value) if value > 0 else -math.inf


def _log_power(base: float, exponent: int) -> float:
    return exponent * log(base) if exponent else 0.0


def _log_terms(role: Role, seen: int) -> dict[int, float]:
    """The terms of a finite sum, by the number of unseen members."""
    return {
        number - seen: log(chance)
        + math.lgamma(number + 1)
        - math.lgamma(number - seen + 1)
        + _log_power(role.detect, seen)
        + _log_power(1 - role.detect, number - seen)
        for number, chance in role.count or ()
        if number >= seen
    }


def _log_factor(role: Role, seen: int) -> float:
    if role.poisson is not None:
        mean = role.poisson * role.detect
        return _log_power(mean, seen) - mean
    if role.geometric is not None:
        mean = role.geometric * role.detect
        return math.lgamma(seen + 1) + _log_power(mean, seen) - (seen + 1) * math.log1p(mean)
    return float(np.logaddexp.reduce([-math.inf, *_log_terms(role, seen).values()]))


@lru_cache(maxsize=256)
def log_factors(role: Role, most: int) -> Array:
    """The role's factor for 0 to `most` reported members."""
    return np.array([_log_factor(role, seen) for seen in range(most + 1)])


@lru_cache(maxsize=256)
def bridged_log_factors(role: Role, most: int) -> Array:
    """The same, with some weight on impossible sizes below the largest.

    With `detect: 1` only complete groups are possible, and a sampler must pass through the others.
    """
    exact = log_factors(role, most)
    if role.detect < 1:
        return exact
    return np.where(exact > -np.inf, exact, log_factors(replace(role, detect=0.7), most) + _BRIDGE)


def lengths(hypothesis: Hypothesis) -> Array:
    """A column for each possible length D: D in microseconds, log(D / per), log(p(D) / D)."""
    possible = [(round(d * 1e6) or 1, p) for d, p in hypothesis.duration if p]
    columns = [(d, math.log(d / 1e6 / hypothesis.per), math.log(p / d)) for d, p in possible]
    return np.array(columns, dtype=float).reshape(-1, 3).T.copy()


def log_duration_terms(hypothesis: Hypothesis, counts: Array, spans: Array) -> Array:
    """For groups of some members over some microseconds, the term of each possible length."""
    micros, log_units, log_densities = lengths(hypothesis)
    with np.errstate(divide="ignore"):
        room = np.log(np.maximum(micros - spans[:, None], 0))
    return np.asarray(log_densities + room - (counts[:, None] - 1) * log_units)


def longest(hypothesis: Hypothesis) -> float:
    """The seconds that no group's members can span."""
    return max((seconds for seconds, p in hypothesis.duration if p), default=math.inf)


def capacity(role: Role) -> float:
    """The most reported members that a group can have in this role."""
    if role.detect == 0 or role.mean == 0:
        return 0
    if role.count is None:
        return math.inf
    return max(number for number, chance in role.count if chance > 0)


@lru_cache(maxsize=1024)
def unseen(role: Role, seen: int) -> Array:
    """The probabilities of 0, 1, ... unseen members, given the number of reported ones."""
    if role.poisson is not None:
        mean = role.poisson * (1 - role.detect)
        numbers = range(int(mean + 10 * math.sqrt(mean)) + 30)
        terms = {number: _log_power(mean, number) - math.lgamma(number + 1) for number in numbers}
    elif role.geometric is not None:  # negative binomial
        ratio = role.geometric * (1 - role.detect) / (1 + role.geometric)
        numbers = range(int(((seen + 1) * ratio + 10 * math.sqrt(seen * ratio) + 30) / (1 - ratio)))
        terms = {
            n: _log_power(ratio, n) + math.lgamma(seen + n + 1) - math.lgamma(n + 1)
            for n in numbers
        }
    else:
        terms = _log_terms(role, seen)
    largest = max(terms.values(), default=-math.inf)
    if largest == -math.inf:
        return np.ones(1)
    chances = np.zeros(max(terms) + 1)
    chances[list(terms)] = np.exp(np.array(list(terms.values())) - largest)
    chances /= chances.sum()
    chances = chances[: np.flatnonzero(chances >= SMALLEST_TERM)[-1] + 1]
    return np.asarray(chances / chances.sum())


@lru_cache(maxsize=1024)
def at_least(role: Role, number: int, most: int) -> Array:
    """The probability of `number` or more unseen members, for 0 to `most` reported ones."""
    return np.array([unseen(role, seen)[number:].sum() for seen in range(most + 1)])
