"""Gates, the budget and the independence of gate cells, through the workspace."""

from itertools import combinations
from random import Random

import pytest

from situate.errors import Refused
from situate.hypotheses.association import independent, sampler
from situate.inference.engine import InferenceEngine
from situate.settings import HypothesisSettings
from tests.hypotheses.models import MODELS, text
from tests.workspace.kit import about, say, workspace

GATED = """
entities: {Site: {}, Group: {}, Place: {}}
variables:
  GroupOf(Site): {refers: Group}
  In(Site): {refers: Place}
  Lat(Site): {numeric: true}
  Lon(Site): {numeric: true}
  Kind(Group): {states: [a, b]}
  Look(Site): {states: [a, b]}
hypotheses:
  group:
    entity: Group
    rate: 1
    gate: GATE
    roles: {site: {link: GroupOf, count: {poisson: 3}, detect: 0.6, alone: 0.4}}
fragments:
  group: {resident: {Kind(g): {table: [0.6, 0.4]}}}
  site:
    resident:
      Look(s):
        - {given: Kind(GroupOf(s)), table: {a: [0.99, 0.01], b: [0.01, 0.99]}}
        - table: [0.5, 0.5]
targets: [GroupOf, Kind, Look]
"""
DISTANCE = "{distance: {latitude: Lat, longitude: Lon, km: 10}}"


def gated(gate, **settings):
    return workspace(GATED.replace("GATE", gate), hypotheses=HypothesisSettings(**settings))


def together(ws, first, second):
    return ws.ask(about(f"Together({first}, {second})"))["posterior"]["yes"]


def test_a_distance_gate_tests_pairs_across_the_date_line():
    ws = gated(DISTANCE)
    for site, longitude in {"west": 179.93, "middle": 179.99, "east": -179.95}.items():
        ws.report(say(f"Lat({site})", 0))
        ws.report(say(f"Lon({site})", longitude))
    # Neighbours are 6.7 km apart, and the two ends 13.3 km.
    assert together(ws, "west", "middle") == pytest.approx(together(ws, "middle", "east"))
    assert together(ws, "west", "middle") > 0.1
    assert together(ws, "west", "east") == 0
    ws.report(say("Lon(east)", 179.97))
    assert together(ws, "west", "east") > 0.1


def test_a_time_gate_tests_the_earliest_report_about_each():
    ws = gated("{within: 1m}")
    ws.report(say("Look(s1)", "a", 1000))
    ws.report(say("Look(s2)", "a", 1061))
    assert together(ws, "s1", "s2") == 0
    ws.report(say("Lat(s2)", 5, 1060, id="earlier"))
    assert together(ws, "s1", "s2") > 0.1
    ws.report({"retract": "earlier"})
    assert together(ws, "s1", "s2") == 0


def test_an_entity_with_no_gate_value_joins_no_other():
    ws = gated("{same: [In]}")
    ws.report(say("Look(s1)", "a"))
    ws.report(say("Look(s2)", "a"))
    assert together(ws, "s1", "s2") == 0
    assert ws.ask(about("Exists(Group@s2)"))["posterior"]["yes"] > 0.1


def test_a_report_that_leaves_no_possible_world_is_refused():
    ws = gated("{same: [In]}")
    for report in (say("In(s1)", "hill", 0), say("GroupOf(s1)", "g1"), say("In(s2)", "hill", 0)):
        ws.report(report)
    ws.report(say("GroupOf(s2)", {"g1": 1, "g2": 1}))
    with pytest.raises(Refused, match="no grouping"):
        ws.report(say("In(s1)", "vale", 1))
    assert together(ws, "s1", "s2") == pytest.approx(1)


def crowd(count, cells=1):
    random = Random(0)
    return [
        report
        for n in range(count)
        for report in (
            say(f"In(s{n})", f"p{n % cells}", 0),
            say(f"Look(s{n})", random.choice("ab"), 0),
        )
    ]


def fed(reports, **settings):
    ws = gated("{same: [In]}", **settings)
    for report in reports:
        ws.report(report)
    return ws


@pytest.mark.parametrize(("count", "exact"), [(12, True), (13, False)])
def test_a_cell_is_exact_up_to_the_budget(count, exact):
    ws = fed([*crowd(count), say("In(far)", "elsewhere")])
    for term in ("Together(s0, s1)", "GroupOf(s5)", "Kind(Group@s0)", "Unseen(Group@s0, site)"):
        assert ws.ask(about(term))["exact"] == exact
    assert ws.ask(about("GroupOf(far)"))["exact"]
    assert {c.payload["exact"] for c in ws.changes() if c.name == "Group@s0"} == {exact}


