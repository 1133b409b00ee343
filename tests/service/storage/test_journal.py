"""The data folder, and `situate journal`."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from situate.errors import SituateError
from situate.service.storage.journal import Journal
from tests.support.rooms import is_near, motion, occupied

HALL = {"variable": "Occupied", "args": ["hall"]}


def situate(*words, status=0):
    command = [sys.executable, "-m", "situate", *words]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == status, result.stderr
    return result.stderr if status else result.stdout


def test_a_newer_format_is_refused_untouched(tmp_path):
    (tmp_path / "format").write_text("2\n")
    (tmp_path / "journal.sqlite").write_text("who knows")
    before = {file: (file.read_bytes(), file.stat().st_mtime_ns) for file in tmp_path.iterdir()}
    with pytest.raises(SituateError, match="newer Situate"):
        Journal(tmp_path)
    assert "newer Situate" in situate("journal", "export", "--data", tmp_path, status=1)
    assert before == {f: (f.read_bytes(), f.stat().st_mtime_ns) for f in tmp_path.iterdir()}


def test_a_file_that_is_no_journal_is_named_and_kept(tmp_path):
    (tmp_path / "journal.sqlite").write_text("not a database, but somebody's text " * 10)
    with pytest.raises(SituateError, match=r"journal\.sqlite: file is not a database"):
        Journal(tmp_path)
    assert (tmp_path / "journal.sqlite").read_text().startswith("not a database")


@pytest.mark.parametrize("name", [".", "journal.sqlite", "lock", "broker/state"])
def test_a_folder_that_cannot_be_written_is_refused_with_the_cure(name):
    """As after a restore by root. Root may write anything, so it tries as another user."""
    user = os.getuid() or 65534
    with tempfile.TemporaryDirectory() as place:
        folder = Path(place)
        Journal(folder).close()
        (folder / "broker").mkdir()
        (folder / "broker" / "state").touch()
        for path in {folder, *folder.rglob("*")} - {folder / name}:
            os.chown(path, user, -1)
        (folder / name).chmod(0o555)
        script = (
            "import os, pathlib, sys; from situate.service.storage.journal import Journal; "
            f"os.setuid({user}); Journal(pathlib.Path(sys.argv[1]))"
        )
        command = [sys.executable, "-c", script, folder]
        said = subprocess.run(command, capture_output=True, text=True, check=False).stderr
    assert f"SituateError: {folder / name}: user {user} cannot write it" in said
    assert ("permissions" if os.getuid() else f"chown -R {user} {folder}") in said


def test_export_and_backup_while_running(tmp_path, rooms, mosquitto, start_daemon, connect):
    daemon = start_daemon(rooms, mosquitto)
    client = connect(mosquitto)
    client.report([motion(), motion(minute=1, id="x"), motion(minute=2, value="off")])
    client.report([{"retract": "x"}, motion("shed", minute=None), motion(value="maybe")])
    live = client.ask(HALL)["posterior"]

    exported = tmp_path / "reports.jsonl"
    exported.write_text(situate("journal", "export", "--data", daemon.data))
    assert len(exported.read_text().splitlines()) == 5
    (tmp_path / "questions").write_text(json.dumps(HALL))
    offline = situate(
        "query", "--kb", rooms, "--reports", exported, "--queries", tmp_path / "questions"
    )
    assert json.loads(offline)["posterior"] == pytest.approx(live, abs=1e-12)

    backup = ["journal", "backup", "--data", daemon.data, "--out", tmp_path / "copy"]
    situate(*backup)
    assert "new or empty" in situate(*backup, status=2)
    daemon.kill()
    shutil.rmtree(daemon.data)
    (tmp_path / "copy").rename(daemon.data)
    daemon.start()
    assert client.ask(HALL)["posterior"] == pytest.approx(live, abs=1e-12)
    assert "not a daemon's data" in situate("journal", "export", "--data", rooms, status=2)


def test_retention_deletes_old_reports(rooms, mosquitto, start_daemon, connect):
    daemon = start_daemon(rooms, mosquitto)
    client = connect(mosquitto)
    client.report([motion(minute=0), motion(minute=1), motion(minute=5, value="off")])
    client.status(accepted=3)
    daemon.stop()
    daemon.configure({"journal": {"retention": "3m"}})
    assert daemon.start().wait_log("reports_expired")["count"] == 2
    client.wait("situate/posteriors/Occupied/hall", is_near(occupied(["off"])))
    daemon.kill()
    assert len(situate("journal", "export", "--data", daemon.data).splitlines()) == 1
    daemon.start()
    assert is_near(occupied(["off"]))(client.ask(HALL))
