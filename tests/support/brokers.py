"""Real brokers on free loopback ports."""

import getpass
import os
import shutil
import subprocess
from pathlib import Path

from tests.support.waiting import free_port, listening, until

MOSQUITTO = shutil.which("mosquitto", path=os.environ.get("PATH", "") + ":/usr/sbin")


class Mosquitto:
    """A Mosquitto process, which keeps sessions and retained messages across `stop` and `start`.

    `settings` follow the `listener` line of its configuration.
    """

    OPEN = "allow_anonymous true\nmax_inflight_messages 200\nmax_queued_messages 0\n"

    def __init__(self, folder, settings=OPEN):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.settings = settings
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.process = None

    def start(self):
        config = self.folder / "mosquitto.conf"
        config.write_text(
            f"user {getpass.getuser()}\nset_tcp_nodelay true\n"
            f"persistence true\npersistence_location {self.folder}/\n"
            f"listener {self.port} 127.0.0.1\n{self.settings}"
        )
        log = self.folder / "mosquitto.log"
        with log.open("a") as out:
            self.process = subprocess.Popen([MOSQUITTO, "-c", config], stdout=out, stderr=out)
        until(lambda: listening(self.port) or self.process.poll() is not None, "Mosquitto")
        assert self.process.poll() is None, log.read_text()
        return self

    def stop(self, forget=False):
        """With `forget`, its sessions and retained messages are lost."""
        if self.process is not None:
            self.process.terminate()
            self.process.wait()
        if forget:
            (self.folder / "mosquitto.db").unlink(missing_ok=True)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()


class Embedded:
    """Stands for the broker that a daemon starts itself. It listens only while the daemon runs."""

    url = None

    def __init__(self):
        self.port = free_port()
