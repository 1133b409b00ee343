"""The model workspace: Situate's Python API."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

from situate.construction.network import Network
from situate.errors import Refused, SituateError
from situate.evidence.archive import RETIRE, RETRACT, UNDATED, Archive
from situate.evidence.reports import shown
from situate.knowledge.model import KnowledgeBase
from situate.settings import Settings
from situate.workspace import checkpoints, reloading
from situate.workspace.changes import Change
from situate.workspace.explanations import surprise
from situate.workspace.ledger import Ledger
from situate.workspace.networks import tabulate
from situate.workspace.publishing import Publisher
from situate.workspace.questions import answer, posed
from situate.workspace.suppositions import expecting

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
    ) -> None:
        self._ledger = ledger = Ledger(kb, settings, archive or Archive())
        self.resumed = checkpoint is not None and checkpoints.restore(ledger, checkpoint)
        if not self.resumed:
            ledger.start_over()
        self._publisher = Publisher(ledger)

    @property
    def kb(self) -> KnowledgeBase:
        """The knowledge base in use."""
        return self._ledger.beliefs.kb

    @property
    def now(self) -> float | None:
        """The time of the newest report."""
        newest = self._ledger.evidence.newest
        return newest / 1e6 if newest > UNDATED else None

    def report(
        self, message: object, *, now: float | None = None, wall: float | None = None
    ) -> bool:
        """Take a report. False if it is a repeat; raises `Refused` if it cannot be accepted.

        `wall` is the wall clock where that is not `now`: a report far ahead of it is refused.
        """
        return self._ledger.accept(message, now, wall) is not None

    def expecting(self, messages: Sequence[object]) -> AbstractContextManager[None]:
        """A block in which just these messages will be reported, which may then be quicker."""
        return expecting(self._ledger, messages)

    def ask(self, question: object, *, now: float | None = None) -> dict[str, Any]:
        """The answer to a question. If there is none, it has an `error` in place of a posterior."""
        return answer(self._ledger, question, now)

    def changes(self, *, now: float | None = None, limit: int | None = None) -> list[Change]:
        """The targets and hypotheses that have moved since they were last returned.

        `limit` bounds the work of one call, to about that many targets. Call again while `busy`.
        """
        return self._publisher.changes(now, math.inf if limit is None else limit)

    def reached(self, *, now: float | None = None) -> list[Change]:
        """Like `changes`, but all that reports have borne on, and nothing for time alone."""
        return self._publisher.changes(now, math.inf, every=True)

    @property
    def busy(self) -> bool:
        """Whether `changes` has work left."""
        return self._publisher.busy

    def reload(self, kb: KnowledgeBase) -> None:
        """Switch to an edited knowledge base. Reports that no longer fit are set aside."""
        reloading.reload(self._ledger, kb)

    def status(self) -> dict[str, Any]:
        """Counts of reports, entities and targets, and the progress of rebuilds."""
        ledger = self._ledger
        self._publisher.sync()
        return {
            "accepted": ledger.archive.last_seq,
            "set_aside": len(ledger.unreadable) + len(ledger.clashing),
            "entities": len(ledger.evidence.named.types),
            "targets": len(self._publisher.targets.chains),
            "rebuilding": self._publisher.progress(),
        }

    def surprise(self, message: object) -> float | None:
        """The probability of what an accepted report says, given the rest. None if it has none."""
        evidence = self._ledger.evidence
        try:
            report = evidence.reader.read(message, 0, UNDATED)
            if report.kind in (RETRACT, RETIRE) or not evidence.has(report.chain):
                return None
            if not report.dated:
                report = report._replace(time=evidence.records[report.chain].latest)
            return surprise(self._ledger.beliefs, report)
        except SituateError:
            return None

    def network(self, question: object, *, now: float | None = None) -> Network:
        """A question's situation-specific network, with tables. Raises `SituateError`."""
        if not isinstance(question, dict):
            raise Refused("malformed", f"a question is a JSON object, not {shown(question)}")
        with posed(self._ledger, question, now, {}) as nodes:
            return tabulate(self._ledger.beliefs, nodes)

    def to_pgmpy(self, question: object, *, now: float | None = None) -> Any:
        """The same as a pgmpy model, whose `graph` has the keys `targets` and `evidence`."""
        from situate.workspace.pgmpy_bridge import to_pgmpy

        return to_pgmpy(self.network(question, now=now))

    def checkpoint(self) -> bytes:
        """A shortcut for a later workspace on the same archive. Load only your own."""
        return checkpoints.dump(self._ledger)

    def forget_before(self, seconds: float) -> int:
        """Delete temporal variables' reports from before a time, and return how many went."""
        temporal = {name for name, variable in self.kb.variables.items() if variable.temporal}
        deleted = self._ledger.archive.purge(temporal, round(seconds * 1e6))
        if deleted:
            self._ledger.start_over()
        return deleted
