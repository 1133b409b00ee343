"""Values that hold, sources that fuse, and switches. The property tests have the general case."""

import random
from pathlib import Path

import pytest

from situate import InvalidFile, Refused, Workspace, load
from tests.workspace.kit import CHAIN, about, forward, kb, say, workspace

DEVICES = Path(__file__).parents[2] / "kb/devices"
FUSED = CHAIN.replace("[off, on]}", "[off, on], hold: forever, pulse: on, fuse: any}")


def occupied(ws, now=None, time=None):
    return ws.ask(about("Occupied(a)", time), now=now)["posterior"]["yes"]


@pytest.mark.parametrize("order", ["in time", "shuffled"])
def test_sources_that_speak_rarely_hold_their_own_values_through_a_long_history(order):
    rng, said = random.Random(14), []
    for second in range(0, 9000, 3):
        source = rng.choices(["pir", "radar", None], [200, 4, 1])[0]
        said.append((second, source, rng.choice([0, 0, 1, None])))
    readings, held = {}, {}
    for second, source, value in said:
        held[source] = value
        if values := [value for value in held.values() if value is not None]:
            readings |= dict.fromkeys(range(second, second + 3), max(values))
    ws = workspace(FUSED)
    for second, source, value in rng.sample(said, len(said)) if order == "shuffled" else said:
        content = {"offline": True} if value is None else {"value": ["off", "on"][value]}
        ws.report(about("Motion(a)", second, source=source, **content))
        if rng.random() < 0.02:
            ws.changes()
    right = forward(readings, 8999)
    assert occupied(ws, now=8999) == pytest.approx(right, abs=1e-9)
    archive = ws._admission.archive
    for checkpoint in (None, ws.checkpoint()):
        again = Workspace(kb(FUSED), archive=archive, checkpoint=checkpoint)
        assert occupied(again, now=8999) == pytest.approx(right, abs=1e-9)


@pytest.mark.parametrize("limit", [None, 3])
def test_retention_keeps_a_value_that_still_holds(limit):
    ws = workspace(FUSED)
    ws.report(say("Motion(a)", "off", 0, source="radar"))
    ws.report(say("Motion(a)", "on", 1, source="radar"))
    for second in range(2, 100, 2):
        ws.report(say("Motion(a)", "off", second, source="pir"))
    before, deleted = occupied(ws), 0
    while count := ws.forget_before(90, limit=limit):
        deleted += count
    assert deleted == 44
    assert occupied(ws) == pytest.approx(before, abs=1e-9)


def test_the_strongest_reading_counts_on_a_timeless_variable_too():
    ws = workspace("variables: {Level: {states: [low, mid, high], fuse: strongest}}")
    for source, value, counts in [("a", "mid", "mid"), ("b", "low", "mid"), ("a", "low", "low")]:
        ws.report(say("Level", value, source=source))
        assert ws.ask(about("Level"))["state"] == counts


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("states: [a, b, c], fuse: any", "any needs two states"),
        ("states: [a, b], fuse: all", "fuse is any or strongest"),
        ("refers: R, fuse: strongest", "is a reference"),
        ("states: [a, b], hold: always", "a duration or `forever`"),
        ("states: [a, b], switch: {on_at: 0.3, off_below: 0.6}", "must not be above on_at"),
        ("states: [a, b], switch: {on_at: 70}", "from 0 to 1"),
        ("states: [a, b], switch: {off_after: 5}", "is not a duration"),
        ("states: [a, b], switch: {state: c}", "not a state"),
        ("numeric: true, switch: {}", "switch needs states"),
    ],
)
def test_a_mistake_has_its_place(keys, cause):
    with pytest.raises(InvalidFile, match=f"kb.yaml:3:.*{cause}"):
        kb(f"entities: [R]\nvariables:\n  V(Time): {{{keys}}}")


SWITCHED = """
variables:
  V: {states: [no, yes], switch: {on_at: 0.7, off_below: 0.3, on_after: 10s, off_after: 1m}}
targets: [V]
"""


def test_a_switch_waits_for_its_threshold_and_then_for_its_delay():
    ws = workspace(SWITCHED)

    def at(now, chance=None):
        if chance is not None:
            ws.report(say("V", {"no": 1 - chance, "yes": chance}), now=now)
        return [change.payload["switch"] for change in ws.changes(now=now)]

    assert at(0, 0.69) == at(1, 0.9) == at(5, 0.6) == at(20, 0.7) == at(25, 0.8) == ["off"]
    assert (at(29), at(30), at(31)) == ([], ["on"], [])
    assert at(40, 0.3) == at(200, 0.1) == at(259, 0.5) == at(270, 0.2) == ["on"]
    assert (at(329), at(330)) == ([], ["off"])
    assert "switch" not in ws.ask(about("V"))


def test_a_reload_adds_changes_and_removes_a_switch():
    bare = "variables: {V: {states: [no, yes]}}\ntargets: [V]"
    ws = workspace(bare)
    ws.report(say("V", {"no": 0.4, "yes": 0.6}))
    ws.changes()
    for keys, position in [(", switch: {}", "on"), (", switch: {on_at: 0.9}", "off"), ("", None)]:
        ws.reload(kb(bare.replace("]}}", f"]{keys}}}}}")))
        assert [change.payload.get("switch") for change in ws.changes()] == [position]


def test_a_movement_every_eight_minutes_flips_the_state_but_not_the_switch():
    ws, published = Workspace(load(DEVICES)), []
    for now in range(0, 7200, 30):
        if now % 480 in (0, 90):
            ws.report(say("Motion(a)", "off" if now % 480 else "on"), now=now)
        if not now % 300:
            ws.report(say("Light(a)", 100), now=now)
        published += [change.payload for change in ws.changes(now=now)]
    assert {answer["state"] for answer in published} == {"no", "yes"}
    assert {answer["switch"] for answer in published} == {"on"}


def test_a_local_time_that_comes_twice_is_the_one_near_now_or_is_refused():
    ws, first = workspace(CHAIN, zone="Europe/Berlin"), 1_792_888_200
    report = say("Motion(a)", "on", "2026-10-25T02:30:00")
    with pytest.raises(Refused, match="comes twice"):
        ws.report(report, now=first + 86_400)
    for moment in (first, first + 3600):
        ws.report(report, now=moment + 2)
        assert ws.now == moment
