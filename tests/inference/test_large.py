"""Networks past the budget of a stored program. The numbers are made up."""

import random
from itertools import combinations

import numpy as np
import pytest

from situate import Budget, Refused
from situate.inference.engine import InferenceEngine
from tests.support.diagnosis import diagnosis
from tests.support.meshes import Mesh
from tests.workspace.kit import CHAIN, MOVES, SEES, about, say, workspace


def published(ws):
    return {(c.name, *c.args): c.payload for c in ws.changes()}


@pytest.mark.parametrize("scale", [1, 10**8])  # in floats, the rarer one's terms would all cancel
def test_absent_effects_factorise_and_few_present_ones_are_summed_exactly(scale):
    text, reports, expected = diagnosis(50, 70, 5, scale)
    ws = workspace(text)
    for report in reports:
        ws.report(report)
    answers = published(ws)
    assert all(answer["exact"] for answer in answers.values())
    assert [answers[f"D{d}",]["posterior"]["yes"] for d in range(50)] == pytest.approx(expected)


def loaded(mesh, text=None, order=1, **settings):
    ws = workspace(text or mesh.text(), **settings)
    for report in mesh.reports()[::order]:
        ws.report(report)
    return ws


def test_a_mesh_with_no_reports_is_exact():
    mesh, above = Mesh.draw(20, 10, 0, 0, 0), []
    for device, feeders in enumerate(mesh.feeders):
        above.append({device}.union(*(above[feeder] for feeder in feeders)))
    for (name, device), answer in published(loaded(mesh)).items():
        count = len(above[int(device[1:])]) if name == "Down" else 1
        assert answer["exact"] and answer["posterior"]["no"] == pytest.approx(0.999**count)


@pytest.mark.parametrize(("pings", "method"), [(5, None), (40, "annealed sampling")])
def test_a_mesh_with_pings_is_near_and_says_how_near(pings, method):
    mesh = Mesh.draw(20, 10, pings, 2, 3)
    reference, answers = mesh.reference(4000, 160_000), published(loaded(mesh))
    marks = [answer.get("approximation", {}) for answer in answers.values()]
    assert {mark.get("method") for mark in marks} == {None, method}
    errors = [
        abs(a["posterior"]["yes"] - reference[n][int(d[1:])]) for (n, d), a in answers.items()
    ]
    assert max(errors) < 0.02 and max(mark.get("error", 0) for mark in marks) < 0.03
    held = [error <= mark.get("error", 0.005) for error, mark in zip(errors, marks, strict=True)]
    assert np.mean(held) >= 0.95


def test_a_sampled_answer_depends_on_neither_order_nor_other_questions():
    mesh = Mesh.draw(20, 10, 30, 2, 1)
    answers = published(loaded(mesh))
    head, facts = mesh.text().split("facts:\n")
    text = head.replace("[Fault, Down]", "[]") + "facts:\n" + "\n".join(facts.split("\n")[::-1])
    other = loaded(mesh, text, order=-1)
    for name, device in [("Down", "d199"), ("Fault", "d90"), ("Down", "d120")]:
        answer = other.ask(about(f"{name}({device})"))
        assert not answer["exact"] and 0 < answer["probability"] < 1
        assert answer == answers[name, device]


def test_contradictions_in_a_mesh_are_refused_without_inference(monkeypatch):
    mesh = Mesh.draw(20, 10, 40, 0, 0)
    ws = loaded(mesh)
    sizes, mass = [0], InferenceEngine._mass
    monkeypatch.setattr(
        InferenceEngine, "_mass", lambda e, c: sizes.append(len(c.chains)) or mass(e, c)
    )
    feeder, _, other = mesh.feeders[199]
    assert ws.report(say("Down(d199)", "no"))
    with pytest.raises(Refused, match=r"probability zero given Down\(d199\) = no$"):
        ws.report(say(f"Fault(d{mesh.feeders[feeder][0]})", "yes"))
    with pytest.raises(Refused, match="probability zero"):
        ws.report(say(f"Down(d{other})", "yes"))
    assert max(sizes) <= 32


