"""`situate run` as a real process."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

from tests.support.waiting import PATIENCE, free_port, until

CASES = Path(__file__).parents[1] / "cases"


class Daemon:
    """A daemon whose data, configuration and log are in `folder`. It can be started again.

    `config` is a mapping for the configuration file. With `http`, `url` is the dashboard's.
    """

    def __init__(self, folder, kb, broker, *, clock="reports", config=None, http=False, env=None):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.kb = Path(kb)
        self.data = self.folder / "data"
        self.config_file = self.folder / "situate.yaml"
        self.broker = broker
        self.env = {**os.environ, **(env or {})}
        self.env.pop("PYTHONDONTWRITEBYTECODE", None)  # or each start compiles the source again
        self.process = None
        self.command = [sys.executable, "-m", "situate", "run", "--clock", clock]
        self.command += ["--kb", self.kb, "--data", self.data, "--config", self.config_file]
        if broker.url:
            self.command += ["--broker", broker.url]
        if http:
            address = f"127.0.0.1:{free_port()}"
            self.url = f"http://{address}"
            self.command += ["--http", address]
        self.configure(config or {})

    def configure(self, config):
        """Write the configuration file, from a mapping or from YAML text."""
        if not isinstance(config, str):
            if not self.broker.url:
                config = {"broker": {"embedded_port": self.broker.port}, **config}
            config = json.dumps(config)
        self.config_file.write_text(config)

    def start(self, wait="connected", *, die_at=None):
        """Start it, and wait for that log event: `connected` means that it has subscribed.

        `die_at` is one of the moments in dying.py.
        """
        command = self.command
        if die_at:
            command = [sys.executable, Path(__file__).with_name("dying.py"), die_at, *command[3:]]
        with (self.folder / "log").open("w") as log:
            self.process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stderr=log, env=self.env
            )
        if wait:
            self.wait_log(wait)
        return self

    def log(self):
        return (self.folder / "log").read_text()

    def events(self, name):
        """The log's entries for one event."""
        lines = [line for line in self.log().split("\n")[:-1] if line.startswith("{")]
        return [entry for entry in map(json.loads, lines) if entry["event"] == name]

    def wait_log(self, name, count=1):
        """The `count`-th entry for this event, once it is there."""

        def found():
            ended = self.process.poll() is not None
            entries = self.events(name)
            assert len(entries) >= count or not ended, f"the daemon ended:\n{self.log()}"
            return entries[count - 1 :]

        return until(found, lambda: f"{name!r} in the log:\n{self.log()}")[0]

    def stop(self, how=signal.SIGTERM):
        """Signal it, and return its exit status."""
        self.process.send_signal(how)
        return self.process.wait(PATIENCE)

    def kill(self):
        return self.stop(signal.SIGKILL)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        if self.process is not None:
            self.kill()
