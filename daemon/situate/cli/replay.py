"""`situate replay`: the daemon's workspace, with a file in place of the broker."""

from __future__ import annotations

import argparse
import sys

import orjson

from situate.cli.history import add_history_arguments, read_reports
from situate.cli.inputs import Feeder, add_workspace_arguments, open_workspace


def configure(parser: argparse.ArgumentParser) -> None:
    add_workspace_arguments(parser)
    add_history_arguments(parser)


def run(args: argparse.Namespace) -> int:
    workspace = open_workspace(args)
    feeder = Feeder(workspace, args.reports)
    write, live = sys.stdout.buffer.write, args.reports == "-" or sys.stdout.isatty()
    workspace.reached()  # what the facts alone bear on
    for _ in feeder.feed(read_reports(args, args.reports, workspace.kb)):
        for kind, _name, _args, payload in workspace.reached():
            if payload is not None and kind == "posterior":
                write(orjson.dumps(payload, option=orjson.OPT_APPEND_NEWLINE))
        if live:
            sys.stdout.buffer.flush()
    return 1 if feeder.refused else 0
