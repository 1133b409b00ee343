"""`situate sources`: the reports that a device's message would give."""

from __future__ import annotations

import argparse
import json
import os
import sys
import time
from pathlib import Path

from situate.config.file import load_config
from situate.errors import Problem, Refused
from situate.ingest.devices import Translator
from situate.knowledge.loading.loader import load
from situate.knowledge.syntax.documents import place_of, read_document
from situate.service.monitoring.skew import AHEAD, skew_hint
from situate.workspace.workspace import Workspace


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, required=True, metavar="FILE")
    parser.add_argument("--kb", type=Path, metavar="DIR", help="by default, the configuration's")
    parser.add_argument(
        "topic", nargs="?", metavar="TOPIC", help="left out: check the sources, list their topics"
    )
    parser.add_argument("payload", nargs="?", metavar="PAYLOAD", help="left out: standard input")


def run(args: argparse.Namespace) -> int:
    config = load_config(args.config)
    settings = config.settings()
    if args.kb is None and config.kb is None:
        args.parser.error("name a knowledge base with --kb, or as `kb` in the configuration")
    kb = load(str(args.kb or config.kb), settings.limits)
    translator = Translator(
        config.sources, kb, settings.limits, settings.zone, wall_clock=config.clock == "wall"
    )
    if args.topic is None:
        tree = read_document(args.config.read_bytes(), str(args.config), settings.limits)
        for index, message in translator.problems:
            print(Problem(place_of(tree, ("sources", index)), message), file=sys.stderr)
        print("\n".join(translator.filters), end="\n" if translator.filters else "")
        return 1 if translator.problems else 0

    payload = sys.stdin.buffer.read() if args.payload is None else os.fsencode(args.payload)
    now = time.time()
    results = translator.translate(args.topic, payload, arrival=now)
    if not results:
        print("\n".join(translator.explain(args.topic, payload)), file=sys.stderr)
    workspace, status = Workspace(kb, settings), 0
    for result in results:
        try:
            if isinstance(result, Refused):
                raise result
            print(json.dumps(result, ensure_ascii=False))
            workspace.report(result, now=now, wall=now)
            if (ahead := (workspace.now or now) - now) >= AHEAD and "time" in result:
                print(
                    f"warning: {args.topic} is {ahead:.0f} s ahead: {skew_hint(ahead)}",
                    file=sys.stderr,
                )
        except Refused as refusal:
            print(f"refused: {refusal.message}", file=sys.stderr)
            status = 1
    return status