def test_a_contradiction_that_needs_a_search_is_refused():
    """Four variables of three states cannot all differ, though each arc alone is consistent."""
    pairs = list(combinations(range(4), 2))
    names = [f"X{i}" for i in range(4)] + [f"Pad{i}" for i in range(40)]
    text = "variables:\n" + "".join(f"  {name}: {{states: [a, b, c]}}\n" for name in names)
    text += "".join(f"  Same{i}{j}: {{states: [no, yes]}}\n" for i, j in pairs)
    lines = [f"X{i}: {{table: [0.2, 0.3, 0.5]}}" for i in range(1, 4)] + [
        "Pad0: {table: [1, 0, 0]}"
    ]
    for child, parent in zip([*names[5:], "X0"], names[4:], strict=True):
        lines.append(f"{child}: {{given: {parent}, table: {{else: [0.2, 0.3, 0.5]}}}}")
    rows = '{"a, a": [0, 1], "b, b": [0, 1], "c, c": [0, 1], else: [1, 0]}'
    lines += [f'Same{i}{j}: {{given: "X{i}, X{j}", table: {rows}}}' for i, j in pairs]
    ws = workspace(
        text + "fragments:\n  f:\n    resident:\n" + "".join(f"      {x}\n" for x in lines)
    )
    for i, j in pairs[:-1]:
        assert ws.report(say(f"Same{i}{j}", "no"))
    with pytest.raises(Refused, match="probability zero"):
        ws.report(say("Same23", "no"))


def test_a_mesh_whose_faults_last_finds_the_fault_at_a_later_step():
    mesh = Mesh.draw(8, 5, 20, 1, 2)
    text = mesh.text()
    for name in ("Fault", "Down", "Ping"):
        text = text.replace(f"{name}(Device)", f"{name}(Device, Time)")
        text = text.replace(f"{name}(d)", f"{name}(d, t)").replace(f"{name}(a)", f"{name}(a, t)")
    lasting = "{given: 'Fault(d, t-1)', table: {no: [0.9999, 0.0001], yes: [0.1, 0.9]}}"
    text = text.replace("{table: [0.999, 0.001]}", f"[{lasting}, {{table: [0.999, 0.001]}}]")
    for term in ("Fault(d, t)", "Down(a, t)"):
        text = text.replace(f"{{{term}: 1}}", f"{{'{term}': 1}}")
    ws = workspace(text, budget=Budget(cells=2000, step_cells=2000))
    for report in mesh.reports():
        ws.report(report | {"time": 0})
    reference, answers = mesh.reference(4000, 80_000)["Fault"], []
    for device in range(40):
        answers.append(ws.ask(about(f"Fault(d{device})", 60)))
    assert max(reference) > 0.3 and not answers[0]["exact"]
    assert [a["posterior"]["yes"] for a in answers] == pytest.approx(0.9 * reference, abs=0.02)


def test_the_likeliest_path_sums_out_the_steps_that_are_not_asked_for():
    ws, rng = workspace(CHAIN), random.Random(1)
    readings = [rng.randrange(2) for _ in range(61)]
    for step, reading in enumerate(readings):
        ws.report(say("Motion(a)", ["off", "on"][reading], step))
    best = total = 0.5 * SEES[:, readings[0]]
    paths = [["no"], ["yes"]]
    for step in range(2, 61, 2):
        moves = MOVES * SEES[:, readings[step - 1]] @ MOVES * SEES[:, readings[step]]
        before = (best[:, None] * moves).argmax(axis=0)
        paths = [[*paths[b], state] for b, state in zip(before, ["no", "yes"], strict=True)]
        best, total = (best[:, None] * moves).max(axis=0), total @ moves
    question = {"joint": [about("Occupied(a)", step) for step in range(0, 61, 2)]}
    assert "likeliest" in ws.ask(question)["error"]["message"]
    answer = ws.ask(question | {"likeliest": True})
    row = {"states": paths[best.argmax()], "probability": pytest.approx(best.max() / total.sum())}
    assert (answer["joint"], answer["exact"]) == ([row], True)
