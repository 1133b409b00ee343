"""The evidence in use, with everything that is derived from it kept in step."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from situate.construction.cycles import CycleGuard
from situate.construction.nodes import Chain, Node
from situate.errors import Unanswerable
from situate.evidence.archive import UNDATED, Archive, Report
from situate.evidence.evidence import Evidence, Update
from situate.evidence.findings import Finding
from situate.evidence.hold_and_silence import stands
from situate.inference.components.component import Part
from situate.inference.engine import InferenceEngine, Posterior
from situate.inference.slices.templates import Caches
from situate.settings import Settings

if TYPE_CHECKING:
    from situate.hypotheses.manager import HypothesisManager


class WorkspaceState:
    """Evidence, model and hypotheses. It says what is wrong with evidence, but refuses nothing."""

    def __init__(self, caches: Caches, settings: Settings, archive: Archive) -> None:
        self.kb, self.settings, self.caches = caches.analysis.kb, settings, caches
        self.evidence = Evidence(self.kb, settings, archive)
        self.model = InferenceEngine(self.kb, settings, self.evidence, caches)
        self.partition = self.model.partition
        self.guard = CycleGuard(caches.ancestors, self.evidence)
        self.may_be_impossible: set[Chain] = set()  # chains with findings that could be impossible
        self.renamed: dict[str, None] = {}  # entities that came, went, or changed type or standing
        self.latest: Update | None = None
        self.updates = 0  # since changes were last published
        self.hypotheses: HypothesisManager | None = None
        self.links = {role.link for kind in self.kb.hypotheses for role in kind.roles}
        self.restart_hypotheses([])

    def restart_hypotheses(self, published: list[str]) -> None:
        if self.kb.hypotheses:
            from situate.hypotheses.manager import HypothesisManager

            self.hypotheses = HypothesisManager(self.model, published=published)

    def set_now(self, now: float | None) -> int:
        """Fix the present, as the wall clock or else the newest report. Returns microseconds."""
        evidence = self.evidence
        micros = evidence.newest if now is None else round(now * 1e6)
        step = micros // evidence.step_micros if micros > UNDATED else 0
        if self.hypotheses and step != evidence.now_step:
            standing = (name for name, variable in self.kb.variables.items() if stands(variable))
            self.hypotheses.touch(
                {c for name in standing for c in evidence.matches(name, None)}, set()
            )
        evidence.now_step = step
        return micros

    def apply(self, update: Update) -> None:
        """Pass a change of the evidence on."""
        self.partition.update(update)
        self.latest = update
        self.updates += 1
        for entity in update.entities:
            self.renamed[entity] = None
        if self.hypotheses:
            named = [e for finding in update[2:4] if finding for e in finding.entities()]
            self.hypotheses.touch({update.chain, *update.keys}, {*update.chain[1], *named})

    def note_doubt(self, update: Update, said: Finding | None = None) -> None:
        chain = update.chain
        states = self.caches.analysis.may_be_impossible.get(chain[0])
        if states is None:
            return
        variable = self.kb.variables[chain[0]]
        if not self.evidence.has(chain) or update.step is None:
            self.may_be_impossible.discard(chain)
        if self.evidence.has(chain) and (
            variable.silence is not None
            or any(states.issuperset(found.status[1]) for found in (update.after, said) if found)
        ):
            self.may_be_impossible.add(chain)

    def may_contradict(self, update: Update) -> bool:
        """Whether a change could give the evidence probability zero."""
        analysis, chain = self.caches.analysis, update.chain
        return (
            chain in self.may_be_impossible
            or update.step is not None  # it may start a chain earlier
            or chain[0] in analysis.structural
            or chain[0] in analysis.constraining
            or bool(update.entities and analysis.subtypes)
        )

    def apply_and_test(self, update: Update) -> Part | None:
        """Apply a change, and return a part that it has made impossible, if there is one."""
        partition = self.partition
        earlier, partition.touched = partition.touched, {}
        try:
            self.apply(update)
            return self.impossible(partition.touched)
        finally:
            earlier.update(partition.touched)
            partition.touched = earlier

    def impossible(self, parts: dict[Part, None]) -> Part | None:
        """One of the parts whose evidence exact inference shows to have probability zero."""
        self.partition.settle()
        for part in list(parts):
            if part in self.partition.parts and not self.may_be_impossible.isdisjoint(part.chains):
                self.model.exact = True
                try:
                    log = self.model.log_mass(part)
                except Unanswerable:
                    continue
                if log == -math.inf and self.model.exact and not self._explained(part):
                    return part
        return None

    def is_possible(self) -> bool:
        return not (self.may_be_impossible and self.impossible(self.partition.parts))

    def _explained(self, part: Part) -> bool:
        """Whether hypothesised groups make possible what is impossible without them."""
        if self.hypotheses is None or not any(key[0] in self.links for key in part.ties.watches):
            return False
        return self.hypotheses.possible(part.owned())

    def withdraw(self, reports: Sequence[Report]) -> None:
        self.apply(self.evidence.remove(reports))

    def put_back(self, reports: Sequence[Report]) -> None:
        for report, finding in self.evidence.strongest_first(reports):
            self.evidence.hidden.discard(report.seq)
            self.apply(self.evidence.add(report, finding))

    @contextmanager
    def without(self, reports: Sequence[Report]) -> Iterator[None]:
        """Leave out all that some sources have said about one instance, within the block."""
        self.withdraw(reports)
        try:
            yield
        finally:
            self.put_back(reports)

    # Questions

    def is_builtin(self, name: str) -> bool:
        return self.hypotheses is not None and name in ("Exists", "Together", "Unseen")

    def _types(self, nodes: Sequence[Node]) -> dict[str, str]:
        """The types that a question gives its entities, where a fragment could tell."""
        subtypes, kb = self.caches.analysis.subtypes, self.kb
        return {
            entity: type_
            for node in (nodes if subtypes else ())
            if not self.is_builtin(node.variable)
            for entity, type_ in zip(node.args, kb.variables[node.variable].types, strict=True)
            if not subtypes.isdisjoint(kb.supertypes[type_])
            and not self.evidence.is_a(entity, type_)
        }

    def is_plain(self, nodes: Sequence[Node]) -> bool:
        """Whether the model answers for these nodes as it stands."""
        return not (self._types(nodes) or (self.hypotheses and self.hypotheses.concerns(nodes)))

    def posterior(self, nodes: Sequence[Node]) -> tuple[Posterior, float | None]:
        """With the probability that the nodes' entities exist, if they are hypothesised."""
        if self.hypotheses and self.hypotheses.concerns(nodes):
            return self.hypotheses.posterior(nodes, self._types(nodes))
        return self._typed(nodes).posterior(nodes), None

    def _typed(self, nodes: Sequence[Node]) -> InferenceEngine:
        types = self._types(nodes) if self.caches.analysis.subtypes else None
        return self.model.suppose(types=types) if types else self.model

    def world(self, nodes: Sequence[Node]) -> InferenceEngine:
        """The model whose network is shown for these nodes: with hypotheses, the likeliest."""
        if self.hypotheses and self.hypotheses.concerns(nodes):
            return self.hypotheses.likeliest(nodes, self._types(nodes))
        return self._typed(nodes)
