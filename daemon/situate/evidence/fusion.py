"""Several sources as one sensor: each holds its own value, and the strongest is the finding."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby

from situate.evidence.by_source import latest_per_source, strength
from situate.evidence.findings import Finding, Run, observed
from situate.evidence.hold_and_silence import held_through
from situate.evidence.stored import UNDATED, Report
from situate.knowledge.kb import Variable

_MOST_GAPS = 8  # of one source: the present and a rebuild each read in a place of their own


def fuse(
    variable: Variable,
    step_micros: int,
    reports: Iterable[tuple[Report, Finding | None]],
    last_step: int,
) -> Iterator[Run]:
    """The findings at the reported steps, and between them up to `last_step`.

    `reports` are in order of time. A source's finding is what it would be if it were alone.
    """
    silence = variable.silence and observed(variable.states.index(variable.silence))
    online: dict[str | None, tuple[Finding, int]] = {}  # with the last step in which it holds

    def standing(step: int) -> list[Finding]:
        if not silence:
            for source in [source for source, (_, end) in online.items() if end < step]:
                del online[source]
        return [said if step <= end or not silence else silence for said, end in online.values()]

    def between(first: int, last: int) -> Iterator[Run]:
        while first <= last and (found := standing(first)):
            end = min([last, *(end for _, end in online.values() if end >= first)])
            yield first, end, max(found, key=strength)
            first = end + 1

    following = UNDATED
    for step, group in groupby(reports, lambda pair: pair[0].time // step_micros):
        yield from between(following, min(step - 1, last_step))
        pairs, following = list(group), step + 1
        for report, _ in pairs:
            online.pop(report.source, None)
        found = standing(step) + [said for _, said in latest_per_source(variable, pairs).values()]
        if found:
            yield step, step, max(found, key=strength)
        for report, said in pairs:
            if said is None:
                online.pop(report.source, None)
            else:
                online[report.source] = said, held_through(variable, step_micros, report.time)
    yield from between(following, last_step)


def never_lapses(variable: Variable) -> bool:
    """Whether a source's report can bear on any later step."""
    return variable.silence is not None or variable.hold == math.inf


@dataclass(slots=True)
class _Gap:
    """A source says nothing after `report`, or from the start, and before the time `until`."""

    report: Report | None
    until: int

    def begins_before(self, time: int) -> bool:
        return self.report is None or self.report.time < time


class LastReports:
    """Finds each source's last report before a time on one chain.

    One may have been quiet for a year, so the stretches that were searched are remembered.
    """

    def __init__(self, sources: Iterable[str | None]) -> None:
        self._gaps: dict[str | None, list[_Gap]] = {source: [] for source in sources}

    @property
    def sources(self) -> list[str | None]:
        return list(self._gaps)

    def added(self, report: Report) -> None:
        for gap in self._gaps.setdefault(report.source, []):
            if report.time < gap.until and gap.begins_before(report.time + 1):
                gap.until = report.time

    def removed(self, reports: Iterable[Report]) -> None:
        for report in reports:
            gaps = self._gaps.get(report.source, [])
            gaps[:] = [gap for gap in gaps if not gap.report or gap.report.seq != report.seq]

    def before(self, time: int, backward: Callable[[int, int], Iterator[Report]]) -> list[Report]:
        """In order of time. `backward` gives the reports within a range of times, latest first."""
        found = []
        for source, gaps in self._gaps.items():
            earlier = [gap for gap in gaps if gap.begins_before(time)]
            gap = max(earlier, key=lambda gap: gap.until, default=_Gap(None, UNDATED))
            if gap.until < time:
                report = next(
                    (r for r in backward(gap.until, time - 1) if r.source == source), None
                )
                gap = _Gap(report or gap.report, time)
                others = [other for other in gaps if other.report != gap.report]
                gaps[:] = [*others[1 - _MOST_GAPS :], gap]
            if gap.report:
                found.append(gap.report)
        return sorted(found, key=lambda report: (report.time, report.seq))
