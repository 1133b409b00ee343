"""Learned numbers against counts, closed forms, and the numbers behind drawn reports."""

from random import Random
from statistics import fmean, pstdev

import numpy as np
import pytest
from pytest import approx

from situate.authoring.fitting.learning import Learner
from situate.errors import Refused
from situate.settings import Budget, Settings
from tests.authoring.fitting.kit import fit, report, written

ROOMS = """
entities: {Room: {}}
variables:
  Busy(Room): {states: [idle, busy]}
  Lamp(Room): {states: [dark, dim, lit]}
  Heat(Room): {numeric: true}
fragments:
  room:
    resident:
      Busy(r): {table: [0.5, 0.5]}
      Lamp(r):
        given: Busy(r)
        table: {idle: [0.5, 0.25, 0.25], busy: [0.2, 0.2, 0.6]}
  heat:
    resident:
      Heat(r):
        given: Busy(r)
        normal: {idle: [18, 3], busy: [22, 3]}
"""
CASES = [("idle", "dark")] * 6 + [("idle", "dim")] * 2 + [("busy", "lit")] * 2


def cases(rows, *variables):
    return [
        report(variable, f"r{number}", value)
        for number, row in enumerate(rows)
        for variable, value in zip(variables, row, strict=True)
        if value is not None
    ]


def test_with_no_smoothing_a_row_is_the_frequencies_over_all_instances():
    result = fit(ROOMS, cases(CASES, "Busy", "Lamp"), smoothing=0)
    assert written(result, "room", "Busy(r)")["table"] == [0.8, 0.2]
    assert written(result, "room", "Lamp(r)")["table"] == {
        "idle": [0.75, 0.25, 0],
        "busy": [0, 0, 1],
    }
    assert (result.findings, result.rounds) == (20, None)
    assert result.log_likelihoods[1] == approx(np.log(0.8**8 * 0.2**2 * 0.75**6 * 0.25**2))


def test_smoothing_adds_imagined_observations_of_the_starting_row():
    result = fit(ROOMS, cases(CASES, "Busy", "Lamp"), smoothing=2)
    rows = written(result, "room", "Lamp(r)")["table"]
    assert rows == {"idle": [0.7, 0.25, 0.05], "busy": [0.1, 0.1, 0.8]}


def test_kept_and_unseen_rows_stay_as_they_were():
    result = fit(ROOMS, cases(CASES[:8], "Busy", "Lamp"), keep=["Busy"])
    assert written(result, "room", "Busy(r)")["table"] == [0.5, 0.5]
    assert written(result, "room", "Lamp(r)")["table"]["busy"] == [0.2, 0.2, 0.6]
    assert result.notes == [
        "no report bears on these rows, which keep their numbers: kb.yaml:13:48"
    ]
    assert (
        fit(ROOMS, cases(CASES, "Busy", "Lamp"), keep=["room"]).files["kb.yaml"] == ROOMS.encode()
    )


def test_cases_that_share_a_written_row_share_their_counts():
    text = ROOMS.replace("{idle: [0.5, 0.25, 0.25], busy: [0.2, 0.2, 0.6]}", "{_: [0.4, 0.3, 0.3]}")
    result = fit(text, cases(CASES, "Busy", "Lamp"), smoothing=0)
    assert written(result, "room", "Lamp(r)")["table"] == {"_": [0.6, 0.2, 0.2]}


def test_a_zero_stays_zero_and_refuses_what_it_rules_out():
    text = ROOMS.replace("[0.2, 0.2, 0.6]", "{dim: 0.5, lit: 0.5}")
    result = fit(text, cases(CASES, "Busy", "Lamp"), smoothing=2)
    assert written(result, "room", "Lamp(r)")["table"]["busy"] == {"dim": 0.25, "lit": 0.75}
    with pytest.raises(Refused, match="probability zero"):
        fit(text, cases([("busy", "dark")], "Busy", "Lamp"))


def test_a_retracted_or_replaced_report_is_not_counted():
    extra = [report("Busy", "x", "busy") | {"id": "x"}, {"retract": "x"}]
    reports = [report("Busy", "r0", "busy"), *cases(CASES, "Busy", "Lamp"), *extra]
    assert written(fit(ROOMS, reports, smoothing=0), "room", "Busy(r)")["table"] == [0.8, 0.2]


def test_a_likelihood_counts_by_its_posterior():
    soft = {"variable": "Busy", "args": ["x"], "likelihood": {"idle": 1, "busy": 3}}
    result = fit(ROOMS, [report("Busy", "y", "idle"), soft], smoothing=0)
    # (1 - p) (1 + 2p) is largest at 1/4.
    assert written(result, "room", "Busy(r)")["table"] == approx([0.75, 0.25], abs=1e-4)


