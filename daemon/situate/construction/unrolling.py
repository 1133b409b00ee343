"""The network of a question written out node by node, for showing, exporting and checking."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from situate.construction.ancestors import AncestorGraphs, PredecessorGraph
from situate.construction.memory import Memory
from situate.construction.nodes import Chain, Family, Gap, Node, Parent
from situate.construction.query_graph import QueryGraph, ancestry, reduce
from situate.errors import Unanswerable
from situate.evidence.findings import Finding
from situate.evidence.view import View, Wrapped
from situate.knowledge.kb import KnowledgeBase


@dataclass(frozen=True)
class Unrolled:
    """The targets, the evidence and all their ancestors."""

    kb: KnowledgeBase
    view: View
    targets: Sequence[Node]
    graph: dict[Node, Sequence[Node]]
    families: dict[Node, Family]
    findings: dict[Node, Finding]
    severed: set[Node]  # those whose parents lie before the floor
    truncated: bool  # whether there are findings before it

    @cached_property
    def observed(self) -> set[Node]:
        return {node for node, finding in self.findings.items() if finding.logs is None}

    @cached_property
    def query_graph(self) -> QueryGraph[Node]:
        anchored = self.severed.union(self.findings)
        return reduce(self.graph, self.targets, self.observed, anchored.__contains__)

    def relevant_gaps(self) -> list[Gap]:
        """Empty if the knowledge base is query complete for the targets."""
        return [gap for node in self.query_graph.requisite() for gap in self.families[node].gaps]


def instance_of(kb: KnowledgeBase, child: Node, parent: Parent) -> Node:
    """The instance that a child's parent or context points to."""
    (variable, args), lag = parent
    temporal = child.step is not None and kb.variables[variable].temporal
    return Node(variable, args, (child.step or 0) - lag if temporal else None)


class _Loaded(Wrapped):
    """Finds in memory what has been read already."""

    def __init__(self, base: View, findings: dict[Node, Finding], floor: int) -> None:
        super().__init__(base)
        self._findings, self._floor = findings, floor
        self._chains = {node.chain for node in findings}

    def finding(self, chain: Chain, step: int | None = None) -> Finding | None:
        if step is not None and step >= self._floor and chain in self._chains:
            return self._findings.get((*chain, step))  # type: ignore[call-overload,no-any-return]
        return self._base.finding(chain, step)


class _FamiliesByStep:
    """Each node's own first and later families. Steps whose inputs are alike share them."""

    def __init__(self, ancestors: AncestorGraphs, view: View) -> None:
        self._ancestors, self._view = ancestors, view
        self._variables = ancestors.families.analysis.kb.variables
        self._steady = PredecessorGraph(ancestors, view)
        self._known: dict[Chain, tuple[list[Parent], dict[object, tuple[Family, Family]]]] = {}

    def at(self, node: Node) -> tuple[Family, Family]:
        chain, step = node.chain, node.step or 0
        if chain not in self._known:
            pair = self._steady.families(chain)
            inputs = self._inputs(pair)
            self._known[chain] = inputs, {} if inputs else {(): pair}
        inputs, pairs = self._known[chain]
        found = [self._view.finding(other, step - lag) for other, lag in inputs]
        key = tuple([finding and finding.status for finding in found])
        if key in pairs:
            return pairs[key]
        pair = self._ancestors.at(chain, self._view, node.step)
        if more := [each for each in self._inputs(pair) if each not in inputs]:
            self._known[chain] = inputs + more, {}
        else:
            pairs[key] = pair
        return pair

    def _inputs(self, pair: tuple[Family, Family]) -> list[Parent]:
        """The temporal contexts, regressors and clocks."""
        variables, found = self._variables, list[Parent]()
        for family in pair:
            found += (each for each in family.contexts if variables[each[0][0]].temporal)
            found += ((chain, lag) for chain, lag in family.regressors if lag is not None)
            found += (each for each in family.parents if variables[each[0][0]].clock)
        return list(dict.fromkeys(found))


def unroll(
    ancestors: AncestorGraphs,
    view: View,
    targets: Sequence[Node],
    chains: Iterable[Chain],
    floor: int,
    most: int,
) -> Unrolled:
    """Construct bottom-up from the targets and the chains' findings, from step `floor` on."""
    kb = ancestors.families.analysis.kb
    too_large = Unanswerable(
        "limit",
        f"the unrolled network has more than {most} nodes (limits.network_nodes);"
        ' ask for its last few steps with "steps"',
    )
    findings: dict[Node, Finding] = {}
    earlier = False
    for chain in chains:
        if not kb.variables[chain[0]].temporal:
            if finding := view.finding(chain):
                findings[Node(*chain)] = finding
            continue
        if view.has(chain) and view.first_step(chain) < floor:
            earlier = True
        for first, last, finding in view.runs(chain, floor, view.last_step):
            if len(findings) + last - first >= most:
                raise too_large
            findings.update((Node(*chain, step), finding) for step in range(first, last + 1))

    loaded = _Loaded(view, findings, floor)
    by_step = _FamiliesByStep(ancestors, loaded)
    families: dict[Node, Family] = {}
    starts: dict[Chain, int] = {}
    memory, remembered = Memory(kb, view, ancestors.arcs), dict[Chain, int | None]()

    def parents(node: Node) -> list[Node]:
        if len(families) >= most:
            raise too_large
        if node.chain not in remembered:
            remembered[node.chain] = memory.start(node.chain).step
        pair = by_step.at(node)
        step = node.step  # with findings before the floor, every chain is drawn as under way
        bounds = starts.get(node.chain), remembered[node.chain]
        later = step is not None and (earlier or any(s < step for s in bounds if s is not None))
        family = families[node] = pair[later]
        above = (instance_of(kb, node, parent) for parent in family.parents)
        return [parent for parent in above if parent.step is None or parent.step >= floor]

    tried: list[dict[Chain, int]] = []
    while True:
        families.clear()
        graph = ancestry([*targets, *findings], parents)
        found: dict[Chain, int] = {}
        for node in graph:
            if node.step is not None:
                found[node.chain] = min(node.step, found.get(node.chain, node.step))
        if found in tried:
            found = {c: min(t.get(c, 2**62) for t in tried) for c in set().union(*tried)}
        if found == starts:
            break
        tried.append(starts := found)
    for node in graph:  # observed parents from outside the chains
        outside = node.step is None or kb.variables[node.variable].clock
        if outside and (finding := view.finding(node.chain, node.step)):
            findings[node] = finding
    severed = {node for node in graph if len(graph[node]) < len(families[node].parents)}
    return Unrolled(kb, loaded, targets, graph, families, findings, severed, earlier)
