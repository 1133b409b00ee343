"""Catching up with a long history, at a cost that depends on how far back the model remembers.

Steps are read one by one where chains start and where a question needs a node. Between those, the
filter skips what it would provably forget, and reads the rest in bulk. A skip takes for granted
that the evidence is possible, and loses its probability.
"""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from itertools import chain as joined
from typing import Protocol, TypeVar

import numpy as np

from situate.construction.nodes import Chain, Family
from situate.evidence.view import View
from situate.inference.components.component import Component, Need
from situate.inference.components.obstacles import Obstacles
from situate.inference.components.replay import Replay
from situate.inference.elimination.programs import NOTHING, cells
from situate.inference.slices.nodes import is_previous
from situate.inference.slices.structure import Interface
from situate.inference.slices.templates import TemplateFamily
from situate.inference.temporal import bulk, forgetting, stretches
from situate.inference.temporal.forward_filter import ORIGIN, ForwardFilter, Snapshot

T = TypeVar("T")
Work = Generator[None, None, T]  # pauses every few milliseconds, with its filter valid
Span = tuple[int, int]  # a first and a last step
NEVER = -ORIGIN
EVERY_STEP: Span = ORIGIN, NEVER

WINDOW = 128  # steps, in the first trial
PAYOFF = 2  # how many times more than its own cost a trial must stand to save
FEWEST_IN_BULK = 48  # reports of one chain, for which arrays pay
FEWEST_IN_A_BANK = 12  # the same, for a bank of one row
MOST_IN_BULK = 2048  # reports of one chain that are read at once
_TESTS = 4  # within one window


class Index(Protocol):
    view: View

    def adopt(
        self, component: Component, number: int, families: tuple[Family, Family]
    ) -> tuple[TemplateFamily, TemplateFamily]: ...

    def enclose(self, component: Component) -> Mapping[int, TemplateFamily] | None: ...


