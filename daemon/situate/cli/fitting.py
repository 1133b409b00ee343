"""The options of a fit, which `fit` and the folds of `evaluate` share."""

from __future__ import annotations

import argparse
import gc
import math
import sqlite3
from pathlib import Path
from typing import Any

from situate.authoring.fitting import individuals
from situate.authoring.fitting.learning import ROUNDS, SHRINK, SMOOTHING, Fit, Learner
from situate.authoring.fitting.network import NO_STEPS, Span
from situate.cli.console import Console
from situate.evidence.archive import Archive
from situate.evidence.reports import hinted
from situate.knowledge.syntax.text import clean_name


def add_fitting_arguments(parser: argparse.ArgumentParser, title: str) -> None:
    add = parser.add_argument_group(title).add_argument
    add(
        "--smoothing",
        type=float,
        default=SMOOTHING,
        metavar="N",
        help="how many observations each starting row is worth (default: %(default)g)",
    )
    add(
        "--keep",
        type=clean_name,
        action="append",
        default=[],
        metavar="NAME",
        help="a variable, fragment or hypothesis whose numbers stay; may be repeated",
    )
    add(
        "--each",
        type=clean_name,
        action="append",
        default=[],
        metavar="VARIABLE",
        help="learn its numbers for each entity too; may be repeated",
    )
    add(
        "--shrink",
        type=float,
        default=SHRINK,
        metavar="N",
        help="with --each, how many observations a shared row is worth (default: %(default)g)",
    )
    add("--rounds", type=int, default=ROUNDS, metavar="N", help="of EM (default: %(default)s)")


def own_file(args: argparse.Namespace) -> str:
    """Where `--each` puts its numbers, as a file of the `--kb` folder."""
    return str(Path(args.kb) / individuals.FILE)


def open_learner(args: argparse.Namespace, files: dict[str, bytes]) -> Learner:
    """Checks the options too."""
    for flag in ("smoothing", "shrink"):
        if not 0 <= getattr(args, flag) < math.inf:
            args.parser.error(f"--{flag} must be 0 or more")
    if args.rounds < 1:
        args.parser.error("--rounds must be 1 or more")
    if args.each and (own := own_file(args)) in files:
        args.parser.error(f"--each: {own} is there already, and a plain fit learns its numbers")
    learner = Learner(files, args.settings, Archive(sqlite3.connect(""), kept=False))
    kb = learner.kb
    names = {*kb.variables, *(r.fragment for r in kb.all_residents())}
    names.update(hypothesis.name for hypothesis in kb.hypotheses)
    for name in args.keep:
        if name not in names:
            args.parser.error(hinted(f"--keep: no variable or fragment is {name}", name, names))
    for name in args.each:
        if name not in kb.variables:
            args.parser.error(hinted(f"--each: no variable is {name}", name, kb.variables))
    individuals.check(kb, args.each)
    gc.set_threshold(100_000)  # nearly all that is built stays until the end
    return learner


def learn(
    args: argparse.Namespace,
    learner: Learner,
    console: Console,
    without: Span = NO_STEPS,
    label: str = "",
) -> Fit:
    """`label` goes before each line of progress."""

    def tell(text: str) -> None:
        console.progress(label + text, stage=not (label or text.startswith("EM")))

    options: dict[str, Any] = {"rounds": args.rounds, "tell": tell, "without": without}
    fit = learner.fit(smoothing=args.smoothing, keep=args.keep, **options)
    if args.each and fit.findings:
        return learner.fit_each(fit, args.each, own_file(args), shrink=args.shrink, **options)
    return fit
