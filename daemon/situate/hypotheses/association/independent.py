"""Solving one window whose groups do not depend on each other: by a lattice, or by sampling."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from situate.errors import Unanswerable
from situate.hypotheses.association import lattice
from situate.hypotheses.association.lattice import Graph
from situate.hypotheses.association.sampling import sample
from situate.hypotheses.association.solutions import Numbering, Solution
from situate.hypotheses.likelihoods.messages import Messages
from situate.hypotheses.likelihoods.suppositions import Suppositions
from situate.hypotheses.members.candidates import CandidateGroups
from situate.hypotheses.members.roster import Assignment
from situate.hypotheses.members.window import Window
from situate.inference.posterior import Approximation, combined
from situate.knowledge.kb import Array


class Listing(NamedTuple):
    """All of a window's candidate groups. It holds until one of its members moves."""

    numbering: Numbering
    rows: CandidateGroups
    graph: Graph
    log_priors: Array

    @property
    def window(self) -> Window:
        return self.numbering.windows[0]


def listing(
    window: Window, groups: int, decided: int | None = None, takeable: Sequence[int] = ()
) -> Listing | None:
    """None if the window is too dense: `groups` is the budget for each gate's width of it.

    The other arguments are those of `lattice.plan`.
    """
    last = window.size if decided is None else decided
    budget = groups * max(1, math.ceil(window.positions[last - 1] - window.positions[0]))
    if not (found := window.groups(budget, firsts=decided)):
        return None
    rows = CandidateGroups.of(window.size, found)
    graph = lattice.plan(rows, min(budget, 2 * groups), decided, takeable)
    return graph and Listing(Numbering([window]), rows, graph, window.log_priors(rows))


class Weigher:
    """Asks for log likelihoods, and notes whether any was inexact or had an error."""

    def __init__(self, suppositions: Suppositions) -> None:
        self._suppositions = suppositions
        self.approximation: Approximation | None = None
        self.error: Unanswerable | None = None

    def __call__(self, choices: Sequence[Assignment]) -> float:
        log, exact, error = self._suppositions.weigh(choices)
        self.error = self.error or error
        if not exact:
            self.approximation = Approximation("approximate weights of groups", None)
        return log

    def rows(self, numbering: Numbering, rows: CandidateGroups, log_priors: Array) -> Array:
        """The rows' log weights."""
        weights, possible = log_priors.copy(), np.flatnonzero(log_priors > -np.inf)
        weights[possible] += [self([numbering.choice(rows, row)]) for row in possible.tolist()]
        return weights


class Weighed(NamedTuple):
    """A listing's rows under the evidence."""

    log_weights: Array
    messages: Messages | None
    approximation: Approximation | None
    error: Unanswerable | None


def weighed(listed: Listing, suppositions: Suppositions) -> Weighed:
    """By messages where they are exact, and otherwise by a network for each candidate group."""
    window, rows, weigh = listed.window, listed.rows, Weigher(suppositions)
    messages = Messages(window, suppositions) if np.count_nonzero(window.named == 0) > 1 else None
    pooled = np.zeros(len(rows), dtype=bool)
    if messages and messages.exact:
        pooled[window.size :] = window.named_in(rows)[window.size :] == 0
    weights = weigh.rows(listed.numbering, rows, np.where(pooled, -np.inf, listed.log_priors))
    if messages and messages.exact:
        weights[pooled] = (listed.log_priors + messages.log_likelihoods(rows))[pooled]
    return Weighed(weights, messages, weigh.approximation, weigh.error)


def sampled(window: Window, suppositions: Suppositions) -> tuple[Solution, Array]:
    """With the log weight that each row was drawn with."""
    numbering, weigh = Numbering([window]), Weigher(suppositions)
    messages = Messages(window, suppositions)
    lone = weigh.rows(numbering, CandidateGroups.of(window.size, ()), window.lone)
    for index in range(window.size):  # for their errors
        weigh([window.choice([index])])
    settings = suppositions.model.settings.hypotheses
    worlds, weights, width = sample(
        window, messages, lone, lambda group: weigh([window.choice(group)]), settings
    )
    approximation = combined(width, weigh.approximation)
    return Solution(numbering, worlds, approximation, weigh.error, guide=messages), weights