def test_a_sample_depends_on_the_seed_and_not_on_the_order_or_on_questions():
    reports, pairs = crowd(30), list(combinations([f"s{n}" for n in range(6)], 2))
    late = fed(reports[:10:-1])
    late.changes()
    for report in reports[:11]:
        late.report(report)
    first, second, other = (
        [together(ws, *pair) for pair in pairs] for ws in (fed(reports), late, fed(reports, seed=1))
    )
    assert second == pytest.approx(first, abs=1e-12)
    assert other != pytest.approx(first, abs=1e-6)
    assert other == pytest.approx(first, abs=0.1)


def test_an_association_that_no_sample_had_comes_back():
    ws = workspace(
        GATED.replace("GATE", "{same: [In]}")
        .replace("0.99, 0.01", "1, 0")
        .replace("0.01, 0.99", "0, 1")
    )
    for n in range(20):
        ws.report(say(f"In(s{n})", "hill", 0))
        ws.report(say(f"Look(s{n})", "b" if n else "a", 0))
    assert together(ws, "s0", "s1") == 0
    ws.report(say("Look(s0)", "b", 1))
    answer = ws.ask(about("Together(s0, s1)"))
    assert not answer["exact"]
    assert answer["posterior"]["yes"] == pytest.approx(together(ws, "s2", "s3"), abs=0.05)
    assert answer["posterior"]["yes"] > 0.1


def test_the_sampler_keeps_a_bounded_number_of_worlds(monkeypatch):
    kept, sample = [], sampler.sample

    def counted(*arguments):
        kept.append((result := sample(*arguments))[3].size)
        return result

    monkeypatch.setattr(sampler, "sample", counted)
    for count in (50, 400):
        assert together(fed(crowd(count), moves=40_000), "s0", "s1") < 1
    assert max(kept) <= 20_000


def count_work(monkeypatch, ws, report):
    """The cells that are solved and the networks that are formed for one report."""
    ws.changes()
    work = {"weighed": 0, "suppose": 0, "posterior": 0, "log_evidence": 0}

    def counting(name, original):
        def counted(*arguments, **more):
            work[name] += 1
            return original(*arguments, **more)

        return counted

    with monkeypatch.context() as patch:
        for name in work:
            owner = independent if name == "weighed" else InferenceEngine
            patch.setattr(owner, name, counting(name, getattr(owner, name)))
        ws.report(report)
        changed = {change.args[0] if change.args else change.name for change in ws.reached()}
    return work, changed


@pytest.mark.parametrize("likelihoods", [False, True])
def test_a_report_costs_the_same_beside_other_cells(monkeypatch, likelihoods):
    reports = crowd(80, cells=20)
    if likelihoods:
        reports += [say(f"GroupOf(s{n})", {"none": 1, f"g{n}": 2}, 0) for n in range(20)]
    own = [each for each in reports if int(each["args"][0][1:]) % 20 == 0]
    alone, among = (
        count_work(monkeypatch, fed(some), say("Look(s20)", {"a": 1, "b": 2}, 1))
        for some in (own, reports)
    )
    assert alone[0]["weighed"] == 1
    assert among == alone


def test_cells_are_apart_unless_their_members_share_a_place(monkeypatch):
    def around(cells):
        ws = workspace(text("members that share a place").replace("- Zone\n", "- In\n"))
        for n in range(2 * cells):
            ws.report(say(f"In(s{n})", f"p{n // 2}", 0))
            ws.report(say(f"Photo(s{n})", "b", 0))
        return count_work(monkeypatch, ws, say("Photo(s0)", "a", 1))

    assert around(1) == around(6)


def test_two_kinds_of_group_that_no_variable_joins_are_exact_apart():
    both, plain = (workspace(text(name)) for name in (MODELS[-1], "plain"))
    for n in range(10):
        for ws in (both, plain):
            ws.report(say(f"Zone(s{n})", "north", 0))
            ws.report(say(f"Look(s{n})", {"a": 1, "b": n}, 0))
        both.report(say(f"Aim(s{n})", "good", 0))
    for term in ("Look(s3)", "Kind(Group@s1)", "GroupOf(s9)"):
        assert both.ask(about(term))["posterior"] == pytest.approx(
            plain.ask(about(term))["posterior"]
        )
    for term in ("Look(s3)", "Skill(Crew@s1)", "Together(s0, s9)"):
        assert both.ask(about(term))["exact"]


def test_a_group_goes_with_the_outweighed_likelihood_that_named_it():
    ws = gated("{}")
    ws.report(say("GroupOf(s1)", "none"))
    ws.report(say("Look(s2)", "a"))
    before = ws.ask(about("GroupOf(s2)"))
    ws.report(say("GroupOf(s1)", {"g1": 1, "none": 1}, source="other", id="naming"))
    assert ws.ask(about("GroupOf(s2)"))["posterior"]["g1"] > 0.1
    ws.report({"retract": "naming"})
    assert ws.ask(about("GroupOf(s2)")) == before
