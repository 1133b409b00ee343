"""The evidence in use, with everything that is derived from it kept in step."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

import numpy as np

from situate.construction.cycles import CycleGuard
from situate.construction.nodes import Chain, Node
from situate.errors import Unanswerable
from situate.evidence.archive import Archive
from situate.evidence.evidence import Evidence, Update, facts_of
from situate.evidence.findings import Conflict, Finding
from situate.evidence.hold_and_silence import fills_silences
from situate.evidence.routine import Appended
from situate.evidence.stored import UNDATED, Report
from situate.evidence.tallies import Tally
from situate.evidence.view import chains_in
from situate.inference.components.banks import FEW, MANY, Banks
from situate.inference.components.component import Component
from situate.inference.components.rebuild import EVERY_STEP, NEVER, Span
from situate.inference.engine import InferenceEngine
from situate.inference.posterior import Posterior
from situate.inference.provisional import ProvisionalEngines
from situate.inference.slices.templates import Caches
from situate.knowledge.kb import BUILT_IN, Json
from situate.settings import Settings

if TYPE_CHECKING:
    from situate.hypotheses.manager import HypothesisManager

_SMALL = 128  # chains
_NEAR = 16  # steps


class WorkspaceState:
    """Evidence, engine and hypotheses. It says what is wrong with evidence, but refuses nothing."""

    def __init__(self, caches: Caches, settings: Settings, archive: Archive) -> None:
        self.settings, self.caches = settings, caches
        self.analysis, self.kb = caches.analysis, caches.analysis.kb
        self.evidence = Evidence(self.kb, settings, archive)
        self.engine = InferenceEngine(self.kb, settings, self.evidence, caches)
        self.components = self.engine.components
        self.banks = Banks(self.components, self.evidence, archive)
        self.provisional = ProvisionalEngines(self.engine, self.evidence)
        self.may_be_impossible: set[Chain] = set()  # chains with such findings
        self.links = self.kb.links().keys()
        self.hypotheses: HypothesisManager | None = None
        self._renamed: dict[str, None] = {}
        self.latest: Update | None = None
        self.updates = 0
        self.restart_hypotheses([])
        self.watch_for_cycles()

    def watch_for_cycles(self) -> None:
        self.guard = CycleGuard(self.caches.ancestors, self.evidence)

    def restart_hypotheses(self, published: list[str]) -> None:
        if self.kb.hypotheses:
            from situate.hypotheses.manager import HypothesisManager

            self.hypotheses = HypothesisManager(self.engine, self.evidence, published)

    def published_groups(self) -> list[str]:
        return self.hypotheses.published() if self.hypotheses else []

    def set_now(self, now: float | None) -> int:
        """Fix the present, as the wall clock or else the newest report. Returns microseconds."""
        evidence = self.evidence
        micros = evidence.newest if now is None else round(now * 1e6)
        step = micros // evidence.step_micros if micros > UNDATED else 0
        if step != evidence.now_step:
            if self.hypotheses:
                held = (name for name, v in self.kb.variables.items() if fills_silences(v))
                if chains := {c for name in held for c in evidence.matches(name, None)}:
                    self.hypotheses.touch(chains)
            evidence.move_to(step)
        return micros

    def note_renamed(self, entities: Iterable[str]) -> None:
        self._renamed.update(dict.fromkeys(entities))

    def pop_renamed(self) -> Iterable[str]:
        """The entities that came, went, were retired or changed type since the last call."""
        if not self._renamed:
            return ()
        renamed, self._renamed = self._renamed, {}
        return renamed

    # Changes of the evidence

    def take_facts(self) -> None:
        for fact in facts_of(self.kb).values():
            update = self.evidence.add(fact, self.evidence.reader.finding(fact))
            self.apply(update)
            self.note_zeros(update)
        self.watch_for_cycles()

    def take_chain(self, chain: Chain, tally: Tally, findings: Iterable[Finding | None]) -> None:
        """Use all of a chain's usable reports. None stands for any finding."""
        self.apply(update := self.evidence.add_chain(chain, tally))
        self.note_zeros(update)
        for finding in findings:
            self.note_zeros(update, finding or Finding())

    def apply(self, update: Update) -> None:
        """Pass a change of the evidence on."""
        self.components.update(update)
        if self.provisional:
            self.provisional.follow(update)
        self.latest = update
        self.updates += 1
        if update.entities:
            self.note_renamed(update.entities)
        if self.hypotheses:
            self.hypotheses.follow(update)

    def apply_run(self, run: Appended) -> None:
        """The same for routine reports. Their components join banks, if there are many."""
        count = len(run.findings)
        left = self.banks.take(run) if count >= FEW and self.banks.in_use else range(count)
        steps = run.steps.tolist() if left else []
        for place in left:
            self.apply(Update(run.chain(place), steps[place], None, run.findings[place]))
        for place in left if count >= MANY and not self.provisional else ():
            if component := self.components.owner(run.chain(place)):
                self.banks.join(self.banks.in_order(component))
        self.note_run(run, count - len(left))

    def note_run(self, run: Appended, banked: int) -> None:
        self.latest = Update(run.chain(-1), int(run.steps[-1]), None, run.findings[-1])
        self.updates += banked

    def undo(self, report: Report) -> None:
        """Stop using a report whose addition is the latest change."""
        update = self.evidence.remove([report])
        self.apply(update)
        self.note_zeros(update)
        self.guard.update(update)

    def _put_back(self, reports: Sequence[Report]) -> None:
        for report, finding in self.evidence.strongest_first(reports):
            self.apply(self.evidence.add(report, finding))

    @contextmanager
    def without(self, reports: Sequence[Report]) -> Iterator[None]:
        """Leave out all that some sources have said about one instance, within the block."""
        self.apply(self.evidence.remove(reports))
        try:
            yield
        finally:
            self._put_back(reports)

    # Evidence of probability zero

    def note_zeros(self, update: Update, said: Finding | None = None) -> None:
        chain = update.chain
        states = self.analysis.may_be_impossible.get(chain[0])
        if states is None:
            return
        if not self.evidence.has(chain) or update.step is None:
            self.may_be_impossible.discard(chain)
        if self.evidence.has(chain) and (
            self.kb.variables[chain[0]].silence is not None
            or any(states.issuperset(found.status[1]) for found in (update.after, said) if found)
        ):
            self.may_be_impossible.add(chain)

    def may_contradict(self, update: Update) -> bool:
        """Whether a change could give the evidence probability zero."""
        analysis, chain = self.analysis, update.chain
        return bool(self.may_be_impossible) and (
            chain in self.may_be_impossible
            or update.step is not None  # it may start a chain earlier
            or chain[0] in analysis.structural
            or chain[0] in analysis.constraining
            or bool(update.entities and analysis.typed)
        )

    def apply_and_test(self, update: Update) -> Component | None:
        """Apply a change, and return a component that it has made impossible, if there is one."""
        with self.components.watching() as touched:
            self.apply(update)
            return self.impossible(touched, self.span(update))

    def span(self, update: Update) -> Span:
        """The steps whose findings or families a change may have altered."""
        chain, step, analysis = update.chain, update.step, self.analysis
        if step is None or (update.entities and analysis.typed):
            return EVERY_STEP
        if update.keys and chain[0] in analysis.structural:
            return EVERY_STEP
        last, variable = step, self.kb.variables[chain[0]]
        if fills_silences(variable) and step < self.evidence.last_step:
            # Under `fuse`, another source's report does not end what this one holds.
            later = () if variable.fuse else self.evidence.reports_within(chain, step + 1, NEVER)
            last = next((report.time // self.evidence.step_micros for report in later), NEVER)
        return step, last + 1  # it may be a context one step back

    def impossible(
        self, components: Iterable[Component], changed: Span = EVERY_STEP
    ) -> Component | None:
        """One of them whose evidence has probability zero, though it had some before a change."""
        self.components.settle()
        for component in list(components):
            if component in self.components and not self.may_be_impossible.isdisjoint(
                component.chains
            ):
                with suppress(Unanswerable):
                    if self.engine.is_impossible(component, changed) and not self._explained(
                        component
                    ):
                        return component
        return None

    def is_possible(self, changed: Span = EVERY_STEP) -> bool:
        return not (self.may_be_impossible and self.impossible(self.components, changed))

    def _explained(self, component: Component) -> bool:
        """Whether hypothesised groups make possible what is impossible without them."""
        instance_of = any(chain[0] in self.links for chain in chains_in(component.watches))
        return bool(instance_of and self.hypotheses and self.hypotheses.possible(component.owned()))

    # Reloads and checkpoints

    def rebind(self, changed: set[str], *, same_zeros: bool) -> bool:
        """Follow the caches to an edited knowledge base. False if the reports no longer fit."""
        self.analysis, self.kb = self.caches.analysis, self.caches.analysis.kb
        evidence = self.evidence
        evidence.rebind(self.kb)
        self.components.forget(changed)
        self.provisional.clear()
        self.may_be_impossible = {c for c in self.may_be_impossible if c[0] not in changed}
        for name in changed & self.analysis.may_be_impossible.keys():
            self.may_be_impossible.update(evidence.matches(name, None))
        try:
            self._switch_facts()
        except Conflict:
            return False
        self.restart_hypotheses(self.published_groups())
        self.watch_for_cycles()
        doubtful = self.may_be_impossible and not same_zeros
        if self.guard.any_cycle() or (doubtful and self.impossible(self.components.touched())):
            return False
        links = [chain for name in sorted(self.links) for chain in evidence.matches(name, None)]
        return not self.hypotheses or self.hypotheses.possible(links)

    def _switch_facts(self) -> None:
        old, new = self.evidence.facts(), facts_of(self.kb)
        seq = min([0, *(fact.seq for fact in old.values())])
        for chain, fact in old.items():
            if chain in new and new[chain].value == fact.value:
                del new[chain]
            else:
                self.apply(self.evidence.remove([fact]))
                self.evidence.discard(fact)
        for chain, fact in new.items():
            self._put_back([fact._replace(seq=(seq := seq - 1))])
            if chain[0] in self.analysis.may_be_impossible:
                self.may_be_impossible.add(chain)

    def dump(self) -> Json:
        return {
            "components": self.components.dump(),
            "evidence": self.evidence.dump(),
            "may_be_impossible": self.may_be_impossible,
            "groups": self.published_groups(),
            "filters": self.hypotheses.dump_filters() if self.hypotheses else [],
        }

    def restore(self, data: Json) -> None:
        """Take what `dump` gave, into an empty state."""
        self.evidence.restore(data["evidence"])
        self.may_be_impossible = data["may_be_impossible"]
        self.set_now(None)
        self.components.restore(data["components"])
        self.components.enqueue(self.evidence.chains())
        self.watch_for_cycles()
        self.restart_hypotheses(data["groups"])
        if self.hypotheses:
            self.hypotheses.restore_filters(data["filters"])

    # Questions

    def is_builtin(self, name: str) -> bool:
        return self.hypotheses is not None and name in BUILT_IN

    def is_closed(self, entity: str) -> bool:
        return self.hypotheses is not None and self.hypotheses.is_closed(entity)

    def concerns_worlds(self, nodes: Sequence[Node]) -> bool:
        return self.hypotheses is not None and self.hypotheses.concerns(nodes)

    def _types(self, nodes: Sequence[Node]) -> dict[str, str]:
        """The types that a question gives its entities, where a fragment could tell."""
        subtypes, kb = self.analysis.subtypes, self.kb
        return {
            entity: type_
            for node in (nodes if subtypes else ())
            if not self.is_builtin(node.variable)
            for entity, type_ in zip(node.args, kb.variables[node.variable].types, strict=True)
            if not subtypes.isdisjoint(kb.supertypes[type_])
            and not self.evidence.is_a(entity, type_)
        }

    def is_plain(self, nodes: Sequence[Node]) -> bool:
        """Whether the engine answers for these nodes as it stands."""
        return not (self._types(nodes) or self.concerns_worlds(nodes))

    def is_at_hand(self, chain: Chain, step: int | None) -> bool:
        """Whether a node is in a small component whose filter is near it. No hypothesis is."""
        self.components.settle()
        component = self.components.owner(chain)
        if component is None or self.hypotheses or len(component.chains) > _SMALL:
            return False
        self.components.catch_up(component, 0)
        if component.behind or component.is_large or not component.filter.structure.interface.exact:
            return False
        if step is None:
            return not component.feeds_the_past(component.numbers[chain])
        return component.step - _NEAR <= step <= self.evidence.last_step + _NEAR

    def posterior(self, nodes: Sequence[Node]) -> tuple[Posterior, float | None]:
        """With the probability that the nodes' entities exist, if they are hypothesised."""
        if any(node.variable in self.analysis.clocks for node in nodes):
            return self._with_clocks(nodes)
        if self.hypotheses and self.hypotheses.concerns(nodes):
            return self.hypotheses.posterior(nodes, self._types(nodes))
        return self._typed(nodes).posterior(nodes), None

    def _with_clocks(self, nodes: Sequence[Node]) -> tuple[Posterior, float | None]:
        """A clock is in no component, and is certain."""
        others = [node for node in nodes if node.variable not in self.analysis.clocks]
        found, exists = self.posterior(others) if others else (Posterior((), np.ones(())), None)
        states, probabilities = list(found.states), found.probabilities
        for axis, node in enumerate(nodes):
            if (variable := self.kb.variables.get(node.variable)) and variable.clock:
                states.insert(axis, variable.states)
                row = np.eye(len(variable.states))[variable.clock.at(node.step or 0)[0]]
                probabilities = np.moveaxis(np.multiply.outer(row, probabilities), 0, axis)
        return Posterior(tuple(states), probabilities, found.approximation), exists

    def _typed(self, nodes: Sequence[Node]) -> InferenceEngine:
        types = self._types(nodes)
        return self.engine.suppose(types=types) if types else self.engine

    def world(self, nodes: Sequence[Node]) -> InferenceEngine:
        """The engine whose network is shown for these nodes: with hypotheses, the likeliest."""
        if self.hypotheses and self.hypotheses.concerns(nodes):
            return self.hypotheses.likeliest(nodes, self._types(nodes))
        return self._typed(nodes)
