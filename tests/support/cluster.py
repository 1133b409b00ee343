"""Real NATS servers and real nodes on loopback, and one workspace to hold them against."""

import contextlib
import json
import shutil
import signal
import subprocess
import sys
import urllib.error
import urllib.request
from pathlib import Path
from types import SimpleNamespace

import situate
from situate.service.mqtt.embedded import nats_executable
from situate.service.mqtt.topics import Topics
from tests.support.daemon import Daemon
from tests.support.proxies import Network
from tests.support.waiting import free_port, listening, until


class Server:
    """One nats-server with JetStream. `settings` are further lines of its configuration."""

    def __init__(self, folder, name):
        self.folder, self.name = Path(folder, name), name
        self.folder.mkdir(parents=True)
        self.port, self.route_port, self.monitor_port = free_port(), free_port(), free_port()
        self.settings = ""
        self.process = None

    def start(self):
        config = self.folder / "nats.conf"
        config.write_text(
            f"server_name: {self.name}\nlisten: 127.0.0.1:{self.port}\n"
            f"http: 127.0.0.1:{self.monitor_port}\n"
            f'jetstream {{ store_dir: "{self.folder}/store", sync_interval: always }}\n'
            + self.settings
        )
        return self.run(config)

    def run(self, config, env=None):
        with (self.folder / "log").open("a") as log:
            command = [nats_executable(), "--config", config]
            self.process = subprocess.Popen(command, stdout=log, stderr=log, env=env)
        until(lambda: listening(self.port) or self.process.poll() is not None, self.name)
        assert self.process.poll() is None, (self.folder / "log").read_text()
        return self

    def kill(self):
        if self.process is not None:
            self.process.kill()
            self.process.wait()

    def wipe(self):
        shutil.rmtree(self.folder / "store")

    def streams(self):
        """JetStream's account of each stream, by the end of its name."""
        url = f"http://127.0.0.1:{self.monitor_port}/jsz?accounts=true&streams=true"
        with urllib.request.urlopen(url, timeout=5) as response:
            accounts = json.load(response).get("account_details", [])
        streams = (stream for account in accounts for stream in account.get("stream_detail", []))
        kinds = {"KV_": "registry", "OBJ": "files"}
        return {kinds.get(stream["name"][:3], "log"): stream for stream in streams}


class Cluster:
    """Servers and nodes in `folder`, none started. With `proxied`, `network` can cut any link.

    `config` is a mapping for each node's configuration file, and `cluster` more of that section.
    """

    def __init__(
        self, folder, kb, broker, *, servers=1, nodes="ab", proxied=False, config=None, **options
    ):
        self.folder, self.broker = Path(folder), broker
        self.network = Network() if proxied else None
        self.servers = [Server(folder, f"s{number}") for number in range(servers)]
        section = {"shards": 4, **options.pop("cluster", {})}
        for server in self.servers if servers > 1 else ():
            routes = [
                f"nats-route://127.0.0.1:{self._link(server.name, other.name, other.route_port)}"
                for other in self.servers
                if other is not server
            ]
            # Nothing listens at what it advertises, so no route bypasses the proxies.
            advertised = free_port() if proxied else server.route_port
            server.settings = (
                f"cluster {{ name: test, listen: 127.0.0.1:{server.route_port}, "
                f'advertise: "127.0.0.1:{advertised}", routes: {json.dumps(routes)} }}\n'
            )
        self.nodes, self.configs = {}, {}
        for name in nodes:
            urls = [f"nats://127.0.0.1:{self._link(name, s.name, s.port)}" for s in self.servers]
            own = {"servers": urls, "nodes": list(nodes), "node": name, **section}
            self.configs[name] = {**(config or {}), "cluster": own}
            url = f"mqtt://127.0.0.1:{self._link(name, 'broker', broker.port)}"
            copy = shutil.copytree(kb, self.folder / name / "kb")
            self.nodes[name] = Daemon(
                self.folder / name,
                copy,
                SimpleNamespace(url=url),
                config=self.configs[name],
                **options,
            )

    def _link(self, near, far, port):
        return self.network.link((near, far), port) if self.network else port

    def start(self):
        for server in self.servers:
            server.start()
        for node in self.nodes.values():
            node.start(wait=None)
        return self

    def command(self, *words):
        """Run `situate cluster ...` with the first node's configuration."""
        config = next(iter(self.nodes.values())).config_file
        command = [sys.executable, "-m", "situate", "cluster", *words, "--config", config]
        return subprocess.run(command, capture_output=True, text=True, timeout=120)

    def export(self):
        done = self.command("export")
        assert done.returncode == 0, done.stderr
        return [json.loads(line) for line in done.stdout.splitlines()]

    def log_leader(self):
        names = {s.streams().get("log", {}).get("cluster", {}).get("leader") for s in self.servers}
        return next((server for server in self.servers if {server.name} == names), None)

    def is_replicated(self):
        """Whether every stream has a leader whose followers are all up to date."""
        with contextlib.suppress(OSError):
            led = [
                stream["cluster"].get("replicas", [])
                for server in self.servers
                for stream in server.streams().values()
                if stream.get("cluster", {}).get("leader") == server.name
            ]
            current = all(replica["current"] for replicas in led for replica in replicas)
            return len(led) == 3 and current and all(len(s.streams()) == 3 for s in self.servers)
        return False

    def logs(self):
        started = (node for node in self.nodes.values() if node.process is not None)
        return "\n".join(f"--- {node.folder.name}\n{node.log()}" for node in started)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for part in (*self.nodes.values(), *self.servers):
            if part.process is not None and part.process.poll() is None:
                part.process.send_signal(signal.SIGKILL)
                part.process.wait()
        if self.network:
            self.network.close()


