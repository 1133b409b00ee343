"""Hypotheses on long streams: watched groups, chains of gates, storms and shared causes."""

from __future__ import annotations

import sqlite3
import time
from itertools import combinations
from random import Random

import numpy as np

from benchmarks.harness import (
    ROOT,
    dearer,
    duration,
    fresh_process,
    megabytes,
    numbers,
    peak_memory,
    race,
    ratio,
    row,
    scratch,
)
from benchmarks.hypotheses import crowded, fed, worlds
from situate import Settings, Workspace, load
from situate.evidence.archive import Archive
from situate.knowledge.loading.loader import parse
from situate.settings import HypothesisSettings
from tests.support.brokers import MOSQUITTO, Mosquitto
from tests.support.client import Client
from tests.support.daemon import Daemon

INCIDENTS = ROOT / "kb" / "incidents"
START = 1_767_225_600
HOUR, DAY, WEEK = 120, 2880, 20_160  # in alarms
STORM = """
variables: {Storm: {states: [no, yes]}}
fragments: {storm: {resident: {Storm: {table: [0.9, 0.1]}}}}
targets: [Storm]
"""


def incidents(*, closing=True, shared=False):
    text = (INCIDENTS / "incidents.yaml").read_text()
    if not closing:
        text = text.replace("close_after:", "#")
    if not shared:
        return parse({"incidents.yaml": text})
    cause = "{given: Storm, table: {no: [0.3, 0.5, 0.2], yes: [0.7, 0.25, 0.05]}}"
    text = text.replace("{table: [0.3, 0.5, 0.2]}", cause)
    return parse({"incidents.yaml": text, "storm.yaml": STORM})


def alarm(number, moment):
    """Its three reports. The number alone decides what they say."""
    random = Random(number)
    said = {
        "BuildingOf": "hall",
        "Symptom": random.choice(["on_battery", "unreachable", "overheating"]),
        "Aisle": random.choice("abcd"),
    }
    about = {"args": [f"a{number}"], "time": START + moment}
    return [{"variable": name, **about, "value": value} for name, value in said.items()]


def steady(first, end):
    return [alarm(number, 30 * number) for number in range(first, end)]


def take(workspace, reports):
    """Returns every change that follows, each of which must be exact."""
    for report in reports:
        workspace.report(report)
    changes = workspace.changes()
    assert all(change.payload is None or change.payload["exact"] for change in changes)
    return changes


def fill(workspace, items, each=50):
    for first in range(0, len(items), each):
        take(workspace, [report for item in items[first : first + each] for report in item])
    return workspace


def watched(quick):
    kb, last, turns = crowded("air-defence", 10), 1000 if quick else 10_000, 10
    world = next(w for w in worlds(kb, 10, 10, 1) if "Traffic" not in str(w.reports))
    setting = [report for report in world.reports if report["variable"] != "Emission"]
    sites = list(dict.fromkeys(report["args"][0] for report in setting))

    def step(number):
        random = Random(number)
        return [
            {"variable": "Emission", "args": [site], "time": START + 600 * number, "value": value}
            for site, value in zip(sites, random.choices(["silent", "active"], k=10), strict=True)
        ]

    young = [fill(Workspace(kb), [setting, *map(step, range(8))], 1) for _ in range(turns)]
    old = fill(Workspace(kb), [setting, *map(step, range(last))])
    timed = race(
        {
            "young": (lambda pair: take(*pair), [(w, [r]) for w in young for r in step(8)]),
            "old": (lambda r: take(old, [r]), [r for n in range(turns) for r in step(last + n)]),
        }
    )
    large, small = timed["old"].seconds, timed["young"].seconds
    work = f"air-defence, 10 sites: a report and its changes at step {last:,}, exact"
    yield row(work, "at step 8", "at most 1.2x", dearer(large, small), large <= 1.2 * small)


def chain(quick):
    kb, length, sides = incidents(closing=False), DAY if quick else WEEK, {}
    for name, before in (("hour", HOUR), ("week", length)):
        workspace = fill(Workspace(kb), steady(-before, 0))
        sides[name] = (lambda reports, w=workspace: take(w, reports), steady(0, 120))
    timed = race(sides)
    large, small = timed["week"].seconds, timed["hour"].seconds
    topics = np.mean([len(changes) for changes in timed["week"].results])
    work = f"incidents, an alarm every 30 s: an alarm and its changes after {length:,}, exact"
    measured = f"{dearer(large, small)}, changing {topics:.0f} topics"
    yield row(work, "after an hour", "at most 1.2x", measured, large <= 1.2 * small)


