"""Conditioning on the shared causes S of all groups, given which the cells are independent.

    P(s | e) ∝ P(s | e, every member alone) * product over tiles of Z(tile | s)
    P(x | e) = sum over s of  P(s | e) * P(x | e, s)

Z is the weight of a tile's worlds over that of its members alone. Each state s is a *branch*, with
its own engine and solutions. A model with no shared cause has one branch.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from situate.construction.nodes import Node
from situate.errors import Unanswerable
from situate.evidence.evidence import Update
from situate.evidence.view import Key
from situate.hypotheses.association.cells import Tile
from situate.hypotheses.association.chains import share
from situate.hypotheses.association.clusters import Clusters, Outdated
from situate.hypotheses.association.totals import Factor
from situate.hypotheses.association.worlds import normalised
from situate.hypotheses.likelihoods.ground import Ground
from situate.hypotheses.members.names import guess
from situate.hypotheses.members.roster import RoleMember
from situate.hypotheses.members.structure import above, analyse, shared_causes
from situate.hypotheses.queries.marginals import checked
from situate.inference.engine import InferenceEngine
from situate.inference.posterior import Approximation
from situate.knowledge.kb import Array

_ESTIMATED = Approximation("estimated shared causes", None)
_LEAST_LOG = -50.0  # stands for a likelihood of zero in an average


class Weights(NamedTuple):
    """The branches that are possible, with their posterior probabilities."""

    branches: list[tuple[float, Clusters]]
    approximation: Approximation | None


class Branches:
    def __init__(self, model: InferenceEngine) -> None:
        self._model, self.outdated = model, Outdated()
        self._causes = [Node(name, ()) for name in shared_causes(model.caches.analysis)]
        self.structure = structure = analyse(model.kb, [node.variable for node in self._causes])
        # The variables whose posteriors move with the weights.
        self.influenced = analyse(model.kb).linked if self._causes else frozenset()
        chains = [node.chain for node in self._causes]
        states = product(*(range(len(model.states(node))) for node in self._causes))
        self._engines = [Ground(model, fixed=zip(chains, s, strict=True)) for s in states if s]
        engines: Sequence[InferenceEngine] = self._engines
        self.all = [
            Clusters(engine, structure, self.outdated, summed=bool(chains))
            for engine in engines or [model]
        ]
        self.roster = self.all[0].roster  # theirs are all alike
        self._unlinked: Ground | None = None
        self._weights: Weights | Unanswerable | None = None
        self._estimates: dict[RoleMember, tuple[list[Factor | None], Array]] = {}

    def follow(self, update: Update) -> None:
        """Take a change of the evidence."""
        for engine in (*self._engines, *filter(None, [self._unlinked])):
            engine.follow(update)
        for clusters in self.all:
            clusters.suppositions.follow(update)

    def touch(self, keys: Sequence[Key], entities: Sequence[str]) -> None:
        self._weights, self.outdated.causes = None, bool(self._causes)
        for clusters in self.all:
            clusters.touch(keys, entities)

    @property
    def behind(self) -> bool:
        """Whether there are changes that `settle` has not taken in."""
        return self.all[0].behind

    def settle(self) -> None:
        for clusters in self.all:
            clusters.settle()

    @property
    def ground(self) -> InferenceEngine:
        """The model in which every member is alone, and the shared causes are not fixed."""
        if not self._causes:
            return self.all[0].suppositions.ground
        if self._unlinked is None and self.roster.likelihoods:
            self._unlinked = Ground(self._model, links=self.structure.links)
        return self._unlinked or self._model

    def may_reweigh(self, nodes: Sequence[Node]) -> bool:
        """Whether a question may change the network above some evidence, and so the causes."""
        guesses = (guess(self.roster, entity) for node in nodes for entity in node.args)
        unseen = any(each and each.number for each in guesses)
        return (unseen and self.structure.gathering) or self._may_start_earlier(nodes)

    def _may_start_earlier(self, nodes: Sequence[Node]) -> bool:
        view, kb, roster = self._model.evidence, self._model.kb, self.roster
        analysis = self._model.caches.analysis
        step = min((node.step for node in nodes if node.step is not None), default=math.inf)
        if not above(kb, [node.variable for node in nodes]).isdisjoint(analysis.remembered):
            step = -math.inf  # a chain that remembers needs its parents from its own start on
        if step >= view.last_step or self.influenced.isdisjoint(analysis.lagged):
            return False
        entities = {entity for node in nodes for entity in node.args}
        members = [member for entity in entities for member in roster.members_of(entity)]
        members += (g.leader for e in entities if (g := guess(roster, e)) and g.leader)
        entities.update(
            e for m in members for n in self.all[0].nearby(m) for e in roster.entities(n)
        )
        return any(
            view.first_step(chain) > step
            for name in self.influenced
            if kb.variables[name].temporal
            for entity in (
                entities if self.structure.separable and name in self.structure.linked else [None]
            )
            for chain in view.matches(name, entity)
        )

    def unconditioned(self) -> Clusters:
        """Scratch worlds, in which the shared causes link groups as any other variable may."""
        scratch = Clusters(self._model, analyse(self._model.kb), Outdated(), summed=False)
        scratch.settle()
        return scratch

    def _prior(self) -> tuple[list[tuple[float, Clusters]], Approximation | None]:
        """The branches that are possible with every member alone. Raises `Unanswerable`."""
        _, chances, approximation = self.ground.posterior(self._causes)
        pairs = zip(chances.ravel().tolist(), self.all, strict=True)
        return [pair for pair in pairs if pair[0] > 0], approximation

    def weights(self) -> Weights:
        """Call `settle` first. Raises `Unanswerable`."""
        if self._weights is None:
            try:
                self._weights = (
                    self._weigh() if self._causes else Weights([(1.0, self.all[0])], None)
                )
            except Unanswerable as error:
                self._weights = error
        if isinstance(self._weights, Unanswerable):
            raise self._weights.with_traceback(None)
        return self._weights

    def _weigh(self) -> Weights:
        possible, approximation = self._prior()
        if len(possible) == 1:  # they are observed, and so link nothing
            return Weights(possible, approximation)
        branches, logs, sampled = [], [], dict[RoleMember, None]()
        for chance, clusters in possible:
            total, exact = clusters.total()
            if total.log == -math.inf:
                continue
            branches.append(clusters)
            logs.append(math.log(chance) + total.log)
            for tile, factor in total.unusual.items():
                if factor.error:
                    raise factor.error
                if factor.log is None:
                    assert isinstance(tile, Tile)
                    sampled[min(tile.members)] = None
                exact = exact and factor.exact
            approximation = approximation if exact else _ESTIMATED
        if not branches:
            message = "no state of the shared causes allows a way to sort the members into groups"
            raise Unanswerable("contradiction", message)
        self._estimates = {member: self._estimate(branches, member) for member in sampled}
        chances = normalised(sum((each for _, each in self._estimates.values()), np.array(logs)))
        pairs = zip(chances.tolist(), branches, strict=True)
        return Weights([pair for pair in pairs if pair[0] > 0], approximation)

    def _estimate(
        self, branches: Sequence[Clusters], member: RoleMember
    ) -> tuple[list[Factor | None], Array]:
        """A sampled tile's log Z in each branch, but for a constant.

        By the trapezoid rule on the path between two branches, log Z_a - log Z_b is the mean of
        what each one's sample expects the difference of their log likelihoods to be.
        """
        stamps = [each.total()[0].unusual.get(each.tile(member)) for each in branches]
        known = self._estimates.get(member)
        if known and [*map(id, known[0])] == [*map(id, stamps)]:
            return known
        solutions = [checked(each.solution(member)) for each in branches]
        first, end = share(branches[0].tile(member))
        expected = np.zeros((len(branches), len(branches)))  # by the sample, then the likelihood
        for a, solution in enumerate(solutions):
            rows = solution.rows
            starts = rows.least(solution.windows[0].positions)
            chances = solution.association.probabilities * ((first <= starts) & (starts < end))
            for b, other in enumerate(solutions):
                assert other.guide is not None
                logs = np.maximum(
                    other.guide.log_likelihoods(rows), _LEAST_LOG * np.diff(rows.starts)
                )
                expected[a, b] = chances[rows.size :] @ logs[rows.size :]
        own = expected.diagonal()
        return stamps, (own[:, None] - expected + expected.T - own).mean(axis=1) / 2
