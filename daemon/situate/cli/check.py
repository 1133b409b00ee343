"""`situate check`: every error in a knowledge base, and how complete it is."""

from __future__ import annotations

import argparse
from pathlib import Path

from situate.construction.sharding import Sharding, obstacles, shared_inputs
from situate.errors import InvalidFile, Place, Problem
from situate.knowledge.checks.advice import nested_hypotheses, warnings
from situate.knowledge.checks.completeness import Completeness, assess
from situate.knowledge.kb import KnowledgeBase
from situate.knowledge.loading.folders import read_folder
from situate.knowledge.loading.loader import Draft, draft
from situate.knowledge.syntax.text import printable
from situate.settings import Limits
from situate.workspace.state.facts import impossible_facts

_CONDITIONS = {
    1: "every variable that is not a context has a distribution in each context",
    2: "fragments that apply together can be combined",
    3: "a parent's attributes are also its child's",
    4: "the link graph has no directed cycle",
}
_MEANINGS = {
    "strongly complete": "Given its context, every question has exactly one answer.",
    "complete": (
        "Given its context, every question has exactly one answer.\n"
        "Which entities it involves depends on the facts, reports and hypotheses (condition 3)."
    ),
    "complete for some queries only": (
        "A question has an answer unless it depends on a variable with neither a report nor a\n"
        "distribution (condition 1)."
    ),
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="the knowledge base")
    parser.add_argument(
        "--config", metavar="FILE", help="a configuration, for its limits and shards"
    )


def run(args: argparse.Namespace) -> int:
    if not args.folder.exists():
        args.parser.error(f"{args.folder} does not exist")
    limits, sharding = Limits(), None
    if args.config is not None:
        from situate.config.file import load_config

        config = load_config(args.config)
        limits = config.settings().limits
        sharding = config.cluster and Sharding(config.cluster.shards, config.cluster.key)
    try:
        found = draft(read_folder(args.folder, limits), limits)
    except InvalidFile as error:
        return _print_problems(list(error.problems))
    completeness = assess(found.kb)
    problems = _problems(found, completeness)
    if sharding and not found.errors:
        problems = sorted([*problems, *obstacles(found.kb, sharding, Place(str(args.folder)))])
    if _print_problems(problems):
        return 1
    _print_verdict(args.folder, found, completeness)
    if sharding:
        _print_sharding(found.kb, sharding)
    return 0


def _problems(found: Draft, completeness: Completeness) -> list[Problem]:
    # A clash or cycle that is certain has stopped the load, and is not told again.
    def subject(problem: Problem) -> object:
        if "(condition 4)" in problem.message:
            return frozenset(problem.message.partition(": ")[2].partition(" where ")[0].split())
        return problem.place, "(condition 2)" in problem.message

    told = set(map(subject, found.errors))
    problems = [*found.problems, *(e for e in completeness.errors if subject(e) not in told)]
    if found.kb.facts and not any(problem.severity == "error" for problem in problems):
        problems += impossible_facts(found.kb)
    problems += () if found.errors else nested_hypotheses(found.kb)
    # With parts missing, a hidden variable could pass for a sensor.
    return sorted({*problems, *(() if found.errors else warnings(found))})


def _print_problems(problems: list[Problem]) -> int:
    for problem in problems:
        print(printable(str(problem)))
    errors = sum(problem.severity == "error" for problem in problems)
    if errors:
        print(_count(errors, "error"))
    elif problems:
        print()
    return int(errors > 0)


def _print_verdict(folder: Path, found: Draft, completeness: Completeness) -> None:
    kb = found.kb
    fragments = {resident.fragment for resident in kb.all_residents()}
    sizes = (len(kb.variables), "variable"), (len(fragments), "fragment"), (len(kb.facts), "fact")
    print(f"{folder}: {', '.join(_count(*size) for size in sizes)}; version {kb.version}\n")
    for number, rule in _CONDITIONS.items():
        verdict = "holds" if completeness.holds(number) else "is relaxed"
        print(f"Condition {number} {verdict}: {rule}")
        for remark in completeness.remarks:
            if remark.condition == number:
                label = "" if remark.breach else "note: "
                print(printable(f"  {label}{remark.message} ({remark.place})"))
    print(f"\nThe knowledge base is {completeness.verdict}.\n{_MEANINGS[completeness.verdict]}")


def _print_sharding(kb: KnowledgeBase, sharding: Sharding) -> None:
    if sharding.shards == 1:
        print("\nIt can run on a cluster with 1 shard, as any knowledge base can.")
        return
    key = "its whole name" if sharding.pattern is None else f"the match of {sharding.pattern!r}"
    print(printable(f"\nIt can be sharded, into {sharding.shards}. An entity's key is {key}."))
    variables = kb.variables.values()
    notes = {
        "Reports go to every shard": [v.name for v in variables if not (v.types or v.clock)],
        "Likelihoods are refused": list(shared_inputs(kb)),
        "Reports that link two keys are refused": [
            v.name for v in variables if v.refers or len(v.types) > 1
        ],
    }
    for note, names in notes.items():
        if names:
            print(printable(f"  {note}: {', '.join(names)}"))


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
