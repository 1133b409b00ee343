"""Plans and the kernel, against brute force in logarithms."""

import numpy as np
import pytest

from situate.inference.elimination.kernel import encode, run
from situate.inference.elimination.ordering import TooCostly
from situate.inference.elimination.programs import CURRENT, NOTHING, Factor, Plans, Program, split


def brute_force(scopes, logs, sizes, cluster):
    total = np.zeros(list(sizes.values()))
    for scope, table in zip(scopes, logs, strict=True):
        shape = [size if variable in scope else 1 for variable, size in sizes.items()]
        total = total + table.transpose(np.argsort(scope)).reshape(shape)
    others = [variable for variable in sizes if variable not in cluster]
    total = total.transpose([*cluster, *others]).reshape(*(sizes[v] for v in cluster), -1)
    return np.logaddexp.reduce(total, axis=-1)


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize("seed", range(20))
def test_marginals_stay_right_as_inputs_change(seed, compiled):
    rng = np.random.default_rng(seed)
    sizes = dict(enumerate(rng.integers(1, 5, 7).tolist()))
    scopes = [(i, i + 1) for i in range(6)]
    scopes += [tuple(rng.permutation(7)[: rng.integers(1, 5)].tolist()) for _ in range(5)]

    def draw(scope):
        logs = rng.normal(size=[sizes[v] for v in scope]) * rng.choice([1, 1, 400])
        return np.where(rng.random(logs.shape) < 0.03, -np.inf, logs)

    logs = [draw(scope) for scope in scopes]
    offsets = np.cumsum([0, *(table.size + 1 for table in logs)]).tolist()
    factors = [Factor(scope, (CURRENT, at)) for scope, at in zip(scopes, offsets, strict=False)]
    plans = Plans(10**6)
    plans.compile()
    if not compiled:
        plans.kernel = run
    clusters = [(), (3,), scopes[-1]] if seed % 2 else [(5, 1)]
    program = Program(plans, factors, sizes, 10**6, clusters=clusters)
    for changed in rng.integers(0, len(scopes), 4):
        blocks = program.run(NOTHING, NOTHING, np.concatenate([encode(table) for table in logs]))
        for cluster, found in zip(clusters, split(blocks, clusters, sizes), strict=True):
            np.testing.assert_allclose(found, brute_force(scopes, logs, sizes, cluster), atol=1e-9)
        logs[changed] = draw(scopes[changed])


def test_a_costly_plan_is_refused_before_anything_is_allocated():
    pairs = [Factor((a, b), np.ones((2, 2))) for a in range(60) for b in range(a)]
    with pytest.raises(TooCostly):
        Program(Plans(10**6), pairs, dict.fromkeys(range(60), 2), 10**6, clusters=[(0,)])