class Rebuild:
    """One component's way through its history. `paused` is a reading of it that has begun."""

    def __init__(
        self,
        component: Component,
        index: Index,
        needs: Sequence[Need] = (),
        paused: Iterator[None] | None = None,
    ) -> None:
        self._component, self._index, self._view, self._needs = component, index, index.view, needs
        self._replay = Replay(component, index.view, index.adopt, needs)
        self._window, self._before = WINDOW, Interface()
        # The pause at which it stands counts as its first.
        self._paused = paused and self._catch_up(NEVER, begun=joined([None], paused))
        self._through = NEVER  # the last step whose findings paused work may have read

    def resume(self, most: float) -> None:
        """Catch up for about that many steps of a small template."""
        if most <= 0:
            return
        caches = self._component.template.caches
        limit, work = caches.steps_taken + most, self._paused or self._catch_up(NEVER)
        self._paused = None
        for _ in work:
            if caches.steps_taken >= limit:
                self._paused = work if self._component.is_sealed else None
                return

    def note_change(self, step: int) -> None:
        if step <= self._through:
            self._paused = None

    def answer(self, *, timeless: bool) -> None:
        """Build the needs, and read on while later findings bear on them or on `timeless` nodes."""
        component, steps = self._component, [need.step for need in self._needs]
        forward, zeros = component.filter, component.template.caches.analysis.may_be_impossible

        def is_settled(obstacles: Obstacles) -> bool:
            interface = forward.structure.interface
            return (
                not timeless
                and forward.step > max(steps, default=NEVER)
                and obstacles.starts(interface).isdisjoint(interface.started)
                and obstacles.gaps().isdisjoint(obstacles.reported)
                and forgetting.has_forgotten(forward)
                # A chain that the question starts earlier may make later evidence impossible.
                and (
                    self._was_steady(obstacles)
                    or not any(name in zeros for name, _ in component.chains)
                )
            )

        if steps:
            component.rewind(min(steps), changed=False)
        _finish(self._catch_up(min(steps, default=NEVER), is_settled))

    def test(self, changed: Span) -> None:
        """Read on until the filter's mass is zero if, and only if, the evidence is impossible.

        Evidence that differed only within `changed` was possible. If no chain can start at another
        step for that, the rest is as possible as it was once the message has forgotten the change.
        """
        forward, (first, last) = self._component.filter, changed
        trial: ForwardFilter | None = None

        def is_settled(obstacles: Obstacles) -> bool:
            nonlocal trial
            if first == ORIGIN:  # the change only took evidence away, so chains start no earlier
                self._before = forward.structure.interface
            if forward.step <= last or not (self._may_forget() and self._was_steady(obstacles)):
                return False
            if not obstacles.timeless().isdisjoint(obstacles.reported):
                return False
            trial = trial or forgetting.trial(forward, forward.step)
            read = _finish(self._read(trial, forward.step, obstacles))
            return read and forgetting.has_forgotten(trial)

        _finish(self._catch_up(first, is_settled))

    def _catch_up(
        self,
        keep: int,
        is_settled: Callable[[Obstacles], bool] = lambda _: False,
        begun: Iterator[None] | None = None,
    ) -> Work[None]:
        """To the end, unless the result is settled before. Skip nothing from step `keep` on."""
        component, forward, stride = self._component, self._component.filter, WINDOW // _TESTS + 1
        while True:
            self._through = NEVER
            if forward.step <= keep:
                self._before = forward.structure.interface
            reading, begun = begun or self._replay.read(), None
            for pauses, _ in enumerate(reading, 1):
                yield
                if forward.step <= keep:
                    self._before = forward.structure.interface
                if pauses.bit_count() > 1:
                    continue  # look ever less often for a way that has not been there
                obstacles = Obstacles(component, self._view, self._index.enclose(component))
                goal = forward.step
                if not component.is_sealed:
                    break
                if is_settled(obstacles):
                    return
                goal = self._goal(obstacles.starts(forward.structure.interface), obstacles)
                if goal > forward.step:
                    break
            else:
                return
            self._through = goal
            if forward.step >= keep:
                goal, stride = min(goal, forward.step + stride), 2 * stride
            elif (yield from self._skip(goal := min(goal, keep), obstacles)):
                continue
            yield from self._read(forward, goal, obstacles)

    def _was_steady(self, obstacles: Obstacles) -> bool:
        """Whether all chains above the evidence were under way before the steps that are kept."""
        return obstacles.starts(self._before).isdisjoint(obstacles.reported)

    def _goal(self, blocked: set[int], obstacles: Obstacles) -> int:
        """The next step with a need, or the first with evidence that is blocked; else the last."""
        component, view, chains = self._component, self._view, self._component.chains
        read = [chains[number] for number in obstacles.reported]
        read += (chain for chain, _ in component.dependencies.contexts if view.has(chain))
        needs, ends = [*self._needs, *component.beginnings()], [*map(view.last_reported, read)]
        if component.reads_a_clock:
            ends = [self._replay.last_step()]
        return min(
            [
                max(ends, default=ORIGIN),
                *(need.step for need in needs if need.step >= component.step),
                *(view.first_step(chains[n]) for n in blocked.intersection(obstacles.reported)),
            ]
        )

    def _may_forget(self) -> bool:
        """Whether a trial filter could stand in for the component's."""
        structure = self._component.filter.structure
        interface, caches = structure.interface, structure.caches
        return (
            interface.exact
            and not caches.analysis.kb.hypotheses  # they weigh worlds by their evidence
            and all(is_previous(node) for node, _ in interface.sizes)
            and 16 * self._widest() ** 2 <= caches.budget.step_cells
        )

    def _widest(self) -> int:
        """How many times more a trial's step may cost."""
        interface = self._component.filter.structure.interface
        sizes = dict(interface.sizes)
        return max((cells(scope, sizes) for scope in interface.scopes), default=1)

    def _skip(self, goal: int, obstacles: Obstacles) -> Work[bool]:
        """Go to a step no later than `goal` without reading most of the way, if that is exact."""
        forward = self._component.filter
        if not (self._component.is_sealed and self._may_forget()):
            return False
        goal = min(goal, self._goal(obstacles.gaps() | obstacles.timeless(), obstacles))
        while goal - forward.step > self._window * max(1, PAYOFF * self._widest()):
            trial = forgetting.trial(forward, goal - self._window)
            for left in reversed(range(_TESTS)):
                if not (
                    yield from self._read(trial, goal - left * self._window // _TESTS, obstacles)
                ):
                    return False
                if forgetting.has_forgotten(trial):
                    forward.jump(forgetting.without_copies(trial))
                    return True
            self._window *= 4
        return False

    def _read(self, forward: ForwardFilter, end: int, obstacles: Obstacles) -> Work[bool]:
        """Bring a filter to the start of a step. False if the template has changed."""
        component, template = self._component, forward.structure.template
        while template is component.template and component.is_sealed:
            if forward.step >= end:
                return True
            chains = {n: component.chains[n] for n in obstacles.reported}
            chains = {n: chain for n, chain in chains.items() if self._view.first_step(chain) < end}
            if not chains.keys().isdisjoint(component.dependencies.regressors) or not (
                (yield from self._read_in_bulk(forward, end, chains))
                or (yield from self._read_in_a_bank(forward, end, chains))
            ):
                yield from self._replay.read(end, forward)
            yield
        return False

    def _read_in_bulk(
        self, forward: ForwardFilter, end: int, chains: dict[int, Chain]
    ) -> Work[bool]:
        """Go some of the way to `end`, if there are enough reports for that to pay."""
        component, view, first = self._component, self._view, forward.step
        caches = component.template.caches
        enough = max(FEWEST_IN_BULK, len(chains) // 4)
        if not any(view.step_after(chain, first, end, enough) < end for chain in chains.values()):
            return False
        matrices = bulk.transitions(component.template, forward.structure.interface, chains)
        if matrices is None:
            return False
        for chain in chains.values():
            end = view.step_after(chain, first, end - 1, MOST_IN_BULK) + 1
        blocks = [NOTHING]
        for group in matrices.groups:
            series = {}
            for number in filter(chains.__contains__, group.variables):
                series[number] = chains[number][0], view.series(chains[number], first, end - 1)
                caches.steps_taken += 4 + len(series[number][1].starts) // 12
                yield
            timeless = component.timeless(view)
            blocks.append(bulk.multiplied(matrices, group, timeless, series, first, end))
            caches.steps_taken += 4 + sum(len(each.starts) for _, each in series.values()) // 32
        message = matrices.apply(component.timeless(view), forward.message, np.concatenate(blocks))
        interface = matrices.following.interface
        forward.jump(Snapshot(end, interface, message))
        return True

    def _read_in_a_bank(
        self, forward: ForwardFilter, end: int, chains: dict[int, Chain]
    ) -> Work[bool]:
        """The same, up to the first report of a chain that has had none."""
        component, view, first = self._component, self._view, forward.step
        caches, places = component.template.caches, forward.structure.places
        end = min([end, *(view.first_step(c) for n, c in chains.items() if n not in places)])
        chains = {n: chain for n, chain in chains.items() if n in places}
        if forward.findings or caches.plans.kernel is None or caches.analysis.kb.hypotheses:
            return False
        if not any(view.step_after(c, first, end, FEWEST_IN_A_BANK) < end for c in chains.values()):
            return False
        bank = stretches.bank_for(forward.structure, len(component.timeless(view)))
        if bank is None or end <= first:
            return False
        for chain in chains.values():
            end = (
                view.step_after(chain, first, end - 1, min(MOST_IN_BULK, 8 * bank.longest_silence))
                + 1
            )
        series = {}
        for number, chain in chains.items():
            series[number] = chain[0], view.series(chain, first, end - 1)
            caches.steps_taken += 4 + len(series[number][1].starts) // 8
            yield
        return stretches.cross(bank, forward, component.timeless(view), series, end)


def _finish(work: Work[T]) -> T:
    while True:
        try:
            next(work)
        except StopIteration as stop:
            return stop.value  # type: ignore[no-any-return]
