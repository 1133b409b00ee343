"""The caches are on the path that reports take, and a reload drops exactly what it must."""

import inspect
import sqlite3

import pytest

from situate import Workspace
from situate.evidence.archive import Archive
from situate.inference.temporal.queries import StoredQuery
from situate.workspace.changes.scheduler import GRACE
from tests.workspace.kit import (
    CHAIN,
    HIDDEN,
    about,
    forward,
    kb,
    lines,
    loaded,
    say,
    source,
    workspace,
)

TWO = """
entities: {Thing: {}}
variables:
  Cause(Thing): &binary {states: [no, yes]}
  Effect(Thing): *binary
  Sign(Thing): *binary
  Root(Thing): *binary
  Stem(Thing): *binary
  Leaf(Thing): *binary
fragments:
  cause: {resident: {Cause(x): {table: [0.7, 0.3]}}}
  effect:
    resident:
      Effect(x): {given: Cause(x), table: {no: [0.9, 0.1], yes: [0.2, 0.8]}}
      Sign(x): {given: Effect(x), table: {no: [0.8, 0.2], yes: [0.1, 0.9]}}
  plant:
    resident:
      Root(x): {table: [0.6, 0.4]}
      Stem(x): {given: Root(x), table: {no: [0.7, 0.3], yes: [0.4, 0.6]}}
      Leaf(x): {given: Stem(x), table: {no: [0.8, 0.2], yes: [0.3, 0.7]}}
targets: [Effect, Stem]
"""


def cached(ws):
    """Each cached object, with the variables that it involves."""
    caches, found = ws._admission.caches, {}
    for graphs in caches.ancestors.graphs.stored.values():
        found.update({("ancestor graph", id(g)): (g, set(g.variables)) for g in graphs})
    for members, anchor in caches.anchors.stored.items():
        found["anchor", id(anchor)] = anchor, {member[0].variable for member in members}
    for template in caches.templates.values():
        names = {v.first.distribution.variable for v in template.variables if v.first}
        for structure in template.memo.values():
            for stored in getattr(structure, "memo", {}).values():
                if isinstance(stored, StoredQuery):
                    found["query graph", id(stored)] = stored, names
                    found["program", id(stored.program)] = stored.program, names
    return found


def test_a_reload_drops_what_depends_on_the_edit_and_keeps_the_rest():
    ws = workspace(TWO)
    ws.report(say("Sign(a)", "yes"))
    ws.report(say("Leaf(a)", "yes"))
    ws.changes()
    before = cached(ws)
    ws.reload(kb(TWO.replace("[0.7, 0.3]}}}", "[0.5, 0.5]}}}")))
    after = cached(ws)
    edited = {key for key, (_, names) in before.items() if "Cause" in names}
    assert before.keys() - after.keys() == edited
    kinds = {"ancestor graph", "anchor", "query graph", "program"}
    assert {kind for kind, _ in edited} == {kind for kind, _ in after} == kinds
    (change,) = ws.changes()
    assert change[:3] == ("posterior", "Effect", ("a",))
    assert change.payload["posterior"]["yes"] == pytest.approx(
        0.45 * 0.9 / (0.45 * 0.9 + 0.55 * 0.2)
    )


def test_anchors_are_computed_ahead_for_the_targets():
    ws = workspace(TWO)
    assert ws.changes() == []
    anchors = [names for (kind, _), (_, names) in cached(ws).items() if kind == "anchor"]
    assert anchors == [{"Effect", "Cause"}, {"Stem", "Root"}]


def test_further_entities_and_reports_construct_and_replay_nothing():
    ws = workspace(CHAIN)
    caches = ws._admission.caches

    def play(rooms, steps):
        for step in steps:
            for room in rooms:
                ws.report(say(f"Motion(r{room})", "on" if (room + step) % 3 else "off", step))
                ws.changes()

    play(range(40), range(8))
    play(range(60), range(8, 10))  # newcomers to a filter bank
    known = cached(ws).keys(), len(caches.plans.by_shape)
    play(range(80), range(10, 11))
    replayed = caches.steps_taken
    play(range(80), range(11, 20))
    assert (cached(ws).keys(), len(caches.plans.by_shape)) == known
    assert caches.steps_taken == replayed
    assert inspect.isbuiltin(caches.plans.kernel)  # the compiled one


