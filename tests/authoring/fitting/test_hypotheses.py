"""A hypothesis's numbers, learned from worlds that were drawn from known ones."""

import pytest
import yaml
from pytest import approx

from situate.authoring.simulate import simulate
from tests.authoring.fitting.kit import fit, report
from tests.workspace.kit import kb

TEXT = """
entities: {Site: {}, Group: {}, Place: {}}
variables:
  GroupOf(Site): {refers: Group}
  In(Site): {refers: Place}
hypotheses:
  group:
    entity: Group
    rate: RATE  # a comment
    TIMING
    gate: GATE
    roles: {site: {link: GroupOf, count: COUNT, detect: 0.8, alone: ALONE}}
"""


def text(rate=1, alone=1, count="{poisson: 1}", timing="", gate="{same: [In]}"):
    found = TEXT.replace("RATE", str(rate)).replace("ALONE", str(alone))
    return found.replace("COUNT", count).replace("TIMING", timing).replace("GATE", gate)


def labelled(truth, cells):
    world = simulate(kb(truth), cells=cells)
    return [each for each in world.truth if not each["args"][0].startswith("unseen")]


def learned(start, reports, **options):
    group = yaml.safe_load(fit(start, reports, **options).files["kb.yaml"])["hypotheses"]["group"]
    return group | group["roles"]["site"]


@pytest.mark.parametrize(
    ("start", "truth"),
    [
        ("{poisson: 1}", "{poisson: 3}"),
        ("{geometric: 1}", "{geometric: 3}"),
        ("{1: 0.4, 2: 0.3, 4: 0.3}", "{1: 0.2, 2: 0.1, 4: 0.7}"),
    ],
)
def test_rates_and_counts_are_recovered_though_empty_cells_leave_no_record(start, truth):
    got = learned(text(count=start), labelled(text(0.6, 0.3, truth), 2500))
    assert (got["rate"], got["alone"]) == approx((0.6, 0.3), rel=0.12)
    assert got["count"] == approx(yaml.safe_load(truth), rel=0.1, abs=0.04)
    assert got["detect"] == 0.8


def test_durations_and_rates_for_each_hour_are_recovered():
    timing = "per: 1h\n    duration: {5m: 0.5, 10s: 0.5}"
    truth = text(3, 5, "{poisson: 4}", timing.replace("0.5, 10s: 0.5", "0.2, 10s: 0.8"), "{}")
    got = learned(text(timing=timing, gate="{}"), labelled(truth, 300))
    assert (got["rate"], got["alone"], got["count"]["poisson"]) == approx((3, 5, 4), rel=0.1)
    assert got["duration"] == approx({"5m": 0.2, "10s": 0.8}, abs=0.04)


@pytest.mark.parametrize("name", ["group", "GroupOf"])
def test_a_hypothesis_can_be_kept(name):
    assert fit(text(), labelled(text(2), 20), keep=[name]).files["kb.yaml"] == text().encode()


def test_with_no_links_the_numbers_stay_and_a_note_says_why():
    result = fit(text(), [report("In", "s1", "hill")])
    assert result.files["kb.yaml"] == text().encode()
    assert "group keeps its numbers, since no report gives GroupOf" in result.notes


def test_alone_stays_where_only_members_of_groups_are_labelled():
    reports = [each for each in labelled(text(2), 50) if each["value"] != "none"]
    got = learned(text(), reports)
    assert got["alone"] == 1
    assert got["rate"] > 1.3
