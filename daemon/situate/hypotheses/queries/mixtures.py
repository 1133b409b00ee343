"""Adding up posteriors whose states differ from world to world."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from situate.construction.nodes import Node
from situate.hypotheses.members.names import NO_YES
from situate.inference.posterior import Approximation, Posterior, combined, loosest
from situate.knowledge.kb import BUILT_IN, UNSEEN, Array

Domains = tuple[tuple[str, ...], ...]


class Mixture:
    """In each term, the sorting nodes have one state each and the inferred ones a posterior."""

    def __init__(
        self, nodes: Sequence[Node], sorting: Sequence[Node], inferred: Sequence[Node]
    ) -> None:
        self._nodes, self._order = nodes, [*sorting, *inferred]
        self._terms: dict[Domains, Array] = {}
        self._approximations: set[Approximation | None] = set()

    @property
    def total(self) -> float:
        """The weight of all the terms."""
        return sum(float(term.sum()) for term in self._terms.values())

    def add(self, weight: float, states: tuple[str, ...], posterior: Posterior | None) -> None:
        """Add a term."""
        inferred, probabilities, approximation = posterior or ((), np.ones(()), None)
        key = (*((state,) for state in states), *inferred)
        self._terms[key] = self._terms.get(key, 0.0) + weight * probabilities
        self._approximations.add(approximation)

    def posterior(self, weighing: Approximation | None) -> Posterior:
        """The normalised sum, in the order of the nodes. `weighing` is that of the weights."""
        approximation = combined(weighing, loosest(self._approximations))
        if len(self._order) == len(self._terms) == 1 and self._order[0].variable not in BUILT_IN:
            ((states, term),) = self._terms.items()
            return Posterior(states, term.reshape(-1) / term.sum(), approximation)
        axes = [
            _states(node, [state for key in self._terms for state in key[axis]])
            for axis, node in enumerate(self._order)
        ]
        joint = np.zeros([len(axis) for axis in axes])
        for key, term in self._terms.items():
            places = [[axis[state] for state in own] for axis, own in zip(axes, key, strict=True)]
            joint[np.ix_(*places)] += term.reshape([len(own) for own in key])
        order = [self._order.index(node) for node in self._nodes]
        states = tuple(tuple(axes[axis]) for axis in order)
        return Posterior(states, joint.transpose(order) / joint.sum(), approximation)


def _states(node: Node, met: list[str]) -> dict[str, int]:
    """A node's states, numbered."""
    if node.variable == UNSEEN:
        met = [str(number) for number in range(max(map(int, met)) + 1)]
    elif node.variable in BUILT_IN:
        met = list(NO_YES)
    return {state: number for number, state in enumerate(dict.fromkeys(met))}
