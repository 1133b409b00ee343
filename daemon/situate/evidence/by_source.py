"""Which report speaks for each source on one instance, and what the speakers add up to."""

from __future__ import annotations

from collections.abc import Iterable

from situate.evidence.archive import Report
from situate.evidence.findings import Chain, Conflict, Finding, multiply
from situate.knowledge.kb import Variable

FindingsBySource = dict[str | None, tuple[Report, Finding]]


def rank(variable: Variable, report: Report, finding: Finding) -> tuple[bool, int, int]:
    """Of one source's reports on an instance, the highest speaks."""
    pulse = variable.pulse is not None and finding.value == variable.states.index(variable.pulse)
    return pulse, report.time, report.seq


def elect(variable: Variable, reports: Iterable[tuple[Report, Finding | None]]) -> FindingsBySource:
    speakers: FindingsBySource = {}
    for report, finding in reports:
        rival = speakers.get(report.source)
        if finding and (not rival or rank(variable, *rival) < rank(variable, report, finding)):
            speakers[report.source] = report, finding
    return speakers


def product(chain: Chain, step: int | None, speakers: FindingsBySource) -> Finding | None:
    try:
        return multiply(said for _, said in speakers.values()) if speakers else None
    except Conflict:
        raise Conflict(chain, step) from None


def join(
    variable: Variable,
    speakers: FindingsBySource,
    before: Finding | None,
    report: Report,
    said: Finding,
) -> Finding | None:
    """Let one more report stand, and return the new product. A `Conflict` changes nothing."""
    rival = speakers.get(report.source)
    if rival is None:
        after = multiply((before, said)) if before else said
    elif rank(variable, *rival) > rank(variable, report, said):
        return before
    elif len(speakers) == 1:
        after = said
    else:
        others = (other for source, (_, other) in speakers.items() if source != report.source)
        after = multiply((*others, said))
    speakers[report.source] = report, said
    return after
