"""`situate schema`: the JSON Schema of a file or message, for editors and validators."""

from __future__ import annotations

import argparse
import json
from typing import Any

from situate.knowledge import schemas

KINDS = ("kb", "config", "report", "question", "answer", "test")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("kind", choices=KINDS, help="what the schema describes")


def run(args: argparse.Namespace) -> int:
    print(render(args.kind), end="")
    return 0


def render(kind: str) -> str:
    """One schema, as its published file holds it."""
    head = {"$schema": "http://json-schema.org/draft-07/schema#"}
    return json.dumps(head | _schema(kind), indent=2) + "\n"


def _schema(kind: str) -> dict[str, Any]:
    if kind == "config":
        from situate.config.file import Config

        return schemas.from_model(Config.model_json_schema(), "Situate configuration")
    if kind == "test":
        from situate.authoring.testing import Suite

        return schemas.from_model(Suite.model_json_schema(), "Situate knowledge-base tests")
    return schemas.WRITTEN[kind]
