"""`situate export`: a question's situation-specific network, for another tool."""

from __future__ import annotations

import argparse
import json
import sys
from pathlib import Path

from situate.authoring.formats.exporting import export
from situate.cli.inputs import add_question_arguments, feed_reports, open_workspace, read_question

FORMATS = ("bif", "xmlbif", "net", "xdsl", "dot")
_SUFFIXES = {name: name for name in FORMATS} | {"xml": "xmlbif", "bifxml": "xmlbif", "gv": "dot"}


def configure(parser: argparse.ArgumentParser) -> None:
    add_question_arguments(parser)
    add = parser.add_argument
    add("terms", nargs="+", metavar="TERM", help="the targets, such as 'Occupied(kitchen)'")
    add("--out", type=Path, metavar="FILE", help="default: standard output")
    add("--format", choices=FORMATS, help="default: by the suffix of --out")
    add("--evidence", type=Path, metavar="FILE", help="also write the evidence to enter, as JSON")


def run(args: argparse.Namespace) -> int:
    form: str = args.format or _SUFFIXES.get(args.out.suffix[1:].lower() if args.out else "", "")
    if not form:
        args.parser.error(f"give --format, or an --out that ends in .{', .'.join(FORMATS)}")
    question = read_question(args)
    workspace = open_workspace(args)
    refused, now = feed_reports(args, workspace)
    result = export(workspace.network(question, now=now), form)
    if args.out:
        args.out.write_bytes(result.text.encode())
    else:
        sys.stdout.buffer.write(result.text.encode())
    if args.evidence:
        args.evidence.write_text(json.dumps(result.evidence, indent=2) + "\n")
    if result.evidence and form != "dot":
        print(
            f"note: for the posterior of {', '.join(result.targets)}, enter the evidence on "
            f"{len(result.evidence)} of the nodes, listed in {args.evidence or 'the file'}",
            file=sys.stderr,
        )
    return 1 if refused else 0
