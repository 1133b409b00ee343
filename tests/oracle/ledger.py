"""The accepted messages, and which of them are in use."""

import copy
from contextlib import suppress
from itertools import product
from typing import NamedTuple

from tests.oracle.findings import (
    UNDATED,
    Evidence,
    Malformed,
    fact_reports,
    moment,
    named,
    read_report,
)
from tests.oracle.situation import Situation


class Refusal(Exception):
    """A report must be refused with one of `codes`, or with any code if there are none."""

    def __init__(self, *codes):
        super().__init__(*codes)
        self.codes = set(codes)


class Entry(NamedTuple):
    arrival: int
    time: float
    message: dict


class Oracle:
    def __init__(self, model):
        self.model = model
        self.clock = None  # None makes "now" the newest report's time
        self.entries, self.ids, self.retracted = [], {}, set()
        self._settle()

    def reload(self, model):
        self.model = model
        self._settle()

    def set_clock(self, time):
        self.clock = time
        self._settle()

    def report(self, message):
        """True if the message is new, False if it is a repeat."""
        if "retract" in message:
            new = message["retract"] not in self.retracted
            self.retracted.add(message["retract"])
            self._settle()
            return new
        if message.get("id") in self.ids:
            if self.ids[message["id"]] != message:
                raise Refusal
            return False
        entry = self._entry(message, len(self.entries))
        counts = message.get("id") not in self.retracted
        situation = self._admit([*self.used, entry]) if counts else None
        self.entries.append(entry)
        if "id" in message:
            self.ids[message["id"]] = message
        if counts and self.in_conflict:
            self._settle()
        elif counts:
            self.used, self.situation = [*self.used, entry], situation
        return True

    def supposing(self, messages):
        """They come one by one, as reports do."""
        twin = copy.copy(self)
        for i, message in enumerate(messages):
            twin.used = [*twin.used, twin._entry(message, len(self.entries) + i)]
            twin.situation = twin._admit(twin.used)
        return twin.situation

    def without(self, node, sources):
        """The situation if these sources had said nothing about a node. Now stays as it is."""

        def stays(report):
            step = None if node.step is None else report.time // self.model.step
            about = (report.variable, report.args, step) == node
            return not (about and report.finding and report.finding.source in sources)

        reports, now = list(filter(stays, self._reports(self.used))), self.situation.now
        return Situation(Evidence.gather(self.model, reports, now), now)

    def targets(self):
        """The (variable, args) of every target over reported entities."""
        evidence, reports = self.situation.evidence, self._reports(self.used)
        mentions = [(name, each.time) for each in reports for name, _ in named(self.model, each)]
        retired = {
            entry.message["retire"]
            for entry in self.used
            if "retire" in entry.message
            and all(
                time <= entry.time for name, time in mentions if name == entry.message["retire"]
            )
        }
        targets = set()
        for name, args in self.model.targets:
            known = product(*map(evidence.entities, self.model.variables[name].types))
            targets |= {(name, each) for each in ([tuple(args)] if args else known)}
        return {(name, args) for name, args in targets if not retired & set(args)}

    def _entry(self, message, arrival):
        now = UNDATED if self.situation.now is None else self.situation.now
        return Entry(arrival, moment(message.get("time", now)), message)

    def _reports(self, entries):
        reports = [entry for entry in sorted(entries) if "retire" not in entry.message]
        read = [read_report(self.model, entry.message, entry.time) for entry in reports]
        return [*fact_reports(self.model), *read]

    def _situation(self, entries):
        dates = [entry.time for entry in entries if "retire" not in entry.message]
        dates = [time for time in dates if time != UNDATED]
        now = max(dates, default=None) if self.clock is None else self.clock
        return Situation(Evidence.gather(self.model, self._reports(entries), now), now)

    def _admit(self, entries):
        try:
            situation = self._situation(entries)
        except Malformed:
            raise Refusal from None
        if situation.conflict:
            raise Refusal(*situation.conflict)
        return situation

    def _settle(self):
        """Use every report if that can be done. If not, take them in order while they fit."""
        live = [entry for entry in self.entries if entry.message.get("id") not in self.retracted]
        readable = []
        for entry in live:
            with suppress(Malformed):
                self._reports([entry])
                readable.append(entry)
        self.used, self.situation = readable, self._situation(readable)
        if self.situation.conflict:
            self.used, self.situation, count = [], self._situation([]), None
            while count != len(self.used):
                count = len(self.used)
                for entry in [entry for entry in readable if entry not in self.used]:
                    with suppress(Refusal):
                        self.situation = self._admit([*self.used, entry])
                        self.used.append(entry)
        self.set_aside = len(live) - len(self.used)
        self.in_conflict = len(readable) - len(self.used)
