"""What the offline commands share: a workspace, and its reports."""

from __future__ import annotations

import argparse
import sqlite3
import time
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import cycle, groupby, islice
from pathlib import Path
from typing import Any

from situate.cli.console import Console
from situate.errors import Refused, SituateError
from situate.evidence.archive import Archive
from situate.ingest.doubts import Doubts
from situate.ingest.opening import STDIN
from situate.ingest.report_files import Cutoff, ReportFiles
from situate.knowledge.kb import Json, KnowledgeBase
from situate.knowledge.loading.loader import load
from situate.knowledge.syntax.terms import as_message
from situate.knowledge.syntax.times import format_time, parse_time
from situate.settings import Settings
from situate.workspace.workspace import Workspace

Entry = tuple[str, int, Any]  # a file, a line in it and a message
MOST_REFUSALS = 20  # that `fit` and `evaluate` show
_RUN = 2000  # reports


def add_workspace_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--kb", required=True, metavar="DIR", help="the knowledge base")
    parser.add_argument("--config", metavar="FILE", help="a configuration, for its zone and limits")


def add_report_arguments(parser: argparse.ArgumentParser, *, required: bool = True) -> None:
    add_workspace_arguments(parser)
    parser.add_argument(
        "--reports",
        required=required,
        action="append",
        default=[],
        metavar="FILE",
        help="JSON lines, a JSON array, CSV or .xlsx, gzipped or not; - for standard input; "
        "may be repeated",
    )
    parser.add_argument(
        "--columns",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="a mapping from a table's columns to variables; one for all --reports, or for each",
    )


def add_question_arguments(parser: argparse.ArgumentParser) -> None:
    add_report_arguments(parser, required=False)
    add = parser.add_argument
    add(
        "--at",
        type=lambda text: format_time(time.time()) if text.strip().lower() == "now" else text,
        metavar="TIME",
        help="the time to ask about, or `now` (default: that of the newest report)",
    )
    add("--no-hindsight", action="store_true", help="leave out the reports after --at")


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


class ReportInput:
    """The files of `--reports`. It tells standard error of what is refused or doubtful."""

    def __init__(
        self, args: argparse.Namespace, kb: KnowledgeBase, console: Console | None = None
    ) -> None:
        self.paths: list[str] = args.reports
        self.console = console = console or Console()
        columns: list[Path | None] = args.columns or [None]
        if len(columns) not in (1, len(self.paths)):
            console.note(
                f"--columns is not given once for each --reports, so all take {columns[-1]}"
            )
            columns = columns[-1:]
        self._files = [ReportFiles(kb, args.settings, each, console.note) for each in columns]
        self._doubts = Doubts(entity for fact in kb.facts for entity in fact.args)
        self._zone = args.settings.zone

    def messages(self) -> Iterator[Entry]:
        """Each message that can be read, after its file and line."""
        console, doubts = self.console, self._doubts.about
        for path, files in zip(self.paths, cycle(self._files)):
            count = 0
            for number, content in files.read(path):
                for message in content if type(content) is list else (content,):
                    if not (count := count + 1) % 1024:
                        console.progress(f"{Path(path).name}: {count:,} reports")
                    if isinstance(message, Refused):
                        console.refuse(f"{path}:{number}", message)
                        continue
                    for doubt in doubts(message):
                        console.say(f"{path}:{number}: warning: {doubt}")
                    yield path, number, message
            if not count:
                console.note(f"{path} holds no report")

    def placed(self) -> Iterator[tuple[str, object]]:
        return ((f"{path}:{number}", message) for path, number, message in self.messages())

    def feed(self, workspace: Workspace, entries: Iterable[Entry]) -> Iterator[None]:
        """Pauses after each report that is accepted and new."""
        report, wall = workspace.report, time.time()
        for path, number, message in entries:
            if not number % 64 or path == STDIN:
                wall = time.time()
            try:
                if report(message, wall=wall):
                    yield
            except Refused as refusal:
                self.console.refuse(f"{path}:{number}", refusal)

    def feed_all(self, workspace: Workspace, until: float | None = None) -> None:
        """With no pauses, so that a run of timeless findings can be tested as one."""
        variables = workspace.kb.variables
        names = {name for name in workspace.kb.residents if not variables[name].temporal}

        def is_plain(entry: Entry) -> bool:
            return type(entry[2]) is dict and str(entry[2].get("variable")) in names

        entries = self.messages()
        if until is not None:
            is_due = Cutoff(until, self._zone)
            entries = (entry for entry in entries if is_due(entry[2]))
        with self.console:
            for plain, run in groupby(entries, is_plain):
                while plain and (some := list(islice(run, _RUN))):
                    with workspace.expecting([entry[2] for entry in some]):
                        deque(self.feed(workspace, some), maxlen=0)
                deque(self.feed(workspace, run), maxlen=0)


def feed_reports(args: argparse.Namespace, workspace: Workspace) -> tuple[int, float | None]:
    """Give a workspace all of `--reports`. Returns the refusals, and now as `--at` makes it."""
    try:
        at = None if args.at is None else parse_time(args.at, args.settings.zone)
    except ValueError as error:
        args.parser.error(f"--at: {error}")
    if args.no_hindsight and at is None:
        args.parser.error("--no-hindsight needs --at")
    reports = ReportInput(args, workspace.kb)
    reports.feed_all(workspace, at if args.no_hindsight else None)
    if at is not None and (workspace.now or at) > at:
        reports.console.note("reports after --at count too; --no-hindsight leaves them out")
        at = None
    return reports.console.refused, at
