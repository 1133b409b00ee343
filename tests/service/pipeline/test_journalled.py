"""Faults in the workspace, and the upkeep of the journal."""

import contextlib
import json
import time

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
def open_workspace(tmp_path, rooms):
    kb = load(rooms)
    with contextlib.closing(Journal(tmp_path / "data")) as journal:
        yield lambda **storage: JournalledWorkspace(
            Config(clock="reports", journal=storage), journal, kb, Translator([], kb)
        )


def test_a_report_that_meets_a_fault_is_refused_alone(open_workspace, monkeypatch):
    report = Workspace.report

    def faulty(workspace, message, **clocks):
        accepted = report(workspace, message, **clocks)
        if message.get("source") == "cursed":
            raise KeyError("after the workspace has changed")
        return accepted

    monkeypatch.setattr(Workspace, "report", faulty)
    workspace = open_workspace()
    workspace.take([delivery(motion())], {})
    cursed = motion(minute=2, source="cursed")
    taken = workspace.take([delivery(motion(minute=1)), delivery(cursed, motion(minute=2))], {})
    assert len(taken.accepted) == 2
    assert [(each["error"]["code"], each["index"]) for each in taken.rejections] == [
        ("internal", 0)
    ]
    assert is_near(occupied(["on"] * 3))(workspace.ask({"variable": "Occupied", "args": ["hall"]}))


def test_checkpoints_are_rare_while_reports_flow(open_workspace, monkeypatch):
    clock = [0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    monkeypatch.setattr(Journal, "write_checkpoint", lambda *_: clock.insert(0, clock[0] + 1))
    workspace = open_workspace(checkpoint_reports=1)

    def report_after(seconds):
        clock[0] += seconds
        workspace.take([delivery(motion(minute=clock[0]))], {})
        workspace.upkeep()
        return workspace.checkpoints

    assert [report_after(seconds) for seconds in (0, 390, 20, 30)] == [1, 1, 2, 2]
    clock[0] += 2
    assert workspace.upkeep_due


def test_retention_deletes_a_tenth_of_its_span_at_a_time(open_workspace):
    def oldest_after(minutes):
        workspace = open_workspace(retention="100m")
        workspace.take([delivery(*(motion(minute=minute) for minute in minutes))], {})
        workspace.upkeep()
        question = {"variable": "Occupied", "args": ["hall"], "network": True}
        return min(node["time"] for node in workspace.ask(question)["network"]["nodes"])

    assert oldest_after(range(113)) == "2026-03-01T08:10:00Z"
    assert oldest_after([119]) == "2026-03-01T08:10:00Z"
    assert oldest_after([120]) == "2026-03-01T08:20:00Z"
