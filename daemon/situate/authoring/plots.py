"""A picture of an evaluation: belief against truth over time, and a reliability diagram."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import dates, rc_context
from matplotlib.figure import Figure

from situate.authoring.evaluation import Prediction
from situate.authoring.grouping import PairScores
from situate.authoring.scores import Bin, Scores, calibration_error
from situate.knowledge.syntax.terms import format_instance

_BELIEF, _TRUTH, _GUIDE = "#1b64b0", "#f3d9a4", "#888888"
_STYLE: Any = {
    "text.parse_math": False,  # names may hold dollar signs
    "axes.spines.top": False,
    "axes.spines.right": False,
}


def plot(path: Path, variable: str, predictions: Sequence[Prediction], scores: Scores) -> None:
    """The path's suffix gives the format."""
    with rc_context(_STYLE):
        figure = Figure(figsize=(11, 3.8), layout="constrained")
        left, right = figure.subplots(1, 2, width_ratios=[2.4, 1])
        if predictions[0].time is None:
            _histogram(left, predictions)
        else:
            _timeline(left, variable, predictions, scores.event)
        _reliability(right, scores.calibration, scores.event or "the likeliest state")
        figure.suptitle(
            f"{variable}: accuracy {scores.accuracy:.1%}, Brier score {scores.brier:.4f},"
            f" {scores.predictions:,} predictions"
        )
        figure.savefig(path, dpi=130)


def plot_pairs(path: Path, link: str, scores: PairScores) -> None:
    """The reliability of `Together`."""
    with rc_context(_STYLE):
        figure = Figure(figsize=(4.6, 4.4), layout="constrained")
        _reliability(figure.subplots(), scores.calibration, "together")
        figure.suptitle(f"{link}: F1 {scores.f1:.3f}, {scores.pairs:,} pairs")
        figure.savefig(path, dpi=130)


def _timeline(axes: Any, name: str, predictions: Sequence[Prediction], event: str | None) -> None:
    """Of the instance that has the most predictions."""
    args = Counter(p.args for p in predictions).most_common(1)[0][0]
    shown = [p for p in predictions if p.args == args]
    times = np.array([round((p.time or 0) * 1000) for p in shown], "datetime64[ms]")
    if event:
        truths = [p.truth == event for p in shown]
        axes.fill_between(times, truths, step="post", color=_TRUTH, lw=0, label=f"truly {event}")
    beliefs = [p.posterior.get(event or p.truth, 0) for p in shown]
    label = f"P({event or 'the true state'})"
    axes.step(times, beliefs, where="post", color=_BELIEF, lw=1, label=label)
    locator = axes.xaxis.get_major_locator()
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    axes.set(xlabel="time (UTC)", ylabel="probability", ylim=(-0.02, 1.02))
    axes.set_title(format_instance(name, args), loc="left")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), ncols=2, frameon=False)


def _histogram(axes: Any, predictions: Sequence[Prediction]) -> None:
    beliefs = [min(p.posterior.get(p.truth, 0), 1) for p in predictions]
    axes.hist(beliefs, bins=20, range=(0, 1), color=_BELIEF)
    axes.set(xlabel="probability given to the true state", ylabel="predictions")


def _reliability(axes: Any, bins: Sequence[Bin], event: str) -> None:
    total = sum(each.predictions for each in bins)
    axes.plot([0, 1], [0, 1], color=_GUIDE, lw=1, ls="--")
    areas = [12 + 400 * each.predictions / total for each in bins]
    points = [each.predicted for each in bins], [each.observed for each in bins]
    axes.scatter(*points, s=areas, color=_BELIEF, alpha=0.8, clip_on=False)
    axes.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), ylabel="how often it was true")
    axes.set_xlabel(f"P({event}); area shows how many")
    axes.set_title(f"Calibration error {calibration_error(bins):.3f}", loc="left")
