"""Engines that see the evidence with some findings replaced. Each has components of its own."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from situate.construction.nodes import Chain
from situate.evidence.evidence import Update
from situate.evidence.findings import Finding
from situate.evidence.view import View, Wrapped
from situate.inference.engine import InferenceEngine
from situate.knowledge.kb import NONE

_ALONE = Finding(NONE)


class Replaced(Wrapped):
    """The view of a `Ground`."""

    def __init__(self, base: View, fixed: Mapping[Chain, Finding], links: frozenset[str]) -> None:
        super().__init__(base)
        self._fixed, self._links = fixed, links

    def finding(self, chain: Chain, step: int | None = None) -> Finding | None:
        found = self._fixed.get(chain) or self._base.finding(chain, step)
        return _ALONE if found and found.value is None and chain[0] in self._links else found

    def has(self, chain: Chain) -> bool:
        return chain in self._fixed or self._base.has(chain)


class Ground(InferenceEngine):
    """A model in which some timeless chains have `fixed` states.

    Each of the `links` that has only a likelihood is `none` in it: that likelihood weighs worlds,
    so the networks within them must not count it again.
    """

    def __init__(
        self,
        model: InferenceEngine,
        *,
        fixed: Iterable[tuple[Chain, int]] = (),
        links: frozenset[str] = frozenset(),
    ) -> None:
        self._fixed, self._links = {chain: Finding(state) for chain, state in fixed}, links
        view = Replaced(model.evidence, self._fixed, links)
        super().__init__(model.kb, model.settings, view, model.caches)
        self.components.enqueue(self._fixed)
        for name in model.kb.residents:
            self.components.enqueue(model.evidence.matches(name, None))

    def follow(self, update: Update) -> None:
        """Take a change of the evidence."""
        if update.chain[0] in self._links:
            self.components.forget_keys([update.chain, *update.keys])
        elif update.chain not in self._fixed:
            self.components.update(update)
