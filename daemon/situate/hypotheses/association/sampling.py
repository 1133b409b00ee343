"""Sampling the worlds of a window that is too large to sum over.

Every run starts cold from the same seed, on members in an order of their own. So the result
depends on the set of reports alone, and no association is ever pruned for good.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from situate.hypotheses.association import sampler
from situate.hypotheses.association.worlds import Worlds
from situate.hypotheses.likelihoods.messages import Messages
from situate.hypotheses.members import priors
from situate.hypotheses.members.candidates import CandidateGroups
from situate.hypotheses.members.window import Window
from situate.inference.posterior import Approximation
from situate.knowledge.kb import Array, Indexes
from situate.settings import HypothesisSettings

Weigh = Callable[[list[int]], float]  # a group's true log likelihood

SAMPLING = "sampling"
_FEW, _MANY = 100, 200  # members; between these a window gets just `moves`
_MANY_TIMED = 25  # with a duration, where a long group forms only by merging many short ones
_MOST_CORRECTED = 256  # groups of three or more
_CHAINS = 4  # since one cannot tell that it is stuck
_PROBES = 64  # members
_WIDTH = 2.4  # of the largest standard error; `benchmarks.hypotheses` checks how often it holds


def sample(
    window: Window, messages: Messages, lone: Array, weigh: Weigh, settings: HypothesisSettings
) -> tuple[Worlds, Array, Approximation]:
    """Worlds at random, the log weight that each of their rows was drawn with, and their error.

    Where messages leave something out, pairs of members are weighed in full and the difference is
    spread over each larger group. The groups that then come up most are weighed in full too.
    """
    keys = np.random.default_rng(0).integers(2**62, size=window.size)
    joining = window.joining.copy()
    nothing = np.zeros(0, dtype=np.int64), np.zeros(0)
    pair_table = group_table = nothing
    listed = None
    if window.has_named or not messages.exact:
        listed = window.groups(settings.groups, largest=2)
    pairs = [pair for pair in listed or () if len(pair) == 2]
    named = [pair for pair in pairs if window.named[pair].any()]
    for pair, error in zip(named, _errors(window, messages, named, weigh), strict=True):
        joining[window.named[pair].max(), pair[int(np.argmin(window.named[pair]))]] += error
    if not messages.exact:
        pairs = [pair for pair in pairs if not window.named[pair].any()]
        pair_table = _table(keys, pairs, _errors(window, messages, pairs, weigh))

    # Few members have larger probabilities, and so larger errors; many have more to explore.
    many = _MANY_TIMED if window.hypothesis.duration else _MANY
    moves = settings.moves * max(1.0, min(_FEW / window.size, 10.0), window.size / many)
    prior = window.factors(bridged=True), window.held, window.named, joining, lone
    gate = window.points[: window.size * window.spread], *window.reach, window.partners
    timing = window.times, priors.lengths(window.hypothesis)
    evidence = messages.messages, messages.start, messages.priors, messages.own

    def run(moves: float) -> tuple[Worlds, Array]:
        samples = max(20, int(moves / (window.size * 4))) // _CHAINS
        corrections = keys, *pair_table, *group_table
        starts, members, weights, worlds = sampler.sample(
            prior,
            gate,
            timing,
            evidence,
            corrections,
            moves / _CHAINS,
            _CHAINS,
            samples,
            settings.seed % 2**32,
        )
        return _possible_worlds(
            window, CandidateGroups(window.size, starts, members), weights, worlds
        ), weights

    if not messages.exact:
        first = run(moves / 2)[0]
        common = np.argsort(-first.probabilities[window.size :], kind="stable") + window.size
        groups = [first.rows[row] for row in common[:_MOST_CORRECTED].tolist()]
        groups = [group for group in groups if len(group) > 2 or not listed or len(group) == 1]
        before = window.log_priors(CandidateGroups.of(window.size, groups))[window.size :]
        group_table = _table(keys, groups, before + np.array([weigh(group) for group in groups]))
    found, weights = run(moves)
    return found, weights, Approximation(SAMPLING, _width(found.worlds))


def _width(worlds: Indexes) -> float:
    """How far a probability may be off, by how the chains differ on who is together."""
    count, size = worlds.shape
    if count < 2 * _CHAINS:
        return 1.0
    probes = np.linspace(0, size - 1, min(size, _PROBES)).astype(int)
    small = worlds.astype(np.int32)
    means = [
        (batch[:, probes, None] == batch[:, None, :]).mean(axis=0, dtype=np.float32)
        for batch in np.array_split(small, _CHAINS)
    ]
    worst = float(np.std(means, axis=0, ddof=1).max()) / np.sqrt(_CHAINS)
    return float(min(1.0, max(_WIDTH * worst, 1 / np.sqrt(count))))


def _errors(window: Window, messages: Messages, groups: Sequence[list[int]], weigh: Weigh) -> Array:
    """What must be added to the log likelihood that messages give each group."""
    guessed = messages.log_likelihoods(CandidateGroups.of(window.size, groups))[window.size :]
    true = np.array([weigh(group) for group in groups])
    return np.asarray(true - np.where(guessed > -np.inf, guessed, 0.0))


def _table(keys: Indexes, groups: Sequence[list[int]], values: Array) -> tuple[Indexes, Array]:
    """Values by the exclusive or of each group's members' keys, sorted for bisection."""
    combined = np.array([np.bitwise_xor.reduce(keys[group]) for group in groups], dtype=np.int64)
    order = np.argsort(combined)
    return combined[order], values[order]


def _possible_worlds(
    window: Window, rows: CandidateGroups, weights: Array, worlds: Indexes
) -> Worlds:
    """Leave out the impossible worlds that the sampler passed through."""
    allowed = np.where(weights > -np.inf, window.log_priors(rows), -np.inf)
    impossible = allowed[worlds] == -np.inf
    if impossible.any(axis=1).mean() > 0.9:  # too few would be left: dissolve their groups instead
        worlds = np.where(impossible, np.arange(window.size), worlds)
        impossible = allowed[worlds] == -np.inf
    scores = (weights / np.diff(rows.starts))[worlds].sum(axis=1)
    return Worlds(rows, worlds, 1.0 - impossible.any(axis=1), scores)
