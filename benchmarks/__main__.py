"""Run benchmarks, each in a fresh process, and print one Markdown table."""

from __future__ import annotations

import argparse
import ast
import contextlib
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

FOLDER = Path(__file__).parent
# The table's order. Any other module with a `measure` function comes after these.
ORDER = ("chains", "replay", "networks", "construction", "broker", "history", "entities", "restart")
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
CHILD = """
import importlib, json, pathlib, sys
name, size, out = sys.argv[1:]
importlib.import_module("benchmarks.harness").load_kernels()
rows = importlib.import_module(f"benchmarks.{name}").measure(size == "quick")
pathlib.Path(out).write_text(json.dumps(rows, default=bool))  # numpy has a bool of its own
"""


def discover() -> list[str]:
    """By reading and not importing, since a peer may take seconds to load or be missing."""
    found = [
        path.stem
        for path in sorted(FOLDER.glob("*.py"))
        for node in ast.parse(path.read_bytes()).body
        if isinstance(node, ast.FunctionDef) and node.name == "measure"
    ]
    return sorted(found, key=lambda name: ORDER.index(name) if name in ORDER else len(ORDER))


def run(name: str, quick: bool) -> list[dict] | None:
    """A benchmark's rows, or None if it failed."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "rows.json")
        command = [sys.executable, "-c", CHILD, name, "quick" if quick else "full", out]
        done = subprocess.run(
            command, cwd=FOLDER.parent, env=os.environ | ONE_THREAD, stdout=sys.stderr
        )
        return None if done.returncode else json.loads(out.read_text())


def hardware() -> str:
    processor = platform.machine()
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                processor = line.partition(":")[2].strip()
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    versions = [platform.system(), f"Python {platform.python_version()}"]
    for package in ("numba", "pyAgrum", "pgmpy", "ProbLog"):
        with contextlib.suppress(PackageNotFoundError):
            versions.append(f"{package} {version(package)}")
    return f"{processor}, {os.cpu_count()} cores, {memory:.0f} GiB; {', '.join(versions)}"


def line(row: dict) -> str:
    cells = [
        str(row[key]).replace("|", r"\|") for key in ("work", "baseline", "target", "measured")
    ]
    met = "" if row["met"] is None else "yes" if row["met"] else "**no**"
    return f"| {' | '.join(cells)} | {met} |"


def main() -> int:
    known = discover()
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(known)}")
    parser.add_argument("--quick", action="store_true", help="smaller sizes, for a first look")
    args = parser.parse_args()
    if unknown := [name for name in args.names if name not in known]:
        parser.error(f"no benchmark is named {unknown[0]}: choose from {', '.join(known)}")
    sizes = "Quick" if args.quick else "Full"
    print(f"{sizes} sizes on {hardware()}. Load average at the start: {os.getloadavg()[0]:.1f}.\n")
    print(
        "| Work | Peer or baseline | Target | Measured | Met |\n|---|---|---|---|---|", flush=True
    )
    failed = []
    for name in args.names or known:
        began = time.monotonic()
        rows = run(name, args.quick)
        if rows is None:
            failed.append(name)
            rows = [
                {"work": name, "baseline": "", "target": "", "measured": "failed", "met": False}
            ]
        for row in rows:
            print(line(row), flush=True)
        print(f"{name} took {time.monotonic() - began:.0f} s", file=sys.stderr)
    if failed:
        print(f"failed: {', '.join(failed)}", file=sys.stderr)
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
