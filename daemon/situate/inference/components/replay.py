"""Bringing a component's forward filter up to date from the stored evidence."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from situate.construction.nodes import Chain, Family, Parent, Regressor
from situate.evidence.hold_and_silence import fills_silences
from situate.evidence.view import View
from situate.inference.components.component import Component, Need
from situate.inference.elimination.likelihoods import likelihood
from situate.inference.slices.structure import NotCarried, Overrides, SummedOut
from situate.inference.slices.templates import TemplateFamily
from situate.inference.temporal.forward_filter import ForwardFilter
from situate.inference.temporal.initial_slices import find_starts
from situate.inference.temporal.segments import Segment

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
        forward = forward or component.filter
        while True:
            component.seal()
            last = self.last_step() if until is None else until - 1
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

    def last_step(self) -> int:
        """The last that is worth reading."""
        component, view, steps = self._component, self._view, [need.step for need in self._needs]
        if not (steps and component.reads_a_clock):
            return max([view.last_step, *steps])
        variables = component.template.caches.analysis.kb.variables
        for chain in filter(view.has, component.chains):  # no other step bears on a question
            if (variable := variables[chain[0]]).temporal:
                steps.append(
                    view.last_step if fills_silences(variable) else view.last_reported(chain)
                )
        return max(steps)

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
        its own number, contexts and regressors have negative ones, and needs come after the chains.
        """
        component, view, first = self._component, self._view, forward.step
        streams: list[Iterator[tuple[int, int, int, Any]]] = []

        def runs(
            stream: int, lag: int, chain: Chain, start: int, selected: Any = None
        ) -> Iterator[Any]:
            for begin, end, finding in view.runs(chain, start - lag, last - lag):
                yield begin + lag, stream, end + lag, finding if selected is None else selected

        size, needs = len(component.chains), [*needs, *component.beginnings()]
        reported = [
            (number, chain)
            for number, chain in enumerate(component.chains)
            if component.template.variables[number].temporal and view.has(chain)
        ]
        streams += (runs(number, 0, chain, first) for number, chain in reported)
        contexts, start = component.dependencies.contexts, first
        regressors = {
            regressor: -1 - len(contexts) - i for i, regressor in enumerate(self._regressors())
        }
        if contexts or regressors:  # they may go back far beyond anything that they bear on
            firsts = (view.first_step(chain) for _, chain in reported)
            start = max(first, min([last, *firsts, *(need.step for need in needs)]))
        for i, ((chain, lag), selected) in enumerate(contexts.items()):
            streams.append(runs(-1 - i, lag, chain, start, selected))
        streams += (runs(stream, lag, chain, start) for (chain, lag), stream in regressors.items())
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
            if not (regressors and max(current) < -len(contexts)):
                yield self._segment(step, end, current, size, regressors)
            current = {stream: run for stream, run in current.items() if run[0] > end}
            step = end + 1

    def _regressors(self) -> dict[Parent, None]:
        lists = self._component.dependencies.regressors.values()
        return {(chain, lag): None for some in lists for chain, lag in some if lag is not None}

    def _segment(
        self,
        first: int,
        last: int,
        current: dict[int, tuple[int, Any]],
        size: int,
        regressors: dict[Parent, int],
    ) -> Segment:
        component = self._component
        chains, analysis = component.chains, component.template.caches.analysis
        regressed = component.dependencies.regressors
        findings, copies, selected, begun = {}, [], set[int](), []
        needs: dict[int, bool | None] = {}
        for stream, (_, content) in current.items():
            if stream < 0:
                selected.update(content if type(content) is list else ())
            elif stream < size:
                if stream not in regressed:
                    findings[stream] = likelihood(analysis, chains[stream][0], content)
                needs[stream] = content.value is not None
            elif not content.built:
                begun.append(content.variable)
            else:
                needs.setdefault(content.variable, None)
                if content.copy is not None:
                    copies.append(content.copy)
                    if content.variable in regressed:  # the asker reads its states as this step's
                        selected.add(content.variable)
        ancestors = component.template.caches.ancestors
        chosen = {n: ancestors.at(chains[n], self._view, first) for n in sorted(selected)}
        overrides = self._overrides(chosen) if chosen else ()
        for number in regressed.keys() & current.keys() if regressed else ():
            if number in chosen:
                normals = chosen[number][0].normals(self._view, first)
            else:
                values = [self._value(each, current, regressors) for each in regressed[number]]
                normals = component.normals(number, values)
            findings[number] = likelihood(analysis, chains[number][0], current[number][1], normals)
        wanted = tuple(needs.items())
        return Segment(first, last, findings, wanted, overrides, tuple(copies), tuple(begun))

    def _value(
        self, regressor: Regressor, current: dict[int, tuple[int, Any]], streams: dict[Parent, int]
    ) -> float | None:
        chain, lag = regressor
        if lag is None:
            finding = self._view.finding(chain)
        else:
            finding = current.get(streams[chain, lag], (0, None))[1]
        return finding.reading if finding else None

    def _overrides(self, chosen: dict[int, tuple[Family, Family]]) -> Overrides:
        component, template, overrides = self._component, self._component.template, []
        contexts = len(component.dependencies.contexts)
        for number, families in chosen.items():
            lifted, usual = self._adopt(component, number, families), template.variables[number]
            if lifted != (usual.first, usual.later):
                overrides.append((number, *lifted))
        if component.behind or len(component.dependencies.contexts) > contexts:
            raise _Grown
        return tuple(overrides)
