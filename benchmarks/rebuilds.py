"""Work that looks into the past, with a year of history and with a tenth of that.

The workspace is on a journal in a file. Each piece of work ends when every target is exact again.
With a hidden timeless parent the model never forgets, and the baseline is release 0.1.0, which
reads every step. It is taken from git, and its row is left out where there is no such history.
"""

from __future__ import annotations

import itertools
import json
import os
import random
import shutil
import sqlite3
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

from benchmarks import years
from benchmarks.harness import ROOT, agree, dearer, duration, faster, numbers, row, scratch
from benchmarks.years import DAY, END, ROOMS
from situate import Workspace, load
from situate.evidence.archive import Archive

RELEASE = "ef63ff9"
SLICE = 50  # targets' worth of work in one call


class Site:
    """One journal. Each public method does its work once, and returns the seconds that it took."""

    def __init__(self, journal: Path, *, hidden: bool = False) -> None:
        self._kb, self._hidden = journal.with_suffix(".kb"), hidden
        self._connection = sqlite3.connect(journal)
        self._random, self._edits = random.Random(0), itertools.count(1)
        self.published: dict[tuple[str, ...], dict] = {}
        self.all_replaced = 0.0  # seconds until the last work had given every room some answer
        self._loaded = load(years.write_kb(self._kb, hidden=hidden))
        self.start()

    def start(self) -> float:
        def work() -> None:
            self._archive = Archive(self._connection)
            self._workspace = Workspace(self._loaded, archive=self._archive)

        return self._timed(work)

    def edit(self) -> float:
        self._loaded = load(years.write_kb(self._kb, hidden=self._hidden, edit=next(self._edits)))
        return self._timed(lambda: self._workspace.reload(self._loaded))

    def late_report(self) -> float:
        report = {**self._instance("Person", 1, 1.05), "value": "yes"}
        return self._timed(lambda: self._workspace.report(report))

    def last_month(self) -> float:
        question = self._instance("Occupied", 28, 32)
        return self._timed(lambda: numbers(self._workspace.ask(question)))

    def posteriors(self) -> list[list[float]]:
        return [numbers(self.published[room,]) for room in ROOMS]

    def _instance(self, variable: str, *days_ago: float) -> dict:
        seconds = END - DAY * self._random.uniform(*days_ago)
        return {"variable": variable, "args": [self._random.choice(ROOMS)], "time": seconds}

    def _timed(self, work: Callable[[], object]) -> float:
        began, waiting = time.process_time(), set(ROOMS)
        work()
        while True:
            for change in self._workspace.changes(limit=SLICE):
                self.published[change.args] = change.payload
                if change.args[0] in waiting:
                    waiting.remove(change.args[0])
                    self.all_replaced = time.process_time() - began
            if not self._workspace.busy:
                break
        spent = time.process_time() - began
        self._archive.flush()
        self._connection.commit()
        return spent


def forgetting(folder: Path, days: int, turns: int) -> list[dict]:
    shorter = max(days / 10, 33)  # last month must be in it
    for name, span in ("long", days), ("short", shorter):
        years.write_journal(folder / name, span)
    sites, rows = [Site(folder / "long"), Site(folder / "short")], []
    for name, work in (
        ("An edit", Site.edit),
        ("A start with no checkpoint", Site.start),
        ("A report a day late", Site.late_report),
        ("A question about last month", Site.last_month),
    ):
        spent = [[work(site) for site in sites] for _ in range(turns)]
        agree(name, *(site.posteriors() for site in sites))
        long, short = map(statistics.median, zip(*spent, strict=True))
        measured, met = dearer(long, short), long <= 1.5 * short
        rows.append(
            row(f"{name}, after {days} days", f"After {shorter:.0f}", "1.5x", measured, met)
        )
    return rows


def remembering(folder: Path, days: int) -> list[dict]:
    years.write_journal(folder / "hidden", days)
    shutil.copy(folder / "hidden", folder / "released")
    site = Site(folder / "hidden", hidden=True)
    exact, work = site.edit(), "An edit with a hidden timeless parent"
    first, posteriors = site.all_replaced, site.posteriors()
    rows = [
        row(f"{work}: a provisional answer for every room", "", "1 s", duration(first), first < 1)
    ]
    if (released := in_release(folder)) is not None:
        agree(work, posteriors, released["posteriors"])
        measured, met = faster(exact, released["seconds"]), 20 * exact <= released["seconds"]
        rows.append(row("The same: every exact one", "Release 0.1.0", "20x faster", measured, met))
    for name, do in (
        ("A start with no checkpoint", site.start),
        ("A report a day late", site.late_report),
        ("A question about last month", site.last_month),
    ):
        rows.append(row(f"{name}, with that parent", "", "", duration(do()), None))
    return rows


def in_release(folder: Path) -> dict | None:
    tar = subprocess.run(["git", "archive", RELEASE, "daemon"], cwd=ROOT, capture_output=True)
    if tar.returncode:
        print(f"git has no commit {RELEASE}, so its row is left out", file=sys.stderr)
        return None
    subprocess.run(["tar", "-x", "-C", folder], input=tar.stdout, check=True)
    command = [sys.executable, "-m", "benchmarks.rebuilds", folder / "released"]
    env = os.environ | {"PYTHONPATH": str(folder / "daemon")}
    return json.loads(subprocess.check_output(command, cwd=ROOT, env=env))


def measure(quick: bool) -> list[dict]:
    days = 66 if quick else years.YEAR
    with scratch() as folder:
        return forgetting(folder, days, 5 if quick else 15) + remembering(folder, days)


if __name__ == "__main__":  # for `in_release`
    subject = Site(Path(sys.argv[1]), hidden=True)
    print(json.dumps({"seconds": subject.edit(), "posteriors": subject.posteriors()}))
