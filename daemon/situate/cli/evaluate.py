"""`situate evaluate`: hold back one variable's reports, and score the answers against them."""

from __future__ import annotations

import argparse
import sqlite3
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from situate.authoring.evaluation import Companions, HoldOut, Prediction
from situate.authoring.grouping import score_pairs
from situate.authoring.scores import score
from situate.cli.console import Console
from situate.cli.inputs import MOST_REFUSALS, ReportInput, add_report_arguments, read_settings
from situate.cli.scores import as_json, as_text, pairs_as_json, pairs_as_text
from situate.errors import Refused
from situate.evidence.archive import Archive
from situate.evidence.reports import hinted
from situate.knowledge.kb import KnowledgeBase, Variable
from situate.knowledge.loading.loader import load
from situate.knowledge.syntax.text import clean_name, listing

_PICTURES = (".png", ".svg", ".pdf")
_MOST_CAUSES = 3


def configure(parser: argparse.ArgumentParser) -> None:
    add_report_arguments(parser)
    add = parser.add_argument
    add(
        "variable",
        nargs="?",
        type=clean_name,
        metavar="VARIABLE",
        help="the variable or link to hold back (default: the only target)",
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
    hold_out = HoldOut(kb, settings, name)
    with Console(MOST_REFUSALS) as console:
        wall = time.time()
        for where, message in ReportInput(args, kb, console).placed():
            try:
                hold_out.report(message, where, wall=wall)
            except Refused as refusal:
                console.refuse(where, refusal)
        scorer = _score_grouping if name in kb.links() else _score_states
        text, causes = scorer(args, kb.variables[name], hold_out, console)
    for cause, count in causes.most_common(_MOST_CAUSES):
        console.say(f"no answer for {count:,}: {cause}")
    if text:
        print(text)
    return 1 if console.refused or causes else 0


def _options(args: argparse.Namespace) -> dict[str, Any]:
    archive = Archive(sqlite3.connect(""), kept=False)
    return {"drop": args.drop, "seed": args.seed, "archive": archive}


def _score_states(
    args: argparse.Namespace, variable: Variable, hold_out: HoldOut, console: Console
) -> tuple[str, Counter[str]]:
    """What to print, and why some had no answer."""
    name, predictions = variable.name, list[Prediction]()
    for each in hold_out.play(console.refuse, **_options(args)):
        predictions.append(each)
        console.progress(f"{len(predictions):,} predictions")
    causes = Counter(each.cause for each in predictions if not each.posterior)
    if not (answered := [each for each in predictions if each.posterior]):
        return "", causes
    scores = score(answered, variable.states)
    counts = _counts(hold_out, causes, sum(not each.exact for each in answered))
    if args.plot:
        from situate.authoring.plots import plot

        plot(args.plot, name, answered, scores)
    return (as_json if args.json else as_text)(name, scores, counts), causes


def _score_grouping(
    args: argparse.Namespace, link: Variable, hold_out: HoldOut, console: Console
) -> tuple[str, Counter[str]]:
    truths, members = hold_out.group(console.refuse, **_options(args))
    causes, exact = Counter[str](), Counter[bool]()

    def answered() -> Iterator[Companions]:
        for number, each in enumerate(members):
            console.progress(f"{number:,} of {len(truths):,} members")
            if each.cause:
                causes[each.cause] += 1
            else:
                exact[each.exact] += 1
                yield each

    scores = score_pairs(answered(), truths)
    if not exact:
        return "", causes
    if not scores.together:
        console.say("note: no two members have the same label, so recall and F1 mean nothing")
    counts = {"members": exact.total(), **_counts(hold_out, causes, exact[False])}
    if args.plot:
        from situate.authoring.plots import plot_pairs

        plot_pairs(args.plot, link.name, scores)
    return (pairs_as_json if args.json else pairs_as_text)(link.name, scores, counts), causes


def _counts(hold_out: HoldOut, causes: Counter[str], inexact: int) -> dict[str, int]:
    return {
        "unanswered": causes.total(),
        "inexact": inexact,
        "reports": hold_out.kept,
        "dropped": hold_out.dropped,
    }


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
    return name
