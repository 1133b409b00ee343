"""Long products of matrices agree with plain logarithms, however small their cells become."""

import numpy as np
import pytest

from situate.inference.elimination.kernel import decode
from situate.inference.elimination.matrix_chains import product


def plainly(logs, order, repeats):
    found = np.where(np.eye(logs.shape[-1]), 0.0, -np.inf)
    for index in np.repeat(order, repeats):
        found = np.logaddexp.reduce(found[..., None] + logs[index][:, None], axis=-2)
    return found


@pytest.mark.parametrize("seed", range(12))
def test_zeros_stay_zero_and_tiny_cells_stay_tiny(seed):
    draw = np.random.default_rng(seed)
    logs = -draw.exponential((1, 30, 300)[seed % 3], (4, 2, 3, 3))
    if seed % 2:  # states that cannot be left or reached drift apart without bound
        logs[..., [1, 2, 2], [0, 0, 1]] = -np.inf
    order, repeats = draw.integers(4, size=60), draw.choice([1, 1, 2, 40, 300], 60)
    block, right = product(logs, np.zeros(4, bool), order, repeats), plainly(logs, order, repeats)
    assert decode(block[None]).reshape(right.shape) == pytest.approx(right, rel=1e-11)


def test_a_long_silence_is_no_evidence():
    logs = np.log([[[[0.9, 0.1], [0.2, 0.8]], [[0.999, 0.001], [0.3, 0.7]]]])
    block = product(logs, np.ones(1, bool), np.zeros(1, int), np.array([10**12]))
    assert np.exp(decode(block[None])).reshape(4, 2).sum(axis=1) == pytest.approx(1, abs=1e-13)
