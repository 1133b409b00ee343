"""`situate replay`: the daemon's workspace, with a file in place of the broker."""

from __future__ import annotations

import argparse
import sys

import orjson

from situate.cli.inputs import ReportInput, add_report_arguments, open_workspace
from situate.ingest.opening import STDIN

_BATCH = 256


def configure(parser: argparse.ArgumentParser) -> None:
    add_report_arguments(parser)


def run(args: argparse.Namespace) -> int:
    workspace = open_workspace(args)
    reports = ReportInput(args, workspace.kb)
    live, lines = STDIN in args.reports or sys.stdout.isatty(), list[bytes]()
    workspace.reached()  # what the facts alone bear on
    try:
        for _ in reports.feed(workspace, reports.messages()):
            for kind, _name, _args, payload in workspace.reached():
                if payload is not None and kind == "posterior":
                    lines.append(orjson.dumps(payload, None, orjson.OPT_APPEND_NEWLINE))
            if live or len(lines) >= _BATCH:
                _write(lines)
    finally:
        _write(lines)
    return 1 if reports.console.refused else 0


def _write(lines: list[bytes]) -> None:
    """In batches, since a container may have turned Python's own buffer off."""
    text = b"".join(lines)
    lines.clear()
    while text:
        text = text[sys.stdout.buffer.write(text) :]
    sys.stdout.buffer.flush()
