"""The HTTP server. No request changes the daemon's state."""

from __future__ import annotations

import asyncio
import contextlib
import hashlib
import ipaddress
import logging
import socket
from collections.abc import AsyncIterator, Callable, Iterable
from pathlib import Path
from typing import Any

from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError
from aiohttp.typedefs import Handler

from situate.errors import SituateError
from situate.service.monitoring.dashboard_state import DashboardEntry, DashboardState
from situate.service.web.guard import HEADERS, Guard
from situate.service.web.questions import Ask, Busy, Questions
from situate.service.web.stream import Streams
from situate.service.web.surroundings import Surroundings
from situate.service.web.wire import encode

Health = Callable[[], tuple[bool, dict[str, Any]]]

MOST_STEPS = 20  # of a network that a browser may ask to see

_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_TYPES |= {".svg": "image/svg+xml", ".txt": "text/plain"}
_OPEN = {"/static/base.css", "/static/icon.svg"}  # what the token form needs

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
    site = _Site(Guard(token, names, allowed_hosts), dashboard, questions, health, metrics)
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


class _Site:
    """The routes."""

    def __init__(
        self,
        guard: Guard,
        dashboard: DashboardState,
        questions: Questions,
        health: Health,
        metrics: Callable[[], bytes],
    ) -> None:
        self._guard = guard
        self._dashboard = dashboard
        self._questions = questions
        self._health = health
        self._metrics = metrics
        # Held in memory: no request touches the disk, or can name a file outside this list.
        folder = Path(__file__).with_name("static")
        self._files = {
            path.relative_to(folder).as_posix(): path.read_bytes()
            for path in folder.rglob("*")
            if path.suffix in _TYPES
        }
        self._tags = {name: hashlib.sha256(body).hexdigest() for name, body in self._files.items()}

    def application(self, streams: Streams) -> web.Application:
        app = web.Application(middlewares=[self._check], client_max_size=8192)
        app.on_response_prepare.append(_add_headers)
        app.router.add_get("/", self._static)
        app.router.add_get("/static/{name:.+}", self._static)
        app.router.add_post("/", self._login)  # at the page's own address, so that links survive
        app.router.add_get("/healthz", self._healthz)
        app.router.add_get("/metrics", self._prometheus)
        app.router.add_get("/api/events", streams.handle, allow_head=False)
        app.router.add_get("/api/history", self._history)
        app.router.add_get("/api/{part:explain|suggest|network}", self._question)
        return app

    @web.middleware
    async def _check(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        self._guard.check_site(request)
        signing_in = request.method == "POST" and request.path == "/"
        if signing_in or request.path in _OPEN or self._guard.admits(request):
            return await handler(request)
        if request.path == "/":
            return self._form(wrong=False)
        raise web.HTTPUnauthorized(
            text="Send the token as 'Authorization: Bearer TOKEN'.\n",
            headers={"WWW-Authenticate": "Bearer"},
        )

    def _form(self, *, wrong: bool) -> web.Response:
        page = self._files["login.html"]
        return web.Response(
            status=401,
            body=page.replace(b' role="alert" hidden', b' role="alert"') if wrong else page,
            content_type="text/html",
            charset="utf-8",
            headers={"WWW-Authenticate": "Bearer"},
        )

    async def _login(self, request: web.Request) -> web.Response:
        try:
            offered = (await request.post()).get("token")
        except (ValueError, LookupError):  # not a form, or not in a known encoding
            offered = None
        if not isinstance(offered, str) or not self._guard.is_token(offered):
            return self._form(wrong=True)
        response = web.Response(status=303, headers={"Location": "./"})
        self._guard.remember(request, response)
        return response

    async def _static(self, request: web.Request) -> web.Response:
        name = request.match_info.get("name", "index.html")
        if name not in self._files:
            raise web.HTTPNotFound
        headers = {"ETag": f'"{self._tags[name]}"', "Cache-Control": "no-cache"}
        if request.headers.get("If-None-Match") == headers["ETag"]:
            return web.Response(status=304, headers=headers)
        kind = _TYPES[Path(name).suffix]
        return web.Response(
            body=self._files[name], content_type=kind, charset="utf-8", headers=headers
        )

    async def _healthz(self, request: web.Request) -> web.Response:
        healthy, details = self._health()
        return _json(encode(details), 200 if healthy else 503)

    async def _prometheus(self, request: web.Request) -> web.Response:
        kind = "text/plain; version=0.0.4; charset=utf-8"
        return web.Response(body=self._metrics(), headers={"Content-Type": kind})

    async def _history(self, request: web.Request) -> web.Response:
        history = self._target(request).history
        assert history is not None
        return _json(encode(history.as_json()))

    async def _question(self, request: web.Request) -> web.Response:
        """Browsers do not write questions. They pick one of three, about a published target."""
        _, variable, args = self._target(request).key
        part = request.match_info["part"]
        question: dict[str, Any] = {"variable": variable, "args": list(args), part: True}
        if part == "network":
            steps = request.query.get("steps", "3")
            if steps not in map(str, range(1, MOST_STEPS + 1)):
                raise web.HTTPBadRequest(text=f"steps must be from 1 to {MOST_STEPS}.\n")
            question["steps"] = int(steps)
        try:
            return _json(await self._questions.answer(question))
        except Busy:
            raise web.HTTPTooManyRequests(
                text="Too many questions are waiting.\n", headers={"Retry-After": "2"}
            ) from None

    def _target(self, request: web.Request) -> DashboardEntry:
        args = tuple(request.query.getall("arg", ()))
        entry = self._dashboard.entry(("posterior", request.query.get("variable", ""), args))
        if entry is None:
            raise web.HTTPNotFound(text="No such target is published.\n")
        return entry


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(HEADERS)
    response.headers.setdefault("Cache-Control", "no-store")
    response.headers["Server"] = "situate"


def _json(body: bytes, status: int = 200) -> web.Response:
    return web.Response(body=body, status=status, content_type="application/json")
