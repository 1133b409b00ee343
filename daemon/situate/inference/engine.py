"""The model: posteriors and the probability of the evidence, over all parts."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from situate.construction.analysis import VariableAnalysis
from situate.construction.nodes import Chain, Gap, Node, gap_error
from situate.construction.unrolling import Unrolled, unroll
from situate.errors import Unanswerable
from situate.evidence.view import Key, Overlay, View
from situate.inference.components.component import Part, Question, question
from situate.inference.components.index import Partition
from situate.inference.components.repeats import Repeats
from situate.inference.components.replay import Replay
from situate.inference.slices.structure import Folded, Miss, pin
from situate.inference.slices.templates import Caches
from situate.inference.temporal.forward_filter import ORIGIN, Timeline, drift
from situate.inference.temporal.queries import Query, mass, query
from situate.knowledge.kb import NONE, Array, KnowledgeBase
from situate.settings import Settings


class Posterior(NamedTuple):
    """A distribution with an axis for each node that was asked about."""

    states: tuple[tuple[str, ...], ...]
    probabilities: Array
    exact: bool


class InferenceEngine:
    """One view of the evidence under one knowledge base."""

    def __init__(
        self,
        kb: KnowledgeBase,
        settings: Settings,
        evidence: View,
        caches: Caches | None = None,
        base: InferenceEngine | None = None,
    ) -> None:
        self.kb, self.settings, self.evidence, self.base = kb, settings, evidence, base
        self.caches = caches or Caches(VariableAnalysis(kb), settings.budget)
        self.partition: Partition = Partition(
            evidence, self.caches, base.partition if base else None
        )
        self._repeats = Repeats(self.partition)
        self.exact = True  # of the masses computed so far
        self._differences: list[Key] = []

    def suppose(
        self, links: Mapping[Chain, str] | None = None, types: Mapping[str, str] | None = None
    ) -> InferenceEngine:
        """A scratch model with other references or types. It is good until the evidence changes."""
        self.partition.settle()
        if not links and not types:
            return InferenceEngine(self.kb, self.settings, self.evidence, self.caches, self)
        overlay = Overlay(self.kb, self.evidence, links or {}, types or {})
        world = InferenceEngine(self.kb, self.settings, overlay, self.caches, self)
        world._differences = overlay.differences()
        for key in world._differences:
            world.partition.replace(self.partition.all_readers(key))
        return world

    # Posteriors

    def posterior(self, nodes: Sequence[Node]) -> Posterior:
        """The joint distribution of distinct nodes. Raises `Unanswerable`."""
        self.partition.settle()
        found = self.partition.find(nodes[0][:2]) if len(nodes) == 1 else None
        if found:
            holder, part = found
            holder.catch_up(part)
            number, step = part.index[nodes[0][:2]], nodes[0].step
            timeline = part.timeline
            if step is None or (step >= timeline.step and not part.layout.unsteady):
                try:
                    timeline = self._reach(part, number, step)
                    return self._answer(part, timeline, (2 * number,), nodes)
                except (Miss, Folded):
                    pass
        return self.suppose()._posterior_from_scratch(nodes)

    def _reach(self, part: Part, strand: int, step: int | None) -> Timeline:
        """The part's timeline or a copy of it, at a step that has a strand's node."""
        timeline = part.timeline
        if step is not None and step > timeline.step:
            timeline = timeline.copy()
            timeline.advance(step, part.fixed(self.evidence))
        frame = timeline.frame.extended(((strand, None),))
        if frame is not timeline.frame:
            timeline = timeline.copy()
            timeline.frame = frame
        return timeline

    def _posterior_from_scratch(self, nodes: Sequence[Node]) -> Posterior:
        """For any nodes: in the past, in several parts, or in none. It spoils this model."""
        partition = self.partition
        part = partition.gather(node.chain for node in nodes)
        needs, cluster = [], []
        for rank, node in enumerate(nodes):
            number = part.index[node.chain]
            if node.step is None:
                if number in part.timeline.frame.boundary.folded or len(nodes) > 1 or part.behind:
                    part.amend(number, wanted=True)
                cluster.append(2 * number)
            else:
                needs.append((node.step, number, pin(number, rank)))
                cluster.append(pin(number, rank))
        if needs:
            part.timeline.rewind(part.layout, min(step for step, _, _ in needs), changed=False)
        Replay(part, self.evidence, partition.adopt, needs).run()
        return self._answer(part, part.timeline, tuple(cluster), nodes)

    def _answer(
        self, part: Part, timeline: Timeline, cluster: tuple[int, ...], nodes: Sequence[Node]
    ) -> Posterior:
        stored = query(timeline.frame, (cluster,), not timeline.findings)
        assert stored is not None
        if stored.certain_gaps:
            raise gap_error(part.named(stored.certain_gaps))
        if stored.possible_gaps and (gaps := self._relevant_gaps(nodes, part, stored)):
            raise gap_error(gaps)
        block = self._run(part, timeline, stored)
        if block[-1] == -math.inf or not (stored.exact or block[:-1].any()):
            raise Unanswerable("contradiction", "the evidence has probability zero")
        probabilities = block[:-1].reshape(stored.shapes[0])
        return Posterior(tuple(map(self.states, nodes)), probabilities, stored.exact)

    def _run(self, part: Part, timeline: Timeline, stored: Query) -> Array:
        return stored.program.run(part.fixed(self.evidence), timeline.state, timeline.slots)

    def _relevant_gaps(self, nodes: Sequence[Node], part: Part, stored: Query) -> Iterable[Gap]:
        try:
            return self.unroll(nodes).relevant_gaps()
        except Unanswerable:  # too large to tell, so take the worst
            return list(part.named(stored.possible_gaps))

    def states(self, node: Node) -> tuple[str, ...]:
        """A node's states; for a reference, its candidates."""
        states = self.kb.variables[node.variable].states
        if states:
            return states
        if node.variable in self.caches.analysis.normals:
            return tuple(map(str, range(self.caches.analysis.size(node.variable))))
        finding = self.evidence.finding(node.chain, node.step)
        return finding.entities() if finding else (NONE,)

    def marginals(self, part: Part, step: int) -> tuple[list[list[float]], Query] | None:
        """All the targets of an up-to-date part in one pass, if they can share one network."""
        return self._marginals(part, part.question(), step)

    def marginal(self, chain: Chain, step: int | None) -> tuple[list[float], bool] | None:
        """A shortcut to one node's posterior and its exactness, where its part is at hand."""
        partition = self.partition
        partition.settle()
        part = partition.owner.get(chain)
        if part is None and step is None and not self.kb.hypotheses:
            part = self._repeats.part_for(chain)
        if part is None:
            return None
        if part.behind or part.through is not None:
            partition.catch_up(part)
        found = self._marginals(part, question((part.index[chain],), step is not None), step or 0)
        return found and (found[0][0], found[1].exact)

    def _marginals(
        self, part: Part, asked: Question, step: int
    ) -> tuple[list[list[float]], Query] | None:
        timeline, (needs, clusters, timed, keys) = part.timeline, asked
        if part.layout.unsteady or (timed and step < timeline.step):
            return None
        fixed = part.fixed(self.evidence)
        try:
            if timed and step > timeline.step:
                timeline = timeline.copy()
                timeline.advance(step, fixed)
            frame, silent = timeline.frame, not timeline.findings
            stored = frame.memo.get(keys[silent])
            if stored is None:
                stored = query(frame.extended(needs), clusters, silent)
                frame.memo[keys[silent]] = stored
        except (Miss, Folded, Unanswerable):
            return None
        if stored is None or stored.possible_gaps:
            return None
        numbers = stored.program.numbers(fixed, timeline.state, timeline.slots)
        if len(clusters) == 1:
            numbers.pop()  # its scale
            return ([numbers], stored) if numbers[0] or any(numbers) else None
        found, at = [], 0
        for (size,) in stored.shapes:
            found.append(cells := numbers[at : at + size])
            at += size + 1
            if not (cells[0] or any(cells)):
                return None
        return found, stored

    def steps_at_rest(self, part: Part, step: int, tolerance: float) -> float:
        """For how many silent steps after this one a part's posteriors surely stay put."""
        if part.through is not None or part.layout.unsteady:
            return 0
        if part.timeline.step == ORIGIN:
            return math.inf
        if step <= part.timeline.step:
            return 0
        timeline, fixed = part.timeline.copy(), part.fixed(self.evidence)
        timeline.advance(step, fixed)
        frame, state = timeline.frame, timeline.state
        timeline.advance(step + 1, fixed)
        if timeline.frame is not frame or frame.runnable(part.targets) != part.targets:
            return 0
        moved = drift(frame, state, timeline.state)
        return tolerance / moved if moved else math.inf

    # The probability of the evidence

    def log_mass(self, part: Part) -> float:
        """Of a part's evidence, with gaps filled uniformly. It may make `exact` false."""
        found = self.partition.find(part.owned()[0]) if part not in self.partition.parts else None
        (found[0] if found else self.partition).catch_up(part)
        stored = mass(part.timeline.frame, not part.timeline.findings)
        self.exact = self.exact and stored is not None and stored.exact
        if stored is None:
            return 0.0
        total, scale = self._run(part, part.timeline, stored).tolist()
        return scale + math.log(total) if total > 0 else -math.inf

    def log_ratio(self) -> float:
        """log P(evidence | this supposition) - log P(evidence | its base).

        Parts of the base that are impossible are left out of the second term.
        """
        assert self.base is not None
        self.partition.settle()
        own = math.fsum(self.log_mass(part) for part in list(self.partition.parts))
        self.base.exact = True
        old = [self.base.log_mass(part) for part in self.partition.replaced]
        self.exact = self.exact and self.base.exact
        return own - math.fsum(log for log in old if log > -math.inf)

    def _affected(self) -> Iterator[Part]:
        self.partition.settle()
        yield from self.partition.parts
        yield from self.partition.replaced

    def footprint(self) -> frozenset[Chain]:
        """The chains of the parts that this supposition affects."""
        return frozenset(chain for part in self._affected() for chain in part.owned())

    def watched(self) -> set[Key]:
        """What this supposition's results depend on."""
        keys = set(self._differences)
        for part in self._affected():
            keys.update(part.chains, part.ties.watches)
        return keys

    def missing(self) -> list[Gap]:
        """The gaps that the mass of this supposition's evidence may depend on."""
        self.partition.settle()
        gaps: set[Gap] = set()
        for part in list(self.partition.parts):
            self.partition.catch_up(part)
            stored = mass(part.timeline.frame, not part.timeline.findings)
            gaps.update(part.named(stored.possible_gaps) if stored else ())
        return sorted(gaps)

    # The unrolled network

    def around(self, nodes: Sequence[Node]) -> Part:
        """A scratch part with these nodes, and everything that they may depend on."""
        partition = self.suppose().partition
        part = partition.gather(node.chain for node in nodes)
        if part.ties.sources:  # only reading on shows which parents its steps have
            needs = [(n.step, part.index[n.chain], None) for n in nodes if n.step is not None]
            first = min((step for step, _, _ in needs), default=part.timeline.step)
            part.timeline.rewind(part.layout, first, changed=False)
            Replay(part, self.evidence, partition.adopt, needs).run()
        return part

    def unroll(self, nodes: Sequence[Node], floor: int = ORIGIN) -> Unrolled:
        """The predecessor graph of some nodes and their evidence, from a step on."""
        chains, most = self.around(nodes).owned(), self.settings.limits.network_nodes
        return unroll(self.caches.ancestors, self.evidence, nodes, chains, floor, most)
