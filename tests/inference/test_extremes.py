"""Sizes and numbers at which a careless engine hangs, overflows or rounds to zero."""

import itertools
import random
import textwrap

import numpy as np
import pytest

from situate import Budget, Workspace
from situate.knowledge.loading.loader import parse
from situate.workspace.queries.pgmpy_bridge import posterior
from tests.workspace.kit import CHAIN, about, forward, say, source, workspace

YEAR = 365 * 86_400

WITNESSES = """
entities: {Witness: {}}
variables:
  Truth: {states: [no, yes]}
  Says(Witness): {states: [no, yes]}
  Ticks(Time): {states: [no, yes]}
fragments:
  f:
    resident:
      Truth: {table: [0.5, 0.5]}
      Says(w): {given: Truth, table: {no: [0.9, 0.1], yes: [0.1, 0.9]}}
      Ticks(t): {given: Truth, table: {no: [0.9, 0.1], yes: [0.1, 0.9]}}
"""


def test_a_year_of_silence_is_exact_in_a_slow_chain():
    moves = np.array([[1 - 2.0**-26, 2.0**-26], [2.0**-25, 1 - 2.0**-25]])
    rows = "{no: [%.30f, %.30f], yes: [%.30f, %.30f]}" % tuple(moves.ravel())  # noqa: UP031
    ws = workspace(CHAIN.replace("{no: [0.9, 0.1], yes: [0.2, 0.8]}", rows))
    ws.report(say("Motion(a)", "on", 0))
    ws.report(say("Motion(a)", "off", YEAR))
    kept = np.exp(YEAR * np.log1p(-3 * 2.0**-26))
    prior = 1 / 3 + (0.875 - 1 / 3) * kept
    answer = ws.ask(about("Occupied(a)"))
    assert answer["exact"]
    assert answer["probability"] == pytest.approx(
        (1 - prior) * 0.9 / (0.9 - 0.6 * prior), abs=1e-12
    )


def test_a_year_of_silence_says_nothing_about_timeless_causes():
    ws = workspace(source("house").replace("60s", "1s"))
    for step in range(3):
        ws.report(say("Motion(kitchen)", "on", step))
    before = ws.ask(about("Household"))["posterior"]
    ws.report(say("Occupied(kitchen)", {"no": 1, "yes": 1}, YEAR))
    assert ws.ask(about("Household"))["posterior"] == pytest.approx(before, abs=1e-12)


def test_a_value_that_holds_is_evidence_at_every_step():
    ws = workspace(CHAIN.replace("[off, on]}", "[off, on], hold: 500s}"))
    ws.report(say("Motion(a)", "on", 0))
    wanted = forward(dict.fromkeys(range(501), 1), 503)
    assert ws.ask(about("Occupied(a)"), now=503)["posterior"]["yes"] == pytest.approx(
        wanted, abs=1e-12
    )


@pytest.mark.parametrize("timeless", [True, False])
def test_overwhelming_evidence_can_still_be_outweighed(timeless):
    ws = workspace(WITNESSES)
    for i in range(2001):
        value = "no" if i < 1000 else "yes"
        ws.report(say(f"Says(w{i})", value) if timeless else say("Ticks", value, 60 * i))
        if i == 999:
            assert ws.ask(about("Truth"))["posterior"]["no"] == 1
    assert ws.ask(about("Truth"))["posterior"]["yes"] == pytest.approx(0.9, abs=1e-9)


