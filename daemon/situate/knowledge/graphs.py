"""Cycles in directed graphs."""

from __future__ import annotations

import graphlib
from collections import deque
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress

Graph = Mapping[str, Collection[str]]


def components(graph: Graph) -> list[list[str]]:
    """The strongly connected components that have a cycle, all in the graph's own order."""
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError:
        import networkx as nx  # only now, since it takes longer than loading a knowledge base

        rank = {node: number for number, node in enumerate(graph)}.__getitem__
        arcs = nx.DiGraph((node, other) for node in graph for other in graph[node])
        found = [
            sorted(nodes, key=rank)
            for nodes in nx.strongly_connected_components(arcs)
            if len(nodes) > 1 or arcs.has_edge(*nodes, *nodes)
        ]
        return sorted(found, key=lambda nodes: rank(nodes[0]))
    return []


def in_order(graph: Graph) -> Iterator[str]:
    """The nodes that lead to no cycle, each after all that it points to."""
    sorter = graphlib.TopologicalSorter(graph)
    with suppress(graphlib.CycleError):
        sorter.prepare()
    while ready := sorter.get_ready():
        yield from ready
        sorter.done(*ready)


def cycle_in(graph: Graph, component: list[str]) -> list[str]:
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


def cycles(graph: Graph) -> list[list[str]]:
    """One cycle from each component that has any."""
    return [cycle_in(graph, component) for component in components(graph)]


def describe(cycle: list[str]) -> str:
    """`A -> B -> A`, with the middle of a long cycle left out."""
    shown = cycle if len(cycle) <= 12 else [*cycle[:8], "...", *cycle[-2:]]
    return " -> ".join([*shown, cycle[0]])
