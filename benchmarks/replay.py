"""The smallest model through `situate replay`, as a whole process against a whole process."""

from __future__ import annotations

import statistics
import sys
from itertools import islice

import orjson

from benchmarks.harness import (
    SITUATE,
    agree,
    faster,
    numbers,
    row,
    run_command,
    scratch,
    write_kb,
)
from benchmarks.models import SMALLEST


def measure(quick: bool) -> list[dict]:
    count, turns = (30_000, 1) if quick else (100_000, 3)
    with scratch() as folder:
        kb = write_kb(folder / "kb", SMALLEST.document())
        commands = {
            "ours": [*SITUATE, "replay", "--kb", kb, "--reports"],
            "theirs": [sys.executable, "-m", "benchmarks.rolling"],
        }

        def run_both(reports: int) -> list[float]:
            path = folder / "reports.jsonl"
            path.write_bytes(b"\n".join(islice(SMALLEST.stream(1000), reports)) + b"\n")
            return [run_command([*line, path], folder / side)[0] for side, line in commands.items()]

        run_both(2000)  # fills the kernel's cache
        start = run_both(1)
        ours, theirs = map(
            statistics.median, zip(*(run_both(count) for _ in range(turns)), strict=True)
        )
        answers = [
            [numbers(orjson.loads(line)) for line in (folder / side).read_bytes().splitlines()]
            for side in commands
        ]
    agree("situate replay", *answers)
    return [
        row(
            f"`situate replay`, the smallest model: {count:,} reports on 1,000 entities",
            "A script with a rolling filter on pyAgrum",
            "2x faster",
            f"{faster(ours, theirs)}; for each report, less start-up, "
            f"{faster((ours - start[0]) / count, (theirs - start[1]) / count)}",
            theirs >= 2 * ours,
        )
    ]
