import math

import numpy as np
import pytest

from situate.errors import SituateError
from situate.hypotheses.members.priors import capacity, log_factors, unseen
from situate.knowledge.kb import Role
from tests.hypotheses.alarms import ALARMS
from tests.workspace.kit import kb


def role(count=None, poisson=None, detect=0.6):
    return Role("part", "PartOf", count and tuple(count.items()), poisson, detect, 0.1)


def test_factors_follow_the_formula():
    sites = role({2: 0.3, 3: 0.5, 4: 0.2})
    terms = [0.3 * 2 * 0.36, 0.5 * 6 * 0.36 * 0.4, 0.2 * 12 * 0.36 * 0.16]
    assert math.exp(log_factors(sites, 5)[2]) == pytest.approx(sum(terms))
    assert log_factors(sites, 5)[5] == -math.inf
    assert unseen(sites, 2) == pytest.approx(np.array(terms) / sum(terms))
    assert capacity(sites) == 4


def test_a_poisson_count_equals_its_table():
    table = role({n: math.exp(-3) * 3**n / math.factorial(n) for n in range(80)})
    assert log_factors(role(poisson=3.0), 12) == pytest.approx(log_factors(table, 12))
    assert unseen(role(poisson=3.0), 5) == pytest.approx(unseen(table, 5), abs=1e-14)
    assert 1e-12 <= unseen(role(poisson=3.0), 5)[-1] < 1e-10


def test_certain_detection_leaves_nobody_unseen():
    pair = role({2: 1.0}, detect=1.0)
    assert np.exp(log_factors(pair, 3)) == pytest.approx([0, 0, 2, 0])
    assert unseen(pair, 2).tolist() == unseen(role(poisson=4.0, detect=1.0), 2).tolist() == [1.0]


def test_large_counts_do_not_overflow():
    assert np.isfinite(log_factors(role({5000: 1.0}), 3000)).all()
    chances = unseen(role(poisson=5000.0), 0)
    assert chances @ np.arange(len(chances)) == pytest.approx(2000)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["per: 1h"], "13:10: per means nothing without duration"),
        (["duration: {10s: 1}"], "13:15: duration needs per"),
        (["per: 0s", "duration: 10s"], "13:10: per must be longer than 0"),
        (["per: 1h", "duration: {10s: 0.5}"], "14:15: the probabilities sum to 0.5"),
        (["per: 1h", "duration: {0s: 1}"], "14:16: a group must last longer than 0"),
        (["per: 1h", "duration: {60s: 0.5, 1m: 0.5}"], "14:26: the length 1m is given twice"),
        (["close_after: 3600"], "13:18: close_after: '3600' is not a duration"),
    ],
)
def test_wrong_times_are_named(lines, message):
    with pytest.raises(SituateError, match=message):
        kb(ALARMS.replace("rate: 0.7", "\n    ".join(["rate: 0.7", *lines])))
