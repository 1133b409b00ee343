"""Answers that are sums over one member's rows, and need no network: links and the built-ins."""

from __future__ import annotations

import numpy as np

from situate.construction.nodes import Node
from situate.hypotheses import names
from situate.hypotheses.clusters import Clusters
from situate.hypotheses.names import EXISTS, NO_YES, TOGETHER, UNSEEN
from situate.hypotheses.roster import NAMED, Member
from situate.hypotheses.solutions import Solution
from situate.inference.model import Posterior
from situate.knowledge.model import NONE

Answer = tuple[Posterior, float | None]  # and the probability that its entities exist


def locate(clusters: Clusters, member: Member) -> tuple[Solution, int]:
    """A member's solution, and its number there. Raises `Unanswerable`."""
    solution = clusters.solution(member)
    if solution.error:
        raise solution.error.with_traceback(None)
    return solution, solution.index[member]


def decided_link(clusters: Clusters, node: Node) -> Member | None:
    """The member whose link a node is, if worlds decide it."""
    if node.variable not in clusters.structure.links:
        return None
    roster = clusters.roster
    members = (member for member in roster.members_of(node.args[0]) if member.role != NAMED)
    return next((member for member in members if roster.link(member) == node.chain), None)


def marginal(clusters: Clusters, node: Node) -> Answer | None:
    """The answer about one node, if it is of this simple kind."""
    if node.variable == EXISTS:
        return _exists(clusters, node.args[0]), None
    if node.variable == UNSEEN:
        return _unseen(clusters, *node.args)
    if node.variable == TOGETHER:
        return _together(clusters, *node.args)
    member = decided_link(clusters, node)
    return member and (_link(clusters, member), None)


def _yes(probability: float, exact: bool) -> Posterior:
    probability = min(float(probability), 1.0)
    return Posterior((NO_YES,), np.array([1 - probability, probability]), exact)


def _exists(clusters: Clusters, name: str) -> Posterior:
    guess = names.guess(clusters.roster, name)
    if guess is None or guess.leader is None:
        return _yes(names.is_known(clusters.roster, name), True)
    solution, leader = locate(clusters, guess.leader)
    if guess.role == NAMED:
        return _yes(solution.existence[leader], solution.exact)
    return _yes(solution.unseen(leader, guess.role)[guess.number :].sum(), solution.exact)


def _unseen(clusters: Clusters, group: str, role: str) -> Answer | None:
    member, number = names.group_and_role(clusters.roster, group, role)
    solution, leader = locate(clusters, member)
    chances = solution.unseen(leader, number)
    if not (exists := float(chances.sum())):
        return None
    posterior = Posterior((tuple(map(str, range(len(chances)))),), chances / exists, solution.exact)
    return posterior, None if member.role == NAMED else min(exists, 1.0)


def _together(clusters: Clusters, *pair: str) -> Answer | None:
    these, those = (list(clusters.roster.members_of(entity)) for entity in pair)
    if len(these) > 1 or len(those) > 1 or any(names.guess(clusters.roster, e) for e in pair):
        return None
    if not these or not those or not clusters.share_a_cell(these[0], those[0]):
        return _yes(0.0, True), None
    if these == those and these[0].role == NAMED:
        return _yes(1.0, True), None
    solution, first = locate(clusters, these[0])
    rows, others = solution.holding(first), solution.holding(solution.index[those[0]])
    shared = np.intersect1d(rows[rows >= solution.rows.size], others, assume_unique=True)
    return _yes(solution.association.probabilities[shared].sum(), solution.exact), None


def _link(clusters: Clusters, member: Member) -> Posterior:
    solution, index = locate(clusters, member)
    rows = solution.holding(index)
    totals = np.bincount(solution.leaders[rows] + 1, solution.association.probabilities[rows])
    leaders = np.flatnonzero(totals[1:])
    leaders = leaders[np.argsort(solution.ranks[leaders])]
    states = (NONE, *map(solution.names.__getitem__, leaders.tolist()))
    return Posterior((states,), totals[np.append(0, leaders + 1)] / totals.sum(), solution.exact)
