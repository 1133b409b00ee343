"""Notices that files have changed, however they were saved.

File events miss a swapped symbolic link and a replaced folder, and they come in the middle of a
save. So they only say when to look: the files are read, compared, and read again until they rest.
"""

from __future__ import annotations

import asyncio
import contextlib
import os
import time
from collections.abc import AsyncGenerator, Callable
from pathlib import Path

from watchdog import events
from watchdog.observers import Observer
from watchdog.observers.api import BaseObserver

from situate.errors import SituateError
from situate.service.logs import log

Files = dict[str, bytes]
Contents = Files | str  # or the reason why they cannot be read

RESCAN = 2.0
_QUIET = 0.05
_GRACE = 0.5  # for a file that has gone or is empty, which is how many editors begin to save
_LONGEST_WAIT = 5.0

# Opening and reading raise events too, and must not: we read.
_WRITES: list[type[events.FileSystemEvent]] = [
    events.FileCreatedEvent,
    events.FileDeletedEvent,
    events.FileModifiedEvent,
    events.FileMovedEvent,
    events.DirCreatedEvent,
    events.DirDeletedEvent,
    events.DirMovedEvent,
]


def read_contents(read: Callable[[], Files]) -> Contents:
    try:
        return read()
    except SituateError as error:
        return error.message
    except OSError as error:
        return f"{error.filename}: {error.strerror}"


class Watcher(events.FileSystemEventHandler):
    """Follows what `read` gives for the file or folder at `path`, starting from `known`."""

    def __init__(self, path: Path, read: Callable[[], Files], known: Contents) -> None:
        self._path = path.absolute()
        self._read = read
        self._known = known
        self._loop = asyncio.get_running_loop()
        self._hint = asyncio.Event()
        self._observer: BaseObserver | None = None
        self._interval = RESCAN

    def look(self) -> None:
        self._hint.set()

    async def changes(self) -> AsyncGenerator[Contents, None]:
        try:
            await asyncio.to_thread(self._observe)
            self.look()  # something may have been saved since `known` was read
            while True:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(self._interval):
                        await self._hint.wait()
                    await asyncio.sleep(_QUIET)
                self._hint.clear()
                found = await self._at_rest()
                if found != self._known:
                    self._known = found
                    yield found
                    # The folder that was being watched may be another one now.
                    await asyncio.to_thread(self._observe)
                    self.look()
        finally:
            if self._observer is not None:
                self._observer.stop()

    def on_any_event(self, event: events.FileSystemEvent) -> None:
        for path in (event.src_path, event.dest_path):
            name = os.path.basename(os.fsdecode(path))
            # Kubernetes swaps a link called `..data`.
            named = name.lower().endswith((".yaml", ".yml")) or name.startswith("..")
            if named or name == self._path.name or event.is_directory:
                with contextlib.suppress(RuntimeError):  # the loop has closed
                    self._loop.call_soon_threadsafe(self.look)
                return

    async def _at_rest(self) -> Contents:
        began = rested = time.monotonic()
        found = await asyncio.to_thread(self._contents)
        while found != self._known and time.monotonic() - began < _LONGEST_WAIT:
            await asyncio.sleep(_QUIET)
            again = await asyncio.to_thread(self._contents)
            if again != found:
                found, rested = again, time.monotonic()
            elif not self._shrunk(found) or time.monotonic() - rested > _GRACE:
                break
        return found

    def _contents(self) -> Contents:
        began = time.thread_time()
        found = read_contents(self._read)
        self._interval = max(RESCAN, 100 * (time.thread_time() - began))
        return found

    def _shrunk(self, found: Contents) -> bool:
        if isinstance(found, str):
            return True
        known = {} if isinstance(self._known, str) else self._known
        return any(content and not found.get(name) for name, content in known.items())

    def _observe(self) -> None:
        if self._observer is not None:
            self._observer.stop()
        self._observer = Observer()
        self._observer.start()
        real = self._path.resolve()
        places = {self._path.parent: False, real.parent: False}
        if real.is_dir():
            places[real] = True
        for place, recursive in places.items():
            try:
                self._observer.schedule(self, str(place), recursive=recursive, event_filter=_WRITES)
            except OSError as error:
                log.debug("not_watching", path=str(place), error=str(error))  # rescans still work
