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
from situate.authoring.folds import PERIODS, Folds, calendar_cuts, even_cuts, step_from
from situate.authoring.grouping import score_pairs
from situate.authoring.rivals import Rival, from_labels, rival, without_memory
from situate.authoring.scores import Scores, score
from situate.cli.console import Console
from situate.cli.fitting import add_fitting_arguments, learn, open_learner
from situate.cli.inputs import MOST_REFUSALS, ReportInput, add_report_arguments, read_settings
from situate.cli.scores import as_json, as_text, pairs_as_json, pairs_as_text
from situate.errors import Refused
from situate.evidence.archive import Archive
from situate.evidence.reports import hinted
from situate.knowledge.kb import KnowledgeBase
from situate.knowledge.loading.folders import read_folder
from situate.knowledge.loading.loader import load, parse
from situate.knowledge.syntax.text import clean_name, listing
from situate.knowledge.syntax.times import find_zone, parse_time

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
    blocks = parser.add_mutually_exclusive_group().add_argument
    blocks(
        "--folds",
        type=_folds,
        metavar="N|day|week",
        help="cross-validate: predict each block of time by a fit on the others",
    )
    blocks(
        "--cut",
        action="append",
        default=[],
        metavar="TIME",
        help="the same, with a block that starts here; may be repeated",
    )
    add_fitting_arguments(parser, "how each fold is learned")


def _folds(text: str) -> int | str:
    if (period := text.strip().lower().removesuffix("s")) in PERIODS:
        return period
    if not (text.strip().isdecimal() and int(text) >= 2):
        raise argparse.ArgumentTypeError("it is a number from 2, day or week")
    return int(text)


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
    if (args.folds or args.cut) and not kb.variables[name].temporal:
        args.parser.error(f"{name} is timeless, so its labels have no blocks of time")
    if (args.each or args.keep) and not (args.folds or args.cut):
        args.parser.error("--each and --keep are for the fits of --folds or --cut")
    try:
        args.cut = [parse_time(text, _zone(args, kb)) for text in args.cut]
    except ValueError as error:
        args.parser.error(f"--cut: {error}")
    hold_out = HoldOut(kb, settings, name)
    with Console(MOST_REFUSALS) as console:
        wall = time.time()
        for where, message in ReportInput(args, kb, console).placed():
            try:
                hold_out.report(message, where, wall=wall)
            except Refused as refusal:
                console.refuse(where, refusal)
        scorer = _score_grouping if name in kb.links() else _score_states
        text, causes = scorer(args, kb, name, hold_out, console)
    for cause, count in causes.most_common(_MOST_CAUSES):
        console.say(f"no answer for {count:,}: {cause}")
    if text:
        print(text)
    return 1 if console.refused or causes else 0


def _options(args: argparse.Namespace) -> dict[str, Any]:
    archive = Archive(sqlite3.connect(""), kept=False)
    return {"drop": args.drop, "seed": args.seed, "archive": archive}


def _zone(args: argparse.Namespace, kb: KnowledgeBase) -> str:
    return kb.zone if kb.zone != "UTC" else str(args.settings.zone)


class _Models:
    """The knowledge base that answers at each time: the one given, or that of the time's fold."""

    def __init__(
        self, args: argparse.Namespace, kb: KnowledgeBase, hold_out: HoldOut, console: Console
    ) -> None:
        self.folds, self.kbs = None, [kb]
        if not (args.folds or args.cut):
            return
        steps, cuts = hold_out.labelled_steps(), [step_from(time, kb.step_ms) for time in args.cut]
        if isinstance(args.folds, int):
            cuts = even_cuts(steps, args.folds)
        elif args.folds:
            cuts = calendar_cuts(steps, args.folds, kb.step_ms, find_zone(_zone(args, kb)))
        self.folds, self.kbs = Folds(steps, cuts, kb.step_ms), []
        learner = open_learner(args, read_folder(Path(args.kb), args.settings.limits))
        for where, message in hold_out.messages():
            try:
                learner.report(message)
            except Refused as refusal:
                console.note(f"{where}: not learned from: {refusal.message}")
        for number, span in enumerate(self.folds.unlearned(), 1):
            fit = learn(args, learner, console, span, f"fold {number} of {len(self.folds)}: ")
            self.kbs.append(parse(fit.files, args.settings.limits))

    def block_of(self, time: float | None) -> int:
        return self.folds.of(time or 0) if self.folds else 0


def _score_states(
    args: argparse.Namespace, kb: KnowledgeBase, name: str, hold_out: HoldOut, console: Console
) -> tuple[str, Counter[str]]:
    """What to print, and why some had no answer."""
    models, predictions = _Models(args, kb, hold_out, console), list[Prediction]()
    for each in hold_out.play(
        console.refuse, model_at=lambda time: models.kbs[models.block_of(time)], **_options(args)
    ):
        predictions.append(each)
        console.progress(f"{len(predictions):,} predictions")
    causes = Counter(each.cause for each in predictions if not each.posterior)
    if not (answered := [each for each in predictions if each.posterior]):
        return "", causes
    scores = score(answered, kb.variables[name].states)
    counts = _counts(hold_out, causes, sum(not each.exact for each in answered))
    zone, folds = find_zone(_zone(args, kb)), models.folds
    simple = from_labels(kb, zone, answered, folds.of if folds else None)
    rivals = [rival(*each, answered, scores) for each in simple]
    rivals += _forgetful(args, name, models, hold_out, predictions, scores, console)
    if folds:
        counts["folds"] = len(folds)
    if args.plot:
        from situate.authoring.plots import plot

        plot(args.plot, name, answered, scores)
    return (as_json if args.json else as_text)(name, scores, rivals, counts), causes


def _forgetful(
    args: argparse.Namespace,
    name: str,
    models: _Models,
    hold_out: HoldOut,
    predictions: list[Prediction],
    scores: Scores,
    console: Console,
) -> list[Rival]:
    """The same model with no memory, if it has any to lose."""
    if predictions[0].time is None or not models.kbs[0].variables[name].states:
        return []
    kbs, reported = [], hold_out.reported()
    blocks = Counter((models.block_of(each.time), each.truth) for each in predictions)
    for number, kb in enumerate(models.kbs):
        labels = Counter[str]()
        for (block, truth), count in blocks.items():
            labels[truth] += count * (block != number or not models.folds)
        if (forgetful := without_memory(kb, name, reported, labels)) is None:
            return []
        kbs.append(forgetful)
    played = hold_out.play(
        lambda *_: None, model_at=lambda time: kbs[models.block_of(time)], **_options(args)
    )
    answered, guesses = [], list[str]()
    for own, other in zip(predictions, played, strict=True):
        console.progress(f"{len(guesses):,} predictions with no memory")
        if own.posterior and not other.posterior:
            console.note(f"the model cannot be scored with no memory: {other.cause}")
            return []
        if own.posterior:
            answered.append(own)
            guesses.append(other.guess)
    return [rival("the same model with no memory", guesses, answered, scores)]


def _score_grouping(
    args: argparse.Namespace, _: KnowledgeBase, link: str, hold_out: HoldOut, console: Console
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

        plot_pairs(args.plot, link, scores)
    return (pairs_as_json if args.json else pairs_as_text)(link, scores, counts), causes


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
    if kb.variables[name].clock:
        args.parser.error(f"{name} is a clock, so it is always known")
    return name
