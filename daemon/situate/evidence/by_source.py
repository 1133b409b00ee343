"""Which report counts for each source on one instance, and what those add up to."""

from __future__ import annotations

import math
from collections.abc import Iterable

from situate.evidence.findings import Chain, Conflict, Finding, multiply
from situate.evidence.stored import Report
from situate.knowledge.kb import Variable

FindingsBySource = dict[str | None, tuple[Report, Finding]]


def rank(variable: Variable, report: Report, finding: Finding) -> tuple[float, int, int]:
    """Of one source's reports on an instance, the highest counts."""
    return 0.0 if variable.pulse is None else pulse_of(variable, finding), report.time, report.seq


def pulse_of(variable: Variable, finding: Finding | None) -> float:
    """How far a finding is the state `pulse`. Only under `fuse` can a likelihood be so in part."""
    if variable.pulse is None or finding is None:
        return 0.0
    pulse = variable.states.index(variable.pulse)
    if variable.fuse and (weights := finding.weights):
        return weights.get(pulse, 0.0) / math.fsum(weights.values())
    return float(finding.value == pulse)


def strength(finding: Finding) -> tuple[float, list[float]]:
    """A reading, a state's index, or the index that a likelihood expects. The rest breaks ties."""
    if (weights := finding.weights) is None:
        return finding.readings[0] if finding.readings else float(finding.value or 0), [math.inf]
    pairs = sorted((int(state), weight) for state, weight in weights.items())
    mean = math.fsum(state * weight for state, weight in pairs) / math.fsum(weights.values())
    return round(mean, 12), [number for pair in pairs for number in pair]


def latest_per_source(
    variable: Variable, reports: Iterable[tuple[Report, Finding | None]]
) -> FindingsBySource:
    by_source: FindingsBySource = {}
    for report, finding in reports:
        rival = by_source.get(report.source)
        if finding and (not rival or rank(variable, *rival) < rank(variable, report, finding)):
            by_source[report.source] = report, finding
    return by_source


def product(
    variable: Variable, chain: Chain, step: int | None, by_source: FindingsBySource
) -> Finding | None:
    try:
        return _together(variable, (said for _, said in by_source.values())) if by_source else None
    except Conflict:
        raise Conflict(chain, step) from None


def _together(variable: Variable, findings: Iterable[Finding]) -> Finding:
    return max(findings, key=strength) if variable.fuse else multiply(findings)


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
        after = _together(variable, (before, said)) if before else said
    elif rank(variable, *rival) > rank(variable, report, said):
        return before
    elif len(by_source) == 1:
        after = said
    else:
        others = (other for source, (_, other) in by_source.items() if source != report.source)
        after = _together(variable, (*others, said))
    by_source[report.source] = report, said
    return after
