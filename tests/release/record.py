"""Write `site/data`, `recorded.json` and `public.json` with the Situate that is on the path."""

import json
import shutil
import sys
import tempfile
import time
from pathlib import Path

import situate
from tests.release import observing as see
from tests.support.brokers import Mosquitto
from tests.support.client import Client

COMMANDS = ["", "demo", "run", "check", "query", "replay", "init", "test", "import", "export"]
COMMANDS += ["fit", "evaluate", "simulate", "sources", "schema"]
COMMANDS += ["journal", "journal export", "journal backup"]
METHODS = "report", "ask", "changes", "reload", "surprise", "status", "to_pgmpy"
SETTINGS = "Settings", "Limits", "Budget", "HypothesisSettings"


def write_folder(site, scratch):
    shutil.copytree(see.HERE / "site" / "kb", site / "kb")
    with Mosquitto(scratch / "first") as broker, Client(broker.port, see.TOPICS) as client:
        with see.daemon_at(site, broker) as daemon:
            see.send(client, "before_checkpoint")
            see.send(client, "retained", retain=True)
            see.answers(client)
            daemon.stop()
            daemon.start()
            see.send(client, "after_checkpoint")
            see.answers(client)
        assert not client.on("situate/rejected"), client.on("situate/rejected")
    # The daemon was killed. A backup folds its write-ahead log into the journal.
    out = see.HERE / "site" / "data"
    shutil.rmtree(out, ignore_errors=True)
    see.command("journal", "backup", "--data", str(site / "data"), "--out", str(out))


def observe(site, scratch):
    shutil.copytree(see.HERE / "site", site)
    with Mosquitto(scratch / "second") as broker, Client(broker.port, see.TOPICS) as client:

        def state():
            answers = see.answers(client)
            time.sleep(3)  # for the retained topics to settle
            seen = {"status": client.status(), "answers": answers}
            return seen | {"retained": see.retained(client), "export": see.export(site)}

        with see.daemon_at(site, broker) as daemon:
            assert daemon.events("journal_opened")[0]["checkpoint"] == "used"
            recorded = {"at_start": state()}
            see.send(client, "news")
            recorded["after_news"] = state()
            return recorded, see.metrics(daemon)


def public_names(metrics):
    signatures = {"load": see.parameters("load"), "Workspace": ["kb", "settings="]}
    signatures |= {f"Workspace.{name}": see.parameters(f"Workspace.{name}") for name in METHODS}
    kinds = "kb", "config", "report", "question", "answer", "test"
    return {
        "python": situate.__all__,
        "signatures": signatures,
        "settings": {name: see.fields(name) for name in SETTINGS},
        "commands": {name: see.flags(name) for name in COMMANDS},
        "keys": {kind: see.keys(kind) for kind in kinds},
        "routes": ["/", "/healthz", "/metrics"],
        "metrics": [name for name in metrics if "_created " not in name],
    }


def main(site):
    with tempfile.TemporaryDirectory() as name:
        write_folder(site, Path(name))
        recorded, metrics = observe(Path(name) / "copy", Path(name))
    for file, content in ("recorded", recorded), ("public", public_names(metrics)):
        (see.HERE / f"{file}.json").write_text(_lines(content) + "\n")


def _lines(value, depth=0):
    """JSON with a line for each item of the first three levels."""
    if depth == 3 or not isinstance(value, dict | list):
        return json.dumps(value)
    if isinstance(value, dict):
        items = [f"{json.dumps(key)}: {_lines(item, depth + 1)}" for key, item in value.items()]
    else:
        items = [_lines(item, depth + 1) for item in value]
    left, right = json.dumps(type(value)())
    if len(line := ", ".join(items)) < 100 and "\n" not in line:
        return left + line + right
    indent = "\n" + " " * depth
    return left + ",".join(f"{indent} {item}" for item in items) + indent + right


if __name__ == "__main__":
    main(Path(sys.argv[1]))
