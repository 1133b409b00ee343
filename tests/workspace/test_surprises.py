"""How probable a report was, given all the others."""

import math

import pytest

from tests.workspace.kit import CHAIN, SEES, about, forward, say, source, workspace


def test_a_reading_is_weighed_against_the_belief_without_it():
    ws = workspace(CHAIN)
    for step in range(5):
        ws.report(say("Motion(a)", "off", step))
    ws.report(odd := say("Motion(a)", "on", 5))
    occupied = forward(dict.fromkeys(range(5), 0), 5)
    assert ws.surprise(odd) == pytest.approx([1 - occupied, occupied] @ SEES[:, 1])


def test_a_number_is_weighed_by_its_tails():
    ws = workspace(source("house"))
    ws.report(say("Occupied(a)", "no", 0))
    ws.report(odd := say("Co2(a)", 480 + 3 * 120, 0))
    assert ws.surprise(odd) == pytest.approx(math.erfc(3 / math.sqrt(2)))


def test_a_report_that_its_source_has_replaced_is_no_surprise():
    ws = workspace(source("house"))
    ws.report(first := say("Household", "home"))
    ws.report(second := say("Household", "away"))
    assert (ws.surprise(first), ws.surprise(second)) == (None, pytest.approx(0.3))


@pytest.mark.parametrize("keys", ["hold: forever", "silence: off", "hold: 1h, fuse: any"])
def test_a_change_of_a_held_value_is_weighed_like_any_reading(keys):
    ws = workspace(CHAIN.replace("[off, on]}", f"[off, on], {keys}}}"))
    ws.report(say("Motion(a)", "off", 0))
    ws.report(odd := say("Motion(a)", "on", 5))
    before = ws.ask(about("Occupied(a)"))
    occupied = forward(dict.fromkeys(range(5), 0), 5)
    assert ws.surprise(odd) == pytest.approx([1 - occupied, occupied] @ SEES[:, 1])
    assert ws.ask(about("Occupied(a)")) == before
