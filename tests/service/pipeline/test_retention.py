"""What retention deletes, and what it keeps in case the setting is a slip."""

import contextlib
import json
import os

import pytest

from situate import Workspace, load
from situate.config.file import Config
from situate.evidence.archive import Archive
from situate.ingest.devices import Translator
from situate.service.pipeline.journalled import JournalledWorkspace
from situate.service.pipeline.retention import EXPIRED, Retention
from situate.service.storage.journal import Journal
from tests.support.rooms import START, motion

DAY = 24 * 60


class Folder:
    def __init__(self, journal, kb):
        self.journal, self.kb, self.file = journal, kb, journal.folder / EXPIRED
        self.slices = []

    def run(self, retention, minutes=()):
        """Add reports, start with that setting, and apply it. Gives its warning."""
        with self.journal.connection:
            archive = Archive(self.journal.connection)
            workspace = Workspace(self.kb, archive=archive)
            for minute in minutes:
                workspace.report(motion(minute=minute, id=str(minute)))
            archive.flush()
        config = Config(clock="reports", journal={"retention": retention})
        workspace = JournalledWorkspace(config, self.journal, self.kb, Translator([], self.kb))
        retention = Retention(config.journal, self.journal, workspace)
        while retention.due:
            self.slices.append(retention.step())
        self.journal.save_notes({})
        return retention.warning

    def remaining(self):
        return [(r.time // 10**6 - START) // 60 for r in Archive(self.journal.connection).since()]

    def copies(self):
        lines = self.file.read_text().splitlines() if self.file.exists() else []
        return sorted(int(json.loads(line)["id"]) for line in lines)


@pytest.fixture
def folder(tmp_path, rooms):
    with contextlib.closing(Journal(tmp_path / "data")) as journal:
        yield Folder(journal, load(rooms))


def test_a_tenth_of_the_span_goes_at_a_time(folder):
    for minutes, oldest in ((range(113), 10), ([119], 10), ([120], 20)):
        folder.run("100min", minutes)
        assert folder.remaining()[0] == oldest


def test_much_is_deleted_in_slices(folder):
    folder.run("10min", range(1500))
    assert folder.remaining() == list(range(1489, 1500))
    assert sum(folder.slices) == 1489 > 3 * max(folder.slices)


def test_bare_minutes_leave_a_long_history_alone(folder):
    minutes = list(range(0, 400 * DAY, DAY))
    warning = folder.run("6m", minutes)
    assert "6min" in warning and "6mo" in warning and "nothing is deleted" in warning
    assert folder.remaining() == minutes
    folder.run("6mo")
    assert 180 <= len(folder.remaining()) <= 199


def test_bare_minutes_still_apply_but_all_that_goes_is_kept(folder):
    for first in (0, 20, 40):
        assert str(folder.file) in folder.run("5m", range(first, first + 20))
        os.utime(folder.file, (0, 0))
    folder.run("5m")
    assert (folder.copies(), folder.remaining()) == (list(range(54)), list(range(54, 60)))


def test_what_a_new_or_shortened_setting_deletes_is_kept_for_a_while(folder):
    assert "30 days" in folder.run("100min", range(121))
    assert folder.copies() == list(range(20))
    folder.run("100min", [130])
    assert (folder.copies(), folder.remaining()[0]) == (list(range(20)), 30)
    folder.run("10min")
    assert folder.copies() == [*range(20), *range(30, 120)]
    os.utime(folder.file, (0, 0))
    assert folder.run("10min") is None
    assert not folder.file.exists()


def test_the_copies_restore_every_answer(folder):
    folder.run("10min", range(0, 300, 7))
    whole, restored = Workspace(folder.kb), Workspace(folder.kb)
    for minute in range(0, 300, 7):
        whole.report(motion(minute=minute))
    copies = map(json.loads, folder.file.read_text().splitlines())
    for report in (*Archive(folder.journal.connection).messages(), *copies):
        restored.report(report)
    for minute in (0, 100, 299):
        question = {"variable": "Occupied", "args": ["hall"], "time": START + 60 * minute}
        assert restored.ask(question)["posterior"] == pytest.approx(
            whole.ask(question)["posterior"]
        )


def test_nothing_is_deleted_if_it_cannot_be_copied(folder):
    folder.file.mkdir()
    with pytest.raises(IsADirectoryError):
        folder.run("10min", range(50))
    assert folder.remaining() == list(range(50))
