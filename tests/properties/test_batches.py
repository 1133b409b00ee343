"""A long stream in batches of any size comes to just what it does one report at a time.

The oracle's scenarios are cut into batches too, but are too short to keep filter banks busy.
"""

import os
import sqlite3
from collections import Counter
from contextlib import closing, suppress
from itertools import count
from operator import itemgetter
from random import Random
from unittest.mock import patch

import orjson
import pytest

from situate import Refused, Settings, SituateError, Workspace
from situate.evidence.archive import Archive
from situate.evidence.columns import Clock
from situate.inference.components import banks
from situate.knowledge.kb import terms_of
from situate.knowledge.loading.loader import parse
from situate.workspace.state.admission import Admission
from situate.workspace.state.batches import accept_many
from tests.properties.scenario import dump
from tests.properties.shortcuts import eager
from tests.properties.streams import EPOCH, PROFILES, Profile, draw

FIRST = int(os.environ.get("SITUATE_FIRST_SEED", "0"))
SEEDS = int(os.environ.get("SITUATE_SEEDS", "24"))
PLAIN = Profile(
    ("time", "lagged"), ("missing", "ambiguous", "zeros", "moving", "devices"), (25, 30)
)
MIXED = Profile(("time",), ("missing", "ambiguous", "recursive", "zeros", "moving"), (25, 30))
JUNK = None, 7, [], {}, {"variable": "Nothing", "value": 1}, {"retract": "r1"}, {"retract": "r40"}
SPOILT = [
    *({"args": args} for args in ("a", [["a"]], None, [1])),
    *({"time": time} for time in (True, "soon", 1e14, 5, [1])),
    *({"value": value} for value in (None, True, 1, "?", [1], 1e300)),
    *({"id": id_} for id_ in ("", " r2", 3, "3", 1.5, "r\0", "é")),
    *({"source": source} for source in ("", "other", 4, None)),
    {"vaule": 1},
    {"unit": "lux"},
    {"offline": True, "value": None, "likelihood": None},
]


def stream(draw, examples, step):
    """Mostly routine, with every kind of exception among it."""
    now, sent = EPOCH, []
    dated, ids, source = draw.random() < 0.8, draw.random() < 0.4, draw.choice((None, None, "s"))
    while True:
        now += step * draw.choice((0.01,) * 12 + (0.3, 0.3, 1, 1, 3) * 2 + (draw.choice((9, 700)),))
        message = dict(draw.choice(examples))
        message |= {"time": now} if dated or draw.random() < 0.3 else {}
        message |= {"id": f"r{len(sent)}"} if ids else {}
        message |= {"source": source} if source else {}
        if (odd := draw.random()) < 0.02:
            message["time"] = now - step * draw.choice((0.5, 1, 2, 10, 60))
        elif odd < 0.04 and sent:
            message = draw.choice(sent[-5:] + sent[:1])
        elif odd < 0.05:
            message = {"retract": f"r{draw.randrange(len(sent) + 5)}"}
        elif odd < 0.055 and message.get("args"):
            message = {"retire": message["args"][0], "time": now}
        elif odd < 0.08:
            message |= draw.choice(SPOILT)
        elif odd < 0.085:
            message = draw.choice(JUNK)
        sent.append(message)
        yield now, message


def outcome(workspace, message, **clock):
    try:
        return workspace.report(message, **clock)
    except Refused as refusal:
        return refusal


def spelled(outcomes):
    return [each.as_json() if isinstance(each, Refused) else each for each in outcomes]


def near(value):
    if isinstance(value, dict):
        return {key: near(each) for key, each in value.items() if key != "state"}
    return pytest.approx(value, abs=1e-9) if isinstance(value, float) else value


def check_same(ours, theirs, *, timeless=False):
    """Rounding may decide which of two states is likelier, and whether a target has moved."""
    ignored = ("state", "time") if timeless else ("state",)
    ours, theirs = (
        {k: v for k, v in (p or {}).items() if k not in ignored} for p in (ours, theirs)
    )
    if ours.get("exact", True) or theirs.get("exact", True):
        assert ours == near(theirs)


