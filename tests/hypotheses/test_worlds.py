"""Each way in which members can meet, against brute force, and sampled against exact."""

from random import Random

import pytest

from situate.errors import Refused
from situate.settings import HypothesisSettings
from tests.hypotheses.models import MODELS, stream, text, tree
from tests.properties.harness import play
from tests.properties.scenario import Scenario
from tests.workspace.kit import about, say, workspace


def scenario(name, seed):
    reports, questions = stream(name, seed, sites=2 if "two kinds" in name else 3)
    random, events = Random(seed), []
    for report in reports:
        events.append({"report": report})
        if random.random() < 0.3:
            events.append({"changes": None})
    asks = [{"ask": question} for question in questions]
    retraction = {"report": {"retract": random.choice(reports)["id"]}}
    return Scenario([tree(name)], [*events, *asks, retraction, {"changes": None}, *asks[::3]])


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", MODELS)
def test_answers_equal_those_of_brute_force(name, seed):
    counts = play(scenario(name, seed))
    assert counts["posterior"] > 10
    assert not counts["abandoned"]


def worst_error(name, seed, **budget):
    """Of the answers past a budget. Each is weighted by the probability that its entities exist."""
    reports, questions = stream(name, seed, sites=3 if "two kinds" in name else 5)
    exact = workspace(text(name))
    rough = workspace(text(name), hypotheses=HypothesisSettings(**budget))
    for report in reports:
        try:
            exact.report(report)
        except Refused:
            continue
        rough.report(report)
    errors = []
    for question in questions:
        right, got = exact.ask(question), rough.ask(question)
        if "posterior" in right and right.get("exists", 1) > 0.05:
            states = {*right["posterior"], *got["posterior"]}
            error = max(
                abs(right["posterior"].get(s, 0) - got["posterior"].get(s, 0)) for s in states
            )
            assert right["exact"]
            assert error < 1e-9 or not got["exact"]
            errors.append(error * right.get("exists", 1))
    return max(errors)


@pytest.mark.parametrize("name", MODELS)
def test_answers_past_the_budget_are_marked_and_close(name):
    assert 0 < worst_error(name, 0, groups=0, moves=20_000) < 0.05


@pytest.mark.parametrize("name", MODELS[:2])
def test_a_budget_of_nothing_still_gives_answers(name):
    nothing = HypothesisSettings(groups=0, worlds=0, moves=0, message_cells=0)
    ws = workspace(text(name), hypotheses=nothing)
    for site in ("s1", "s2", "s3"):
        ws.report(say(f"Zone({site})", "north"))
        ws.report(say(f"Look({site})", "b"))
    for question in (
        about("Kind(Group@s1)"),
        {"joint": [about("GroupOf(s2)"), about("GroupOf(s3)")]},
    ):
        assert ws.ask(question)["exact"] is False
