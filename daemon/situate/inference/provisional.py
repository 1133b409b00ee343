"""Provisional answers for components that are being rebuilt, from their recent reports alone."""

from __future__ import annotations

import heapq
from collections.abc import Iterator

from situate.evidence.evidence import Evidence, Update
from situate.evidence.findings import Chain, Run
from situate.evidence.view import View, Wrapped
from situate.inference.components.component import Component
from situate.inference.engine import InferenceEngine

_RECENT = 32  # steps with reports


class _Since(Wrapped):
    """Chains have no findings before a step. Contexts keep theirs."""

    def __init__(self, base: View, step: int) -> None:
        super().__init__(base)
        self._step = step

    def runs(self, chain: Chain, first: int, last: int) -> Iterator[Run]:
        return self._base.runs(chain, max(first, self._step), last)


class ProvisionalEngines(dict[Component, InferenceEngine]):
    """An engine for each such component, which follows its reports as they arrive."""

    def __init__(self, engine: InferenceEngine, evidence: Evidence) -> None:
        self._engine, self._evidence = engine, evidence

    def __missing__(self, component: Component) -> InferenceEngine:
        exact, evidence, owned = self._engine, self._evidence, component.owned()
        steps = {
            step
            for chain in owned
            if exact.kb.variables[chain[0]].temporal and evidence.has(chain)
            for step in evidence.steps_near(chain, evidence.last_step, _RECENT)
        }
        view = _Since(evidence, min(heapq.nlargest(_RECENT, steps), default=evidence.now_step))
        engine = self[component] = InferenceEngine(exact.kb, exact.settings, view, exact.caches)
        engine.components.enqueue(owned)
        for number in component.targets:
            engine.components.add_target(component.chains[number])
        return engine

    def follow(self, update: Update) -> None:
        if update.step is None or update.keys:
            return self.clear()
        components = self._engine.components
        for component in {components.owner(update.chain), *components.readers(update.chain)}:
            if component is not None and component in self:
                self[component].components.update(update)
