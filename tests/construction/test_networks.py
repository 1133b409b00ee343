import pytest

from situate import Refused
from tests.workspace.kit import about, lines, loaded, say, source, workspace

# Figure 1 of the paper in small: one node of each kind that construction removes.
FIGURE = """
variables:
  Target: &binary {states: [no, yes]}
  Seen: *binary
  Between: *binary
  Nuisance: *binary
  Deeper: *binary
  Shared: *binary
  Barren: *binary
  Blocker: *binary
  Beyond: *binary
fragments:
  all:
    resident:
      Deeper: {table: [0.3, 0.7]}
      Shared: {table: [0.4, 0.6]}
      Beyond: {table: [0.5, 0.5]}
      Nuisance: {given: Deeper, table: {no: [0.9, 0.1], yes: [0.2, 0.8]}}
      Blocker: {given: Beyond, table: {no: [0.9, 0.1], yes: [0.2, 0.8]}}
      Target:
        given: Blocker, Shared
        table: {"no, no": [0.9, 0.1], "yes, yes": [0.1, 0.9], else: [0.5, 0.5]}
      Between:
        given: Target, Nuisance, Shared
        table: {"no, no, _": [0.9, 0.1], "yes, _, yes": [0.1, 0.9], else: [0.6, 0.4]}
      Seen: {given: Between, table: {no: [0.9, 0.1], yes: [0.2, 0.8]}}
      Barren: {given: Target, table: {no: [0.9, 0.1], yes: [0.2, 0.8]}}
targets: [Target, Barren]
"""


def test_the_network_is_minimal_and_says_what_was_pruned():
    ws = workspace(FIGURE)
    ws.report(say("Seen", "yes"))
    ws.report(say("Blocker", "yes"))
    ws.changes()
    network = ws.ask(about("Target", network=True))["network"]
    names = [node["variable"] for node in network["nodes"]]
    assert {node["variable"]: node["role"] for node in network["nodes"]} == {
        "Target": "target",
        "Seen": "evidence",
        "Blocker": "evidence",
        "Between": "internal",
        "Shared": "internal",  # it ties two nodes of the trail together
    }
    assert {(names[a], names[b]) for a, b in network["arcs"]} == {
        ("Blocker", "Target"),
        ("Shared", "Target"),
        ("Shared", "Between"),
        ("Target", "Between"),
        ("Between", "Seen"),
    }
    assert {node["variable"]: node["why"] for node in network["pruned"]} == {
        "Nuisance": "nuisance",
        "Deeper": "nuisance",
        "Beyond": "d-separated",
        "Barren": "barren",
    }


def test_the_papers_contexts_are_marked():
    question = lines("artillery", "queries")[0] | {"network": True}
    nodes = loaded("artillery").ask(question)["network"]["nodes"]
    contexts = {(node["variable"], *node["args"]) for node in nodes if node["role"] == "context"}
    assert {("UnitType", "A"), ("Echelon", "B"), ("Weather",)} <= contexts
    assert "SupportedUnitType" not in {node["variable"] for node in nodes}


def test_steps_cut_the_drawing_but_not_the_answer():
    ws = loaded("house")
    whole = ws.ask(about("Occupied(kitchen)", network=True))
    short = ws.ask(about("Occupied(kitchen)", network=True, steps=2))
    assert short["posterior"] == whole["posterior"]
    assert short["network"]["truncated"]
    assert {n["time"][11:16] for n in short["network"]["nodes"] if "time" in n} == {
        "08:08",
        "08:09",
    }


def test_a_missing_distribution_matters_only_where_it_is_connected():
    ws = loaded("artillery")
    before = ws.ask(about("Activity(A)"))
    ws.report(say("MovementReport(C)", "moving"))
    assert ws.ask(about("Activity(A)")) == before
    ws.report(say("ParentOf(C)", "A"))
    assert ws.ask(about("Activity(A)"))["error"]["missing"] == ["UnitType(C)"]


def test_a_cycle_is_refused_even_with_no_evidence_on_it():
    ws = workspace(source("outage").replace("targets: [Fault, Storm]", ""))
    for _ in range(2):
        with pytest.raises(Refused, match=r"cycle: .*core") as refusal:
            ws.report(say("Feeds(mast, core)", "yes"))
        assert refusal.value.code == "cycle"
    with pytest.raises(Refused, match="cycle"):
        ws.report(say("Feeds(new, new)", {"yes": 1, "no": 1}))
    ws.report(say("Feeds(core, east)", "no"))
    assert ws.report(say("Feeds(shop, core)", "yes"))


def test_a_contradiction_names_just_the_findings_that_conflict():
    ws = loaded("outage")
    ws.report(say("Down(east)", "no"))
    with pytest.raises(Refused) as refusal:
        ws.report(say("FeedsDown(shop)", "1"))
    assert "Down(east) = no" in refusal.value.details["conflicts"]
    assert not any("Ping" in text for text in refusal.value.details["conflicts"])
