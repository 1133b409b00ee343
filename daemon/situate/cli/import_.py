"""`situate import`: another tool's network as a knowledge base."""

from __future__ import annotations

import argparse
import re
import sys
from pathlib import Path

from situate.authoring.formats.importing import read_network
from situate.authoring.formats.writing import knowledge_base
from situate.errors import InvalidFile, Place, Problem
from situate.knowledge.loading.loader import parse


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="the network, gzipped or not")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="where to write")
    parser.add_argument("--encoding", help="the file's code page, if it is not Unicode")
    parser.add_argument("--force", action="store_true", help="replace a file of the same name")


def run(args: argparse.Namespace) -> int:
    network = read_network(args.file, args.encoding)
    # No dots: a hidden file or a *.test.yaml would not be part of the knowledge base.
    stem = re.sub(r"[^\w-]+", "_", Path(args.file.name.removesuffix(".gz")).stem)
    path = args.out / f"{stem}.yaml"
    files = {path: knowledge_base(network, args.file.name)}
    if network.configuration:  # nor may this be
        files[path.with_suffix(".conf")] = network.configuration
    try:
        kb = parse({path.name: files[path]})
    except InvalidFile as error:
        place = Place(str(args.file))
        faults = dict.fromkeys((problem.message, problem.hint) for problem in error.problems)
        raise InvalidFile([Problem(place, f"cannot import: {m}", h) for m, h in faults]) from None
    if path.exists() and path.samefile(args.file):
        args.parser.error(f"--out: {path} would replace the file that is being imported")
    for each, text in files.items():
        if each.exists() and not args.force and each.read_bytes() != text.encode():
            args.parser.error(f"{each} exists and differs: use --force to replace it")
    args.out.mkdir(parents=True, exist_ok=True)
    for each, text in files.items():
        each.write_bytes(text.encode())

    for note in network.notes:
        print(f"note: {note}", file=sys.stderr)
    nodes, agrees = network.nodes.values(), True
    if any(node.belief is not None for node in nodes):
        from situate.authoring.formats.beliefs import check_beliefs

        agrees, verdict = check_beliefs(network, kb)
        print(f"{'note' if agrees else 'warning'}: {verdict}", file=sys.stderr)
    arcs = sum(len(node.parents) + len(node.later.earlier if node.later else ()) for node in nodes)
    print(f"{path}: {len(nodes)} variables, {arcs} arcs")
    if network.configuration:
        print(f"{path.with_suffix('.conf')}: their sources, for --config")
    return 0 if agrees else 1
