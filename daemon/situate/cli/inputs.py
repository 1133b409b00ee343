"""What the offline commands share: a workspace, and files of JSON lines."""

from __future__ import annotations

import argparse
import sqlite3
import time
from collections import deque
from collections.abc import Iterator
from itertools import groupby, islice
from pathlib import Path
from typing import Any, TextIO

import orjson

from situate.cli.console import Console
from situate.errors import Refused, SituateError
from situate.evidence.archive import Archive
from situate.knowledge.kb import Json
from situate.knowledge.loading.loader import load
from situate.knowledge.syntax.terms import as_message
from situate.knowledge.syntax.text import open_text
from situate.settings import Settings
from situate.workspace.workspace import Workspace

# Where a message stands in its file, and the message or why it cannot be read.
Line = tuple[int, Any]
_RUN = 2000  # lines


def add_workspace_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--kb", required=True, metavar="DIR", help="the knowledge base")
    parser.add_argument("--config", metavar="FILE", help="a configuration, for its zone and limits")


def add_question_arguments(parser: argparse.ArgumentParser) -> None:
    add_workspace_arguments(parser)
    add = parser.add_argument
    add("--reports", metavar="FILE", help="JSON lines; - for standard input")
    add("--at", metavar="TIME", help="the time to ask about (default: that of the newest report)")


def read_question(args: argparse.Namespace) -> Json:
    """What the terms and `--at` ask: about one instance, or the joint distribution of several."""
    when = {} if args.at is None else {"time": args.at}
    try:
        asked = [as_message(term) | when for term in args.terms]
    except SituateError as error:
        args.parser.error(error.message)
    return asked[0] if len(asked) == 1 else {"joint": asked}


def read_settings(args: argparse.Namespace) -> Settings:
    """Checks `--kb` too. The result is also left in `args.settings`."""
    if not Path(args.kb).is_dir():
        args.parser.error(f"--kb: {args.kb} is not a folder")
    settings = Settings()
    if args.config is not None:
        from situate.config.file import load_config

        settings = load_config(args.config).settings()
    args.settings = settings
    return settings


def open_workspace(args: argparse.Namespace) -> Workspace:
    """An empty workspace, whose archive spills to a temporary file as it grows."""
    settings = read_settings(args)
    connection = sqlite3.connect("")
    connection.execute("PRAGMA journal_mode = OFF")
    archive = Archive(connection, kept=False)
    return Workspace(load(args.kb, settings.limits), settings, archive=archive)


def read_json_lines(path: str, longest: int) -> Iterator[Line]:
    """Each line's JSON value, or a `Refused`. Blank lines are skipped; `-` is standard input."""
    with open_text("/dev/stdin" if path == "-" else path) as file, Console() as console:
        for number, line in enumerate(_lines(file, longest), 1):
            if not number % 1024:
                console.progress(f"{Path(path).name}: {number:,} lines")
            if line is None:
                message = f"the line is over {longest} bytes (limits.message_bytes)"
                yield number, Refused("limit", message)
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


def feed_reports(args: argparse.Namespace, workspace: Workspace) -> int:
    """Give a workspace all of `--reports`, if there are any, and count the refusals."""
    feeder = Feeder(workspace, args.reports)
    if args.reports:
        feeder.feed_all(read_json_lines(args.reports, args.settings.limits.message_bytes))
    return feeder.console.refused


class Feeder:
    """Gives a workspace the reports of a file, and tells standard error of each refusal."""

    def __init__(self, workspace: Workspace, path: str) -> None:
        self._workspace, self._path = workspace, path
        self.console = Console()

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
                    self.console.refuse(f"{self._path}:{number}", refusal)
            if not number % 64 or self._path == "-":
                wall = time.time()
