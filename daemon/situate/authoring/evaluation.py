"""Holding back one variable's reports, and predicting each from the others."""

from __future__ import annotations

import random
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from situate.errors import Refused, SituateError
from situate.evidence.archive import Archive
from situate.evidence.findings import Chain, describe
from situate.evidence.fusion import fuse
from situate.evidence.hold_and_silence import fills_silences
from situate.evidence.reports import ReportReader, id_conflict
from situate.evidence.stored import OFFLINE, RETIRE, RETRACT, UNDATED, VALUE, Report
from situate.knowledge.kb import NONE, KnowledgeBase
from situate.settings import Settings
from situate.workspace.state.admission import Admission
from situate.workspace.state.state import WorkspaceState
from situate.workspace.workspace import Workspace


class Prediction(NamedTuple):
    """One instance's posterior and its true state. With no posterior, it has a cause."""

    args: tuple[str, ...]
    time: float | None
    truth: str
    posterior: dict[str, float]
    exact: bool = True
    cause: str = ""

    @property
    def guess(self) -> str:
        return max(self.posterior, key=self.posterior.__getitem__)


class Companions(NamedTuple):
    """A member's probability of `Together` with each other, where that is not zero."""

    entity: str
    together: dict[str, float]
    exact: bool = True
    cause: str = ""  # of there being no answer


