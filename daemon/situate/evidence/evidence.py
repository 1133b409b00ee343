"""The findings that the usable reports add up to.

Only each chain's newest step is held in memory. Older steps are read back from the archive, so
memory does not grow with the history.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from situate.evidence.archive import Archive
from situate.evidence.by_source import FindingsBySource, join, product
from situate.evidence.entities import Entities
from situate.evidence.findings import Chain, Finding, Run, observed
from situate.evidence.fusion import LastReports, fuse, never_lapses
from situate.evidence.hold_and_silence import fill, fills_silences, hold_micros
from situate.evidence.reports import ReportReader
from situate.evidence.series import Series, from_runs, numbered, read_columns, to_series
from situate.evidence.stored import FOREVER, LIKELIHOOD, NO_CHAIN, OFFLINE, UNDATED, VALUE, Report
from situate.evidence.tallies import Form, Tally
from situate.evidence.usable import UsableReports
from situate.evidence.view import Key, candidates_key, first_key, known_key, match_key, type_key
from situate.knowledge.kb import NONE, KnowledgeBase, Variable, terms_of
from situate.knowledge.memory import remembered
from situate.settings import Settings

SEVERAL = ""  # no source has this name
UNKNOWN = -FOREVER  # a `first_seq` that is looked up only if it is needed
_SLOTS = 64
_new = tuple.__new__  # a third of the cost of calling a named tuple


@dataclass(slots=True)
class Record:
    """One chain that has usable reports."""

    chain: Chain  # the one copy of it that its reports share
    count: int = 0
    first_seq: int = FOREVER
    earliest: int = FOREVER
    latest: int = UNDATED - 1
    first_said: int = FOREVER  # the time of the earliest that is not `offline`
    # At the step of `latest`; None until they are read. A sole report is kept as a plain tuple,
    # which the garbage collector need not visit.
    by_source: FindingsBySource | tuple[Any, ...] | None = None
    finding: Finding | None = None
    # These two only ever grow wider.
    source: str | None = None  # of all its reports, or SEVERAL
    has_likelihoods: bool = False
    last_reports: LastReports | None = None  # once several sources are fused, if they never lapse
    number: int = 0  # the chain's in the archive, once that has been looked up


class Update(NamedTuple):
    """What adding or removing reports on one instance changed."""

    chain: Chain
    step: int | None
    before: Finding | None
    after: Finding | None
    keys: Sequence[Key] = ()  # match and type keys
    entities: Sequence[str] = ()  # those that came, went or changed type


@dataclass(slots=True)
class _Changes:
    keys: list[Key] = field(default_factory=list)
    entities: list[str] = field(default_factory=list)


class Evidence(UsableReports):
    """A `View` of the archive under one knowledge base."""

    def __init__(self, kb: KnowledgeBase, settings: Settings, archive: Archive) -> None:
        super().__init__(archive)
        self._records: dict[Chain, Record] = {}
        self.records: Mapping[Chain, Record] = self._records
        self._entities = Entities(kb.supertypes)
        self.types: Mapping[str, frozenset[str]] = self._entities.types  # of the known entities
        self.newest = UNDATED
        self.now_step = UNDATED
        self._by_variable: dict[str, dict[Chain, None]] = {}
        self._settings = settings
        self.rebind(kb)

    def rebind(self, kb: KnowledgeBase) -> None:
        """Switch to a knowledge base that reads every usable report as the last one did."""
        self.kb, self._entities.supertypes = kb, kb.supertypes
        self.reader = ReportReader(kb, self._settings, self._records)
        self.step_micros = kb.step_ms * 1000
        self.pulsed = {name for name, variable in kb.variables.items() if variable.pulse}
        self._ranged = kb.ranged_types()
        self._remembered = frozenset[str]().union(*remembered(kb).values())
        self._looked_back = {  # readings that are needed again one step later
            term.variable
            for resident in kb.all_residents()
            for term in terms_of(resident)
            if term.lag and kb.variables[term.variable].numeric
        }
        self._previous: dict[
            Chain, tuple[int, Finding | None]
        ] = {}  # at the step before the newest
        self._excluded = {}  # no report is set aside, and these forms may now be readable

    # Changing the evidence

    def move_to(self, step: int) -> None:
        """Let holds and silences count through another step."""
        self.now_step = step

    def add(self, report: Report, finding: Finding | None) -> Update:
        """Use a report or a fact. A `Conflict` changes nothing."""
        chain, time = report.chain, report.time
        variable = self.kb.variables[chain[0]]
        step = time // self.step_micros if variable.temporal else None
        record = self._records.get(chain)
        if record is None or (step is not None and step > record.latest // self.step_micros):
            before, after = None, finding
            by_source: FindingsBySource | tuple[Any, ...] | None = report[:] if finding else {}
            if chain[0] in self._looked_back and step is not None:
                self._previous[chain] = step - 1, self._reported_finding(chain, step - 1)
        elif step is None or step == record.latest // self.step_micros:
            by_source = self._newest_by_source(chain, record, without=report.seq)
            before = record.finding
            after = join(variable, by_source, before, report, finding) if finding else before
        else:
            others = self._by_source(variable, self.reports_at(chain, step), without=report.seq)
            before, by_source = product(variable, chain, step, others), None
            self._previous.pop(chain, None)
            after = join(variable, others, before, report, finding) if finding else before
        if report.seq > self.horizon:
            self._unstored[report.seq] = report
        elif report.seq < 0:
            self._facts[chain] = report
        if self._hidden:
            self._hidden.discard(report.seq)
        changes = None
        if record is None or variable.refers:
            changes = _Changes()
            record = self._count_mentions(variable, report, finding, 1, changes)
        if by_source is not None:
            record.by_source, record.finding = by_source, after
        if report.source != record.source:
            if variable.fuse and record.count and never_lapses(variable):
                record.last_reports = record.last_reports or LastReports([record.source])
                record.last_reports.added(report)
            record.source = SEVERAL if record.count else report.source
        if report.kind == LIKELIHOOD:
            record.has_likelihoods = True
        record.count += 1
        if report.seq < record.first_seq:
            record.first_seq = report.seq
        if UNDATED < time < record.earliest:
            record.earliest = time
        if time < record.first_said and finding:
            record.first_said = time
            if chain[0] in self._remembered:
                self._note_first(chain, changes := changes or _Changes())
        if time > record.latest:
            record.latest = time
            if time > self.newest:
                self.newest = time
        if changes is None:
            return _new(Update, (chain, step, before, after, (), ()))
        return Update(chain, step, before, after, changes.keys, changes.entities)

    def add_chain(self, chain: Chain, tally: Tally) -> Update:
        """Use all the usable reports of a new temporal chain that refers to no entity."""
        self.horizon = self._archive.last_seq
        first, changes = next(self._between(chain)), _Changes()
        record = self._count_mentions(self.kb.variables[chain[0]], first, None, 1, changes)
        record.count, record.first_seq = tally.total(), UNKNOWN
        record.earliest, record.latest = first.time, self._latest(chain)
        variable, sources = self.kb.variables[chain[0]], {source or None for source, _ in tally}
        record.source = first.source if len(sources) == 1 else SEVERAL
        if variable.fuse and len(sources) > 1 and never_lapses(variable):
            record.last_reports = LastReports(sources)
        record.has_likelihoods = any(form.kind == LIKELIHOOD for _, form in tally)
        self.newest = max(self.newest, record.latest)
        self._find_first(record, changes)
        return Update(chain, self.step_of(first), None, None, changes.keys, changes.entities)

    def remove(self, reports: Sequence[Report]) -> Update:
        """Stop using reports on one instance. After a `Conflict` this object is unusable."""
        chain, step = reports[0].chain, self.step_of(reports[0])
        variable, record = self.kb.variables[chain[0]], self._records[chain]
        before = self._reported_finding(chain, step)
        changes = _Changes()
        self._hidden.update(report.seq for report in reports)
        self._previous.pop(chain, None)
        if record.last_reports:
            record.last_reports.removed(reports)
        for report in reports:
            record.count -= 1
            self._count_mentions(variable, report, self.reader.finding(report), -1, changes)
        latest = record.latest
        if any(report.time == record.first_said for report in reports):
            self._find_first(record, changes)
        if record.count:
            record.by_source = None
            record.latest = self._latest(chain)
            if any(report.time == record.earliest for report in reports):
                dated = self._between(chain, UNDATED + 1)
                record.earliest = next((report.time for report in dated), FOREVER)
            if any(report.seq == record.first_seq for report in reports):
                record.first_seq = UNKNOWN
        if latest == self.newest and (not record.count or record.latest < latest):
            self.newest = max([UNDATED, *(other.latest for other in self._records.values())])
        after = self._reported_finding(chain, step)
        return Update(chain, step, before, after, changes.keys, changes.entities)

    def shed(self, chain: Chain) -> None:
        """Leave a chain's sole report at its newest step to the archive, to save memory."""
        if (record := self._records.get(chain)) and type(record.by_source) is tuple:
            record.by_source = None

    def note_purged(self, chain: Chain, reports: Sequence[Report]) -> None:
        """A chain's earliest usable reports have left the archive, but not its latest."""
        record = self._records[chain]
        self._previous.pop(chain, None)
        record.count, record.first_seq = record.count - sum(map(self.is_usable, reports)), UNKNOWN
        if record.last_reports:
            record.last_reports.removed(reports)
        record.earliest = next(self._between(chain, UNDATED + 1)).time
        self._find_first(record, _Changes())

    def _find_first(self, record: Record, out: _Changes) -> None:
        said = (report.time for report in self._between(record.chain) if report.kind != OFFLINE)
        record.first_said = next(said, FOREVER)
        self._note_first(record.chain, out)

    def _note_first(self, chain: Chain, out: _Changes) -> None:
        if chain[0] in self._remembered:
            out.keys += (first_key(chain[0], entity) for entity in (None, *chain[1]))

    def _count_mentions(
        self, variable: Variable, report: Report, said: Finding | None, count: int, out: _Changes
    ) -> Record:
        chain = report.chain
        record = self._records.get(chain) or Record(chain)
        named: list[tuple[str, str]] = []
        if not record.count:
            named += zip(chain[1], variable.types, strict=True)
            out.keys.append(match_key(chain[0], None))
            if count > 0:
                self._records[chain] = record
                self._by_variable.setdefault(chain[0], {})[chain] = None
            else:
                del self._records[chain], self._by_variable[chain[0]][chain]
        if variable.refers and said:
            for entity in filter(NONE.__ne__, said.entities()):
                named.append((entity, variable.refers))
                if variable.temporal and self._entities.refer(entity, chain, count):
                    out.keys.append(candidates_key(chain))
        for entity, type_ in named:
            relinked, retyped = self._entities.mention(entity, chain, type_, count)
            if relinked:
                out.keys.append(match_key(chain[0], entity))
            if retyped:
                out.keys.append(type_key(entity))
                out.keys += map(known_key, sorted(self._ranged & self.kb.supertypes[type_]))
                out.entities.append(entity)
        return record

    # Looking reports up

    def _newest_by_source(self, chain: Chain, record: Record, without: int = 0) -> FindingsBySource:
        """At the chain's newest step."""
        if record.by_source is None:
            variable = self.kb.variables[chain[0]]
            step = record.latest // self.step_micros if variable.temporal else None
            by_source = self._by_source(variable, self.reports_at(chain, step), without)
            record.finding = product(variable, chain, step, by_source)
            record.by_source = by_source
        elif isinstance(record.by_source, tuple):
            assert record.finding is not None
            report = _new(Report, record.by_source)
            record.by_source = {report.source: (report, record.finding)}
        return record.by_source

    def _reported_finding(self, chain: Chain, step: int | None) -> Finding | None:
        record = self._records.get(chain)
        if record is None:
            clock = self.kb.variables[chain[0]].clock
            return observed(clock.at(step or 0)[0]) if clock else None
        if step is None or step == record.latest // self.step_micros:
            if record.by_source is None:  # otherwise the call would only unpack a sole report
                self._newest_by_source(chain, record)
            return record.finding
        if not record.earliest // self.step_micros <= step <= record.latest // self.step_micros:
            return None
        if (previous := self._previous.get(chain)) and previous[0] == step:
            return previous[1]
        variable = self.kb.variables[chain[0]]
        by_source = self._by_source(variable, self.reports_at(chain, step))
        return product(variable, chain, step, by_source)

    def is_repeat(self, report: Report) -> bool:
        """Whether a report with no id is its source's last word for that moment already."""
        record = self._records.get(report.chain)
        if record is None or report.time > record.latest:
            return False
        if report.kind != OFFLINE and report.time == record.latest and record.by_source:
            latest = self._newest_by_source(report.chain, record).get(report.source)
            if latest is None or latest[0].value != report.value:
                return False
        same_moment = self._between(report.chain, report.time, report.time, backward=True)
        rival = next((r for r in same_moment if r.source == report.source), None)
        return rival is not None and rival.id is None and rival.says_the_same(report)

    def last_before(self, chain: Chain, time: int) -> list[Report]:
        """A chain's last report before a time, or that of each source if each holds its own."""
        backward = partial(self._between, chain, backward=True)
        if last_reports := self._records[chain].last_reports:
            return last_reports.before(time, backward)
        return list(islice(backward(UNDATED, time - 1), 1))

    def chains(self, entity: str | None = None) -> Iterable[Chain]:
        """The reported chains; with an entity, those that name it or refer to it."""
        return self._records.keys() if entity is None else self._entities.chains(entity)

    def args_of(self, entity: str) -> tuple[str, ...]:
        """`(entity,)`, as the copy that its first chain has if there is one."""
        (_, args), _ = next(iter(self._entities.mentions(entity)), (NO_CHAIN, ""))
        return args if args == (entity,) else (entity,)

    def latest(self, chain: Chain) -> int:
        """The time of a reported chain's latest report."""
        return self._records[chain].latest

    def count(self, chain: Chain) -> int:
        """How many usable reports a chain has."""
        return self._records[chain].count if chain in self._records else 0

    def last_named(self, entity: str, after: int = UNDATED) -> int:
        """The time of the latest report that names an entity, if that is later than `after`."""
        for chain in sorted(self._entities.chains(entity), key=self.latest, reverse=True):
            if self.latest(chain) <= after:
                break
            if entity in chain[1]:
                return self.latest(chain)
            later = self._between(chain, after + 1, backward=True)
            after = next((r.time for r in later if entity in self.named_in(r)), after)
        return after

    # The view

    @property
    def last_step(self) -> int:
        return max(self.now_step, self.newest // self.step_micros)

    def finding(self, chain: Chain, step: int | None = None) -> Finding | None:
        if step is not None and fills_silences(self.kb.variables[chain[0]]):
            return next((run[2] for run in self.runs(chain, step, step)), None)
        return self._reported_finding(chain, step)

    def runs(self, chain: Chain, first: int, last: int) -> Iterator[Run]:
        record, variable = self._records.get(chain), self.kb.variables[chain[0]]
        if record is None:
            for begin, end, state in variable.clock.runs(first, last) if variable.clock else ():
                yield begin, end, observed(state)
            return
        newest = record.latest // self.step_micros
        if fills_silences(variable):
            micros, through = self.step_micros, min(last, self.now_step)
            if variable.fuse and record.source == SEVERAL:
                runs = fuse(variable, micros, self._bearing_on(chain, first, last), through)
            else:
                steps = self._steps(chain, self._step_before(chain, first), last)
                runs = fill(variable, micros, steps, through)
            for begin, end, said in runs:
                if end >= first:
                    yield max(begin, first), end, said
        elif max(first, record.earliest // self.step_micros) < newest:
            for step, finding, _, _ in self._steps(chain, first, last):
                if finding:
                    yield step, step, finding
        elif first <= newest <= last and (finding := self._reported_finding(chain, newest)):
            yield newest, newest, finding

    def _bearing_on(
        self, chain: Chain, first: int, last: int
    ) -> Iterator[tuple[Report, Finding | None]]:
        """The reports of a fused chain that may bear on a range of steps."""
        start, said = first * self.step_micros, self.reader.said
        if self._records[chain].last_reports:
            earlier: Iterable[Report] = self.last_before(chain, start)
        else:
            since = start - hold_micros(self.kb.variables[chain[0]])
            earlier = self._between(chain, since, start - 1)
        for reports in (earlier, self.reports_within(chain, first, last)):
            yield from ((report, said(chain, (report.value, report.kind))) for report in reports)

    def _step_before(self, chain: Chain, step: int) -> int:
        """The last earlier step with reports, or else this one."""
        earlier = self.reports_within(chain, UNDATED, step - 1, backward=True)
        return next((report.time // self.step_micros for report in earlier), step)

    def series(self, chain: Chain, first: int, last: int) -> Series:
        record, variable = self._records[chain], self.kb.variables[chain[0]]
        if variable.fuse and record.source == SEVERAL:
            return from_runs(self.runs(chain, first, last), first)
        start = self._step_before(chain, first) if fills_silences(variable) else first
        # Each column that is read costs about as much as all else that is done here.
        names = [
            "value",
            *["kind"] * record.has_likelihoods,
            *["source"] * (record.source == SEVERAL),
        ]
        times, values, *more = self._columns(chain, start, last, names)
        said = [*zip(values, more[0], strict=True)] if record.has_likelihoods else values
        sources = numbered(more[-1])[0] if record.source == SEVERAL else 0
        reports = read_columns(lambda key: self.reader.said(chain, key), times, said, sources)
        return to_series(variable, self.step_micros, reports, first, min(last, self.now_step))

    def step_after(self, chain: Chain, first: int, last: int, count: int) -> int:
        record, micros = self._records[chain], self.step_micros
        if record.count <= count or record.latest < first * micros:
            return last
        return self._archive.time_after(chain, first * micros, last * micros, count) // micros

    def has_likelihoods(self, chain: Chain) -> bool:
        return self._records[chain].has_likelihoods

    def last_reported(self, chain: Chain) -> int:
        return self._records[chain].latest // self.step_micros

    def has(self, chain: Chain) -> bool:
        return chain in self._records

    def first_step(self, chain: Chain) -> int:
        return self._records[chain].earliest // self.step_micros

    def first_said(self, chain: Chain) -> int | None:
        time = self._records[chain].first_said if chain in self._records else FOREVER
        return None if time == FOREVER else time // self.step_micros

    def matches(self, variable: str, entity: str | None) -> Iterable[Chain]:
        if entity is None:
            return self._by_variable.get(variable, ())
        return [chain for chain in self._entities.chains(entity) if chain[0] == variable]

    def candidates(self, chain: Chain) -> Iterable[str]:
        return self._entities.candidates.get(chain, ())

    def is_a(self, entity: str, type_: str) -> bool:
        return type_ in self.types.get(entity, ())

    def entities(self, type_: str) -> list[str]:
        return sorted(entity for entity, types in self.types.items() if type_ in types)

    def arrival(self, entity: str) -> int:
        # One report may name several entities: its args come in order, then its value.
        return min(
            self._first_seq(chain) * _SLOTS + min((*chain[1], entity).index(entity), _SLOTS - 1)
            for chain in self._entities.chains(entity)
        )

    def _first_seq(self, chain: Chain) -> int:
        record = self._records[chain]
        if record.first_seq == UNKNOWN:
            record.first_seq = min(r.seq for r in (*self._fact(chain), *self._between(chain)))
        return record.first_seq

    def earliest(self, entity: str) -> float | None:
        times = (self._records[c].earliest for c in self._entities.chains(entity) if entity in c[1])
        time = min(times, default=FOREVER)
        return None if time == FOREVER else time / 1e6

    # Checkpoints

    def dump(self) -> dict[str, Any]:
        """The index, as plain data."""
        numbers = {chain: number for number, chain in enumerate(self._records)}
        return {
            "records": [
                (
                    *chain,
                    r.count,
                    r.first_seq,
                    r.earliest,
                    r.latest,
                    r.first_said,
                    r.source,
                    r.has_likelihoods,
                    r.last_reports and r.last_reports.sources,
                )
                for chain, r in self._records.items()
            ],
            "mentions": [
                (entity, numbers[chain], type_, count)
                for entity in self.types
                for (chain, type_), count in self._entities.mentions(entity).items()
            ],
            "candidates": self._entities.candidates,
            "hidden": sorted(self._hidden),
            "excluded": {chain: [*map(tuple, forms)] for chain, forms in self._excluded.items()},
            "facts": [tuple(fact) for fact in self._facts.values()],
            "horizon": self.horizon,
        }

    def restore(self, data: dict[str, Any]) -> None:
        """Take the index from `dump`, into an empty object."""
        for variable, args, *fields, source, has_likelihoods, sources in data["records"]:
            chain = variable, tuple(args)
            self._records[chain] = record = Record(chain, *fields)
            record.source, record.has_likelihoods = source, has_likelihoods
            record.last_reports = sources and LastReports(sources)
            self._by_variable.setdefault(variable, {})[chain] = None
            self.newest = max(self.newest, record.latest)
        chains = list(self._records)
        for entity, number, type_, count in data["mentions"]:
            self._entities.mention(entity, chains[number], type_, count)
        self._entities.candidates = data["candidates"]
        self._hidden, self.horizon = set(data["hidden"]), data["horizon"]
        self._excluded = {c: {Form(*f) for f in forms} for c, forms in data["excluded"].items()}
        self._facts = {fact[2]: Report(*fact) for fact in data["facts"]}


def facts_of(kb: KnowledgeBase) -> dict[Chain, Report]:
    """The facts, as reports that are older than all others and have no source."""
    return {
        (f.variable, f.args): Report(
            seq, VALUE, (f.variable, f.args), UNDATED - 1, False, None, None, f.value
        )
        for seq, f in enumerate(kb.facts, -len(kb.facts))
    }
