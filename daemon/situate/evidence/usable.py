"""Reading the usable reports back from the archive and the facts."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import groupby, islice

from situate.evidence.archive import FOREVER, UNDATED, Archive, Report
from situate.evidence.by_source import FindingsBySource, elect, product, rank
from situate.evidence.findings import Chain, Finding
from situate.evidence.hold_and_silence import Reported
from situate.evidence.reports import ReportReader
from situate.knowledge.kb import KnowledgeBase, Variable


class History:
    """Each call reads the archive. `Evidence` adds what is kept in memory."""

    kb: KnowledgeBase
    reader: ReportReader
    step_micros: int

    def __init__(self, archive: Archive) -> None:
        self.archive = archive
        self.facts: dict[Chain, Report] = {}
        self.hidden: set[int] = set()  # reports and facts that are retracted or set aside
        self.horizon = 0  # reports after this one have not been taken in yet

    def step_of(self, report: Report) -> int | None:
        """The step that a report falls in, or None if its variable is timeless."""
        temporal = self.kb.variables[report.chain[0]].temporal
        return report.time // self.step_micros if temporal else None

    def named_in(self, report: Report) -> tuple[str, ...]:
        """The entities that a usable report is about or refers to."""
        said = self.kb.variables[report.chain[0]].refers and self.reader.finding(report)
        return report.chain[1] + (said.entities() if said else ())

    def _usable(self, reports: Iterable[Report]) -> Iterator[Report]:
        return (r for r in reports if r.seq <= self.horizon and r.seq not in self.hidden)

    def _fact(self, chain: Chain) -> list[Report]:
        fact = self.facts.get(chain)
        return [fact] if fact and fact.seq not in self.hidden else []

    def reports_at(self, chain: Chain, step: int | None) -> list[Report]:
        """The usable reports at a step, or with no step all of them. Superseded ones too."""
        if step is None:
            return [*self._fact(chain), *self._usable(self.archive.between(chain))]
        return list(self.reports_within(chain, step, step))

    def reports_within(
        self, chain: Chain, first: int, last: int, *, backward: bool = False
    ) -> Iterator[Report]:
        """The usable reports in a range of steps."""
        span = first * self.step_micros, (last + 1) * self.step_micros - 1
        return self._usable(self.archive.between(chain, *span, backward=backward))

    def steps_near(self, chain: Chain, step: int, count: int) -> list[int]:
        """Up to `count` steps with reports on each side of a step."""
        steps: list[int] = []
        for reports in (
            self.reports_within(chain, UNDATED, step, backward=True),
            self.reports_within(chain, step + 1, FOREVER),
        ):
            groups = groupby(report.time // self.step_micros for report in reports)
            steps += (at for at, _ in islice(groups, count))
        return steps

    def _ends(self, chain: Chain, *, backward: bool) -> list[Report]:
        stored = self._usable(self.archive.between(chain, backward=backward))
        return [*islice(stored, 1), *self._fact(chain)]

    def strongest_first(self, reports: Iterable[Report]) -> list[tuple[Report, Finding | None]]:
        """An order for adding one instance's reports in which none that is superseded speaks."""

        def strength(pair: tuple[Report, Finding | None]) -> tuple[bool, int, int]:
            return rank(self.kb.variables[pair[0].chain[0]], pair[0], pair[1] or Finding())

        return sorted(((r, self.reader.finding(r)) for r in reports), key=strength, reverse=True)

    def _elect(
        self, variable: Variable, reports: Iterable[Report], without: int = 0
    ) -> FindingsBySource:
        return elect(variable, ((r, self.reader.finding(r)) for r in reports if r.seq != without))

    def _steps(self, chain: Chain, first: int, last: int) -> Iterator[Reported]:
        variable, micros = self.kb.variables[chain[0]], self.step_micros
        for step, group in groupby(
            self.reports_within(chain, first, last), lambda r: r[3] // micros
        ):
            reports = list(group)
            said = finding = self.reader.finding(reports[-1])
            if len(reports) > 1:
                finding = product(chain, step, self._elect(variable, reports))
            yield Reported(step, finding, said, reports[-1].time)
