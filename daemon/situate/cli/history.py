"""What `replay`, `fit` and `evaluate` share: files of reports, as JSON lines or as CSV."""

from __future__ import annotations

import argparse
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from situate.cli.inputs import Line, read_json_lines
from situate.errors import Refused
from situate.knowledge.kb import KnowledgeBase

_CSV_SUFFIXES = (".csv", ".tsv")
_MOST_REFUSALS = 20  # that are shown
_PATIENCE = 0.5  # seconds before the first line of progress
_INTERVAL = 0.1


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


class Console:
    """Standard error during a long command: refusals, and on a terminal a line of progress."""

    def __init__(self) -> None:
        self.refused = 0
        self._next = time.monotonic() + _PATIENCE if sys.stderr.isatty() else float("inf")
        self._shown = False

    def messages(self, args: argparse.Namespace, kb: KnowledgeBase) -> Iterator[tuple[str, object]]:
        """The place and content of each message in the files, less those that cannot be read."""
        for path in args.reports:
            read = faults = 0
            for number, content in read_reports(args, path, kb):
                for message in content if type(content) is list else (content,):
                    if isinstance(message, Refused):
                        faults += 1
                        self.refuse(f"{path}:{number}", message)
                        continue
                    read += 1
                    if not read % 1024:
                        self.progress(f"{Path(path).name}: {read:,} reports")
                    yield f"{path}:{number}", message
            if faults and not read and not args.columns:
                self.say(f"{path} holds no report: if it is CSV, give its mapping with --columns")

    def refuse(self, where: str, refusal: Refused) -> None:
        self.refused += 1
        if self.refused <= _MOST_REFUSALS:
            self.say(f"{where}: refused ({refusal.code}): {refusal.message}")

    def say(self, text: str) -> None:
        self._clear()
        print(text, file=sys.stderr)

    def progress(self, text: str, *, stage: bool = False) -> None:
        """A `stage` is shown however soon it follows the last line."""
        if time.monotonic() >= self._next or (stage and self._shown):
            self._next, self._shown = time.monotonic() + _INTERVAL, True
            print(f"\x1b[K{text}", end="\r", file=sys.stderr, flush=True)

    def _clear(self) -> None:
        if self._shown:
            self._shown = False
            print("\x1b[K", end="", file=sys.stderr, flush=True)

    def __enter__(self) -> Console:
        return self

    def __exit__(self, *_: object) -> None:
        self._clear()
        if self.refused > _MOST_REFUSALS:
            more = self.refused - _MOST_REFUSALS
            self.say(f"and {more:,} more were refused; `situate replay` lists them all")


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
