"""`close_after` ends publication, and changes no answer."""

import pytest

from situate.hypotheses.association import independent
from tests.hypotheses.alarms import alarms, model, send
from tests.hypotheses.test_publishing import drain
from tests.workspace.kit import about, say, workspace

PAIR = {"s1": (0, "a"), "s2": (30, "a")}


def later(ws, time, retained):
    ws.report(say("Storm", "no", time))
    return drain(ws, retained)


def test_members_close_in_turn_and_their_group_with_the_last():
    ws = send(workspace(model("closing")), PAIR)
    retained, group = drain(ws), {"Group@s1", ("Kind", "Group@s1")}
    assert later(ws, 599, retained).keys() >= {*group, ("GroupOf", "s1"), ("GroupOf", "s2")}
    assert later(ws, 600, retained).keys() >= {*group, ("GroupOf", "s2")}
    assert ("GroupOf", "s1") not in retained
    assert later(ws, 630, retained) == {}


def test_a_closed_group_is_still_answered_and_a_report_reopens_it():
    ws, plain = (send(workspace(text), PAIR) for text in (model("closing"), model()))
    assert later(ws, 5000, retained := drain(ws)) == {}
    for term in ("Together(s1, s2)", "Kind(Group@s1)", "GroupOf(s2)"):
        assert ws.ask(about(term))["posterior"] == plain.ask(about(term))["posterior"]
    ws.report(say("Look(s2)", "a", 5001, id="again"))
    assert drain(ws, retained).keys() >= {"Group@s1", ("GroupOf", "s2")}
    assert ("GroupOf", "s1") not in retained
    ws.report({"retract": "again"})
    assert later(ws, 5002, retained) == {}


def test_a_reload_can_close_and_reopen():
    ws = send(workspace(model()), PAIR)
    before = dict(later(ws, 5000, retained := {}))
    ws.reload(workspace(model("closing")).kb)
    assert drain(ws, retained) == {}
    ws.reload(workspace(model()).kb)
    assert drain(ws, retained).keys() == before.keys()


@pytest.mark.parametrize("features", [("closing",), ("closing", "shared", "duration")], ids=str)
def test_topics_stay_few_and_a_tick_solves_nothing_that_has_closed(features, monkeypatch):
    ws, retained, counts = workspace(model(*features)), {}, []
    for site, alarm in alarms(300, gaps=(30,)).items():
        counts.append(len(drain(send(ws, {site: alarm}), retained)))
    assert max(counts[200:]) <= 1.3 * max(counts[:100])
    assert {change.payload for change in ws.changes(now=20_000)} == {None}
    monkeypatch.setattr(independent, "weighed", None)
    assert ws.changes(now=30_000) == []
