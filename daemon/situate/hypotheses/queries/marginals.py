"""Short cuts for the usual questions, each about one node and a sum over one member's rows."""

from __future__ import annotations

import math
from itertools import product

import numpy as np

from situate.construction.nodes import Node
from situate.hypotheses.association.clusters import Clusters
from situate.hypotheses.association.solutions import Solution
from situate.hypotheses.likelihoods.suppositions import NO_EXTRAS
from situate.hypotheses.members import names
from situate.hypotheses.members.names import NO_YES
from situate.hypotheses.members.roster import NAMED, RoleMember
from situate.inference.posterior import Approximation, Posterior, combined
from situate.knowledge.kb import EXISTS, TOGETHER, UNSEEN

Answer = tuple[Posterior, float | None]  # and the probability that its entities exist


def locate(clusters: Clusters, member: RoleMember) -> tuple[Solution, int]:
    """A member's solution, and its number there. Raises `Unanswerable`."""
    solution = checked(clusters.solution(member))
    return solution, solution.index[member]


def checked(solution: Solution) -> Solution:
    if solution.error:
        raise solution.error.with_traceback(None)
    return solution


def given(approximation: Approximation | None, exists: float) -> Approximation | None:
    """For an answer that rests on only that share of the worlds."""
    if approximation is None or approximation.error is None:
        return approximation
    return approximation._replace(error=approximation.error / math.sqrt(exists))


def decided_link(clusters: Clusters, node: Node) -> RoleMember | None:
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
    if member := decided_link(clusters, node):
        return _link(clusters, member), None
    if node.variable in clusters.structure.links:
        return _link_of_unseen(clusters, node)
    return _own_variable(clusters, node)


def _yes(probability: float, approximation: Approximation | None) -> Posterior:
    probability = min(float(probability), 1.0)
    return Posterior((NO_YES,), np.array([1 - probability, probability]), approximation)


def _exists(clusters: Clusters, name: str) -> Posterior:
    guess = names.guess(clusters.roster, name)
    if guess is None or guess.leader is None:
        return _yes(names.is_known(clusters.roster, name), None)
    solution, leader = locate(clusters, guess.leader)
    if guess.role == NAMED:
        return _yes(solution.existence[leader], solution.approximation)
    return _yes(solution.unseen(leader, guess.role)[guess.number :].sum(), solution.approximation)


def _unseen(clusters: Clusters, group: str, role: str) -> Answer | None:
    member, number = names.group_and_role(clusters.roster, group, role)
    solution, leader = locate(clusters, member)
    chances = solution.unseen(leader, number)
    if not (exists := float(chances.sum())):
        return None
    states = tuple(map(str, range(len(chances))))
    posterior = Posterior((states,), chances / exists, given(solution.approximation, exists))
    return posterior, None if member.role == NAMED else min(exists, 1.0)


def _together(clusters: Clusters, *pair: str) -> Answer | None:
    if any(names.guess(clusters.roster, entity) for entity in pair):
        return None
    shared: dict[Solution, float] = {}
    for this, that in product(*map(clusters.roster.members_of, pair)):
        if clusters.tile(this).cell is not clusters.tile(that).cell:
            continue
        if this == that and this.role == NAMED:
            return _yes(1.0, None), None
        solution, first = locate(clusters, this)
        if that not in solution.index:  # too far along the cell to pass the gate
            continue
        if solution in shared or (shared and clusters.tile(this).cell.is_cut):
            return None  # two ways to be together, which depend on each other
        rows, others = solution.holding(first), solution.holding(solution.index[that])
        both = np.intersect1d(rows[rows >= solution.rows.size], others, assume_unique=True)
        shared[solution] = solution.association.probabilities[both].sum()
    either = 0.0
    for chance in shared.values():
        either += (1 - either) * chance
    return _yes(either, combined(*(solution.approximation for solution in shared))), None


def _link(clusters: Clusters, member: RoleMember) -> Posterior:
    solution, index = locate(clusters, member)
    rows = solution.holding(index)
    values, by_row = solution.links
    totals = np.bincount(by_row[rows], solution.association.probabilities[rows])
    listed = totals > 0
    listed[0] = True
    states = tuple(values[: len(totals)][listed].tolist())
    return Posterior((states,), totals[listed] / totals.sum(), solution.approximation)


def _link_of_unseen(clusters: Clusters, node: Node) -> Answer | None:
    roster, guess = clusters.roster, names.guess(clusters.roster, node.args[0])
    if not guess or not guess.leader or guess.role == NAMED:
        return None
    exists = _exists(clusters, node.args[0])
    link = roster.kb.hypotheses[guess.leader.kind].roles[guess.role].link
    if link != node.variable or not exists.probabilities[1]:
        return None
    certain = Posterior(((roster.name(guess.leader),),), np.ones(1), exists.approximation)
    return certain, float(exists.probabilities[1])


def _own_variable(clusters: Clusters, node: Node) -> Answer | None:
    """A variable of a member that is alone or in a hypothesised group."""
    structure = clusters.structure
    if not structure.separable or node.variable not in structure.linked:
        return None
    members = clusters.bearing_on(node.variable, node.args[0])
    if len(members) != 1:
        return None
    solution, index = locate(clusters, members[0])
    if not solution.messages or solution.windows[0].has_named:
        return None
    rows, chances = solution.holding(index), solution.association.probabilities
    alone = float(chances[index])
    groups = rows[1:] if alone else rows
    table = solution.rows, solution.starts
    pooled = solution.messages.mixture(index, [node], NO_EXTRAS, table, (groups, chances[groups]))
    if pooled is None:
        return None
    total, approximation = pooled.probabilities, solution.approximation
    if alone:
        lone = clusters.suppositions.posterior([solution.choice(index)], [node])
        total = total + alone * lone.probabilities
        approximation = combined(approximation, lone.approximation)
    return Posterior(pooled.states, total / total.sum(), approximation), None
