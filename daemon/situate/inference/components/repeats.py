"""Timeless chains that keep being asked about, though they are neither evidence nor targets."""

from __future__ import annotations

from situate.construction.nodes import Chain
from situate.inference.components.component import Component
from situate.inference.components.index import ComponentIndex

_MOST = 1024  # that are remembered, and that are kept


class Repeats:
    """The second question puts a chain into a component, so that later ones construct nothing."""

    def __init__(self, components: ComponentIndex) -> None:
        self._components = components
        self._asked: dict[Chain, int] = {}
        self._kept: list[Chain] = []

    def component_for(self, chain: Chain) -> Component | None:
        """For a chain that has no component, in a settled index."""
        components = self._components
        if len(self._asked) > _MOST:
            self._asked.clear()
            self._kept = [kept for kept in dict.fromkeys(self._kept) if components.owner(kept)]
        self._asked[chain] = times = self._asked.get(chain, 0) + 1
        if times != 2 or len(self._kept) >= _MOST:
            return None
        trial = components.scratch().gather([chain])
        if trial.has_temporal_contexts or any(variable.temporal for variable in trial.variables):
            return None  # a question must not tie histories together for good
        del self._asked[chain]
        self._kept.append(chain)
        return components.gather([chain])
