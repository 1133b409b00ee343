"""`situate init`: a small knowledge base to start from, with reports and a test."""

from __future__ import annotations

import argparse
import shlex
import sys
from pathlib import Path

from situate.cli.schema import render

_MODEL = """\
# yaml-language-server: $schema=.schemas/kb.json
# Is a room in use? A starter to edit: the probabilities are made up.

time: {step: 60s}

entities:
  Room: {}

# With Time as its last attribute, a variable has one instance for each step.
variables:
  Occupied(Room, Time): {states: [no, yes]}
  Motion(Room, Time): {states: [off, on]}
  # A reported number is binned: dark below 100, and bright from there.
  Light(Room, Time): {states: [dark, bright], bins: [100]}

# A fragment gives the distributions of its resident variables, for any room r and step t.
# A row holds the probabilities of the variable's states, in their order.
fragments:
  occupancy:
    resident:
      # The first alternative whose parents exist is used: the second is for the first step.
      Occupied(r, t):
        - given: Occupied(r, t-1)
          table:
            no: [0.95, 0.05]
            yes: [0.1, 0.9]
        - table: [0.8, 0.2]

  sensors:
    resident:
      Motion(r, t):
        given: Occupied(r, t)
        table:
          no: [0.98, 0.02]
          yes: [0.28, 0.72]
      Light(r, t):
        given: Occupied(r, t)
        table:
          no: [0.8, 0.2]
          yes: [0.3, 0.7]

# What the daemon publishes, for every room that a report has named.
targets: [Occupied]
"""

_REPORTS = """\
{"variable": "Motion", "args": ["kitchen"], "time": "2026-03-01T08:00:00Z", "value": "on"}
{"variable": "Light", "args": ["kitchen"], "time": "2026-03-01T08:01:00Z", "value": 320}
{"variable": "Light", "args": ["lounge"], "time": "2026-03-01T08:02:00Z", "value": 15}
"""

_TESTS = """\
# yaml-language-server: $schema=.schemas/test.json
tests:
  - name: motion makes a room likely to be in use
    reports:
      - {variable: Motion, args: [kitchen], time: "2026-03-01T08:00:00Z", value: on}
    expect:
      # 0.2 * 0.72 / (0.2 * 0.72 + 0.8 * 0.02)
      - ask: Occupied(kitchen)
        posterior: {yes: 0.9}

  - name: a bright room is in use and a dark one is not
    reports: [reports.jsonl]
    expect:
      - {ask: Occupied(kitchen), state: yes}
      - {ask: Occupied(lounge), state: no}
"""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", metavar="DIR", type=Path, nargs="?", default="kb", help="where (default: kb)"
    )


def run(args: argparse.Namespace) -> int:
    folder: Path = args.folder
    files = {
        folder / "model.yaml": _MODEL,
        folder / "model.test.yaml": _TESTS,
        folder / "reports.jsonl": _REPORTS,
        folder / ".schemas" / "kb.json": render("kb"),
        folder / ".schemas" / "test.json": render("test"),
    }
    if folder.exists() and not folder.is_dir():
        args.parser.error(f"{folder} is not a folder")
    # Any other YAML file there would be merged into the starter.
    for path in (*files, *folder.glob("[!.]*.yaml"), *folder.glob("[!.]*.yml")):
        if path.exists() or path.is_symlink():
            args.parser.error(f"{path} exists, so nothing was written: name a new folder")
    for path, text in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
        print(path)
    kb, reports = shlex.quote(str(folder)), shlex.quote(str(folder / "reports.jsonl"))
    print(
        f"\nNext:\n  situate check {kb}\n  situate test {kb}\n"
        f"  situate query --kb {kb} --reports {reports} 'Occupied(kitchen)'\n"
        f"  situate run --kb {kb} --data data --http 127.0.0.1:8080",
        file=sys.stderr,
    )
    return 0
