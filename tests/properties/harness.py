"""Plays a scenario to a workspace and to the oracle, side by side."""

import copy
import sqlite3
from contextlib import ExitStack, closing
from itertools import groupby, islice
from random import Random

from situate import Budget, Settings, Workspace
from situate.errors import Refused
from situate.evidence.archive import Archive
from situate.knowledge.loading.loader import parse
from tests.oracle.findings import UNDATED
from tests.oracle.language import Model
from tests.oracle.ledger import Oracle, Refusal
from tests.oracle.retrieval import Undecided
from tests.oracle.situation import hypothesised
from tests.properties.checks import TOLERANCE, check_answer, check_tables, require, same
from tests.properties.scenario import dump
from tests.properties.shortcuts import eager, only

SETTINGS = Settings()


def play(scenario):
    """Raises Disagreement at the first one. Returns a count of what was compared."""
    with closing(sqlite3.connect(":memory:")) as connection, eager(len(scenario.events)) as counts:
        run = _Run(scenario, connection, counts)
        try:
            with run.patches:
                for event in in_batches(copy.deepcopy(scenario.events)):
                    kind, *_ = event
                    getattr(run, kind)(*event.values())
        except Undecided:
            run.counts["abandoned"] += 1
        return run.counts


def in_batches(events):
    """Cuts each stretch of reports at random. A batch of one is a single report."""
    draw = Random(len(events))
    for are_reports, stretch in groupby(events, lambda event: "report" in event):
        while some := list(islice(stretch, draw.choice((1, 1, 2, 5, 50)) if are_reports else 1)):
            yield some[0] if len(some) == 1 else {"batch": [event["report"] for event in some]}


def is_provisional(payload):
    return payload.get("approximation", {}).get("method") == "provisional"


