"""Pushes the dashboard's state to browsers as server-sent events.

Each browser is sent what changed since it was last written to. A slow one therefore skips
intermediate values, and holds one chunk of memory until it reads on or is dropped.
"""

from __future__ import annotations

import asyncio
import contextlib
import time
from collections.abc import Iterator
from typing import Any

from aiohttp import web

from situate.service.monitoring.colours import GroupColours
from situate.service.monitoring.dashboard_state import (
    DashboardEntry,
    DashboardState,
    DashboardUpdate,
)
from situate.service.web.wire import encode

BROWSERS = 64
INTERVAL = 0.2  # seconds between updates, at least
HEARTBEAT = 5.0  # so that a page can tell silence from a lost connection
STALLED = 30.0  # a browser that takes this long over one chunk is dropped
CHUNK = 250  # entries in one event
SHARE = 0.03  # of the event loop's time, for all browsers together
BURST = 0.01, 0.15  # seconds of work with no pause; more for a whole copy, so that it loads at once


class Streams:
    """The open event streams."""

    def __init__(self, dashboard: DashboardState) -> None:
        self._dashboard = dashboard
        self._open: set[asyncio.Task[Any]] = set()
        # For changes and for whole copies: when the work so far will have been within its share.
        self._paid = [0.0, 0.0]

    async def handle(self, request: web.Request) -> web.StreamResponse:
        """Serve one browser until it leaves, stalls, or the server stops."""
        if len(self._open) >= BROWSERS:
            raise web.HTTPServiceUnavailable(text=f"{BROWSERS} pages are already open.\n")
        response = web.StreamResponse(
            headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}
        )
        task = asyncio.current_task()
        assert task is not None
        self._open.add(task)
        try:
            with contextlib.suppress(ConnectionError, TimeoutError):
                await response.prepare(request)
                await self._push(response)
        finally:
            self._open.discard(task)
            if request.transport is not None:
                request.transport.abort()  # a polite close would wait for a stalled reader
        return response

    def watched(self) -> bool:
        return bool(self._open)

    def close(self) -> None:
        """End every stream. The pages reconnect by themselves."""
        for task in self._open:
            task.cancel()

    async def _push(self, response: web.StreamResponse) -> None:
        loop = asyncio.get_running_loop()
        seen: int | None = None
        written = loop.time()
        while True:
            if seen != self._dashboard.revision or loop.time() - written > HEARTBEAT:
                started = time.thread_time()  # waiting for a busy processor is not work
                update = self._dashboard.since(seen)
                seen = update.revision
                for event in _events(update, self._dashboard.colours):
                    data = b"data: " + encode(event) + b"\n\n"
                    cost = time.thread_time() - started
                    paid = max(self._paid[update.reset], loop.time()) + cost / SHARE
                    self._paid[update.reset] = paid
                    async with asyncio.timeout(STALLED):
                        await response.write(data)
                    await asyncio.sleep(max(0.0, paid - loop.time() - BURST[update.reset] / SHARE))
                    started, written = time.thread_time(), loop.time()
            await asyncio.sleep(INTERVAL)


def _events(update: DashboardUpdate, colours: GroupColours) -> Iterator[dict[str, Any]]:
    """One update, in pieces small enough not to hold up the event loop."""
    event: dict[str, Any] = {
        "reset": update.reset,
        "removed": update.removed,
        "feeds": update.feeds,
        "events": update.events,
        "now": time.time(),
    }
    event.update(update.sections.items())
    for start in range(0, max(1, len(update.entries)), CHUNK):
        event["entries"] = [_row(each, colours) for each in update.entries[start : start + CHUNK]]
        event["more"] = start + CHUNK < len(update.entries)
        yield event
        event = {}


def _row(entry: DashboardEntry, colours: GroupColours) -> tuple[Any, ...]:
    if entry.key[0] == "hypothesis":
        return (*entry.key, entry.payload, colours.get(entry.key[1]))
    # JavaScript reorders the keys of an object when they look like numbers, hence the list.
    states = list(entry.payload.get("posterior") or ())
    return (*entry.key, entry.payload, states, entry.changed)
