"""What the offline commands share: a workspace, and files of JSON lines."""

from __future__ import annotations

import argparse
import sqlite3
import sys
import time
from collections import deque
from collections.abc import Iterator
from itertools import groupby, islice
from pathlib import Path
from typing import Any, TextIO

import orjson

from situate.cli.progress import Progress
from situate.errors import Refused
from situate.evidence.archive import Archive
from situate.knowledge.loading.loader import load
from situate.knowledge.syntax.text import open_text
from situate.settings import Settings
from situate.workspace.workspace import Workspace

# Where a message stands in its file, and the message or why it cannot be read.
Line = tuple[int, Any]
_RUN = 2000  # lines


def add_workspace_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--kb", required=True, metavar="DIR", help="the knowledge base")
    parser.add_argument("--config", metavar="FILE", help="a configuration, for its zone and limits")


def read_settings(args: argparse.Namespace) -> Settings:
    if args.config is None:
        return Settings()
    from situate.config.file import load_config

    return load_config(args.config).settings()


def open_workspace(args: argparse.Namespace) -> Workspace:
    """An empty workspace, whose archive spills to a temporary file as it grows."""
    if not Path(args.kb).is_dir():
        args.parser.error(f"--kb: {args.kb} is not a folder")
    args.settings = settings = read_settings(args)
    connection = sqlite3.connect("")
    connection.execute("PRAGMA journal_mode = OFF")
    return Workspace(load(args.kb, settings.limits), settings, archive=Archive(connection))


def read_json_lines(path: str, longest: int = Settings().limits.message_bytes) -> Iterator[Line]:
    """Each line's JSON value, or a `Refused`. Blank lines are skipped; `-` is standard input."""
    with open_text("/dev/stdin" if path == "-" else path) as file, Progress(path) as progress:
        for number, line in enumerate(_lines(file, longest), 1):
            if not number % 1024:
                progress.show(file)
            if line is None:
                yield (
                    number,
                    Refused("limit", f"the line is over {longest} bytes (limits.message_bytes)"),
                )
                continue
            try:
                yield number, orjson.loads(line)
            except orjson.JSONDecodeError:
                if text := line.strip().lstrip("\ufeff"):
                    yield number, _second_try(text)


def _lines(file: TextIO, longest: int) -> Iterator[str | None]:
    while line := file.readline(longest + 1):
        if len(line) <= longest:
            yield line
        else:
            while line and not line.endswith("\n"):
                line = file.readline(longest)
            yield None


def _second_try(text: str) -> Any:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError as error:
        hint = "; write each message on one line" if text in "[]{}," or text[-1] in ",{" else ""
        return Refused("malformed", f"not JSON at column {error.colno}: {error.msg}{hint}")


class Feeder:
    """Gives a workspace the reports of a file, and tells standard error of each refusal."""

    def __init__(self, workspace: Workspace, path: str) -> None:
        self._workspace, self._path = workspace, path
        self.refused = 0

    def feed_all(self, lines: Iterator[Line]) -> None:
        """`feed` with no pauses, so that a run of timeless findings can be tested as one."""
        variables = self._workspace.kb.variables
        names = {name for name in self._workspace.kb.residents if not variables[name].temporal}

        def is_plain(line: Line) -> bool:
            return type(line[1]) is dict and str(line[1].get("variable")) in names

        for plain, run in groupby(lines, is_plain):
            while some := list(islice(run, _RUN)):
                with self._workspace.expecting([line[1] for line in some] if plain else ()):
                    deque(self.feed(iter(some)), maxlen=0)

    def feed(self, lines: Iterator[Line]) -> Iterator[None]:
        """Pauses after each report that is accepted and new."""
        report, wall = self._workspace.report, time.time()
        for number, content in lines:
            for message in content if type(content) is list else (content,):
                try:
                    if isinstance(message, Refused):
                        raise message
                    if report(message, wall=wall):
                        yield
                except Refused as refusal:
                    self.refused += 1
                    where = f"{self._path}:{number}"
                    print(f"{where}: refused ({refusal.code}): {refusal.message}", file=sys.stderr)
            if not number % 64 or self._path == "-":
                wall = time.time()
