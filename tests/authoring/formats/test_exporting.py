"""An exported file, with its evidence entered, gives another tool the expected posterior."""

import json
from pathlib import Path

import numpy as np
import pyagrum as gum
import pytest

from situate import Workspace, load
from situate.authoring.formats.exporting import export
from situate.authoring.formats.importing import read_network
from situate.cli.main import main
from situate.knowledge.loading.loader import parse

CASES = Path(__file__).parents[2] / "cases"
FORMATS = ["bif", "xmlbif", "net", "xdsl"]


def lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def by_pgmpy(path, form, target, evidence):
    from pgmpy import readwrite
    from pgmpy.inference import VariableElimination

    model = getattr(readwrite, f"{form.upper()}Reader")(str(path)).get_model()
    return VariableElimination(model).query([target], evidence, show_progress=False).values


def by_pyagrum(path, form, target, evidence):
    engine = gum.LazyPropagation(model := gum.loadBN(str(path)))
    engine.setEvidence({n: model.variable(n).labels().index(s) for n, s in evidence.items()})
    return engine.posterior(target).toarray()


# pyAgrum 3.3.1 takes an XDSL table's parents in the opposite order to GeNIe and pgmpy.
PEERS = [(form, by_pgmpy) for form in FORMATS] + [(form, by_pyagrum) for form in FORMATS[:3]]


def saved(result, form, folder):
    path = folder / f"network.{form.replace('xmlbif', 'bifxml')}"
    path.write_text(result.text, encoding="utf-8")
    return path


@pytest.mark.parametrize(("form", "peer"), PEERS)
@pytest.mark.parametrize("case", ["artillery", "house", "outage"])
def test_the_cases_answers_survive_export(case, form, peer, tmp_path):
    workspace = Workspace(load(CASES / case / "kb"))
    for report in lines(CASES / case / "reports.jsonl"):
        workspace.report(report)
    pairs = zip(*(lines(CASES / case / f"{n}.jsonl") for n in ("queries", "expected")), strict=True)
    compared = 0
    for question, expected in pairs:
        if "posterior" not in expected or compared == 3:
            continue
        result = export(workspace.network(question), form)
        if result.targets[0] not in result.evidence:
            found = peer(saved(result, form, tmp_path), form, result.targets[0], result.evidence)
            np.testing.assert_allclose(found, list(expected["posterior"].values()), atol=1e-6)
            compared += 1
    assert compared == 3


AWKWARD = """
entities: {Room: {}}
variables:
  table: {states: [">=7.5", "<7.5", ge_7_5]}
  Sensor(Room): {states: ["0", 'say "é"', "a--b <&>"]}
fragments:
  f:
    resident:
      table: {table: [0.5, 0.25, 0.25]}
      Sensor(r):
        given: table
        table: {">=7.5": [0.1, 0.2, 0.7], "<7.5": [0.5, 0.4, 0.1], ge_7_5: [1e-7, 0.5, 0.4999999]}
"""
ROOMS = ["a b", "a-b", '"]; <b> \\']


@pytest.fixture
def awkward():
    workspace = Workspace(parse({"kb.yaml": AWKWARD}))
    workspace.report({"variable": "Sensor", "args": [ROOMS[0]], "value": "a--b <&>"})
    workspace.report({"variable": "Sensor", "args": [ROOMS[1]], "value": 'say "é"'})
    workspace.report({"variable": "Sensor", "args": [ROOMS[2]], "likelihood": {"0": 3}})
    workspace.report({"variable": "table", "likelihood": {">=7.5": 2, "<7.5": 1, "ge_7_5": 1}})
    return workspace.network({"variable": "table"})


@pytest.mark.parametrize(("form", "peer"), PEERS)
def test_awkward_names_and_likelihoods(awkward, form, peer, tmp_path):
    result = export(awkward, form)
    weights = np.array([0.7 * 0.2 * 0.1, 0.25 * 0.1 * 0.4 * 0.5, 0.25 * 0.4999999 * 0.5 * 1e-7])
    found = peer(saved(result, form, tmp_path), form, result.targets[0], result.evidence)
    np.testing.assert_allclose(found, weights / weights.sum(), atol=1e-6)


@pytest.mark.parametrize("form", FORMATS)
def test_an_export_imports_with_every_digit(awkward, form, tmp_path):
    result = export(awkward, form)
    nodes = read_network(saved(result, form, tmp_path)).nodes
    assert nodes["Sensor_a_b"].table.tolist() == awkward.nodes[1].table.tolist()
    for name, state in result.evidence.items():
        assert f"{name} = {state}" in result.text
    # A node with a name beyond ASCII gets its own names back.
    assert nodes["Sensor_a_b"].states == awkward.nodes[1].states
    assert result.evidence["table_likelihood"] in nodes["table_likelihood"].states


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize(
    ("name", "states"),
    [("Дождь", ["нет", "да"]), ("雨", ["無し", "少し 雨"]), ("बारिश", ["नहीं", "5%--<"])],
)
def test_names_in_any_script_can_be_told_and_come_back(name, states, form, tmp_path):
    text = f"""variables: {{{name}: {{states: {json.dumps(states)}}}, Wet: {{states: [no, yes]}}}}
fragments: {{f: {{resident: {{{name}: {{table: [0.8, 0.2]}},
  Wet: {{given: {name}, table: {{{states[0]}: [0.9, 0.1], else: [0.2, 0.8]}}}}}}}}}}"""
    workspace = Workspace(parse({"kb.yaml": text}))
    workspace.report({"variable": "Wet", "value": "yes"})
    result = export(workspace.network({"variable": name}), form)
    assert result.targets[0] in ("Dozhd", "Yu", "baris")
    path = saved(result, form, tmp_path)
    for peer in (peer for each, peer in PEERS if each == form and name == "Дождь"):
        found = peer(path, form, *result.targets, result.evidence)
        np.testing.assert_allclose(found, [1 / 3, 2 / 3], 1e-6)
    nodes = read_network(path).nodes
    assert (nodes[name].states, nodes["Wet"].parents) == (tuple(states), (name,))


def test_dot_shows_roles_findings_and_arcs(awkward):
    text = export(awkward, "dot").text
    assert text.count(" -> ") == 3
    assert text.count("peripheries=2") == 1
    assert r'label="Sensor(a-b)\n= say \"é\""' in text


def test_the_command(tmp_path, capsys):
    house = CASES / "house"
    inputs = ["--kb", str(house / "kb"), "--reports", str(house / "reports.jsonl")]
    out, evidence = tmp_path / "n.net", tmp_path / "e.json"
    question = ["Household", "Occupied(kitchen)", "--at", "2026-03-01T08:10:00Z"]
    assert main(["export", *inputs, *question, "--out", str(out), "--evidence", str(evidence)]) == 0
    assert "enter the evidence" in capsys.readouterr().err
    assert main(["query", *inputs, *question[1:], "--json"]) == 0
    expected = json.loads(capsys.readouterr().out)["posterior"]
    target = "Occupied_kitchen_20260301T081000"
    found = by_pyagrum(out, "net", target, json.loads(evidence.read_text()))
    np.testing.assert_allclose(found, list(expected.values()), atol=1e-6)

    assert main(["export", *inputs, "Household", "--format", "dot"]) == 0
    assert capsys.readouterr().out.startswith("digraph")
    assert main(["export", *inputs, "Nobody", "--out", str(tmp_path / "none.bif")]) == 1
    assert not (tmp_path / "none.bif").exists()
    with pytest.raises(SystemExit, match="2"):
        main(["export", *inputs, "Household", "--out", "n.txt"])