class Twins:
    """`many` takes batches, and `single` takes one at a time and has no banks."""

    def __init__(self, kb, connections):
        self.archives = [Archive(connection) for connection in connections]
        self.many, self.single = (Workspace(kb, archive=archive) for archive in self.archives)
        self.published = {}, {}

    def alone(self):
        return patch.object(banks.Banks, "_may_join", lambda *_: False)

    def report(self, messages, now):
        with self.alone():
            expected = [outcome(self.single, m, now=now, wall=2e9) for m in messages]
        assert spelled(self.many.report_many(messages, now=now, wall=2e9)) == spelled(expected)

    def replay(self, messages):
        expected, changes = [], []
        with self.alone():
            for message in messages:
                expected.append(outcome(self.single, message))
                changes += self.single.reached() if expected[-1] is True else []
        outcomes, text = self.many.replay(messages)
        assert spelled(outcomes) == spelled(expected)
        # Within one report, targets may come in any order.
        ours = sorted(map(orjson.loads, text.splitlines()), key=itemgetter("variable", "args"))
        theirs = sorted(
            (c.payload for c in changes if c.payload), key=itemgetter("variable", "args")
        )
        for pair in zip(ours, theirs, strict=True):
            check_same(*pair)

    def publish(self, now, limit):
        for workspace, published in zip((self.many, self.single), self.published, strict=True):
            with self.alone() if workspace is self.single else patch.dict({}):
                while True:
                    published.update(
                        (c[:3], c.payload) for c in workspace.changes(now=now, limit=limit)
                    )
                    if not workspace.busy:
                        break
                assert workspace.changes(now=now) == []
        for key in self.published[0].keys() | self.published[1].keys():
            check_same(*(published.get(key) for published in self.published), timeless=True)

    def check_stored(self):
        assert self.many.status() == self.single.status()
        assert list(self.archives[0].since()) == list(self.archives[1].since())


def world(seed):
    """Versions of a knowledge base whose components stay small, and examples of its reports.

    Three in four have a component that fits a bank.
    """
    for attempt in count(1000 * seed):
        with patch.dict(PROFILES, batches=MIXED if seed % 4 == 3 else PLAIN):
            scenario = draw("batches", attempt)
        kbs = [parse({"kb.yaml": dump(version)}) for version in scenario.versions]
        reports = [e["report"] for e in scenario.events if "variable" in e.get("report", ())]
        admission = Admission(kbs[0], Settings(), Archive())
        admission.start_over()
        with admission.trusting():
            accept_many(admission, reports, Clock(None, None))
        components, zeros = admission.state.components, admission.state.analysis.may_be_impossible
        components.settle()
        if any(len(component.chains) > 9 for component in components):
            continue
        for component in components:
            with suppress(SituateError):
                components.catch_up(component)
        aims = {target.variable for target in kbs[0].targets}
        aimed = (c for c in components if any(name in aims for name, _ in c.chains))
        plain = [c for c in aimed if banks._is_plain(c) and c.filter.serial]
        if seed % 4 == 3 or (plain and not zeros):
            return kbs, [{k: r[k] for k in r.keys() - {"time", "id", "source"}} for r in reports]
    raise AssertionError


def play(seed):
    kbs, examples = world(seed)
    temporal = [e for e in examples if getattr(kbs[0].variables.get(e["variable"]), "temporal", 0)]
    random, step = Random(seed), kbs[0].step_ms / 1000
    parents = {term.variable for r in kbs[0].all_residents() for term in terms_of(r)}
    sensors = [example for example in temporal if example["variable"] not in parents]
    messages = stream(random, sensors * 60 + temporal * 8 + examples, step)
    replaying, wall_clock = seed % 3 == 0, seed % 2 == 0
    with (
        closing(sqlite3.connect(":memory:")) as one,
        closing(sqlite3.connect(":memory:")) as other,
        eager(5 * seed + 1 + seed % 4) as counts,
    ):
        twins = Twins(kbs[0], (one, other))
        for _ in range(20):
            times, batch = zip(
                *(next(messages) for _ in range(random.choice((1, 4, 15, 40)))), strict=True
            )
            now = times[-1] if wall_clock else None
            if replaying:
                twins.replay(batch)
                continue
            twins.report(batch, now)
            if (chance := random.random()) < 0.2:
                question = {
                    key: each
                    for key, each in random.choice(examples).items()
                    if key in ("variable", "args")
                }
                check_same(twins.many.ask(question, now=now), twins.single.ask(question, now=now))
            elif chance < 0.25:
                kb = random.choice(kbs)
                for workspace in (twins.many, twins.single):
                    workspace.reload(kb)
            elif chance < 0.35:
                twins.archives[0].flush()
                saved = twins.many.checkpoint()
                twins.many = Workspace(twins.many.kb, archive=twins.archives[0], checkpoint=saved)
                twins.published[0].clear()
            for later in (0, 1, 2, 60, 61, 62, 900, 3)[: random.choice((0, 1, 1, 1, 8))]:
                twins.publish(now and now + later * step, random.choice((None, 1, 3)))
        twins.check_stored()
    return counts


@pytest.mark.parametrize("seed", range(FIRST, FIRST + SEEDS))
def test_batches_mean_the_same_as_single_reports(seed):
    play(seed)


def test_those_streams_do_keep_banks_busy():
    counts = sum(map(play, (9, 12, 14, 16)), Counter())
    assert [way for way in ("banked", "run", "answered run", "at rest") if counts[way] < 3] == []
