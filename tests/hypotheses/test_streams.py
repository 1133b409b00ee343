"""Long chains of gates, storms, shared causes and watched groups, against sums made here."""

import math
import sqlite3
from contextlib import closing
from functools import cache
from itertools import combinations, pairwise
from random import Random

import pytest

from situate import Workspace
from situate.evidence.archive import Archive
from situate.hypotheses.association import independent
from situate.settings import HypothesisSettings
from tests.hypotheses.alarms import FEATURES, alarms, model, send
from tests.hypotheses.models import tree
from tests.hypotheses.test_publishing import drain
from tests.oracle import chains
from tests.properties.harness import play
from tests.properties.scenario import Scenario
from tests.workspace.kit import about, kb, say, workspace


def weights(some, features, pair=()):
    """Of the worlds with no storm, and with one."""

    def given(chance_of_a):
        @cache
        def grouped(group):
            a, n = sum(some[site][1] == "a" for site in group), len(group)
            looks = chance_of_a * 0.9**a * 0.1 ** (n - a)
            looks += (1 - chance_of_a) * 0.1**a * 0.9 ** (n - a)
            span = (some[group[-1]][0] - some[group[0]][0]) / 60
            lasting = sum(p * max(d - span, 0) / d**n for d, p in ((1 / 3, 0.7), (1.5, 0.3)))
            return (
                0.7 * 1.8**n * math.exp(-1.8) * looks * (lasting if "duration" in features else 1)
            )

        times = {site: time for site, (time, _) in some.items()}
        return chains.total(times, 60, lambda _: 0.4 * 0.5, grouped, pair)

    return 0.8 * given(0.6), 0.2 * given(0.5 if "shared" in features else 0.6)


def check(ws, some, features):
    whole, order = weights(some, features), sorted(some, key=some.get)
    for pair in list(pairwise(order))[::17]:
        answer = ws.ask({"variable": "Together", "args": list(pair)})
        assert answer["exact"]
        right = sum(weights(some, features, pair)) / sum(whole)
        assert answer["posterior"]["yes"] == pytest.approx(right, abs=1e-10)
    storm = ws.ask(about("Storm"))
    assert storm["exact"]
    assert storm["posterior"]["yes"] == pytest.approx(whole[1] / sum(whole), abs=1e-10)


@pytest.mark.parametrize("features", [(), ("duration",), ("shared",), tuple(FEATURES)], ids=str)
def test_a_long_chain_is_exact_whatever_happens_to_it(features):
    some, late = alarms(150), {"late": (1001, "b"), "early": (-5, "a")}
    with closing(sqlite3.connect(":memory:")) as connection:
        ws = Workspace(
            kb(model(*features).replace("0.4}}", "0.9}}")), archive=(archive := Archive(connection))
        )
        retained = {}
        for site, alarm in some.items():
            drain(send(ws, {site: alarm}), retained)
        ws.reload(edited := kb(model(*features)))
        check(ws, some, features)

        drain(send(ws, late), retained)
        for site in ("s0-60", "s0-61", "s0-62", "s0-149"):  # which cuts the chain in two
            ws.report({"retract": site})
            del some[site]
        drain(ws, retained)
        check(ws, some | late, features)

        checkpoint = ws.checkpoint()
        archive.flush()
        again = Workspace(edited, archive=Archive(connection), checkpoint=checkpoint)
        assert drain(again).keys() == retained.keys()
        check(again, some | late, features)


def test_an_alarm_costs_and_changes_the_same_however_long_the_chain_is(monkeypatch):
    weighed, original = [], independent.weighed
    monkeypatch.setattr(independent, "weighed", lambda *a: weighed.append(1) or original(*a))

    def last_alarm(count):
        earlier = {f"e{n}": (-30 * n, "ab"[n % 3 % 2]) for n in range(1, count)}
        drain(ws := send(workspace(model()), earlier))
        weighed.clear()
        return set(drain(send(ws, {"new": (0, "a")}))), len(weighed)

    changed, work = last_alarm(150)
    assert 0 < len(changed) < 100
    assert last_alarm(1500) == (changed, work)


def test_bursts_under_a_shared_cause_are_exact():
    some = {}
    for burst in range(30):
        some |= alarms(3, seed=burst, start=3600 * burst)
    check(send(workspace(model("shared")), some), some, ["shared"])


def test_a_storm_is_marked_and_leaves_the_far_ends_of_its_chain_exact():
    before = alarms(150, gaps=(30,))
    storm = alarms(60, seed=1, gaps=(1,), start=4500)
    ws = send(workspace(model()), before | storm | alarms(150, seed=2, gaps=(30,), start=4590))
    inside = ws.ask(about("Together(s1-5, s1-6)"))
    assert not inside["exact"]
    assert inside["approximation"]["method"] == "sampling"
    assert 0 < inside["approximation"]["error"] < 0.5
    assert ws.ask(about("Together(s2-148, s2-149)"))["exact"]
    first, pair = ws.ask(about("Together(s0-0, s0-1)")), ("s0-0", "s0-1")
    assert first["exact"]
    right = sum(weights(before, (), pair)) / sum(weights(before, ()))
    assert first["posterior"]["yes"] == pytest.approx(right, abs=1e-10)


@pytest.mark.parametrize("features", [(), ("duration",)], ids=str)
@pytest.mark.parametrize(("count", "gaps"), [(9, (0, 2, 9)), (40, (7, 20))])
def test_sampled_pairs_are_within_their_stated_error(features, count, gaps):
    some = alarms(count, gaps=gaps)
    exact = send(workspace(model(*features)), some)
    budget = HypothesisSettings(groups=0, moves=300_000)
    rough = send(workspace(model(*features), hypotheses=budget), some)
    for pair in combinations(list(some)[-9:], 2):
        right, got = (ws.ask({"variable": "Together", "args": list(pair)}) for ws in (exact, rough))
        assert right["exact"]
        error = abs(right["posterior"]["yes"] - got["posterior"]["yes"])
        assert error <= got.get("approximation", {"error": 1e-9})["error"] < 0.06
        assert error < 0.025


def test_a_group_that_is_watched_for_long_equals_brute_force():
    random, events = Random(0), []
    for site in ("s1", "s2"):
        events.append({"report": say(f"Zone({site})", "north", 0)})
    for step in range(60):
        for site in ("s1", "s2"):
            reading = say(f"Ping({site})", random.choice(["no", "yes"]), step, id=f"{site}-{step}")
            events.append({"report": reading})
    asks = [{"ask": about(term)} for term in ("Together(s1, s2)", "Mood(Group@s1)", "Busy(s2)")]
    changes = [{"report": {"retract": "s1-57"}}, {"report": say("Ping(s2)", "yes", 3)}]
    events += [*asks, *changes, *asks, {"ask": about("Mood(Group@s1)", 20)}]
    counts = play(Scenario([tree("chains on groups and on members")], events))
    assert counts["posterior"] >= 7
    assert not counts["abandoned"]
