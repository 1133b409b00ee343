"""`situate simulate`: draw a true world from a knowledge base, and print its reports."""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Iterable
from typing import Any, TextIO

from situate.authoring.simulate import START, simulate
from situate.errors import SituateError
from situate.knowledge.loading.loader import load
from situate.knowledge.syntax.text import clean_name
from situate.knowledge.syntax.times import parse_time


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    add = parser.add_argument
    add("--kb", required=True, metavar="DIR", help="the knowledge base")
    add("--seed", type=int, default=0, help="the same seed gives the same world (default: 0)")
    add("--cells", type=_positive, metavar="N", help="gate cells to fill for each hypothesis")
    add(
        "--entities",
        type=_count,
        action="append",
        default=[],
        metavar="TYPE=N",
        help="entities of a type, besides those in the facts; may be repeated",
    )
    add("--steps", type=_positive, default=1, metavar="N", help="time steps (default: 1)")
    add("--start", metavar="TIME", help="the first moment (default: 2026-01-01T00:00:00Z)")
    add(
        "--observe",
        action="append",
        metavar="VARIABLE",
        help="a variable to report; may be repeated (default: those on which no other depends)",
    )
    add(
        "--chance",
        type=_probability,
        default=1.0,
        metavar="P",
        help="the probability that an observation is reported (default: 1)",
    )
    add("--truth", metavar="FILE", help="write every variable's true value there, as reports")


def run(args: argparse.Namespace) -> int:
    """Print the reports, a JSON line each, in order of time."""
    try:
        start = START if args.start is None else parse_time(args.start)
    except ValueError as error:
        args.parser.error(f"--start: {error}")
    kb = load(args.kb)
    try:
        simulation = simulate(
            kb,
            seed=args.seed,
            cells=args.cells,
            entities={clean_name(kind): number for kind, number in args.entities},
            steps=args.steps,
            start=start,
            observe=args.observe and [clean_name(name) for name in args.observe],
            chance=args.chance,
        )
    except SituateError as error:
        if error.code in ("unknown", "too_many", "too_large"):
            args.parser.error(error.message)
        raise
    if args.truth:
        with open(args.truth, "w", encoding="utf-8") as file:
            _write(simulation.truth, file)
    _write(simulation.reports, sys.stdout)
    if not simulation.reports:
        print("this world has no reports: try another --seed, or --observe", file=sys.stderr)
    return 0


def _write(messages: Iterable[dict[str, Any]], file: TextIO) -> None:
    file.writelines(json.dumps(message) + "\n" for message in messages)


def _positive(text: str) -> int:
    if not text.strip().isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)


def _count(text: str) -> tuple[str, int]:
    kind, _, number = text.rpartition("=")
    if not kind or not number.strip().isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not like Room=5")
    return kind, int(number)


def _probability(text: str) -> float:
    try:
        if 0 <= float(text) <= 1:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number from 0 to 1")
