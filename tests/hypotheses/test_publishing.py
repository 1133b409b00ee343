"""Hypothesised groups and their targets, as a subscriber sees them."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from situate import Settings, Workspace
from situate.evidence.archive import Archive
from situate.settings import HypothesisSettings
from tests.hypotheses.models import text
from tests.workspace.kit import CASES, about, kb, lines, say, workspace

# One site, whose reading alone decides whether it has a group.
SINGLE = """
entities: {Site: {}, Group: {}}
variables:
  GroupOf(Site): {refers: Group}
  Kind(Group): {states: [a, b]}
  Grouped(Site): {states: [no, yes]}
hypotheses:
  group:
    entity: Group
    rate: 1
    roles: {site: {link: GroupOf, count: {2: 1}, detect: 0.5, alone: 0.5}}
fragments:
  group: {resident: {Kind(g): {table: [0.6, 0.4]}}}
  site:
    resident:
      Grouped(s):
        - {given: Kind(GroupOf(s)), table: {else: [0, 1]}}
        - table: [1, 0]
targets: [Kind, Grouped]
"""
GROUP, UNSEEN = "Group@s1", "Group@s1.site.1"


def believe(ws, exists, time):
    """The prior odds of the group are even, so this makes it that probable."""
    ws.report(say("Grouped(s1)", {"no": 1 - exists, "yes": exists}, time))


def drain(ws, retained=None, limit=None):
    retained = {} if retained is None else retained
    while True:
        for change in ws.changes(limit=limit):
            key = change.name if change.kind == "hypothesis" else (change.name, *change.args)
            retained[key] = change.payload
            if change.payload is None:
                del retained[key]
        if not ws.busy:
            return retained


def groups(ws):
    return [
        (c.name, c.payload and c.payload["exists"]) for c in ws.changes() if c.kind == "hypothesis"
    ]


def test_a_group_is_held_between_the_thresholds():
    ws, heard = workspace(SINGLE), []
    for time, exists in enumerate([0.4, 0.49, 0.51, 0.49, 0.51, 0.31, 0.29, 0.31, 0.49, 0.6]):
        believe(ws, exists, time)
        heard += [chance and round(chance, 9) for _, chance in groups(ws)]
    assert heard == [0.51, 0.49, 0.51, 0.31, None, 0.6]


def test_the_thresholds_can_be_set():
    ws = workspace(SINGLE, hypotheses=HypothesisSettings(publish_above=0.9, drop_below=0.1))
    shown, retained = [], {}
    for time, exists in enumerate([0.8, 0.95, 0.2, 0.05]):
        believe(ws, exists, time)
        shown.append(GROUP in drain(ws, retained))
    assert shown == [False, True, True, False]


def test_a_group_that_has_not_moved_is_not_published_again():
    ws = workspace(SINGLE)
    believe(ws, 0.8, 0)
    assert groups(ws) == [(GROUP, pytest.approx(0.8))]
    believe(ws, 0.8, 1)
    assert ws.changes() == []


def test_targets_come_and_go_with_hypothesised_entities():
    ws = workspace(SINGLE)
    believe(ws, 0.8, 0)
    retained = drain(ws)
    assert retained.keys() == {GROUP, ("Kind", GROUP), ("Grouped", "s1"), ("Grouped", UNSEEN)}
    assert retained["Kind", GROUP]["posterior"] == pytest.approx({"a": 0.6, "b": 0.4})
    assert retained["Kind", GROUP]["exists"] == pytest.approx(0.8)
    assert retained[GROUP] == {
        "name": GROUP,
        "type": "Group",
        "exists": pytest.approx(0.8),
        "members": pytest.approx({"s1": 0.8}),
        "unseen": pytest.approx({UNSEEN: 0.8}),
        "exact": True,
    }
    believe(ws, 0.1, 1)
    assert drain(ws, retained).keys() == {("Grouped", "s1")}


def test_a_retraction_passes_the_name_to_the_next_member():
    ws = workspace(SINGLE)
    ws.report(say("Grouped(s1)", "yes", id="first"))
    ws.report(say("Grouped(s2)", "yes"))
    retained = drain(ws)
    assert retained[GROUP]["members"] == pytest.approx({"s1": 1, "s2": 2 / 3})
    ws.report({"retract": "first"})
    assert [key for key in drain(ws, retained) if isinstance(key, str)] == ["Group@s2"]
    assert ws.ask(about(f"Kind({GROUP})"))["error"]["code"] == "nonexistent"


def test_a_group_between_the_thresholds_survives_a_reload_and_a_restart():
    with closing(sqlite3.connect(":memory:")) as connection:
        ws = Workspace(kb(SINGLE), Settings(), archive=(archive := Archive(connection)))
        believe(ws, 0.8, 0)
        retained = drain(ws)
        believe(ws, 0.4, 1)
        edited = kb(SINGLE.replace("[0.6, 0.4]", "[0.9, 0.1]"))
        ws.reload(edited)
        assert drain(ws, retained)[GROUP]["exists"] == pytest.approx(0.4)
        assert retained["Kind", GROUP]["probability"] == pytest.approx(0.9)

        checkpoint = ws.checkpoint()
        archive.flush()
        again = Workspace(edited, archive=Archive(connection), checkpoint=checkpoint)
        assert drain(again) == retained


def test_a_reload_without_the_hypothesis_clears_its_groups():
    ws = workspace(SINGLE)
    believe(ws, 0.4, 0)
    ws.reload(kb(SINGLE.replace("rate: 1", "rate: 9")))
    retained = drain(ws)
    assert retained[GROUP]["exists"] == pytest.approx(3.6 / 4.2)
    ws.reload(kb(SINGLE[: SINGLE.index("hypotheses")] + SINGLE[SINGLE.index("fragments") :]))
    assert drain(ws, retained).keys() == {("Grouped", "s1")}


@pytest.mark.parametrize("target", ["Doctrine", "Kind(g1)", "Look(s1)", "Kind(Group@s1)"])
def test_a_target_follows_a_cell_that_it_only_depends_on(target):
    """No evidence of its own leads to the shared parent, through which the other cell moves it."""
    ws = workspace(text("a parent shared by all groups") + f"- {target}\n")
    ws.report(say("Zone(s1)", "south"))
    ws.report(say("Zone(s0)", "south"))
    ws.report(say("GroupOf(s9)", "g1"))
    retained, question = drain(ws), about(target)
    key = (question["variable"], *question["args"])
    before = retained[key]["posterior"]
    ws.report(say("Look(s2)", "b", id="far"))
    after = drain(ws, retained)[key]["posterior"]
    assert after == pytest.approx(ws.ask(question)["posterior"])
    assert after != pytest.approx(before, abs=1e-3)
    ws.report({"retract": "far"})
    assert drain(ws, retained)[key]["posterior"] == pytest.approx(before)


def test_through_a_broker_and_a_kill(broker, start_daemon, connect, tmp_path):
    folder = shutil.copytree(CASES / "air-defence" / "kb", tmp_path / "kb")
    daemon, topic = start_daemon(folder, broker), "situate/hypotheses/SamBattalion%40s1"
    client = connect(broker)
    reports = [each | {"id": str(n)} for n, each in enumerate(lines("air-defence", "reports"))]
    client.report(reports)
    client.wait(topic, lambda group: group["exists"] == pytest.approx(0.9895915))
    posture = "situate/posteriors/Posture/SamBattalion%40s1"
    client.wait(posture, lambda answer: answer["probability"] == pytest.approx(0.9121437))

    daemon.kill()
    daemon.start()
    client = connect(broker)
    assert client.wait(topic)["members"]["s2"] == pytest.approx(0.9379882)
    client.report([{"retract": each["id"]} for each in reports if each["args"] == ["s1"]])
    client.wait("situate/hypotheses/SamBattalion%40s2")
    client.wait_cleared(topic)
    client.wait_cleared(posture)
