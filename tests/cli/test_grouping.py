"""`situate evaluate LINK`, and kb/alerts with its mapping."""

import csv
import json
import os
from itertools import combinations
from pathlib import Path

import pytest
from pytest import approx

from situate import Workspace, load
from situate.authoring.simulate import simulate
from situate.cli.main import main

EXAMPLES = Path(__file__).parents[2] / "kb"
INCIDENTS, ALERTS = EXAMPLES / "incidents", EXAMPLES / "alerts"
MAPPED = ("--columns", ALERTS / "alerts.columns")


def run(capsys, *words):
    assert main([str(word) for word in words]) == 0
    return capsys.readouterr().out


def test_pairs_are_scored_as_one_would_by_hand_and_labels_are_only_names(tmp_path, capsys):
    world = simulate(model := load(INCIDENTS), seed=2, cells=6)
    links = [
        r for r in world.truth if r["variable"] == "IncidentOf" and "unseen" not in r["args"][0]
    ]
    labels, workspace = {r["args"][0]: r["value"] for r in links}, Workspace(model)
    for report in world.reports:
        workspace.report(report)
    pairs = [
        (
            workspace.ask({"variable": "Together", "args": [a, b]})["posterior"]["yes"],
            labels[a] == labels[b],
        )
        for a, b in combinations(labels, 2)
        if (labels[a], labels[b]) != ("none", "none")
    ]
    said, true = sum(p >= 0.5 for p, _ in pairs), sum(same for _, same in pairs)
    found = sum(p >= 0.5 and same for p, same in pairs)
    gaps = (sum(p - same for p, same in pairs if min(int(p * 10), 9) == n) for n in range(10))
    right = {
        "precision": found / said,
        "recall": found / true,
        "f1": 2 * found / (said + true),
        "calibration_error": sum(map(abs, gaps)) / len(pairs),
    }
    assert 0 < right["f1"] < 1

    file = tmp_path / "history.jsonl"
    for stem in ("incident", "ticket-"):
        renamed = [r | {"value": r["value"].replace("incident", stem)} for r in links]
        file.write_text("\n".join(map(json.dumps, renamed + world.reports)))
        words = ("evaluate", "--kb", INCIDENTS, "--reports", file, "IncidentOf")
        assert json.loads(run(capsys, *words, "--json"))["pairs"] == approx(right, abs=1e-6)
    assert f"{right['f1']:.3f}"[:-1] in run(capsys, *words, "--plot", tmp_path / "pairs.png")
    assert (tmp_path / "pairs.png").read_bytes().startswith(b"\x89PNG")


def test_alerts_with_new_rules_and_hosts_are_read_and_each_scenario_has_its_own_steps(
    tmp_path, capsys
):
    rows = [
        f"{scenario},{1_650_000_000 + time},{host},{rule},{label}\n"
        for scenario in ("one", "two")
        for time, host, rule, label in (
            (0, "intranet_server", "W-Aut-Pam1", "escalation"),
            (1, "intranet_server", "W-Aut-Sud", "escalation"),
            (2, "intranet_server", "X-New-Rule", "escalation"),
            (300, "new_host", "W-Sys-Dov", "-"),
        )
    ]
    (file := tmp_path / "alerts.csv").write_text(
        "".join(["scenario,time,host,rule,label\n", *rows])
    )
    run(capsys, "fit", "--kb", ALERTS, "--reports", file, *MAPPED, "--out", tmp_path / "kb")
    words = ("evaluate", "--kb", tmp_path / "kb", "--reports", file, *MAPPED, "StepOf", "--json")
    scores = json.loads(run(capsys, *words))
    assert (scores["members"], scores["together"], scores["pairs"]["f1"]) == (8, 6, 1)


@pytest.mark.skipif("SITUATE_DATA" not in os.environ, reason="SITUATE_DATA is not set")
def test_real_alerts_of_a_scenario_that_was_left_out(tmp_path, capsys):
    with Path(os.environ["SITUATE_DATA"], "alerts", "alerts.csv").open(newline="") as file:
        header, *rows = csv.reader(file)
    for name, left_out in (("training.csv", False), ("test.csv", True)):
        with (tmp_path / name).open("w", newline="") as file:
            csv.writer(file).writerows([header, *(r for r in rows if ("santos" in r) == left_out)])
    out = tmp_path / "kb"
    run(
        capsys, "fit", "--kb", ALERTS, "--reports", tmp_path / "training.csv", *MAPPED, "--out", out
    )
    words = (
        "evaluate",
        "--kb",
        out,
        "--reports",
        tmp_path / "test.csv",
        *MAPPED,
        "StepOf",
        "--json",
    )
    assert json.loads(run(capsys, *words))["pairs"]["f1"] > 0.8
