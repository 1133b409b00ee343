"""One node's copy of one role: a journal that follows the log, and serves while the role is held.

A holder that has been replaced without knowing it can do no lasting harm. The role has one MQTT
client id, so the broker drops its connection when the next holder connects and publishes all anew.
And it publishes on a later connection only after the registry has confirmed it, by which time any
successor has yet to connect.
"""

from __future__ import annotations

import abc
import asyncio
import contextlib
import shutil
import sqlite3
from collections.abc import AsyncIterator, Callable, Coroutine, Sequence
from pathlib import Path
from typing import Any

from situate.config.file import Config
from situate.errors import SituateError
from situate.knowledge.kb import Json
from situate.service.cluster.jetstream.log import Trimmed
from situate.service.cluster.jetstream.records import GATEWAY, POSITION, Record
from situate.service.cluster.jetstream.servers import RETRY, Unavailable
from situate.service.cluster.parts import NodeParts
from situate.service.logs import log
from situate.service.mqtt.duty import Duty
from situate.service.storage.journal import DATABASE, Journal
from situate.service.tasks import end

_LOST = "JetStream's log lacks reports that no snapshot holds: was its stream purged by hand?"
_REOPEN = 1.0  # seconds after a failure
_STANDBY_PAUSE = 0.2  # seconds, in which records gather to be taken together


def folder_of(config: Config, role: str) -> Path:
    assert config.data is not None
    return config.data / (role if role == GATEWAY else f"shard-{role}")


class Replica(Duty, abc.ABC):
    """`position` is that of the last record handed on, and `seen` how far the log has been read."""

    connected = "role_connected"

    def __init__(self, parts: NodeParts, role: str) -> None:
        self.parts, self.role = parts, role
        self.folder = folder_of(parts.config, role)
        self.journal: Journal | None = None
        self.position = self.seen = 0
        self.ready = False  # it has caught up with the log since it was opened
        self.leaving = False  # it is handing the role over
        self.error: str | None = None
        self._trimmed_at = -1
        self._news = asyncio.Event()
        self._taken_over = asyncio.Event()

    @property
    def held(self) -> bool:
        return self.parts.registry.agreement.holders.get(self.role) == self.parts.membership.own.run

    def notify(self) -> None:
        self._news.set()
        self._news.clear()
        (self._taken_over.set if self.held else self._taken_over.clear)()

    async def until(self, condition: Callable[[], object], seconds: float | None = None) -> None:
        """It is tried at each `notify`, which comes at least with each heartbeat."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while not condition():
                    await self._news.wait()

    @abc.abstractmethod
    def describe(self) -> Json:
        """For the heartbeat."""

    @abc.abstractmethod
    async def hand_over(self) -> int:
        """Finish what has been begun, and disconnect. Returns how far the log is published."""

    @abc.abstractmethod
    async def commit_position(self) -> int:
        """Have the journal say how far the log has been taken, and return that."""

    @abc.abstractmethod
    async def _work(self, journal: Journal) -> None:
        """Run until cancelled."""

    async def run(self) -> None:
        """Run until cancelled. A journal that fails is opened again, and the log mends it."""
        restore, call = False, self.parts.thread.call
        while True:
            try:
                if restore:
                    await self._restore()
                self.journal = journal = await call(self._open)
                restore = await call(journal.note, POSITION) is None
                if not (restore and self.role in self.parts.registry.agreement.snapshots):
                    restore = False
                    await self._work(journal)
            except* Trimmed:
                if self.position == self._trimmed_at:  # the snapshot did not help
                    self._failed(SituateError("cluster", _LOST))
                    await asyncio.sleep(_REOPEN)
                restore, self._trimmed_at = True, self.position
            except* Unavailable:
                await asyncio.sleep(_REOPEN)
            except* Exception as errors:
                restore = self._failed(errors) or restore
                await asyncio.sleep(_REOPEN)
            finally:
                self.ready = False
                if (opened := self.journal) is not None:
                    self.journal = None
                    await asyncio.shield(call(opened.close))

    def _open(self) -> Journal:
        journal = Journal(self.folder)
        journal.connection.execute("PRAGMA synchronous = NORMAL")  # the log outlives a power cut
        return journal

    def _failed(self, errors: BaseException) -> bool:
        """Returns whether the journal is damaged."""
        while isinstance(errors, BaseExceptionGroup):
            errors = errors.exceptions[0]
        self.error = f"{self.folder}: {errors}"
        if isinstance(errors, sqlite3.Error | SituateError | OSError):
            log.error("journal_failed", error=str(errors), folder=str(self.folder))
        else:
            log.error("fault", code="replica", exc_info=errors)
        return any(sign in str(errors) for sign in ("is malformed", "not a database"))

    async def _restore(self) -> None:
        """Replace the journal with the latest snapshot, or with nothing if the log is whole."""
        await self.parts.registry.read()
        await asyncio.to_thread(shutil.rmtree, self.folder, ignore_errors=True)
        if snapshot := self.parts.registry.agreement.snapshots.get(self.role):
            self.folder.mkdir(parents=True)
            partial = self.folder / "download"
            with partial.open("wb") as file:
                await self.parts.registry.download(snapshot[1], file)
            partial.replace(self.folder / DATABASE)
            log.info("snapshot_restored", role=self.role, position=snapshot[0])

    async def _read(self) -> Sequence[Record]:
        """The next records. The caller advances `position`, and then calls this again."""
        self.seen = max(self.seen, self.position)
        while True:
            if self.seen >= self.parts.log.last:
                self.ready, self.error = True, None
            self.notify()
            if self.ready and not self.held:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_STANDBY_PAUSE):
                        await self._taken_over.wait()
            await self.parts.log.wait_past(self.seen)
            last = self.parts.log.last
            records, seen = await self.parts.log.read(self.position)
            self.ready = self.ready or seen >= last
            if records:
                return records
            self.seen = seen

    async def _catch_up(self) -> None:
        """Wait until every record that was acknowledged by now has been handed on."""
        while True:
            with contextlib.suppress(Unavailable):
                last = (await self.parts.log.state()).last_seq
                break
            await asyncio.sleep(RETRY)
        await self.until(lambda: self.seen >= last)

    @contextlib.asynccontextmanager
    async def _running(self, work: Coroutine[Any, Any, None]) -> AsyncIterator[asyncio.Task[None]]:
        """Its end ends `until`, and its exception is raised."""
        task = asyncio.create_task(work)
        task.add_done_callback(lambda _: self.notify())
        try:
            yield task
        finally:
            await end(task)
        if not task.cancelled():
            task.result()

    async def before_connecting(self) -> None:
        await self._confirm(self.parts.registry.read)

    async def before_publishing(self) -> None:
        run = self.parts.membership.own.run
        await self._confirm(
            lambda: self.parts.registry.change(lambda now: now.holders.get(self.role) == run)
        )

    async def _confirm(self, ask: Callable[[], Coroutine[Any, Any, bool]]) -> None:
        while True:
            with contextlib.suppress(Unavailable):
                if await ask() and self.held:
                    return
                self.notify()
            await asyncio.sleep(RETRY)
