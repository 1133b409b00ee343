"""Working out which targets have moved, a bounded amount of work at a time."""

from __future__ import annotations

import math
from collections import OrderedDict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import islice

from situate.construction.nodes import Chain, Node
from situate.errors import Unanswerable
from situate.evidence.routine import Appended
from situate.evidence.stored import UNDATED
from situate.inference.components.banks import MANY
from situate.inference.components.component import Component
from situate.inference.elimination import matrix_chains
from situate.inference.posterior import PROJECTED
from situate.inference.slices.nodes import present
from situate.inference.temporal import bank_kernel
from situate.inference.temporal.forward_filter import ORIGIN
from situate.knowledge.kb import Json
from situate.workspace.changes.banked import BankedTargets, Reached
from situate.workspace.changes.change import Change
from situate.workspace.changes.deadband import PROVISIONAL, Deadband
from situate.workspace.changes.targets import Targets
from situate.workspace.queries.answers import spell_time
from situate.workspace.state.admission import Admission

_STRANGER = "\0"  # an entity that no report names
GRACE = 400  # steps that a component may read before its answers are given as provisional
_MOST_PUT_OFF = 8


class TargetScheduler:
    """Components that reports touched come first, then ticks of the clock, then long rebuilds."""

    def __init__(self, admission: Admission) -> None:
        self._admission = admission
        self._deadband = Deadband(admission.settings.min_change)
        self._fresh = self._sweep = True
        self.micros, self._time = UNDATED, spell_time(UNDATED)
        self._adopt()

    def _adopt(self) -> None:
        self._state, self._kb = self._admission.state, self._admission.state.kb
        self.targets = Targets(self._admission)
        self._due: OrderedDict[Component, bool] = OrderedDict()  # whether it is due by time alone
        self._rebuilding: OrderedDict[Component, int] = OrderedDict()  # and the step it began at
        self._waited: dict[Component, int] = {}  # work done, of those that are due and behind
        self._wake: dict[Component, float] = {}  # the step from which time may move its targets
        self._singly: OrderedDict[Chain, None] = OrderedDict()
        self._apart: dict[Chain, bool] = {}  # in no component; whether temporal
        self._shared: dict[Chain, None] = {}  # depend on worlds, but name no known entity
        self._unlinked: dict[Chain, None] = {}  # name a hypothesised entity, but depend on no link
        self._step: int | None = None
        self._put_off = 0  # calls since the queues surely had a turn
        self._updates = 0  # the state's count when changes were last returned
        self._banked = BankedTargets(self._state.banks, self._deadband, self._wake, self._queue)
        self.crowded = False  # whether so much is due that components should join banks

    def sync(self) -> None:
        """Bring the set of targets up to date."""
        state = self._admission.state
        if self._fresh or state is not self._state or state.kb is not self._kb:
            self._fresh = False
            self._start()
        elif entities := state.pop_renamed():
            self._change_targets(*self.targets.update(entities))

    def _start(self) -> None:
        switches = self._kb.switches
        self._state.banks.release_all()
        self._adopt()
        self._deadband.expire({name for name, _ in switches.items() ^ self._kb.switches.items()})
        state, components = self._state, self._state.components
        state.pop_renamed()
        self.targets.update([*state.evidence.types, *self._admission.retirements])
        self._change_targets(components.set_targets(self.targets.chains), [])
        components.touch_all()
        self._sweep = True
        step = max(0, state.evidence.last_step)
        # Compute the targets' ancestor graphs, anchors and plans before any report needs them.
        for target in self._kb.targets:
            if target.args is None and (variable := self._kb.variables.get(target.variable)):
                with suppress(Unanswerable):
                    args = (_STRANGER,) * len(variable.types)
                    state.engine.posterior(
                        [Node(variable.name, args, step if variable.temporal else None)]
                    )

    def _change_targets(self, came: Iterable[Chain], went: Iterable[Chain]) -> None:
        state = self._state
        for chain in went:
            if self._apart.pop(chain, None) is None:
                state.components.remove_target(chain)
            self._singly.pop(chain, None)
            self._shared.pop(chain, None)
            self._unlinked.pop(chain, None)
            self._deadband.clear(chain)
        for chain in came:
            if state.hypotheses and (
                state.is_builtin(chain[0]) or any(map(self.targets.is_hypothesised, chain[1]))
            ):
                self._apart[chain], self._singly[chain] = self._node(chain).step is not None, None
                if not state.hypotheses.is_linked(chain[0]):
                    self._unlinked[chain] = None
            elif chain[0] in state.analysis.clocks:
                self._apart[chain], self._singly[chain] = True, None
            else:
                state.components.add_target(chain)

    @property
    def busy(self) -> bool:
        hypotheses = self._state.hypotheses
        return bool(
            self._due
            or self._rebuilding
            or self._singly
            or self._banked.busy
            or (hypotheses and hypotheses.busy)
        )

    @property
    def behind(self) -> bool:
        """Whether some target's last change predates a report, a reload or the start."""
        state = self._admission.state
        return bool(
            self._sweep
            or state is not self._state
            or state.kb is not self._kb
            or state.updates != self._updates
            or (self._due and not next(iter(self._due.values())))
            or self._singly
            or self._banked.behind
            or (state.hypotheses and state.hypotheses.busy)
        )

    def progress(self) -> Json:
        """How many components are being rebuilt, and how far through their history they are."""
        last = self._state.evidence.last_step
        done = [
            min(1.0, max(0.0, (component.step - began) / max(1, last - began)))
            for component, began in self._rebuilding.items()
        ]
        return {"parts": len(done), "progress": sum(done) / len(done) if done else 1.0}

    def changes(self, now: float | None, limit: float, *, every: bool = False) -> list[Change]:
        """`every`: give the targets that reports have reached, moved or not, and ignore time."""
        urgent = limit < math.inf and self.behind
        if limit < math.inf and self._sweep:
            load_machine_code(self._admission)
        self.sync()
        state, deadband = self._state, self._deadband
        components = state.components
        deadband.begin(every=every)
        if (micros := state.set_now(now)) != self.micros:
            self._set_time(micros)
        if state.hypotheses:
            self._refresh_hypotheses(limit)
        if self._sweep and not (state.hypotheses and state.hypotheses.busy):
            # After a reload, clear what the new knowledge base no longer publishes.
            deadband.clear_all_but(self.targets.chains, set(state.published_groups()))
            self._sweep = False
        components.settle()
        if not every and state.evidence.now_step != self._step:
            self._tick(state.evidence.now_step)
        spent, crowded = 0, self.crowded
        self.crowded |= len(components.touched()) + len(self._due) >= MANY
        while (component := components.pop_touched()) is not None:
            if component.bank is not None and every and len(component.targets) > 1:
                component.leave_bank()  # for `_passed_by`
            if component.bank is not None:
                component.bank.touch([component.row])
            elif spent < limit:
                if self._due:
                    self._due.pop(component, None)
                spent += self._visit(component, False, limit)
            else:
                self._queue(component, False)
        if state.banks.touched:
            spent += self._banked.visit_touched(state.evidence.now_step, self._time, limit - spent)
        if self._due or self._singly or self._rebuilding or self._banked.busy:
            # What reports have moved goes out at once, but a stream of them starves no queue.
            self._put_off = (self._put_off + 1) % _MOST_PUT_OFF if urgent else 0
            if not (spent and self._put_off):
                self._work_off(min(spent, limit / 2), limit)
        self._updates, self.crowded = state.updates, crowded
        return deadband.take()

    def silences(self) -> Sequence[int] | None:
        """For a run that `answer_each` is to take. None if anything is left to publish."""
        state = self._admission.state
        if not state.banks.in_use or self._kb.switches:
            return None
        ready = not (self.behind or self.busy or state.components.touched())
        return state.banks.silences() if ready else None

    def answer_each(self, run: Appended) -> list[Reached]:
        """What `changes` with `every` would have given after each report."""
        state, reached = self._state, list(self._banked.answer_each(run))
        state.note_run(run, len(run.findings))
        self._updates = state.updates
        self._set_time(state.evidence.newest)
        return reached

    def _queue(self, component: Component, by_time: bool) -> None:
        """What a report has touched goes ahead of any tick."""
        self._due[component] = by_time = by_time and self._due.get(component, True)
        self._due.move_to_end(component, last=by_time)

    def _work_off(self, spent: float, limit: float) -> None:
        due, rebuilding, step = self._due, self._rebuilding, self._state.evidence.now_step
        while spent < limit and (due or self._banked.busy):
            if due:
                spent += self._visit(*due.popitem(last=False), limit)
            else:
                spent += self._banked.visit_touched(step, self._time, limit - spent)
                spent += self._banked.visit_due(step, self._time, limit - spent)
        spent = min(spent, limit / 2)
        while self._singly and spent < limit:
            self._ask(self._singly.popitem(last=False)[0])
            spent += 5
        for component in list(rebuilding if limit == math.inf else islice(rebuilding, 1)):
            if not self._put_off:
                self._rebuild(component, limit)

    def _rebuild(self, component: Component, limit: float) -> None:
        self._rebuilding.move_to_end(component)
        if component.targets and component in self._state.components:
            with suppress(Unanswerable):  # each target is given the error
                self._state.components.catch_up(component, max(1, limit / 2))
                if component.behind:
                    return
        del self._rebuilding[component]
        self._state.provisional.pop(component, None)
        self._visit(component, False, limit)

    def _set_time(self, micros: int) -> None:
        if self._time is None and not self._deadband.every:
            # There is a now at last, so publish again what had to go without a time.
            self._state.banks.release_all()
            self._deadband.expire({name for name, v in self._kb.variables.items() if v.temporal})
            self._state.components.touch_all()
        self.micros, self._time = micros, spell_time(micros)

    def _refresh_hypotheses(self, limit: float) -> None:
        assert self._state.hypotheses is not None
        news = self._state.hypotheses.refresh(self.micros, limit)
        for name, payload in news.groups.items():
            self._deadband.offer_group(name, payload)
        self.targets.hypothesise(news.entities)
        self._change_targets(*self.targets.update([*news.entities, *news.closing]))
        for entity in sorted(news.moved):
            self._singly.update(dict.fromkeys(self.targets.about(entity)))
        if news.moved:
            self._singly.update(self._shared)
        if self._state.updates != self._updates:
            self._singly.update(self._unlinked)
        if news.variables:
            self._singly.update((c, None) for c in self.targets.chains if c[0] in news.variables)

    def _tick(self, step: int) -> None:
        components, backward = self._state.components, self._step is not None and step < self._step
        self._step = step
        for component in [c for c, wake in self._wake.items() if wake <= step or backward]:
            if component not in components:
                del self._wake[component]
            else:
                self._due.setdefault(component, True)
        if len(self._wake) > 2 * components.count():
            for component in [c for c in self._wake if c not in components]:
                del self._wake[component]
        self._banked.tick(step, backward=backward)
        self._singly.update((chain, None) for chain, temporal in self._apart.items() if temporal)

    def _visit(self, component: Component, by_time: bool, limit: float) -> int:
        """Publish a component's targets, provisionally if need be. Returns the work done."""
        state, deadband, targets = self._state, self._deadband, component.targets
        if not targets or component not in state.components:
            self._wake.pop(component, None)
            self._waited.pop(component, None)
            return 0
        if component.bank is not None:
            component.bank.touch([component.row])
            return 0
        if self.crowded:
            state.components.untouch(component := state.banks.in_order(component))
            targets = component.targets
        spent, step, found = 0, state.evidence.now_step, None
        try:
            if component.behind or component.held_through is not None:
                spent = -state.caches.steps_taken
                if component not in self._rebuilding or limit == math.inf:
                    state.components.catch_up(component, max(1, limit / 2))
                spent += state.caches.steps_taken
                if component.behind:
                    self._put_back(component, spent, by_time)
                    return max(spent, int(limit))
                if self._waited:
                    self._waited.pop(component, None)
            if not (state.hypotheses or state.analysis.subtypes) or state.is_plain(
                [self._node(component.chains[number]) for number in targets]
            ):
                found = state.engine.marginals(component, component.marginals(), step)
        except Unanswerable:
            spent = 0  # each target is given the error below
        moved = False
        if found is None:
            self._singly.update((component.chains[number], None) for number in targets)
        else:
            (marginals, stored), variables = found, self._kb.variables
            reach = stored.reach if deadband.every else ()
            approximation = None if stored.exact else PROJECTED
            for i, number in enumerate(targets):
                if not (reach and self._passed_by(component, reach[i])):
                    chain = component.chains[number]
                    variable = variables[chain[0]]
                    states = variable.states or state.engine.states(self._node(chain))
                    time = self._time if variable.temporal else None
                    moved |= deadband.offer(chain, time, states, marginals[i], approximation)
        if not deadband.every and (
            component.marginals().timed or component.held_through is not None
        ):
            still = component.step == ORIGIN or (by_time and not moved)
            rests = found and still
            rest = state.engine.steps_at_rest(component, step, deadband.tolerance) if rests else 0
            self._wake[component] = step + rest
        if self.crowded and found:
            state.banks.join(component)
        return spent + len(targets)

    def _put_back(self, component: Component, spent: int, by_time: bool) -> None:
        """Most catch up soon, and are given exactly. The others are rebuilt in the background."""
        waited = self._waited.pop(component, 0) + spent
        if component not in self._rebuilding and waited < GRACE * component.template.weight:
            self._waited[component] = waited
            self._queue(component, by_time)
        else:
            self._rebuilding.setdefault(component, component.step)
            self._offer_provisional(component)

    def _offer_provisional(self, component: Component) -> None:
        state = self._state
        engine = state.provisional[component]
        for chain in map(component.chains.__getitem__, component.targets):
            node, states = self._node(chain), self._kb.variables[chain[0]].states
            time = None if node.step is None else self._time
            try:
                found = state.is_plain([node]) and engine.posterior([node])
            except Unanswerable:  # perhaps only for lack of the older reports
                found = False
            if found:
                numbers = found.probabilities.tolist()
                self._deadband.offer(chain, time, found.states[0], numbers, PROVISIONAL)
            else:
                self._deadband.demote(chain, time, states)
        self._wake[component] = state.evidence.now_step

    def _passed_by(self, component: Component, reach: frozenset[int]) -> bool:
        """Whether the only news is one finding of the present, on a node outside `reach`."""
        update, evidence = self._state.latest, self._state.evidence
        if (
            update is None
            or self._state.updates != self._updates + 1
            or update.entities
            or update.chain not in component.numbers
        ):
            return False
        if update.chain[0] in self._state.analysis.structural or update.after is None:
            return False
        current = update.step is None or update.step == component.step == evidence.now_step
        return current and present(component.numbers[update.chain]) not in reach

    def _node(self, chain: Chain) -> Node:
        variable = self._kb.variables.get(chain[0])
        return Node(
            *chain, self._state.evidence.now_step if variable and variable.temporal else None
        )

    def _ask(self, chain: Chain) -> None:
        node, hypotheses = self._node(chain), self._state.hypotheses
        time = None if node.step is None else self._time
        if component := self._state.components.owner(chain):
            component.leave_bank()  # for what it has published
        try:
            if (
                hypotheses
                and not any(map(self.targets.knows, chain[1]))
                and hypotheses.concerns([node])
            ):
                self._shared[chain] = None
            (states, chances, approximation), exists = self._state.posterior([node])
        except Unanswerable as error:
            self._deadband.offer_error(chain, time, error)
        else:
            self._deadband.offer(chain, time, states[0], chances.tolist(), approximation, exists)


def load_machine_code(admission: Admission) -> None:
    """Who bounds a call's work would rather wait for the compiler at the start than later."""
    admission.caches.plans.compile()
    matrix_chains.machine_code()
    if not admission.state.kb.hypotheses:
        bank_kernel.machine_code()
