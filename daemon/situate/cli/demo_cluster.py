"""`situate demo --cluster`: a broker, three NATS servers and two nodes on loopback, and faults."""

from __future__ import annotations

import asyncio
import contextlib
import itertools
import json
import random
import shutil
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import aiomqtt

from situate.authoring.story import examples
from situate.config.addresses import LOOPBACK, BrokerAddress
from situate.errors import SituateError
from situate.knowledge.kb import Json
from situate.service.mqtt.embedded import (
    EmbeddedBroker,
    dying_with_parent,
    free_port,
    nats_executable,
    port_is_free,
)
from situate.service.tasks import end
from situate.settings import Limits

_NODES, _SERVERS, _SHARDS = ("a", "b"), ("one", "two", "three"), 4
_ROOMS = ("hall", "kitchen", "lounge", "study", "attic", "cellar", "garage", "porch")
_PAUSE = 4.0  # seconds to read each scene
_PATIENCE = 180.0


def demonstrate(*, once: bool) -> int:
    """Play the faults, and unless `once` go on reporting until a signal."""
    with tempfile.TemporaryDirectory(prefix="situate-demo-") as folder:
        shutil.copytree(examples() / "devices", Path(folder, "kb"))
        asyncio.run(_until_signalled(Path(folder), once=once))
    return 0


async def _until_signalled(folder: Path, *, once: bool) -> None:
    demo = asyncio.create_task(_run(folder, once=once))
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(
            number, lambda: demo.cancelling() or demo.cancel()
        )
    await asyncio.wait([demo])
    if not demo.cancelled():
        demo.result()


class _Processes:
    """The servers and the nodes, by name. Each has its configuration and its log in the folder."""

    def __init__(self, folder: Path, broker: BrokerAddress, *, usual_ports: bool) -> None:
        self._folder = folder
        self._commands: dict[str, Sequence[str | Path]] = {}
        self._running: dict[str, asyncio.subprocess.Process] = {}
        ports = set[int]()
        while len(ports) < 2 * len(_SERVERS) + len(_NODES):
            ports.add(free_port())
        clients, routes = ([f"{LOOPBACK}:{ports.pop()}" for _ in _SERVERS] for _ in range(2))
        for name, client, route in zip(_SERVERS, clients, routes, strict=True):
            peers = [f"nats-route://{each}" for each in routes]
            settings = {
                "server_name": name,
                "listen": client,
                "jetstream": {"store_dir": str(folder / name), "sync_interval": "always"},
                "cluster": {"name": "demo", "listen": route, "routes": peers},
            }
            self._commands[name] = nats_executable(), "--config", self._write(name, settings)
        self.urls = {}
        for usual, name in enumerate(_NODES, 8080):
            http = f"{LOOPBACK}:{usual if usual_ports and port_is_free(usual) else ports.pop()}"
            cluster = {"servers": clients, "nodes": _NODES, "node": name, "shards": _SHARDS}
            own = {"kb": "kb", "data": name, "broker": str(broker), "http": http}
            file = self._write(name, {**own, "cluster": cluster})
            self._commands[name] = sys.executable, "-m", "situate", "run", "--config", file
            self.urls[name] = f"http://{http}"

    def _write(self, name: str, settings: Json) -> Path:
        file = self._folder / f"{name}.conf"
        file.write_text(json.dumps(settings, indent=2, ensure_ascii=False), encoding="utf-8")
        return file

    async def start(self, name: str) -> None:
        with (self._folder / f"{name}.log").open("ab") as log:
            self._running[name] = await asyncio.create_subprocess_exec(
                *self._commands[name],
                stdin=asyncio.subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                preexec_fn=dying_with_parent(),
            )

    async def kill(self, *names: str) -> None:
        for process in [self._running.pop(name) for name in names or list(self._running)]:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.wait()

    def check(self) -> None:
        for name, process in self._running.items():
            if process.returncode is not None:
                last = (self._folder / f"{name}.log").read_text(errors="replace").splitlines()[-1:]
                raise SituateError("demo", f"the demo's process {name} has ended: {''.join(last)}")

    def describe(self) -> str:
        return ", ".join(f"{name} {process.pid}" for name, process in self._running.items())


