"""Sampling the worlds of a cell that is too large to sum over.

Every run starts cold from the same seed, on members in an order of their own. So the result
depends on the set of reports alone, and no association is ever pruned for good.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from situate.hypotheses import kernels
from situate.hypotheses.association import CandidateGroups, Worlds
from situate.hypotheses.cells import GateCluster
from situate.hypotheses.gates import limits
from situate.hypotheses.messages import Messages
from situate.knowledge.kb import Array, Indexes
from situate.settings import HypothesisSettings

Weigh = Callable[[list[int]], float]  # a group's true log likelihood

_FEW, _MANY = 100, 200  # members; between these a cell gets just `moves`
_MOST_CORRECTED = 256  # groups of three or more


def sample(
    cell: GateCluster, messages: Messages, lone: Array, weigh: Weigh, settings: HypothesisSettings
) -> tuple[Worlds, Array]:
    """Worlds at random, and the log weight that each of their rows was drawn with.

    Where messages leave something out, pairs of members are weighed in full and the difference is
    spread over each larger group. The groups that then come up most are weighed in full too.
    """
    keys = np.random.default_rng(0).integers(2**62, size=cell.size)
    joining = cell.joining.copy()
    nothing = np.zeros(0, dtype=np.int64), np.zeros(0)
    pair_table = group_table = nothing
    listed = None
    if cell.has_named or not messages.exact:
        listed = cell.groups(settings.groups, largest=2)
    pairs = [pair for pair in listed or () if len(pair) == 2]
    named = [pair for pair in pairs if cell.named[pair].any()]
    for pair, error in zip(named, _errors(cell, messages, named, weigh), strict=True):
        joining[cell.named[pair].max(), pair[int(np.argmin(cell.named[pair]))]] += error
    if not messages.exact:
        pairs = [pair for pair in pairs if not cell.named[pair].any()]
        pair_table = _table(keys, pairs, _errors(cell, messages, pairs, weigh))

    # A small cell has larger probabilities, and so larger errors; a large one has more to explore.
    moves = settings.moves * max(1.0, min(_FEW / cell.size, 10.0), cell.size / _MANY)
    prior = cell.factors(bridged=True), cell.held, cell.named, joining, lone
    gate = cell.points[: cell.size * cell.spread], *limits(cell.hypothesis.gate), cell.window
    evidence = messages.messages, messages.start, messages.priors, messages.own

    def run(moves: float) -> tuple[Worlds, Array]:
        samples = max(20, int(moves / (cell.size * 4)))
        corrections = keys, *pair_table, *group_table
        starts, members, weights, worlds = kernels.sample(
            prior, gate, evidence, corrections, moves, samples, settings.seed % 2**32
        )
        return _possible_worlds(
            cell, CandidateGroups(cell.size, starts, members), weights, worlds
        ), weights

    if not messages.exact:
        first = run(moves / 2)[0]
        common = np.argsort(-first.probabilities[cell.size :], kind="stable") + cell.size
        groups = [first.rows[row] for row in common[:_MOST_CORRECTED].tolist()]
        groups = [group for group in groups if len(group) > 2 or not listed or len(group) == 1]
        priors = cell.log_priors(CandidateGroups.of(cell.size, groups))[cell.size :]
        group_table = _table(keys, groups, priors + np.array([weigh(group) for group in groups]))
    return run(moves)


def _errors(
    cell: GateCluster, messages: Messages, groups: Sequence[list[int]], weigh: Weigh
) -> Array:
    """What must be added to the log likelihood that messages give each group."""
    guessed = messages.log_likelihoods(CandidateGroups.of(cell.size, groups))[cell.size :]
    true = np.array([weigh(group) for group in groups])
    return np.asarray(true - np.where(guessed > -np.inf, guessed, 0.0))


def _table(keys: Indexes, groups: Sequence[list[int]], values: Array) -> tuple[Indexes, Array]:
    """Values by the exclusive or of each group's members' keys, sorted for bisection."""
    combined = np.array([np.bitwise_xor.reduce(keys[group]) for group in groups], dtype=np.int64)
    order = np.argsort(combined)
    return combined[order], values[order]


def _possible_worlds(
    cell: GateCluster, rows: CandidateGroups, weights: Array, worlds: Indexes
) -> Worlds:
    """Leave out the impossible worlds that the sampler passed through."""
    priors = np.where(weights > -np.inf, cell.log_priors(rows), -np.inf)
    impossible = priors[worlds] == -np.inf
    if impossible.any(axis=1).mean() > 0.9:  # too few would be left: dissolve their groups instead
        worlds = np.where(impossible, np.arange(cell.size), worlds)
        impossible = priors[worlds] == -np.inf
    scores = (weights / np.diff(rows.starts))[worlds].sum(axis=1)
    return Worlds(rows, worlds, 1.0 - impossible.any(axis=1), scores)
