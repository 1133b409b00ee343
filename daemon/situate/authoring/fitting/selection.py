"""Which findings can be learned from, and the part of the unrolled network that explains them."""

from __future__ import annotations

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise
from statistics import median_high
from typing import NamedTuple

from situate.construction.nodes import Family, Node
from situate.construction.query_graph import ancestry
from situate.construction.unrolling import Unrolled, unroll
from situate.errors import SituateError, Unanswerable
from situate.inference.temporal.forward_filter import ORIGIN
from situate.knowledge.syntax.terms import format_instance
from situate.workspace.state.state import WorkspaceState

_NETWORKS = 8  # times the limit on one question's network
_BREAK = 1000  # times the usual distance between two steps with findings


class TrainingSet(NamedTuple):
    """`nodes` are the usable findings and their hidden ancestors, in order of time."""

    unrolled: Unrolled
    nodes: list[Node]
    used: int  # findings
    left_out: Counter[str]  # findings, by the reason
    breaks: list[int]  # the first step after each long stop in the record


def select(state: WorkspaceState) -> TrainingSet:
    """Unroll all the evidence, and leave out what has no distribution that is surely its own.

    A finding that is left out still serves as a known parent. A hidden instance that is left out
    takes its children with it.
    """
    state.set_now(None)
    unrolled = _unroll(state)
    observed, families = unrolled.observed, unrolled.families
    exclusions = _Exclusions(state)
    reasons = {node: why for node, family in families.items() if (why := exclusions.about(family))}
    if todo := [node for node in reasons if node not in observed]:
        children = defaultdict(list)
        for node, parents in unrolled.graph.items():
            for parent in parents:
                children[parent].append(node)
        while todo:
            node = todo.pop()
            for child in children[node]:
                if child not in reasons:
                    reasons[child] = reasons[node]
                    todo += () if child in observed else (child,)
    findings = [node for node in unrolled.findings if families[node].fragments]
    usable = [node for node in findings if node not in reasons]

    def hidden_parents(node: Node) -> Sequence[Node]:
        return [parent for parent in unrolled.graph[node] if parent not in observed]

    left_out = Counter(reasons[node] for node in unrolled.findings if node in reasons)
    nodes = sorted(ancestry(usable, hidden_parents), key=step_of)
    steps, breaks = sorted({n.step for n in unrolled.findings if n.step is not None}), []
    usual = median_high([after - before for before, after in pairwise(steps)] or [0])
    for before, after in pairwise(steps):
        # What EM imagines in a break would outweigh what was seen, and slow it to a crawl.
        if after - before > _BREAK * usual:
            first, end = (bisect_right(nodes, step, key=step_of) for step in (before, after))
            if first < end and step_of(nodes[first]) < after:
                del nodes[first:end]
                breaks.append(after)
    return TrainingSet(unrolled, nodes, len(usable), left_out, breaks)


def step_of(node: Node) -> int:
    return ORIGIN if node.step is None else node.step


def _unroll(state: WorkspaceState) -> Unrolled:
    evidence, most = state.evidence, _NETWORKS * state.settings.limits.network_nodes
    try:
        return unroll(state.caches.ancestors, evidence, (), list(evidence.chains()), ORIGIN, most)
    except Unanswerable:
        raise SituateError(
            "limit",
            f"the history unrolls to more than {most:,} instances, counting the steps between"
            " reports: look for a stray date, use a shorter history or a longer time step, or"
            " raise limits.network_nodes",
        ) from None


class _Exclusions:
    """Why a family may not be the true one: a gap, or a link that is only hypothesised."""

    def __init__(self, state: WorkspaceState) -> None:
        self._evidence, self._links = state.evidence, state.links
        self._open = {
            link
            for link in self._links
            for member in self._evidence.entities(state.kb.variables[link].types[0])
            if not self._is_reported(link, (member,))
        }

    def _is_reported(self, link: str, args: tuple[str, ...]) -> bool:
        finding = self._evidence.finding((link, args))
        return finding is not None and finding.value is not None

    def about(self, family: Family) -> str | None:
        if self._open:
            read = (chain for chain, _ in family.contexts if chain[0] in self._open)
            links = [link for link, args in read if not self._is_reported(link, args)]
            links += (key[0] for key in family.watches if key[0] in self._open)
            if links:
                return f"{links[0]} is not reported, and hypothesised groups are not learned from"
        if family.gaps:
            gap = family.gaps[0]
            return f"{format_instance(*gap.chain)} {gap.reason}"
        return None
