"""Learning lines, against least squares; and leaving stretches of time out."""

import random

import numpy as np
import pytest
import yaml
from pytest import approx

from situate.authoring.fitting.learning import Learner
from situate.authoring.simulate import simulate
from tests.authoring.fitting.kit import SETTINGS, START, fit, report, written
from tests.workspace.kit import kb

MODEL = """
entities: {Room: {}}
variables:
  Shift(Time): {clock: {day: 06:00-18:00, night: else}}
  In(Room, Time): {states: [a, b]}
  X(Room, Time): {numeric: true}
fragments:
  f:
    resident:
      In(r, t):
        - given: In(r, t-1), Shift(t)
          table: {"a, day": [0.7, 0.3], "a, night": [0.95, 0.05], else: [0.1, 0.9]}
        - table: [0.5, 0.5]
      X(r, t):
        - given: In(r, t), X(r, t-1)
          normal: LINES
        - normal: [10, 5]
"""
OWN, SHARED = "{a: [0, 1, 3], b: [1, 1, 3]}", "{a: [0, &k 1, &s 3], b: [1, *k, *s]}"
TRUE = MODEL.replace("LINES", "{a: [1, 0.8, 0.5], b: [4, 0.7, 1]}")


def history(count, room="r", offset=0.0, added=4):
    draw, states, values = random.Random(room), [0], [5.0]
    for _ in range(count):
        states.append(draw.randrange(2))
        values.append(1 + added * states[-1] + 0.8 * values[-1] + draw.gauss(0, 1 + states[-1]))
    values = [value + offset for value in values]
    reports = [report("In", room, "ab"[state], step) for step, state in enumerate(states)]
    reports += (report("X", room, value, step) for step, value in enumerate(values))
    return np.array(states[1:]), np.array(values), reports


def lines(result):
    return written(result, "f", "X(r, t)")[0]["normal"]


@pytest.mark.parametrize("offset", [0, 1e7])
def test_each_state_gets_its_least_squares_line(offset):
    states, values, reports = history(200, offset=offset)
    found = lines(fit(MODEL.replace("LINES", OWN), reports))
    for state, (intercept, slope, deviation) in enumerate(found.values()):
        x, y = values[:-1][states == state], values[1:][states == state]
        right = np.polyval(np.polyfit(x - offset, y, 1), x - offset)
        assert intercept + slope * x == approx(right, abs=1e-4)
        assert deviation == approx(np.std(y - right), rel=1e-5)


def test_aliases_share_a_slope_and_a_deviation():
    states, values, reports = history(200)
    result = fit(MODEL.replace("LINES", SHARED), reports)
    design = np.column_stack([1 - states, states, values[:-1]])
    (a, b, slope), (squares,), *_ = np.linalg.lstsq(design, values[1:], rcond=None)
    right = [slope, np.sqrt(squares / 200)]
    assert lines(result) == {"a": approx([a, *right], abs=1e-4), "b": approx([b, *right], abs=1e-4)}
    assert b"*k, *s]" in result.files["kb.yaml"] and "alias" not in str(result.notes)


def test_a_shared_slope_weighs_each_state_by_its_own_deviation():
    states, values, reports = history(200)
    a, b = lines(fit(MODEL.replace("LINES", "{a: [0, &k 1, 3], b: [1, *k, 3]}"), reports)).values()
    weights = 1 / np.where(states, b[2], a[2])
    design = np.column_stack([1 - states, states, values[:-1]]) * weights[:, None]
    assert [a[0], b[0], a[1]] == approx(
        np.linalg.lstsq(design, values[1:] * weights, rcond=None)[0], abs=1e-4
    )


def test_a_parent_that_never_varies_keeps_nearly_its_slope():
    reports = [
        report(name, "r", value, t) for t in range(9) for name, value in (("In", "a"), ("X", 25))
    ]
    intercept, slope, deviation = lines(
        fit(MODEL.replace("LINES", "{a: [500, 0.5, 3], b: [1, 1, 3]}"), reports)
    )["a"]
    assert (intercept + 25 * slope, slope) == (approx(25, abs=1e-3), approx(0.5, abs=0.05))
    assert deviation > 0.1


def test_a_simulated_world_with_lost_readings_gives_its_numbers_back_with_no_labels():
    world = simulate(kb(TRUE), entities={"Room": 1}, steps=4000, chance=0.8)
    assert {each["variable"] for each in world.reports} == {"X"}
    start = MODEL.replace("LINES", "{a: [0, 0.8, 2], b: [5, 0.8, 2]}").replace(
        "[0.7, 0.3]", "[0.9, 0.1]"
    )
    result = fit(start, world.reports)
    assert lines(result) == {
        "a": approx([1, 0.8, 0.5], abs=0.12),
        "b": approx([4, 0.7, 1], abs=0.2),
    }
    assert written(result, "f", "In(r, t)")[0]["table"]["a, day"][1] == approx(0.3, abs=0.06)


def test_an_entitys_own_line_is_drawn_toward_the_shared_one_where_it_has_little_data():
    learner = Learner({"kb.yaml": MODEL.replace("LINES", SHARED).encode()}, SETTINGS)
    for room, count, added in (("usual", 600, 4), ("long", 300, 8), ("short", 4, 8)):
        for message in history(count, room, added=added)[2]:
            learner.report(message)
    shared = learner.fit()
    text = learner.fit_each(shared, ["X"], "own.yaml", shrink=10).files["own.yaml"]
    added = {}
    for name, fragment in yaml.safe_load(text)["fragments"].items():
        a, b = fragment["resident"]["X(r, t)"][0]["normal"].values()
        assert a[1:] == b[1:]
        added[name.split()[-1]] = b[0] - a[0]
    middle = lines(shared)["b"][0] - lines(shared)["a"][0]
    assert (added["usual"], added["long"]) == (approx(4, abs=0.3), approx(8, abs=0.5))
    assert abs(added["short"] - middle) < abs(added["short"] - 8)


def test_nothing_in_the_steps_that_are_left_out_bears_on_a_fit():
    def learned(room):
        learner = Learner({"kb.yaml": MODEL.replace("LINES", SHARED).encode()}, SETTINGS)
        for own, other in zip(history(90)[2], history(90, room)[2], strict=True):
            step = (own["time"] - START) // 60
            if step % 7:  # so that hidden steps and lost readings lie on both sides of each edge
                learner.report(other | {"args": ["r"]} if 29 <= step < 57 else own)
        return learner.fit(without=(START // 60 + 29, START // 60 + 57)).files, learner.fit().files

    (one, whole), (other, other_whole) = learned("x"), learned("y")
    assert one == other != whole != other_whole


def test_a_long_break_in_the_record_is_left_out_with_a_note():
    reports = history(40)[2]
    later = [each | {"time": each["time"] + 3 * 86_400} for each in reports]
    result = fit(MODEL.replace("LINES", OWN), reports + later)
    assert "break in the record before 2026-03-04T08:00:00Z" in result.notes[-1]
    assert result.tallies[0].observations == approx(81)
