"""The parents that a chain may have at any step, whatever its temporal contexts say there."""

from __future__ import annotations

from dataclasses import replace

from situate.construction.ancestors import AncestorGraphs
from situate.construction.nodes import Chain, Family, Parent
from situate.evidence.findings import Finding
from situate.evidence.view import View, Wrapped
from situate.knowledge.kb import KnowledgeBase


class _Uncertain(Wrapped):
    """A clock or a reported temporal chain may have any state, and a reading may be there."""

    def __init__(self, kb: KnowledgeBase, base: View) -> None:
        super().__init__(base)
        self._variables = kb.variables

    def finding(self, chain: Chain, step: int | None = None) -> Finding | None:
        if step is None:
            return self._base.finding(chain)
        variable = self._variables[chain[0]]
        states = range(len(variable.states) or variable.numeric)
        if states and (variable.clock or self.has(chain)):
            return Finding(logs=dict.fromkeys(states, 0.0))
        return None


def in_any_case(ancestors: AncestorGraphs, view: View, chain: Chain) -> Family | None:
    """A family that is good for its arcs, gaps and dependencies, but not for its numbers.

    None if the cases cannot be listed: a temporal reference may name any entity.
    """
    kb = ancestors.families.analysis.kb
    first, later = ancestors.at(chain, _Uncertain(kb, view), 0)
    contexts, gaps = first.contexts + later.contexts, first.gaps + later.gaps
    reported = {c for c, _ in contexts if kb.variables[c[0]].temporal and view.has(c)}
    if any(kb.variables[name].refers for name, _ in reported):
        return None
    if any(gap.code == "limit" for gap in gaps):
        return None
    # A context with no distribution becomes a node only where it has a likelihood.
    known = {c for c in reported if c[0] not in kb.residents and not view.has_likelihoods(c)}
    known |= {(name, ()) for name in kb.clocks()}
    sizes: dict[Parent, int] = {}
    for family in (first, later):
        pairs = zip(family.parents, family.distribution.sizes, strict=False)
        sizes.update((parent, size) for parent, size in pairs if parent[0] not in known)
    distribution = replace(later.distribution, sizes=tuple(sizes.values()))
    return Family(distribution, tuple(sizes), gaps, (), contexts, first.watches + later.watches)
