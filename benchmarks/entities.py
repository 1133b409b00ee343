"""A report's cost and the memory for each entity, among 100,000 entities."""

from __future__ import annotations

from benchmarks.harness import dearer, megabytes, row
from benchmarks.subjects import costs, subjects

FEW = 1000


def measure(quick: bool) -> list[dict]:
    many = 10_000 if quick else 100_000
    with subjects(many, FEW) as pair:
        for subject, entities in zip(pair, (many, FEW), strict=True):
            subject.feed(2 * entities)
        crowded, sparse = costs(pair, many)
        large, small = (subject.peak_memory() for subject in pair)
    each = (large - small) / (many - FEW)
    work, baseline = f"{many:,} entities of the smallest model", f"Itself with {FEW:,}"
    return [
        row(
            f"{work}: a report's cost",
            baseline,
            "at most 1.5x",
            dearer(crowded, sparse),
            crowded <= 1.5 * sparse,
        ),
        row(
            f"{work}: memory for each",
            baseline,
            "at most 1.65 kB",
            f"{each / 1000:.2f} kB (peaks of {megabytes(large)} and {megabytes(small)})",
            each <= 1650,
        ),
    ]
