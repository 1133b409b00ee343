"""`situate import`: another tool's network as a knowledge base."""

from __future__ import annotations

import argparse
import re
import sys
from pathlib import Path

from situate.authoring.formats.importing import knowledge_base, read_network
from situate.errors import InvalidFile, Place, Problem
from situate.knowledge.loading.loader import parse


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="the network, gzipped or not")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="where to write")
    parser.add_argument("--encoding", help="the file's code page, if it is not Unicode")
    parser.add_argument("--force", action="store_true", help="replace a file of the same name")


def run(args: argparse.Namespace) -> int:
    network = read_network(args.file, args.encoding)
    text = knowledge_base(network, args.file.name)
    # No dots: a hidden file or a *.test.yaml would not be part of the knowledge base.
    stem = re.sub(r"[^\w-]+", "_", Path(args.file.name.removesuffix(".gz")).stem)
    path = args.out / f"{stem}.yaml"
    try:
        parse({path.name: text})
    except InvalidFile as error:
        place = Place(str(args.file))
        faults = dict.fromkeys((problem.message, problem.hint) for problem in error.problems)
        raise InvalidFile([Problem(place, f"cannot import: {m}", h) for m, h in faults]) from None
    if path.exists() and not args.force and path.read_bytes() != text.encode():
        args.parser.error(f"{path} exists and differs: use --force to replace it")
    args.out.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text.encode())

    for note in network.notes:
        print(f"note: {note}", file=sys.stderr)
    arcs = sum(len(node.parents) for node in network.nodes.values())
    print(f"{path}: {len(network.nodes)} variables, {arcs} arcs")
    return 0
