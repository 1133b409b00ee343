import math
import random
import sqlite3

import orjson
import pytest

from situate import Limits, Refused, Settings, Workspace
from situate.evidence.archive import Archive
from tests.workspace.kit import about, kb, lines, loaded, say, source, workspace

T = 1772352000
NOW = T + 3600


@pytest.mark.parametrize(
    ("message", "code", "cause"),
    [
        ([], "malformed", "JSON object"),
        ({}, "malformed", "no variable"),
        (say("Motoin(a)", "on", T), "unknown_variable", "did you mean Motion"),
        (say("Motion(a, b)", "on", T), "bad_args", "takes Room"),
        ({"variable": "Pet", "args": "a", "value": "no"}, "malformed", "list"),
        ({"variable": "Pet", "args": ["none"], "value": "no"}, "malformed", "'none'"),
        ({"variable": "Pet", "args": [["a"]], "value": "no"}, "malformed", "text"),
        ({"variable": "Pet", "args": ["\ud800"], "value": "no"}, "malformed", "Unicode"),
        ({"variable": "Pet", "args": ["a" * 300], "value": "no"}, "limit", "name_length"),
        (say("Motion(a)", "maybe", T), "bad_value", "maybe"),
        (about("Motion(a)", T), "malformed", "value or a likelihood"),
        (say("Motion(a)", "on", T, likelihood={"on": 1}), "malformed", "either"),
        (say("Motion(a)", {"on": -1}, T), "bad_value", "negative"),
        (say("Motion(a)", {"on": 0}, T), "bad_value", "zero"),
        (say("Co2(a)", math.nan, T), "bad_value", "finite"),
        (say("Co2(a)", {"a": 1}, T), "bad_value", "numeric"),
        (say("Motion(a)", "on", timestamp=T), "malformed", "did you mean time"),
        (say("Motion(a)", "on", T * 1000), "bad_time", "milliseconds"),
        (say("Motion(a)", "on", 12), "bad_time", "1970"),
        (say("Motion(a)", "on", NOW + 10**6), "bad_time", "ahead"),
        (say("Motion(a)", "off", T, id="m5"), "id_conflict", "m5"),
        (say("FloorOf(kitchen)", "attic", source="x"), "contradiction", "ground (a fact)"),
    ],
)
def test_a_refusal_names_its_cause_and_changes_nothing(message, code, cause):
    ws = loaded("house")
    before = ws.status(), ws.ask(about("Occupied(kitchen)"))
    with pytest.raises(Refused) as refusal:
        ws.report(message, now=NOW)
    assert refusal.value.code == code
    assert cause in refusal.value.message
    assert (ws.status(), ws.ask(about("Occupied(kitchen)"))) == before


def test_a_report_that_cannot_be_dated_is_refused():
    with pytest.raises(Refused, match="no time"):
        workspace(source("house")).report(say("Motion(a)", "on"))


@pytest.mark.parametrize("value", ["ON", " on ", True, 1, "1", "true"])
@pytest.mark.parametrize("time", ["2026-03-01 09:00", str(T), "2026-03-01T08:00:00+00:00"])
def test_usual_spellings_mean_the_same(value, time):
    clean, usual = workspace(source("house")), workspace(source("house"), zone="Europe/Oslo")
    clean.report(say("Motion(café)", "on", T))
    usual.report(
        {"variable": "Motion", "args": [" cafe\u0301"], "time": time, "value": value, "rssi": 3}
    )
    assert usual.ask(about("Occupied(café)")) == clean.ask(about("Occupied(café)"))


def test_repeats_count_once_but_the_latest_arrival_wins():
    ws = workspace(source("house"))
    taken = [ws.report(say("Motion(a)", value, T)) for value in ("on", "on", "off", "on")]
    assert taken == [True, False, True, True]
    assert ws.ask(about("Motion(a)"))["state"] == "on"
    assert [ws.report({"retract": "x"}) for _ in range(2)] == [True, False]
    assert ws.status()["accepted"] == 4


def test_the_number_of_entities_is_limited():
    ws = workspace(source("house"), limits=Limits(entities=4))
    ws.report(say("Pet(hall)", "no"))
    with pytest.raises(Refused, match=r"limits\.entities"):
        ws.report(say("Pet(attic)", "no"))
    assert ws.status()["entities"] == 4


def test_an_exported_archive_gives_the_same_answers():
    archive = Archive(sqlite3.connect(":memory:"))
    first = Workspace(kb(source("house")), Settings(), archive=archive)
    for report in lines("house", "reports"):
        first.report(report)
    second = workspace(source("house"))
    for message in archive.messages():
        assert second.report(orjson.loads(orjson.dumps(message)))
    for question in lines("house", "queries"):
        assert second.ask(question)["posterior"] == pytest.approx(first.ask(question)["posterior"])


JUNK = [None, True, 0, -1, 1e308, math.inf, 10**400, "", " ", "none", "on", "\0", "\udc80", [], {}]
JUNK += [["a"], [None], [[]], {"on": 1}, {"": None}, {1: 2}, "Co2", "HeardIn", 1e-320, T, [{}]]


@pytest.mark.parametrize("seed", range(4))
def test_mangled_messages_are_taken_or_refused_and_never_break_anything(seed):
    rng, ws = random.Random(seed), loaded("house")
    originals = lines("house", "reports") + lines("house", "queries")
    keys = ["id", "source", "variable", "args", "time", "value", "likelihood", "retract", "retire"]
    keys += ["offline", "joint", "suppose", "explain", "suggest", "steps", "other"]
    outcomes = set()
    for _ in range(300):
        message = rng.choice(originals) | {rng.choice(keys): rng.choice(JUNK) for _ in range(2)}
        answer = ws.ask(message | {"explain": False})
        assert "error" in answer or math.isclose(sum(answer["posterior"].values()), 1)
        try:
            outcomes.add(ws.report(message, wall=NOW))
        except Refused as refusal:
            outcomes.add(refusal.code)
    assert {True, "malformed", "bad_value"} <= outcomes
    assert all(math.isclose(sum(c.payload["posterior"].values()), 1) for c in ws.changes())
