"""A fault in the workspace must cost no report but the one that met it."""

import contextlib
import json

from situate import Workspace, load
from situate.service.config import Config
from situate.service.engine import Engine
from situate.service.journal import Journal
from situate.service.link import Delivery
from situate.service.sources import Translator
from tests.support.rooms import is_near, motion, occupied


def test_a_report_that_meets_a_fault_is_refused_alone(tmp_path, rooms, monkeypatch):
    report = Workspace.report

    def faulty(workspace, message, **clocks):
        accepted = report(workspace, message, **clocks)
        if message.get("source") == "cursed":
            raise KeyError("after the workspace has changed")
        return accepted

    def delivery(*reports):
        payload = json.dumps(reports).encode()
        return Delivery("situate/reports", payload, len(payload))

    monkeypatch.setattr(Workspace, "report", faulty)
    kb = load(rooms)
    with contextlib.closing(Journal(tmp_path / "data")) as journal:
        engine = Engine(Config(clock="reports"), journal, kb, Translator([], kb))
        engine.take([delivery(motion())], {})
        cursed = motion(minute=2, source="cursed")
        taken = engine.take([delivery(motion(minute=1)), delivery(cursed, motion(minute=2))], {})
        assert len(taken.accepted) == 2
        assert [(each["error"]["code"], each["index"]) for each in taken.rejections] == [
            ("internal", 0)
        ]
        assert is_near(occupied(["on"] * 3))(engine.ask({"variable": "Occupied", "args": ["hall"]}))
