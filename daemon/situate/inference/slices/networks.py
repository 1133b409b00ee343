"""A slice as a network with its numbers in it, for when no stored program fits the budget."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable

from situate.inference.elimination.kernel import decode
from situate.inference.elimination.programs import cells
from situate.inference.large.network import PREVIOUS, Given, Name, Network, build
from situate.inference.slices.assembly import Assembly
from situate.inference.slices.nodes import SliceNode, in_present, is_copy, variable_of
from situate.inference.slices.structure import SliceStructure
from situate.knowledge.kb import Array


def standing_for(structure: SliceStructure, nodes: Iterable[SliceNode]) -> list[SliceNode]:
    """A copy that is made at the present step is the node itself."""
    return [in_present(node) if node in structure.slice.copies else node for node in nodes]


def slice_network(
    assembly: Assembly,
    inputs: tuple[Array, Array, Array],
    roots: Iterable[SliceNode],
    name_of: Callable[[int], Name],
) -> Network:
    """Some nodes, the evidence, the forward message, and all their ancestors."""
    evidence = [*assembly.evidence, *assembly.timeless_evidence, *assembly.past]

    def logs(node: SliceNode, size: int) -> Array:
        array, start = assembly.sources[node]
        return decode(inputs[array][start : start + size + 1])

    def name(node: SliceNode) -> Name:
        marks = () if node == in_present(node) else ("#copy" if is_copy(node) else PREVIOUS,)
        return *name_of(variable_of(node)), *marks

    nodes: dict[Hashable, Given] = {}
    for node, parents in assembly.graph([*roots, *evidence]).items():
        if node in assembly.past:
            weights = logs(node, cells(tuple(parents), assembly.sizes))
            shape = [assembly.sizes[parent] for parent in parents]
            own = "#past", *(part for parent in parents for part in name(parent))
            nodes[node] = Given(own, 1, parents, weights=weights.reshape(shape))
        else:
            family = assembly.family(node)
            size = assembly.sizes.get(node) or assembly.structure.size(variable_of(node))
            likelihood = logs(node, size) if node in assembly.sources else None
            distribution = family.distribution if family else None
            nodes[node] = Given(name(node), size, parents, distribution, likelihood)
    return build(nodes)
