"""From the predecessor graph to the query graph: removing what a question does not need."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

N = TypeVar("N", bound=Hashable)
Parents = Callable[[N], Sequence[N]]


@dataclass(frozen=True, slots=True)
class QueryGraph(Generic[N]):
    """The nodes whose distributions are needed, and those that fold into them."""

    nodes: list[N]
    nuisance: dict[N, list[N]]  # by anchor

    def requisite(self) -> list[N]:
        """Both kinds together."""
        return [*self.nodes, *(node for nodes in self.nuisance.values() for node in nodes)]


def ancestry(roots: Iterable[N], parents: Parents[N]) -> dict[N, Sequence[N]]:
    """Some nodes and their ancestors, each with its parents. All other nodes are barren."""
    graph: dict[N, Sequence[N]] = {}
    todo = list(roots)[::-1]
    while todo:
        node = todo.pop()
        if node not in graph:
            graph[node] = parents(node)
            todo += graph[node]
    return graph


def linked(keys: Sequence[Collection[N]]) -> list[list[int]]:
    """The places of some collections, grouped so that no two groups share a key."""
    holders: dict[N, list[int]] = {}
    for place, own in enumerate(keys):
        for key in own:
            holders.setdefault(key, []).append(place)

    def sharing(place: int) -> list[int]:
        return [other for key in keys[place] for other in holders.pop(key, ())]

    groups, seen = [], set[int]()
    for place in range(len(keys)):
        if place not in seen:
            groups.append(list(ancestry([place], sharing)))
            seen.update(groups[-1])
    return groups


def skeleton(graph: dict[N, Sequence[N]], observed: Collection[N]) -> dict[N, list[N]]:
    """Undirected neighbours, without the arcs that leave observed nodes."""
    neighbours: dict[N, list[N]] = {node: [] for node in graph}
    for node, parents in graph.items():
        for parent in parents:
            if parent not in observed:
                neighbours[node].append(parent)
                neighbours[parent].append(node)
    return neighbours


def reduce(
    graph: dict[N, Sequence[N]],
    targets: Iterable[N],
    observed: Collection[N],
    anchored: Callable[[N], bool],
) -> QueryGraph[N]:
    """Remove d-separated and nuisance nodes from an `ancestry` of the targets and evidence.

    `observed` nodes have known values. `anchored` marks other nodes that must stay if they are
    connected, such as those with likelihoods. In an ancestral graph, d-separation is plain
    disconnection in the `skeleton`. A nuisance subgraph is one that holds no target or evidence
    and hangs from the rest by a single node, its anchor: depth-first search finds those.
    """
    neighbours = skeleton(graph, observed)
    roots = {target: None for target in targets if target not in observed}
    order: dict[N, int] = {}
    low: dict[N, int] = {}
    above: dict[N, N] = {}

    def enter(node: N) -> None:
        order[node] = len(order)
        needed = node in roots or node in observed or anchored(node)
        low[node] = -1 if needed or any(p in observed for p in graph[node]) else order[node]

    for root in roots:
        if root in order:
            continue
        enter(root)
        stack = [(root, iter(neighbours[root]))]
        while stack:
            node, rest = stack[-1]
            for other in rest:
                if other not in order:
                    enter(other)
                    above[other] = node
                    stack.append((other, iter(neighbours[other])))
                    break
                low[node] = min(low[node], order[other])
            else:
                stack.pop()
                if stack:
                    low[above[node]] = min(low[above[node]], low[node])

    anchors: dict[N, N] = {}
    nuisance: dict[N, list[N]] = {}
    for node, parent in above.items():
        if parent in anchors or low[node] >= order[parent]:
            anchors[node] = anchors.get(parent, parent)
            nuisance.setdefault(anchors[node], []).append(node)
    return QueryGraph([node for node in order if node not in anchors], nuisance)
