"""Posteriors and the probability of the evidence, over all components.

Components are independent, so P(evidence) is the product of theirs, and a posterior needs only
the components that hold its nodes.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from situate.construction.analysis import VariableAnalysis
from situate.construction.lines import Normals
from situate.construction.nodes import Chain, Gap, Node, gap_error
from situate.construction.unrolling import Unrolled, unroll
from situate.errors import Unanswerable
from situate.evidence.view import Key, Overlay, View
from situate.inference.components import large
from situate.inference.components.component import Component, Need
from situate.inference.components.index import ComponentIndex
from situate.inference.components.rebuild import Rebuild, Span
from situate.inference.components.repeats import Repeats
from situate.inference.components.side_filters import carry_latches
from situate.inference.posterior import (
    PROJECTED,
    Approximation,
    Posterior,
    combined,
    impossible_evidence,
)
from situate.inference.slices.nodes import SliceNode, copy, present
from situate.inference.slices.structure import NotCarried, SummedOut
from situate.inference.slices.templates import Caches
from situate.inference.temporal.forward_filter import ORIGIN, ForwardFilter
from situate.inference.temporal.queries import (
    Marginals,
    StoredQuery,
    marginals_of,
    mass,
    query,
    query_marginals,
)
from situate.inference.temporal.segments import drift
from situate.knowledge.kb import NONE, KnowledgeBase
from situate.settings import Settings

_WORTH_A_SEARCH = 32  # chains


class Mass(NamedTuple):
    """The logarithm of a probability of evidence, or of a ratio of two."""

    log: float
    exact: bool


def _stored_mass(component: Component) -> StoredQuery:
    forward = component.filter
    return mass(forward.structure, not forward.findings, not component.is_large)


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
        self.settings, self.evidence, self._base = settings, evidence, base
        self.caches = caches or Caches(VariableAnalysis(kb), settings)
        self.components: ComponentIndex = ComponentIndex(
            evidence, self.caches, base.components if base else None
        )
        self._repeats = Repeats(self.components)
        self._differences: list[Key] = []

    @property
    def kb(self) -> KnowledgeBase:
        return self.caches.analysis.kb

    def suppose(
        self, links: Mapping[Chain, str] | None = None, types: Mapping[str, str] | None = None
    ) -> InferenceEngine:
        """A scratch engine with other references or types, good until the evidence changes."""
        self.components.settle()
        if not links and not types:
            return InferenceEngine(self.kb, self.settings, self.evidence, self.caches, self)
        overlay = Overlay(self.kb, self.evidence, links or {}, types or {})
        world = InferenceEngine(self.kb, self.settings, overlay, self.caches, self)
        world._differences = overlay.differences()
        for key in world._differences:
            world.components.replace_readers(key)
        return world

    # Posteriors

    def posterior(self, nodes: Sequence[Node]) -> Posterior:
        """The joint distribution of distinct nodes. Raises `Unanswerable`."""
        self.components.settle()
        if len(nodes) == 1 and (found := self.components.find(nodes[0].chain)):
            holder, component = found
            holder.catch_up(component)
            number, step = component.numbers[nodes[0].chain], nodes[0].step
            steady = not (
                component.template.switching or number in component.dependencies.regressors
            )
            if step is None or (step >= component.step and steady):
                try:
                    forward = component.filter.copy()
                    if step is not None and step > forward.step:
                        forward.advance(step, component.timeless(self.evidence))
                    forward.structure = forward.structure.extended(((number, None),))
                    return self._answer(component, forward, (present(number),), nodes)
                except (NotCarried, SummedOut):
                    pass
        return self.suppose()._smoothed(nodes)

    def _smoothed(self, nodes: Sequence[Node]) -> Posterior:
        """For any nodes: in the past, in several components, or in none. It spoils this engine."""
        found = self.components.find(nodes[0].chain)
        component = self.components.gather(node.chain for node in nodes)
        if component.dependencies.starts:
            carry_latches(self.components, component, found and found[1], nodes)
        needs, cluster = [], []
        for rank, node in enumerate(nodes):
            number = component.numbers[node.chain]
            if node.step is None:
                if component.has_summed_out(number) or len(nodes) > 1 or component.behind:
                    component.amend(number, wanted=True)
                cluster.append(present(number))
            else:
                needs.append(Need(node.step, number, copy(number, rank)))
                cluster.append(copy(number, rank))
        Rebuild(component, self.components, needs).answer(timeless=len(needs) < len(nodes))
        return self._answer(component, component.filter, tuple(cluster), nodes)

    def _answer(
        self,
        component: Component,
        forward: ForwardFilter,
        cluster: tuple[SliceNode, ...],
        nodes: Sequence[Node],
    ) -> Posterior:
        structure, timeless = forward.structure, forward.clocked(component.timeless(self.evidence))
        states, rough = tuple(map(self.states, nodes)), None
        # A large network with no gaps and an exact past needs no query graph for each target.
        if not (component.is_large and structure.template.dense and structure.interface.exact):
            stored = query(structure, (cluster,), not forward.findings, not component.is_large)
            assert stored is not None
            # A reading's family may have arcs that some of its steps lack.
            if stored.certain_gaps and not component.dependencies.regressors:
                raise gap_error(component.named(stored.certain_gaps))
            if stored.possible_gaps and (gaps := self._relevant_gaps(nodes, component, stored)):
                raise gap_error(gaps)
            rough = None if stored.exact else PROJECTED
            if stored.program:
                block = stored.program.run(timeless, forward.message, forward.current)
                if block[-1] == -math.inf or not (stored.exact or block[:-1].any()):
                    raise impossible_evidence()
                return Posterior(states, block[:-1].reshape(stored.shapes[0]), rough)
        component.is_large = True
        probabilities, approximation = large.joint(component, forward, timeless, cluster)
        return Posterior(states, probabilities, combined(approximation, rough))

    def likeliest(self, nodes: Sequence[Node]) -> tuple[list[str], float, Approximation | None]:
        """The likeliest joint state of any number of nodes, and its probability."""
        unrolled = self.unroll(nodes)
        if gaps := unrolled.relevant_gaps():
            raise gap_error(gaps)
        solution = large.unrolled_solution(unrolled, self.caches)
        values, probability, approximation = solution.likeliest(nodes)
        states = [self.states(node)[i] for node, i in zip(nodes, values, strict=True)]
        return states, probability, approximation

    def _relevant_gaps(
        self, nodes: Sequence[Node], component: Component, stored: StoredQuery
    ) -> Iterable[Gap]:
        try:
            return self.unroll(nodes).relevant_gaps()
        except Unanswerable:  # too large to tell, so take the worst
            return list(component.named(stored.possible_gaps))

    def states(self, node: Node) -> tuple[str, ...]:
        """A node's states; for a reference, its candidates."""
        analysis = self.caches.analysis
        if states := analysis.kb.variables[node.variable].states:
            return states
        if analysis.has_normals(node.variable):
            return tuple(map(str, range(len(self.normals(node)))))
        finding = self.evidence.finding(node.chain, node.step)
        return finding.entities() if finding else (NONE,)

    def normals(self, node: Node) -> Normals:
        """What the states of a numeric node with a distribution stand for."""
        if (normals := self.caches.analysis.normals.get(node.variable)) is not None:
            return list(normals.tolist())
        family, _ = self.caches.ancestors.at(node.chain, self.evidence, node.step)
        return family.normals(self.evidence, node.step) or ()

    def marginal(
        self, chain: Chain, step: int | None
    ) -> tuple[list[float], Approximation | None] | None:
        """A shortcut to one node's posterior, where its component is at hand."""
        self.components.settle()
        component = self.components.owner(chain)
        if component is None and step is None and not self.kb.hypotheses:
            component = self._repeats.component_for(chain)
        if component is None:
            return None
        if component.behind or component.held_through is not None:
            self.components.catch_up(component)
        asked = marginals_of((component.numbers[chain],), step is not None)
        found = self.marginals(component, asked, step or 0)
        return found and (found[0][0], None if found[1].exact else PROJECTED)

    def marginals(
        self, component: Component, asked: Marginals, step: int
    ) -> tuple[list[list[float]], StoredQuery] | None:
        """Several of an up-to-date component's marginals in one pass, if one network serves."""
        forward = component.filter
        if component.template.switching or (asked.timed and step < forward.step):
            return None
        if component.is_large:
            return None
        timeless = component.timeless(self.evidence)
        try:
            if asked.timed and step > forward.step:
                phases = component.template.phases if step == self.evidence.now_step else None
                if phases and forward.step != ORIGIN and phases.at(forward.step)[1] < step - 2:
                    forward.advance(step - 1, timeless)  # or each tick would cross all its phases
                forward = forward.copy()
                forward.advance(step, timeless)
            stored = query_marginals(forward.structure, asked, not forward.findings)
        except (NotCarried, SummedOut, Unanswerable):
            return None
        if stored is None or stored.possible_gaps:
            return None
        if stored.program is None:  # each alone may yet have one, unless that is hardly worth it
            component.is_large = (
                len(asked.variables) == 1 or component.template.budget < self.caches.budget.cells
            )
            return None
        if component.template.phases:
            timeless = forward.clocked(timeless)
        numbers = stored.program.numbers(timeless, forward.message, forward.current)
        if len(stored.shapes) == 1:
            numbers.pop()  # its scale
            return ([numbers], stored) if numbers[0] or any(numbers) else None
        found, at = [], 0
        for (size,) in stored.shapes:
            found.append(cells := numbers[at : at + size])
            at += size + 1
            if not (cells[0] or any(cells)):
                return None
        return found, stored

    def steps_at_rest(self, component: Component, step: int, tolerance: float) -> float:
        """For how many silent steps after this one a component's posteriors surely stay put."""
        if component.held_through is not None or component.template.switching:
            return 0
        phases = component.template.phases
        longest = phases.at(step)[1] - step if phases else math.inf
        if component.step == ORIGIN:
            return longest
        if step <= component.step:
            return 0
        forward, timeless = component.filter.copy(), component.timeless(self.evidence)
        forward.advance(step, timeless)
        structure, message, targets = forward.structure, forward.message, component.targets
        forward.advance(step + 1, timeless)
        if forward.structure is not structure or structure.runnable(targets) != targets:
            return 0
        moved = float(drift(structure, message, forward.message))
        return min(longest, tolerance / moved if moved else math.inf)

    # The probability of the evidence

    def log_evidence(self, component: Component) -> Mass:
        """Of a component's evidence, with gaps filled uniformly."""
        found = None if component in self.components else self.components.find(component.owned()[0])
        (found[0] if found else self.components).catch_up(component)
        return self._mass(component)

    def is_impossible(self, component: Component, changed: Span) -> bool:
        """Whether exact inference gives evidence probability zero that had some before a change."""
        self.components.follow_clock(component)
        grown = not component.is_sealed and len(component.chains) > _WORTH_A_SEARCH
        if component.behind:
            component.rebuild = None
            Rebuild(component, self.components).test(changed)
        # A network that has just grown would need a new plan, which a search can spare it.
        if component.is_large or (grown and component.template.timeless):
            possible = large.is_possible(
                component, component.filter.clocked(component.timeless(self.evidence))
            )
            if possible is not None:
                return not possible
        return self._mass(component) == (-math.inf, True)

    def _mass(self, component: Component) -> Mass:
        forward, stored = component.filter, _stored_mass(component)
        timeless = forward.clocked(component.timeless(self.evidence))
        if stored.program is None:
            component.is_large = True
            log, exact = large.log_mass(component, timeless)
            return Mass(log, exact and stored.exact)
        total, scale = stored.program.numbers(timeless, forward.message, forward.current)
        return Mass(scale + math.log(total) if total > 0 else -math.inf, stored.exact)

    def log_ratio(self) -> Mass:
        """log P(evidence | this supposition) - log P(evidence | its base).

        Components of the base that are impossible are left out of the second term.
        """
        assert self._base is not None
        self.components.settle()
        own = [self.log_evidence(component) for component in self.components]
        old = [self._base.log_evidence(component) for component in self.components.replaced()]
        log = math.fsum(m.log for m in own) - math.fsum(m.log for m in old if m.log > -math.inf)
        return Mass(log, all(m.exact for m in (*own, *old)))

    def _affected(self) -> list[Component]:
        self.components.settle()
        return [*self.components, *self.components.replaced()]

    def footprint(self) -> frozenset[Chain]:
        """The chains of the components that this supposition affects."""
        return frozenset(chain for component in self._affected() for chain in component.owned())

    def watched(self) -> set[Key]:
        """What this supposition's results depend on."""
        keys = set(self._differences)
        for component in self._affected():
            keys.update(component.chains, component.watches, component.dependencies.recalled)
        return keys

    def missing(self) -> list[Gap]:
        """The gaps that the mass of this supposition's evidence may depend on."""
        self.components.settle()
        return sorted({gap for component in self.components for gap in self.gaps(component)})

    def gaps(self, component: Component) -> Iterable[Gap]:
        """Those that the mass of one of its own components may depend on."""
        self.components.catch_up(component)
        return component.named(_stored_mass(component).possible_gaps)

    # The unrolled network

    def around(self, nodes: Sequence[Node]) -> Component:
        """A scratch component with these nodes, and everything that they may depend on."""
        components = self.suppose().components
        nodes = [node for node in nodes if node.variable not in self.caches.analysis.clocks]
        component = components.gather(node.chain for node in nodes)
        if component.has_temporal_contexts:  # only reading on shows which parents its steps have
            needs = [Need(n.step, component.numbers[n.chain]) for n in nodes if n.step is not None]
            Rebuild(component, components, needs).answer(timeless=len(needs) < len(nodes))
        return component

    def unroll(self, nodes: Sequence[Node], floor: int = ORIGIN) -> Unrolled:
        """The predecessor graph of some nodes and their evidence, from a step on."""
        chains, most = self.around(nodes).owned(), self.settings.limits.network_nodes
        return unroll(self.caches.ancestors, self.evidence, nodes, chains, floor, most)
