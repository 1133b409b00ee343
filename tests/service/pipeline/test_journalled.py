"""Faults in the workspace."""

import contextlib
import json

import pytest

from situate import Workspace, load
from situate.config.file import Config
from situate.ingest.devices import Translator
from situate.service.mqtt.connection import Delivery
from situate.service.pipeline.journalled import JournalledWorkspace
from situate.service.storage.journal import Journal
from tests.support.rooms import is_near, motion, occupied


def delivery(*reports):
    payload = json.dumps(reports).encode()
    return Delivery("situate/reports", payload, len(payload))


@pytest.fixture
def workspace(tmp_path, rooms):
    kb = load(rooms)
    with contextlib.closing(Journal(tmp_path / "data")) as journal:
        yield JournalledWorkspace(Config(clock="reports"), journal, kb, Translator([], kb))


def test_a_report_that_meets_a_fault_is_refused_alone(workspace, monkeypatch):
    report = Workspace.report

    def faulty(workspace, message, **clocks):
        accepted = report(workspace, message, **clocks)
        if message.get("source") == "cursed":
            raise KeyError("after the workspace has changed")
        return accepted

    monkeypatch.setattr(Workspace, "report", faulty)
    workspace.take([delivery(motion())], {})
    cursed = motion(minute=2, source="cursed")
    taken = workspace.take([delivery(motion(minute=1)), delivery(cursed, motion(minute=2))], {})
    assert len(taken.accepted) == 2
    assert [(each["error"]["code"], each["index"]) for each in taken.rejections] == [
        ("internal", 0)
    ]
    assert is_near(occupied(["on"] * 3))(workspace.ask({"variable": "Occupied", "args": ["hall"]}))
