import math
from collections import defaultdict
from itertools import combinations

import numpy as np
import pytest

from situate.hypotheses.association.lattice import Lattice, enumerate_worlds, plan
from situate.hypotheses.members.candidates import CandidateGroups


def random_problem(seed, size=6):
    random = np.random.default_rng(seed)
    subsets = [c for k in range(1, size + 1) for c in combinations(range(size), k)]
    rows = CandidateGroups.of(size, [c for c in subsets if random.random() < 0.6])
    weights = random.normal(0, 2, len(rows))
    weights[2:][random.random(len(rows) - 2) < 0.15] = -np.inf
    return rows, weights


def covers(rows, weights):
    """Every world, as each member's row, with its probability."""

    def extend(world):
        if None not in world:
            yield tuple(world)
            return
        for row in range(len(rows)):
            members = rows[row]
            if world.index(None) in members and all(world[m] is None for m in members):
                yield from extend([row if m in members else r for m, r in enumerate(world)])

    found = {w: math.exp(sum(weights[r] for r in set(w))) for w in extend([None] * rows.size)}
    total = sum(found.values())
    return {world: weight / total for world, weight in found.items() if weight}


@pytest.mark.parametrize("seed", range(8))
def test_sums_equal_those_over_listed_worlds(seed):
    rows, weights = random_problem(seed)
    worlds, layers = covers(rows, weights), plan(rows, 100)
    lattice = Lattice(rows, layers, weights)
    expected = [sum(p for w, p in worlds.items() if row in w) for row in range(len(rows))]
    assert lattice.probabilities == pytest.approx(expected, abs=1e-12)

    joint = defaultdict(float)
    for world, p in worlds.items():
        joint[world[4], world[1], world[3]] += p
    assert {case: p for p, case in lattice.cases([4, 1, 3], 10_000)} == pytest.approx(joint)
    assert lattice.cases([4, 1, 3], len(joint) - 1) is None

    listed = enumerate_worlds(rows, layers, weights, len(worlds))
    assert sorted(map(tuple, listed.tolist())) == sorted(worlds)
    assert enumerate_worlds(rows, layers, weights, len(worlds) - 1) is None

    assert tuple(lattice.best(np.ones(len(rows), bool))) == max(worlds, key=worlds.get)
    drawn = lattice.draw(20_000, np.random.default_rng(0))
    assert set(map(tuple, drawn.tolist())) <= set(worlds)
    shares = np.bincount(drawn.ravel(), minlength=len(rows)) / np.diff(rows.starts) / len(drawn)
    assert shares == pytest.approx(expected, abs=0.015)


def test_weights_far_beyond_a_float_are_summed():
    rows, weights = random_problem(0)
    layers = plan(rows, 100)
    shifted = weights - 5000 * np.diff(rows.starts)
    expected = Lattice(rows, layers, weights).probabilities
    assert Lattice(rows, layers, shifted).probabilities == pytest.approx(expected, abs=1e-10)


def test_a_member_with_no_row_leaves_no_world():
    rows = CandidateGroups.of(2, [(0, 1)])
    lattice = Lattice(rows, plan(rows, 100), np.array([0.0, -np.inf, -np.inf]))
    assert not lattice.possible
    assert lattice.best(np.ones(3, bool)) is None


@pytest.mark.parametrize("reach", [1, 70])
def test_long_sparse_cells_are_exact(reach):
    size = 150
    pairs = [(i, i + 1) for i in range(size - 1)] if reach == 1 else [(0, reach)]
    rows = CandidateGroups.of(size, pairs)
    lattice = Lattice(rows, plan(rows, 100), np.zeros(len(rows)))
    # The matchings of a path are counted by the Fibonacci numbers.
    assert lattice.probabilities[0] == pytest.approx((5**0.5 - 1) / 2 if reach == 1 else 0.5)


def test_a_plan_past_the_budget_is_declined():
    rows = CandidateGroups.of(40, list(combinations(range(40), 2)))
    assert plan(rows, 4096) is None
