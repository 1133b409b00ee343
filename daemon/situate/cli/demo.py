"""`situate demo`: the embedded broker, the daemon and the dashboard, with a story to watch."""

from __future__ import annotations

import argparse
import asyncio
import shutil
import signal
import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from situate.authoring.story import STORIES, examples

if TYPE_CHECKING:
    from situate.service.daemon import Daemon

_PAUSE = 5.0  # seconds to read each scene


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("story", nargs="?", choices=STORIES, default="air-defence", help="default: air-defence")
    add("--once", action="store_true", help="play without pauses, and then stop")
    add("--cluster", action="store_true", help="in place of a story: a cluster, and its faults")


def run(args: argparse.Namespace) -> int:
    print("Starting. The first run compiles the kernel, which takes a while.", file=sys.stderr)

    from situate.service.logs import configure_logs

    configure_logs("warning", "text")
    if args.cluster:
        from situate.cli.demo_cluster import demonstrate

        return demonstrate(once=args.once)
    with tempfile.TemporaryDirectory(prefix="situate-demo-") as folder:
        asyncio.run(_Demo(Path(folder), once=args.once).run(args.story))
    return 0


class _Demo:
    """Each playing has a new daemon on the same ports, so that it starts from nothing."""

    def __init__(self, folder: Path, *, once: bool) -> None:
        from situate.service.mqtt.embedded import port_is_free

        self._folder, self._once = folder, once
        self._ports = [port if port_is_free(port) else 0 for port in (1883, 8080)]
        self._stopped = False
        self._ended = asyncio.Event()  # this playing

    async def run(self, name: str | None) -> None:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            asyncio.get_running_loop().add_signal_handler(number, self._stop)
        while name is not None and not self._stopped:
            self._ended.clear()
            name = await self._perform(self._start(name), name)

    def _stop(self) -> None:
        self._stopped = True
        self._ended.set()

    def _start(self, name: str) -> Daemon:
        from situate.config.file import Broker, Config, Http
        from situate.service.daemon import Daemon

        kb, data = self._folder / name, self._folder / "data"
        if not kb.exists():  # a copy, so that the user can try editing it
            shutil.copytree(examples() / STORIES[name].example, kb)
            if STORIES[name].additions:
                (kb / "story.yaml").write_text(STORIES[name].additions, encoding="utf-8")
        shutil.rmtree(data, ignore_errors=True)
        broker, http = Broker(embedded_port=self._ports[0]), Http(address=str(self._ports[1]))
        return Daemon(Config(kb=kb, data=data, clock="reports", broker=broker, http=http))

    async def _perform(self, daemon: Daemon, name: str) -> str | None:
        """Returns the story that the page has asked for next."""
        from situate.cli.playing import play
        from situate.cli.steering import Steering

        assert daemon.dashboard is not None
        steering = Steering(daemon.dashboard, name, 0 if self._once else _PAUSE, self._ended.set)

        async def perform() -> None:
            try:
                await play(daemon, self._folder / name, steering)
                if not self._once:
                    print(f"Still running: see {daemon.url}, or press Ctrl-C.", file=sys.stderr)
                    await self._ended.wait()
            finally:  # only now that the story's client has left the broker
                daemon.stop()

        performance = asyncio.create_task(perform())
        ending = asyncio.create_task(self._ended.wait())
        ending.add_done_callback(lambda _: performance.cancel())
        try:
            await daemon.run()
        finally:
            ending.cancel()
            await asyncio.wait([performance])
        if not performance.cancelled():
            performance.result()
        assert daemon.broker is not None and daemon.url is not None
        self._ports = [daemon.broker.port, int(daemon.url.rpartition(":")[2])]
        return steering.next_story
