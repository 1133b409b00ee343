"""The query of the paper's Table 1, about new units and locations each time."""

from __future__ import annotations

import random
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import problog
from problog.engine import DefaultEngine
from problog.logic import Constant, Term
from problog.program import PrologFile

from benchmarks.harness import ROOT, RUNS, agree, numbers, race, row, spread
from situate import Workspace, load

NOW, NEXT = "2026-03-01T08:00:00Z", "2026-03-01T08:10:00Z"
WEATHER = {"variable": "Weather", "value": "hard_rain"}
TERRAINS = ("flat_cover", "flat_open", "rough")
WARM = 5


class Query(NamedTuple):
    """A is a battalion at X, and B its battery. How do Y and Z suit B, and what will A do next?"""

    names: tuple[str, ...]  # of A, B, X, Y and Z
    seen_here: bool
    seen_moving: bool
    heard_moving: bool
    terrains: list[str]  # of Y and Z


def draw_queries(count: int) -> list[Query]:
    draw = random.Random(0)
    return [
        Query(
            tuple(f"{letter}{number}" for letter in "abxyz"),
            *(draw.random() < 0.5 for _ in range(3)),
            draw.choices(TERRAINS, k=2),
        )
        for number in range(count)
    ]


def tell(workspace: Workspace, query: Query) -> Workspace:
    a, b, x, y, z = query.names
    moving = ("not_moving", "moving")
    for variable, args, value in (
        ("UnitType", [a], "artillery"),
        ("Echelon", [a], "battalion"),
        ("UnitType", [b], "artillery"),
        ("Echelon", [b], "battery"),
        ("LocationReport", [x, a], "seen_here" if query.seen_here else "not_seen"),
        ("MovementReport", [a], moving[query.seen_moving]),
        ("CommunicationsReport", [b], moving[query.heard_moving]),
        ("ParentOf", [b], a),
        ("Terrain", [y], query.terrains[0]),
        ("Terrain", [z], query.terrains[1]),
    ):
        workspace.report({"variable": variable, "args": args, "time": NOW, "value": value})
    return workspace


def ask(workspaces: list[Workspace], query: Query) -> list[dict]:
    """One workspace for each question."""
    a, b, _, y, z = query.names
    questions = (
        {"variable": "Activity", "args": [a], "time": NEXT},
        {"variable": "LocationSuitability", "args": [y, b], "time": NOW},
        {"variable": "LocationSuitability", "args": [z, b], "time": NOW},
    )
    return list(map(Workspace.ask, workspaces, questions))


def term(name: str, *args: str | int) -> Term:
    return Term(name, *(Constant(arg) if isinstance(arg, int) else Term(arg) for arg in args))


def problog_asker() -> Callable[[Query], list[list[float]]]:
    """The program is parsed once. A query grounds and compiles it once, for all three targets."""
    engine = DefaultEngine()
    program = engine.prepare(PrologFile(str(Path(__file__).with_name("artillery.pl"))))

    def answer(query: Query) -> list[list[float]]:
        a, b, x, y, z = query.names
        database = program.extend()
        for fact in (
            ("weather", WEATHER["value"]),
            ("unit_type", a, "artillery"),
            ("echelon", a, "battalion"),
            ("unit_type", b, "artillery"),
            ("echelon", b, "battery"),
            ("parent_of", b, a),
            ("start", a, 0),
        ):
            database += term(*fact)
        evidence = [
            (term("seen_here", x, a, 0), query.seen_here),
            (term("seen_moving", a, 0), query.seen_moving),
            (term("heard_moving", b, 0), query.heard_moving),
            (term("terrain", y, query.terrains[0]), True),
            (term("terrain", z, query.terrains[1]), True),
        ]
        targets = [
            [term("activity", a, 1, state) for state in ("moving", "setting_up", "in_position")],
            *(
                [term("suitability", at, b, 0, s) for s in ("good", "fair", "poor")]
                for at in (y, z)
            ),
        ]
        ground = engine.ground_all(
            database,
            queries=[each for target in targets for each in target],
            evidence=evidence,
            propagate_evidence=True,
        )
        found = problog.get_evaluatable().create_from(ground).evaluate()
        return [[found[each] for each in target] for target in targets]

    return answer


def measure(quick: bool) -> list[dict]:
    kb = load(ROOT / "kb" / "artillery")
    many, some, few = (200, 30, 10) if quick else (1000, 40, 20)
    turns = 1 if quick else RUNS
    queries = draw_queries(WARM + turns * many)

    def empty() -> Workspace:
        workspace = Workspace(kb)
        workspace.report(WEATHER)
        return workspace

    # Caches belong to a workspace, so with none each question has its own. They are made ahead,
    # and the reports are charged only once.
    kept = empty()
    fresh = {
        query.names: (empty(), [tell(empty(), query) for _ in range(2)])
        for run in range(turns)
        for query in queries[run * many :][: WARM + some]
    }

    def afresh(query: Query) -> list[dict]:
        first, others = fresh[query.names]
        return ask([tell(first, query), *others], query)

    sides = {
        "cached": (lambda query: ask([tell(kept, query)] * 3, query), many),
        "uncached": (afresh, some),
        "ProbLog": (problog_asker(), few),
    }
    race({name: (work, queries[:WARM]) for name, (work, _) in sides.items()}, 1)
    runs = [
        race(
            {
                name: (work, queries[WARM + run * many :][:count])
                for name, (work, count) in sides.items()
            }
        )
        for run in range(turns)
    ]
    for timed in runs:
        cached, uncached = (
            [[numbers(answer) for answer in answers] for answers in timed[name].results]
            for name in ("cached", "uncached")
        )
        agree("with no caches", cached[:some], uncached)
        agree("ProbLog", cached[:few], timed["ProbLog"].results)
    compiler = "SDD" if "SDD" in problog.get_evaluatable().__name__ else "d-DNNF"
    work, rows = "The paper's query on new units each time: 10 reports and 3 posteriors", []
    for name, baseline, target in (
        ("uncached", "The same construction and kernel, with empty caches for each question", 10),
        ("ProbLog", f"ProbLog, compiling to {compiler}", 100),
    ):
        text, ratio = spread(
            *([timed[side].seconds for timed in runs] for side in ("cached", name))
        )
        rows.append(row(work, baseline, f"{target}x faster", text, ratio >= target))
    return rows
