"""The HTTP server: where it may listen, and its start and stop."""

from __future__ import annotations

import asyncio
import contextlib
import ipaddress
import logging
import socket
from collections.abc import AsyncIterator, Callable, Iterable

from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError

from situate.errors import SituateError
from situate.service.monitoring.dashboard_state import DashboardState
from situate.service.web.guard import Guard
from situate.service.web.questions import Ask, Questions
from situate.service.web.routes import Health, Site
from situate.service.web.stream import Streams
from situate.service.web.surroundings import Surroundings
from situate.service.web.upkeep import kept_up

# Anybody can send malformed HTTP. That earns a 400, not a traceback in the daemon's log.
_log = logging.getLogger(__name__)
_log.addFilter(lambda r: not (r.exc_info and isinstance(r.exc_info[1], HttpProcessingError)))


@contextlib.asynccontextmanager
async def serve(
    host: str,
    port: int,
    *,
    token: str | None,
    dashboard: DashboardState,
    ask: Ask,
    health: Health,
    metrics: Callable[[], bytes],
    allowed_hosts: Iterable[str] = (),
    surroundings: Surroundings | None = None,
) -> AsyncIterator[str]:
    """Serve the dashboard, /healthz and /metrics, and yield the URL. Port 0 takes a free one."""
    host, token = host.strip("[]"), (token or "").strip() or None
    addresses = await _resolve(host, port)
    names = [host]
    if not all(ipaddress.ip_address(address).is_loopback for address in addresses):
        if token is None:
            raise SituateError(
                "token_required",
                f"the HTTP address {_authority(host, port)} can be reached from other machines, "
                "so it needs a token: set one, or listen on 127.0.0.1",
            )
        names += [socket.gethostname(), socket.gethostname() + ".local"]

    streams, questions = Streams(dashboard), Questions(ask, lambda: dashboard.revision)
    guard = Guard(token, names, allowed_hosts)
    site = Site(guard, dashboard, questions, health, metrics, surroundings)
    runner = web.AppRunner(
        site.application(streams),
        access_log=None,
        logger=_log,
        handler_cancellation=True,
        shutdown_timeout=0.2,
    )
    await runner.setup()
    try:
        port = await _listen(runner, addresses, port)
        shown = "127.0.0.1" if host in ("", "0.0.0.0") else "::1" if host == "::" else host
        async with kept_up(dashboard, surroundings, streams.watched):
            yield f"http://{_authority(shown, port)}"
    finally:
        streams.close()
        await runner.cleanup()


async def _resolve(host: str, port: int) -> list[str]:
    """The addresses to bind. They are looked up once, so that those checked are those bound."""
    try:
        found = await asyncio.get_running_loop().getaddrinfo(
            host or None, 0, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE
        )
    except (OSError, UnicodeError) as error:
        message = f"cannot serve HTTP on {_authority(host, port)}: {error}"
        raise SituateError("cannot_listen", message) from error
    return list(dict.fromkeys(str(entry[4][0]) for entry in sorted(found)))


async def _listen(runner: web.AppRunner, addresses: list[str], port: int) -> int:
    """Bind the addresses, and return the port. Only the first must work: IPv6 may be off."""
    for address in addresses:
        try:
            await web.TCPSite(runner, address, port).start()
            port = runner.addresses[0][1]
        except (OSError, OverflowError) as error:
            if address == addresses[0]:
                cause = getattr(error, "strerror", None) or str(error)
                where = _authority(address, port)
                message = f"cannot serve HTTP on {where}: {cause.rpartition(': ')[2]}"
                raise SituateError("cannot_listen", message) from error
    return port


def _authority(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
