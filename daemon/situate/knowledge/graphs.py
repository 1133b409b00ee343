"""Cycles in directed graphs, each given as a mapping from a node to those that it points to.

`on_a_cycle` is depth-first search: there is a cycle exactly when an arc leads back into the
current path. A strongly connected component is a largest set of nodes that all reach each other,
so every cycle lies within one, and `cycle_in` finds a shortest by breadth-first search. All take
linear time, and none recurses.
"""

from __future__ import annotations

import graphlib
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import TypeVar

Adjacency = Mapping[str, Collection[str]]
N = TypeVar("N")


def reachable(starts: Iterable[N], onward: Callable[[N], Iterable[N]]) -> set[N]:
    """Some nodes, and all that they lead to."""
    found = set(starts)
    for node in (fringe := list(found)):
        fresh = set(onward(node)) - found
        fringe += fresh
        found |= fresh
    return found


def on_a_cycle(graph: Mapping[N, Collection[N]]) -> list[N]:
    """The nodes of one directed cycle, or none. Every node must be a key."""
    done: set[N] = set()
    for root in graph:
        path = {root: iter(graph[root])} if root not in done else {}
        while path:
            node = next(reversed(path))
            parent = next((p for p in path[node] if p not in done), None)
            if parent is None:
                done.add(node)
                del path[node]
            elif parent in path:
                nodes = list(path)
                return nodes[nodes.index(parent) :]
            else:
                path[parent] = iter(graph[parent])
    return []


def components(graph: Adjacency) -> list[list[str]]:
    """The strongly connected components that have a cycle, all in the graph's own order."""
    if not on_a_cycle({node: [n for n in graph[node] if n in graph] for node in graph}):
        return []
    import networkx as nx  # only now, since it takes longer than loading a knowledge base

    rank = {node: number for number, node in enumerate(graph)}.__getitem__
    arcs = nx.DiGraph((node, other) for node in graph for other in graph[node])
    found = [
        sorted(nodes, key=rank)
        for nodes in nx.strongly_connected_components(arcs)
        if len(nodes) > 1 or arcs.has_edge(*nodes, *nodes)
    ]
    return sorted(found, key=lambda nodes: rank(nodes[0]))


def in_order(graph: Adjacency) -> Iterator[str]:
    """The nodes that lead to no cycle, each after all that it points to."""
    sorter = graphlib.TopologicalSorter(graph)
    with suppress(graphlib.CycleError):
        sorter.prepare()
    while ready := sorter.get_ready():
        yield from ready
        sorter.done(*ready)


def cycle_in(graph: Adjacency, component: list[str]) -> list[str]:
    """A shortest cycle through the component's first node, or [] if it has no cycle."""
    start, inside = component[0], set(component)
    came_from: dict[str, str] = {}
    queue = deque([start])
    while queue:
        node = queue.popleft()
        for successor in graph.get(node, ()):
            if successor == start:
                cycle = [node]
                while cycle[-1] != start:
                    cycle.append(came_from[cycle[-1]])
                return cycle[::-1]
            if successor in inside and successor not in came_from:
                came_from[successor] = node
                queue.append(successor)
    return []


def cycles(graph: Adjacency) -> list[list[str]]:
    """One cycle from each component that has any."""
    return [cycle_in(graph, component) for component in components(graph)]


def describe(cycle: list[str]) -> str:
    """`A -> B -> A`, with the middle of a long cycle left out."""
    shown = cycle if len(cycle) <= 12 else [*cycle[:8], "...", *cycle[-2:]]
    return " -> ".join([*shown, cycle[0]])
