"""Any posterior, as a mixture over the worlds that it can tell apart.

The *anchors* of a question are the members whose groups it depends on. A *case* gives each anchor
its group, and all the worlds that agree on that give the same answer.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product

import numpy as np

from situate.construction.nodes import Node
from situate.evidence.view import Key
from situate.hypotheses.association.clusters import Clusters
from situate.hypotheses.association.sampling import SAMPLING
from situate.hypotheses.association.solutions import Solution
from situate.hypotheses.association.worlds import resample
from situate.hypotheses.likelihoods.suppositions import Extras
from situate.hypotheses.members import names, priors
from situate.hypotheses.members.names import NO_YES
from situate.hypotheses.members.roster import NAMED, Assignment, Guess, RoleMember
from situate.hypotheses.queries.marginals import Answer, checked, decided_link, given
from situate.hypotheses.queries.mixtures import Mixture
from situate.inference.posterior import Approximation, Posterior, combined
from situate.knowledge.kb import BUILT_IN, EXISTS, NONE, TOGETHER, UNSEEN, Array, Indexes

PartialWorld = tuple[float, tuple[Assignment, ...]]
Outcome = tuple[float, tuple[str, ...]]  # a probability, and the states of the sorting nodes

_MOST_SUPPOSED = 64  # cases, for an answer that is approximate anyway
_FEW = 16  # cases
_NEGLIGIBLE = 1e-14


class GroupQuestion:
    """*Sorting* nodes are read off a case. The others are inferred in its network."""

    def __init__(self, clusters: Clusters, nodes: Sequence[Node], types: Mapping[str, str]) -> None:
        self._clusters, self._roster, self._nodes = clusters, clusters.roster, nodes
        self._settings = clusters.model.settings.hypotheses
        self._approximation: Approximation | None = None
        self.reached: set[Key] = set()  # what the answer depends on, unless the model is separable
        self._guesses: dict[str, Guess] = {}
        self._given: dict[str, Guess] = {}  # those that the answer takes to exist
        self._counted: dict[tuple[RoleMember, int], None] = {}  # roles whose unseen members matter
        self._anchors: dict[RoleMember, None] = {}
        self._sorting: list[Node] = []
        self._inferred: list[Node] = []
        for node in nodes:
            self._read(node)
        roster, links = self._roster, []
        for name, guess in self._given.items():
            if guess.leader is None:
                raise names.absent(name)
            if guess.role != NAMED:
                link = roster.link(RoleMember(guess.leader.kind, guess.role, name))
                links.append((link, roster.name(guess.leader)))
        new = ((e, kind) for e, kind in types.items() if not roster.view.is_a(e, kind))
        self._extras = Extras(tuple(links), tuple(new))

    def _read(self, node: Node) -> None:
        roster = self._roster
        for name in node.args[:1] if node.variable == UNSEEN else node.args:
            if guess := names.guess(roster, name):
                self._guesses[name] = guess
                if node.variable != EXISTS:
                    self._given[name] = guess
                if guess.leader:
                    self._anchors[guess.leader] = None
                    if guess.role != NAMED:
                        self._counted[guess.leader, guess.role] = None
        anchors: list[RoleMember] = []
        member = decided_link(self._clusters, node)
        (self._sorting if member or node.variable in BUILT_IN else self._inferred).append(node)
        if member:
            anchors = [member]
        elif node.variable == UNSEEN:
            leader, role = names.group_and_role(roster, *node.args)
            self._counted[leader, role], anchors = None, [leader]
        elif node.variable == TOGETHER:  # the first one's group shows whether the other is in it
            anchors = list(roster.members_of(node.args[0]))
        elif node.variable in self._clusters.structure.linked - self._clusters.structure.links:
            anchors = [m for e in node.args for m in self._clusters.bearing_on(node.variable, e)]
        self._anchors.update(dict.fromkeys(anchors))

    def concerns_worlds(self) -> bool:
        """Whether the base model's answer could differ."""
        linked = any(node.variable in self._clusters.structure.linked for node in self._nodes)
        if self._anchors or self._guesses or self._sorting:
            return True
        if not linked or self._clusters.structure.separable:
            return False
        return bool(self._undecided([()]) or self._roster.likelihoods)

    def answer(self) -> Answer:
        """The posterior, given that its entities exist. Raises `Unanswerable`."""
        pooled, cases = self._settled_cases()
        mixture = Mixture(self._nodes, self._sorting, self._inferred)
        if pooled:
            mixture.add(1.0, (), pooled)
        for weight, choices in cases:
            posterior = None
            if self._inferred:
                suppositions = self._clusters.suppositions
                posterior = suppositions.posterior(choices, self._inferred, self._extras)
            outcomes = list(self._outcomes(choices)) if self._sorting else [(1.0, ())]
            total = sum(chance for chance, _ in outcomes)
            for chance, states in outcomes:
                mixture.add(weight * chance / total, states, posterior)
        if not mixture.total:
            raise names.absent(*self._given)
        exists = min(mixture.total, 1.0)
        return mixture.posterior(
            given(self._approximation, exists)
        ), exists if self._given else None

    def likeliest(self) -> tuple[list[Assignment], Extras]:
        """The most probable world that has the question's entities."""
        self._settled_cases()
        choices: list[Assignment] = []
        for solution, anchors in self._by_solution().items():
            allowed = np.ones(len(solution.rows), dtype=bool)
            for guess in self._given.values():
                if guess.leader and solution.index.get(guess.leader) in anchors:
                    rows = solution.rows.holding(solution.index[guess.leader])
                    allowed[rows] &= self._existence(solution, guess, rows) > 0
            world = solution.association.best(allowed)
            if world is None:
                raise names.absent(*self._given)
            choices += map(solution.choice, dict.fromkeys(world[anchors].tolist()))
        return choices, self._extras

    # Cases

    def _settled_cases(self) -> tuple[Posterior | None, list[PartialWorld]]:
        """The cases, weighted by existence too, and the weighted sum over any that are left out."""
        while True:
            by_solution = self._by_solution()
            if sole := self._of_one_anchor(by_solution):
                pooled, cases, probes = sole
            else:
                pooled, cases, probes = None, self._cases(by_solution), []
                cases = [(w * sum(p for p, _ in self._outcomes(c)), c) for w, c in cases]
                cases = [case for case in cases if case[0] > 0]
            if self._inferred and self._approximation and len(cases) > _MOST_SUPPOSED:
                self._note_sample(_MOST_SUPPOSED)
                weights = np.array([weight for weight, _ in cases])
                kept, counts = np.unique(resample(weights, _MOST_SUPPOSED), return_counts=True)
                share = weights.sum() / _MOST_SUPPOSED
                cases = [(share * n, cases[i][1]) for i, n in zip(kept, counts, strict=True)]
            if any(solution.severed for solution in by_solution):
                return pooled, cases
            more = self._undecided([*probes, *(choices for _, choices in cases)])
            if not more:
                return pooled, cases
            self._anchors.update(more)

    def _undecided(self, cases: Sequence[tuple[Assignment, ...]]) -> dict[RoleMember, None]:
        """The members that some case leaves open, and that could change its answer."""
        clusters, found = self._clusters, {}
        for choices in cases if self._inferred and not clusters.structure.separable else ():
            reach = clusters.suppositions.reach(choices, self._inferred, self._extras)
            self.reached |= reach
            decided = {member for choice in choices for member in choice.members}
            found.update(dict.fromkeys(sorted(clusters.claims.claimants(reach).keys() - decided)))
        return found

    def _by_solution(self) -> dict[Solution, list[int]]:
        found: dict[Solution, list[int]] = {}
        for member, solution in self._clusters.solutions(self._anchors).items():
            index = checked(solution).index[member]
            if solution.linked and self._inferred:
                found[solution] = list(range(len(solution.members)))
            else:
                found.setdefault(solution, []).append(index)
        self._approximation = combined(*(solution.approximation for solution in found))
        return found

    def _note_sample(self, count: int) -> None:
        width = Approximation(SAMPLING, 1 / math.sqrt(count))
        self._approximation = combined(self._approximation, width)

    def _cases(self, by_solution: Mapping[Solution, list[int]]) -> list[PartialWorld]:
        limit = self._settings.worlds * (1 if self._inferred else 10)
        cases: list[PartialWorld] = [(1.0, ())]
        for solution, anchors in by_solution.items():
            sole = len(anchors) == len(by_solution) == 1
            room = len(solution.rows) if sole else limit // len(cases)
            found = solution.association.cases(anchors, room)
            if found is None:
                return self._drawn_cases(by_solution)
            choices = {row: solution.choice(row) for row in {r for _, rs in found for r in rs}}
            own = [(p, tuple(map(choices.__getitem__, dict.fromkeys(rows)))) for p, rows in found]
            cases = [(p * q, these + those) for p, these in cases for q, those in own]
        return cases

    def _drawn_cases(self, by_solution: Mapping[Solution, list[int]]) -> list[PartialWorld]:
        count = max(8, self._settings.worlds // sum(map(len, by_solution.values())))
        self._note_sample(count)
        random = np.random.default_rng(self._settings.seed % 2**32)
        cases: list[tuple[Assignment, ...]] = [()] * count
        for solution, anchors in by_solution.items():
            for number, rows in enumerate(solution.association.draw(count, random)[:, anchors]):
                cases[number] += tuple(map(solution.choice, dict.fromkeys(rows.tolist())))
        return [(1 / count, choices) for choices in sorted(cases)]

    def _of_one_anchor(
        self, by_solution: Mapping[Solution, list[int]]
    ) -> tuple[Posterior | None, list[PartialWorld], list[tuple[Assignment, ...]]] | None:
        """The usual question, whose cases are one member's rows. Messages can sum over those."""
        if len(self._anchors) != 1 or self._sorting or len(self._given) > 1:
            return None
        ((solution, (anchor, *others)),) = by_solution.items()
        if others:
            return None
        window, rows = solution.windows[0], solution.holding(anchor)
        weights = solution.association.probabilities[rows]
        for guess in self._given.values():
            weights = weights * self._existence(solution, guess, rows)
        rows, weights = rows[weights > 0], weights[weights > 0]
        pooled, probes = None, list[tuple[Assignment, ...]]()
        if solution.messages and not window.named[anchor]:
            leaders = solution.leaders[rows]
            unnamed = (leaders >= 0) & (window.named[leaders] == 0)
            table, chosen = (solution.rows, solution.starts), (rows[unnamed], weights[unnamed])
            if unnamed.any() and (
                pooled := solution.messages.mixture(
                    anchor, self._inferred, self._extras, table, chosen
                )
            ):
                rows, weights = rows[~unnamed], weights[~unnamed]
                if not self._clusters.structure.separable:
                    probes.append((window.choice([anchor]),))
        # Once a group has been watched for long, few cases can move the answer past rounding.
        variables = self._roster.kb.variables
        if len(rows) > _FEW and all(variables[node.variable].states for node in self._inferred):
            telling = weights > _NEGLIGIBLE * weights.sum() / len(rows)
            rows, weights = rows[telling], weights[telling]
        pairs = zip(weights.tolist(), rows.tolist(), strict=True)
        return pooled, [(weight, (solution.choice(row),)) for weight, row in pairs], probes

    # What a case says by itself

    def _existence(self, solution: Solution, guess: Guess, rows: Indexes) -> Array:
        """The probability that an entity exists, given each of some rows that hold its leader."""
        assert guess.leader is not None
        leader = solution.index[guess.leader]
        exists: Array = (solution.leaders[rows] == leader).astype(float)
        if guess.role != NAMED:
            role, seen = solution.hypothesis(leader).roles[guess.role], solution.seen(guess.role)
            exists *= priors.at_least(role, guess.number, int(seen[rows].max()))[seen[rows]]
        return exists

    def _outcomes(self, choices: Sequence[Assignment]) -> Iterator[Outcome]:
        """The ways to fill a case with unseen members in which the given entities exist."""
        if not self._sorting and not self._given:
            yield 1.0, ()
            return
        roster = self._roster
        groups = {each.members[0]: each for each in choices if each.name != NONE}
        counts = []
        for leader, role in self._counted:
            chances = [1.0]
            if leader in groups:
                members = (*groups[leader].members, *roster.held.get(leader, ()))
                seen = sum(member.role == role for member in members)
                chances = priors.unseen(
                    roster.kb.hypotheses[leader.kind].roles[role], seen
                ).tolist()
            counts.append([each for each in enumerate(chances) if each[1] > 0])
        links = {member: choice.name for choice in choices for member in choice.members}
        for picked in product(*counts):
            unseen = {key: number for key, (number, _) in zip(self._counted, picked, strict=True)}
            existing = {
                name
                for name, (leader, role, number) in self._guesses.items()
                if leader in groups and unseen.get((leader, role), 0) >= number
            }
            if existing.issuperset(self._given):
                states = (self._state(node, links, unseen, existing) for node in self._sorting)
                yield math.prod(chance for _, chance in picked), tuple(states)

    def _state(
        self,
        node: Node,
        links: Mapping[RoleMember, str],
        unseen: Mapping[tuple[RoleMember, int], int],
        existing: set[str],
    ) -> str:
        roster = self._roster
        if node.variable == EXISTS:
            return NO_YES[node.args[0] in existing or names.is_known(roster, node.args[0])]
        if node.variable == UNSEEN:
            return str(unseen[names.group_and_role(roster, *node.args)])
        if node.variable == TOGETHER:
            these, those = (
                {links.get(member, NONE) for member in self._standing_for(name)}
                for name in node.args
            )
            return NO_YES[bool(these & those - {NONE})]
        member = decided_link(self._clusters, node)
        assert member is not None
        return links[member]

    def _standing_for(self, name: str) -> list[RoleMember]:
        leader = self._guesses[name].leader if name in self._guesses else None
        return [leader] if leader else list(self._roster.members_of(name))
