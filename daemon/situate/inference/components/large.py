"""Components that are too large for a stored program, as networks with their numbers in them."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Hashable, Iterable
from contextlib import suppress

from situate.construction.unrolling import Unrolled
from situate.errors import Unanswerable
from situate.inference.components.component import Component
from situate.inference.elimination.kernel import decode
from situate.inference.elimination.likelihoods import likelihood
from situate.inference.elimination.programs import cells
from situate.inference.large.network import Given, Network, build
from situate.inference.large.propagation import Propagation
from situate.inference.large.solution import Found, Solution
from situate.inference.slices.assembly import Assembly
from situate.inference.slices.nodes import SliceNode, in_present, is_copy, present, variable_of
from situate.inference.slices.templates import Caches
from situate.inference.temporal.forward_filter import ForwardFilter
from situate.knowledge.kb import Array


def solution(
    component: Component, forward: ForwardFilter, timeless: Array, nodes: Collection[SliceNode] = ()
) -> Solution:
    """One that has these nodes. It is kept, with the component's other nodes, for the next."""
    structure, inputs = forward.structure, (timeless, forward.message, forward.current)
    state = structure.template, structure.interface, structure.slice, *(a.tobytes() for a in inputs)
    asked = list(map(_standing_for(forward), nodes))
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
        [*map(_standing_for(forward), nodes)]
    )


def _standing_for(forward: ForwardFilter) -> Callable[[SliceNode], SliceNode]:
    """A copy that is made at the present step is the node itself."""
    return lambda node: in_present(node) if node in forward.structure.slice.copies else node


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
    structure, inputs = forward.structure, (timeless, forward.message, forward.current)
    assembly = Assembly(structure, silent=not forward.findings)
    evidence = [*assembly.evidence, *assembly.timeless_evidence, *assembly.past]

    def logs(node: SliceNode, size: int) -> Array | None:
        if node not in assembly.sources:
            return None
        array, start = assembly.sources[node]
        return decode(inputs[array][start : start + size + 1])

    def name(node: SliceNode) -> tuple[str, ...]:
        variable, args = component.chains[variable_of(node)]
        return variable, *args, *([] if node == in_present(node) else [f"#{is_copy(node)}"])

    nodes: dict[Hashable, Given] = {}
    for node, parents in assembly.graph([*roots, *evidence]).items():
        if node in assembly.past:
            shape = [assembly.sizes[parent] for parent in parents]
            weights = logs(node, cells(tuple(parents), assembly.sizes))
            assert weights is not None
            own = "#past", *(part for parent in parents for part in name(parent))
            nodes[node] = Given(own, 1, parents, weights=weights.reshape(shape))
        else:
            family = assembly.family(node)
            size = assembly.sizes.get(node) or structure.size(variable_of(node))
            distribution = family.distribution if family else None
            nodes[node] = Given(name(node), size, parents, distribution, logs(node, size))
    return build(nodes)


def unrolled_solution(unrolled: Unrolled, caches: Caches) -> Solution:
    """For a network in which every step has its own nodes."""
    nodes: dict[Hashable, Given] = {}
    for node, parents in unrolled.graph.items():
        distribution, finding = unrolled.families[node].distribution, unrolled.findings.get(node)
        logs = decode(likelihood(caches.analysis, node.variable, finding)) if finding else None
        name = node.variable, *node.args, f"#{node.step}"
        nodes[node] = Given(name, distribution.size, parents, distribution, logs)
    return Solution(build(nodes), caches.parts)
