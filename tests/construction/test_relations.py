"""Relations that have a distribution, and that nobody has reported. The numbers are made up."""

import pytest

from situate import Limits, Workspace
from tests.workspace.kit import about, kb, say, workspace

OWNERS = """
entities: {Person: {}, Room: {}}
variables:
  Home(Person): {states: [no, yes]}
  Owns(Person, Room): {states: [no, yes]}
  Warm(Room): {states: [no, yes], combine: noisy-or}
fragments:
  base:
    resident:
      Home(p): {table: [0.5, 0.5]}
      Owns(p, r): {table: [0.5, 0.5]}
      Warm(r): {leak: 0.1}
  owner:
    when: {"Owns(p, r)": yes}
    resident:
      Warm(r): {leak: 0.8}
facts: {Home(ann): yes}
targets: [Warm(hall)]
"""


def published(ws):
    (change,) = ws.changes()
    assert change.payload["exact"]
    return change.payload["posterior"]["yes"]


def test_every_known_entity_may_be_related():
    ws = Workspace(kb(OWNERS))
    assert published(ws) == pytest.approx(0.46)
    ws.report(say("Home(bob)", "no", id="bob"))
    assert published(ws) == pytest.approx(1 - 0.9 * 0.6**2)
    ws.report(say("Owns(ann, hall)", "no"))
    assert published(ws) == pytest.approx(0.46)
    ws.report({"retract": "bob"})
    assert published(ws) == pytest.approx(0.1)


def test_an_effect_is_evidence_about_the_relation():
    ws = workspace(OWNERS)
    ws.report(say("Warm(hall)", "yes"))
    assert ws.ask(about("Owns(ann, hall)"))["posterior"]["yes"] == pytest.approx(0.41 / 0.46)


def test_too_many_entities_are_an_error_that_names_the_relation():
    ws = workspace(OWNERS, limits=Limits(network_nodes=20))
    for number in range(20):
        assert ws.report(say(f"Home(p{number})", "yes"))
    error = ws.ask(about("Warm(hall)"))["error"]
    assert error["code"] == "limit"
    assert "more than 20 uncertain instances of Owns in the fragment owner" in error["message"]


def test_a_cycle_through_unreported_relations_refuses_no_report():
    ws = workspace(
        OWNERS.replace("Owns(Person, Room)", "Owns(Room, Room)").replace(
            "Warm(r): {leak: 0.8}", "Warm(r): {causes: {Warm(p): 0.8}}"
        )
    )
    assert ws.report(say("Owns(a, b)", "yes"))
    assert ws.ask(about("Warm(b)"))["error"]["code"] == "cycle"