def test_a_late_report_replays_about_its_lateness():
    ws, readings = workspace(CHAIN), {}
    for step in range(0, 4000, 2):
        readings[step] = step % 3 % 2
        ws.report(say("Motion(a)", readings[step], step))
        ws.changes()
    for step, most in ((3993, 20), (3901, 140), (1, 2010)):
        readings[step], before = 1, ws._admission.caches.steps_taken
        ws.report(say("Motion(a)", "on", step))
        answer = ws.ask(about("Occupied(a)"))
        assert answer["posterior"]["yes"] == pytest.approx(forward(readings, 3998), abs=1e-12)
        assert ws._admission.caches.steps_taken - before <= most


def test_a_long_rebuild_does_not_hold_up_other_parts():
    ws = workspace(HIDDEN)
    for step in range(10, 20_000):
        ws.report(say("Motion(old)", "on" if step % 2 else "off", step))
    ws.report(say("Motion(other)", "on", 19_999))
    ws.changes()
    ws.report(say("Motion(old)", "off", 0))
    for value in "off", "on", "off":
        ws.changes(limit=100)
        ws.report(say("Motion(other)", value, 19_999))
        assert [change.args for change in ws.changes(limit=100)] == [("other",)]
    for _ in range(GRACE // 50):  # each call gives the rebuild half of its limit
        ws.changes(limit=100)
    assert not ws.behind
    while not (rebuilding := ws.status()["rebuilding"])["progress"]:
        assert ws.changes(limit=100) == []
    assert rebuilding["parts"] == 1
    assert 0 < rebuilding["progress"] < 0.5
    while ws.busy:
        ws.changes(limit=100)
    assert ws.status()["rebuilding"] == {"parts": 0, "progress": 1.0}


def test_time_alone_publishes_until_the_posterior_is_at_rest():
    ws = workspace(CHAIN, min_change=1e-4)
    ws.report(say("Motion(a)", "on", 0))
    published = {step: c for step in range(200) for c in ws.changes(now=step)}
    assert set(range(20)) < published.keys() < set(range(40))
    assert published[max(published)].payload["posterior"]["yes"] == pytest.approx(1 / 3, abs=2e-4)
    assert min(ws._scheduler._wake.values()) > 200


def test_a_reload_sets_reports_aside_and_undoing_it_brings_them_back():
    ws, question = loaded("house"), about("Occupied(kitchen)")
    before = ws.ask(question)
    ws.reload(kb(source("house").replace("[hum, voice]", "[hum, speech]")))
    assert ws.status()["set_aside"] == 1
    assert ws.ask(question) != before
    ws.reload(kb(source("house")))
    assert ws.status()["set_aside"] == 0
    assert ws.ask(question)["posterior"] == pytest.approx(before["posterior"], abs=1e-12)


@pytest.mark.parametrize("damage", [False, True])
def test_a_checkpoint_spares_the_replay_unless_it_is_damaged(damage):
    connection, house = sqlite3.connect(":memory:"), kb(source("house"))
    archive = Archive(connection)
    ws = Workspace(house, archive=archive)
    for step in range(500):
        ws.report(say("Motion(kitchen)", step % 2, step * 60))
    ws.changes()
    checkpoint = ws.checkpoint()
    ws.report(say("Motion(kitchen)", "on", 500 * 60))
    archive.flush()
    checkpoint = checkpoint[:-9] + b"x" + checkpoint[-8:] if damage else checkpoint
    again = Workspace(house, archive=Archive(connection), checkpoint=checkpoint)
    for question in lines("house", "queries")[:2]:
        assert again.ask(question)["posterior"] == pytest.approx(ws.ask(question)["posterior"])
    assert again.resumed is not damage
    assert (again._admission.caches.steps_taken > 100) is damage


def test_retention_leaves_the_answers_of_the_remaining_reports():
    ws = workspace(CHAIN)
    for step in range(10):
        ws.report(say("Motion(a)", "on", step))
    assert ws.forget_before(8) == 8
    assert ws.ask(about("Occupied(a)"))["posterior"]["yes"] == pytest.approx(
        forward({8: 1, 9: 1}, 9)
    )
    assert ws.status()["accepted"] == 10
