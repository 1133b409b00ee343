"""Cycles in directed graphs. Importing networkx would cost more than loading a knowledge base."""

from __future__ import annotations

from collections import deque
from collections.abc import Collection, Iterator, Mapping

Graph = Mapping[str, Collection[str]]


def components(graph: Graph) -> Iterator[list[str]]:
    """The strongly connected components, each after all that it points to (Tarjan, 1972)."""
    order: dict[str, int] = {}
    low: dict[str, int] = {}  # only for the nodes still waiting for their component
    waiting: list[str] = []
    for root in graph:
        if root in order:
            continue
        path = [(root, iter(graph[root]), len(waiting))]
        order[root] = low[root] = len(order)
        waiting.append(root)
        while path:
            node, successors, start = path[-1]
            for successor in successors:
                if successor not in order:
                    path.append((successor, iter(graph.get(successor, ())), len(waiting)))
                    order[successor] = low[successor] = len(order)
                    waiting.append(successor)
                    break
                if successor in low:
                    low[node] = min(low[node], order[successor])
            else:
                path.pop()
                if low[node] < order[node]:
                    low[path[-1][0]] = min(low[path[-1][0]], low[node])
                    continue
                component = waiting[start:]
                del waiting[start:]
                for member in component:
                    del low[member]
                yield component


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
    return [cycle for component in components(graph) if (cycle := cycle_in(graph, component))]


def describe(cycle: list[str]) -> str:
    """`A -> B -> A`, with the middle of a long cycle left out."""
    shown = cycle if len(cycle) <= 12 else [*cycle[:8], "...", *cycle[-2:]]
    return " -> ".join([*shown, cycle[0]])
