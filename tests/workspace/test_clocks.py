"""A chain whose moves depend on a clock, against a filter that takes every step."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pytest import approx

from situate import Refused
from situate.inference.elimination.programs import Program
from tests.workspace.kit import SEES, about, kb, say, workspace

HEAD = """
time: {step: 10m, zone: Europe/Brussels}
entities: {Room: {}}
variables:
  Shift(Time): {clock: {work: [Mon-Fri 08:00-18:00, Sun 02:00-02:30], rest: else}}
  Occupied(Room, Time): {states: [no, yes]}
  Motion(Room, Time): {states: [off, on]}
  Use(Room): {states: [any]}
targets: [Occupied, Shift]
fragments:
  motion:
    resident:
      Use(r): {table: [1]}
      Motion(r, t): {given: "Occupied(r, t)", table: {no: [0.9, 0.1], yes: [0.3, 0.7]}}
"""
# So slow that a year does not wipe out an hour's error.
MOVES = {"work": [[0.99996, 0.00004], [0, 1]], "rest": [[1, 0], [0.00001, 0.99999]]}
GIVEN = f"""{HEAD}
  room:
    resident:
      Occupied(r, t):
        - given: Shift(t), Occupied(r, t-1)
          table:
            work, no: {MOVES["work"][0]}
            work, yes: {MOVES["work"][1]}
            rest, no: {MOVES["rest"][0]}
            rest, yes: {MOVES["rest"][1]}
        - table: [0.5, 0.5]
"""
WHEN = HEAD + "".join(
    f"""
  {shift}:
    when: {{Shift(t): {shift}}}
    resident:
      Occupied(r, t):
        - {{given: "Occupied(r, t-1)", table: {{no: {rows[0]}, yes: {rows[1]}}}}}
        - table: [0.5, 0.5]
"""
    for shift, rows in MOVES.items()
)
# Here the clock changes the parents too.
SWITCHING = WHEN.replace("- table: [0.5, 0.5]", '- {given: "Use(r)", table: {any: [0.5, 0.5]}}', 1)
MODELS = pytest.mark.parametrize(
    "text", [GIVEN, WHEN, SWITCHING], ids=["given", "when", "switching"]
)
START, DAY = 1_772_438_400, 86_400  # Monday, 2 March 2026, 09:00 in Brussels


def shift(time):
    local = datetime.fromtimestamp(time, ZoneInfo("Europe/Brussels"))
    early = local.weekday() == 6 and local.hour == 2 and local.minute < 30
    return "work" if early or (local.weekday() < 5 and 8 <= local.hour < 18) else "rest"


def filtered(readings, until):
    belief = np.array([0.5, 0.5])
    for time in range(START, until + 1, 600):
        belief = belief @ MOVES[shift(time)] if time > START else belief
        belief = belief * SEES[:, readings[time]] if time in readings else belief
    return belief[1] / belief.sum()


def occupied(ws, time):
    answer = ws.ask(about("Occupied(a)", time))
    assert answer["exact"]
    return answer["posterior"]["yes"]


@MODELS
def test_forecasts_and_silences_across_both_changes_of_summer_time(text, monkeypatch):
    ws, readings, runs, run = workspace(text), {START: 1}, [], Program.run
    ws.report(say("Motion(a)", "on", START))
    for days in (1, 27, 28):
        assert occupied(ws, START + days * DAY) == approx(
            filtered(readings, START + days * DAY), abs=1e-9
        )
    monkeypatch.setattr(Program, "run", lambda *args: runs.append(1) or run(*args))
    ws.report(say("Motion(a)", "off", end := START + 365 * DAY))
    assert occupied(ws, end) == approx(filtered(readings | {end: 0}, end), abs=1e-9)
    assert len(runs) < 365 * 144 / (5 if text is SWITCHING else 500)


def test_a_forecast_of_centuries_is_exact():
    ws = workspace(GIVEN)
    ws.report(say("Motion(a)", "on", START))
    # The calendar repeats after 400 years, and 28 are enough to forget the start.
    assert occupied(ws, START + (146_097 + 10_227) * DAY) == approx(
        occupied(ws, START + 10_227 * DAY), abs=1e-9
    )


@MODELS
def test_a_belief_at_rest_moves_again_when_the_clock_does(text):
    fast = text.replace("[0.99996, 4e-05]", "[0.5, 0.5]").replace("[1e-05, 0.99999]", "[1, 0]")
    ws, published = workspace(fast), {}
    ws.report(say("Motion(a)", "on", START))
    for time in range(START, START + DAY, 600):
        published.update((c.name, c.payload) for c in ws.changes(now=time))
        assert published["Shift"]["state"] == shift(time)
        assert published["Occupied"]["posterior"]["yes"] == approx(occupied(ws, time), abs=2e-3)
    assert published["Occupied"]["posterior"]["yes"] > 0.9


def test_a_clock_is_known_cannot_be_reported_and_ties_no_rooms_together():
    ws = workspace(GIVEN)
    with pytest.raises(Refused, match="Shift is a clock"):
        ws.report(say("Shift", "rest", START))
    assert ws.ask(about("Shift", "1999-12-31T17:59:00+01:00"))["posterior"] == {
        "work": 1,
        "rest": 0,
    }
    for room in "ab":
        ws.report(say(f"Motion({room})", "on", START))
    ws.changes()
    assert ws._admission.state.components.count() == 2
    shown = ws.ask(about("Occupied(a)", START + 600, network=True))["network"]["nodes"]
    assert [(n["role"], n["value"]) for n in shown if n["variable"] == "Shift"] == [
        ("context", "work")
    ]


def test_an_edit_of_the_zone_applies_to_all_of_history():
    ws, fresh = workspace(GIVEN), workspace(tokyo := GIVEN.replace("Europe/Brussels", "Asia/Tokyo"))
    for each in (ws, fresh):
        for time in (START, START + DAY // 2):
            each.report(say("Motion(a)", "on", time))
    before = occupied(ws, None)
    ws.reload(kb(tokyo))
    assert occupied(ws, None) == approx(occupied(fresh, None), abs=1e-12) != before
