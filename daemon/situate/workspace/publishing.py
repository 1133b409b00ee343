"""Working out which targets have moved, a bounded amount of work at a time."""

from __future__ import annotations

import math
from collections import OrderedDict
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from situate.construction.nodes import Chain, Node
from situate.errors import Unanswerable
from situate.inference.parts import Part
from situate.inference.timelines import ORIGIN
from situate.workspace.answers import Json, add_marginal, heading, spell_time
from situate.workspace.changes import Change
from situate.workspace.ledger import Ledger
from situate.workspace.targets import Targets

# What was last published for a target: what must be equal, and the numbers that may drift.
Published = tuple[Any, list[float]]
_STRANGER = "\0"  # an entity that no report names


class Publisher:
    """Parts that reports touched come first, then ticks of the clock, then long rebuilds."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._published: dict[Chain, Published] = {}
        self._groups: set[str] = set()
        self._out: list[Change] = []
        self._fresh = self._sweep = True
        self._tolerance = ledger.settings.min_change
        self._time: str | None = None
        self._every = False
        self._adopt()

    def _adopt(self) -> None:
        self._beliefs, self._kb = self._ledger.beliefs, self._ledger.beliefs.kb
        self.targets = Targets(self._ledger)
        self._due: OrderedDict[Part, bool] = OrderedDict()  # whether it is due by time alone
        self._rebuilding: OrderedDict[Part, int] = OrderedDict()  # and the step it began at
        self._wake: dict[Part, float] = {}  # the step from which time may move its targets
        self._singly: OrderedDict[Chain, None] = OrderedDict()
        self._apart: dict[Chain, None] = {}  # targets that only worlds can answer
        self._shared: dict[Chain, None] = {}  # depend on worlds, but name no member or group
        self._step: int | None = None

    def sync(self) -> None:
        """Bring the set of targets up to date."""
        beliefs = self._ledger.beliefs
        if self._fresh or beliefs is not self._beliefs or beliefs.kb is not self._kb:
            self._fresh = False
            self._start()
        elif beliefs.renamed:
            entities, beliefs.renamed = beliefs.renamed, {}
            self._change_targets(*self.targets.update(entities))

    def _start(self) -> None:
        self._adopt()
        beliefs, partition = self._beliefs, self._beliefs.partition
        beliefs.renamed = {}
        self.targets.update([*beliefs.evidence.named.types, *self._ledger.retirements])
        for chain in partition.targets.difference(self.targets.chains):
            partition.remove_target(chain)
        self._change_targets([c for c in self.targets.chains if c not in partition.targets], [])
        partition.touched.update(partition.parts)
        self._sweep = True
        beliefs.caches.plans.compile()
        # Compute the targets' ancestor graphs, anchors and plans before any report needs them.
        for target in self._kb.targets:
            if target.args is None and (variable := self._kb.variables.get(target.variable)):
                with suppress(Unanswerable):
                    args = (_STRANGER,) * len(variable.types)
                    beliefs.model.posterior(
                        [Node(variable.name, args, 0 if variable.temporal else None)]
                    )

    def _change_targets(self, came: Iterable[Chain], went: Iterable[Chain]) -> None:
        beliefs = self._beliefs
        for chain in went:
            if self._apart.pop(chain, 0) == 0:
                beliefs.partition.remove_target(chain)
            self._singly.pop(chain, None)
            self._shared.pop(chain, None)
            self._clear(chain)
        for chain in came:
            if beliefs.hypotheses and (
                beliefs.is_builtin(chain[0])
                or any(e in self.targets.hypothesised for e in chain[1])
            ):
                self._apart[chain] = self._singly[chain] = None
            else:
                beliefs.partition.add_target(chain)

    def _clear(self, chain: Chain) -> None:
        if self._published.pop(chain, None):
            self._out.append(Change("posterior", *chain, None))

    @property
    def busy(self) -> bool:
        hypotheses = self._beliefs.hypotheses
        return bool(
            self._due or self._rebuilding or self._singly or (hypotheses and hypotheses.busy)
        )

    def progress(self) -> Json:
        """How many parts are being rebuilt, and how far through their history they are."""
        last = self._beliefs.evidence.last_step
        done = [
            min(1.0, max(0.0, (part.timeline.step - began) / max(1, last - began)))
            for part, began in self._rebuilding.items()
        ]
        return {"parts": len(done), "progress": sum(done) / len(done) if done else 1.0}

    def changes(self, now: float | None, limit: float, *, every: bool = False) -> list[Change]:
        """`every`: give the targets that reports have reached, moved or not, and ignore time."""
        self.sync()
        beliefs, partition, due = self._beliefs, self._beliefs.partition, self._due
        time = spell_time(beliefs.set_now(now))
        if time and not self._time and not every:
            self._date_payloads()
        self._time, self._every = time, every
        if beliefs.hypotheses:
            self._refresh_hypotheses(limit)
        if self._sweep and not (beliefs.hypotheses and beliefs.hypotheses.busy):
            self._clear_leftovers()
        partition.settle()
        if beliefs.evidence.now_step != self._step and not every:
            self._tick(beliefs.evidence.now_step)
        spent, touched = 0, partition.touched
        while touched and spent < limit:
            part = touched.popitem()[0]
            if part not in self._rebuilding:
                spent += self._visit(part, False, limit)
                if due:
                    due.pop(part, None)
        if touched or due or self._singly or self._rebuilding:
            self._work_off(spent, limit)
        out, self._out, beliefs.updates = self._out, [], 0
        return out

    def _work_off(self, spent: float, limit: float) -> None:
        touched, due, rebuilding = self._beliefs.partition.touched, self._due, self._rebuilding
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

    def _date_payloads(self) -> None:
        """There is a now at last, so publish again what had to go without a time."""
        for chain in self._published:
            if self._node(chain).step is not None:
                self._published[chain] = None, []
        self._beliefs.partition.touched.update(self._beliefs.partition.parts)

    def _clear_leftovers(self) -> None:
        """After a reload, clear what the new knowledge base no longer publishes."""
        self._sweep, hypotheses = False, self._beliefs.hypotheses
        for chain in [chain for chain in self._published if chain not in self.targets.chains]:
            self._clear(chain)
        for name in sorted(self._groups.difference(hypotheses.published() if hypotheses else ())):
            self._groups.remove(name)
            self._out.append(Change("hypothesis", name, (), None))

    def _refresh_hypotheses(self, limit: float) -> None:
        assert self._beliefs.hypotheses is not None
        events, entities, moved = self._beliefs.hypotheses.refresh(
            None if limit == math.inf else int(limit)
        )
        for name, payload in events:
            (self._groups.discard if payload is None else self._groups.add)(name)
            self._out.append(Change("hypothesis", name, (), payload))
        for name, type_ in entities.items():
            if type_ is None:
                self.targets.hypothesised.pop(name, None)
            elif name not in self._beliefs.evidence.named.types:
                self.targets.hypothesised[name] = type_
        self._change_targets(*self.targets.update(entities))
        for entity in sorted(moved):
            self._singly.update(dict.fromkeys(self.targets.about(entity)))
        if moved:
            self._singly.update(self._shared)

    def _tick(self, step: int) -> None:
        parts, backward = (
            self._beliefs.partition.parts,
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
        beliefs, model = self._beliefs, self._beliefs.model
        began = self._rebuilding.pop(part, None) if self._rebuilding else None
        if part not in beliefs.partition.parts or not part.targets:
            self._wake.pop(part, None)
            return 0
        spent, step, found = 0, beliefs.evidence.now_step, None
        try:
            if part.behind or part.through is not None:
                spent = -beliefs.caches.steps_taken
                beliefs.partition.catch_up(part, limit)
                spent += beliefs.caches.steps_taken
                if part.behind:
                    self._rebuilding[part] = part.timeline.step if began is None else began
                    return spent
            plain = not (beliefs.hypotheses or beliefs.caches.traits.subtypes) or beliefs.is_plain(
                [self._node(part.chains[number]) for number in part.targets]
            )
            found = model.marginals(part, step) if plain else None
        except Unanswerable:
            spent = 0  # each target is given the error below
        count, timed = len(self._out), part.question()[2] or part.through is not None
        if found is None:
            self._singly.update((part.chains[number], None) for number in part.targets)
        else:
            marginals, stored = found
            for i, number in enumerate(part.targets):
                if not (stored.reach and self._every and self._passed_by(part, stored.reach[i])):
                    chain = part.chains[number]
                    variable = self._kb.variables[chain[0]]
                    states = variable.states or model.states(self._node(chain))
                    self._offer(chain, variable.temporal, states, marginals[i], stored.exact)
        if timed and not self._every:
            still = part.timeline.step == ORIGIN or (by_time and len(self._out) == count)
            rest = model.steps_at_rest(part, step, self._tolerance) if found and still else 0
            self._wake[part] = step + rest
        return spent + len(part.targets)

    def _passed_by(self, part: Part, reach: frozenset[int]) -> bool:
        """Whether the only news is one finding of the present, on a node outside `reach`."""
        update, evidence = self._beliefs.latest, self._beliefs.evidence
        if (
            update is None
            or self._beliefs.updates != 1
            or update.entities
            or update.chain not in part.index
        ):
            return False
        if update.chain[0] in self._beliefs.caches.traits.structural or update.after is None:
            return False
        present = update.step is None or update.step == part.timeline.step == evidence.now_step
        return present and 2 * part.index[update.chain] not in reach

    def _node(self, chain: Chain) -> Node:
        variable = self._kb.variables.get(chain[0])
        return Node(
            *chain, self._beliefs.evidence.now_step if variable and variable.temporal else None
        )

    def _ask(self, chain: Chain) -> None:
        node, hypotheses = self._node(chain), self._beliefs.hypotheses
        try:
            ungrouped = hypotheses and not any(map(self.targets.is_grouped, chain[1]))
            if hypotheses and ungrouped and hypotheses.concerns([node]):
                self._shared[chain] = None
            (states, probabilities, exact), exists = self._beliefs.posterior([node])
        except Unanswerable as error:
            if self._every or self._published.get(chain) != (error.message, []):
                self._published[chain] = error.message, []
                payload = heading(*chain, None if node.step is None else self._time)
                self._out.append(Change("posterior", *chain, {**payload, "error": error.as_json()}))
        else:
            self._offer(
                chain, node.step is not None, states[0], probabilities.tolist(), exact, exists
            )

    def _offer(
        self,
        chain: Chain,
        temporal: bool,
        states: tuple[str, ...],
        numbers: list[float],
        exact: bool,
        exists: float | None = None,
    ) -> None:
        form = states if exact else (states, exact)
        watched = numbers if exists is None else [*numbers, exists]
        old = self._published.get(chain)
        if old and not self._every and old[0] == form and len(old[1]) == len(watched):
            for before, after in zip(old[1], watched, strict=False):
                if abs(before - after) > self._tolerance:
                    break
            else:
                return
        self._published[chain] = form, watched
        payload = add_marginal(
            heading(*chain, self._time if temporal else None), states, numbers, exact
        )
        if exists is not None:
            payload["exists"] = exists
        self._out.append(tuple.__new__(Change, ("posterior", chain[0], chain[1], payload)))
