"""`situate query`: answers from a knowledge base and a file of reports."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterable
from typing import Any

import orjson

from situate.cli.display import render
from situate.cli.inputs import (
    add_question_arguments,
    feed_reports,
    open_workspace,
    read_json_lines,
    read_question,
)
from situate.errors import SituateError
from situate.knowledge.kb import Json
from situate.knowledge.syntax.terms import as_message
from situate.knowledge.syntax.times import parse_time
from situate.workspace.queries.answers import marginal
from situate.workspace.workspace import Workspace

_FLAGS = "likeliest", "explain", "suggest", "network"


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
    try:
        if args.at is not None:
            parse_time(args.at, args.settings.zone)
    except ValueError as error:
        args.parser.error(f"--at: {error}")
    failures = feed_reports(args, workspace)
    if args.queries:
        longest = args.settings.limits.message_bytes
        questions = (question for _, question in read_json_lines(args.queries, longest))
    for question in questions:
        if isinstance(question, SituateError):
            answer = {"error": question.as_json()}
        else:
            full = common | question if type(question) is dict else question
            answer = _ask(workspace, full, args.engine)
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


def _ask(workspace: Workspace, question: Any, engine: str) -> Json:
    answer = workspace.ask(question)
    if engine == "situate" or "error" in answer:
        return answer
    from situate.workspace.queries.pgmpy_bridge import posterior

    try:
        if not answer["exact"]:
            raise SituateError("limit", "this network is too large for exact inference in pgmpy")
        numbers = posterior(workspace.network(question)).ravel().tolist()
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
