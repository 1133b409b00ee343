"""Hypothesis management, as the workspace sees it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from situate.construction.nodes import Chain, Node
from situate.errors import Unanswerable
from situate.evidence.evidence import Evidence, Update
from situate.evidence.view import Key, Lookup, chains_in
from situate.hypotheses.association.clusters import Clusters
from situate.hypotheses.likelihoods.filters import supposed
from situate.hypotheses.members.closing import Closing
from situate.hypotheses.members.names import absent, guess
from situate.hypotheses.members.nesting import left_out, refuse_nested
from situate.hypotheses.publishing import GroupTracker, News
from situate.hypotheses.queries.conditioning import Branches
from situate.hypotheses.queries.groups import Group
from situate.hypotheses.queries.marginals import Answer, marginal
from situate.hypotheses.queries.mixtures import Mixture
from situate.hypotheses.queries.questions import GroupQuestion
from situate.inference.engine import InferenceEngine
from situate.inference.posterior import combined
from situate.knowledge.kb import BUILT_IN


class HypothesisManager:
    """The worlds of one model. Nothing is computed until it is asked for."""

    def __init__(
        self, model: InferenceEngine, evidence: Evidence, published: Iterable[str] = ()
    ) -> None:
        """`published` is what an earlier object's `published()` gave."""
        self._branches, self._closing = Branches(model), Closing(evidence)
        self._structure, self._roster = self._branches.structure, self._branches.roster
        self._publisher = GroupTracker(self._branches, self._closing, published)
        self._latest: tuple[list[Key], list[str]] = [], []
        self._relinked = True  # whether links have changed since `possible` last looked

    # Following the evidence

    def follow(self, update: Update) -> None:
        """Take a change of the evidence."""
        self._branches.follow(update)
        said = (e for found in (update.before, update.after) if found for e in found.entities())
        self.touch({update.chain, *update.keys}, {*update.chain[1], *said})
        looked_up = (key.entity for key in update.keys if isinstance(key, Lookup) and key.entity)
        self._closing.touch([*self._latest[1], *looked_up])

    def touch(self, keys: Iterable[Key], entities: Iterable[str] = ()) -> None:
        """The findings have changed under these keys, and about these entities."""
        self._latest = list(keys), list(entities)
        self._branches.touch(*self._latest)
        links = self._structure.links
        self._relinked = self._relinked or any(c[0] in links for c in chains_in(self._latest[0]))

    def possible(self, chains: Iterable[Chain] = ()) -> bool:
        """Whether some world has room for the evidence last touched, and that on these chains."""
        chains, branches = list(chains), self._branches
        if not (chains or self._relinked or self._structure.tight or self._roster.likelihoods):
            return True  # every member can be alone
        branches.settle()
        self._relinked = False
        chains += chains_in(self._latest[0])
        if any(map(self._roster.stranded, chains)):
            return False
        try:
            possible = branches.weights().branches
        except Unanswerable as error:
            return error.code != "contradiction"
        return any(self._has_room(clusters, chains) for _, clusters in possible)

    def _has_room(self, clusters: Clusters, chains: Sequence[Chain]) -> bool:
        named = {*self._latest[1], *(entity for chain in chains for entity in chain[1])}
        members = (member for entity in named for member in clusters.roster.members_of(entity))
        # A member that has moved may leave others behind who needed it.
        tiles = {*map(clusters.tile, members), *clusters.changed}
        doubted = {min(tile.members) for tile in tiles if not clusters.may_stand_apart(tile)}
        for component in clusters.suppositions.impossible_components(chains):
            if not (deciders := clusters.roster.deciding(component.watches)):
                return False
            doubted |= deciders
        errors = (clusters.solution(member).error for member in doubted)
        return not any(error and error.code == "contradiction" for error in errors)

    # Questions

    def concerns(self, nodes: Sequence[Node]) -> bool:
        """Whether these nodes' posterior depends on worlds."""
        if any(node.variable in BUILT_IN for node in nodes):
            return True
        self._branches.settle()
        influenced = any(node.variable in self._branches.influenced for node in nodes)
        if influenced and self._roster.marks:
            return True
        return self._concerns(self._branches.all[0], nodes)

    def _concerns(self, clusters: Clusters, nodes: Sequence[Node]) -> bool:
        roster = clusters.roster
        for variable, args, _ in nodes:  # the usual case, quickly
            if variable in self._structure.linked and any(map(roster.members_of, args)):
                return True
        if any(guess(roster, name) for node in nodes for name in node.args):
            return True
        try:
            question = GroupQuestion(clusters, nodes, {})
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
        self._branches.settle()
        refuse_nested(self._roster, nodes)
        found, exists = self._mixed(nodes, types)
        if nested := left_out(self._roster):
            found = found._replace(approximation=combined(found.approximation, nested))
        return found, exists

    def _mixed(self, nodes: Sequence[Node], types: Mapping[str, str] | None) -> Answer:
        possible, approximation = self._branches.weights()
        if len(possible) == 1 and not approximation:
            return self._posterior(possible[0][1], nodes, types or {})
        if len(possible) > 1 and self._branches.may_reweigh(nodes):
            return self._posterior(self._branches.unconditioned(), nodes, types or {})
        mixture, conditional, missing = Mixture(nodes, (), nodes), False, None
        for weight, clusters in possible:
            try:
                posterior, exists = self._posterior(clusters, nodes, types or {})
            except Unanswerable as error:
                if (missing := error).code != "nonexistent":
                    raise
            else:
                mixture.add(weight * (1.0 if exists is None else exists), (), posterior)
                conditional = exists is not None
        if not mixture.total:
            raise missing or absent(*nodes[0].args)
        return mixture.posterior(approximation), min(mixture.total, 1.0) if conditional else None

    def _posterior(
        self, clusters: Clusters, nodes: Sequence[Node], types: Mapping[str, str]
    ) -> Answer:
        if len(nodes) == 1 and not types and (simple := marginal(clusters, nodes[0])):
            return simple
        question = GroupQuestion(clusters, nodes, types)
        try:
            return question.answer()
        finally:
            if question.reached:
                self._publisher.follow(nodes[0].args, question.reached)

    def likeliest(
        self, nodes: Sequence[Node], types: Mapping[str, str] | None = None
    ) -> InferenceEngine:
        """The likeliest world with the nodes' entities, under the likeliest shared causes."""
        self._branches.settle()
        possible = sorted(self._branches.weights().branches, key=lambda pair: pair[0])
        while True:
            clusters = possible.pop()[1]
            try:
                choices, extras = GroupQuestion(clusters, nodes, types or {}).likeliest()
            except Unanswerable as error:
                if error.code != "nonexistent" or not possible:
                    raise
            else:
                links, kinds = supposed(clusters.roster, choices, extras.links)
                return self._branches.ground.suppose(links, dict(extras.types) | kinds)

    def companions(self, link: str, entity: str) -> tuple[dict[str, float], bool]:
        """For each other entity, the probability that it is in this one's group, if not zero.

        Also whether those are exact. No link of that hypothesis may be reported.
        """
        self._branches.settle()
        roster = self._roster
        member = next(m for m in roster.members_of(entity) if roster.link(m)[0] == link)
        group = Group(self._branches.weights(), member)
        found = group.companions().items()
        same = {m.entity: p for m, p in found if m.role == member.role and m != member}
        return same, group.approximation is None

    def members(self, name: str) -> list[str]:
        """The likely members of the group that a hypothesised name is or belongs to, if any."""
        self._branches.settle()
        found = guess(self._roster, name)
        leader = found and found.leader
        return list(Group(self._branches.weights(), leader).members()) if leader else []

    # Publishing

    def refresh(self, now: int, limit: float) -> News:
        """What to publish or clear since the last call. Call it again while `busy`."""
        return self._publisher.refresh(now, limit)

    @property
    def busy(self) -> bool:
        """Whether `refresh` has work left."""
        return self._publisher.busy

    def published(self) -> list[str]:
        """The names that are shown, and so held to the lower threshold."""
        return self._publisher.published()

    def is_linked(self, variable: str) -> bool:
        """If not, `refresh` does not tell when reports move its hypothesised instances."""
        return variable in BUILT_IN or variable in self._structure.linked

    def is_closed(self, entity: str) -> bool:
        """Whether `close_after` has ended the publication of a reported entity."""
        return self._publisher.is_closed(entity)

    # Checkpoints

    def dump_filters(self) -> list[Any]:
        return [clusters.suppositions.filters.dump() for clusters in self._branches.all]

    def restore_filters(self, dumped: Sequence[Any]) -> None:
        if any(dumped):
            self._branches.settle()
            for clusters, filters in zip(self._branches.all, dumped, strict=True):
                clusters.suppositions.filters.restore(filters)
