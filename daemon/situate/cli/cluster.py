"""`situate cluster`: reports into a new cluster, and out of a running one."""

from __future__ import annotations

import argparse
import asyncio
import sys
from pathlib import Path

import orjson


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", metavar="ACTION", required=True)
    bring = actions.add_parser("import", help="start a cluster from a stopped daemon's data folder")
    export = actions.add_parser("export", help="print the accepted reports as a reports file")
    for action in (bring, export):
        action.add_argument("--config", type=Path, required=True, metavar="FILE", help="any node's")
    bring.add_argument("--data", type=Path, required=True, metavar="DIR", help="the daemon's")
    bring.add_argument("--kb", type=Path, metavar="DIR", help="left out, the configuration's")


def run(args: argparse.Namespace) -> int:
    from situate.config.file import live_keys, load_config
    from situate.service.cluster import transfer
    from situate.service.logs import configure_logs

    configure_logs("error", "text")
    config = load_config(args.config)
    if config.cluster is None:
        args.parser.error(f"{args.config} has no `cluster` section")
    if args.action == "export":
        write, option = sys.stdout.buffer.write, orjson.OPT_APPEND_NEWLINE
        asyncio.run(transfer.export(config, lambda each: write(orjson.dumps(each, option=option))))
        return 0

    config = config.model_copy(update={"kb": args.kb or config.kb})
    if config.kb is None:
        args.parser.error("give --kb DIR, or `kb` in the configuration file")
    live = live_keys(args.config.read_bytes(), args.config)
    count = asyncio.run(transfer.import_folder(config, live, args.data))
    print(f"Imported {count:,} reports. Start each node with a new data folder.", file=sys.stderr)
    return 0