@pytest.mark.parametrize(("centre", "scale"), [(20, 1), (0.004, 1e-4), (1e9, 2)])
def test_a_normal_is_the_mean_and_deviation_however_wild_the_start(centre, scale):
    random = Random(0)
    readings = [random.gauss(centre, scale) for _ in range(50)]
    result = fit(ROOMS, cases([("idle", x) for x in readings], "Busy", "Heat"))
    rows = written(result, "heat", "Heat(r)")["normal"]
    assert rows["idle"] == approx([fmean(readings), pstdev(readings)], abs=1e-4 * scale)
    assert rows["busy"] == [22, 3]


@pytest.mark.parametrize(("smoothing", "deviation"), [(1, 0.75), (0, 3e-6)])
def test_equal_readings_do_not_collapse_a_normal(smoothing, deviation):
    result = fit(ROOMS, cases([("idle", 19.1)] * 3, "Busy", "Heat"), smoothing=smoothing)
    assert written(result, "heat", "Heat(r)")["normal"]["idle"] == approx([19.1, deviation])


def test_a_mixture_of_normals_is_recovered_with_no_labels():
    random = Random(1)
    readings = [random.gauss(*((24, 2) if random.random() < 0.3 else (17, 1))) for _ in range(1500)]
    result = fit(ROOMS, cases([[x] for x in readings], "Heat"))
    assert written(result, "room", "Busy(r)")["table"] == approx([0.7, 0.3], abs=0.03)
    rows = written(result, "heat", "Heat(r)")["normal"]
    assert [*rows["idle"], *rows["busy"]] == approx([17, 1, 24, 2], abs=0.25)


def test_states_that_nothing_tells_apart_are_pointed_out():
    text = ROOMS.replace("[22, 3]", "[18, 3]").replace("[0.2, 0.2, 0.6]", "[0.5, 0.25, 0.25]")
    result = fit(text, cases([[17], [25]], "Heat"))
    assert any(note.startswith("Busy is never reported") for note in result.notes)


def test_cases_reported_on_one_instance_are_pointed_out():
    result = fit(ROOMS, [report("Busy", "hall", state, i) for i, (state, _) in enumerate(CASES)])
    assert any("most reports of Busy replace an earlier one" in note for note in result.notes)


def test_a_finding_whose_parent_has_no_distribution_is_left_out():
    text = ROOMS.replace("      Busy(r): {table: [0.5, 0.5]}\n", "")
    result = fit(text, cases([*CASES, (None, "lit")], "Busy", "Lamp"), smoothing=0)
    assert written(result, "room", "Lamp(r)")["table"]["idle"] == [0.75, 0.25, 0]
    assert result.notes[0].startswith("left out 1 of the findings: Busy(r10)")


CHAIN = """
entities: {Room: {}}
variables:
  Busy(Room, Time): {states: [idle, busy]}
  Lamp(Room, Time): {states: [dark, lit]}
fragments:
  room:
    resident:
      Busy(r, t):
        - given: Busy(r, t-1)
          table: {idle: [0.7, 0.3], busy: [0.4, 0.6]}
        - table: [0.5, 0.5]
      Lamp(r, t):
        given: Busy(r, t)
        table: {idle: [0.6, 0.4], busy: [0.3, 0.7]}
"""


def chain_rows(result):
    later, first = written(result, "room", "Busy(r, t)")
    lamp = written(result, "room", "Lamp(r, t)")["table"]
    return [np.array(x) for x in (first["table"], [*later["table"].values()], [*lamp.values()])]


def draw_lamps(steps, random):
    busy, lamps = False, {}
    for step in range(steps):
        busy = random.random() < (0.9 if busy else 0.05)
        if step in (0, steps - 1) or random.random() < 0.8:
            lamps[step] = int(random.random() < (0.85 if busy else 0.1))
    return lamps


def lamp_reports(lamps):
    return [report("Lamp", "hall", ("dark", "lit")[lit], step) for step, lit in lamps.items()]


def test_transitions_are_counted_in_each_chain_and_first_steps_apart():
    rooms = {"hall": "iiibbi", "shed": "bbi", "loft": "b"}
    states = {"i": "idle", "b": "busy"}
    reports = [report("Busy", r, states[s], i) for r in rooms for i, s in enumerate(rooms[r])]
    first, later, _ = chain_rows(fit(CHAIN, reports, smoothing=0))
    assert first == approx([1 / 3, 2 / 3], abs=1e-6)
    assert later == approx(np.array([[2 / 3, 1 / 3], [0.5, 0.5]]), abs=1e-6)


def test_with_zeros_reports_are_taken_by_time_and_an_undated_one_keeps_its_moment():
    learner = Learner({"kb.yaml": CHAIN.replace("[0.6, 0.4]", "[1, 0]").encode()}, Settings())
    steps = {"a": 5, "undated": None, "b": 9, "c": 1}
    entries = [(name, report("Lamp", "hall", "lit", step)) for name, step in steps.items()]
    ordered = learner.in_order([*entries, ("bad", "no report")])
    assert [name for name, _ in ordered] == ["bad", "c", "a", "undated", "b"]


