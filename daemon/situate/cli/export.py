"""`situate export`: a question's situation-specific network, for another tool."""

from __future__ import annotations

import argparse
import json
import sys
from collections import deque
from pathlib import Path
from typing import Any

from situate.authoring.formats.exporting import export
from situate.cli.inputs import Feeder, add_workspace_arguments, open_workspace, read_json_lines
from situate.errors import SituateError
from situate.knowledge.syntax.terms import parse_instance

FORMATS = ("bif", "xmlbif", "net", "xdsl", "dot")
_SUFFIXES = {name: name for name in FORMATS} | {"xml": "xmlbif", "bifxml": "xmlbif", "gv": "dot"}


def configure(parser: argparse.ArgumentParser) -> None:
    add_workspace_arguments(parser)
    add = parser.add_argument
    add("terms", nargs="+", metavar="TERM", help="the targets, such as 'Occupied(kitchen)'")
    add("--reports", metavar="FILE", help="JSON lines; - for standard input")
    add("--at", metavar="TIME", help="the time to ask about (default: that of the newest report)")
    add("--out", type=Path, metavar="FILE", help="default: standard output")
    add("--format", choices=FORMATS, help="default: by the suffix of --out")
    add("--evidence", type=Path, metavar="FILE", help="also write the evidence to enter, as JSON")


def run(args: argparse.Namespace) -> int:
    form: str = args.format or _SUFFIXES.get(args.out.suffix[1:].lower() if args.out else "", "")
    if not form:
        args.parser.error(f"give --format, or an --out that ends in .{', .'.join(FORMATS)}")
    when = {} if args.at is None else {"time": args.at}
    try:
        asked: list[dict[str, Any]] = [
            {"variable": variable, "args": list(entities), **when}
            for variable, entities in map(parse_instance, args.terms)
        ]
    except SituateError as error:
        args.parser.error(error.message)
    workspace, refused = open_workspace(args), 0
    if args.reports:
        feeder = Feeder(workspace, args.reports)
        lines = read_json_lines(args.reports, args.settings.limits.message_bytes)
        deque(feeder.feed(lines), maxlen=0)
        refused = feeder.refused

    result = export(workspace.network(asked[0] if len(asked) == 1 else {"joint": asked}), form)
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
