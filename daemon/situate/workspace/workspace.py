"""The model workspace: Situate's Python API."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import AbstractContextManager
from typing import Any

from situate.construction.network import Network
from situate.errors import Refused, SituateError
from situate.evidence.archive import Archive
from situate.evidence.columns import Clock
from situate.evidence.reports import shown
from situate.evidence.stored import UNDATED
from situate.inference.components.banks import MANY
from situate.knowledge.kb import KnowledgeBase
from situate.settings import Settings
from situate.workspace.changes.change import Change
from situate.workspace.changes.playback import Playback
from situate.workspace.changes.scheduler import TargetScheduler, load_machine_code
from situate.workspace.changes.switches import Switches
from situate.workspace.queries.entities import describe_entity
from situate.workspace.queries.explanations import accepted_report, surprise
from situate.workspace.queries.networks import tabulate
from situate.workspace.queries.questions import answer, posed, quick_answer
from situate.workspace.state import checkpoints, verdicts
from situate.workspace.state.admission import Admission
from situate.workspace.state.batches import accept_many
from situate.workspace.state.retention import forget
from situate.workspace.state.suppositions import expecting

_DEFAULTS = Settings()


class Workspace:
    """Reports and questions in, answers and changes out, all as decoded JSON.

    It knows no clock. Methods take `now` in seconds since 1970; left out, now is the time of the
    newest report. One thread at a time may use it.
    """

    def __init__(
        self,
        kb: KnowledgeBase,
        settings: Settings = _DEFAULTS,
        *,
        archive: Archive | None = None,
        checkpoint: bytes | None = None,
        switches: Switches | None = None,
    ) -> None:
        self._admission = admission = Admission(kb, settings, archive or Archive())
        self.resumed = checkpoint is not None and checkpoints.restore(admission, checkpoint)
        if not self.resumed:
            admission.start_over(verdicts.decode(admission.archive.verdict))
        self._scheduler = TargetScheduler(admission)
        self._switches = switches or Switches()
        self._playback: Playback | None = None

    @property
    def kb(self) -> KnowledgeBase:
        """The knowledge base in use."""
        return self._admission.state.kb

    @property
    def now(self) -> float | None:
        """The time of the newest report."""
        newest = self._admission.evidence.newest
        return newest / 1e6 if newest > UNDATED else None

    @property
    def oldest(self) -> float | None:
        """The time of the earliest report that `forget_before` could delete."""
        oldest = self._admission.archive.oldest(self._temporal())
        return None if oldest is None else oldest / 1e6

    @property
    def entities(self) -> Collection[str]:
        """Those that a report or a fact names."""
        return self._admission.evidence.types.keys()

    def load_kernels(self) -> None:
        """Wait for the compiler now, and not in the middle of some later call."""
        load_machine_code(self._admission)

    def is_retired(self, entity: str) -> bool:
        return self._admission.is_retired(entity)

    def describe(self, entity: str) -> dict[str, Any] | None:
        """An entity's types, times and reported values, for the daemon's own displays."""
        return describe_entity(self._admission, entity)

    def _temporal(self) -> set[str]:
        return {name for name, variable in self.kb.variables.items() if variable.temporal}

    def report(
        self, message: object, *, now: float | None = None, wall: float | None = None
    ) -> bool:
        """Take a report. False if it is a repeat; raises `Refused` if it cannot be accepted.

        `wall` is the wall clock where that is not `now`: a report far ahead of it is refused.
        """
        return self._admission.accept(message, now, wall) is not None

    def report_many(
        self,
        messages: Iterable[object],
        *,
        now: float | None = None,
        wall: float | None = None,
        rising: bool = False,
    ) -> list[bool | Refused]:
        """What `report` gives for each in turn, with a refusal in place of raising it.

        If `rising`, now is a microsecond later for each, so that undated ones keep their order.
        """
        return accept_many(self._admission, _listed(messages), Clock(now, wall, rising))

    def replay(
        self, messages: Sequence[object], *, wall: float | None = None
    ) -> tuple[list[bool | Refused], bytes]:
        """The same, and as JSON lines the posteriors that `reached` would give after each."""
        playback = self._playback = self._playback or Playback(self._scheduler, self.reached)
        self._scheduler.crowded = len(messages) >= MANY
        try:
            outcomes = accept_many(self._admission, messages, Clock(None, wall), playback)
        finally:
            self._scheduler.crowded = False
        return outcomes, playback.take()

    def expecting(self, messages: Sequence[object]) -> AbstractContextManager[None]:
        """A block in which just these messages will be reported, which may then be quicker."""
        return expecting(self._admission, messages)

    def ask(self, question: object, *, now: float | None = None) -> dict[str, Any]:
        """The answer to a question. If there is none, it has an `error` in place of a posterior."""
        return answer(self._admission, question, now)

    def ask_if_quick(self, question: object, *, now: float | None = None) -> dict[str, Any] | None:
        """The answer, unless it may take much longer than publishing a target does."""
        return quick_answer(self._admission, question, now)

    def changes(self, *, now: float | None = None, limit: int | None = None) -> list[Change]:
        """The targets and hypotheses that have moved since they were last returned.

        `limit` bounds the work of one call, to about that many targets. Call again while `busy`.
        """
        changes = self._scheduler.changes(now, math.inf if limit is None else limit)
        switched = self._admission.state.kb.switches or self._switches.positions
        return self._switched(changes, now, by_time=True) if switched else changes

    def reached(self) -> list[Change]:
        """Like `changes`, but all that reports have borne on, and nothing for time alone."""
        changes = self._scheduler.changes(None, math.inf, every=True)
        return self._switched(changes, None) if self._admission.state.kb.switches else changes

    def _switched(
        self, changes: list[Change], now: float | None, *, by_time: bool = False
    ) -> list[Change]:
        now = (self.now or 0.0) if now is None else now
        return self._switches.follow(
            self.kb.switches, changes, now, by_time=by_time and not self.behind
        )

    @property
    def busy(self) -> bool:
        """Whether `changes` has work left."""
        return self._scheduler.busy

    @property
    def behind(self) -> bool:
        """Whether some of that is for a report or a reload, and not for a rebuild or the clock."""
        return self._scheduler.behind

    def reload(self, kb: KnowledgeBase) -> None:
        """Switch to an edited knowledge base. Reports that no longer fit are set aside."""
        self._admission.reload(kb)

    def status(self) -> dict[str, Any]:
        """Counts of reports, entities and targets, and the progress of rebuilds."""
        admission = self._admission
        self._scheduler.sync()
        return {
            "accepted": admission.archive.last_seq,
            "set_aside": admission.set_aside,
            "entities": len(admission.evidence.types),
            "targets": len(self._scheduler.targets.chains),
            "rebuilding": self._scheduler.progress(),
        }

    def surprise(self, message: object) -> float | None:
        """The probability of what an accepted report says, given the rest. None if it has none."""
        report = accepted_report(self._admission.evidence, message)
        try:
            return report and surprise(self._admission.state, report)
        except SituateError:
            return None

    def surprise_is_quick(self, message: object) -> bool:
        """Whether `surprise` takes about as long as the report itself did."""
        state = self._admission.state
        report = accepted_report(state.evidence, message)
        return report is None or state.is_at_hand(report.chain, state.evidence.step_of(report))

    def network(self, question: object, *, now: float | None = None) -> Network:
        """A question's situation-specific network, with tables. Raises `SituateError`."""
        if not isinstance(question, dict):
            raise Refused("malformed", f"a question is a JSON object, not {shown(question)}")
        with posed(self._admission, question, now, {}) as nodes:
            return tabulate(self._admission.state, nodes)

    def to_pgmpy(self, question: object, *, now: float | None = None) -> Any:
        """The same as a pgmpy model, whose `graph` has the keys `targets` and `evidence`."""
        from situate.workspace.queries.pgmpy_bridge import to_pgmpy

        return to_pgmpy(self.network(question, now=now))

    def checkpoint(self) -> bytes:
        """A shortcut for a later workspace on the same archive. Load only your own."""
        return checkpoints.dump(self._admission)

    def forget_before(
        self,
        seconds: float,
        *,
        limit: int | None = None,
        each: Callable[[list[dict[str, Any]]], object] | None = None,
    ) -> int:
        """Delete temporal variables' reports from before a time, and return how many went.

        With a `limit`, about that many go: call again until none does. Until then, answers may
        still reflect them. `each` is given the reports just before they go.
        """
        return forget(self._admission, self._temporal(), round(seconds * 1e6), limit, each)


def _listed(messages: Iterable[object]) -> list[object]:
    if isinstance(messages, (dict, str, bytes)):  # its keys or letters would each be refused
        raise TypeError("report_many takes a list of messages; give a single one to report")
    return messages if type(messages) is list else list(messages)
