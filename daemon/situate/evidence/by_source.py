"""Which report counts for each source on one instance, and what those add up to."""

from __future__ import annotations

from collections.abc import Iterable

from situate.evidence.findings import Chain, Conflict, Finding, multiply
from situate.evidence.stored import Report
from situate.knowledge.kb import Variable

FindingsBySource = dict[str | None, tuple[Report, Finding]]


def rank(variable: Variable, report: Report, finding: Finding) -> tuple[bool, int, int]:
    """Of one source's reports on an instance, the highest counts."""
    pulse = variable.pulse is not None and finding.value == variable.states.index(variable.pulse)
    return pulse, report.time, report.seq


def latest_per_source(
    variable: Variable, reports: Iterable[tuple[Report, Finding | None]]
) -> FindingsBySource:
    by_source: FindingsBySource = {}
    for report, finding in reports:
        rival = by_source.get(report.source)
        if finding and (not rival or rank(variable, *rival) < rank(variable, report, finding)):
            by_source[report.source] = report, finding
    return by_source


def product(chain: Chain, step: int | None, by_source: FindingsBySource) -> Finding | None:
    try:
        return multiply(said for _, said in by_source.values()) if by_source else None
    except Conflict:
        raise Conflict(chain, step) from None


def join(
    variable: Variable,
    by_source: FindingsBySource,
    before: Finding | None,
    report: Report,
    said: Finding,
) -> Finding | None:
    """Take one more report, and return the new product. A `Conflict` changes nothing."""
    rival = by_source.get(report.source)
    if rival is None:
        after = multiply((before, said)) if before else said
    elif rank(variable, *rival) > rank(variable, report, said):
        return before
    elif len(by_source) == 1:
        after = said
    else:
        others = (other for source, (_, other) in by_source.items() if source != report.source)
        after = multiply((*others, said))
    by_source[report.source] = report, said
    return after
