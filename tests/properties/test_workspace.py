"""Whatever happens to a workspace, everything that it says agrees with the oracle."""

import os
from collections import Counter

import pytest

from tests.properties.harness import play
from tests.properties.shrinking import failure, kind_of, shrink
from tests.properties.streams import PROFILES, draw

FIRST = int(os.environ.get("SITUATE_FIRST_SEED", "0"))
USUAL = {
    "answers": 30,
    "history": 5,
    "long": 8,
    "long_devices": 8,
    "closing": 10,
    "durations": 10,
    "long_latches": 3,
    "latches": 10,
    "relations": 8,
    "logic": 8,
    "likeliest": 8,
    "reduced": 8,
    "sampled": 4,
    "sampled_logic": 6,
    "projected": 8,
    "clocks": 8,
    "long_clocks": 2,
    "lines": 10,
    "long_lines": 3,
    "grouped_lines": 5,
}


def seeds(profile):
    count = int(os.environ.get("SITUATE_SEEDS", USUAL.get(profile, 15)))
    # These draw networks on which the oracle takes 10 to 40 s, so they give way to the next seed.
    slow = {"long_devices": 1, "projected": 0, "closing": 8, "long": 4, "conflicts": 4}
    return [seed for seed in range(FIRST, FIRST + count + 1) if seed != slow.get(profile)][:count]


@pytest.mark.parametrize(("profile", "seed"), [(p, seed) for p in PROFILES for seed in seeds(p)])
def test_a_random_scenario_agrees_with_the_oracle(profile, seed):
    scenario = draw(profile, seed)
    if error := failure(scenario):
        small = shrink(scenario, kind_of(error))
        raise AssertionError(f"this scenario fails:\n{small}") from failure(small)


def test_long_scenarios_take_every_shortcut_through_history():
    counts = sum((play(draw("long_devices", seed)) for seed in (8, 9, 10, 11)), Counter())
    shortcuts = "skipped", "forgotten", "in bulk", "tallied", "provisional"
    assert [name for name in shortcuts if counts[name] < 3] == [], counts
    assert counts["in a bank"], counts


def test_stated_errors_hold_for_19_answers_in_20():
    counts = sum((play(draw("sampled", seed)) for seed in range(100, 125)), Counter())
    methods = "direct sampling", "importance sampling", "annealed sampling"
    assert all(counts[method] >= 5 for method in methods), counts
    assert counts["within"] >= max(100, 19 * counts["beyond"]), counts


def test_hypotheses_take_their_ways_for_long_streams():
    drawn = [("causes", 6), ("causes", 19), *(("closing", seed) for seed in range(4))]
    counts = sum((play(draw(*each)) for each in drawn), Counter())
    ways = "filtered", "crossed", "conditioned", "closed"
    assert [name for name in ways if not counts[name]] == [], counts
