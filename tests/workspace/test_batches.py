"""`report_many`, and the filter banks behind it, against the textbook filter."""

from dataclasses import replace

import numpy as np
import orjson
import pytest

from situate import Refused
from situate.inference.elimination import kernel
from situate.workspace.queries import answers, columns
from tests.workspace.kit import CHAIN, about, forward, kb, say, workspace

ROOMS = range(100)


def reading(room, step):
    return (room * 7 + step * step) % 3 % 2


def motion(room, step, **more):
    return say(f"Motion(r{room})", ("off", "on")[reading(room, step)], step, **more)


def banked(ws):
    return sum(map(len, ws._admission.state.banks))


def published(ws, **options):
    found = {}
    while True:
        found.update((c.args[0], c.payload["posterior"]["yes"]) for c in ws.changes(**options))
        if not ws.busy:
            return found


def expected(steps, until):
    chances = {f"r{r}": forward({s: reading(r, s) for s in steps}, until) for r in ROOMS}
    return pytest.approx(chances, abs=1e-12)


@pytest.fixture
def busy():
    """Rooms that have reported in steps 0 to 3, and are all in a bank."""
    kernel.machine_code()
    ws = workspace(CHAIN)
    for step in range(4):
        assert ws.report_many(motion(room, step) for room in ROOMS) == [True] * len(ROOMS)
        ws.changes()
    assert banked(ws) == len(ROOMS)
    return ws


def test_each_message_has_its_own_outcome(busy):
    odd = [
        motion(0, 4, id="a"),
        motion(1, 4, id="a"),
        motion(0, 4, id="a"),
        motion(2, 3),
        say("Motoin(r3)", "on", 4),
        "text",
        motion(3, 10**9),
        {"retract": "a"},
    ]
    outcomes = busy.report_many([*map(motion, ROOMS[4:], [4] * 96), *odd], wall=100)
    assert outcomes[:96] == [True] * 96
    assert [each.code if isinstance(each, Refused) else each for each in outcomes[96:]] == [
        *(True, "id_conflict", False, False, "unknown_variable", "malformed", "bad_time", True)
    ]
    assert busy.status()["accepted"] == 400 + 96 + 2
    now = published(busy)
    assert now["r0"] == pytest.approx(forward({s: reading(0, s) for s in range(4)}, 4))
    assert now["r9"] == pytest.approx(forward({s: reading(9, s) for s in range(5)}, 4))


def test_one_message_in_place_of_a_list_is_a_wrong_call(busy):
    with pytest.raises(TypeError, match="a list of messages"):
        busy.report_many(motion(0, 4))
    assert busy.report_many([]) == []


def test_a_late_report_goes_back_to_a_snapshot_that_the_bank_kept(busy):
    steps = [*range(4), *range(4, 400, 2)]
    busy.report_many([motion(room, step) for step in steps[4:] for room in ROOMS])
    assert published(busy) == expected(steps, 398)
    before = busy._admission.caches.steps_taken
    busy.report_many([motion(room, 395) for room in ROOMS])
    assert published(busy) == expected([*steps, 395], 398)
    assert busy._admission.caches.steps_taken - before <= 5 * len(ROOMS)


@pytest.mark.parametrize("silence", [5, 300, 10**7])
def test_a_silence_of_any_length(busy, silence):
    steps = [*range(4), 3 + silence, 4 + silence]
    busy.report_many([motion(room, step) for step in steps[4:] for room in ROOMS])
    assert published(busy) == expected(steps, steps[-1])


def test_ticks_move_a_bank_in_slices_until_it_is_at_rest(busy):
    last = {}
    for step in range(4, 120):
        moved = published(busy, now=step, limit=30)
        last |= moved
        if step == 4:
            assert moved == expected(range(4), 4)
    assert not moved
    assert last == pytest.approx(dict.fromkeys(last, 1 / 3), abs=1e-9)
    assert busy.changes(now=120, limit=1) == []
    assert not busy.busy
    assert published(busy, now=5) == expected(range(4), 5)  # the clock was put back


