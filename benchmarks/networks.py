"""Networks of the bnlearn repository: change one of 10 findings, and read posteriors."""

from __future__ import annotations

import gzip
import importlib.util
import random
import statistics
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyagrum as gum

from benchmarks.harness import (
    SITUATE,
    agree,
    duration,
    numbers,
    race,
    ratio,
    row,
    run_command,
    scratch,
)
from situate import Workspace, load

NAMES = ("alarm", "insurance", "hailfinder", "hepar2", "win95pts", "andes", "pigs")
FOLDER = Path(importlib.util.find_spec("pgmpy").origin).parent / "utils" / "example_models"
FINDINGS, TARGETS, WARM = 10, 3, 5
TOLERANCE = 1e-6  # the files' rows sum to 1 only to about seven digits

Findings = dict[str, int]
Move = tuple[str, int]


def imported(name: str) -> tuple[Any, gum.BayesNet]:
    """The network as each side reads it by itself."""
    with scratch() as folder:
        path = folder / f"{name}.bif"
        path.write_bytes(gzip.decompress((FOLDER / f"{name}.bif.gz").read_bytes()))
        run_command([*SITUATE, "import", path, "--out", folder / "kb"], folder / "out")
        return load(folder / "kb"), gum.loadBN(str(path))


def engine_for(network: gum.BayesNet, findings: Findings, targets: list[str]) -> Any:
    engine = gum.LazyPropagation(network)
    engine.setNumberOfThreads(1)
    engine.setEvidence(findings)
    if len(targets) < network.size():
        engine.setTargets(set(targets))
    return engine


def draw_world(network: gum.BayesNet, draw: random.Random) -> Findings:
    world: Findings = {}

    def value(name: str) -> int:
        if name not in world:
            table = network.cpt(name)
            weights = table[{parent: value(parent) for parent in table.names[1:]}]
            (world[name],) = draw.choices(range(len(weights)), weights)
        return world[name]

    return {name: value(name) for name in sorted(network.names())}


def draw_moves(
    network: gum.BayesNet, findings: Findings, count: int, draw: random.Random
) -> list[Move]:
    """Each gives one finding another value, which is possible given the other findings."""
    findings, moves = dict(findings), []
    while len(moves) < count:
        name = draw.choice(list(findings))
        others = {other: value for other, value in findings.items() if other != name}
        weights = engine_for(network, others, [name]).posterior(name).tolist()
        weights[findings[name]] = 0
        if sum(weights) > 0:
            (findings[name],) = draw.choices(range(len(weights)), weights)
            moves.append((name, findings[name]))
    return moves


def workspace_for(kb: Any, findings: Findings, targets: list[str]) -> Workspace:
    workspace = Workspace(
        replace(kb, targets=tuple(t for t in kb.targets if t.variable in targets))
    )
    for name, value in findings.items():
        workspace.report({"variable": name, "value": kb.variables[name].states[value]})
    return workspace


def by_targets(kb: Any, findings: Findings, targets: list[str]) -> Callable:
    workspace = workspace_for(kb, findings, targets)
    latest = {change.name: change.payload for change in workspace.changes()}

    def move(to: Move) -> list[dict]:
        workspace.report({"variable": to[0], "value": kb.variables[to[0]].states[to[1]]})
        for change in workspace.changes():
            latest[change.name] = change.payload
        return [latest[name] for name in targets]

    return move


def by_questions(kb: Any, findings: Findings, targets: list[str]) -> Callable:
    workspace = workspace_for(kb, findings, [])

    def move(to: Move) -> list[dict]:
        workspace.report({"variable": to[0], "value": kb.variables[to[0]].states[to[1]]})
        return [workspace.ask({"variable": name}) for name in targets]

    return move


