"""`situate query`: answers from a knowledge base and a file of reports."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Collection, Iterable
from functools import cached_property
from itertools import islice
from typing import Any

import orjson

from situate.cli.display import render
from situate.cli.inputs import (
    add_question_arguments,
    feed_reports,
    open_workspace,
    read_question,
)
from situate.errors import SituateError
from situate.ingest.doubts import Doubts
from situate.ingest.json_values import read_file
from situate.knowledge.kb import UNSEEN, Json
from situate.knowledge.syntax.terms import as_message
from situate.knowledge.syntax.text import closest, excerpt
from situate.workspace.queries.answers import marginal
from situate.workspace.workspace import Workspace

_FLAGS = "likeliest", "explain", "suggest", "network"
_MOST_NOTES, _MOST_COMPARED = 10, 20_000


def configure(parser: argparse.ArgumentParser) -> None:
    add_question_arguments(parser)
    add = parser.add_argument
    add(
        "terms",
        nargs="*",
        metavar="TERM",
        help="such as 'Occupied(kitchen)'; several give their joint",
    )
    add("--queries", metavar="FILE", help="questions as JSON lines, in place of a term")
    add("--suppose", action="append", default=[], metavar="TERM=VALUE", help="a report to suppose")
    add("--likeliest", action="store_true", help="of several terms, only the likeliest joint state")
    add("--explain", action="store_true", help="list the findings that move the answer most")
    add("--suggest", action="store_true", help="list what would be most informative to observe")
    add("--network", action="store_true", help="show the situation-specific network")
    add("--json", action="store_true", help="print the answer to a term as JSON")
    add("--engine", choices=["situate", "pgmpy"], default="situate", help="pgmpy is a cross-check")


def run(args: argparse.Namespace) -> int:
    if bool(args.terms) == bool(args.queries):
        args.parser.error("give either a term or --queries FILE")
    try:
        common = _common(args)
    except SituateError as error:
        args.parser.error(error.message)
    questions: Iterable[Any] = [read_question(args)]
    workspace = open_workspace(args)
    failures, now = feed_reports(args, workspace)
    if args.queries:
        questions = read_file(args.queries, args.settings.limits.message_bytes)
    strangers = _Strangers(workspace.entities, always=bool(args.reports and args.terms))
    for question in questions:
        if isinstance(question, SituateError):
            answer = {"error": question.as_json()}
        else:
            full = common | question if type(question) is dict else question
            answer = _ask(workspace, full, args.engine, now)
            strangers.note(answer)
        failures += "error" in answer
        if args.queries or args.json:
            sys.stdout.buffer.write(orjson.dumps(answer, option=orjson.OPT_APPEND_NEWLINE))
            sys.stdout.buffer.flush()
        elif "error" in answer:
            print("no answer ({code}): {message}".format_map(answer["error"]), file=sys.stderr)
        else:
            print(render(answer, sys.stdout.encoding))
    return 1 if failures else 0


def _common(args: argparse.Namespace) -> Json:
    """What the flags add to every question."""
    common: Json = {key: True for key in _FLAGS if getattr(args, key)}
    when = {} if args.at is None else {"time": args.at}
    for supposed in args.suppose:
        split = supposed.find("=", max(supposed.find(")"), 0))
        if split < 0:
            raise SituateError("malformed", f"--suppose {supposed}: write it as 'Motion(hall)=on'")
        report = {**as_message(supposed[:split]), "value": supposed[split + 1 :].strip(), **when}
        common.setdefault("suppose", []).append(report)
    return common | when


class _Strangers:
    """A question may name any entity, so a slip in a name would quietly give the prior.

    Unless `always`, only names that are very like a known one are noted.
    """

    def __init__(self, known: Collection[str], *, always: bool) -> None:
        self._known, self._always, self._seen = known, always, set[str]()

    @cached_property
    def _doubts(self) -> Doubts:
        return Doubts(self._known)

    def note(self, answer: Json) -> None:
        for target in () if "error" in answer else answer.get("targets", [answer]):
            for name in target["args"][: 1 if target["variable"] == UNSEEN else None]:
                if name not in self._known and "@" not in name and name not in self._seen:
                    self._note(name)

    def _note(self, name: str) -> None:
        near = self._doubts.resembles(name, learn=False)
        if self._always:
            near = near or closest(name, islice(self._known, _MOST_COMPARED))
        if (near or self._always) and len(self._seen) < _MOST_NOTES:
            self._seen.add(name)
            other = f", but one names {excerpt(near)}" if near else ""
            print(f"note: no report names {excerpt(name)}{other}", file=sys.stderr)


def _ask(workspace: Workspace, question: Any, engine: str, now: float | None) -> Json:
    answer = workspace.ask(question, now=now)
    if engine == "situate" or "error" in answer:
        return answer
    from situate.workspace.queries.pgmpy_bridge import posterior

    try:
        if not answer["exact"]:
            raise SituateError("limit", "this network is too large for exact inference in pgmpy")
        numbers = posterior(workspace.network(question, now=now)).ravel().tolist()
    except SituateError as error:
        head = ("id", "variable", "args", "time")
        return {key: answer[key] for key in head if key in answer} | {"error": error.as_json()}
    if len(answer.get("joint", numbers)) < len(numbers):  # only the likeliest
        numbers = [max(numbers)]
    for row, probability in zip(answer.get("joint", ()), numbers, strict=False):
        row["probability"] = probability
    if "joint" in answer:
        return answer
    chain = answer["variable"], answer["args"]
    return answer | marginal(chain, None, [*answer["posterior"]], numbers, None)
