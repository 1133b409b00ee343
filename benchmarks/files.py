"""Reading a file of reports, and one ten times as long. Nothing is inferred."""

from __future__ import annotations

import gzip
import json
import random
import time
from datetime import datetime, timedelta
from pathlib import Path

import openpyxl

from benchmarks.harness import (
    ROOT,
    dearer,
    fresh_process,
    megabytes,
    peak_memory,
    ratio,
    row,
    scratch,
)
from situate import Settings, load
from situate.ingest.report_files import ReportFiles

HEADER = ["time", "Co2(hall)"]
KINDS = ("JSON lines, gzipped", "A JSON array on one line", "CSV in no order", ".xlsx")


def write(kind: str, path: Path, count: int) -> None:
    start, draw = datetime(2025, 1, 1), random.Random(0)
    rows = [(start + timedelta(seconds=10 * n), draw.randrange(400, 2000)) for n in range(count)]
    reports = ({"variable": "Co2", "args": ["hall"], "time": f"{t}", "value": v} for t, v in rows)
    if kind == ".xlsx":
        book = openpyxl.Workbook()
        for cells in (HEADER, *rows):
            book.active.append(cells)
        book.save(path)
    elif kind.startswith("CSV"):
        draw.shuffle(rows)
        path.write_text("".join(f"{first},{second}\n" for first, second in (HEADER, *rows)))
    elif "array" in kind:
        path.write_text(json.dumps(list(reports)))
    else:
        path.write_bytes(gzip.compress("\n".join(map(json.dumps, reports)).encode(), 1))


def read(path: Path, count: int) -> tuple[float, int]:
    """Seconds for each report, and the peak memory."""
    files, began = ReportFiles(load(ROOT / "kb/devices"), Settings()), time.process_time()
    latest, found = 0, 0
    for _, report in files.read(str(path)):
        if found and report["time"] <= latest:
            raise AssertionError(f"{path} is out of order at {report}")
        latest, found = report["time"], found + 1
    if found != count:
        raise AssertionError(f"{found} of {count} reports were read")
    return (time.process_time() - began) / count, peak_memory()


def measure(quick: bool) -> list[dict]:
    short, rows = 20_000 if quick else 100_000, []
    with scratch() as folder:
        for kind in KINDS:
            costs = []
            for count in (10 * short, short):
                write(kind, folder / "reports", count)
                with fresh_process() as process:
                    costs.append(process.submit(read, folder / "reports", count).result())
            (long, large), (brief, small) = costs
            memory = f"{ratio(large / small)} ({megabytes(large)} against {megabytes(small)})"
            rows.append(
                row(
                    f"{kind}, {10 * short:,} reports: each one's cost; peak memory",
                    f"{short:,} reports",
                    "at most 1.3x",
                    f"{dearer(long, brief)}; {memory}",
                    long <= 1.3 * brief and large <= 1.3 * small,
                )
            )
    return rows
