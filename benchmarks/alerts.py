"""kb/alerts on real intrusion alerts, leaving out one scenario at a time, beside two simple rules.

It needs SITUATE_DATA to name a folder with alerts/alerts.csv, as docs/alerts.md describes.
"""

from __future__ import annotations

import csv
import json
import math
import os
import subprocess
from collections import Counter
from pathlib import Path
from statistics import fmean

from benchmarks.harness import ROOT, SITUATE, row, scratch

KB = ROOT / "kb" / "alerts"
NOISE = "-"
GAPS = (0, 1, 2, 3, 5, 8, 12, 20, 30, 45, 60, 90, 120, 300, 600, 1800, 3600)  # seconds


def read(path):
    """The alerts of each scenario, in order of time."""
    scenarios = {}
    with path.open(newline="") as file:
        for alert in sorted(csv.DictReader(file), key=lambda alert: float(alert["time"])):
            scenarios.setdefault(alert["scenario"], []).append(alert)
    return scenarios


def f1(alerts, groups):
    """Over pairs that are not both noise. A group of None is no group."""

    def pairs(keys):
        return sum(math.comb(n, 2) for n in Counter(keys).values())

    both = [(g, a["label"]) for g, a in zip(groups, alerts, strict=True) if g is not None]
    said = pairs(g for g, _ in both) - pairs(g for g, label in both if label == NOISE)
    true = pairs(a["label"] for a in alerts if a["label"] != NOISE)
    return 2 * pairs(each for each in both if each[1] != NOISE) / (said + true)


def by_gap(alerts, kind, gap):
    """Alerts of one kind stay in one group until a longer gap."""
    latest, groups = {}, []
    for alert in alerts:
        key, moment = kind(alert), float(alert["time"])
        last, start = latest.get(key, (-math.inf, None))
        latest[key] = moment, start if moment - last <= gap else moment
        groups.append(None if key == NOISE else (key, latest[key][1]))
    return groups


def by_host(_):
    return lambda alert: alert["host"]


def by_naive_bayes(training):
    """The likeliest label given the host and the rule, with add-one smoothing."""
    alerts, columns = [alert for scenario in training for alert in scenario], ("host", "rule")
    labels = Counter(alert["label"] for alert in alerts)
    seen = Counter((a["label"], column, a[column]) for a in alerts for column in columns)
    values = {column: len({alert[column] for alert in alerts}) + 1 for column in columns}

    def weight(label, alert):
        shares = ((seen[label, c, alert[c]] + 1) / (labels[label] + values[c]) for c in columns)
        return labels[label] * math.prod(shares)

    return lambda alert: max(labels, key=lambda label: weight(label, alert))


def rival(learn, training, test):
    """With the gap that gives the best mean F1 in training."""
    kind = learn(training)
    gap = max(GAPS, key=lambda gap: fmean(f1(each, by_gap(each, kind, gap)) for each in training))
    return f1(test, by_gap(test, kind, gap))


def situate(training, test, kb=KB):
    """`situate fit`, then what `situate evaluate` prints."""
    with scratch() as folder:
        for name, alerts in (("training", [a for each in training for a in each]), ("test", test)):
            with (folder / f"{name}.csv").open("w", newline="") as file:
                writer = csv.DictWriter(file, list(test[0]))
                writer.writeheader()
                writer.writerows(alerts)

        def run(*words):
            command = [*SITUATE, *words, "--columns", kb / "alerts.columns"]
            return subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE).stdout

        run("fit", "--kb", kb, "--reports", "training.csv", "--out", "kb")
        return json.loads(
            run("evaluate", "--kb", "kb", "--reports", "test.csv", "StepOf", "--json")
        )


def measure(quick: bool) -> list[dict]:
    if "SITUATE_DATA" not in os.environ:
        return [row("Real alerts", "", "", "skipped: SITUATE_DATA is not set", None)]
    scenarios, results = read(Path(os.environ["SITUATE_DATA"], "alerts", "alerts.csv")), {}
    for name in sorted(scenarios)[-1 if quick else 0 :]:
        training = [alerts for other, alerts in scenarios.items() if other != name]
        scores = situate(training, scenarios[name])
        results[name] = (
            *(rival(learn, training, scenarios[name]) for learn in (by_host, by_naive_bayes)),
            *(scores["pairs"][key] for key in ("f1", "precision", "recall", "calibration_error")),
            scores["calibration_error_of_likely"],
        )
    results["the mean"] = tuple(map(fmean, zip(*results.values(), strict=True)))
    return [
        row(
            f"Real alerts, F1 on pairs: {name}",
            f"host and gap {host:.2f}; naive Bayes and gap {bayes:.2f}",
            "0.70 and ahead of both; calibration error under 0.1" if name == "the mean" else "none",
            f"{ours:.2f} (precision {precision:.2f}, recall {recall:.2f}); calibration error"
            f" {error:.3f}, or {likely:.2f} at 0.1 or more",
            ours >= max(0.7, host, bayes) and error < 0.1 if name == "the mean" else None,
        )
        for name, (host, bayes, ours, precision, recall, error, likely) in results.items()
    ]
