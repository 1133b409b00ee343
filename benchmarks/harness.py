"""Timing, checking and spelling that the benchmarks share."""

from __future__ import annotations

import contextlib
import gc
import multiprocessing
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml

from situate.cli.main import GC_THRESHOLDS

ROOT = Path(__file__).parents[1]
SITUATE = (sys.executable, "-m", "situate")
RUNS = 5

# On import, so that it also holds in the processes that a benchmark spawns for its subjects.
gc.set_threshold(*GC_THRESHOLDS)


class Timed(NamedTuple):
    seconds: float  # of processor time, for each item
    results: list[Any]


def row(work: str, baseline: str, target: str, measured: str, met: bool | None) -> dict:
    """One line of the table. `met` is None where there is no target."""
    return {"work": work, "baseline": baseline, "target": target, "measured": measured, "met": met}


def processor_time() -> float:
    """This process's, and that of the children that it has waited for."""
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def race(sides: dict[str, tuple[Callable, Sequence]], turns: int = 10) -> dict[str, Timed]:
    """Give each side its items, a share in each turn, so that noise falls on all sides alike."""
    spent, results = dict.fromkeys(sides, 0.0), {name: [] for name in sides}
    for turn in range(turns):
        for name, (work, items) in sides.items():
            share = items[len(items) * turn // turns : len(items) * (turn + 1) // turns]
            began = processor_time()
            results[name] += map(work, share)
            spent[name] += processor_time() - began
    return {name: Timed(spent[name] / len(results[name]), results[name]) for name in sides}


def agree(what: str, ours: Any, theirs: Any, tolerance: float = 1e-9) -> None:
    """A wrong answer fails the benchmark, however fast it came."""
    ours, theirs = np.asarray(ours, float), np.asarray(theirs, float)
    if ours.shape != theirs.shape or not ours.size:
        raise AssertionError(f"{what}: answers of shape {ours.shape} against {theirs.shape}")
    if not (worst := abs(ours - theirs).max()) <= tolerance:
        raise AssertionError(f"{what}: the answers differ by {worst:.2g}")


def numbers(answer: dict, exact: bool | None = True) -> list[float]:
    """An answer's probabilities. It must be marked as `exact` says, unless that is None."""
    if "posterior" not in answer or exact not in (None, answer["exact"]):
        raise AssertionError(f"not the kind of answer that was expected: {answer}")
    return list(answer["posterior"].values())


def duration(seconds: float) -> str:
    value, unit = next(
        (seconds / size, unit)
        for size, unit in ((1, "s"), (1e-3, "ms"), (1e-6, "µs"))
        if seconds >= size or unit == "µs"
    )
    return f"{value:.{0 if value >= 10 else 1}f} {unit}"


def megabytes(size: int) -> str:
    return f"{size / 1e6:,.0f} MB"


def ratio(value: float) -> str:
    return f"{value:,.{0 if value >= 20 else 1 if value >= 3 else 2}f}x"


def faster(ours: float, theirs: float) -> str:
    return f"{ratio(theirs / ours)} ({duration(ours)} against {duration(theirs)})"


def spread(ours: Sequence[float], theirs: Sequence[float]) -> tuple[str, float]:
    """How many times as fast, over runs of both sides: in words, and the median."""
    ratios = sorted(b / a for a, b in zip(ours, theirs, strict=True))
    times = " against ".join(duration(statistics.median(side)) for side in (ours, theirs))
    median = statistics.median(ratios)
    return f"{ratio(median)}, from {ratio(ratios[0])} to {ratio(ratios[-1])} ({times})", median


def dearer(large: float, small: float) -> str:
    return f"{ratio(large / small)} ({duration(large)} against {duration(small)})"


@contextlib.contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="situate-bench-") as folder:
        yield Path(folder)


def write_kb(folder: Path, document: dict) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "kb.yaml").write_text(yaml.safe_dump(document, sort_keys=False))
    return folder


def load_kb(document: dict) -> Any:
    from situate import load

    with scratch() as folder:
        return load(write_kb(folder, document))


def run_command(command: Sequence[Any], out: Path) -> tuple[float, float]:
    """Its processor and wall seconds, from start to exit."""
    before, began = processor_time(), time.perf_counter()
    with out.open("wb") as file:
        subprocess.run(command, stdout=file, cwd=ROOT, check=True)
    return processor_time() - before, time.perf_counter() - began


def load_kernels() -> None:
    """As a daemon's start does, so that no timed work waits for the compiler."""
    from situate import Workspace, load

    Workspace(load(ROOT / "kb" / "house")).changes(limit=1)


def fresh_process() -> ProcessPoolExecutor:
    """One new interpreter, whose memory and garbage collector are its subject's alone."""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), load_kernels)


def peak_memory() -> int:
    """This process's, in bytes. Linux's getrusage would count the parent's too."""
    with contextlib.suppress(OSError):
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
