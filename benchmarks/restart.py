"""A restart from a checkpoint, after ten times the history."""

from __future__ import annotations

import statistics

from benchmarks.harness import dearer, row
from benchmarks.subjects import subjects

ENTITIES = 1000


def measure(quick: bool) -> list[dict]:
    short, turns = (5_000, 1) if quick else (100_000, 3)
    with subjects(ENTITIES, ENTITIES) as pair:
        for subject, history in zip(pair, (10 * short, short), strict=True):
            subject.feed(history, answered=False)
            subject.stop()
        spent = [[subject.restart() for subject in pair] for _ in range(turns)]
    old, young = map(statistics.median, zip(*spent, strict=True))
    return [
        row(
            f"A restart after {10 * short:,} reports",
            f"Itself after {short:,}",
            "at most 2x",
            dearer(old, young),
            old <= 2 * young,
        )
    ]
