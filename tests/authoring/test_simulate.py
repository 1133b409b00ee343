"""Simulated worlds: their frequencies against the model, and the command."""

import json
import math
from collections import Counter
from itertools import combinations, pairwise
from pathlib import Path

import pytest

from situate import Workspace, load
from situate.authoring.simulate import simulate
from situate.cli.main import main
from tests.construction.test_relations import OWNERS
from tests.hypotheses.models import MODELS, text
from tests.hypotheses.test_cells import DISTANCE, GATED
from tests.workspace.kit import CHAIN, about, kb

EXAMPLES = Path(__file__).parents[2] / "kb"


def near(count, trials, chance):
    """Within four standard deviations."""
    return abs(count - trials * chance) <= 4 * math.sqrt(trials * chance * (1 - chance))


def fed(model, reports):
    workspace = Workspace(model)
    for report in reports:
        assert workspace.report(report)
    return workspace


@pytest.mark.parametrize("name", sorted(p.name for p in EXAMPLES.iterdir() if p.is_dir()))
def test_every_example_accepts_its_own_world(name):
    model = load(EXAMPLES / name)
    world = simulate(model, seed=3, steps=3)
    assert world.reports
    assert world == simulate(model, seed=3, steps=3) != simulate(model, seed=4, steps=3)
    assert all(report in world.truth for report in world.reports)
    changes = fed(model, world.reports).changes()
    assert changes
    assert [change for change in changes if "error" in change.payload] == []


def test_a_chain_has_the_frequencies_of_its_tables():
    world = simulate(kb(CHAIN), entities={"Room": 1}, steps=6000)
    occupied = [each["value"] for each in world.truth if each["variable"] == "Occupied"]
    moves = Counter(pairwise(occupied))
    assert near(moves["no", "yes"], moves["no", "yes"] + moves["no", "no"], 0.1)
    assert near(moves["yes", "no"], moves["yes", "no"] + moves["yes", "yes"], 0.2)
    seen = Counter(zip(occupied, (each["value"] for each in world.reports), strict=True))
    assert near(seen["yes", "on"], occupied.count("yes"), 0.7)
    assert near(seen["no", "on"], occupied.count("no"), 0.1)


def test_observations_can_be_chosen_and_thinned():
    world = simulate(kb(CHAIN), entities={"Room": 2}, steps=500, observe=["Occupied"], chance=0.25)
    assert {each["variable"] for each in world.reports} == {"Occupied"}
    assert near(len(world.reports), 1000, 0.25)


def test_groups_follow_the_cluster_process_and_stay_hidden():
    world = simulate(kb(GATED.replace("GATE", "{same: [In]}")), cells=1000, observe=["Look"])
    grouped = sum(map(len, world.groups.values()))
    sites = {each["args"][0] for each in world.reports}
    for count, mean in (
        (len(world.groups), 1000),
        (grouped, 1.8 * len(world.groups)),
        (len(sites) - grouped, 400),
    ):
        assert abs(count - mean) < 4 * math.sqrt(mean)
    assert {each["variable"] for each in world.reports} == {"In", "Look"}
    assert not any(site.startswith("unseen") for site in sites)


@pytest.mark.parametrize("gate", ["{same: [In]}", "{within: 90s}", DISTANCE])
def test_the_members_of_a_group_pass_its_gate(gate):
    model = kb(GATED.replace("GATE", gate))
    world = simulate(model, cells=12)
    workspace = fed(model, world.reports)
    pairs = [pair for members in world.groups.values() for pair in combinations(members, 2)]
    assert len(pairs) > 5
    for first, second in pairs:
        assert workspace.ask(about(f"Together({first}, {second})"))["posterior"]["yes"] > 0


def test_posteriors_are_calibrated_on_simulated_worlds():
    model = kb(GATED.replace("GATE", "{same: [In]}"))
    world = simulate(model, cells=300, observe=["Look"])
    workspace = fed(model, world.reports)
    grouped = {member for members in world.groups.values() for member in members}
    sites = sorted({each["args"][0] for each in world.reports})
    alone = [workspace.ask(about(f"GroupOf({site})"))["posterior"]["none"] for site in sites]
    for low, high in ((0, 0.15), (0.15, 1)):
        some = [(p, site) for p, site in zip(alone, sites, strict=True) if low <= p < high]
        mean = sum(p for p, _ in some) / len(some)
        assert near(sum(site not in grouped for _, site in some), len(some), mean)


@pytest.mark.parametrize("name", MODELS)
def test_every_kind_of_model_accepts_its_own_worlds(name):
    model = kb(text(name).replace("detect: '1'", "detect: '0.9'"))
    worlds = (simulate(model, seed=seed, cells=1, steps=2) for seed in range(100))
    world = next(w for w in worlds if w.groups and 4 <= len(w.reports) <= 12)
    assert fed(model, world.reports).status()["accepted"] == len(world.reports)


def test_the_command_prints_reports_and_writes_the_truth(tmp_path, capsys):
    folder, truth = EXAMPLES / "incidents", tmp_path / "truth.jsonl"
    options = ["--seed", "2", "--cells", "4", "--start", "2026-05-01T00:00:00Z"]
    assert main(["simulate", "--kb", str(folder), *options, "--truth", str(truth)]) == 0
    reports = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    facts = [json.loads(line) for line in truth.read_text().splitlines()]
    assert reports[0]["time"].startswith("2026-05-01T00:")
    assert {"IncidentOf", "Cause"} <= {f["variable"] for f in facts} - {
        r["variable"] for r in reports
    }


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--observe", "Imagry"], "Imagery"),
        (["--entities", "Tank=2"], "no entity type is named Tank"),
        (["--entities", "SamSite"], "not like Room=5"),
        (["--entities", "SamSite=99999999999"], "at most 5,000,000"),
        (["--cells", "3"], "room for 2 cells"),
        (["--steps", "0"], "at least 1"),
        (["--chance", "nan"], "from 0 to 1"),
        (["--start", "soon"], "--start"),
    ],
)
def test_a_wrong_call_is_named(options, message, capsys):
    with pytest.raises(SystemExit) as stop:
        main(["simulate", "--kb", str(EXAMPLES / "air-defence"), *options])
    assert stop.value.code == 2
    assert message in capsys.readouterr().err


def test_a_drawn_relation_binds_its_fragment():
    world = simulate(kb(OWNERS), entities={"Room": 600}, observe=["Warm"])
    warm = [report["value"] for report in world.reports if report["variable"] == "Warm"]
    assert near(warm.count("yes"), len(warm), 0.46) and len(warm) >= 600
