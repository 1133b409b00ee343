"""Past the budget of a step: the error where it can be known, and the cost where not."""

from __future__ import annotations

import statistics
import time

import numpy as np

from benchmarks.harness import ROOT, duration, megabytes, numbers, peak_memory, row
from benchmarks.models import START, STEP
from situate import Budget, Settings, Workspace, load

AMPLE = Settings(budget=Budget(cells=200_000_000, step_cells=100_000_000))
# Far less than the joint states of 8 rooms and their pets, so that it must approximate.
SCANT = Settings(budget=Budget(step_cells=8192))


def floor(rooms: int, steps: int, seed: int) -> list[list[dict]]:
    """Each step's reports from one floor of `kb/house`, drawn from its own tables."""
    kb, draw = load(ROOT / "kb" / "house"), np.random.default_rng(seed)

    def pick(variable: str, fragment: int, alternative: int, *parents: int) -> int:
        weights = kb.residents[variable][fragment].alternatives[alternative].rows[parents]
        return int(draw.choice(len(weights), p=weights))

    household, pets = pick("Household", 0, 0), [pick("Pet", 0, 0) for _ in range(rooms)]
    busy, occupied = pick("Busy", 0, 1), [pick("Occupied", 0, 2) for _ in range(rooms)]
    stream = [[{"variable": "FloorOf", "args": [f"r{r}"], "value": "top"} for r in range(rooms)]]
    for step in range(steps):
        stream.append([])
        for room in range(rooms):
            for name, fragment, chance in (("Motion", pets[room], 0.8), ("Light", 0, 0.3)):
                if draw.random() < chance:
                    state = kb.variables[name].states[pick(name, fragment, 0, occupied[room])]
                    report = {"variable": name, "args": [f"r{room}"], "value": state}
                    stream[-1].append(report | {"time": START + STEP * step})
        busy = pick("Busy", 0, 0, busy, household)
        occupied = [pick("Occupied", 0, 0, before, busy) for before in occupied]
    return stream


def rooms_error(steps: int, seeds: int) -> dict:
    kb, errors = load(ROOT / "kb" / "house"), []
    questions = [{"variable": "Household"}, {"variable": "Busy", "args": ["top"]}]
    questions += [{"variable": v, "args": [f"r{r}"]} for v in ("Occupied", "Pet") for r in range(8)]
    for seed in range(seeds):
        exact, rough = Workspace(kb, AMPLE), Workspace(kb, SCANT)
        for step, reports in enumerate(floor(8, steps, seed)):
            for report in reports:
                exact.report(report)
                rough.report(report)
            for question in questions if step % 5 == 4 else ():
                if not (answer := rough.ask(question))["exact"]:
                    errors.append(abs(numbers(answer, False)[0] - numbers(exact.ask(question))[0]))
    mean, worst = statistics.fmean(errors), max(errors)
    return row(
        f"`kb/house` with 8 rooms on a floor, {steps} steps: error of Boyen-Koller",
        "Exact inference, with a larger budget",
        "mean 0.01, worst 0.05",
        f"mean {mean:.4f}, worst {worst:.3f}, over {len(errors):,} answers",
        mean <= 0.01 and worst <= 0.05,
    )


def rooms_cost(steps: int) -> dict:
    workspace, spent = Workspace(load(ROOT / "kb" / "house")), []
    for reports in floor(50, steps, 0):
        for report in reports:
            began = time.process_time()
            workspace.report(report)
            workspace.changes()
            spent.append(time.process_time() - began)
    numbers(workspace.ask({"variable": "Occupied", "args": ["r0"]}), exact=False)
    return row(
        f"`kb/house` with 50 rooms on a floor, {steps} steps: a report and all its targets",
        "",
        "marked inexact, and bounded",
        f"median {duration(statistics.median(spent))}, mean {duration(statistics.fmean(spent))}, "
        f"longest {duration(max(spent))}; peak memory {megabytes(peak_memory())}",
        True,
    )


def measure(quick: bool) -> list[dict]:
    steps, seeds = (20, 1) if quick else (100, 3)
    return [
        rooms_cost(steps // 2),  # first, since the peak memory is the process's
        rooms_error(steps, seeds),
    ]
