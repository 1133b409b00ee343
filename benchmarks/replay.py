"""The smallest model through `situate replay`, as a whole process against a whole process."""

from __future__ import annotations

import sys
from itertools import islice

import orjson

from benchmarks.harness import (
    RUNS,
    SITUATE,
    agree,
    faster,
    numbers,
    row,
    run_command,
    scratch,
    spread,
    write_kb,
)
from benchmarks.models import SMALLEST


def measure(quick: bool) -> list[dict]:
    count, turns = (100_000, 1) if quick else (1_000_000, RUNS)
    with scratch() as folder:
        kb = write_kb(folder / "kb", SMALLEST.document())
        commands = {
            "ours": [*SITUATE, "replay", "--kb", kb, "--reports"],
            "theirs": [sys.executable, "-m", "benchmarks.rolling"],
        }

        def run_both(reports: int) -> list[float]:
            if not (path := folder / f"{reports}.jsonl").exists():
                path.write_bytes(b"\n".join(islice(SMALLEST.stream(1000), reports)) + b"\n")
            return [run_command([*line, path], folder / side)[0] for side, line in commands.items()]

        run_both(20_000)  # fills the kernel's cache
        start = run_both(1)
        ours, theirs = zip(*(run_both(count) for _ in range(turns)), strict=True)
        answers = [
            [numbers(orjson.loads(line)) for line in (folder / side).read_bytes().splitlines()]
            for side in commands
        ]
    agree("situate replay", *answers)
    text, ratio = spread(ours, theirs)
    work, peer = "`situate replay`, the smallest model", "A script with a rolling filter on pyAgrum"
    return [
        row(f"{work}: {count:,} reports on 1,000 entities", peer, "4x faster", text, ratio >= 4),
        row(f"{work}: one report", peer, "", faster(*start), None),
    ]