def spread(*names):
    """A test for a status: just these nodes are online, and share the shards evenly."""

    def test(status):
        cluster = status["cluster"]
        online = {name: n for name, n in cluster["nodes"].items() if n["state"] == "online"}
        held = [len(node["shards"]) for node in online.values()]
        standing = sum(len(node["standby"]) for node in online.values())
        return (
            status["state"] == "online"
            and online.keys() == set(names)
            and not (cluster["unserved"] or status["journal_error"])
            and max(held) - min(held) <= 1
            and standing == (sum(held) if len(names) > 1 else 0)
        )

    return test


def get(url):
    """The HTTP status and the body."""
    try:
        with urllib.request.urlopen(url, timeout=60) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


class Oracle:
    """One workspace, and what one daemon under `--clock reports` would retain and refuse."""

    def __init__(self, kb):
        self.workspace = situate.Workspace(situate.load(kb))
        self.refusals = []
        self._retained = {}

    def report(self, *reports):
        for report in reports:
            try:
                self.workspace.report(report)
            except situate.Refused as refusal:
                self.refusals.append(refusal.as_json())

    @property
    def accepted(self):
        return self.workspace.status()["accepted"]

    def retained(self):
        for change in self.workspace.changes():
            self._retained[Topics("situate").of(change)] = change.payload
        return {topic: payload for topic, payload in self._retained.items() if payload}

    def differences(self, latest):
        """The topics on which a client's `latest` is not what it should be."""
        wanted = self.retained()
        got = {t: p for t, p in dict(latest).items() if Topics("situate").is_retained(t)}
        return {
            topic: (got.get(topic), wanted.get(topic))
            for topic in {*wanted, *got}
            if not alike(got.get(topic), wanted.get(topic), ignoring=("time", "switch"))
        }


def alike(this, that, ignoring=("id",)):
    """Equal as JSON, with numbers to 1e-9."""
    if isinstance(this, dict) and isinstance(that, dict):
        keys = {*this, *that}.difference(ignoring)
        return all(key in this and key in that and alike(this[key], that[key], ()) for key in keys)
    if isinstance(this, list) and isinstance(that, list):
        return len(this) == len(that) and all(map(alike, this, that))
    if isinstance(this, float) and isinstance(that, float):
        return abs(this - that) < 1e-9
    return this == that
