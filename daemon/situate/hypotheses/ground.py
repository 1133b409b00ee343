"""The model that worlds start from where some links have likelihoods.

A likelihood on a link weighs worlds, so the networks within them must not count it again.
"""

from __future__ import annotations

from situate.construction.nodes import Chain
from situate.evidence.findings import Finding
from situate.evidence.view import Overlay
from situate.inference.engine import InferenceEngine
from situate.knowledge.kb import NONE

_ALONE = Finding(NONE)


class _Unlinked(Overlay):
    """A view in which every link that has only a likelihood is `none`."""

    def __init__(self, model: InferenceEngine, links: frozenset[str]) -> None:
        super().__init__(model.kb, model.evidence, {}, {})
        self._variables = links

    def finding(self, chain: Chain, step: int | None = None) -> Finding | None:
        found = super().finding(chain, step)
        return _ALONE if found and found.value is None and chain[0] in self._variables else found


class Ground(InferenceEngine):
    """It has components of its own, so a report costs it only those that the report touches."""

    def __init__(self, model: InferenceEngine, links: frozenset[str]) -> None:
        super().__init__(model.kb, model.settings, _Unlinked(model, links), model.caches)
        for name in model.kb.residents:
            self.components.enqueue(model.evidence.matches(name, None))
