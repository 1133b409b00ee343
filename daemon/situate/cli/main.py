"""The `situate` command. Each subcommand is a module with `configure` and `run`."""

from __future__ import annotations

import argparse
import gc
import importlib
import io
import os
import sys
from collections.abc import Sequence

from situate.errors import SituateError

# A workspace is many small objects that live long and form few cycles.
GC_THRESHOLDS = 50_000, 20, 20

# Only the chosen module is imported, so that each command starts quickly.
COMMANDS = {
    "demo": ("demo", "play a scenario through a broker, the daemon and the dashboard"),
    "run": ("run", "run the daemon"),
    "check": ("check", "list a knowledge base's errors, and say how complete it is"),
    "query": ("query", "answer questions from a file of reports"),
    "replay": ("replay", "after each report in a file, print the targets that it bears on"),
    "init": ("init", "write a starter knowledge base"),
    "test": ("test", "run a knowledge base's *.test.yaml files"),
    "import": ("import_", "turn another tool's network or sensor into a knowledge base"),
    "export": ("export", "write a question's situation-specific network to a file"),
    "fit": ("fit", "learn a knowledge base's numbers from reports"),
    "evaluate": ("evaluate", "score a knowledge base on held-back reports"),
    "simulate": ("simulate", "draw a true world and its reports"),
    "sources": ("sources", "show the reports that a device's message would give"),
    "journal": ("journal", "export or back up a daemon's journal"),
    "cluster": ("cluster", "bring a daemon's data into a cluster, or export a cluster's reports"),
    "schema": ("schema", "print a JSON Schema for editors"),
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand, and return the exit status."""
    gc.set_threshold(*GC_THRESHOLDS)
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(prog="situate", description="Situation assessment over MQTT.")
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(metavar="COMMAND")
    for name, (module_name, summary) in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary.capitalize() + ".")
        if words[:1] == [name]:
            module = importlib.import_module(f"situate.cli.{module_name}")
            module.configure(command)
            command.set_defaults(run=module.run, parser=command)
    args = parser.parse_args(words)
    if args.version:
        from importlib.metadata import version

        print(f"situate {version('situate')}")
        return 0
    if not hasattr(args, "run"):
        parser.error("name a command")
    if isinstance(sys.stdout, io.TextIOWrapper):  # its encoding may lack a name's letters
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status: int = args.run(args)
        sys.stdout.flush()
    except SituateError as error:
        print(error.message, file=sys.stderr)
        return 1
    except BrokenPipeError:
        # The reader has gone, as with `| head`. Keep the flush at exit from failing too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        if error.filename is None:
            raise
        print(f"{error.filename}: {error.strerror}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return status
