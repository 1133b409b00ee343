"""Four extreme shapes, each at two sizes. Every answer is held against a closed form."""

from __future__ import annotations

import gc
import math
import random
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from benchmarks.harness import agree, dearer, load_kb, numbers, race, row
from benchmarks.models import START
from situate import Workspace

YEAR = 365 * 86_400
TWO = {"states": ["no", "yes"]}


class Case(NamedTuple):
    kb: Any
    reports: list[dict]
    question: dict
    yes: float  # the right answer


def said(variable: str, value: str, *args: str, **more: Any) -> dict:
    return {"variable": variable, "args": list(args), "value": value, **more}


def model(variables: dict, resident: dict, **fragments: dict) -> Any:
    return load_kb(
        {
            "time": {"step": "1s"},
            "entities": {"Thing": {}},
            "variables": variables,
            "fragments": {"main": {"resident": resident}, **fragments},
        }
    )


def noisy_copy(given: str, flip: float) -> dict:
    return {"given": given, "table": {"no": [1 - flip, flip], "yes": [flip, 1 - flip]}}


def survival(flip: float, links: int) -> float:
    """The chance that a state is the same after that many noisy copies."""
    return (1 + math.exp(links * math.log1p(-2 * flip))) / 2


def silence(steps: int) -> Case:
    flip = 1e-8  # so that even a year does not forget the first report
    kb = model(
        {"State(Thing, Time)": TWO, "Reading(Thing, Time)": TWO},
        {
            "State(x, t)": [noisy_copy("State(x, t-1)", flip), {"table": [0.5, 0.5]}],
            "Reading(x, t)": noisy_copy("State(x, t)", 0.1),
        },
    )
    same = survival(flip, steps)
    prior = 0.9 * same + 0.1 * (1 - same)
    return Case(
        kb,
        [said("Reading", "yes", "a", time=START), said("Reading", "no", "a", time=START + steps)],
        {"variable": "State", "args": ["a"]},
        0.1 * prior / (0.1 * prior + 0.9 * (1 - prior)),
    )


def noisy_or(causes: int) -> Case:
    prior, strength, leak = 0.002, 0.6, 0.01
    kb = model(
        {
            "Feeds(Thing, Thing)": TWO | {"default": "no"},
            "Fault(Thing)": TWO,
            "Down(Thing)": TWO | {"combine": "noisy-or"},
        },
        {"Fault(x)": {"table": [1 - prior, prior]}, "Down(x)": {"leak": leak}},
        upstream={
            "when": {"Feeds(a, x)": "yes"},
            "resident": {"Down(x)": {"causes": {"Fault(a)": strength}}},
        },
    )
    others_quiet = (1 - leak) * (1 - prior * strength) ** (causes - 1)
    return Case(
        kb,
        [
            *(said("Feeds", "yes", f"e{n}", "hub") for n in range(causes)),
            said("Down", "yes", "hub"),
        ],
        {"variable": "Fault", "args": ["e0"]},
        prior * (1 - others_quiet * (1 - strength)) / (1 - others_quiet * (1 - prior * strength)),
    )


def references(links: int) -> Case:
    flip = 5e-5
    kb = model(
        {"ParentOf(Thing)": {"refers": "Thing"}, "State(Thing)": TWO},
        {"State(x)": [noisy_copy("State(ParentOf(x))", flip), {"table": [0.5, 0.5]}]},
    )
    reports = [said("ParentOf", f"e{n}", f"e{n + 1}") for n in range(links)]
    random.Random(0).shuffle(reports)
    reports.append(said("State", "yes", f"e{links}"))
    return Case(kb, reports, {"variable": "State", "args": ["e0"]}, survival(flip, links))


def findings(count: int) -> Case:
    kb = model(
        {"State": TWO, "Reading(Thing)": TWO},
        {"State": {"table": [0.5, 0.5]}, "Reading(x)": noisy_copy("State", 0.3)},
    )
    # All of one kind come first, so the odds pass far beyond what a float can hold, and return.
    reports = [said("Reading", "yes" if n <= count // 2 else "no", f"e{n}") for n in range(count)]
    return Case(kb, reports, {"variable": "State"}, 0.7**2 / (0.7**2 + 0.3**2))


def solve(case: Case, workspace: Workspace) -> dict:
    for report in case.reports:
        workspace.report(report)
    return workspace.ask(case.question)


def compare(shape: Callable[[int], Case], large: int, small: int, turns: int) -> list[float]:
    """Seconds for all the reports and the question at each size, in a new workspace each time."""
    warm, cases = shape(10), {size: shape(size) for size in (large, small)}
    solve(warm, Workspace(warm.kb))
    spent = dict.fromkeys(cases, 0.0)
    for _ in range(turns):
        sides = {n: (partial(solve, case), [Workspace(case.kb)]) for n, case in cases.items()}
        gc.collect()  # or the larger size pays for freeing the last turn's workspaces
        for size, (seconds, (answer,)) in race(sides, 1).items():
            agree(f"{shape.__name__} at {size:,}", numbers(answer)[1], cases[size].yes)
            spent[size] += seconds / turns
    return list(spent.values())


def measure(quick: bool) -> list[dict]:
    links, count = (2_000, 10_000) if quick else (10_000, 100_000)
    rows = []
    # The square root of a length has half its logarithm. Each bound allows half as much again.
    for work, shape, large, small, turns, growth, most in (
        ("A silence of {:,} steps", silence, YEAR, math.isqrt(YEAR), 20, "logarithmic", 3),
        ("A noisy-OR with {:,} causes", noisy_or, 1000, 100, 3, "linear", 15),
        ("A chain of {:,} references", references, links, links // 10, 1, "linear", 15),
        ("{:,} findings on one variable's children", findings, count, count // 10, 1, "linear", 15),
    ):
        more, less = compare(shape, large, small, turns)
        rows.append(
            row(
                work.format(large),
                f"Itself with {small:,}",
                f"{growth}: at most {most}x",
                dearer(more, less),
                more <= most * less,
            )
        )
    return rows
