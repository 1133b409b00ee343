"""A tick of the clock with 100,000 entities that send nothing."""

from __future__ import annotations

import statistics
import time
from itertools import islice
from typing import NamedTuple

import numpy as np
import orjson

from benchmarks.harness import RUNS, agree, duration, load_kb, numbers, row
from benchmarks.models import SMALLEST, START, STEP
from situate import Workspace

SLICE = 64  # the daemon's limit on one call
LATER = 1440  # steps after which every belief has long stopped moving


class Tick(NamedTuple):
    seconds: float
    longest: float  # of its calls, between which the daemon can take reports
    changes: list[tuple]  # an entity and its probabilities


def tick(workspace: Workspace, step: int) -> Tick:
    changes, calls = [], []
    while not calls or workspace.busy:
        began = time.process_time()
        some = workspace.changes(now=START + STEP * (step + 1) - 1, limit=SLICE)
        calls.append(time.process_time() - began)
        # Keeping them all would add to the collector's pauses, so only numbers are kept.
        changes += [(change.args[0], *numbers(change.payload)) for change in some]
    return Tick(sum(calls), max(calls), changes)


def check(done: Tick, values: dict[str, int], step: int) -> None:
    start = SMALLEST.first[0] * SMALLEST.readings[0].T
    ahead = start / start.sum(1, keepdims=True) @ np.linalg.matrix_power(SMALLEST.moves[0], step)
    published = {entity: posterior for entity, *posterior in done.changes}
    agree("a tick", [published[entity] for entity in values], ahead[list(values.values())])


def measure(quick: bool) -> list[dict]:
    entities = 10_000 if quick else 100_000
    workspace, values = Workspace(load_kb(SMALLEST.document())), {}
    for report in map(orjson.loads, islice(SMALLEST.stream(entities), entities)):
        workspace.report(report)
        values[report["args"][0]] = int(report["value"][1:])
    tick(workspace, 0)
    moves = []
    for step in range(1, 1 + RUNS):
        check(moving := tick(workspace, step), values, step)
        moves.append(moving._replace(changes=[]))
    moves.sort()
    moved, moving = len(moving.changes), moves[RUNS // 2]
    check(tick(workspace, LATER), values, LATER)
    tick(workspace, LATER + 1)  # the one that finds them at rest
    resting = [tick(workspace, LATER + 2 + step) for step in range(10)]
    rest = statistics.fmean(each.seconds for each in resting)
    published = sum(len(each.changes) for each in resting)
    return [
        row(
            f"A tick with {entities:,} idle entities, at rest",
            "A tick that moves them all",
            "publishes nothing, at under a tenth of the cost",
            f"{duration(rest)} and {published:,} messages, against {duration(moving.seconds)} "
            f"(from {duration(moves[0].seconds)} to {duration(moves[-1].seconds)}) "
            f"and {moved:,}, whose longest slice took {duration(moving.longest)}",
            not published and rest < moving.seconds / 10,
        )
    ]
