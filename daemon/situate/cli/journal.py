"""`situate journal`: export or back up a data folder, even while a daemon uses it."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

import orjson

from situate.evidence.archive import Archive
from situate.service.storage.journal import back_up, reading


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", metavar="ACTION", required=True)
    export = actions.add_parser("export", help="print the accepted reports as a reports file")
    backup = actions.add_parser("backup", help="make a copy that a daemon can start from")
    for action in (export, backup):
        action.add_argument("--data", type=Path, required=True, metavar="DIR", help="the daemon's")
    backup.add_argument("--out", type=Path, required=True, metavar="DIR", help="a new folder")


def run(args: argparse.Namespace) -> int:
    if args.action == "backup":
        back_up(args.data, args.out)
        print(f"Backed up {args.data} to {args.out}", file=sys.stderr)
        return 0

    with reading(args.data) as connection:
        connection.execute("BEGIN")  # one snapshot, however many queries it takes
        for message in Archive(connection).messages():
            sys.stdout.buffer.write(orjson.dumps(message, option=orjson.OPT_APPEND_NEWLINE))
    return 0
