"""Fused findings in any range of steps, while reports come and go, against the oracle."""

import os
import random

import pytest

from situate import Settings
from situate.evidence.archive import Archive
from situate.evidence.evidence import Evidence
from situate.evidence.findings import describe
from tests.oracle import findings as oracle
from tests.oracle.language import Model
from tests.workspace.kit import kb

CHAIN = "V", ()


def spelt(weights):
    top = max(weights.values())
    return {state: round(weight / top, 9) for state, weight in weights.items() if weight}


@pytest.mark.parametrize("seed", range(int(os.environ.get("SITUATE_SEEDS", "30"))))
def test_runs_and_series_agree_with_each_source_taken_alone(seed):
    rng = random.Random(seed)
    hold = rng.choice(["hold: forever, ", "hold: 25s, ", "hold: 4s, ", ""])
    silence = rng.choice(["silence: a, ", "silence: b, ", "", ""])
    pulse = rng.choice(["pulse: a, ", "pulse: c, ", ""])
    keys = f"states: [a, b, c], {hold}{silence}{pulse}fuse: strongest"
    text = f"entities: {{}}\ntime: {{step: 10s}}\nvariables:\n  V(Time): {{{keys}}}"
    evidence, model, used = Evidence(kb(text), Settings(), Archive()), Model(text), {}
    variable = evidence.kb.variables["V"]
    for seq in range(1, 50):
        content = rng.choice(
            [{"value": s} for s in "aabc"]
            + [
                {"offline": True},
                {"likelihood": {s: rng.choice([1, 3]) for s in rng.sample("abc", 2)}},
            ]
        )
        source = rng.choice([None, "x", "x", "x", "y"])
        message = {"variable": "V", "time": rng.randrange(600), "source": source, **content}
        report = evidence.reader.read(message, seq, 0)
        evidence.add(report, evidence.reader.finding(report))
        evidence.store(report)
        used[report] = message
        if len(used) > 2 and rng.random() < 0.3:
            evidence.remove([gone := rng.choice(list(used))])
            del used[gone]
        evidence.move_to(now := rng.choice([30, 59, 80]))
        reports = [oracle.read_report(model, each, each["time"]) for each in used.values()]
        right = oracle.Evidence.gather(model, reports, now * 10).findings
        first = rng.randrange(70)
        steps = range(first, first + rng.randrange(1, 20))
        runs = {s: f for a, b, f in evidence.runs(CHAIN, first, steps[-1]) for s in range(a, b + 1)}
        starts, codes, findings = evidence.series(CHAIN, first, steps[-1])
        for step in steps:
            wanted = right.get(oracle.Node("V", (), step))
            for found in (runs.get(step), findings[codes[starts <= step][-1]]):
                said = found and describe(variable, found)
                said = {said: 1} if isinstance(said, str) else said
                assert (said and spelt(said)) == (wanted and spelt(wanted[0].weights)), step
