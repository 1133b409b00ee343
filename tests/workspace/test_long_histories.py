"""A long history costs only as much as the model remembers of it, and the answers stay exact."""

import random
import sqlite3
from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
import pytest

from situate import Refused, Workspace
from situate.evidence.archive import Archive
from situate.evidence.reports import ReportReader
from tests.workspace.kit import CHAIN, HIDDEN, MOVES, SEES, about, kb, say

START = 1_772_352_000
EDITED = np.array([[0.7, 0.3], [0.2, 0.8]])
OFTEN = np.array([[0.8, 0.2], [0.2, 0.8]])


def edited(text):
    return text.replace("no: [0.9, 0.1], yes: [0.2", "no: [0.7, 0.3], yes: [0.2").replace(
        "no': [0.9, 0.1]", "no': [0.7, 0.3]"
    )


def readings(count):
    """By step, with gaps. A shorter history is the end of a longer one."""
    draw = random.Random(0)
    return dict(sorted((-2 * n - draw.randrange(2), draw.randrange(2)) for n in range(count)))


def motion(step, value, **more):
    return say("Motion(hall)", ["off", "on"][value], START + step, **more)


def smoothed(seen, step, *models):
    """P(Occupied = yes) at a step, given all readings, under equally likely transitions."""
    logs, beliefs, first = [], [], min(seen)
    for moves in models:
        joint, log = np.diag([0.5, 0.5]), 0.0  # by the state at `step`, and the latest
        for at in range(first, max(*seen, step) + 1):
            joint = joint @ moves if at > first else joint
            joint = joint * SEES[:, seen[at]] if at in seen else joint
            joint = np.diag(joint.sum(axis=0)) if at <= step else joint
            log, joint = log + np.log(joint.sum()), joint / joint.sum()
        logs.append(log)
        beliefs.append(joint[1].sum())
    return pytest.approx(np.average(beliefs, weights=np.exp(logs - np.max(logs))), abs=1e-10)


class Site:
    def __init__(self, connection, text, reports):
        self.connection, self.published, self.archive = connection, [], None
        self.start(text)
        for report in reports:
            self.workspace.report(report)
        self.settle()

    def start(self, text):
        if self.archive:
            self.archive.flush()
            self.connection.commit()
        self.archive = Archive(self.connection)
        self.workspace = Workspace(kb(text), archive=self.archive)

    def settle(self):
        self.published.extend(change.payload for change in self.workspace.changes(limit=10))
        while self.workspace.busy:
            self.published.extend(change.payload for change in self.workspace.changes(limit=10))

    def ask(self, step=None):
        answer = self.workspace.ask(about("Occupied(hall)", step and START + step))
        assert answer["exact"]
        return answer["posterior"]["yes"]

    @contextmanager
    def costing(self):
        """Counts hundreds of SQLite instructions, and the reports that are read."""
        cost = [0, 0]

        def instructions():
            cost[0] += 1

        def finding(*arguments):
            cost[1] += 1
            return read(*arguments)

        read = ReportReader.finding
        self.connection.set_progress_handler(instructions, 100)
        with patch.object(ReportReader, "finding", finding):
            yield cost
        self.connection.set_progress_handler(None, 0)


@pytest.fixture
def site():
    connections = []

    def make(text, reports):
        connections.append(sqlite3.connect(":memory:"))
        reports = [motion(*item) for item in reports.items()] if type(reports) is dict else reports
        return Site(connections[-1], text, reports)

    yield make
    for connection in connections:
        connection.close()


def edit(site, text, seen):
    site.workspace.reload(kb(edited(text)))
    return None, EDITED


def start(site, text, seen):
    site.start(edited(text))
    return None, EDITED


def late_report(site, text, seen):
    step = next(step for step in range(-3000, 0) if step not in seen)
    seen[step] = 1
    site.workspace.report(motion(step, 1))
    return step + 1, MOVES


def past_question(site, text, seen):
    return -3500, MOVES


WORKS = edit, start, late_report, past_question


@pytest.mark.parametrize("work", WORKS)
def test_a_model_that_forgets_reads_no_more_of_a_longer_history(site, work):
    costs = []
    for count in 2100, 2100 + 8 * 2048:  # the same number have no tally yet
        seen = readings(count)
        here = site(CHAIN, seen)
        here.start(CHAIN)
        here.settle()
        here.archive._extend_index()
        with here.costing() as cost:
            step, moves = work(here, CHAIN, seen)
            here.settle()
            found = here.ask(step)
        costs.append(cost)
        assert found == smoothed(seen, step or max(seen), moves)
        assert all(payload["exact"] for payload in here.published)
    short, long = costs
    assert long[0] <= 1.2 * short[0] + 10 and long[1] <= 1.2 * short[1], costs


