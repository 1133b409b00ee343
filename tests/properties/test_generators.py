"""The random scenarios use the whole language, and most of their questions have answers."""

import re
from collections import Counter
from itertools import pairwise, product

import pytest

from tests.oracle.language import Model
from tests.oracle.ledger import Oracle, Refusal
from tests.oracle.network import NoAnswer
from tests.oracle.retrieval import Undecided
from tests.properties.scenario import Scenario, dump
from tests.properties.streams import draw

WRITTEN = {
    "answers": [
        "is_a:", "for:", "like:", "extends:", "default:", "numeric: true", "bins:", "normal:",
        "causes:", "leak:", "noisy-or", "noisy-and", "noisy-max", "combine: sum", "else:", "_, ",
        r" \| ", "facts:", r"Time\): {refers", r"\((In|Up|Hub)\((In|Up|Hub)\(", r"\): z",
        r"Link\(z", r"(In|Up|Hub)\(z[^)]*\)'?: [xy]", r"when: .*t-1", "likelihood:", "source:",
        "retract:", "reload:", "clock:", "stranger",
    ],
    "devices": ["hold: forever", "fuse:", "silence:", "pulse:", "offline:", "retire:"],
    "clocks": ["zone:", r"when: {Shift\(t\)", r"given: .*Tariff\(t-1\)", "23:00-"],
    "lines": [r"given: .*R0\(x, t-1\)", r"given: .*Gauge\((In|Up|Hub)\(", r"Gauge\(x, t\)"],
    "resume": ["checkpoint:", "restart:"],
    "reasons": ["explain:", "suggest: true", r"suggest: \["],
    "what_if": ["joint:", "suppose:"],
    "hypotheses": [
        "poisson", "same:", "distance:", "within:", "PostOf", "CrewOf", "Exists", "Together",
        "Unseen", r"@s\d\.site", "value: g1", r"SiteOf\(z\)",
    ],
    "causes": ["Cause"],
    "closing": ["close_after"],
    "durations": ["duration:", "per:", "geometric"],
}  # fmt: skip


@pytest.mark.parametrize("profile", WRITTEN)
def test_every_part_of_the_language_is_written(profile):
    unseen = WRITTEN[profile]
    for seed in range(100):
        text = str(draw(profile, seed))
        if not (unseen := [pattern for pattern in unseen if not re.search(pattern, text)]):
            break
    assert unseen == []


def test_a_seed_always_gives_the_same_scenario_and_it_can_be_saved(tmp_path):
    (tmp_path / "saved.yaml").write_text(str(draw("answers", 7)))
    assert Scenario.read(tmp_path / "saved.yaml") == draw("answers", 7) != draw("answers", 8)


def traits(situation, question):
    """What the nodes that an answer really depends on are like."""
    target = situation.node(question)
    network, variables = situation.network([target]), situation.model.variables
    found = {"answered"}
    for node in network.requisite:
        family = network.families[node]
        kinds = [variables[selector.variable] for selector in family.selectors]
        lagged = [p for p in family.parents() if p.step is not None and p.step != node.step]
        tests = {
            "informed": any(n in situation.evidence.findings for n in [node, *family.parents()]),
            "uncertain reference": any(kind.refers for kind in kinds),
            "uncertain context": any(not kind.refers for kind in kinds),
            "temporal selector": any(kind.temporal for kind in kinds),
            "combined": any(len(case) > 1 for case in family.cases.values()),
            "lag across chains": any(parent.chain != node.chain for parent in lagged),
            "long": len(network.requisite) > 40,
            "past": target.step is not None and (node.step or 0) > target.step,
        }
        found |= {name for name, holds in tests.items() if holds}
    return found


def test_the_features_bear_on_answers_and_most_questions_have_one():
    counts = Counter()
    for profile, seed in product(["answers", "selectors", "conflicts"], range(15)):
        versions, events = draw(profile, seed)
        oracle = Oracle(Model(dump(versions[0])))
        times = [e["report"]["time"] for e in events if "time" in e.get("report", ())]
        counts["shuffled"] += any(a > b for a, b in pairwise(times))
        for event in events:
            counts["asked"] += "ask" in event
            try:
                if "report" in event:
                    counts["repeat"] += not oracle.report(event["report"])
                elif "reload" in event:
                    oracle.reload(Model(dump(versions[event["reload"]])))
                    counts["set aside"] += oracle.set_aside
                elif "ask" in event:
                    oracle.situation.ask(event["ask"])
                    counts.update(traits(oracle.situation, event["ask"]))
            except (Refusal, NoAnswer) as error:
                counts.update(error.codes)
            except Undecided:
                counts["undecided"] += 1
    assert counts["answered"] > 0.75 * counts["asked"]
    assert counts["informed"] > 0.25 * counts["asked"]
    assert counts["undecided"] < 0.05 * counts["asked"]
    assert counts["set aside"]
    expected = [
        "uncertain reference", "uncertain context", "temporal selector", "combined", "long", "past",
        "lag across chains", "shuffled", "repeat", "contradiction", "cycle",
        "incomplete", "ambiguous",
    ]  # fmt: skip
    assert [name for name in expected if counts[name] < 3] == [], counts
