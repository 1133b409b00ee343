"""`situate test`: run knowledge bases' *.test.yaml files."""

from __future__ import annotations

import argparse
import sys
from collections import Counter
from pathlib import Path

from situate.authoring.testing import find_tests, run_tests
from situate.config.file import load_config
from situate.errors import InvalidFile, Place, invalid
from situate.knowledge.loading.loader import load


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "paths",
        nargs="*",
        type=Path,
        metavar="PATH",
        help="a knowledge base's folder, or one test file in it",
    )
    parser.add_argument("--kb", type=Path, metavar="DIR", help="for tests that are kept elsewhere")
    parser.add_argument("--config", metavar="FILE", help="take the zone and limits from this file")


def run(args: argparse.Namespace) -> int:
    if not args.paths and args.kb is None:
        args.parser.error("name a knowledge base's folder")
    paths = args.paths or [args.kb]
    for path in filter(None, (*paths, args.kb)):
        if not path.exists():
            args.parser.error(f"{path} does not exist")
    settings = load_config(args.config).settings()

    counts: Counter[str] = Counter()

    def broken(error: InvalidFile) -> None:
        print(error.message, file=sys.stderr)
        counts["broken"] += 1

    for path in paths:
        try:
            kb = load(args.kb or (path if path.is_dir() else path.parent), settings.limits)
        except InvalidFile as error:
            broken(error)
            continue
        if not (files := find_tests(path) if path.is_dir() else [path]):
            broken(invalid(Place(str(path)), "there is no *.test.yaml file here"))
        for file in files:
            try:
                for outcome in run_tests(kb, file, settings):
                    counts["failed" if outcome.failures else "passed"] += 1
                    print(f"{'FAIL' if outcome.failures else 'ok':4}  {file}: {outcome.name}")
                    for failure in outcome.failures:
                        print(f"      {failure}")
            except InvalidFile as error:
                broken(error)
    unusable = f", {counts['broken']} could not be run" if counts["broken"] else ""
    print(f"{counts['passed']} passed, {counts['failed']} failed{unusable}")
    return 1 if counts["failed"] or counts["broken"] else 0
