"""What the server answers. No request changes the daemon's state, though one may steer the demo."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from situate.service.monitoring.dashboard_state import DashboardEntry, DashboardState
from situate.service.web.guard import HEADERS, Guard
from situate.service.web.questions import Busy, Questions
from situate.service.web.starter import commands, first_report
from situate.service.web.stream import Streams
from situate.service.web.surroundings import Surroundings
from situate.service.web.wire import encode

Health = Callable[[], tuple[bool, dict[str, Any]]]

MOST_STEPS = 20  # of a network that a browser may ask to see

_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_TYPES |= {".svg": "image/svg+xml", ".txt": "text/plain"}
_OPEN = {"/static/base.css", "/static/icon.svg"}  # what the token form needs


class Site:
    def __init__(
        self,
        guard: Guard,
        dashboard: DashboardState,
        questions: Questions,
        health: Health,
        metrics: Callable[[], bytes],
        daemon: Surroundings | None,
    ) -> None:
        self._daemon = daemon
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
        app.router.add_get("/api/earlier", self._earlier)
        app.router.add_get("/api/starter", self._starter)
        if self._dashboard.control_story is not None:
            app.router.add_post("/api/story/{order}", self._story)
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
        return _json(await self._ask(question))

    async def _earlier(self, request: web.Request) -> web.Response:
        before = request.query.get("before", "")
        if not (before.isascii() and before.isdigit() and len(before) < 19):
            raise web.HTTPBadRequest(text="before must be the id of an event.\n")
        events = await self._daemon.events.store.before(int(before)) if self._daemon else []
        return _json(encode(list(map(self._dashboard.coloured, events))))

    async def _starter(self, request: web.Request) -> web.Response:
        daemon, found = self._daemon, None
        if daemon is not None and (broker := daemon.broker()):
            found = await first_report(daemon.kb(), daemon.config, self._ask)
            if found:
                found["commands"] = commands(found["report"], daemon.config, broker)
        return _json(encode(found or {}))

    async def _story(self, request: web.Request) -> web.Response:
        control = self._dashboard.control_story
        if control is None or not control(request.match_info["order"]):
            raise web.HTTPNotFound
        return web.Response(status=204)

    async def _ask(self, question: dict[str, Any]) -> bytes:
        try:
            return await self._questions.answer(question)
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
