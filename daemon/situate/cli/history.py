"""What `replay`, `fit` and `evaluate` share: files of reports, as JSON lines or as CSV."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

from situate.cli.console import Console
from situate.cli.inputs import Line, read_json_lines
from situate.errors import Refused
from situate.knowledge.kb import KnowledgeBase

_CSV_SUFFIXES = (".csv", ".tsv")
MOST_REFUSALS = 20  # that `fit` and `evaluate` show


def add_history_arguments(parser: argparse.ArgumentParser, *, several: bool = False) -> None:
    parser.add_argument(
        "--reports",
        required=True,
        action="append" if several else "store",
        metavar="FILE",
        help="JSON lines or CSV; - for standard input" + ("; may be repeated" if several else ""),
    )
    parser.add_argument(
        "--columns", type=Path, metavar="FILE", help="a mapping from CSV columns to variables"
    )


def read_reports(args: argparse.Namespace, path: str, kb: KnowledgeBase) -> Iterator[Line]:
    """A file is CSV if its name says so, or if there is a mapping and its name does not deny it."""
    settings, name = args.settings, path.lower()
    if not name.endswith(_CSV_SUFFIXES) and (not args.columns or name.endswith(".jsonl")):
        return read_json_lines(path, settings.limits.message_bytes)
    from situate.ingest.csv.mapping import read_mapping
    from situate.ingest.csv.reading import read_history

    mapping = args.columns and read_mapping(
        args.columns.read_bytes(), str(args.columns), kb, settings.limits
    )
    data = sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
    return read_history(data, path, mapping, kb, settings.zone)


def read_messages(
    args: argparse.Namespace, kb: KnowledgeBase, console: Console
) -> Iterator[tuple[str, object]]:
    """The place and content of each message in the files, less those that cannot be read."""
    for path in args.reports:
        read = faults = 0
        for number, content in read_reports(args, path, kb):
            for message in content if type(content) is list else (content,):
                if isinstance(message, Refused):
                    faults += 1
                    console.refuse(f"{path}:{number}", message)
                    continue
                read += 1
                if not read % 1024:
                    console.progress(f"{Path(path).name}: {read:,} reports")
                yield f"{path}:{number}", message
        if faults and not read and not args.columns:
            console.say(f"{path} holds no report: if it is CSV, give its mapping with --columns")


def table(rows: list[list[str]], labels: int = 1) -> str:
    """Aligned columns: the first `labels` to the left, and the rest to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if i < labels else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in rows
    )
