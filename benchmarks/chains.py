"""1,000 chains of three hidden variables and three sensors, from JSON report to JSON posterior."""

from __future__ import annotations

from collections.abc import Callable
from itertools import islice

import orjson

from benchmarks.harness import agree, faster, load_kb, numbers, race, row
from benchmarks.models import THREE
from benchmarks.rolling import AgrumFilter, PgmpyFilter
from situate import Workspace

ENTITIES = 1000
WARM_STEPS = 2


def answering(workspace: Workspace) -> Callable[[bytes], bytes]:
    """What `situate replay` does with a line, where each report bears on one target."""

    def answer(line: bytes) -> bytes:
        workspace.report(orjson.loads(line))
        (change,) = workspace.reached()
        return orjson.dumps(change.payload)

    return answer


def measure(quick: bool) -> list[dict]:
    steps, few = (2, 20) if quick else (10, 50)
    each_step = ENTITIES * len(THREE.sensors)
    stream = THREE.stream(ENTITIES)
    warm, lines = (list(islice(stream, count * each_step)) for count in (WARM_STEPS, steps))
    # A peer's cost does not depend on the number of entities, so a slow one follows only some.
    sides = {
        "Situate": (answering(Workspace(load_kb(THREE.document()))), ENTITIES),
        "pyAgrum": (AgrumFilter(THREE), 10 * few if quick else ENTITIES),
        "pgmpy": (PgmpyFilter(THREE), few),
    }

    def about(some: list[bytes], entities: int) -> list[bytes]:
        return [line for line in some if int(orjson.loads(line)["args"][0][1:]) < entities]

    for answer, entities in sides.values():
        for line in about(warm, entities):
            answer(line)
    timed = race({name: (answer, about(lines, n)) for name, (answer, n) in sides.items()})
    ours, rows = timed["Situate"], []
    for peer, engine, target in (
        ("pyAgrum", "LazyPropagation", 5),
        ("pgmpy", "VariableElimination", 30),
    ):
        agree(
            peer,
            [numbers(orjson.loads(line)) for line in about(ours.results, sides[peer][1])],
            [numbers(orjson.loads(line)) for line in timed[peer].results],
        )
        rows.append(
            row(
                "1,000 chains of three hidden variables: a JSON report to a JSON posterior",
                f"A rolling filter on {peer}'s {engine}",
                f"{target}x faster",
                faster(ours.seconds, timed[peer].seconds),
                timed[peer].seconds >= target * ours.seconds,
            )
        )
    return rows
