"""Hypothesis management, as the workspace sees it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from situate.construction.nodes import Chain, Node
from situate.errors import Unanswerable
from situate.evidence.view import Key, chains_in
from situate.hypotheses.clusters import Clusters
from situate.hypotheses.marginals import Answer, marginal
from situate.hypotheses.names import guess
from situate.hypotheses.publishing import GroupTracker, News
from situate.hypotheses.questions import GroupQuestion
from situate.hypotheses.structure import analyse
from situate.inference.engine import InferenceEngine
from situate.knowledge.kb import BUILT_IN


class HypothesisManager:
    """The worlds of one model. Nothing is computed until it is asked for."""

    def __init__(self, model: InferenceEngine, published: Iterable[str] = ()) -> None:
        """`published` is what an earlier object's `published()` gave."""
        self._clusters = Clusters(model, analyse(model.kb))
        self._publisher = GroupTracker(self._clusters, published)
        self._latest: tuple[list[Key], list[str]] = [], []
        self._relinked = True  # whether links have changed since `possible` last looked

    def touch(self, keys: Iterable[Key], entities: Iterable[str]) -> None:
        """The evidence has changed under these keys, and about these entities."""
        self._latest = list(keys), list(entities)
        self._clusters.touch(*self._latest)
        links = self._clusters.structure.links
        self._relinked = self._relinked or any(c[0] in links for c in chains_in(self._latest[0]))

    def concerns(self, nodes: Sequence[Node]) -> bool:
        """Whether these nodes' posterior depends on worlds."""
        if any(node.variable in BUILT_IN for node in nodes):
            return True
        self._clusters.settle()
        structure, roster = self._clusters.structure, self._clusters.roster
        for variable, args, _ in nodes:  # the usual case, quickly
            if variable in structure.linked and any(map(roster.members_of, args)):
                return True
        if any(guess(roster, name) for node in nodes for name in node.args):
            return True
        try:
            question = GroupQuestion(self._clusters, nodes, {})
            if question.concerns_worlds():
                return True
        except Unanswerable:
            return True  # `posterior` will say why
        # Worlds may come to matter. A node that cannot be told of that is treated as if they did.
        return bool(question.reached) and not all(
            self._publisher.follow(node.args, question.reached) for node in nodes
        )

    def posterior(self, nodes: Sequence[Node], types: Mapping[str, str] | None = None) -> Answer:
        """The posterior given that the nodes' entities exist, and the probability that they do."""
        self._clusters.settle()
        simple = marginal(self._clusters, nodes[0]) if len(nodes) == 1 and not types else None
        if simple:
            return simple
        question = GroupQuestion(self._clusters, nodes, types or {})
        try:
            return question.answer()
        finally:
            if question.reached:
                self._publisher.follow(nodes[0].args, question.reached)

    def likeliest(
        self, nodes: Sequence[Node], types: Mapping[str, str] | None = None
    ) -> InferenceEngine:
        """The most probable world in which the nodes' entities exist."""
        self._clusters.settle()
        return GroupQuestion(self._clusters, nodes, types or {}).likeliest()

    def possible(self, chains: Iterable[Chain] = ()) -> bool:
        """Whether some world has room for the evidence last touched, and that on these chains."""
        clusters, (keys, entities) = self._clusters, self._latest
        chains = list(chains)
        if not (
            chains or self._relinked or clusters.structure.tight or clusters.roster.likelihoods
        ):
            return True  # every member can be alone
        clusters.settle()
        self._relinked = False
        chains += chains_in(keys)
        if any(map(clusters.roster.stranded, chains)):
            return False
        named = {*entities, *(entity for chain in chains for entity in chain[1])}
        members = (member for entity in named for member in clusters.roster.members_of(entity))
        # A member that has moved may leave others behind who needed it.
        cells = {*map(clusters.cell, members), *clusters.formed}
        doubted = {cell.members[0] for cell in cells if not cell.may_stand_apart}
        for component in clusters.suppositions.impossible_components(chains):
            if not (deciders := clusters.roster.deciding(component.watches)):
                return False
            doubted |= deciders
        errors = (clusters.solution(member).error for member in doubted)
        return not any(error and error.code == "contradiction" for error in errors)

    def refresh(self, limit: int | None = None) -> News:
        """What to publish or clear since the last call. Call it again while `busy`."""
        return self._publisher.refresh(limit)

    @property
    def busy(self) -> bool:
        """Whether `refresh` has work left."""
        return self._publisher.busy

    def published(self) -> list[str]:
        """The names that are shown, and so held to the lower threshold."""
        return self._publisher.published()
