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

if TYPE_CHECKING:
    from situate.authoring.story import Scene

_PAUSE = 3.0  # seconds to read each scene


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--once", action="store_true", help="play without pauses, and then stop")


def run(args: argparse.Namespace) -> int:
    print("Starting. The first run compiles the kernel, which takes a while.", file=sys.stderr)

    from situate.authoring.story import demo_story, examples
    from situate.service.logs import configure_logs

    configure_logs("warning", "text")
    name, scenes = demo_story()
    with tempfile.TemporaryDirectory(prefix="situate-demo-") as folder:
        # A copy, so that the user can try editing it.
        shutil.copytree(examples() / name, Path(folder, "kb"))
        asyncio.run(_demonstrate(Path(folder), scenes, once=args.once))
    return 0


async def _demonstrate(folder: Path, scenes: list[Scene], *, once: bool) -> None:
    from situate.cli.playing import play
    from situate.config.file import Broker, Config, Http
    from situate.service.daemon import Daemon
    from situate.service.mqtt.embedded import port_is_free

    broker_port, http_port = (port if port_is_free(port) else 0 for port in (1883, 8080))
    config = Config(
        kb=folder / "kb",
        data=folder / "data",
        clock="reports",
        broker=Broker(embedded_port=broker_port),
        http=Http(address=str(http_port)),
    )
    daemon = Daemon(config)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, daemon.stop)

    async def perform() -> None:
        try:
            await play(daemon, folder / "kb", scenes, pause=0 if once else _PAUSE)
        except BaseException:
            daemon.stop()
            raise
        if once:
            daemon.stop()
        elif not daemon.stopping:
            print(f"Still running: see {daemon.url}, or press Ctrl-C.", file=sys.stderr)

    performance = asyncio.create_task(perform())
    try:
        await daemon.run()
    finally:
        performance.cancel()
        await asyncio.wait([performance])
    if not performance.cancelled():
        performance.result()
