"""Which reports are accepted, and which of those are in use.

What is in use follows from the knowledge base and the archive alone: take the reports that are
not retracted in order of arrival, and set aside each that does not fit. Whenever a quicker way
to that result is in doubt, admission starts over and does just this.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal

from situate.construction.analysis import VariableAnalysis
from situate.errors import Refused
from situate.evidence.archive import Archive
from situate.evidence.evidence import Update
from situate.evidence.findings import Chain, Conflict, Finding
from situate.evidence.reports import id_conflict
from situate.evidence.stored import RETIRE, RETRACT, Report
from situate.inference.components.rebuild import EVERY_STEP, Span
from situate.inference.slices.templates import Caches
from situate.inference.temporal.forward_filter import ORIGIN
from situate.knowledge.kb import Json, KnowledgeBase
from situate.knowledge.syntax.terms import format_instance
from situate.settings import Settings
from situate.workspace.state.conflicts import contradiction, disagreement
from situate.workspace.state.retirements import Retirements
from situate.workspace.state.state import WorkspaceState
from situate.workspace.state.verdicts import Verdict, clean
from situate.workspace.state.wholesale import take_chains

_CLASHES = ("contradiction", "cycle")
MANY = 256  # stored reports, from which tallies pay
_MOST_RETRIES = 200  # after one report


class Admission:
    """Owns the `WorkspaceState`, and replaces it when it starts over."""

    def __init__(self, kb: KnowledgeBase, settings: Settings, archive: Archive) -> None:
        self.settings, self.archive = settings, archive
        self.caches = Caches(VariableAnalysis(kb), settings)
        self._trusting = False
        self._clear()

    def _clear(self) -> None:
        self.state = WorkspaceState(self.caches, self.settings, self.archive)
        self.evidence = self.state.evidence
        self.retirements = Retirements()
        self.purged_through: int | None = None  # a step, while filters have read deleted reports
        self._unreadable = 0  # set aside, since the knowledge base cannot read them
        self._clashing: dict[int, Report] = {}  # set aside, since they clash with earlier ones

    @property
    def set_aside(self) -> int:
        return self._unreadable + len(self._clashing)

    @property
    def has_clashes(self) -> bool:
        return bool(self._clashing)

    def is_retired(self, entity: str) -> bool:
        return self.retirements.hold(entity, self.evidence)

    @contextmanager
    def trusting(self, trust: bool = True) -> Iterator[None]:
        """Within the block, take reports to be possible without a test of each."""
        self._trusting = trust
        try:
            yield
        finally:
            self._trusting = False

    def verdict(self) -> Verdict:
        clashing = sorted(self._clashing)
        return clean(self.state.kb)._replace(clashing=clashing, purged_through=self.purged_through)

    def vouch(self) -> None:
        """Leave the verdict for a later start."""
        if self.archive.kept:
            self.archive.vouch("" if self.state.kb.hypotheses else self.verdict().encode())

    def start_over(self, verdict: Verdict | None = None) -> None:
        """Take the facts and the whole archive anew, with what is known of it from before."""
        groups = self.state.published_groups()
        if self.caches.analysis.kb.hypotheses or not self._take_on_trust(verdict):
            self._take_all()
        self.state.restart_hypotheses(groups)
        self.vouch()

    def _take_on_trust(self, verdict: Verdict | None) -> bool:
        """If the reports are possible all together, one test does for a test of each."""
        with self.trusting():
            doubt = self._take_tallied(verdict) if self.archive.last_seq >= MANY else False
            if doubt is False:
                self._take_all()
        return doubt is None or self.state.is_possible(doubt or EVERY_STEP)

    def _take_tallied(self, verdict: Verdict | None) -> Span | Literal[False] | None:
        """Take long chains whole. Returns the steps left to test; False if order may matter."""
        self._clear()
        state, archive = self.state, self.archive
        state.take_facts()
        same = verdict is not None and verdict.structure == clean(state.kb).structure
        if verdict and verdict.clashing and not (same and verdict.purged_through is None):
            verdict, same = None, False
        clashing = {r.seq: r for r in archive.at(verdict.clashing if verdict else [])}
        tallies = archive.tallies()
        hidden = [*filter(None, map(archive.with_id, archive.retractions)), *clashing.values()]
        try:
            whole, self._unreadable = take_chains(state, tallies, hidden, verdict)
        except Conflict:
            return False
        if not whole:
            return False
        state.watch_for_cycles()
        state.set_now(None)
        if state.guard.any_cycle():
            return False
        for report in self.evidence.unread(tallies.keys() - whole):
            if self.evidence.is_usable(report) and self._try(report) in ("cycle", "limit"):
                return False
        self._retry(list(self._clashing.values()))
        self._clashing.update(clashing)
        if len(self.evidence.types) > self.settings.limits.entities:
            return False
        if verdict and same:
            return None if verdict.purged_through is None else (ORIGIN, verdict.purged_through)
        return EVERY_STEP

    def _take_all(self) -> None:
        self._clear()
        self.state.take_facts()
        self._catch_up()

    def _catch_up(self) -> None:
        never_used = set()
        for report in self.evidence.unread():
            if report.kind == RETRACT:
                if report.value not in never_used and not self._retract(report.value):
                    self.start_over()
                    return
            elif report.id in self.archive.retractions:
                self.evidence.hide(report)
                never_used.add(report.id)
            else:
                self._try(report)
        self._retry(list(self._clashing.values()))

    def reload(self, kb: KnowledgeBase) -> None:
        """Redo only what an edit reaches, if the same reports surely stay in use."""
        old, analysis, verdict = self.caches.analysis, VariableAnalysis(kb), self.verdict()
        changed = analysis.changed_since(old)
        self.caches.rebind(analysis, changed)
        same_zeros = verdict.structure == clean(kb).structure
        alike = not self.set_aside and self._reads_alike(old.kb, kb)
        if alike and self.state.rebind(changed, same_zeros=same_zeros):
            self.vouch()
        else:
            self.start_over(None if old.kb.hypotheses else verdict)

    def _reads_alike(self, old: KnowledgeBase, new: KnowledgeBase) -> bool:
        return (
            (old.step_ms, old.hypotheses) == (new.step_ms, new.hypotheses)
            and all(new.supertypes.get(name) == above for name, above in old.supertypes.items())
            and (not new.hypotheses or old.facts == new.facts)  # their order names groups
            and all(
                new.variables.get(name) == variable or not self.evidence.matches(name, None)
                for name, variable in old.variables.items()
            )
        )

    def dump(self) -> Json:
        return {
            **self.state.dump(),
            "unreadable": self._unreadable,
            "clashing": [tuple(report) for report in self._clashing.values()],
            "purged_through": self.purged_through,
            "retirements": dict(self.retirements),
        }

    def restore(self, data: Json) -> None:
        """Take what `dump` gave, and then the reports that came after it."""
        self.state.restore(data)
        self.retirements.update(data["retirements"])
        self._unreadable = data["unreadable"]
        self._clashing = {report[0]: Report(*report) for report in data["clashing"]}
        self.purged_through = data["purged_through"]
        self._catch_up()
        self.vouch()

    # New messages

    def accept(self, message: object, now: float | None, wall: float | None) -> Report | None:
        """The report in a message, now stored; None if it is a repeat. Raises `Refused`."""
        archive, evidence = self.archive, self.evidence
        reader = evidence.reader
        report = reader.read(message, archive.last_seq + 1, self.state.set_now(now))
        if report.kind == RETRACT:
            if report.value in archive.retractions:
                return None
            evidence.store(report)
            if not self._retract(report.value):
                self.start_over()
            self.vouch()
            return report
        if report.id is None:
            if evidence.is_repeat(report):
                return None
        elif earlier := archive.with_id(report.id):
            if earlier.says_the_same(report):
                return None
            raise id_conflict(report.id)
        if report.dated and (wall is not None or now is not None):
            reader.check_plausible(report.time, now, now if wall is None else wall)
        finding = None if report.kind == RETIRE else reader.finding(report)
        if report.id in archive.retractions:
            evidence.store(report)
            evidence.hide(report)
            return report
        update = self.use(report, finding, now)
        evidence.store(report)
        if self._clashing and update:
            self._retry(self._freed_by(update))
            self.vouch()
        return report

    def use(self, report: Report, finding: Finding | None, now: float | None) -> Update | None:
        """Put a report to use, or raise `Refused` and leave all as it was."""
        state, evidence = self.state, self.evidence
        if report.kind == RETIRE:
            self.retirements.add(report)
            state.note_renamed([report.value])
            return None
        try:
            update = evidence.add(report, finding)
        except Conflict:
            raise disagreement(evidence, report, finding) from None
        if now is None and update.step != evidence.now_step and report.time == evidence.newest:
            state.set_now(None)
        if self.retirements:
            state.note_renamed(self.retirements.named_in(report, evidence))
        if state.analysis.may_be_impossible:
            state.note_zeros(update, finding)
        try:
            # Only a new report's sender hears the reason, which takes work to find.
            self._check(update, (report, finding) if report.seq > evidence.horizon else None)
            if update.entities and len(evidence.types) > (most := self.settings.limits.entities):
                raise Refused(
                    "limit", f"there would be more than {most} entities (limits.entities)"
                )
        except Refused:
            self.withdraw(report)
            raise
        return update

    def withdraw(self, report: Report) -> None:
        """Undo `use`."""
        self.state.undo(report)
        self.evidence.discard(report)

    def _check(self, update: Update, cause: tuple[Report, Finding | None] | None) -> None:
        """Apply a change, and raise `Refused` if it closes a cycle or has probability zero."""
        state = self.state
        cycle = state.guard.update(update) if state.guard.variables else None
        if (
            cycle
            or self._trusting
            or not (state.may_be_impossible and state.may_contradict(update))
        ):
            state.apply(update)
            if cycle:
                raise _cycle(cycle)
        elif component := state.apply_and_test(update):
            raise contradiction(state, component, *cause) if cause else Refused("contradiction", "")
        if state.hypotheses and not state.hypotheses.possible():
            message = f"no grouping of the entities allows this {format_instance(*update.chain)}"
            raise Refused("contradiction", message, conflicts=[])

    # Setting aside

    def _try(self, report: Report) -> str | None:
        """Use a stored report, or set it aside and return the code of its refusal."""
        try:
            self.use(
                report,
                None if report.kind == RETIRE else self.evidence.reader.finding(report),
                None,
            )
        except Refused as refusal:
            self.evidence.hide(report)
            if refusal.code in _CLASHES:
                self._clashing[report.seq] = report
            else:
                self._unreadable += 1
                self._clashing.pop(report.seq, None)
            return refusal.code
        self._clashing.pop(report.seq, None)
        return None

    def _retry(self, reports: list[Report]) -> None:
        while len(left := [report for report in reports if self._try(report) in _CLASHES]) < len(
            reports
        ):
            reports = left

    def _freed_by(self, update: Update) -> list[Report]:
        """The clashing reports that may fit after a change."""
        reports, analysis = list(self._clashing.values()), self.state.analysis
        reshaped = update.chain[0] in analysis.structural or (update.entities and analysis.typed)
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
        if not evidence.is_usable(report):
            if not self._clashing.pop(report.seq, None):
                self._unreadable -= 1
            evidence.hide(report)
            return True
        if report.kind == RETIRE:
            self.retirements.retract(report)
            self.state.note_renamed([report.value])
            evidence.hide(report)
            return True
        self.state.note_renamed(self.retirements.named_in(report, evidence))
        if self._clashing:
            return False
        try:
            update = evidence.remove([report])
            self.state.note_zeros(update)
            self._check(update, None)
        except (Conflict, Refused):
            return False
        return True


def _cycle(cycle: list[Chain]) -> Refused:
    names = [format_instance(*chain) for chain in reversed(cycle)]
    shortened = names if len(names) <= 10 else [*names[:5], "...", *names[-4:]]
    return Refused(
        "cycle", f"it would close a directed cycle: {' -> '.join([*shortened, names[0]])}"
    )