def test_held_and_silent_steps_are_counted():
    text = CHAIN.replace("[dark, lit]}", "[dark, lit], hold: 2m, silence: dark}")
    reports = [report("Busy", "hall", "busy", step) for step in range(10)]
    *_, lamp = chain_rows(fit(text, [*reports, report("Lamp", "hall", "lit", 0)], smoothing=0))
    assert lamp[1] == approx([0.7, 0.3])


def test_em_on_a_hidden_chain_ends_where_baum_welch_does():
    lamps = draw_lamps(150, Random(2))
    first, later = np.array([0.5, 0.5]), np.array([[0.7, 0.3], [0.4, 0.6]])
    lamp = np.array([[0.6, 0.4], [0.3, 0.7]])
    start = first, later, lamp
    for _ in range(200):
        seen = np.array([lamp[:, lamps[t]] if t in lamps else [1, 1] for t in range(150)])
        ahead, behind = [first * seen[0]], [np.ones(2)]
        for t in range(1, 150):
            ahead.append(ahead[-1] @ later * seen[t])
            behind.insert(0, later @ (seen[-t] * behind[0]))
        ahead, behind = np.array(ahead) / ahead[-1].sum(), np.array(behind)
        states = ahead * behind
        emitted = np.array([sum(states[t] for t in lamps if lamps[t] == k) for k in (0, 1)]).T
        counts = states[0], later * (ahead[:-1].T @ (seen * behind)[1:]), emitted
        first, later, lamp = (
            (n + prior) / (n + prior).sum(-1, keepdims=True)
            for n, prior in zip(counts, start, strict=True)
        )
    found = chain_rows(fit(CHAIN, lamp_reports(lamps)))
    for ours, theirs in zip(found, (first, later, lamp), strict=True):
        assert ours == approx(theirs, abs=1e-3)


def test_a_long_hidden_chain_is_recovered():
    _, later, lamp = chain_rows(fit(CHAIN, lamp_reports(draw_lamps(4000, Random(3)))))
    assert [*later[:, 1], *lamp[:, 1]] == approx([0.05, 0.9, 0.1, 0.85], abs=0.05)


def test_too_few_rounds_and_a_small_budget_are_both_told():
    reports = lamp_reports(draw_lamps(40, Random(4)))
    assert "still improving" in fit(CHAIN, reports, rounds=1).notes[-1]
    rough = fit(CHAIN, reports, Settings(budget=Budget(cells=10)))
    assert rough.log_likelihoods is None
    assert "approximate" in rough.notes[-1]
    assert chain_rows(rough)[2] == approx(chain_rows(fit(CHAIN, reports))[2], abs=0.02)


PETS = """
entities: {Room: {}}
variables:
  Pet(Room): {states: [without, with]}
  Motion(Room, Time): {states: [still, moving]}
fragments:
  room:
    resident:
      Pet(r): {table: [0.5, 0.5]}
      Motion(r, t): {table: [0.7, 0.3]}
  pet:
    extends: room
    when: {Pet(r): with}
    resident:
      Motion(r, t): {table: [0.6, 0.4]}
"""


@pytest.mark.parametrize("told", [True, False])
def test_each_context_learns_from_its_own_instances_even_if_hidden(told):
    random, reports = Random(5), []
    for room in range(60):
        pet = room % 4 == 0
        reports += [report("Pet", f"r{room}", "with" if pet else "without")] * told
        for step in range(30):
            moving = random.random() < (0.6 if pet else 0.1)
            reports.append(report("Motion", f"r{room}", "moving" if moving else "still", step))
    result = fit(PETS, reports)
    places = ("room", "Pet(r)"), ("room", "Motion(r, t)"), ("pet", "Motion(r, t)")
    found = [written(result, *place)["table"][1] for place in places]
    assert found == approx([0.25, 0.1, 0.6], abs=0.04)


FAULTS = """
entities: {Pump: {}}
variables:
  Worn(Pump): {states: [sound, worn]}
  Load(Pump): {states: [low, middle, high]}
  Down(Pump): {states: [up, down], combine: noisy-or}
fragments:
  wear:
    resident:
      Down(p): {causes: {Worn(p): 0.5}, leak: 0.3}
  strain:
    resident:
      Down(p): {causes: {Load(p): 0.5}}
"""


def test_noisy_or_weights_are_recovered_and_only_a_last_state_is_a_cause():
    rows = []
    for worn in ("sound", "worn"):
        for load in ("low", "middle", "high"):
            up = 0.9 * (0.2 if worn == "worn" else 1) * (0.6 if load == "high" else 1)
            rows += [(worn, load, "up" if i < round(250 * up) else "down") for i in range(250)]
    result = fit(FAULTS, cases(rows, "Worn", "Load", "Down"), smoothing=0)
    wear, strain = (written(result, name, "Down(p)") for name in ("wear", "strain"))
    found = wear["leak"], wear["causes"]["Worn(p)"], strain["causes"]["Load(p)"]
    assert found == approx((0.1, 0.8, 0.4), abs=1e-3)
    assert "leak" not in strain
