"""A report's cost and the peak memory, after ten times the history."""

from __future__ import annotations

from benchmarks.harness import dearer, megabytes, ratio, row
from benchmarks.subjects import costs, subjects

ENTITIES = 1000


def measure(quick: bool) -> list[dict]:
    short = 6_000 if quick else 50_000
    timed = short - 3 * ENTITIES  # all but the first steps, which build the workspace
    with subjects(ENTITIES, ENTITIES) as pair:
        for subject, history in zip(pair, (10 * short, short), strict=True):
            subject.feed(history - timed)
        old, young = costs(pair, timed)
        large, small = (subject.peak_memory() for subject in pair)
    work, baseline = f"After {10 * short:,} reports", f"Itself after {short:,}"
    return [
        row(
            f"{work}: a report's cost",
            baseline,
            "at most 1.2x",
            dearer(old, young),
            old <= 1.2 * young,
        ),
        row(
            f"{work}: peak memory",
            baseline,
            "at most 1.2x",
            f"{ratio(large / small)} ({megabytes(large)} against {megabytes(small)})",
            large <= 1.2 * small,
        ),
    ]
