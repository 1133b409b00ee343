"""Taking a run of routine reports, in one loop.

A report is routine if it is new, the latest of a temporal chain that is known, and from the same
source as that chain's others. For such a report, `Evidence.add` and storing it come down to what
is done here. The first that is in any doubt ends the run, and is left untouched.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from situate.errors import Refused
from situate.evidence.archive import CHAIN, TIME, WIDTH, Archive
from situate.evidence.evidence import SEVERAL, Evidence
from situate.evidence.findings import Chain, Finding
from situate.evidence.stored import LIKELIHOOD, VALUE

_MARGIN = 1.0  # seconds; nearer to a limit, `check_plausible` decides


class Clock(NamedTuple):
    """`now` and `wall`, as for one report. If `rising`, each message is a microsecond later."""

    now: float | None
    wall: float | None
    rising: bool = False

    def at(self, place: int) -> float | None:
        if self.now is None or not self.rising:
            return self.now
        return (round(self.now * 1e6) + place) / 1e6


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
        self, evidence: Evidence, archive: Archive, messages: Sequence[Any], clock: Clock
    ) -> None:
        self.evidence, self._archive = evidence, archive
        self._messages, self._clock = messages, clock
        self._ids: set[str] | None = None  # those of the batch that are in use
        now, limits = clock.at(len(messages)), evidence.reader.limits
        wall = clock.now if clock.wall is None else clock.wall
        self._plausible = (
            -math.inf if now is None else (now - limits.seconds_behind + _MARGIN) * 1e6,
            math.inf if wall is None else (wall + limits.seconds_ahead - _MARGIN) * 1e6,
        )

    def note_id(self, id_: str) -> None:
        """A message of the batch has been accepted in another way."""
        if self._ids is not None:
            self._ids.add(id_)

    def _new_id(self, given: object, start: int) -> str | None:
        """One query finds all of the batch's ids that are stored."""
        id_ = self.evidence.reader.name(given, "id")
        if self._ids is None:
            ids = [m.get("id") for m in self._messages[start:] if type(m) is dict]
            self._ids = self._archive.ids_among(_spelled(ids))
        unused = id_ not in self._ids and id_ not in self._archive.retractions
        return id_ if unused and id_.isascii() and id_ == str(given) else None

    def take(
        self,
        start: int,
        states: Mapping[str, Mapping[str, Finding]],
        retired: Mapping[str, object],
        silences: Sequence[int] | None = None,
    ) -> Appended | None:
        """The run from message `start` on. Every report pays for each line, so it calls little.

        `states` has the variables that can be routine, with the finding for each state's name.
        With `silences`, a report must also be in the newest step or later, and less than so many
        steps after its chain's last, by the chain's number.
        """
        evidence, archive, messages = self.evidence, self._archive, self._messages
        records, reader, micros = evidence.records, evidence.reader, evidence.step_micros
        (earliest, latest), newest, seq = self._plausible, evidence.newest, archive.last_seq
        now = None if self._clock.now is None else round(self._clock.now * 1e6)
        rising, pulsed, rows, findings = self._clock.rising, evidence.pulsed, [], []  # type: ignore[var-annotated]
        spelling: object = self  # of the last time that was read; reports of one moment share it
        read_time, ids = 0, set[str]()
        try:
            for place in range(start, len(messages)):
                message = messages[place]
                if type(message) is not dict:
                    break
                name, args, time = message["variable"], message.get("args"), message.get("time")
                if type(args) is list:
                    record, keys = records[name, tuple(args)], 3
                elif args is None:
                    record, keys = records[name, ()], 2
                else:
                    break
                if time is None:
                    time, dated = newest if now is None else now + place * rising, False
                else:
                    if time != spelling or type(time) is bool:
                        read_time, spelling = reader.plain_time(time), time
                        if not earliest < read_time < latest:
                            break
                    time, dated = read_time, True
                    keys += 1
                source = id_ = None
                if len(message) != keys:
                    if (source := message.get("source")) is not None:
                        keys += 1
                    if (id_ := message.get("id")) is not None:
                        keys += 1
                        if (id_ := self._new_id(id_, start)) is None or id_ in ids:
                            break
                chain, last = record.chain, record.latest
                if time <= last or source != record.source or source == SEVERAL:
                    break
                if (pulsed and name in pulsed and time // micros == last // micros) or (
                    time < record.first_said
                    or (retired and not retired.keys().isdisjoint(chain[1]))
                ):
                    break
                number = record.number or archive.number(chain)
                if silences is not None and not (
                    newest // micros <= time // micros < last // micros + silences[number]
                ):
                    break
                kind, value, named = VALUE, message.get("value"), states[name]
                finding = named.get(value) if type(value) is str and len(message) == keys else None
                if finding is None:
                    report = reader.read(message, seq + 1, time)
                    kind, value = report.kind, report.value
                    if kind > LIKELIHOOD or (finding := reader.finding(report)) is None:
                        break
                    record.has_likelihoods |= kind == LIKELIHOOD
                # Nothing can fail from here on.
                seq += 1
                record.by_source = seq, kind, chain, time, dated, source, id_, value
                record.finding, record.latest, record.number = finding, time, number
                record.count += 1
                if time > newest:
                    newest = time
                if id_ is not None:
                    ids.add(id_)
                rows += seq, kind, number, time, 1 if dated else 0, source or "", id_ or "", value
                findings.append(finding)
        except (LookupError, TypeError, ValueError, Refused):
            pass
        if not findings:
            return None
        archive.extend(rows, ids)
        evidence.newest, evidence.horizon = newest, seq
        if self._ids is not None:
            self._ids |= ids
        times = rows[TIME::WIDTH]
        return Appended(
            rows[CHAIN::WIDTH], times, np.array(times) // micros, findings, archive.by_number
        )


def _spelled(ids: list[Any]) -> list[str]:
    """Those that may be routine, as text."""
    texts = (str(id_) if type(id_) is int and abs(id_) < 10**60 else id_ for id_ in ids)
    return [text for text in texts if type(text) is str and text.isascii()]
