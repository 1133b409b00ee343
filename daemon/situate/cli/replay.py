"""`situate replay`: the daemon's workspace, with a file in place of the broker."""

from __future__ import annotations

import argparse
import sys

import orjson

from situate.cli.history import add_history_arguments, read_reports
from situate.cli.inputs import Feeder, add_workspace_arguments, open_workspace

_BATCH = 256


def configure(parser: argparse.ArgumentParser) -> None:
    add_workspace_arguments(parser)
    add_history_arguments(parser)


def run(args: argparse.Namespace) -> int:
    workspace = open_workspace(args)
    feeder = Feeder(workspace, args.reports)
    live, lines = args.reports == "-" or sys.stdout.isatty(), list[bytes]()
    workspace.reached()  # what the facts alone bear on
    try:
        for _ in feeder.feed(read_reports(args, args.reports, workspace.kb)):
            for kind, _name, _args, payload in workspace.reached():
                if payload is not None and kind == "posterior":
                    lines.append(orjson.dumps(payload, None, orjson.OPT_APPEND_NEWLINE))
            if live or len(lines) >= _BATCH:
                _write(lines)
    finally:
        _write(lines)
    return 1 if feeder.console.refused else 0


def _write(lines: list[bytes]) -> None:
    """In batches, since a container may have turned Python's own buffer off."""
    text = b"".join(lines)
    lines.clear()
    while text:
        text = text[sys.stdout.buffer.write(text) :]
    sys.stdout.buffer.flush()