class _Run:
    def __init__(self, scenario, connection, counts):
        self.texts = [dump(version) for version in scenario.versions]
        self.models = [Model(text) for text in self.texts]
        self.connection, self.counts = connection, counts
        self.durable = any("restart" in event for event in scenario.events)
        self.oracle = Oracle(self.models[0])
        self.kb = parse({"kb.yaml": self.texts[0]})
        self.now = self.saved = None
        self.accepted, self.sent = 0, []
        self.settings, self.patches = SETTINGS, ExitStack()
        self.start()

    def budget(self, keys):
        ways = {key: keys.pop(key) for key in ("programs", "anneal") if key in keys}
        self.patches.enter_context(only(**ways))
        self.settings = Settings(budget=Budget(**keys))
        self.start()

    def start(self):
        self.archive = Archive(self.connection) if self.durable else None
        self.workspace = Workspace(
            self.kb, self.settings, archive=self.archive, checkpoint=self.saved
        )
        self.published = {"posterior": {}, "hypothesis": {}}

    def checkpoint(self, _):
        self.saved = self.workspace.checkpoint()
        if self.archive:
            self.archive.flush()
            self.connection.commit()

    def restart(self, _):
        self.archive.flush()
        self.connection.commit()
        self.start()
        self.counts["resumed" if self.workspace.resumed else "replayed"] += 1

    def clock(self, time):
        self.now = time
        self.oracle.set_clock(time)

    def reload(self, version):
        self.kb = parse({"kb.yaml": self.texts[version]})
        self.oracle.reload(self.models[version])
        self.workspace.reload(self.kb)

    def report(self, message):
        try:
            got = self.workspace.report(copy.deepcopy(message), now=self.now)
        except Refused as error:
            got = error
        self.check_outcome(message, got)

    def batch(self, messages):
        outcomes = self.workspace.report_many(copy.deepcopy(messages), now=self.now)
        for message, got in zip(messages, outcomes, strict=True):
            self.check_outcome(message, got)

    def check_outcome(self, message, got):
        self.accepted += got is True
        if message.get("id") in self.oracle.retracted:
            return  # it counts for nothing, whatever the reply
        if got is False and "id" not in message and self.repeats(message):
            return  # the oracle would store it again, and count it twice if it is set aside
        try:
            new = self.oracle.report(message)
        except Refusal as refusal:
            detail = f"{message} gave {got!r}, not a refusal {sorted(refusal.codes)}"
            require(isinstance(got, Refused), f"not refused {sorted(refusal.codes)}", detail)
            require(not refusal.codes or got.code in refusal.codes, "refusal code", detail)
            self.counts["refused"] += 1
            return
        require(isinstance(got, bool), f"refused {getattr(got, 'code', '')}", f"{message}: {got}")
        may_be_either = "id" not in message and message in self.sent
        require(got == new or may_be_either, "repeat", f"{message} gave {got}")
        self.sent.append(message)

    def ask(self, question, expect=None):
        answer = self.workspace.ask(copy.deepcopy(question), now=self.now)
        self.compare(question, answer)
        if question.get("network") and "posterior" in answer:
            check_tables(self.workspace.network(question, now=self.now), answer["posterior"])
        if isinstance(expect, str):
            require(answer.get("error", {}).get("code") == expect, "expected", answer)
        elif expect:
            require(same(answer.get("posterior", {}), expect), "expected", answer)

    def compare(self, question, answer):
        try:
            self.counts[check_answer(self.oracle, question, answer)] += 1
            if method := answer.get("approximation", {}).get("method"):
                self.counts.update(method.split(", "))
                if "sampling" in method and not self.oracle.model.has_time:
                    self.compare_with_fresh(question, answer)
        except Undecided:
            self.counts["undecided"] += 1
            self.compare_with_fresh(question, answer)

    def compare_with_fresh(self, question, answer):
        """Where the oracle has no opinion, the way here must still not have mattered."""
        if self.oracle.model.hypotheses:  # their names come from the order of arrival
            return
        fresh = Workspace(self.kb, self.settings)
        try:
            for entry in sorted(self.oracle.used, key=lambda entry: entry.time):
                dated = {} if entry.time == UNDATED else {"time": entry.time}
                fresh.report(entry.message | dated, now=self.now if dated else None)
        except Refused:  # in this order some report comes before the one that makes it possible
            return
        other = fresh.ask(question, now=self.now)
        marks = [each.get("approximation", {}).get("method", "") for each in (answer, other)]
        if marks[0] == marks[1] and (not marks[0] or not self.oracle.model.has_time):
            agree = same(answer.get("posterior", {}), other.get("posterior", {}))
            require(agree, "order matters", f"{question} gave {answer}, but afresh {other}")

    def changes(self, limit):
        for _ in range(10_000):
            for change in self.workspace.changes(now=self.now, limit=limit):
                retained = self.published[change.kind]
                retained[change.name, change.args] = copy.deepcopy(change.payload)
                if change.payload is None:
                    del retained[change.name, change.args]
                elif is_provisional(change.payload):
                    require(change.payload["exact"] is False, "provisional", change)
                    self.counts["provisional"] += 1
            if not self.workspace.busy:
                break
        require(not self.workspace.busy, "always busy", limit)
        self.check_status()
        self.check_targets()
        self.check_groups()

    def repeats(self, message):
        """Whether it equals the last report, or has a time and equals the last of its instance."""
        about = [message.get(key) for key in ("variable", "args")]
        alike = [sent for sent in self.sent if [sent.get("variable"), sent.get("args")] == about]
        return (alike if "time" in message else self.sent)[-1:] == [message]

    def check_status(self):
        status = self.workspace.status()
        require(status["accepted"] == self.accepted, "accepted", f"{status}, not {self.accepted}")
        aside = self.oracle.set_aside
        require(status["set_aside"] == aside, "set aside", f"{status}, not {aside}")
        self.counts["set aside"] += aside

    def check_targets(self):
        posteriors, targets = self.published["posterior"], self.oracle.targets()
        reported = {key for key in posteriors if not any(map(hypothesised, key[1]))}
        if self.oracle.situation.now is None:  # a temporal target has no step yet
            variables = self.oracle.model.variables
            targets -= {key for key in targets - reported if variables[key[0]].temporal}
        require(reported == targets, "targets", f"{sorted(reported)}, not {sorted(targets)}")
        for (name, args), payload in posteriors.items():
            require(not is_provisional(payload), "provisional for good", payload)
            self.compare({"variable": name, "args": list(args)}, payload)

    def check_groups(self):
        situation, settings = self.oracle.situation, SETTINGS.hypotheses
        published = {payload["name"]: payload for payload in self.published["hypothesis"].values()}
        names = {name for world in situation.worlds for name in world.groups if "@" in name}
        for name in sorted(names | {name for name in published if "@" in name}):
            exists = situation.ask({"variable": "Exists", "args": [name]}).posterior["yes"]
            detail = f"{name} exists with {exists}, but published are {published}"
            if self.oracle.is_closed(name):
                require(name not in published, "group not closed", detail)
                self.counts["closed"] += exists > settings.publish_above
                continue
            if name not in published:
                require(exists <= settings.publish_above + TOLERANCE, "group unpublished", detail)
                continue
            require(exists >= settings.drop_below - TOLERANCE, "group not dropped", detail)
            require(abs(published[name]["exists"] - exists) <= TOLERANCE, "group exists", detail)
            self.counts["group"] += 1
