"""Components that are too large for a stored program, as networks with their numbers in them."""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Iterable
from contextlib import suppress

from situate.construction.unrolling import Unrolled
from situate.errors import Unanswerable
from situate.inference.components.component import Component
from situate.inference.elimination.kernel import decode
from situate.inference.elimination.likelihoods import likelihood
from situate.inference.large.network import Given, Network, build
from situate.inference.large.propagation import Propagation
from situate.inference.large.solution import Found, Solution
from situate.inference.slices.assembly import Assembly
from situate.inference.slices.networks import slice_network, standing_for
from situate.inference.slices.nodes import SliceNode, present
from situate.inference.slices.templates import Caches
from situate.inference.temporal.forward_filter import ForwardFilter
from situate.knowledge.kb import Array


def solution(
    component: Component, forward: ForwardFilter, timeless: Array, nodes: Collection[SliceNode] = ()
) -> Solution:
    """One that has these nodes. It is kept, with the component's other nodes, for the next."""
    structure, inputs = forward.structure, (timeless, forward.message, forward.current)
    state = structure.template, structure.interface, structure.slice, *(a.tobytes() for a in inputs)
    asked = standing_for(structure, nodes)
    last, found = component.solved or (None, None)
    if found and last == state and all(node in found.network.numbers for node in asked):
        return found
    variables = component.variables
    usual = (n for n, v in enumerate(variables) if not v.temporal or n in component.targets)
    network = None
    with suppress(Unanswerable):  # a cycle among the others is no concern of these
        others = map(present, structure.runnable(usual))
        network = _network(component, forward, timeless, [*asked, *others])
    network = network or _network(component, forward, timeless, asked)
    component.solved = state, Solution(network, structure.caches.parts)
    return component.solved[1]


def joint(
    component: Component, forward: ForwardFilter, timeless: Array, nodes: Collection[SliceNode]
) -> Found:
    return solution(component, forward, timeless, nodes).joint(
        standing_for(forward.structure, nodes)
    )


def log_mass(component: Component, timeless: Array) -> tuple[float, bool]:
    """Of an up-to-date component's evidence, and whether that is exact."""
    try:
        return solution(component, component.filter, timeless).log_mass()
    except Unanswerable as error:
        if error.code != "contradiction":
            raise
        return -math.inf, True


def is_possible(component: Component, timeless: Array) -> bool | None:
    """Whether an up-to-date component's evidence can hold, from zeros alone. None if unsure."""
    component.witness = component.witness or {}
    network = _network(component, component.filter, timeless, ())
    return Propagation(network.vertices).is_possible(component.witness)


def _network(
    component: Component, forward: ForwardFilter, timeless: Array, roots: Iterable[SliceNode]
) -> Network:
    assembly, chains = Assembly(forward.structure, silent=not forward.findings), component.chains
    inputs = timeless, forward.message, forward.current
    return slice_network(assembly, inputs, roots, lambda n: (chains[n][0], *chains[n][1]))


def unrolled_solution(unrolled: Unrolled, caches: Caches) -> Solution:
    """For a network in which every step has its own nodes."""
    nodes: dict[Hashable, Given] = {}
    for node, parents in unrolled.graph.items():
        family, logs = unrolled.families[node], None
        if finding := unrolled.findings.get(node):
            normals = family.normals(unrolled.view, node.step)
            logs = decode(likelihood(caches.analysis, node.variable, finding, normals))
        name = node.variable, *node.args, f"#{node.step}"
        nodes[node] = Given(name, family.distribution.size, parents, family.distribution, logs)
    return Solution(build(nodes), caches.parts)
