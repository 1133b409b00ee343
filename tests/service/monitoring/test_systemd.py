"""The unit file, and the notification protocol on a real socket."""

import re
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.support.waiting import PATIENCE

UNIT = Path(__file__).parents[3] / "deploy" / "situate.service"
needs_systemd = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="no systemd")


def analyze(*words):
    return subprocess.run(["systemd-analyze", *words], capture_output=True, text=True, check=False)


@needs_systemd
def test_the_unit_verifies(tmp_path):
    unit = tmp_path / UNIT.name
    unit.write_text(UNIT.read_text().replace("/opt/situate/bin/situate", sys.executable))
    result = analyze("verify", "--recursive-errors=no", unit)
    assert (result.returncode, result.stderr) == (0, "")


@needs_systemd
def test_the_unit_is_hardened():
    result = analyze("security", "--offline=true", UNIT)
    assert float(re.search(r"exposure level for \S+ ([\d.]+)", result.stdout)[1]) <= 2.0


@pytest.mark.parametrize("abstract", [False, True][: 1 + (sys.platform == "linux")])
def test_ready_watchdog_and_stopping(abstract, rooms, make_mosquitto, start_daemon):
    with (
        tempfile.TemporaryDirectory() as folder,  # a socket's path must be short
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager,
    ):
        name = f"{folder}/notify"
        manager.bind("\0" * abstract + name)
        manager.settimeout(PATIENCE)

        def expect(*lines):
            waiting = set(lines)
            while waiting:
                waiting -= set(manager.recv(4096).decode().splitlines())

        env = {"NOTIFY_SOCKET": "@" * abstract + name, "WATCHDOG_USEC": "600000"}
        daemon = start_daemon(rooms, make_mosquitto(), env=env, wait=None)
        expect("READY=1", "STATUS=waiting for the broker")
        expect("WATCHDOG=1")
        expect("WATCHDOG=1")
        daemon.process.terminate()
        expect("STOPPING=1")
        assert daemon.process.wait(PATIENCE) == 0
