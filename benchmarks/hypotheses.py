"""Hypothesis management on simulated worlds: error, calibration and time.

python -m benchmarks.hypotheses [--quick]
"""

from __future__ import annotations

import random
import statistics
import sys
import time
from dataclasses import replace
from itertools import combinations, count, islice
from pathlib import Path

import numpy as np

from benchmarks.harness import row
from situate import Settings, Workspace, load
from situate.authoring.simulate import simulate
from situate.hypotheses.members.candidates import CandidateGroups
from situate.settings import HypothesisSettings

KB = Path(__file__).parent.parent / "kb"
MODELS = ("air-defence", "incidents")
STEPS = 3
SAMPLED = Settings(hypotheses=HypothesisSettings(groups=0))


def crowded(name, members):
    """A shipped model with its rates scaled, so that a cell has that many members on average."""
    kb = load(KB / name)
    (hypothesis,) = kb.hypotheses
    # No sensor of the air-defence model tells that a thing is an asset, so none is ever a member.
    hypothesis = replace(hypothesis, roles=tuple(r for r in hypothesis.roles if r.name != "asset"))
    hypothesis = replace(hypothesis, duration=(), close_after=None)
    usual = sum(role.alone + hypothesis.rate * role.detect * role.mean for role in hypothesis.roles)
    scale = members / usual
    roles = tuple(replace(role, alone=role.alone * scale) for role in hypothesis.roles)
    return replace(kb, hypotheses=(replace(hypothesis, rate=hypothesis.rate * scale, roles=roles),))


def entities(reports):
    return list(dict.fromkeys(report["args"][0] for report in reports))


def worlds(kb, fewest, most, steps=STEPS):
    """Worlds of one cell. To choose by size is to choose by the evidence, which is fair."""
    others = dict.fromkeys(kb.supertypes, 0)
    drawn = (simulate(kb, seed=seed, cells=1, entities=others, steps=steps) for seed in count())
    return (world for world in drawn if fewest <= len(entities(world.reports)) <= most)


def fed(kb, reports, settings=None):
    workspace = Workspace(kb, settings or Settings())
    for report in reports:
        workspace.report(report)
    return workspace


def together(workspace, pairs, exact):
    answers = [workspace.ask({"variable": "Together", "args": list(pair)}) for pair in pairs]
    assert all(answer["exact"] == exact for answer in answers)
    return np.array([answer["posterior"]["yes"] for answer in answers])


def sampling_error(name, quick):
    kb, errors = crowded(name, 10), []
    for world in islice(worlds(kb, 10, 10), 5 if quick else 50):
        pairs = list(combinations(entities(world.reports), 2))
        exact = together(fed(kb, world.reports), pairs, True)
        errors.append(abs(together(fed(kb, world.reports, SAMPLED), pairs, False) - exact))
    worst = float(np.max(errors))
    yield row(
        f"{name}: worst error of sampled Together, {len(errors)} worlds of 10 members",
        "exact inference",
        "at most 0.02",
        f"{worst:.4f} (mean {np.mean(errors):.4f})",
        worst <= 0.02,
    )


def solved(workspace, entity):
    """The solution behind the answers: no question gives the number of groups."""
    clusters = workspace._admission.state.hypotheses._branches.all[0]
    clusters.settle()
    return clusters.solution(clusters.roster.members_of(entity)[0])


def large_error(name, quick):
    """Exact inference cannot run here, so a far longer run from another seed stands in for it."""
    kb, errors, held = crowded(name, 100), [], []
    long = Settings(hypotheses=HypothesisSettings(seed=1, moves=50 * HypothesisSettings().moves))
    for world in islice(worlds(kb, 90, 110), 1 if quick else 5):
        workspaces = fed(kb, world.reports), fed(kb, world.reports, long)
        pairs = list(combinations(entities(world.reports), 2))
        gaps = abs(np.subtract(*(together(each, pairs, False) for each in workspaces)))
        answer = workspaces[0].ask({"variable": "Together", "args": list(pairs[0])})
        errors += gaps.tolist()
        held += (gaps <= answer["approximation"]["error"]).tolist()
    measured = f"{max(errors):.4f} (mean {np.mean(errors):.4f}); {np.mean(held):.2%} as stated"
    work = f"{name}: worst error of sampled Together, 100 members"
    yield row(work, "a run 50 times as long", "none", measured, None)


def greedy(solution):
    """In order of arrival, each member joins the group that gains most by it, if any gains."""
    cell, messages = solution.windows[0], solution.messages

    def weights(groups):
        rows = CandidateGroups.of(cell.size, groups)
        return (cell.log_priors(rows) + messages.log_likelihoods(rows))[cell.size :]

    single = weights([[member] for member in range(cell.size)])
    apart, blocks = np.maximum(single, cell.lone), {}
    for member in np.argsort(cell.ranks).tolist():
        joined = weights([[*block, member] for block in blocks])
        gains = joined - np.array(list(blocks.values())) - apart[member]
        if len(gains) and gains.max() > 0:
            best = list(blocks)[gains.argmax()]
            del blocks[best]
            blocks[(*best, member)] = joined[gains.argmax()]
        else:
            blocks[member,] = apart[member]
    labels = np.arange(cell.size)
    for block in blocks:
        labels[list(block)] = block[0]
    return labels, sum(len(b) > 1 or single[b[0]] > cell.lone[b[0]] for b in blocks)


