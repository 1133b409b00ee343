"""The office, the head count and the flat, each beside a simple rival that is worked out here.

It needs SITUATE_DATA to name a folder with the files that docs/real-data.md lists.
"""

from __future__ import annotations

import csv
import json
import os
import subprocess
from bisect import bisect_right
from collections import Counter, defaultdict
from datetime import datetime
from pathlib import Path
from statistics import fmean
from zoneinfo import ZoneInfo

import numpy as np

from benchmarks.harness import ROOT, SITUATE, row, scratch

KB = ROOT / "kb"


def situate(*words):
    return subprocess.run([*SITUATE, *words], capture_output=True, text=True, check=True).stdout


def evaluate(kb, *words):
    return json.loads(situate("evaluate", "--kb", kb, *words, "--json"))


def score(truths, guesses):
    """Accuracy and macro F1."""
    hits = Counter(truth for truth, guess in zip(truths, guesses, strict=True) if truth == guess)
    either = Counter(truths) + Counter(guesses)
    return hits.total() / len(truths), fmean(2 * hits[state] / n for state, n in either.items())


def office(data: Path):
    """The scores of the model, and of "occupied from Monday to Friday, 08:00 to 18:00"."""
    columns, test = ("--columns", KB / "office/air.columns"), data / "occupancy/datatest.txt"
    with scratch() as folder:
        training = data / "occupancy/datatraining.txt"
        situate("fit", "--kb", KB / "office", "--reports", training, *columns, "--out", folder)
        ours = evaluate(folder, "--reports", test, *columns)
    rows = list(csv.reader(test.read_text().splitlines()))[1:]
    times = (datetime.fromisoformat(each[1]) for each in rows)
    working = [time.weekday() < 5 and 8 <= time.hour < 18 for time in times]
    return ours, score([each[-1] == "1" for each in rows], working)


def head_count(data: Path):
    """The same, and of linear discriminant analysis on all 16 readings."""
    file, cuts = data / "head-count/Occupancy_Estimation.csv", ("2017/12/23", "2018/01/01")
    columns = "--columns", KB / "head-count/head-count.columns"
    ours = evaluate(KB / "head-count", "--reports", file, *columns, *(f"--cut={c}" for c in cuts))
    rows = list(csv.reader(file.read_text().splitlines()))[1:]
    folds = np.array([bisect_right(cuts, each[0]) for each in rows])
    x, y = (
        np.array([each[2:-1] for each in rows], float),
        np.array([int(each[-1]) for each in rows]),
    )
    guesses = np.empty_like(y)
    for fold in range(len(cuts) + 1):
        rest = folds != fold
        means = np.array([x[rest & (y == count)].mean(axis=0) for count in range(4)])
        weights = np.linalg.solve(np.cov((x - means[y])[rest].T), means.T)
        bias = np.log(np.bincount(y[rest])) - (means * weights.T).sum(axis=1) / 2
        guesses[~rest] = (x[~rest] @ weights + bias).argmax(axis=1)
    return ours, score(y.tolist(), guesses.tolist())


def flat(data: Path):
    """The same, and of the commonest activity after the switch that moved last."""
    sensors, activities = data / "home/houseA.sensors", data / "home/houseA.activities"
    ours = evaluate(
        KB / "flat",
        *("--reports", sensors, "--columns", KB / "flat/switches.columns"),
        *("--reports", activities, "--columns", KB / "flat/activities.columns"),
        "--folds=day",
    )
    rows = np.loadtxt(sensors, int).tolist()
    moves = sorted(
        (start + later, switch) for start, length, switch in rows for later in (0, length)
    )
    labels = {
        minute: activity
        for start, length, activity in sorted(np.loadtxt(activities, int).tolist())
        for minute in range(start // 60, (start + length - 1) // 60 + 1)
    }
    cases, seen = [], defaultdict(Counter)
    for minute, activity in labels.items():
        day = datetime.fromtimestamp(60 * minute, ZoneInfo("Europe/Amsterdam")).date()
        last = bisect_right(moves, (60 * minute + 60, -1))
        cases.append((day, switch := moves[last - 1][1] if last else None))
        seen[switch][activity] += 1
        seen[day, switch][activity] += 1
    best = {case: (seen[case[1]] - seen[case]).most_common(1) for case in set(cases)}
    return ours, score(list(labels.values()), [next(iter(best[c]), (1, 0))[0] for c in cases])


def measure(quick: bool) -> list[dict]:
    if "SITUATE_DATA" not in os.environ:
        return [row("Real rooms", "", "", "skipped: SITUATE_DATA is not set", None)]
    rows, tasks = [], {office: "Working hours", head_count: "LDA", flat: "The last switch"}
    for task, name in list(tasks.items())[: 1 if quick else None]:
        ours, (accuracy, f1) = task(Path(os.environ["SITUATE_DATA"]))
        rows.append(
            row(
                f"Real rooms, accuracy and macro F1: {task.__name__.replace('_', ' ')}",
                f"{name}: {accuracy:.1%}, {f1:.3f}",
                "ahead in both",
                f"{ours['accuracy']:.1%}, {ours['macro_f1']:.3f};"
                f" calibration error {ours['calibration_error']:.3f}",
                ours["accuracy"] > accuracy and ours["macro_f1"] > f1,
            )
        )
    return rows
