"""Using reports for a moment, and leaving no trace of them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from situate.errors import Refused
from situate.evidence.stored import RETIRE, RETRACT, Report
from situate.workspace.state.admission import Admission

_WORTH_A_TRIAL = 8  # reports


@contextmanager
def supposing(
    admission: Admission, messages: Sequence[object], now: float | None
) -> Iterator[None]:
    """Use more reports within the block. Raises `Refused`."""
    taken: list[Report] = []
    try:
        for message in messages:
            reader, seq = admission.evidence.reader, admission.evidence.next_seq()
            report = reader.read(message, seq, admission.state.set_now(now))._replace(id=None)
            if report.kind in (RETRACT, RETIRE):
                raise Refused("malformed", "only reports of variables can be supposed")
            admission.use(report, reader.finding(report), now)
            taken.append(report)
        yield
    finally:
        for report in reversed(taken):
            admission.withdraw(report)
        admission.state.set_now(now)


@contextmanager
def expecting(admission: Admission, messages: Sequence[object]) -> Iterator[None]:
    """Spare these reports a test each within the block, if one test of them all can stand in.

    It can where they only add findings to a network that stays as it is.
    """
    possible = False
    if len(messages) >= _WORTH_A_TRIAL and _only_add(admission, messages):
        with suppress(Refused), admission.trusting(), supposing(admission, messages, None):
            possible = admission.state.is_possible()
    with admission.trusting(possible):
        yield


def _only_add(admission: Admission, messages: Sequence[object]) -> bool:
    analysis, evidence, chains = admission.state.analysis, admission.evidence, set()
    if (
        not analysis.may_be_impossible
        or analysis.typed
        or analysis.kb.hypotheses
        or admission.has_clashes
    ):
        return False
    with suppress(Refused):
        for message in messages:
            chain = evidence.reader.read(message, 0, 0).chain
            if evidence.reader.variable(chain).temporal or chain[0] in analysis.structural:
                return False
            chains.add(chain)
        return len(chains) == len(messages) and not any(map(evidence.has, chains))
    return False