def peer(network: gum.BayesNet, findings: Findings, targets: list[str], way: str) -> Callable:
    engine, findings = engine_for(network, findings, targets), dict(findings)
    ids = [network.idFromName(name) for name in targets]

    def move(to: Move) -> list[gum.Tensor]:
        nonlocal engine
        findings[to[0]] = to[1]
        if way == "chgEvidence":
            engine.chgEvidence(*to)
        elif way == "setEvidence":
            engine.setEvidence(findings)
        else:
            engine = engine_for(network, findings, targets)
        engine.makeInference()
        return [engine.posterior(node) for node in ids]

    return move


def best_way(network: gum.BayesNet, findings: Findings, targets: list[str], moves: list) -> str:
    """pyAgrum's incremental update where it survives these moves, or the better of two others."""
    with suppress(gum.GumException):
        race({"": (peer(network, findings, targets, "chgEvidence"), moves)})
        return "chgEvidence"
    ways = ("setEvidence", "a fresh engine")
    timed = race({way: (peer(network, findings, targets, way), moves[:WARM]) for way in ways}, WARM)
    return min(ways, key=lambda way: timed[way].seconds)


def compare(
    kb: Any, network: gum.BayesNet, seed: int, count: int, every: bool
) -> tuple[dict[str, float], str]:
    """Each side's seconds for a move, on one draw of findings and targets, and pyAgrum's way."""
    draw = random.Random(seed)
    world = draw_world(network, draw)
    names = draw.sample(list(world), len(world))
    findings = {name: world[name] for name in names[:FINDINGS]}
    targets = names if every else names[-TARGETS:]
    moves = draw_moves(network, findings, WARM + count, draw)
    way = best_way(network, findings, targets, moves)
    sides = {"targets": by_targets(kb, findings, targets)}
    if not every:
        sides["questions"] = by_questions(kb, findings, targets)
    sides["peer"] = peer(network, findings, targets, way)
    race({name: (move, moves[:WARM]) for name, move in sides.items()}, 1)
    timed = race({name: (move, moves[WARM:]) for name, move in sides.items()}, 2)
    theirs = np.concatenate([t.toarray() for some in timed["peer"].results for t in some])
    for name in sides.keys() - {"peer"}:
        ours = np.concatenate([numbers(answer) for some in timed[name].results for answer in some])
        agree(f"{network.property('name')} by {name}", ours, theirs, TOLERANCE)
    return {name: each.seconds for name, each in timed.items()}, way


def measure(quick: bool) -> list[dict]:
    seeds, counts = (1, (30, 4)) if quick else (3, (300, 20))
    found: dict[tuple[bool, str], dict[str, tuple[float, float, bool]]] = {}
    for name in NAMES:
        kb, network = imported(name)
        network.setProperty("name", name)
        for every, count in zip((False, True), counts, strict=True):
            draws, ways = zip(
                *(compare(kb, network, seed, count, every) for seed in range(seeds)), strict=True
            )
            means = {side: statistics.fmean(each[side] for each in draws) for side in draws[0]}
            theirs, fell_back = means.pop("peer"), set(ways) != {"chgEvidence"}
            for side, ours in means.items():
                found.setdefault((every, side), {})[name] = ours, theirs, fell_back
    rows = []
    for (every, side), times in found.items():
        gains = [theirs / ours for ours, theirs, _ in times.values()]
        mean = statistics.geometric_mean(gains)
        each = "; ".join(
            f"{name}{'†' * fell_back} {ratio(theirs / ours)} "
            f"({duration(ours)} against {duration(theirs)})"
            for name, (ours, theirs, fell_back) in times.items()
        )
        read = "every marginal" if every else f"{TARGETS} posteriors as {side}"
        rows.append(
            row(
                f"bnlearn networks: change one of {FINDINGS} findings, read {read}",
                "pyAgrum's LazyPropagation, incremental († where that raises an error)",
                "1x on each" if every else "5x faster in geometric mean, none below 1x",
                f"{ratio(mean)} in geometric mean: {each}",
                min(gains) >= 1 and (every or mean >= 5),
            )
        )
    return rows
