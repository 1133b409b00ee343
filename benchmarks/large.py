"""Networks past the budget of a stored program: every target, its error and what it costs."""

from __future__ import annotations

import json
import multiprocessing
import random
import statistics
import time
from collections.abc import Iterator

import numpy as np
import pyagrum as gum

from benchmarks.harness import SITUATE, agree, dearer, duration, numbers, row, run_command, scratch
from benchmarks.networks import TOLERANCE, draw_world, engine_for, imported
from situate import Workspace
from tests.support.diagnosis import diagnosis
from tests.support.meshes import Mesh
from tests.workspace.kit import kb as parsed

NETWORKS = ("munin1", "link", "munin", "barley", "diabetes", "pigs")
PEERS = (
    "LoopyBeliefPropagation", "GibbsSampling", "ImportanceSampling", "WeightedSampling",
    "MonteCarloSampling", "LoopyGibbsSampling", "LoopyImportanceSampling", "LoopyWeightedSampling",
)  # fmt: skip
_PATIENCE = 5  # times its allowance, after which a peer has given no answer


def solve(kb: object, reports: list[dict]) -> tuple[dict, float, float]:
    """Every target's answer, and the seconds for the reports and for the answers."""
    workspace, began = Workspace(kb), time.process_time()
    for report in reports:
        workspace.report(report)
    reported = time.process_time()
    answers = {(change.name, *change.args): change.payload for change in workspace.changes()}
    return answers, reported - began, time.process_time() - reported


def diseases(quick: bool) -> Iterator[dict]:
    text, reports, expected = diagnosis(200, 472, 4 if quick else 8)
    with scratch() as folder:
        (folder / "kb.yaml").write_text(text)
        for name, lines in ("r", reports), ("q", [{"variable": f"D{d}"} for d in range(200)]):
            (folder / name).write_text("".join(json.dumps(line) + "\n" for line in lines))
        files = "--kb", folder, "--reports", folder / "r", "--queries", folder / "q"
        spent, _ = run_command([*SITUATE, "query", *files], folder / "out")
        answers = map(json.loads, (folder / "out").read_text().splitlines())
        agree("diagnosis", [numbers(answer)[1] for answer in answers], expected)
    yield row(
        f"200 diseases and 472 noisy-OR findings, {4 if quick else 8} present: `situate query`",
        "Inclusion and exclusion, in fractions",
        "exact, in 2 s",
        f"exact, {duration(spent)}",
        spent <= 2,
    )


def meshes(quick: bool) -> Iterator[dict]:
    cases = [(0, 0), (50, 2)] if quick else [(0, 0), (5, 1), (10, 1), (20, 2), (50, 1), (50, 3)]
    warm = Mesh.draw(20, 10, 50, 1, 0)
    solve(parsed(warm.text()), warm.reports())
    costs = []
    for width, layers in (20, 10), (200, 10), (50, 40):
        errors, held, spent = [], [], []
        for seed, (pings, faults) in enumerate(cases if quick else cases * 2, 100):
            mesh = Mesh.draw(width, layers, pings, faults, seed)
            answers, *seconds = solve(parsed(mesh.text()), mesh.reports())
            reference = mesh.reference()
            spent.append(sum(seconds))
            for (name, device), answer in answers.items():
                errors.append(abs(answer["posterior"]["yes"] - reference[name][int(device[1:])]))
                if not answer["exact"]:
                    held.append(errors[-1] <= (answer["approximation"]["error"] or 0))
        costs.append(statistics.fmean(spent))
        yield row(
            f"{len(spent)} meshes of {layers} layers of {width} devices, with 0 to 50 pings",
            "400,000 independent draws from a beam over the pings",
            "worst error 0.02; stated error holds for 95%; at most 15x the first row's cost",
            f"worst {max(errors):.3f}; holds for {np.mean(held):.1%} of {len(held):,} inexact"
            f" answers, of {len(errors):,}; {dearer(costs[-1], costs[0])}",
            max(errors) <= 0.02 and np.mean(held) >= 0.95 and costs[-1] <= 15 * costs[0],
        )


def _approximate(name: str, network: gum.BayesNet, findings: dict, seconds: float, out) -> None:
    engine = getattr(gum, name)(network)
    engine.setEvidence(findings)
    engine.setMaxTime(seconds)
    if "Sampling" in name:  # so that it uses all its time
        engine.setEpsilon(1e-12)
        engine.setMinEpsilonRate(1e-12)
    engine.makeInference()
    out.send({node: engine.posterior(node).toarray() for node in network.names()})


def peer(name: str, network: gum.BayesNet, findings: dict, seconds: float) -> dict | None:
    """In a process of its own, since a sampler that finds no sample never looks at the clock."""
    context = multiprocessing.get_context("fork")
    results, out = context.Pipe(duplex=False)
    process = context.Process(target=_approximate, args=(name, network, findings, seconds, out))
    process.start()
    out.close()
    try:
        return results.recv() if results.poll(_PATIENCE * seconds) else None
    except EOFError:
        return None
    finally:
        process.kill()
        process.join()


def bnlearn(quick: bool) -> Iterator[dict]:
    for name in NETWORKS[-2:] if quick else NETWORKS:
        (kb, network), errors, spent, exact = imported(name), {}, [], True
        for seed in range(3 if name == "munin1" else 1):
            world = draw_world(network, random.Random(seed))
            findings = {node: world[node] for node in world if not network.children(node)}
            hidden = sorted(world.keys() - findings)
            reports = [
                {"variable": n, "value": kb.variables[n].states[v]} for n, v in findings.items()
            ]
            answers, *seconds = solve(kb, reports)
            spent.append(seconds)
            ours = {node: np.array(numbers(answers[node,], None)) for node in hidden}
            exact = exact and all(answer["exact"] for answer in answers.values())
            engine = engine_for(network, findings, hidden)
            right = {node: engine.posterior(node).toarray() for node in hidden}
            del engine  # which holds gigabytes
            found = {each: peer(each, network, findings, max(sum(seconds), 0.2)) for each in PEERS}
            for side, posteriors in ({"Situate": ours} | found).items():
                missed = (
                    abs(posteriors[n] - right[n]).max() if posteriors else np.nan for n in hidden
                )
                errors.setdefault(side, []).extend(missed)
        own = errors.pop("Situate")
        if exact:
            agree(name, own, np.zeros(len(own)), TOLERANCE)
        means = {side: np.mean(some) for side, some in errors.items() if np.isfinite(some).all()}
        loopy, best = PEERS[0], min(means.keys() - {PEERS[0]}, key=means.get, default=None)
        told = [
            f"{side} mean {means[side]:.4f}, worst {max(errors[side]):.3f}"
            for side in (loopy, best)
            if side in means
        ]
        yield row(
            f"{name}, with findings on all {len(findings)} leaves: every posterior",
            "pyAgrum's loopy propagation and seven samplers, given the same time",
            "less error than any",
            ("exact" if exact else f"mean {np.mean(own):.5f}, worst {max(own):.4f}")
            + ", {} for the findings and {} for the answers; ".format(
                *map(duration, np.mean(spent, 0))
            )
            + "; ".join([*told, f"{len(PEERS) - len(means)} gave no answer"]),
            all(np.mean(own) < means[side] and max(own) < max(errors[side]) for side in means),
        )


def measure(quick: bool) -> list[dict]:
    return [*diseases(quick), *meshes(quick), *bnlearn(quick)]