class HoldOut:
    """Collects reports in any order, and then plays them in order of time.

    A temporal instance is asked about at the time of its held-back report, with the reports up to
    then and no later: what a daemon would have said. A timeless one is asked about at the end.
    """

    def __init__(self, kb: KnowledgeBase, settings: Settings, variable: str) -> None:
        self._kb, self._settings, self._variable = kb, settings, kb.variables[variable]
        self._reader = ReportReader(kb, settings, {})
        self._reports: list[tuple[Report, str]] = []
        self._by_id: dict[str, Report] = {}
        self._retracted: set[str] = set()
        self._newest = UNDATED
        self.kept = self.dropped = 0  # of the other variables' reports

    def report(self, message: object, where: str, *, wall: float | None = None) -> None:
        """`where` is for the refusals that come later. Raises `Refused`."""
        report = self._reader.read(message, len(self._reports) + 1, self._newest)
        if report.kind == RETRACT:
            self._retracted.add(report.value)
            return
        if report.dated:
            self._reader.check_plausible(report.time, None, wall)
        finding = None if report.kind == RETIRE else self._reader.finding(report)
        if report.chain[0] == self._variable.name and finding and finding.value is None:
            raise Refused("bad_value", "a likelihood cannot be scored: the truth must be a value")
        if report.id is not None and self._by_id.setdefault(report.id, report) is not report:
            if self._by_id[report.id].says_the_same(report):
                return
            raise id_conflict(report.id)
        self._newest = max(self._newest, report.time)
        self._reports.append((report, where))

    def messages(self) -> Iterator[tuple[str, object]]:
        """All that are not retracted, the labels too, in order of time and with their places."""
        return ((where, report.as_message()) for report, where in self._usable())

    def reported(self) -> set[str]:
        """The variables of the reports that are not held back."""
        return {report.chain[0] for report, _ in self._reports} - {self._variable.name}

    def labelled_steps(self) -> list[int]:
        """The step of each prediction to come."""
        truths = self._truths(report for report, _ in self._usable())
        return [truth.time // (self._kb.step_ms * 1000) for truth in truths]

    def play(
        self,
        refuse: Callable[[str, Refused], None],
        *,
        drop: float = 0.0,
        seed: int = 0,
        archive: Archive | None = None,
        model_at: Callable[[float], KnowledgeBase] | None = None,
    ) -> Iterator[Prediction]:
        """`drop` is the chance that a report of a variable with a distribution is lost.

        `model_at` gives the knowledge base that answers at each time, in place of its own.
        """
        name, temporal = self._variable.name, self._variable.temporal
        usable = self._usable()
        truths = self._truths(report for report, _ in usable)
        self.kept = self.dropped = 0
        others = list(self._thinned((e for e in usable if e[0].chain[0] != name), drop, seed))
        others.reverse()
        asked = {truth.chain for truth in truths}
        workspace, last = None, None
        for truth in truths:
            kb = model_at(truth.time / 1e6) if model_at else self._kb
            if kb is not last:
                facts = tuple(fact for fact in kb.facts if (fact.variable, fact.args) not in asked)
                if workspace is None:
                    workspace = Workspace(replace(kb, facts=facts), self._settings, archive=archive)
                else:
                    workspace.reload(replace(kb, facts=facts))
            assert workspace is not None
            last = kb
            due = []
            while others and (not temporal or others[-1][0].time <= truth.time):
                due.append(others.pop())
            outcomes = workspace.report_many(report.as_message() for report, _ in due)
            for (_, where), outcome in zip(due, outcomes, strict=True):
                if isinstance(outcome, Refused):
                    refuse(where, outcome)
            yield self._predict(workspace, truth)

    def group(
        self,
        refuse: Callable[[str, Refused], None],
        *,
        drop: float = 0.0,
        seed: int = 0,
        archive: Archive | None = None,
    ) -> tuple[dict[str, str], Iterator[Companions]]:
        """For a link: each member's label, and whom it is put with after all the other reports.

        Whatever names a labelled group is held back too, or that group would be known to exist.
        """
        kb, link, usable = self._kb, self._variable.name, self._usable()
        kind = next(h for h in kb.hypotheses if any(role.link == link for role in h.roles))
        links = {role.link for role in kind.roles}
        truths = {t.chain[1][0]: self._state(t) for t in self._truths(r for r, _ in usable)}
        labels = {str(fact.value) for fact in kb.facts if fact.variable in links}
        labels.update(e for r, _ in usable if r.chain[0] in links for e in self._entities(r))
        labels.discard(NONE)
        # A label may be spelled like an entity of another type, such as the group's first member.
        types = {t for t, above in kb.supertypes.items() if kind.entity in above}
        types |= kb.supertypes[kind.entity]

        def is_open(name: str, args: tuple[str, ...], values: Iterable[object]) -> bool:
            if (variable := kb.variables.get(name)) is None:  # a retirement
                return True
            named = [
                *zip(args, variable.types, strict=True),
                *((v, variable.refers) for v in values),
            ]
            return name not in links and not any(e in labels and t in types for e, t in named)

        facts = tuple(f for f in kb.facts if is_open(f.variable, f.args, [f.value]))
        admission = Admission(replace(kb, facts=facts), self._settings, archive or Archive())
        admission.start_over()
        others = (e for e in usable if is_open(*e[0].chain, self._entities(e[0])))
        for report, where in self._thinned(others, drop, seed):
            try:
                admission.accept(report.as_message(), None, None)
            except Refused as refusal:
                refuse(where, refusal)
        admission.state.set_now(None)
        return truths, (_companions(admission.state, link, entity) for entity in truths)

    def _entities(self, report: Report) -> Iterable[str]:
        finding = None if report.kind == RETIRE else self._reader.finding(report)
        return finding.entities() if finding else ()

    def _state(self, truth: Report) -> str:
        finding = self._reader.finding(truth)
        assert finding is not None
        return str(describe(self._variable, finding))

    def _usable(self) -> list[tuple[Report, str]]:
        usable = [entry for entry in self._reports if entry[0].id not in self._retracted]
        return sorted(usable, key=lambda entry: (entry[0].time, entry[0].seq))

    def _truths(self, reports: Iterable[Report]) -> list[Report]:
        """The last word on each instance, and what holds or is silent in the steps between."""
        micros = self._kb.step_ms * 1000
        last: dict[tuple[Chain, int], Report] = {}
        labels = [report for report in reports if report.chain[0] == self._variable.name]
        for report in labels:
            if report.kind != OFFLINE:
                last[report.chain, report.time // micros if self._variable.temporal else 0] = report
        if self._variable.temporal and (self._variable.fuse or fills_silences(self._variable)):
            for chain, step, value in self._standing(labels):
                end = min((step + 1) * micros - 1, self._newest)
                told = last.get((chain, step))
                time = told.time if told and not fills_silences(self._variable) else end
                last[chain, step] = Report(0, VALUE, chain, time, True, None, None, value)
        if not last:
            message = f"no report gives a value of {self._variable.name} to score against"
            raise SituateError("no_truth", message)
        return sorted(last.values(), key=lambda report: (report.time, report.seq))

    def _standing(self, labels: list[Report]) -> Iterator[tuple[Chain, int, object]]:
        variable, micros = self._variable, self._kb.step_ms * 1000
        chains = defaultdict(list)
        for report in labels:  # without `fuse`, sources hold one value between them
            alike = report if variable.fuse else report._replace(source=None)
            chains[report.chain].append((alike, self._reader.finding(report)))
        for chain, said in chains.items():
            for first, end, finding in fuse(variable, micros, said, self._newest // micros):
                value = describe(variable, finding)
                yield from ((chain, step, value) for step in range(first, end + 1))

    def _thinned(
        self, entries: Iterable[tuple[Report, str]], drop: float, seed: int
    ) -> Iterator[tuple[Report, str]]:
        chance = random.Random(seed)
        for entry in entries:
            is_reading = entry[0].chain[0] in self._kb.residents and entry[0].kind != OFFLINE
            if is_reading and chance.random() < drop:
                self.dropped += 1
            else:
                self.kept += 1
                yield entry

    def _predict(self, workspace: Workspace, truth: Report) -> Prediction:
        name, args = truth.chain
        time = truth.time / 1e6 if self._variable.temporal else None
        answer: dict[str, Any] = workspace.ask({"variable": name, "args": list(args)}, now=time)
        state = self._state(truth)
        if "error" in answer:
            return Prediction(args, time, state, {}, cause=answer["error"]["message"])
        return Prediction(args, time, state, answer["posterior"], answer["exact"])


def _companions(state: WorkspaceState, link: str, entity: str) -> Companions:
    assert state.hypotheses is not None
    if not state.evidence.is_a(entity, state.kb.variables[link].types[0]):
        return Companions(entity, {}, cause=f"no report but that of {link} names the member")
    try:
        return Companions(entity, *state.hypotheses.companions(link, entity))
    except SituateError as error:
        return Companions(entity, {}, cause=error.message)