class _Sensors:
    """Reports motion as any MQTT client would, and keeps the latest status."""

    def __init__(self, client: aiomqtt.Client, processes: _Processes) -> None:
        self._client, self._processes = client, processes
        self._random, self._numbers = random.Random(0), itertools.count(1)
        self.sent = 0
        self.status: Json = {}

    async def listen(self) -> None:
        await self._client.subscribe("situate/status")
        async for message in self._client.messages:
            self.status = json.loads(message.payload)

    async def report(self, rooms: Sequence[str] = _ROOMS) -> None:
        reports = [
            {
                "id": f"demo-{next(self._numbers)}",
                "variable": "Motion",
                "args": [room],
                "value": self._random.choice(["on", "off"]),
            }
            for room in rooms
        ]
        await self._client.publish("situate/reports/demo", json.dumps(reports), qos=1)
        self.sent += len(reports)

    async def wait(self, test: Callable[[Json], object]) -> None:
        deadline = time.monotonic() + _PATIENCE
        while not (self.status.get("state") == "online" and test(self.status)):
            self._processes.check()
            if time.monotonic() > deadline:
                raise SituateError("demo", f"the cluster did not settle: {self.status}")
            await asyncio.sleep(0.02)

    async def show(self, nodes: int) -> None:
        """Report on every room, and wait until that many nodes have published the answers."""
        began = time.monotonic()
        await self.report()
        await self.wait(lambda status: status["accepted"] >= self.sent)
        seconds = time.monotonic() - began
        await self.wait(lambda status: _is_spread(status, nodes))
        cluster = self.status["cluster"]
        for name, node in cluster["nodes"].items():
            role = ", and the gateway" * (name == cluster["gateway"])
            held = f"shards {node['shards']}{role}" if "shards" in node else node["state"]
            print(f"  node {name}: {held}")
        taken = f"{self.status['accepted']} reports accepted of {self.sent} sent"
        print(f"  {taken}; the last had their posteriors after {seconds:.1f} s", flush=True)


def _is_spread(status: Json, nodes: int) -> bool:
    held = [len(node["shards"]) for node in status["cluster"]["nodes"].values() if "shards" in node]
    return held == [_SHARDS // nodes] * nodes


async def _run(folder: Path, *, once: bool) -> None:
    port = 1883 if not once and port_is_free(1883) else 0
    async with EmbeddedBroker(folder / "broker", port, Limits().message_bytes).running() as broker:
        processes = _Processes(folder, broker, usual_ports=not once)
        async with aiomqtt.Client(broker.host, broker.port) as client:
            sensors = _Sensors(client, processes)
            listening = asyncio.create_task(sensors.listen())
            try:
                for name in (*_SERVERS, *_NODES):
                    await processes.start(name)
                await sensors.wait(lambda status: _is_spread(status, 2))
                print(f"Dashboard       {' and '.join(processes.urls.values())}")
                print(f"Broker          {broker}")
                print(f"Knowledge base  {folder / 'kb'} (a copy: edit it, and every node reloads)")
                await _play(processes, sensors, pause=0 if once else _PAUSE)
                if not once:
                    await _go_on(processes, sensors)
            finally:
                await end(listening)
                await processes.kill()


async def _play(processes: _Processes, sensors: _Sensors, *, pause: float) -> None:
    numbers = itertools.count(1)

    async def scene(caption: str) -> None:
        await asyncio.sleep(pause)
        print(f"\n{next(numbers)}. {caption}", flush=True)

    await scene(f"{len(_ROOMS)} rooms report, to two nodes on three NATS servers.")
    await sensors.show(2)
    victim = sensors.status["cluster"]["gateway"]
    await scene(f"Node {victim} is killed. The other takes over from its standbys.")
    await processes.kill(victim)
    await sensors.show(1)
    await scene(f"Node {victim} returns, and its shards go back to it.")
    await processes.start(victim)
    await sensors.wait(lambda status: _is_spread(status, 2))
    await sensors.show(2)
    await scene(f"The server {_SERVERS[0]} is killed. The other two still have a quorum.")
    await processes.kill(_SERVERS[0])
    await sensors.show(2)
    await processes.start(_SERVERS[0])


async def _go_on(processes: _Processes, sensors: _Sensors) -> None:
    print(f"\nStill running, with the process ids {processes.describe()}.", file=sys.stderr)
    print("Kill or pause one of them, or press Ctrl-C.", file=sys.stderr)
    for room in itertools.cycle(_ROOMS):
        await asyncio.sleep(1)
        await sensors.report([room])
