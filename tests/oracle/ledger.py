"""The accepted messages, and which of them are in use."""

import copy
import math
from collections import Counter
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
from tests.oracle.language import seconds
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
        over = retired | set(filter(self.is_closed, evidence.types))
        return {(name, args) for name, args in targets if not over & set(args)}

    def is_closed(self, name):
        """Whether `close_after` has passed for an entity, and for a group's likely members too."""
        if not any("close_after" in each for each in self.model.hypotheses):
            return False
        situation, shares = self.situation, Counter()
        for weight, world in situation.weighted if self._is_group(name) else ():
            members = world.groups[name].members if name in world.groups else ()
            for member in members:
                shares[member] += weight
        entities = {entity for (entity, _), share in shares.items() if share >= 1e-4}
        entities.add(name.partition("@")[2] or name)
        kinds = [h for h in self.model.hypotheses if name.startswith(f"{h['entity']}@")]
        return all("close_after" in each for each in kinds) and all(map(self._has_lapsed, entities))

    def _is_group(self, name):
        types = self.situation.evidence.types.get(name, ())
        return "@" in name or any(each["entity"] in types for each in self.model.hypotheses)

    def _has_lapsed(self, entity):
        model, types = self.model, self.situation.evidence.types[entity]
        delays = [
            seconds(each["close_after"]) if "close_after" in each else math.inf
            for each in model.hypotheses
            if each["entity"] in types
            or any(
                model.variables[role["link"]].types[0] in types for role in each["roles"].values()
            )
        ]
        reports = self._reports(self.used)
        latest = max(each.time for each in reports if entity in dict(named(model, each)))
        if not delays or latest == UNDATED:
            return False
        return round(self.situation.now - latest, 6) >= max(delays)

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
