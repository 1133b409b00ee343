"""Taking a run of routine reports, in one loop.

A report is routine if it is new, the latest of a temporal chain that is known, and from the same
source as that chain's others. For such a report, `Evidence.add` and storing it come down to what
is done here. The first that is in any doubt ends the run, and is left untouched.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from situate.errors import Refused
from situate.evidence.archive import Archive
from situate.evidence.columns import Clock, Columns, States
from situate.evidence.evidence import SEVERAL, Evidence, Record
from situate.evidence.findings import Chain, Finding
from situate.evidence.stored import LIKELIHOOD, VALUE


class Routine(NamedTuple):
    """The variables whose reports can be routine, and the finding for each of their states."""

    variables: set[str]
    states: States


class Appended(NamedTuple):
    """A run of reports that have been stored and put to use."""

    numbers: list[int]  # of their chains, in the archive
    times: list[int]
    steps: NDArray[np.int64]
    findings: list[Finding]
    chains: Sequence[Chain]  # by number

    def chain(self, place: int) -> Chain:
        return self.chains[self.numbers[place]]


class RoutineReports:
    """For one batch of messages."""

    def __init__(
        self,
        evidence: Evidence,
        archive: Archive,
        routine: Routine,
        messages: Sequence[Any],
        clock: Clock,
    ) -> None:
        self.evidence, self._archive = evidence, archive
        self._variables, self._messages = routine.variables, messages
        self._columns = columns = Columns(messages, evidence.reader, routine.states, clock)
        self._kinds: list[int] | None = None  # if all are values
        if columns.ids:
            columns.ids = [_spelled(id_, evidence) for id_ in columns.ids]
        self._used = archive.ids_among([id_ for id_ in columns.ids or () if id_])

    def note_id(self, id_: str) -> None:
        """A message of the batch has been accepted in another way."""
        self._used.add(id_)

    def take(
        self, start: int, retired: Mapping[str, object], silences: Sequence[int] | None = None
    ) -> Appended | None:
        """The run from message `start` on. Every report pays for each line of this loop.

        With `silences`, a report must also be in the newest step or later, and less than so many
        steps after its chain's last, by the chain's number.
        """
        evidence, columns, numbers = self.evidence, self._columns, list[int]()
        records, micros, newest = evidence.records, evidence.step_micros, evidence.newest
        chains, times, findings, sources = (
            columns.chains,
            columns.times,
            columns.findings,
            columns.sources,
        )
        ids, pulsed, retracted = columns.ids, evidence.pulsed, self._archive.retractions
        try:
            for place in range(start, len(chains)):
                record, time = records[chains[place]], times[place]
                if time is None:
                    time = newest
                last, number = record.latest, record.number or self._number(record)
                if time <= last or record.source != (sources[place] if sources else None):
                    break
                if (
                    ids
                    and (id_ := ids[place]) is not None
                    and (not id_ or id_ in self._used or id_ in retracted)
                ):
                    break
                if pulsed and record.chain[0] in pulsed and time // micros == last // micros:
                    break
                if retired and not retired.keys().isdisjoint(record.chain[1]):
                    break
                if (
                    silences
                    and not newest // micros <= time // micros < last // micros + silences[number]
                ):
                    break
                if time < record.first_said or record.source == SEVERAL:
                    break
                if findings[place] is None and not self._read(place, record, time):
                    break
                # Nothing can fail from here on.
                record.latest = times[place] = time
                record.by_source = None
                record.count += 1
                if time > newest:
                    newest = time
                if ids and id_:
                    self._used.add(id_)
                numbers.append(number)
        except (LookupError, TypeError, Refused):
            pass
        return self._store(start, numbers, newest) if numbers else None

    def _number(self, record: Record) -> int:
        record.number = self._archive.number(record.chain)
        return record.number

    def _read(self, place: int, record: Record, time: int) -> bool:
        """Fill in the columns for a number, a likelihood, or a state in another spelling."""
        reader, columns = self.evidence.reader, self._columns
        if record.chain[0] not in self._variables:
            return False
        report = reader.read(self._messages[place], 0, time)
        if report.kind > LIKELIHOOD:
            return False
        columns.findings[place], columns.values[place] = reader.finding(report), report.value
        if report.kind == LIKELIHOOD:
            self._kinds = self._kinds or [VALUE] * len(self._messages)
            self._kinds[place], record.has_likelihoods = LIKELIHOOD, True
        return True

    def _store(self, start: int, numbers: list[int], newest: int) -> Appended:
        evidence, archive, columns = self.evidence, self._archive, self._columns
        run = slice(start, start + len(numbers))
        kinds, dated, sources, ids = (
            column and column[run]
            for column in (self._kinds, columns.dated, columns.sources, columns.ids)
        )
        times: list[Any] = columns.times[run]
        findings: list[Any] = columns.findings[run]
        archive.extend(kinds, numbers, times, dated, sources, ids, columns.values[run])
        evidence.newest, evidence.horizon = newest, archive.last_seq
        steps = np.array(times) // evidence.step_micros
        return Appended(numbers, times, steps, findings, archive.by_number)


def _spelled(id_: object, evidence: Evidence) -> str | None:
    """An id as it is stored, or empty if it cannot be."""
    try:
        return None if id_ is None else evidence.reader.name(id_, "id")
    except Refused:
        return ""
