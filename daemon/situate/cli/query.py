"""`situate query`: answers from a knowledge base and a file of reports."""

from __future__ import annotations

import argparse
import sys
from typing import Any

import orjson

from situate.cli.display import render
from situate.cli.inputs import Feeder, add_workspace_arguments, open_workspace, read_json_lines
from situate.errors import SituateError
from situate.knowledge.kb import Json
from situate.knowledge.syntax.terms import parse_instance
from situate.knowledge.syntax.times import parse_time
from situate.workspace.queries.answers import marginal
from situate.workspace.workspace import Workspace


def configure(parser: argparse.ArgumentParser) -> None:
    add_workspace_arguments(parser)
    add = parser.add_argument
    add(
        "terms",
        nargs="*",
        metavar="TERM",
        help="such as 'Occupied(kitchen)'; several give their joint",
    )
    add("--reports", metavar="FILE", help="JSON lines; - for standard input")
    add("--queries", metavar="FILE", help="questions as JSON lines, in place of a term")
    add("--at", metavar="TIME", help="the time to ask about (default: that of the newest report)")
    add("--suppose", action="append", default=[], metavar="TERM=VALUE", help="a report to suppose")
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
        asked = [_instance(term) for term in args.terms]
    except SituateError as error:
        args.parser.error(error.message)
    workspace, failures = open_workspace(args), 0
    try:
        if args.at is not None:
            parse_time(args.at, args.settings.zone)
    except ValueError as error:
        args.parser.error(f"--at: {error}")
    longest = args.settings.limits.message_bytes
    if args.reports:
        feeder = Feeder(workspace, args.reports)
        feeder.feed_all(read_json_lines(args.reports, longest))
        failures = feeder.refused
    if args.queries:
        questions = (question for _, question in read_json_lines(args.queries, longest))
    else:
        questions = (question for question in [asked[0] if len(asked) == 1 else {"joint": asked}])
    for question in questions:
        if isinstance(question, SituateError):
            answer = {"error": question.as_json()}
        else:
            answer = _ask(
                workspace, common | question if type(question) is dict else question, args.engine
            )
        failures += "error" in answer
        if args.queries or args.json:
            sys.stdout.buffer.write(orjson.dumps(answer, option=orjson.OPT_APPEND_NEWLINE))
            sys.stdout.buffer.flush()
        elif "error" in answer:
            print(
                f"no answer ({answer['error']['code']}): {answer['error']['message']}",
                file=sys.stderr,
            )
        else:
            print(render(answer, sys.stdout.encoding))
    return 1 if failures else 0


def _instance(term: str) -> Json:
    variable, args = parse_instance(term)
    return {"variable": variable, "args": list(args)}


def _common(args: argparse.Namespace) -> Json:
    """What the flags add to every question."""
    common: Json = {key: True for key in ("explain", "suggest", "network") if getattr(args, key)}
    when = {} if args.at is None else {"time": args.at}
    for supposed in args.suppose:
        split = supposed.find("=", max(supposed.find(")"), 0))
        if split < 0:
            raise SituateError("malformed", f"--suppose {supposed}: write it as 'Motion(hall)=on'")
        report = {**_instance(supposed[:split]), "value": supposed[split + 1 :].strip(), **when}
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
        head: Json = {
            key: answer[key] for key in ("id", "variable", "args", "time") if key in answer
        }
        return {**head, "error": error.as_json()}
    for row, probability in zip(answer.get("joint", ()), numbers, strict=False):
        row["probability"] = probability
    if "joint" in answer:
        return answer
    chain = answer["variable"], answer["args"]
    return answer | marginal(chain, None, [*answer["posterior"]], numbers, True)
