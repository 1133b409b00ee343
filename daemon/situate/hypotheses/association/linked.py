"""Solving whole cells whose groups the model links, by weighing each world in one network."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from situate.hypotheses.association import lattice
from situate.hypotheses.association.independent import Weigher, listing, sampled, weighed
from situate.hypotheses.association.solutions import Numbering, Solution
from situate.hypotheses.association.worlds import Association, Worlds, normalised
from situate.hypotheses.likelihoods.suppositions import Suppositions
from situate.hypotheses.members.candidates import CandidateGroups
from situate.hypotheses.members.window import Window
from situate.inference.posterior import Approximation
from situate.knowledge.kb import Array, Indexes

_FEWEST_REWEIGHED = 100  # worlds; a smaller sample would add more noise than it takes out bias
_REWEIGHED = Approximation("importance sampling", None)
_Part = tuple[CandidateGroups, Array, Indexes]  # one cell's rows, their log weights and worlds


class Linked(NamedTuple):
    solution: Solution
    log_total: float  # of the worlds' weights


def solve(windows: Sequence[Window], suppositions: Suppositions) -> Linked | None:
    """None if they are too large to weigh as a whole."""
    numbering = Numbering(windows)
    return _enumerated(numbering, suppositions) or _reweighed(numbering, suppositions)


def _enumerated(numbering: Numbering, suppositions: Suppositions) -> Linked | None:
    settings, each, total = suppositions.model.settings.hypotheses, [], 1
    for window in numbering.windows:
        if (listed := listing(window, settings.groups)) is None:
            return None
        _, rows, graph, weights = listed
        worlds = lattice.enumerate_worlds(rows, graph, weights, settings.worlds // total)
        if worlds is None:
            return None
        each.append((rows, weights, worlds))
        total *= max(1, len(worlds))
    picks = np.indices([len(worlds) for _, _, worlds in each if len(worlds) != 1])
    columns = iter(picks.reshape(len(picks), -1 if picks.size else 0))
    size = picks[0].size if len(picks) else 1
    parts = [
        (rows, weights, worlds[next(columns)] if len(worlds) != 1 else worlds.repeat(size, 0))
        for rows, weights, worlds in each
    ]
    weigh = Weigher(suppositions)
    rows, weights, worlds = _joined(numbering, parts)
    scores = _totals(rows, weights, worlds) + _likelihoods(numbering, weigh, rows, worlds)
    association = Worlds(rows, worlds, normalised(scores), scores)
    solution = Solution(numbering, association, weigh.approximation, weigh.error, linked=True)
    return Linked(solution, float(np.logaddexp.reduce(scores)))


def _reweighed(numbering: Numbering, suppositions: Suppositions) -> Linked | None:
    """By importance sampling from the cells' independent solutions."""
    settings = suppositions.model.settings.hypotheses
    count = 2 * settings.worlds // len(numbering.members)
    if count < _FEWEST_REWEIGHED:
        return None
    random, log_total = np.random.default_rng(settings.seed % 2**32), 0.0
    drawn: list[_Part] = []
    unweighed: list[_Part] = []
    for window in numbering.windows:
        association: Association
        if listed := listing(window, settings.groups):
            weights, _, _, error = weighed(listed, suppositions)
            association = lattice.Lattice(listed.rows, listed.graph, weights)
            log_total += association.log_total
        else:
            part, weights = sampled(window, suppositions)
            association, error = part.association, part.error
        if error or not association.possible:
            return None
        drawn.append((association.rows, weights, association.draw(count, random)))
        unweighed.append((association.rows, window.log_priors(association.rows), drawn[-1][2]))
    weigh = Weigher(suppositions)
    (rows, proposed, worlds), (_, weights, _) = (_joined(numbering, p) for p in (drawn, unweighed))
    worlds, repeats = np.unique(worlds, axis=0, return_counts=True)
    scores = _totals(rows, weights, worlds) + _likelihoods(numbering, weigh, rows, worlds)
    log_ratios = scores - _totals(rows, proposed, worlds)
    log_total += float(np.logaddexp.reduce(log_ratios + np.log(repeats))) - math.log(count)
    ratios = normalised(log_ratios)
    # Truncated, so that one lucky world cannot stand for all.
    ratios = np.minimum(ratios, ratios @ repeats / np.sqrt(count))
    found = Worlds(rows, worlds, ratios * repeats, scores)
    return Linked(Solution(numbering, found, _REWEIGHED, weigh.error, linked=True), log_total)


def _joined(numbering: Numbering, parts: Sequence[_Part]) -> _Part:
    """Renumbered as one."""
    groups: list[list[int]] = []
    columns, size = [], len(numbering.members)
    for offset, (rows, _, worlds) in zip(numbering.offsets, parts, strict=False):
        shift = size + len(groups) - rows.size
        columns.append(worlds + np.where(worlds < rows.size, offset, shift))
        groups += ([m + offset for m in rows[row]] for row in range(rows.size, len(rows)))
    lone = [weights[: rows.size] for rows, weights, _ in parts]
    rest = [weights[rows.size :] for rows, weights, _ in parts]
    return CandidateGroups.of(size, groups), np.concatenate(lone + rest), np.hstack(columns)


def _likelihoods(
    numbering: Numbering, weigh: Weigher, rows: CandidateGroups, worlds: Indexes
) -> Array:
    distinct = (dict.fromkeys(world) for world in worlds.tolist())
    return np.array([weigh([numbering.choice(rows, row) for row in world]) for world in distinct])


def _totals(rows: CandidateGroups, weights: Array, worlds: Indexes) -> Array:
    """The sum of each world's rows' weights."""
    return np.asarray((weights / np.diff(rows.starts))[worlds].sum(axis=1))
