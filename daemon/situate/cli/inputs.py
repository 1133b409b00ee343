"""What the offline commands share: a workspace, and its reports."""

from __future__ import annotations

import argparse
import sqlite3
import time
from collections.abc import Iterable, Iterator, Sequence
from itertools import cycle, groupby
from pathlib import Path
from typing import Any, NamedTuple

from situate.cli.console import Console
from situate.errors import Refused, SituateError
from situate.evidence.archive import Archive
from situate.ingest.doubts import Doubts
from situate.ingest.json_values import Line
from situate.ingest.report_files import Cutoff, ReportFiles
from situate.knowledge.kb import Json, KnowledgeBase
from situate.knowledge.loading.loader import load
from situate.knowledge.syntax.terms import as_message
from situate.knowledge.syntax.times import format_time, parse_time
from situate.settings import Settings
from situate.workspace.workspace import Workspace

MOST_REFUSALS = 20  # that `fit` and `evaluate` show
_RUN = 2000  # reports


class Batch(NamedTuple):
    """Messages of one file, and their lines in it."""

    path: str
    numbers: Sequence[int]
    messages: Sequence[Any]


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

    def batches(self, size: int = _RUN, *, live: bool = False) -> Iterator[Batch]:
        """The messages that can be read. One that draws a word on standard error ends a batch."""
        for path, files in zip(self.paths, cycle(self._files)):
            count = 0
            for lines in files.batches(path, size, live=live and not Path(path).is_file()):
                batch = Batch(path, *zip(*lines, strict=True))
                if self._doubts.may_have(batch.messages):  # or not all are objects
                    lines = [(n, m) for n, each in lines for m in _messages_in(each)]
                    yield from self._one_by_one(path, lines)
                else:
                    yield batch
                count += len(lines)
                self.console.progress(f"{Path(path).name}: {count:,} reports")
            if not count:
                self.console.note(f"{path} holds no report")

    def _one_by_one(self, path: str, lines: list[Line]) -> Iterator[Batch]:
        start = 0
        for at, (number, message) in enumerate(lines):
            doubts, unreadable = self._doubts.about(message), isinstance(message, Refused)
            if (doubts or unreadable or at - start == _RUN) and start < at:
                yield Batch(path, *zip(*lines[start:at], strict=True))
                start = at
            if unreadable:
                self.console.refuse(f"{path}:{number}", message)
                start += 1
            for doubt in doubts:
                self.console.say(f"{path}:{number}: warning: {doubt}")
        if lines[start:]:
            yield Batch(path, *zip(*lines[start:], strict=True))

    def placed(self) -> Iterator[tuple[str, object]]:
        for path, numbers, messages in self.batches():
            yield from zip((f"{path}:{number}" for number in numbers), messages, strict=True)

    def tell_refusals(self, batch: Batch, outcomes: list[bool | Refused]) -> None:
        if outcomes.count(True) < len(outcomes):
            for number, outcome in zip(batch.numbers, outcomes, strict=True):
                if isinstance(outcome, Refused):
                    self.console.refuse(f"{batch.path}:{number}", outcome)

    def feed_all(self, workspace: Workspace, until: float | None = None) -> None:
        """A run of timeless findings is tested as one."""
        variables = workspace.kb.variables
        names = {name for name in workspace.kb.residents if not variables[name].temporal}
        is_due = None if until is None else Cutoff(until, self._zone)

        def is_plain(line: Line) -> bool:
            return type(line[1]) is dict and str(line[1].get("variable")) in names

        with self.console:
            for path, numbers, messages in self.batches():
                lines: Iterable[Line] = zip(numbers, messages, strict=True)
                if is_due:
                    lines = [line for line in lines if is_due(line[1])]
                for plain, some in groupby(lines, is_plain):
                    run = Batch(path, *zip(*some, strict=True))
                    with workspace.expecting(run.messages if plain else ()):
                        self.tell_refusals(
                            run, workspace.report_many(run.messages, wall=time.time())
                        )


def _messages_in(content: Any) -> Iterable[Any]:
    return content if type(content) is list else (content,)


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
