"""`situate evaluate`: hold back one variable's reports, and score the answers against them."""

from __future__ import annotations

import argparse
import json
import sqlite3
import time
from collections import Counter
from pathlib import Path
from typing import Any

from situate.authoring.evaluation import HoldOut, Prediction
from situate.authoring.scores import Scores, score
from situate.cli.console import Console
from situate.cli.history import MOST_REFUSALS, add_history_arguments, read_messages, table
from situate.cli.inputs import add_workspace_arguments, read_settings
from situate.errors import Refused
from situate.evidence.archive import Archive
from situate.evidence.reports import hinted
from situate.knowledge.kb import KnowledgeBase
from situate.knowledge.loading.loader import load
from situate.knowledge.syntax.text import clean_name, listing

_PICTURES = (".png", ".svg", ".pdf")
_MOST_CAUSES = 3
_MOST_STATES = 12  # in a table of confusions that a person can read


def configure(parser: argparse.ArgumentParser) -> None:
    add_workspace_arguments(parser)
    add_history_arguments(parser, several=True)
    add = parser.add_argument
    add(
        "variable",
        nargs="?",
        type=clean_name,
        metavar="VARIABLE",
        help="the variable to hold back (default: the only target)",
    )
    add("--drop", type=float, default=0.0, metavar="P", help="lose this share of the readings")
    add("--seed", type=int, default=0, help="chooses what --drop loses (default: 0)")
    add("--plot", type=Path, metavar="FILE", help=f"draw the result, as {listing(_PICTURES)}")
    add("--json", action="store_true", help="print the scores as JSON")


def run(args: argparse.Namespace) -> int:
    if not 0 <= args.drop <= 1:
        args.parser.error("--drop must be from 0 to 1")
    if args.plot and args.plot.suffix.lower() not in _PICTURES:
        args.parser.error(f"--plot: the file's name must end in one of {listing(_PICTURES)}")
    if args.plot and not args.plot.parent.is_dir():
        args.parser.error(f"--plot: {args.plot.parent} is not a folder")
    settings = read_settings(args)
    kb = load(args.kb, settings.limits)
    name = _held_back(args, kb)
    hold_out, predictions = HoldOut(kb, settings, name), list[Prediction]()
    with Console(MOST_REFUSALS) as console:
        wall, archive = time.time(), Archive(sqlite3.connect(""), kept=False)
        for where, message in read_messages(args, kb, console):
            try:
                hold_out.report(message, where, wall=wall)
            except Refused as refusal:
                console.refuse(where, refusal)
        for each in hold_out.play(console.refuse, drop=args.drop, seed=args.seed, archive=archive):
            predictions.append(each)
            console.progress(f"{len(predictions):,} predictions")
    causes = Counter(each.cause for each in predictions if not each.posterior)
    for cause, count in causes.most_common(_MOST_CAUSES):
        console.say(f"no answer for {count:,}: {cause}")
    answered = [each for each in predictions if each.posterior]
    if not answered:
        return 1
    scores = score(answered, kb.variables[name].states)
    counts = {
        "unanswered": causes.total(),
        "inexact": sum(not each.exact for each in answered),
        "reports": hold_out.kept,
        "dropped": hold_out.dropped,
    }
    print(_as_json(name, scores, counts) if args.json else _as_text(name, scores, counts))
    if args.plot:
        from situate.authoring.plots import plot

        plot(args.plot, name, answered, scores)
    return 1 if console.refused or causes else 0


def _held_back(args: argparse.Namespace, kb: KnowledgeBase) -> str:
    targets = sorted({target.variable for target in kb.targets})
    if args.variable is None and len(targets) != 1:
        choice = f", such as one of the targets: {listing(targets)}" if targets else ""
        args.parser.error(f"name the variable to hold back{choice}")
    name: str = targets[0] if args.variable is None else args.variable
    if name not in kb.variables:
        args.parser.error(hinted(f"unknown variable {name}", name, kb.variables))
    if kb.variables[name].numeric:
        args.parser.error(f"{name} is numeric, so it is only ever evidence")
    if name in kb.links():
        args.parser.error(f"{name} names hypothesised groups, which no reported name can match")
    return name


def _as_json(name: str, scores: Scores, counts: dict[str, int]) -> str:
    fields: dict[str, Any] = {"variable": name, **counts, **scores._asdict()}
    fields["calibration"] = [each._asdict() for each in scores.calibration]
    return json.dumps(fields)


def _as_text(name: str, scores: Scores, counts: dict[str, int]) -> str:
    head = f"{name}: {scores.predictions:,} predictions from {counts['reports']:,} reports"
    extras = [f"{counts[k]:,} {k}" for k in ("dropped", "unanswered", "inexact") if counts[k]]
    figures = [
        ["accuracy", f"{scores.accuracy:.1%}"],
        [f"always saying {scores.commonest}", f"{scores.commonest_share:.1%}"],
        ["Brier score", f"{scores.brier:.4f}"],
        ["log loss", f"{scores.log_loss:.4f}"],
        ["calibration error", f"{scores.calibration_error:.4f}"],
    ]
    blocks = [head + (f" ({', '.join(extras)})" if extras else ""), table(figures)]
    said = list(dict.fromkeys(state for row in scores.confusion.values() for state in row))
    if max(len(said), len(scores.confusion)) <= _MOST_STATES:
        rows = [["", *(f"said {state}" for state in said)]]
        for truth, row in scores.confusion.items():
            rows.append([f"truly {truth}", *(f"{row.get(state, 0):,}" for state in said)])
        blocks.append(table(rows))
    rows = [[f"P({scores.event or 'likeliest'})", "predictions", "mean", "came true"]]
    for low, high, count, predicted, observed in scores.calibration:
        rows.append([f"{low:.1f}-{high:.1f}", f"{count:,}", f"{predicted:.3f}", f"{observed:.3f}"])
    return "\n\n".join([*blocks, table(rows)])
