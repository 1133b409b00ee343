"""Putting a chain's whole history to use from its tally, without reading its reports.

That gives what taking them one by one would, if each form is either readable or not, and no
report can clash with another on the same instance.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from situate.errors import Refused
from situate.evidence.findings import Chain, Finding
from situate.evidence.reports import ReportReader
from situate.evidence.stored import UNDATED, VALUE, Report
from situate.evidence.tallies import NUMBER, Form, Tally, form_of
from situate.workspace.state.state import WorkspaceState
from situate.workspace.state.verdicts import Verdict, clean

FEWEST = 16  # reports of a chain; fewer are read as soon


class Taken(NamedTuple):
    chains: set[Chain]
    unreadable: int  # of their reports


def take_chains(
    state: WorkspaceState,
    tallies: dict[Chain, Tally],
    hidden: Iterable[Report],
    verdict: Verdict | None,
) -> Taken:
    """Those that can be taken so, but for some `hidden` reports. Raises `Conflict`."""
    evidence, variables = state.evidence, state.kb.variables
    readings = clean(state.kb).readings.items() & (verdict.readings.items() if verdict else ())
    agreeing = {name for name, _ in readings}
    agreeing.update(name for name, variable in variables.items() if variable.fuse)
    for report in hidden:
        evidence.hide(report)
        if report.chain in tallies:
            key = report.source or "", form_of(report.kind, report.time, report.value)
            tallies[report.chain][key] -= 1
    taken, unreadable = set(), 0
    for chain, tally in tallies.items():
        variable, tally = variables.get(chain[0]), +tally
        if tally.total() < FEWEST or (variable and (variable.refers or not variable.temporal)):
            continue
        if variable and chain[0] in state.analysis.structural and state.guard.variables:
            return Taken(set(), 0)  # which report closes a cycle depends on their order
        forms = {form for _, form in tally}
        numbers = any(form.kind == NUMBER for form in forms)
        if numbers and variable and not (variable.numeric or variable.bins is not None):
            continue
        said = _read(evidence.reader, chain, forms)
        usable = Tally({key: count for key, count in tally.items() if key[1] in said})
        findings = [None if f.kind == NUMBER else finding for f, finding in said.items() if finding]
        several = len({source for source, _ in usable}) > 1
        if several and chain[0] not in agreeing and _may_disagree(findings, said.values()):
            continue
        evidence.exclude(chain, forms - said.keys())
        if usable:
            state.take_chain(chain, usable, [None] if several else findings)
        if several and verdict and verdict.purged_through is not None:
            evidence.finding(chain, evidence.first_step(chain))  # a part of this step may be gone
        taken.add(chain)
        unreadable += tally.total() - usable.total()
    return Taken(taken, unreadable)


def _read(reader: ReportReader, chain: Chain, forms: set[Form]) -> dict[Form, Finding | None]:
    """What a report of each readable form says. Any number will do for all."""
    said = {}
    for form in forms:
        kind, value = (VALUE, 0.5) if form.kind == NUMBER else (form.kind, form.value)
        report = Report(0, kind, chain, UNDATED if form.undated else 0, True, None, None, value)
        try:
            said[form] = reader.finding(report)
        except Refused:
            continue
    return said


def _may_disagree(findings: list[Finding | None], said: Iterable[Finding | None]) -> bool:
    """Readings never do, nor do findings that all allow one state. None is any finding."""
    if not findings or any(finding and finding.readings for finding in said):
        return False
    return not set.intersection(*(set(f.status[1]) if f else set() for f in findings))