def test_the_barely_possible_is_not_refused():
    ws = workspace(CHAIN.replace("yes: [0.2, 0.8]", "yes: [0, 1]"))
    ws.report(say("Occupied(a)", "no", 0))
    assert ws.report(say("Occupied(a)", "no", YEAR))
    assert ws.ask(about("Occupied(a)", YEAR // 2))["posterior"] == {"no": 1, "yes": 0}


def test_a_reading_far_out_in_the_tails_gives_no_nan():
    ws = workspace(source("house"))
    ws.report(say("Co2(a)", 1e90, 0))
    assert ws.ask(about("Occupied(a)"))["posterior"] == {"no": 0, "yes": 1}


def test_a_noisy_or_with_many_causes():
    ws = workspace(source("outage"))
    for i in range(300):
        ws.report(say(f"Feeds(d{i}, hub)", "yes"))
    down = 1 - 0.999 * (1 - 0.02 * 0.95)
    wanted = (1 - down) * (1 - 0.9 * down) ** 300
    assert ws.ask(about("Down(hub)"))["posterior"]["no"] == pytest.approx(wanted, abs=1e-12)


def test_a_chain_of_references_past_the_recursion_limit():
    ws = workspace("""
entities: {Link: {}}
variables:
  Before(Link): {refers: Link}
  On(Link): {states: [no, yes]}
fragments:
  f:
    resident:
      On(x):
        - {given: On(Before(x)), table: {no: [0.999, 0.001], yes: [0.001, 0.999]}}
        - table: [0.5, 0.5]
""")
    for i in range(2000):
        ws.report(say(f"Before(x{i + 1})", f"x{i}"))
    ws.report(say("On(x2000)", "yes"))
    assert ws.ask(about("On(x0)"))["posterior"]["yes"] == pytest.approx((1 + 0.998**2000) / 2)


def test_passing_entities_do_not_pile_up_in_the_past():
    reports = []
    for i in range(16):
        reports.append(say(f"HeardIn(s{i})", {"kitchen": 0.5, "shed": 0.4, "none": 0.1}))
        reports.append(say(f"Heard(s{i})", "voice" if i % 3 else "hum", 60 * i))
    reports.append(say("Heard(s2)", "voice", 60 * 16))  # one comes back after all
    ws = workspace(source("house"))
    for report in reports:
        ws.report(report)
        assert all(change.payload["exact"] for change in ws.changes())
    for question in (about("Occupied(shed)"), about("HeardIn(s5)")):
        answer = ws.ask(question)
        assert answer["exact"]
        assert list(answer["posterior"].values()) == pytest.approx(posterior(ws.network(question)))


def floor(rooms, steps, **settings):
    rng, ws = random.Random(1), workspace(source("house"), **settings)
    for room in range(rooms):
        ws.report(say(f"FloorOf(r{room})", "top"))
    for step in range(steps):
        for room in range(rooms):
            ws.report(
                say(f"Motion(r{room})", int(rng.random() < 0.1 + 0.5 * (room % 2)), 60 * step)
            )
    return ws


def test_past_the_budget_the_answer_is_close_and_marked():
    exact, rough = floor(5, 25), floor(5, 25, budget=Budget(step_cells=300))
    terms = ["Busy(top)", "Household", "Pet(r1)", *(f"Occupied(r{room})" for room in range(5))]
    for question in [*map(about, terms), about("Occupied(r1)", 600), about("Occupied(r1)", YEAR)]:
        right, near = exact.ask(question), rough.ask(question)
        assert (right["exact"], near["exact"]) == (True, False)
        assert near["posterior"] == pytest.approx(right["posterior"], abs=0.05)


def test_thirty_rooms_on_one_floor_are_answered():
    answer = floor(30, 6).ask(about("Busy(top)"))
    assert (answer["exact"], answer["state"]) == (False, "yes")


def test_an_answer_past_the_budget_is_within_its_stated_error():
    answers = []
    for budget in (Budget(), Budget(cells=8)):
        ws = workspace(source("outage"), budget=budget)
        ws.report(say("Ping(mast)", "lost"))
        ws.report(say("Ping(shop)", "answered"))
        answers.append(ws.ask(about("Fault(west)")))
    assert [answer["exact"] for answer in answers] == [True, False]
    assert (error := answers[1]["approximation"]["error"]) < 0.02
    assert answers[1]["posterior"] == pytest.approx(answers[0]["posterior"], abs=error)


def test_chain_starts_with_no_fixed_point_still_give_one_answer():
    # If B(c) starts late it needs A(c), which needs B(c) early; but then it does not need A(c).
    text = """
    entities: {Thing: {}}
    variables:
      Up(Thing): {refers: Thing}
      A(Thing, Time): {states: [no, yes], default: no}
      B(Thing, Time): {states: [no, yes]}
    fragments:
      both:
        resident:
          A(x, t):
            given: A(x, t-1), B(Up(x), t-1)
            table: {"no, no": [0.2, 0.8], "yes, yes": [0.6, 0.4], else: [0.9, 0.1]}
          B(x, t):
            - {given: "B(x, t-1)", table: {no: [0.3, 0.7], yes: [0.1, 0.9]}}
            - {given: "A(x, t)", table: {no: [0.2, 0.8], yes: [0.4, 0.6]}}
    """
    reports = [
        {"variable": "Up", "args": ["c"], "likelihood": {"a": 2, "b": 0.1, "none": 0.9}},
        {"variable": "Up", "args": ["b"], "value": "c"},
        {"variable": "A", "args": ["c"], "time": 120, "value": "no"},
        {"variable": "A", "args": ["b"], "time": 0, "value": "no"},
        {"variable": "B", "args": ["c"], "time": 600, "value": "yes"},
    ]
    answers = []
    for order in itertools.permutations(reports):
        ws = Workspace(parse({"kb.yaml": textwrap.dedent(text)}))
        for report in order:
            ws.report(report)
            answer = ws.ask({"variable": "B", "args": ["c"], "time": 540})
        answers.append(answer["posterior"]["yes"])
    assert answers == pytest.approx(answers[:1] * 120, abs=1e-12)
