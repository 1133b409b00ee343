"""1,000 chains of three hidden variables and three sensors, from JSON report to JSON posterior."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from itertools import islice

import orjson

from benchmarks.harness import RUNS, agree, load_kb, numbers, race, row, spread
from benchmarks.models import THREE
from benchmarks.rolling import AgrumFilter, NumpyFilter, PgmpyFilter
from situate import Workspace

ENTITIES = 1000
WARM_STEPS = 3
Lines = list[bytes]


def answering(workspace: Workspace) -> Callable[[bytes], bytes]:
    """One report at a time, where each bears on one target."""

    def answer(line: bytes) -> bytes:
        workspace.report(orjson.loads(line))
        (change,) = workspace.reached()
        return orjson.dumps(change.payload)

    return answer


def replaying(workspace: Workspace) -> Callable[[Lines], bytes]:
    """An answer after each report of a batch, as `situate replay` gives."""
    workspace.reached()
    return lambda lines: workspace.replay(list(map(orjson.loads, lines)))[1]


def publishing(workspace: Workspace) -> Callable[[Lines], bytes]:
    """The Python API: an answer for each target that a batch, or its time, has moved."""

    def answer(lines: Lines) -> bytes:
        workspace.report_many(list(map(orjson.loads, lines)))
        return b"\n".join([orjson.dumps(change.payload) for change in workspace.changes()])

    return answer


def _each(answer: Callable[[bytes], bytes]) -> Callable[[Lines], bytes]:
    return lambda lines: b"\n".join(map(answer, lines))


def _entity(line: bytes) -> int:
    return int(orjson.loads(line)["args"][0][1:])


def _run(steps: int, peer_entities: int) -> dict[str, float]:
    """Each side's seconds for a report."""
    kb, stream = load_kb(THREE.document()), THREE.stream(ENTITIES)
    each_step = ENTITIES * len(THREE.sensors)
    warm, lines = (list(islice(stream, count * each_step)) for count in (WARM_STEPS, steps))
    # A peer's cost does not depend on the number of entities, so a slow one follows only some.
    sides = {
        "pyAgrum": (_each(AgrumFilter(THREE)), 100, peer_entities),
        "pgmpy": (_each(PgmpyFilter(THREE)), 10, peer_entities // 20),
        "NumPy": (NumpyFilter(THREE, ENTITIES), 1000, ENTITIES),
        "single": (_each(answering(Workspace(kb))), 100, ENTITIES),
    }
    for size in (100, 1000):
        sides[f"each {size}"] = replaying(Workspace(kb)), size, ENTITIES
        sides[f"moved {size}"] = publishing(Workspace(kb)), size, ENTITIES

    def batches(some: Lines, size: int, entities: int) -> list[Lines]:
        some = [line for line in some if _entity(line) < entities]
        return [some[at : at + size] for at in range(0, len(some), size)]

    for work, *shape in sides.values():
        for batch in batches(warm, *shape):
            work(batch)
    items = {name: (work, batches(lines, *shape)) for name, (work, *shape) in sides.items()}
    timed = race(items)
    expected = b"\n".join(timed["NumPy"].results).splitlines()
    for name, (_, _, entities) in sides.items():
        got = [line for text in timed[name].results for line in text.splitlines()]
        pair = got, [line for line in expected if _entity(line) < entities]
        if name.startswith("moved"):
            pair = [[last for _, last in sorted({_entity(x): x for x in p}.items())] for p in pair]
        agree(name, *([numbers(orjson.loads(line)) for line in side] for side in pair))
    return {
        name: timed[name].seconds * len(some) / sum(map(len, some))
        for name, (_, some) in items.items()
    }


def measure(quick: bool) -> list[dict]:
    seconds = defaultdict(list)
    for _ in range(1 if quick else RUNS):
        for name, each in (_run(4, 100) if quick else _run(24, 300)).items():
            seconds[name].append(each)
    rows = []
    for side, work, peer, target in (
        ("each 1000", "in batches of 1,000, an answer for each", "pyAgrum", 20),
        ("each 100", "in batches of 100, an answer for each", "pyAgrum", 12),
        ("moved 1000", "`report_many` and `changes`, 1,000 at a time", "pyAgrum", 20),
        ("moved 100", "`report_many` and `changes`, 100 at a time", "pyAgrum", 12),
        ("single", "one at a time", "pyAgrum", 3),
        ("each 1000", "in batches of 1,000, an answer for each", "pgmpy", 30),
        ("each 1000", "in batches of 1,000, an answer for each", "NumPy", 1 / 1.5),
        ("moved 1000", "`report_many` and `changes`, 1,000 at a time", "NumPy", 1 / 1.5),
    ):
        text, ratio = spread(seconds[side], seconds[peer])
        work = f"1,000 chains of three hidden variables, JSON to JSON: {work}"
        rows.append(
            row(
                work, f"A rolling filter on {peer}", f"{target:.2g}x as fast", text, ratio >= target
            )
        )
    return rows
