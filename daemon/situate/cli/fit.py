"""`situate fit`: the same knowledge base, with its numbers learned from reports."""

from __future__ import annotations

import argparse
import os
import time
from pathlib import Path

from situate.authoring.fitting.learning import Fit
from situate.cli.console import Console, table
from situate.cli.fitting import add_fitting_arguments, learn, open_learner, own_file
from situate.cli.inputs import MOST_REFUSALS, ReportInput, add_report_arguments, read_settings
from situate.errors import InvalidFile, Refused
from situate.knowledge.loading.folders import TEST_SUFFIXES, read_folder


def configure(parser: argparse.ArgumentParser) -> None:
    add_report_arguments(parser)
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="where to write the result")
    add("--force", action="store_true", help="replace files that differ in the --out folder")
    add_fitting_arguments(parser, "how to learn")


def run(args: argparse.Namespace) -> int:
    source, out = Path(args.kb), args.out
    files = read_folder(source, read_settings(args).limits)
    learner = open_learner(args, files)
    written = [*files, own_file(args)] if args.each else files
    _check_out(args, source, {Path(name).relative_to(source) for name in written})
    with Console(MOST_REFUSALS) as console:
        wall = time.time()
        for where, message in learner.in_order(ReportInput(args, learner.kb, console).placed()):
            try:
                learner.report(message, wall=wall)
            except Refused as refusal:
                console.refuse(where, refusal)
        fit = learn(args, learner, console)
    results = {out / Path(name).relative_to(source): data for name, data in fit.files.items()}
    if console.refused and not (fit.findings or fit.links):
        console.say("no report could be used, so nothing was written")
        return 1
    others = {path: data for path, data in _other_files(source, out).items() if path not in results}
    _write(args, {**results, **others})
    for note in fit.notes:
        console.say(f"note: {note}")
    if any(path.name.lower().endswith(TEST_SUFFIXES) for path in others):
        console.say(f"note: the tests were copied as they are; check them with: situate test {out}")
    print(_summary(fit))
    return 1 if console.refused else 0


def _check_out(args: argparse.Namespace, source: Path, names: set[Path]) -> None:
    out, inner = args.out, args.out.resolve()
    if out.exists() and not out.is_dir():
        args.parser.error(f"--out: {out} is not a folder")
    if inner == source.resolve():
        if not args.force:
            args.parser.error("--out is the --kb folder: use --force to replace its numbers")
    elif inner.is_relative_to(source.resolve()):
        args.parser.error(f"--out: {out} would become part of the knowledge base {source}")
    try:
        present = read_folder(out, args.settings.limits)
    except InvalidFile:
        return
    for name in present:
        if Path(name).relative_to(out) not in names:
            args.parser.error(f"--out: {name} would become part of the result: name a new folder")


def _other_files(source: Path, out: Path) -> dict[Path, Path]:
    """Tests, mappings, reports and editors' schemas: where each is to go, and where it is."""
    found = {}
    for folder, folders, names in os.walk(source):
        folders[:] = [name for name in folders if not name.startswith(".") or name == ".schemas"]
        paths = (Path(folder, name) for name in names if not name.startswith("."))
        found.update({out / path.relative_to(source): path for path in paths if path.is_file()})
    return found


def _write(args: argparse.Namespace, files: dict[Path, bytes | Path]) -> None:
    def content(path: Path) -> bytes:
        wanted = files[path]
        return wanted.read_bytes() if isinstance(wanted, Path) else wanted

    changed = [path for path in files if not path.exists() or path.read_bytes() != content(path)]
    for path in changed:
        if path.exists() and not args.force:
            args.parser.error(f"{path} exists and differs: use --force to replace it")
    for path in changed:
        # A daemon may be watching, and must never see half a file.
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{path.name}.part")
        draft.write_bytes(content(path))
        if path.exists():
            draft.chmod(path.stat().st_mode)
        draft.replace(path)


def _summary(fit: Fit) -> str:
    rows = [["fragment", "variable", "rows learned", "observations"]]
    for each in fit.tallies:
        learned = f"{each.learned} of {each.rows}"
        rows.append([each.fragment, each.variable, learned, f"{each.observations:,.0f}"])
    method = "nothing hidden" if fit.rounds is None else f"EM ended at round {fit.rounds}"
    last = f"{fit.findings:,} findings, {method}"
    if fit.log_likelihoods:
        last += "; log-likelihood {:,.1f} before and {:,.1f} after".format(*fit.log_likelihoods)
    links = [[name, *(f"{n:,}" for n in counts)] for name, counts in fit.links.items()]
    groups = [table([["hypothesis", "groups", "alone"], *links])] if links else []
    return "\n\n".join([table(rows, 2), *groups, last])
