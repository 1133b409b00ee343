"""Ancestor graphs (the paper's section 4.3), cached by variable and context.

An ancestor graph holds a variable's ancestors over its own identifying attributes. Which graph
fits an instance depends on its context, which the cache probes. A miss falls back on bottom-up
construction.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NamedTuple

from situate.construction.analysis import VariableAnalysis
from situate.construction.by_context import ByContext
from situate.construction.combination import LocalDistribution
from situate.construction.families import Families, LiftedFamily
from situate.construction.memory import LiftedArcs
from situate.construction.nodes import Chain, Family, Gap
from situate.construction.situation import Pattern, Probe, Situation, key_of
from situate.evidence.view import View

_MOST_MEMBERS = 32  # further ancestors have graphs of their own


class AncestorGraph(NamedTuple):
    """Each member's family at the first step of its chain, and at later ones."""

    members: dict[Pattern, tuple[LiftedFamily, LiftedFamily]]
    variables: frozenset[str]  # all that it depends on
    trace: tuple[tuple[Probe, Any], ...]


class PredecessorGraph:
    """The union of ancestor graphs whose attributes have been set, built up on demand."""

    def __init__(self, ancestors: AncestorGraphs, view: View) -> None:
        self._ancestors, self._view = ancestors, view
        self._members: dict[Chain, tuple[Situation, LiftedFamily, LiftedFamily]] = {}

    def families(self, chain: Chain) -> tuple[Family, Family]:
        """A chain's first and later families, at steps whose temporal contexts are unreported."""
        if chain not in self._members:
            graph, situation = self._ancestors.find(chain, self._view, None)
            for pattern, pair in graph.members.items():
                self._members[situation.ground(pattern)] = situation, *pair
        return _instantiate(*self._members[chain])


class AncestorGraphs:
    """The cache."""

    def __init__(self, analysis: VariableAnalysis, most_nodes: int) -> None:
        self.families = Families(analysis, most_nodes)
        self.graphs = ByContext[AncestorGraph]()
        self.arcs = ByContext[LiftedArcs]()  # for `Memory`

    def rebind(self, analysis: VariableAnalysis, changed: set[str]) -> set[LocalDistribution]:
        """Drop the graphs that depend on changed variables, and return the distributions gone."""
        before = set(self.families.distributions.values())
        self.families.rebind(analysis)
        stored, self.graphs, self.arcs = self.graphs.stored, ByContext(), ByContext()
        for key, graphs in stored.items():
            for graph in graphs:
                if changed.isdisjoint(graph.variables):
                    self.graphs.store(key, graph.trace, graph)
        return before.difference(self.families.distributions.values())

    def at(self, chain: Chain, view: View, step: int | None) -> tuple[Family, Family]:
        """A chain's first and later families, given the findings at one step."""
        graph, situation = self.find(chain, view, step)
        return _instantiate(situation, *next(iter(graph.members.values())))

    def find(self, chain: Chain, view: View, step: int | None) -> tuple[AncestorGraph, Situation]:
        """The graph that fits a chain, and the entities that its symbols stand for."""
        situation = Situation(self.families.analysis.kb, view, step)
        key = situation.lift(chain), step is None
        if (graph := self.graphs.find(key, situation)) is None:
            graph = self._construct(key[0], situation, _MOST_MEMBERS if step is None else 1)
            self.graphs.store(key, graph.trace, graph)
        return graph, situation

    def _construct(self, root: Pattern, situation: Situation, most: int) -> AncestorGraph:
        """Simple bottom-up construction (section 4.2)."""
        members: dict[Pattern, tuple[LiftedFamily, LiftedFamily]] = {}
        variables: set[str] = set()
        todo, own = [root], set(root[1])
        while todo and len(members) < most:
            pattern = todo.pop()
            if pattern in members:
                continue
            first, later = members[pattern] = self.families.find(pattern, situation)
            parents = [parent for parent, _ in (*first.parents, *later.parents)]
            variables.update(name for name, _ in (pattern, *parents))
            variables.update(regressor[0] for regressor, _ in first.regressors)
            todo += (parent for parent in parents if own.issuperset(parent[1]))
        variables.update(_probed(situation.trace))
        return AncestorGraph(members, frozenset(variables), tuple(situation.trace.items()))


def _probed(probes: Iterable[Probe]) -> set[str]:
    return {s[0] if kind == "status" else s for kind, s, _ in probes if kind in ("status", "match")}


def _instantiate(
    situation: Situation, first: LiftedFamily, later: LiftedFamily
) -> tuple[Family, Family]:
    family = _ground(situation, first)
    return family, family if later is first else _ground(situation, later)


def _ground(situation: Situation, lifted: LiftedFamily) -> Family:
    ground = situation.ground
    contexts, watches = [], []
    for probe in lifted.probes:
        if probe[0] == "status":
            contexts.append((ground(probe[1]), probe[2]))
        else:
            watches.append(key_of(probe, situation))
    return Family(
        lifted.distribution,
        tuple([(ground(pattern), lag) for pattern, lag in lifted.parents]),
        tuple([Gap(code, ground(pattern), reason) for code, pattern, reason in lifted.gaps]),
        lifted.fragments,
        tuple(contexts),
        tuple(watches),
        tuple([(ground(pattern), lag) for pattern, lag in lifted.regressors]),
    )
