"""Working out which targets have moved, a bounded amount of work at a time."""

from __future__ import annotations

import math
from collections import OrderedDict
from collections.abc import Iterable
from contextlib import suppress

from situate.construction.nodes import Chain, Node
from situate.errors import Unanswerable
from situate.evidence.archive import UNDATED
from situate.inference.components.component import Part
from situate.inference.temporal.forward_filter import ORIGIN
from situate.knowledge.kb import Json
from situate.workspace.changes.change import Change
from situate.workspace.changes.deadband import Deadband
from situate.workspace.changes.targets import Targets
from situate.workspace.queries.answers import spell_time
from situate.workspace.state.admission import Admission

_STRANGER = "\0"  # an entity that no report names


class TargetScheduler:
    """Parts that reports touched come first, then ticks of the clock, then long rebuilds."""

    def __init__(self, admission: Admission) -> None:
        self._admission = admission
        self._outlet = Deadband(admission.settings.min_change)
        self._fresh = self._sweep = True
        self._micros, self._time = UNDATED, spell_time(UNDATED)
        self._adopt()

    def _adopt(self) -> None:
        self._state, self._kb = self._admission.state, self._admission.state.kb
        self.targets = Targets(self._admission)
        self._due: OrderedDict[Part, bool] = OrderedDict()  # whether it is due by time alone
        self._rebuilding: OrderedDict[Part, int] = OrderedDict()  # and the step it began at
        self._wake: dict[Part, float] = {}  # the step from which time may move its targets
        self._singly: OrderedDict[Chain, None] = OrderedDict()
        self._apart: dict[Chain, None] = {}  # targets that only worlds can answer
        self._shared: dict[Chain, None] = {}  # depend on worlds, but name no known entity
        self._step: int | None = None

    def sync(self) -> None:
        """Bring the set of targets up to date."""
        state = self._admission.state
        if self._fresh or state is not self._state or state.kb is not self._kb:
            self._fresh = False
            self._start()
        elif state.renamed:
            entities, state.renamed = state.renamed, {}
            self._change_targets(*self.targets.update(entities))

    def _start(self) -> None:
        self._adopt()
        state, partition = self._state, self._state.partition
        state.renamed = {}
        self.targets.update([*state.evidence.named.types, *self._admission.retirements])
        for chain in partition.targets.difference(self.targets.chains):
            partition.remove_target(chain)
        self._change_targets([c for c in self.targets.chains if c not in partition.targets], [])
        partition.touched.update(partition.parts)
        self._sweep = True
        state.caches.plans.compile()
        # Compute the targets' ancestor graphs, anchors and plans before any report needs them.
        for target in self._kb.targets:
            if target.args is None and (variable := self._kb.variables.get(target.variable)):
                with suppress(Unanswerable):
                    args = (_STRANGER,) * len(variable.types)
                    state.model.posterior(
                        [Node(variable.name, args, 0 if variable.temporal else None)]
                    )

    def _change_targets(self, came: Iterable[Chain], went: Iterable[Chain]) -> None:
        state = self._state
        for chain in went:
            if self._apart.pop(chain, 0) == 0:
                state.partition.remove_target(chain)
            self._singly.pop(chain, None)
            self._shared.pop(chain, None)
            self._outlet.clear(chain)
        for chain in came:
            if state.hypotheses and (
                state.is_builtin(chain[0]) or any(e in self.targets.hypothesised for e in chain[1])
            ):
                self._apart[chain] = self._singly[chain] = None
            else:
                state.partition.add_target(chain)

    @property
    def busy(self) -> bool:
        hypotheses = self._state.hypotheses
        return bool(
            self._due or self._rebuilding or self._singly or (hypotheses and hypotheses.busy)
        )

    def progress(self) -> Json:
        """How many parts are being rebuilt, and how far through their history they are."""
        last = self._state.evidence.last_step
        done = [
            min(1.0, max(0.0, (part.timeline.step - began) / max(1, last - began)))
            for part, began in self._rebuilding.items()
        ]
        return {"parts": len(done), "progress": sum(done) / len(done) if done else 1.0}

    def changes(self, now: float | None, limit: float, *, every: bool = False) -> list[Change]:
        """`every`: give the targets that reports have reached, moved or not, and ignore time."""
        self.sync()
        state, outlet = self._state, self._outlet
        partition, outlet.every = state.partition, every
        if (micros := state.set_now(now)) != self._micros:
            self._set_time(micros)
        if state.hypotheses:
            self._refresh_hypotheses(limit)
        if self._sweep and not (state.hypotheses and state.hypotheses.busy):
            # After a reload, clear what the new knowledge base no longer publishes.
            groups = state.hypotheses.published() if state.hypotheses else ()
            outlet.clear_all_but(self.targets.chains, set(groups))
            self._sweep = False
        partition.settle()
        if not every and state.evidence.now_step != self._step:
            self._tick(state.evidence.now_step)
        spent, touched, due = 0, partition.touched, self._due
        while touched and spent < limit:
            part = touched.popitem()[0]
            if not self._rebuilding or part not in self._rebuilding:
                spent += self._visit(part, False, limit)
                if due:
                    due.pop(part, None)
        if touched or due or self._singly or self._rebuilding:
            self._work_off(spent, limit)
        out, outlet.waiting, state.updates = outlet.waiting, [], 0
        return out

    def _work_off(self, spent: float, limit: float) -> None:
        touched, due, rebuilding = self._state.partition.touched, self._due, self._rebuilding
        while touched:  # ahead of any tick
            if (part := touched.popitem()[0]) not in rebuilding:
                due[part] = False
                due.move_to_end(part, last=False)
        # Each queue moves a little in every call, so that a stream of reports starves none.
        spent = min(spent, limit / 2)
        while due and spent < limit:
            spent += self._visit(*due.popitem(last=False), limit)
        spent = min(spent, limit / 2)
        while self._singly and spent < limit:
            self._ask(self._singly.popitem(last=False)[0])
            spent += 5
        for _ in range(len(rebuilding) if limit == math.inf else min(1, len(rebuilding))):
            self._visit(next(iter(rebuilding)), False, limit)

    def _set_time(self, micros: int) -> None:
        if self._time is None and not self._outlet.every:
            # There is a now at last, so publish again what had to go without a time.
            self._outlet.expire({name for name, v in self._kb.variables.items() if v.temporal})
            self._state.partition.touched.update(self._state.partition.parts)
        self._micros, self._time = micros, spell_time(micros)

    def _refresh_hypotheses(self, limit: float) -> None:
        assert self._state.hypotheses is not None
        events, entities, moved = self._state.hypotheses.refresh(
            None if limit == math.inf else int(limit)
        )
        for name, payload in events:
            self._outlet.offer_group(name, payload)
        for name, type_ in entities.items():
            if type_ is None:
                self.targets.hypothesised.pop(name, None)
            elif name not in self._state.evidence.named.types:
                self.targets.hypothesised[name] = type_
        self._change_targets(*self.targets.update(entities))
        for entity in sorted(moved):
            self._singly.update(dict.fromkeys(self.targets.about(entity)))
        if moved:
            self._singly.update(self._shared)

    def _tick(self, step: int) -> None:
        parts, backward = (
            self._state.partition.parts,
            self._step is not None and step < self._step,
        )
        self._step = step
        for part in [part for part, wake in self._wake.items() if wake <= step or backward]:
            if part not in parts:
                del self._wake[part]
            elif part not in self._rebuilding:
                self._due.setdefault(part, True)
        if len(self._wake) > 2 * len(parts):
            self._wake = {part: wake for part, wake in self._wake.items() if part in parts}
        self._singly.update(self._apart)

    def _visit(self, part: Part, by_time: bool, limit: float) -> int:
        """Publish a part's targets, or work on its rebuild. Returns the work done."""
        state, outlet, targets = self._state, self._outlet, part.targets
        began = self._rebuilding.pop(part, None) if self._rebuilding else None
        if not targets or part not in state.partition.parts:
            self._wake.pop(part, None)
            return 0
        spent, step, found = 0, state.evidence.now_step, None
        try:
            if part.behind or part.through is not None:
                spent = -state.caches.steps_taken
                state.partition.catch_up(part, limit)
                spent += state.caches.steps_taken
                if part.behind:
                    self._rebuilding[part] = part.timeline.step if began is None else began
                    return spent
            if not (state.hypotheses or state.caches.analysis.subtypes) or state.is_plain(
                [self._node(part.chains[number]) for number in targets]
            ):
                found = state.model.marginals(part, step)
        except Unanswerable:
            spent = 0  # each target is given the error below
        count = len(outlet.waiting)
        if found is None:
            self._singly.update((part.chains[number], None) for number in targets)
        else:
            (marginals, stored), variables = found, self._kb.variables
            reach = stored.reach if outlet.every else ()
            for i, number in enumerate(targets):
                if not (reach and self._passed_by(part, reach[i])):
                    chain = part.chains[number]
                    variable = variables[chain[0]]
                    states = variable.states or state.model.states(self._node(chain))
                    time = self._time if variable.temporal else None
                    outlet.offer(chain, time, states, marginals[i], stored.exact)
        if not outlet.every and (part.question().timed or part.through is not None):
            still = part.timeline.step == ORIGIN or (by_time and len(outlet.waiting) == count)
            rests = found and still
            rest = state.model.steps_at_rest(part, step, outlet.tolerance) if rests else 0
            self._wake[part] = step + rest
        return spent + len(targets)

    def _passed_by(self, part: Part, reach: frozenset[int]) -> bool:
        """Whether the only news is one finding of the present, on a node outside `reach`."""
        update, evidence = self._state.latest, self._state.evidence
        if (
            update is None
            or self._state.updates != 1
            or update.entities
            or update.chain not in part.index
        ):
            return False
        if update.chain[0] in self._state.caches.analysis.structural or update.after is None:
            return False
        present = update.step is None or update.step == part.timeline.step == evidence.now_step
        return present and 2 * part.index[update.chain] not in reach

    def _node(self, chain: Chain) -> Node:
        variable = self._kb.variables.get(chain[0])
        return Node(
            *chain, self._state.evidence.now_step if variable and variable.temporal else None
        )

    def _ask(self, chain: Chain) -> None:
        node, hypotheses = self._node(chain), self._state.hypotheses
        time = None if node.step is None else self._time
        try:
            if (
                hypotheses
                and not any(map(self.targets.knows, chain[1]))
                and hypotheses.concerns([node])
            ):
                self._shared[chain] = None
            (states, probabilities, exact), exists = self._state.posterior([node])
        except Unanswerable as error:
            self._outlet.offer_error(chain, time, error)
        else:
            self._outlet.offer(chain, time, states[0], probabilities.tolist(), exact, exists)
