"""`situate query` on a shipped example, from start to exit, with a warm kernel cache."""

from __future__ import annotations

import statistics
import sys

from benchmarks.harness import SITUATE, duration, row, run_command, scratch

QUERY = (*SITUATE, "query", "--kb", "kb/house", "--reports", "kb/house/reports.jsonl")
COMMANDS = (*QUERY, "Occupied(kitchen)"), (sys.executable, "-c", "import numba")


def measure(quick: bool) -> list[dict]:
    with scratch() as folder:
        run_command(COMMANDS[0], folder / "out")
        turns = [
            [run_command(command, folder / "out") for command in COMMANDS]
            for _ in range(1 if quick else 5)
        ]
    (processor, wall), (_, floor) = (
        map(statistics.median, zip(*runs, strict=True)) for runs in zip(*turns, strict=True)
    )
    return [
        row(
            "`situate query` on `kb/house`, with a warm kernel cache: wall time",
            "Python importing numba",
            "about a second: at most 1.25 s",
            f"{duration(wall)} ({duration(processor)} of CPU), against {duration(floor)}",
            wall <= 1.25,
        )
    ]
