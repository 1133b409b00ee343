"""Which reports are accepted, and which of those are in use.

What is in use follows from the knowledge base and the archive alone: take the reports that are
not retracted in order of arrival, and set aside each that does not fit. Whenever a quicker way
to that result is in doubt, the ledger does just this.
"""

from __future__ import annotations

from situate.construction.analysis import VariableAnalysis
from situate.construction.cycles import CycleGuard
from situate.errors import Refused
from situate.evidence.archive import RETIRE, RETRACT, Archive, Report
from situate.evidence.evidence import Update, facts_of
from situate.evidence.findings import Chain, Conflict, Finding
from situate.evidence.reports import shown
from situate.inference.slices.templates import Caches
from situate.knowledge.kb import KnowledgeBase
from situate.knowledge.syntax.terms import format_instance
from situate.settings import Settings
from situate.workspace.state.conflicts import contradiction, disagreement
from situate.workspace.state.retirements import Retirements
from situate.workspace.state.state import WorkspaceState

_CLASHES = ("contradiction", "cycle")
_MOST_RETRIES = 200  # after one report


class Admission:
    """Owns the `WorkspaceState`, and replaces them when it starts over."""

    def __init__(self, kb: KnowledgeBase, settings: Settings, archive: Archive) -> None:
        self.settings, self.archive = settings, archive
        self.caches = Caches(VariableAnalysis(kb), settings.budget)
        self.trusting = False  # that reports are possible, without a test of each
        self.clear()

    def clear(self) -> None:
        """Forget all evidence, even the facts."""
        self.state = WorkspaceState(self.caches, self.settings, self.archive)
        self.evidence = self.state.evidence
        self.evidence.facts = facts_of(self.state.kb)
        self.unreadable: set[int] = set()  # set aside, since the knowledge base cannot read them
        self.clashing: dict[int, Report] = {}  # set aside, since they clash with earlier ones
        self.retirements = Retirements()

    def start_over(self) -> None:
        """Take the facts and the whole archive anew."""
        old = self.state.hypotheses
        # If they are possible all together, one test does for a test of each.
        self.trusting = not self.caches.analysis.kb.hypotheses
        try:
            self._take_all()
        finally:
            trusted, self.trusting = self.trusting, False
        if trusted and not self.state.is_possible():
            self._take_all()
        self.state.restart_hypotheses(old.published() if old else [])

    def _take_all(self) -> None:
        self.clear()
        for fact in self.evidence.facts.values():
            finding = self.evidence.reader.finding(fact)
            update = self.evidence.add(fact, finding)
            self.state.apply(update)
            self.state.note_doubt(update)
        self.state.guard = CycleGuard(self.caches.ancestors, self.evidence)
        self.catch_up()

    def catch_up(self) -> None:
        """Take in what the archive holds past the horizon."""
        for report in self.archive.since(self.evidence.horizon):
            self.evidence.horizon = report.seq
            if report.kind == RETRACT:
                if not self._retract(report.value):
                    self.start_over()
                    return
            elif report.id in self.archive.retractions:
                self.evidence.hidden.add(report.seq)
            else:
                self._try(report)
        self.evidence.horizon = self.archive.last_seq
        self._retry(list(self.clashing.values()))

    # New messages

    def accept(self, message: object, now: float | None, wall: float | None) -> Report | None:
        """The report in a message, now stored; None if it is a repeat. Raises `Refused`."""
        archive, evidence = self.archive, self.evidence
        if archive.last_seq >= archive.index_due:
            archive.extend_index()
        reader = evidence.reader
        report = reader.read(message, archive.last_seq + 1, self.state.set_now(now))
        if report.kind == RETRACT:
            if report.value in archive.retractions:
                return None
            archive.append(report)
            evidence.horizon = report.seq
            if not self._retract(report.value):
                self.start_over()
            return report
        if report.id is None:
            if evidence.is_repeat(report):
                return None
        elif earlier := archive.with_id(report.id):
            if earlier.says_the_same(report):
                return None
            raise Refused("id_conflict", f"the id {shown(report.id)} belongs to a different report")
        if report.dated and (wall is not None or now is not None):
            reader.check_plausible(report.time, now, now if wall is None else wall)
        finding = None if report.kind == RETIRE else reader.finding(report)
        archive.append(report)
        evidence.horizon = report.seq
        if report.id in archive.retractions:
            evidence.hidden.add(report.seq)
            return report
        try:
            update = self.use(report, finding, now, explain=True)
        except Refused:
            self.take_back(report)
            raise
        if self.clashing and update:
            self._retry(self._freed_by(update))
        return report

    def take_back(self, report: Report) -> None:
        self.archive.take_back(report)
        self.evidence.hidden.discard(report.seq)
        self.evidence.horizon = report.seq - 1

    def use(
        self, report: Report, finding: Finding | None, now: float | None, *, explain: bool
    ) -> Update | None:
        """Put a stored report to use, or raise `Refused` and leave all as it was."""
        state, evidence = self.state, self.evidence
        if report.kind == RETIRE:
            self.retirements.add(report)
            state.renamed[report.value] = None
            return None
        try:
            update = evidence.add(report, finding)
        except Conflict:
            raise disagreement(evidence, report, finding) from None
        if now is None and update.step != evidence.now_step and report.time == evidence.newest:
            state.set_now(None)
        if self.retirements:
            state.renamed.update(dict.fromkeys(self.retirements.named_in(report, evidence)))
        if self.caches.analysis.may_be_impossible:
            state.note_doubt(update, finding)
        try:
            self._check(update, (report, finding) if explain else None)
            if update.entities and len(evidence.named.types) > (
                most := self.settings.limits.entities
            ):
                raise Refused(
                    "limit", f"there would be more than {most} entities (limits.entities)"
                )
        except Refused:
            self.withdraw(report)
            raise
        return update

    def withdraw(self, report: Report) -> None:
        """Undo `use`."""
        update = self.evidence.remove([report])
        self.state.apply(update)
        self.state.note_doubt(update)
        self.state.guard.update(update)

    def _check(self, update: Update, cause: tuple[Report, Finding | None] | None) -> None:
        """Apply a change, and raise `Refused` if it closes a cycle or has probability zero."""
        state = self.state
        cycle = state.guard.update(update) if state.guard.variables else None
        if cycle or not (state.may_be_impossible and state.may_contradict(update)):
            state.apply(update)
            if cycle:
                raise _cycle(cycle)
        elif self.trusting:
            state.apply(update)
        elif part := state.apply_and_test(update):
            raise contradiction(state, part, *cause) if cause else Refused("contradiction", "")
        if state.hypotheses and not state.hypotheses.possible():
            message = f"no grouping of the entities allows this {format_instance(*update.chain)}"
            raise Refused("contradiction", message, conflicts=[])

    # Setting aside

    def _try(self, report: Report) -> bool:
        """Use a stored report, or set it aside."""
        self.evidence.hidden.discard(report.seq)
        try:
            finding = None if report.kind == RETIRE else self.evidence.reader.finding(report)
            self.use(report, finding, None, explain=False)
        except Refused as refusal:
            self.evidence.hidden.add(report.seq)
            if refusal.code in _CLASHES:
                self.clashing[report.seq] = report
            else:
                self.unreadable.add(report.seq)
            return False
        self.clashing.pop(report.seq, None)
        return True

    def _retry(self, reports: list[Report]) -> None:
        while len(left := [report for report in reports if not self._try(report)]) < len(reports):
            reports = left

    def _freed_by(self, update: Update) -> list[Report]:
        """The clashing reports that may fit after a change."""
        reports, analysis = list(self.clashing.values()), self.caches.analysis
        reshaped = update.chain[0] in analysis.structural or (update.entities and analysis.subtypes)
        if not reshaped and update.before is None:
            # Mere additions help only by starting a chain earlier.
            newest = self.evidence.newest // self.evidence.step_micros
            if update.step is None or update.step >= newest:
                return []
        return sorted(reports, key=lambda report: report.chain != update.chain)[:_MOST_RETRIES]

    def _retract(self, id_: str) -> bool:
        """False if what is in use must be worked out anew."""
        report, evidence = self.archive.with_id(id_), self.evidence
        if report is None or report.seq > evidence.horizon:
            return True
        if report.seq in evidence.hidden:
            self.unreadable.discard(report.seq)
            self.clashing.pop(report.seq, None)
            return True
        if report.kind == RETIRE:
            self.retirements.retract(report)
            self.state.renamed[report.value] = None
            evidence.hidden.add(report.seq)
            return True
        self.state.renamed.update(dict.fromkeys(self.retirements.named_in(report, evidence)))
        return not self.clashing and self._remove(report)

    def _remove(self, report: Report) -> bool:
        try:
            update = self.evidence.remove([report])
            self.state.note_doubt(update)
            self._check(update, None)
        except (Conflict, Refused):
            return False
        return True

    def is_retired(self, entity: str) -> bool:
        return self.retirements.hold(entity, self.evidence)


def _cycle(cycle: list[Chain]) -> Refused:
    names = [format_instance(*chain) for chain in reversed(cycle)]
    shortened = names if len(names) <= 10 else [*names[:5], "...", *names[-4:]]
    return Refused(
        "cycle", f"it would close a directed cycle: {' -> '.join([*shortened, names[0]])}"
    )
