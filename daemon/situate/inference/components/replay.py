"""Bringing a component's forward filter up to date from the stored evidence."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from situate.construction.nodes import Chain, Family
from situate.evidence.view import View
from situate.inference.components.component import Component, Need
from situate.inference.elimination.likelihoods import likelihood
from situate.inference.slices.structure import NotCarried, Overrides, SummedOut
from situate.inference.slices.templates import TemplateFamily
from situate.inference.temporal.forward_filter import ForwardFilter, Segment
from situate.inference.temporal.initial_slices import find_starts

SEGMENTS = 16  # between two pauses

# Lifts a variable's families at a step, and adds to the component whatever they need.
Adopt = Callable[[Component, int, tuple[Family, Family]], tuple[TemplateFamily, TemplateFamily]]


class _Grown(Exception):
    """The component has grown, so its segments must be read anew."""


class Replay:
    """Reads a component's findings step by step, and builds what a question needs on the way."""

    def __init__(
        self, component: Component, view: View, adopt: Adopt, needs: Sequence[Need] = ()
    ) -> None:
        self._component, self._view, self._adopt, self._needs = component, view, adopt, needs

    def read(
        self, until: int | None = None, forward: ForwardFilter | None = None
    ) -> Iterator[None]:
        """To the end, or to the start of step `until`, with a pause every few segments.

        `forward` takes the place of the component's own filter. At a pause, the filter is at the
        start of a step and the component is `behind`.
        """
        component, view, needs = self._component, self._view, self._needs
        forward, last = forward or component.filter, view.last_step
        if until is not None or needs:
            last = max(last, *(need.step for need in needs)) if until is None else until - 1
        while True:
            component.seal()
            component.behind, template = False, component.template
            if forward is not component.filter:
                forward.rewind(template, forward.step, changed=False)
            try:
                timeless = component.timeless(view)
                for count, segment in enumerate(self._segments(forward, last, needs)):
                    if count and not count % SEGMENTS:
                        forward.advance(segment.first, timeless)
                        component.behind = True
                        yield
                        component.behind, timeless = False, component.timeless(view)
                    try:
                        forward.take(segment, timeless)
                    except NotCarried:
                        self._restart(forward, segment.last)
                    template.caches.steps_taken += template.weight
                if until is not None:
                    component.behind = True
                    forward.advance(until, timeless)
                return
            except SummedOut as missed:
                for variable in missed.variables:
                    component.amend(variable, wanted=True)
            except _Grown:
                pass
            except GeneratorExit:
                raise  # by now the component may be up to date again
            except BaseException:
                component.behind = True
                raise

    def _restart(self, forward: ForwardFilter, last: int) -> None:
        """Evidence at step `last` reaches back further than was foreseen. Redo from there."""
        template = self._component.template
        step, starts = forward.step, None
        while starts is None:
            forward.rewind(template, step, changed=False)
            segments = list(self._segments(forward, last, self._needs))
            starts = find_starts(forward.structure, forward.step, segments)
            step = forward.step - 1
        needs = [*self._needs, *(Need(start, variable) for variable, start in starts.items())]
        timeless, start = self._component.timeless(self._view), forward.step
        for segment in self._segments(forward, last, needs):
            forward.take(segment, timeless)
            template.caches.steps_taken += template.weight
        forward.rest_on(last, after=start)

    def _segments(
        self, forward: ForwardFilter, last: int, needs: Sequence[Need]
    ) -> Iterator[Segment]:
        """From the filter's step on. Steps at which nothing is known or needed are left out.

        Streams of (first step, stream, last step, content) are merged. A chain's findings have
        its own number, contexts have negative ones, and needs come after the chains.
        """
        component, view, first = self._component, self._view, forward.step
        streams: list[Iterator[tuple[int, int, int, Any]]] = []

        def runs(stream: int, lag: int, chain: Chain, selected: Any = None) -> Iterator[Any]:
            for begin, end, finding in view.runs(chain, first - lag, last - lag):
                yield begin + lag, stream, end + lag, finding if selected is None else selected

        for number, variable in enumerate(component.template.variables):
            if variable.temporal and view.has(component.chains[number]):
                streams.append(runs(number, 0, component.chains[number]))
        for i, ((chain, lag), selected) in enumerate(component.dependencies.contexts.items()):
            streams.append(runs(-1 - i, lag, chain, selected))
        size, needs = len(component.chains), [*needs, *component.beginnings()]
        extra = [
            (n.step, size + i, n.step, n) for i, n in enumerate(needs) if first <= n.step <= last
        ]
        merged = heapq.merge(*streams, sorted(extra))
        current: dict[int, tuple[int, Any]] = {}
        upcoming, step = next(merged, None), first
        while upcoming or current:
            if upcoming and not current:
                step = upcoming[0]
            while upcoming and upcoming[0] == step:
                current[upcoming[1]] = upcoming[2:]
                upcoming = next(merged, None)
            end = min([upcoming[0] - 1 if upcoming else last, *(e for e, _ in current.values())])
            yield self._segment(step, end, current, size)
            current = {stream: run for stream, run in current.items() if run[0] > end}
            step = end + 1

    def _segment(
        self, first: int, last: int, current: dict[int, tuple[int, Any]], size: int
    ) -> Segment:
        chains, analysis = self._component.chains, self._component.template.caches.analysis
        findings, copies, selected, begun = {}, [], set(), []
        needs: dict[int, bool | None] = {}
        for stream, (_, content) in current.items():
            if stream < 0:
                selected.update(content)
            elif stream < size:
                findings[stream] = likelihood(analysis, chains[stream][0], content)
                needs[stream] = content.value is not None
            elif not content.built:
                begun.append(content.variable)
            else:
                needs.setdefault(content.variable, None)
                if content.copy is not None:
                    copies.append(content.copy)
        overrides = self._overrides(first, sorted(selected)) if selected else ()
        wanted = tuple(needs.items())
        return Segment(first, last, findings, wanted, overrides, tuple(copies), tuple(begun))

    def _overrides(self, step: int, selected: list[int]) -> Overrides:
        component, template, overrides = self._component, self._component.template, []
        contexts = len(component.dependencies.contexts)
        for number in selected:
            families = template.caches.ancestors.at(component.chains[number], self._view, step)
            lifted, usual = self._adopt(component, number, families), template.variables[number]
            if lifted != (usual.first, usual.later):
                overrides.append((number, *lifted))
        if component.behind or len(component.dependencies.contexts) > contexts:
            raise _Grown
        return tuple(overrides)
