"""`situate replay`: the daemon's workspace, with a file in place of the broker."""

from __future__ import annotations

import argparse
import sys
import time

from situate.cli.inputs import ReportInput, add_report_arguments, open_workspace

_BATCH = 500  # reports; more would not stay in the processor's cache


def configure(parser: argparse.ArgumentParser) -> None:
    add_report_arguments(parser)


def run(args: argparse.Namespace) -> int:
    workspace = open_workspace(args)
    reports = ReportInput(args, workspace.kb)
    workspace.reached()  # what the facts alone bear on
    for batch in reports.batches(_BATCH, live=True):
        outcomes, text = workspace.replay(batch.messages, wall=time.time())
        _write(text)
        reports.tell_refusals(batch, outcomes)
    return 1 if reports.console.refused else 0


def _write(text: bytes) -> None:
    """A container may have turned Python's own buffer off, and then a write can be partial."""
    while text:
        text = text[sys.stdout.buffer.write(text) :]
    sys.stdout.buffer.flush()
