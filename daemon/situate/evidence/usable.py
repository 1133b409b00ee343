"""Which reports are in use, and reading them back from the archive and the facts."""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Iterator
from itertools import compress, groupby, islice
from operator import attrgetter
from typing import Any

from situate.evidence.archive import Archive
from situate.evidence.by_source import FindingsBySource, latest_per_source, product, rank
from situate.evidence.findings import Chain, Finding
from situate.evidence.hold_and_silence import Reported
from situate.evidence.reports import ReportReader
from situate.evidence.stored import FOREVER, OFFLINE, UNDATED, Report
from situate.evidence.tallies import Form, form_of
from situate.knowledge.kb import KnowledgeBase, Variable


class UsableReports:
    """Each call reads the archive. `Evidence` adds what is kept in memory.

    A report that is only supposed, or may yet be refused, is used without being stored.
    """

    kb: KnowledgeBase
    reader: ReportReader
    step_micros: int

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._facts: dict[Chain, Report] = {}
        self._hidden: set[int] = set()  # reports and facts that are retracted or set aside
        self._excluded: dict[Chain, set[Form]] = {}  # all their stored reports are set aside
        self._unstored: dict[int, Report] = {}
        self.horizon = 0  # stored reports after this one have not been taken in yet

    def store(self, report: Report) -> None:
        """Append a report to the archive."""
        self._archive.append(report)
        self._unstored.pop(report.seq, None)
        self.horizon = report.seq

    def discard(self, report: Report) -> None:
        """Forget an unstored report or a fact, which is not in use."""
        self._hidden.discard(report.seq)
        self._unstored.pop(report.seq, None)
        if report.seq < 0:
            del self._facts[report.chain]

    def unread(self, chains: Iterable[Chain] | None = None) -> Iterator[Report]:
        """The stored reports past the horizon, or all on some chains. It moves on with them."""
        archive = self._archive
        for report in archive.since(self.horizon) if chains is None else archive.on(chains):
            self.horizon = report.seq
            yield report
        self.horizon = self._archive.last_seq

    def hide(self, report: Report) -> None:
        """Pass over a stored report that is not in use, until it is added."""
        self._hidden.add(report.seq)

    def exclude(self, chain: Chain, forms: set[Form]) -> None:
        """Pass over a chain's reports of some forms, which the knowledge base cannot read."""
        if forms:
            self._excluded[chain] = forms

    def is_usable(self, report: Report) -> bool:
        forms = self._excluded.get(report.chain)
        return report.seq not in self._hidden and not (
            forms and form_of(report.kind, report.time, report.value) in forms
        )

    def next_seq(self) -> int:
        return self._archive.last_seq + len(self._unstored) + 1

    def facts(self) -> dict[Chain, Report]:
        return self._facts.copy()

    def step_of(self, report: Report) -> int | None:
        """The step that a report falls in, or None if its variable is timeless."""
        temporal = self.kb.variables[report.chain[0]].temporal
        return report.time // self.step_micros if temporal else None

    def named_in(self, report: Report) -> tuple[str, ...]:
        """The entities that a usable report is about or refers to."""
        said = self.kb.variables[report.chain[0]].refers and self.reader.finding(report)
        return report.chain[1] + (said.entities() if said else ())

    def _between(
        self, chain: Chain, first: int = UNDATED, last: int = FOREVER, *, backward: bool = False
    ) -> Iterator[Report]:
        """By time and then arrival."""
        stored = self._archive.between(chain, first, last, backward=backward)
        found: Iterator[Report] = (report for report in stored if report.seq <= self.horizon)
        unstored = self._unstored.values()
        if more := [r for r in unstored if r.chain == chain and first <= r.time <= last]:
            more.sort(key=_order, reverse=backward)
            found = heapq.merge(found, more, key=_order, reverse=backward)
        if chain in self._excluded:
            return filter(self.is_usable, found)
        return (report for report in found if report.seq not in self._hidden)

    def _fact(self, chain: Chain) -> list[Report]:
        fact = self._facts.get(chain)
        return [fact] if fact and fact.seq not in self._hidden else []

    def reports_at(self, chain: Chain, step: int | None) -> list[Report]:
        """The usable reports at a step, or with no step all of them. Superseded ones too."""
        if step is None:
            return [*self._fact(chain), *self._between(chain)]
        return list(self.reports_within(chain, step, step))

    def reports_within(
        self, chain: Chain, first: int, last: int, *, backward: bool = False
    ) -> Iterator[Report]:
        """The usable reports in a range of steps."""
        span = first * self.step_micros, (last + 1) * self.step_micros - 1
        return self._between(chain, *span, backward=backward)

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

    def _columns(self, chain: Chain, first: int, last: int, names: list[str]) -> list[Any]:
        """The times and some other fields of the usable reports in a range of steps."""
        span = first * self.step_micros, (last + 1) * self.step_micros - 1
        unstored = any(report.chain == chain for report in self._unstored.values())
        if unstored or chain in self._excluded or self.horizon < self._archive.last_seq:
            reports = list(self._between(chain, *span))
            return [list(map(attrgetter(name), reports)) for name in ("time", *names)]
        if not self._hidden:
            return self._archive.columns(chain, *span, names)
        *columns, seqs = self._archive.columns(chain, *span, [*names, "seq"])
        usable = [seq not in self._hidden for seq in seqs]
        return [list(compress(column, usable)) for column in columns]

    def _latest(self, chain: Chain) -> int:
        return max(
            r.time for r in (*islice(self._between(chain, backward=True), 1), *self._fact(chain))
        )

    def strongest_first(self, reports: Iterable[Report]) -> list[tuple[Report, Finding | None]]:
        """An order for adding one instance's reports in which none that is superseded counts."""

        def strength(pair: tuple[Report, Finding | None]) -> tuple[float, int, int]:
            return rank(self.kb.variables[pair[0].chain[0]], pair[0], pair[1] or Finding())

        return sorted(((r, self.reader.finding(r)) for r in reports), key=strength, reverse=True)

    def _by_source(
        self, variable: Variable, reports: Iterable[Report], without: int = 0
    ) -> FindingsBySource:
        said = (
            (report, self.reader.finding(report)) for report in reports if report.seq != without
        )
        return latest_per_source(variable, said)

    def _steps(self, chain: Chain, first: int, last: int) -> Iterator[Reported]:
        variable, micros = self.kb.variables[chain[0]], self.step_micros
        within = self.reports_within(chain, first, last)
        for step, group in groupby(within, lambda report: report.time // micros):
            reports = list(group)
            said = finding = self.reader.finding(latest := reports[-1])
            if len(reports) > 1:
                if variable.pulse is None:  # spare reading all that a chatty source superseded
                    reports = [*{(r.source, r.kind == OFFLINE): r for r in reports}.values()]
                finding = product(variable, chain, step, self._by_source(variable, reports))
            yield Reported(step, finding, said, latest.time)


def _order(report: Report) -> tuple[int, int]:
    return report.time, report.seq
