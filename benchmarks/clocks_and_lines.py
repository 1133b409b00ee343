"""What a clock and a numeric parent add to a report and to a silence, and what a long fit takes."""

from __future__ import annotations

import random
import time
from functools import partial

import orjson
import yaml

from benchmarks.harness import (
    agree,
    dearer,
    duration,
    faster,
    fresh_process,
    load_kb,
    megabytes,
    numbers,
    peak_memory,
    race,
    ratio,
    row,
    scratch,
    write_kb,
)
from benchmarks.models import SMALLEST, START, STEP
from situate import Workspace
from situate.cli.main import main

YEAR = 365 * 86_400
HEAD = """
time: {zone: Europe/Brussels}
entities: {Room: {}}
variables:
  Shift(Time): {clock: {work: Mon-Fri 08:00-18:00, rest: else}}
  In(Room, Time): {states: [a, b]}
  Kind(Room): {states: [any]}
  X(Room, Time): {numeric: true}
targets: [In]
"""
FIRST, SLOW = {"table": [0.5, 0.5]}, {"a": [0.999999, 0.000001], "b": [0.000002, 0.999998]}
FAST = {"a": [0.99999, 0.00001], "b": [0.000001, 0.999999]}


def model(clock: str = "", line: bool = False) -> dict:
    """`clock` is a parent, or a context that switches the parents."""
    chain = [{"given": "In(r, t-1)", "table": SLOW}, FIRST]
    reading = [{"given": "In(r, t)", "normal": {"a": [0, 1], "b": [1, 1]}}]
    fragments = {
        "room": {"resident": {"Kind(r)": {"table": [1]}, "In(r, t)": chain, "X(r, t)": reading}}
    }
    if line:
        lines = {"a": [0, 0.5, 1], "b": [1, 0.5, 1]}
        reading[:] = [{"given": "In(r, t), X(r, t-1)", "normal": lines}, {"normal": [0, 3]}]
    if clock == "parent":
        rows = {f"{s}, {k}": v for s, t in (("work", FAST), ("rest", SLOW)) for k, v in t.items()}
        chain[0] = {"given": "Shift(t), In(r, t-1)", "table": rows}
    elif clock:
        busy = {"given": "Kind(r), In(r, t-1)", "table": {f"_, {k}": v for k, v in FAST.items()}}
        when = {"Shift(t)": "work"}
        fragments["work"] = {
            "extends": "room",
            "when": when,
            "resident": {"In(r, t)": [busy, FIRST]},
        }
    return yaml.safe_load(HEAD) | {"fragments": fragments}


def take(workspace: Workspace, report: dict) -> None:
    workspace.report(report)
    workspace.reached()


def reports(rooms: int, steps: int) -> list[dict]:
    draw = random.Random(0)
    return [
        {"variable": "X", "args": [f"r{i}"], "time": START + STEP * step, "value": draw.gauss(1, 1)}
        for step in range(steps)
        for i in range(rooms)
    ]


def silence(clock: str, seconds: int, stride: int) -> tuple[float, list[float]]:
    """The time to follow a room through a silence, with an empty finding at each stride."""
    workspace, nothing = Workspace(load_kb(model(clock))), {"likelihood": {"a": 1, "b": 1}}
    head = {"variable": "In", "args": ["r0"]}
    take(workspace, reports(1, 1)[0])
    began = time.process_time()
    for moment in range(START + stride, START + seconds + 1, stride):
        workspace.report(head | nothing | {"time": moment})
    found = numbers(workspace.ask(head))
    return time.process_time() - began, found


def fit(steps: int) -> tuple[float, int]:
    """One hidden chain, with a finding at four steps in five."""
    with scratch() as folder:
        draw, file = random.Random(0), folder / "reports.jsonl"
        with file.open("wb") as out:
            for _, report in zip(range(steps), SMALLEST.stream(1), strict=False):
                out.write(
                    orjson.dumps(orjson.loads(report)) + b"\n" if draw.random() < 0.8 else b""
                )
        kb = write_kb(folder / "kb", SMALLEST.document())
        main(["fit", f"--kb={kb}", f"--reports={file}", f"--out={folder / 'out'}", "--rounds=10"])
    return time.process_time(), peak_memory()


def measure(quick: bool) -> list[dict]:
    kinds = {
        "plain": model(),
        "A clock as a parent": model("parent"),
        "A numeric parent": model(line=True),
        "A clock that switches the parents": model("context"),
    }
    stream, sides = reports(100, 30 if quick else 200), {}
    for name, document in kinds.items():
        work = partial(take, Workspace(load_kb(document)))
        for report in stream[:500]:
            work(report)
        sides[name] = work, stream[500:]
    plain, *others = race(sides).items()
    rows = [
        row(
            f"{name}: a report to its posterior",
            "The same model without",
            "",
            dearer(timed.seconds, plain[1].seconds),
            None,
        )
        for name, timed in others
    ]
    span = YEAR // (12 if quick else 1) // STEP * STEP
    silence("parent", span, span)  # loads the compiled product
    slow, right = silence("parent", span, STEP)
    for name, clock in (("as a parent", "parent"), ("that switches the parents", "context")):
        spent, found = silence(clock, span, span)
        agree("a silence", found, right)
        work = f"A silence of {span // STEP:,} steps, under a clock {name}"
        rows.append(
            row(work, "A report at each step", "far below", faster(spent, slow), 20 * spent < slow)
        )
    steps, fits = 20_000 if quick else 100_000, []
    for count in (steps, 3 * steps):
        with fresh_process() as pool:
            fits.append(pool.submit(fit, count).result())
    (seconds, memory), (more_seconds, more_memory) = fits
    measured = (
        f"{duration(seconds)} and {megabytes(memory)}; three times as many take"
        f" {ratio(more_seconds / seconds)} the time and {ratio(more_memory / memory)} the memory"
    )
    return [
        *rows,
        row(f"`situate fit` on {steps:,} hidden steps", "", "375 MB", measured, memory < 375e6),
    ]