def test_a_report_goes_ahead_of_a_tick(busy):
    assert len(busy.changes(now=4, limit=10)) == 10
    busy.report(motion(99, 4), now=4)
    assert busy.changes(now=4, limit=10)[0].args == ("r99",)


def test_what_was_published_is_remembered_outside_the_bank(busy):
    for room in ROOMS:
        busy.ask(about(f"Occupied(r{room})"))
    assert banked(busy) == 0
    busy.reload(kb(CHAIN + "\n"))
    assert busy.changes() == []
    busy.report({"retire": "r5", "time": 3})
    assert [change[1:] for change in busy.changes()] == [("Occupied", ("r5",), None)]


def test_sensors_in_any_order_of_arrival_share_one_bank():
    kernel.machine_code()
    text = CHAIN
    for name in ("Door", "Light"):
        text = text.replace("variables:", f"variables:\n  {name}(Room, Time): {{like: Motion}}")
        table = "{given: 'Occupied(r, t)', table: {no: [0.6, 0.4], yes: [0.5, 0.5]}}"
        text = text.replace("    resident:", f"    resident:\n      {name}(r, t): {table}")
    ws, names = workspace(text), ["Motion", "Door", "Light"]
    for step in range(4):
        for turn in range(3):
            ws.report_many(say(f"{names[(r + turn) % 3]}(r{r})", "on", step) for r in ROOMS)
            ws.changes()
    assert max(map(len, ws._admission.state.banks)) == len(ROOMS)


def test_replay_answers_each_report_in_order(busy):
    busy.reached()
    reports = [motion(room, step) for step in (4, 5, 6) for room in ROOMS[:20]]
    outcomes, text = busy.replay(reports)
    assert outcomes == [True] * 60
    for report, line in zip(reports, text.splitlines(), strict=True):
        answer, room, step = orjson.loads(line), int(report["args"][0][1:]), report["time"]
        assert (answer["args"], answer["time"]) == (report["args"], f"1970-01-01T00:00:0{step}Z")
        chance = forward({s: reading(room, s) for s in range(step + 1)}, step)
        assert answer["posterior"]["yes"] == pytest.approx(chance, abs=1e-12)


@pytest.mark.parametrize("slots", ["Room", "Room, Time"])
@pytest.mark.parametrize("states", [["a"], ["a", "b"], ['%b "x"', "ü,\\", "c"]])
def test_answers_by_column_are_those_of_a_single_answer(slots, states):
    declared = {"entities": {"Room": {}}, "variables": {f"V({slots})": {"states": ["p", "q"]}}}
    variable = kb(orjson.dumps(declared).decode()).variables["V"]
    variable = replace(variable, states=tuple(states))
    rows = np.array([[0.5, 0.5 + 1e-13, 0], [1e-300, 1, 1e-7], [0.1, 1 / 3, 0.9]])[:, : len(states)]
    args, time = [("a",), ('"],["\n',), ("é",)], "2026-03-01T08:00:00Z"
    singly = [
        answers.marginal(("V", own), time if variable.temporal else None, states, row, None)
        for own, row in zip(args, rows.tolist(), strict=True)
    ]
    assert orjson.dumps(columns.marginals(variable, args, time, rows)) == orjson.dumps(singly)
    text = columns.lines(variable, map(orjson.dumps, args), [orjson.dumps(time)] * 3, rows)
    assert text.splitlines() == list(map(orjson.dumps, singly))


def test_rooms_that_are_asked_about_in_every_step_mostly_stay_out_of_the_bank(busy):
    stays = 0
    for step in range(4, 64):
        busy.report_many([motion(room, step) for room in ROOMS])
        busy.changes()
        stays += banked(busy) * (step >= 24)
        answers = {f"r{r}": busy.ask(about(f"Occupied(r{r})"))["posterior"]["yes"] for r in ROOMS}
    assert answers == expected(range(64), 63)
    assert stays < 40 * len(ROOMS) / 5