def calibration_error(predicted, happened):
    """Expected calibration error, over ten bins of equal width."""
    bins = np.minimum((predicted * 10).astype(int), 9)
    return float(abs(np.bincount(bins, predicted - happened)).sum() / len(predicted))


def calibration(name, quick):
    kb, pairs, counts = crowded(name, 100), [], []
    for world in islice(worlds(kb, 90, 110), 20 if quick else 300):
        solution = solved(fed(kb, world.reports), world.reports[0]["args"][0])
        size, sample = (
            len(solution.members),
            solution.association.draw(400, np.random.default_rng(0)),
        )
        home = {member: group for group, members in world.groups.items() for member in members}
        truth = np.array([home.get(member.entity, member.entity) for member in solution.members])
        labels, found = greedy(solution)
        first, second = np.triu_indices(size, 1)
        predicted = (sample[:, first] == sample[:, second]).mean(axis=0)
        pairs.append([predicted, labels[first] == labels[second], truth[first] == truth[second]])
        numbers = (solution.leaders[sample] == np.arange(size)).sum(axis=1)
        # The events "at most k groups", for each k that the model finds in doubt.
        limits = np.arange(*np.quantile(numbers, [0.01, 0.99]).round())
        true = len(set(home.values()))
        counts.append([(numbers[:, None] <= limits).mean(axis=0), found <= limits, true <= limits])
    may_be_impossible = np.hstack(pairs)
    may_be_impossible = may_be_impossible[:, may_be_impossible[0] >= 0.1]
    for what, table in (
        ("Together", np.hstack(pairs)),
        ("Together where it is 0.1 or more", may_be_impossible),
        ("the number of groups", np.hstack(counts)),
    ):
        ours, theirs = (calibration_error(each, table[2]) for each in table[:2])
        brier = ((table[:2] - table[2]) ** 2).mean(axis=1)
        yield row(
            f"{name}: calibration error of {what}, {len(pairs)} worlds of 100 members",
            f"greedy best match: {theirs:.4f} (Brier score {brier[1]:.4f})",
            "under 0.03",
            f"{ours:.4f} (Brier score {brier[0]:.4f})",
            ours < 0.03,
        )


def report_time(workspace, report):
    """From a report to every change of a hypothesis or a target, in seconds of processor time."""
    began = time.process_time()
    workspace.report(report)
    workspace.changes()
    return time.process_time() - began


def one_large_cell(name, quick):
    kb, times = crowded(name, 100), []
    for world in islice(worlds(kb, 100, 100), 1 if quick else 3):
        # The last ten members arrive report by report, among the latest readings of the others.
        late = set(entities(world.reports)[-10:])
        readings = set(range(len(world.reports))[-30:])
        held = [i in readings or r["args"][0] in late for i, r in enumerate(world.reports)]
        workspace = fed(kb, (r for r, back in zip(world.reports, held, strict=True) if not back))
        workspace.changes()
        times += [report_time(workspace, r) for r, b in zip(world.reports, held, strict=True) if b]
    median = statistics.median(times) * 1000
    yield row(
        f"{name}: a report and all its changes, 100 members in one cell",
        "none",
        "50 ms median",
        f"{median:.1f} ms median, {np.quantile(times, 0.9) * 1000:.0f} ms at the 90th percentile",
        median <= 50,
    )


def many_cells(quick):
    kb, cells = crowded("incidents", 10), 50 if quick else 500
    streams = []
    for number, world in enumerate(islice(worlds(kb, 10, 10), cells)):
        for report in world.reports:
            report["args"] = [f"{report['args'][0]}-{number}"]
            if report["variable"] == "BuildingOf":
                report["value"] = f"building{number}"
        streams.append(world.reports)
    # The last reading of all comes first, so that the present stays put.
    timed = random.Random(0).sample(range(cells), 20)
    rest = {n: s[:-6] + s[-1:] if n in timed else s for n, s in enumerate(streams)}
    crowd = fed(kb, (report for stream in rest.values() for report in stream))
    crowd.changes()
    among, apart = [], []
    for number in timed:
        alone = fed(kb, rest[number])
        alone.changes()
        for report in streams[number][-6:-1]:
            apart.append(report_time(alone, report))
            among.append(report_time(crowd, report))
    ratio = statistics.median(among) / statistics.median(apart)
    yield row(
        f"incidents: a report and all its changes, {10 * cells:,} members in {cells} cells",
        f"its cell alone: {statistics.median(apart) * 1000:.1f} ms median",
        "at most 2x",
        f"{ratio:.2f}x",
        ratio <= 2,
    )


def measure(quick: bool) -> list[dict]:
    """Every row of the table."""
    parts = (sampling_error, large_error, calibration, one_large_cell)
    return [
        *(each for part in parts for name in MODELS for each in part(name, quick)),
        *many_cells(quick),
    ]


if __name__ == "__main__":
    for each in measure("--quick" in sys.argv):
        print("| {work} | {baseline} | {target} | {measured} |".format(**each))