@pytest.mark.parametrize("work", WORKS)
def test_a_model_that_never_forgets_stays_exact(site, work):
    seen = readings(3000)
    here = site(HIDDEN, seen)
    step, moves = work(here, HIDDEN, seen)
    here.settle()
    assert here.ask(step) == smoothed(seen, step or max(seen), moves, OFTEN)
    assert here.published[-1]["exact"]


def test_a_provisional_answer_comes_at_once_and_follows_reports_until_the_exact_one(site):
    seen = readings(20_000)
    workspace = site(HIDDEN, seen).workspace
    workspace.reload(kb(edited(HIDDEN)))
    changes = []
    while workspace.behind:
        changes += workspace.changes(limit=10)
    (first,) = changes
    assert first.payload["exact"] is False
    assert first.payload["approximation"] == {"method": "provisional", "error": None}
    assert workspace.status()["rebuilding"]["parts"] == 1

    seen[1], seen[2] = 1, 1
    workspace.report(motion(1, 1))
    workspace.report(motion(2, 1))
    (second,) = workspace.changes(limit=10)
    assert second.payload["exact"] is False
    assert second.payload["posterior"]["yes"] > first.payload["posterior"]["yes"]

    while workspace.busy:
        changes += workspace.changes(limit=10)
    last = changes[-1].payload
    assert last["exact"] and "approximation" not in last
    assert last["posterior"]["yes"] == smoothed(seen, 2, EDITED, OFTEN)
    assert workspace.status()["rebuilding"]["parts"] == 0


def test_a_chain_that_cannot_change_is_not_taken_to_forget(site):
    """Its first report settles it, and thousands of later ones say the opposite."""
    text = CHAIN.replace("no: [0.9, 0.1], yes: [0.2, 0.8]", "no: [1, 0], yes: [0, 1]")
    first = say("Occupied(hall)", "yes", START - 5000)
    here = site(text, [first, *(motion(step, 0) for step in range(-4000, 0))])
    here.start(text.replace("[0.3, 0.7]", "[0.4, 0.6]"))
    assert here.ask() == 1
    with pytest.raises(Refused, match="Occupied") as refusal:
        here.workspace.report(say("Occupied(hall)", "no", START - 2000))
    assert refusal.value.code == "contradiction"
    assert here.ask(-1000) == 1


def test_an_edit_that_adds_a_zero_finds_the_old_report_that_clashes(site):
    reports = [motion(*item) for item in readings(3000).items()]
    reports += [
        say("Occupied(hall)", "yes", START - 4000),
        say("Occupied(hall)", "no", START - 3999),
    ]
    here, latching = site(CHAIN, reports), CHAIN.replace("yes: [0.2, 0.8]", "yes: [0, 1]")
    here.workspace.reload(kb(latching))
    assert (here.workspace.status()["set_aside"], here.ask()) == (1, 1)
    here.start(latching.replace("[0.3, 0.7]", "[0.4, 0.6]"))
    assert (here.workspace.status()["set_aside"], here.ask()) == (1, 1)
    here.start(CHAIN)
    assert here.workspace.status()["set_aside"] == 0
    assert here.ask(-3999) == 0


def test_reports_that_an_edit_cannot_read_are_counted_and_come_back(site):
    seen = readings(3000)
    here = site(CHAIN, seen)
    here.start(CHAIN.replace("[off, on]", "[off, moving]"))
    assert here.workspace.status()["set_aside"] == sum(seen.values())
    quiet = {step: value for step, value in seen.items() if not value}
    assert here.ask(-10) == smoothed(quiet, -10, MOVES)
    here.workspace.reload(kb(CHAIN))
    assert here.workspace.status()["set_aside"] == 0
    assert here.ask(-10) == smoothed(seen, -10, MOVES)


def test_tallies_are_made_again_after_a_release_that_keeps_none_has_used_the_journal(site):
    seen = readings(5000)
    here = site(HIDDEN, seen)
    here.start(HIDDEN)
    here.archive = None
    before = (START - 6000) * 10**6
    here.connection.execute("DELETE FROM reports WHERE time < ?", (before,))
    here.connection.execute("INSERT INTO purges VALUES (5000, ?)", (before,))
    here.start(HIDDEN.replace("[off, on]", "[off, moving]"))
    left = {step: value for step, value in seen.items() if step >= -6000}
    assert here.workspace.status()["set_aside"] == sum(left.values())
    here.start(HIDDEN)
    assert here.ask(-5990) == smoothed(left, -5990, MOVES, OFTEN)


@pytest.mark.parametrize("restart", [False, True])
def test_retention_in_slices_ends_on_the_reports_that_remain(site, restart):
    seen = readings(3000)
    here, cut = site(HIDDEN, seen), START - 1000
    assert here.workspace.forget_before(cut, limit=200) == 200
    if restart:
        here.start(HIDDEN)
    while here.workspace.forget_before(cut, limit=200):
        here.settle()
    left = {step: value for step, value in seen.items() if step >= -1000}
    assert here.ask(-995) == smoothed(left, -995, MOVES, OFTEN)
