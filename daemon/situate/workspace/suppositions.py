"""Using reports for a moment, and leaving no trace of them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from situate.errors import Refused
from situate.evidence.archive import RETIRE, RETRACT, Report
from situate.workspace.ledger import Ledger

_WORTH_A_TRIAL = 8  # reports


@contextmanager
def supposing(ledger: Ledger, messages: Sequence[object], now: float | None) -> Iterator[None]:
    """Use more reports within the block. Raises `Refused`."""
    taken: list[Report] = []
    try:
        for message in messages:
            reader, seq = ledger.evidence.reader, ledger.archive.last_seq + 1
            report = reader.read(message, seq, ledger.beliefs.set_now(now))._replace(id=None)
            if report.kind in (RETRACT, RETIRE):
                raise Refused("malformed", "only reports of variables can be supposed")
            finding = reader.finding(report)
            ledger.archive.append(report)
            ledger.evidence.horizon = seq
            try:
                ledger.use(report, finding, now, explain=True)
            except Refused:
                ledger.take_back(report)
                raise
            taken.append(report)
        yield
    finally:
        for report in reversed(taken):
            ledger.withdraw(report)
            ledger.take_back(report)
        ledger.beliefs.set_now(now)


@contextmanager
def expecting(ledger: Ledger, messages: Sequence[object]) -> Iterator[None]:
    """Spare these reports a test each within the block, if one test of them all can stand in.

    It can where they only add findings to a network that stays as it is.
    """
    try:
        if len(messages) >= _WORTH_A_TRIAL and _only_add(ledger, messages):
            ledger.trusting = possible = True
            try:
                with supposing(ledger, messages, None):
                    possible = ledger.beliefs.is_possible()
            except Refused:
                possible = False
            ledger.trusting = possible
        yield
    finally:
        ledger.trusting = False


def _only_add(ledger: Ledger, messages: Sequence[object]) -> bool:
    traits, evidence, chains = ledger.caches.traits, ledger.evidence, set()
    if not traits.doubtful or traits.subtypes or traits.kb.hypotheses or ledger.clashing:
        return False
    with suppress(Refused):
        for message in messages:
            chain = evidence.reader.read(message, 0, 0).chain
            if evidence.reader.variable(chain).temporal or chain[0] in traits.structural:
                return False
            chains.add(chain)
        return len(chains) == len(messages) and not any(map(evidence.has, chains))
    return False
