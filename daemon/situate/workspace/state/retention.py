"""Deleting old reports, a slice at a time."""

from __future__ import annotations

import math
from collections.abc import Callable, Container
from itertools import islice

from situate.evidence.evidence import Evidence
from situate.evidence.findings import Chain
from situate.evidence.stored import FOREVER, OFFLINE, UNDATED, Report
from situate.knowledge.kb import Json
from situate.workspace.state.admission import Admission

_AT_ONCE = 10_000  # reports


def forget(
    admission: Admission,
    variables: Container[str],
    before: int,
    limit: int | None,
    each: Callable[[list[Json]], object] | None,
) -> int:
    """Delete some variables' reports from before a time, and return how many went.

    Filters keep what they have read until the last slice, so that they are redone only once.
    """
    archive, evidence, deleted = admission.archive, admission.evidence, 0

    def purge(chain: Chain, until: int, most: int) -> list[Report]:
        held = _still_held(evidence, chain, before)
        expired = (r for r in archive.between(chain, UNDATED, until - 1) if r.seq not in held)
        if reports := list(islice(expired, most)):
            if each:
                each([report.as_message() for report in reports])
            archive.purge(reports, before)
            last = before // evidence.step_micros
            if chain[0] in admission.state.analysis.structural:  # a held context chose families
                later = archive.between(chain, before)
                last = next((r.time for r in later), FOREVER) // evidence.step_micros
            admission.purged_through = max(last + 1, admission.purged_through or last)
            admission.vouch()
        return reports

    chains = archive.chains(variables)
    # A chain that stays, and names no entity in its values, needs only its counts mended.
    for chain in chains if limit else ():
        if evidence.has(chain) and not evidence.kb.variables[chain[0]].refers:
            until = min(before, evidence.last_reported(chain) * evidence.step_micros)
            if evidence.first_step(chain) * evidence.step_micros < until:
                reports = purge(chain, until, (limit or 0) - deleted)
                evidence.note_purged(chain, reports)
                if (deleted := deleted + len(reports)) == limit:
                    return deleted
    for chain in chains:
        while reports := purge(chain, before, _AT_ONCE):
            deleted += len(reports)
    if admission.purged_through is not None:
        admission.start_over(admission.verdict())
    return deleted


def _still_held(evidence: Evidence, chain: Chain, time: int) -> set[int]:
    """A value that holds until it changes is still news, however old its report is."""
    if evidence.kb.variables[chain[0]].hold != math.inf or not evidence.has(chain):
        return set()
    return {report.seq for report in evidence.last_before(chain, time) if report.kind != OFFLINE}