def footprints(length):
    """Peak memory, and the mean number of retained topics in the last six hours, day by day."""
    with scratch() as folder:
        archive = Archive(connection := sqlite3.connect(folder / "archive"))
        workspace, retained, counts, found = Workspace(incidents(), archive=archive), set(), [], []
        for first in range(0, length, 10):
            for change in take(workspace, [r for each in steady(first, first + 10) for r in each]):
                (retained.add if change.payload else retained.discard)((change.name, change.args))
            archive.flush()
            connection.commit()
            counts.append(len(retained))
            if (first + 10) % DAY == 0:
                found.append((peak_memory(), np.mean(counts[-72:])))
        connection.close()
    return found


def closing(quick):
    with fresh_process() as process:
        first, *_, last = days = process.submit(footprints, 2 * DAY if quick else WEEK).result()
    for what, spell, small, large in zip(
        ("peak memory", "retained topics"), (megabytes, "{:.0f}".format), first, last, strict=True
    ):
        work = f"The same with close_after: {what} after {len(days)} days"
        measured = f"{ratio(large / small)} ({spell(large)} against {spell(small)})"
        yield row(work, "after a day", "at most 1.2x", measured, large <= 1.2 * small)


def storm(quick):
    size, seconds = (200, 12) if quick else (1000, 60)
    alarms = [alarm(number, number * seconds / size) for number in range(size)]
    pairs = [[f"a{a}", f"a{b}"] for a, b in combinations(range(0, size, size // 25), 2)]
    questions = [{"variable": "Together", "args": pair} for pair in pairs]
    with (
        scratch() as folder,
        Mosquitto(folder / "mosquitto", "allow_anonymous true\nmax_queued_messages 0\n") as broker,
        Daemon(folder, INCIDENTS, broker),
        Client(broker.port) as client,
    ):
        began = time.monotonic()
        for number, reports in enumerate(alarms):
            time.sleep(max(0, began + number * seconds / size - time.monotonic()))
            for report in reports:
                client.report(report, wait=False)
        sent = quiet_since = time.monotonic()
        client.wait(f"situate/posteriors/IncidentOf/a{size - 1}", timeout=300)
        heard = 0
        while time.monotonic() < quiet_since + 20 or not heard:
            if heard != (heard := sum("/status" not in topic for topic, _ in client.heard[:])):
                quiet_since = time.monotonic()
            time.sleep(0.2)
        assert all(f"situate/posteriors/IncidentOf/a{n}" in client.latest for n in range(size))
        answers = [client.ask(question) for question in questions]
    delay, work = quiet_since - sent, f"{size:,} alarms in {seconds} s, through Mosquitto"
    measured = f"{duration(delay)}; {heard:,} messages in all"
    yield row(
        f"{work}: the last change after the last alarm", "none", "60 s", measured, delay <= 60
    )

    long = HypothesisSettings(seed=1, moves=20 * HypothesisSettings().moves)
    reports = [report for each in alarms for report in each]
    reference = fed(load(INCIDENTS), reports, Settings(hypotheses=long))
    errors = np.array(
        [
            abs(numbers(answer, False)[1] - numbers(reference.ask(question), False)[1])
            for question, answer in zip(questions, answers, strict=True)
        ]
    )
    stated = answers[0]["approximation"]["error"]
    yield row(
        f"{work}: the error of Together, {len(pairs)} pairs",
        "a run 20 times as long",
        "within the stated error",
        f"worst {errors.max():.2f}, mean {errors.mean():.3f}; stated {stated:.2f}",
        np.mean(errors <= stated) >= 0.95,
    )


def shared_cause(quick):
    bursts = [alarm(3 * b + n, 3600 * b + 10 * n) for b in range(30) for n in range(3)]
    for closes in (True, False):

        def play(kb):
            return fill(Workspace(kb), bursts, 1)

        kbs = {name: incidents(closing=closes, shared=name) for name in (False, True)}
        timed = race({name: (play, [kb] * (2 if quick else 5)) for name, kb in kbs.items()}, 5)
        large, small = timed[True].seconds, timed[False].seconds
        work = (
            f"30 bursts under a shared cause, {'with' if closes else 'without'} close_after, exact"
        )
        yield row(work, "no shared cause", "at most 3x", dearer(large, small), large <= 3 * small)


def measure(quick: bool) -> list[dict]:
    parts = (watched, chain, closing, shared_cause, *[storm] * (MOSQUITTO is not None))
    return [each for part in parts for each in part(quick)]
