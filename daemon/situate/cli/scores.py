"""The scores of `situate evaluate`, as text and as JSON."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any

from situate.authoring.grouping import PairScores
from situate.authoring.rivals import Rival
from situate.authoring.scores import Bin, Scores
from situate.cli.console import table

_MOST_STATES = 12  # in a table of confusions that a person can read
_SCORES = {"accuracy": "accuracy", "macro_f1": "macro F1"}


def as_json(name: str, scores: Scores, rivals: Sequence[Rival], counts: dict[str, int]) -> str:
    fields: dict[str, Any] = {"variable": name, **counts, **scores._asdict()}
    fields["calibration"] = [each._asdict() for each in scores.calibration]
    fields["rivals"] = [each._asdict() for each in rivals]
    return json.dumps(fields)


def as_text(name: str, scores: Scores, rivals: Sequence[Rival], counts: dict[str, int]) -> str:
    head = f"{name}: {scores.predictions:,} predictions from {counts['reports']:,} reports"
    figures = [
        ["accuracy", f"{scores.accuracy:.1%}"],
        ["macro F1", f"{scores.macro_f1:.3f}"],
        ["Brier score", f"{scores.brier:.4f}"],
        ["log loss", f"{scores.log_loss:.4f}"],
        ["calibration error", f"{scores.calibration_error:.4f}"],
    ]
    blocks = [head + _extras(counts), table(figures), _rivals(rivals)]
    said = list(dict.fromkeys(state for row in scores.confusion.values() for state in row))
    if max(len(said), len(scores.confusion)) <= _MOST_STATES:
        rows = [["", *(f"said {state}" for state in said)]]
        for truth, row in scores.confusion.items():
            rows.append([f"truly {truth}", *(f"{row.get(state, 0):,}" for state in said)])
        blocks.append(table(rows))
    return "\n\n".join([*blocks, _calibration(scores.event or "likeliest", scores.calibration)])


def _rivals(rivals: Sequence[Rival]) -> str:
    rows = [[each.name, f"{each.accuracy:.1%}", f"{each.macro_f1:.3f}"] for each in rivals]
    verdicts = [
        f"The model loses to {each.name}, in {' and '.join(_SCORES[key] for key in each.wins)}."
        for each in rivals
        if each.wins
    ]
    return "\n".join(
        [
            table([["rival", *_SCORES.values()], *rows]),
            *(verdicts or ["No rival is ahead of the model."]),
        ]
    )


def pairs_as_json(name: str, scores: PairScores, counts: dict[str, int]) -> str:
    keys = "precision", "recall", "f1", "calibration_error"
    return json.dumps(
        {
            "variable": name,
            **counts,
            "predictions": scores.pairs,
            "together": scores.together,
            "pairs": {key: getattr(scores, key) for key in keys},
            "calibration_error_of_likely": scores.calibration_error_of_likely,
            "calibration": [each._asdict() for each in scores.calibration],
        }
    )


def pairs_as_text(name: str, scores: PairScores, counts: dict[str, int]) -> str:
    head = (
        f"{name}: {scores.pairs:,} pairs of {counts['members']:,} members, {scores.together:,} of"
        f" them together, from {counts['reports']:,} reports{_extras(counts)}"
    )
    figures = [
        ["precision", f"{scores.precision:.3f}"],
        ["recall", f"{scores.recall:.3f}"],
        ["F1", f"{scores.f1:.3f}"],
        ["calibration error", f"{scores.calibration_error:.4f}"],
        ["the same, of pairs at 0.1 or more", f"{scores.calibration_error_of_likely:.4f}"],
    ]
    return "\n\n".join([head, table(figures), _calibration("together", scores.calibration)])


def _extras(counts: dict[str, int]) -> str:
    extras = [
        f"{counts[k]:,} {k}" for k in ("folds", "dropped", "unanswered", "inexact") if counts.get(k)
    ]
    return f" ({', '.join(extras)})" if extras else ""


def _calibration(event: str, bins: Sequence[Bin]) -> str:
    rows = [[f"P({event})", "predictions", "mean", "came true"]]
    for low, high, count, predicted, observed in bins:
        rows.append([f"{low:.1f}-{high:.1f}", f"{count:,}", f"{predicted:.3f}", f"{observed:.3f}"])
    return table(rows)
