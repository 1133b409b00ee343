"""`situate run`: the daemon."""

from __future__ import annotations

import argparse
import contextlib
import gc
import os
import signal
import sys
import threading
from pathlib import Path
from typing import TYPE_CHECKING

from situate.config.addresses import parse_broker, parse_listener

if TYPE_CHECKING:
    from situate.config.file import Config
    from situate.service.cluster.node import Node
    from situate.service.daemon import Daemon

_LONGEST_STOP = 9.0  # seconds; Docker kills after 10
_OPEN_FILES = 8192
_LAST_WAIT = 0.5  # for threads whose work has been abandoned


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--kb", type=Path, metavar="DIR", help="the knowledge base, which is watched for changes")
    add("--data", type=Path, metavar="DIR", help="where the journal is kept")
    add("--broker", metavar="mqtt://HOST:PORT", help="left out, a broker starts on loopback")
    add("--clock", choices=["wall", "reports"], help="what 'now' means (default: wall)")
    add("--http", metavar="HOST:PORT", help="serve the dashboard, /healthz and /metrics")
    add("--config", type=Path, metavar="FILE", help="a YAML file; the options above override it")


def run(args: argparse.Namespace) -> int:
    # Starting takes a while, and nothing is lost by leaving it half way. SystemExit would not
    # do: it is ignored if it is raised in one of the compiler's callbacks.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
    signal.signal(signal.SIGINT, lambda *_: os._exit(130))

    import asyncio
    from concurrent.futures import ThreadPoolExecutor

    from situate.service.logs import configure_logs

    config = _configuration(args)
    configure_logs(config.log.level, config.log.format)
    # Signals are handled in this thread, and would wait for a long call into SQLite.
    with ThreadPoolExecutor(1) as starter:
        daemon = starter.submit(_make, config, args.config).result()
    # At the defaults, the collector pauses a busy daemon to look over objects that will never go,
    # and the event loop waits 5 ms for the GIL after each system call.
    gc.freeze()
    sys.setswitchinterval(0.001)
    asyncio.run(_serve(daemon))
    return 0


def _make(config: Config, file: Path | None) -> Daemon | Node:
    if config.cluster is None:
        from situate.service.daemon import Daemon

        return Daemon(config, file)
    import resource

    from situate.service.cluster.node import Node

    with contextlib.suppress(OSError, ValueError):  # each shard keeps about ten files open
        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < _OPEN_FILES:
            resource.setrlimit(
                resource.RLIMIT_NOFILE, (_OPEN_FILES if hard < 0 else min(_OPEN_FILES, hard), hard)
            )
    return Node(config, file)


async def _serve(daemon: Daemon | Node) -> None:
    import asyncio

    def stop() -> None:
        if not daemon.stopping:
            _exit_within(_LONGEST_STOP)
        daemon.stop()

    loop = asyncio.get_running_loop()
    handlers = {signal.SIGTERM: stop, signal.SIGINT: stop, signal.SIGHUP: daemon.reload}
    for number, handler in handlers.items():
        loop.add_signal_handler(number, handler)
    await daemon.run()
    _exit_within(_LAST_WAIT)
    for number in handlers:
        loop.remove_signal_handler(number)
        signal.signal(number, signal.SIG_IGN)  # a second order to stop must not spoil the exit


def _exit_within(seconds: float) -> None:
    """Python would wait for every thread, however long its call."""
    timer = threading.Timer(seconds, os._exit, [0])
    timer.daemon = True
    timer.start()


def _configuration(args: argparse.Namespace) -> Config:
    from situate.config.file import load_config

    for option, parse in (("broker", parse_broker), ("http", parse_listener)):
        try:
            if getattr(args, option) is not None:
                parse(getattr(args, option))
        except ValueError as error:
            args.parser.error(f"--{option}: {error}")
    config = load_config(args.config)
    given = {"kb": args.kb, "data": args.data, "clock": args.clock}
    if args.broker is not None:
        given["broker"] = config.broker.model_copy(update={"url": args.broker})
    if args.http is not None:
        given["http"] = config.http.model_copy(update={"address": args.http})
    config = config.model_copy(update={k: v for k, v in given.items() if v is not None})
    for name in ("kb", "data"):
        if getattr(config, name) is None:
            args.parser.error(f"give --{name} DIR, or `{name}` in the configuration file")
    assert config.kb is not None and config.data is not None
    if not config.kb.exists() and not config.data.exists():
        args.parser.error(f"{config.kb}: no such folder")
    return config
