"""Readings that are linear in other readings, against a textbook filter."""

import math
import random
from statistics import NormalDist

import numpy as np
import pytest
from pytest import approx

from situate.errors import InvalidFile
from situate.inference.components.replay import Replay
from tests.workspace.kit import CHAIN, MOVES, about, kb, say, workspace

AIR = CHAIN.replace(
    "variables:", "variables:\n  Co2(Room, Time): {numeric: true}\n  Outside(Time): {numeric: true}"
).replace(
    "      Motion(r, t):",
    """      Co2(r, t):
        - given: Co2(r, t-1), Occupied(r, t), Outside(t)
          normal: {no: [0, 0.9, 0.1, 8], yes: [12, 0.9, 0.1, 9]}
        - given: Occupied(r, t), Co2(r, t-1)
          normal: {no: [40, 0.9, 12], yes: [52, 0.9, 12]}
        - normal: [600, 300]
      Motion(r, t):""",
)


def filtered(co2, outside, until):
    belief = np.array([0.5, 0.5])
    for step in range(min(co2), until + 1):
        belief = belief @ MOVES if step > min(co2) else belief
        if step in co2 and step - 1 in co2:
            lines = [(40, 12), (52, 12)]
            if step in outside:
                lines = [(0.1 * outside[step], 8), (12 + 0.1 * outside[step], 9)]
            belief *= [NormalDist(a + 0.9 * co2[step - 1], s).pdf(co2[step]) for a, s in lines]
        belief /= belief.sum()
    return belief[1]


def stream(steps, seed):
    """With readings lost, and each step's two in either order."""
    draw, level, co2, outside, reports = random.Random(seed), 450.0, {}, {}, []
    for step in range(steps):
        level, own = 46 + 0.9 * level + draw.gauss(0, 10), []
        for term, kept, value in (
            ("Co2(a)", co2, level),
            ("Outside", outside, draw.gauss(400, 30)),
        ):
            if draw.random() < 0.8:
                kept[step] = value
                own.append(say(term, value, step, id=f"{term}{step}"))
        reports += draw.sample(own, len(own))
    return co2, outside, reports


def occupied(ws, step):
    return ws.ask(about("Occupied(a)", step))["posterior"]["yes"]


def test_a_live_stream_goes_back_to_no_stored_report(monkeypatch):
    (co2, outside, reports), ws = stream(300, 1), workspace(AIR)
    for number, report in enumerate(reports):
        ws.report(report)
        ws.changes()
        if number == 20:
            monkeypatch.delattr(Replay, "read")
    assert occupied(ws, 299) == approx(filtered(co2, outside, 299), abs=1e-9)


def test_any_order_and_a_retracted_parent():
    (co2, outside, reports), ws = stream(60, 2), workspace(AIR)
    for report in random.Random(0).sample(reports, len(reports)):
        ws.report(report)
        ws.changes()
    assert occupied(ws, 59) == approx(before := filtered(co2, outside, 59), abs=1e-9)
    ws.report({"retract": f"Co2(a){(gone := sorted(co2)[-2])}"})
    del co2[gone]
    assert occupied(ws, 59) == approx(filtered(co2, outside, 59), abs=1e-9) != before


def test_a_parent_is_the_mean_of_its_sources():
    ws = workspace(AIR)
    for source, value in (("x", 400), ("y", 500), ("y", 520)):
        ws.report(say("Co2(a)", value, 0, source=source))
    ws.report(say("Co2(a)", 470, 1))
    assert occupied(ws, 1) == approx(filtered({0: 460, 1: 470}, {}, 1), abs=1e-9)


def test_a_reading_is_as_surprising_as_its_distance_from_the_line():
    ws = workspace(AIR)
    ws.report(say("Co2(a)", 400, 0))
    ws.report(last := say("Co2(a)", 424, 1))
    tails = [math.erfc(deviations / math.sqrt(2)) for deviations in (2, 1)]
    assert ws.surprise(last) == approx(np.array([0.5, 0.5]) @ MOVES @ tails)
    network = ws.ask(about("Occupied(a)", 1, network=True))["network"]
    values = [node.get("value") for node in network["nodes"]]
    assert [values.index(400), values.index(424)] in network["arcs"]


def test_a_line_that_overflows_gives_no_nan():
    ws = workspace(AIR.replace("[0, 0.9, 0.1, 8]", "[0, 1e300, -1e300, 8]"))
    for term, step in (("Co2(a)", 0), ("Outside", 1), ("Co2(a)", 1)):
        ws.report(say(term, 1e90, step))
    assert occupied(ws, 1) == 1


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("[40, 0.9, 12]", "[40, 12]", r"is \[intercept, slope of Co2, standard deviation\]"),
        (
            "{no: [40, 0.9, 12]",
            "{'no, _': [40, 0.9, 12]",
            r"one state for each parent \(Occupied\)",
        ),
        ("given: Occupied(r, t)\n", "given: Co2(r, t)\n", "cannot be a parent of one with states"),
    ],
)
def test_a_faulty_line_is_named(old, new, said):
    with pytest.raises(InvalidFile, match=said):
        kb(AIR.replace(old, new))
