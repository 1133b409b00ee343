"""Takes a batch from the inbox, commits it to the journal, and only then acknowledges it."""

from __future__ import annotations

import contextlib
import sqlite3
import time
from collections.abc import Callable

from situate.service.logs import log
from situate.service.mqtt.connection import Delivery
from situate.service.mqtt.inbox import Inbox
from situate.service.mqtt.session import Session
from situate.service.pipeline.intake import Taken
from situate.service.pipeline.journalled import JournalledWorkspace
from situate.service.pipeline.thread import WorkspaceThread
from situate.service.storage.journal import Journal

_RETRY = 1.0
_NOTES_INTERVAL = 0.5


class Committer:
    """`republish` publishes something again, for the sake of the broker's confirmation."""

    def __init__(
        self,
        journal: Journal,
        workspace: JournalledWorkspace,
        thread: WorkspaceThread,
        session: Session,
        inbox: Inbox,
        republish: Callable[[], None],
    ) -> None:
        self._journal, self._workspace, self._thread = journal, workspace, thread
        self._session, self._inbox, self._republish = session, inbox, republish
        self._batch: list[Delivery] = []  # kept until it is committed
        self._saved_receipts = bytes(session.receipts)
        self._retry_at = self._noted_at = 0.0
        self.error: str | None = None  # why reports are not being acknowledged

    @property
    def waiting(self) -> int:
        """Messages that have arrived and are not committed."""
        return len(self._inbox) + len(self._batch)

    @property
    def oldest(self) -> float:
        """The monotonic time at which the first of those arrived, or infinity."""
        return self._batch[0].arrived if self._batch else self._inbox.oldest

    async def commit(self) -> Taken | None:
        """What the next batch came to. None if there is none, or the journal cannot take it."""
        receipts = self._session.receipts
        if time.monotonic() < self._retry_at or not self.waiting:
            return None
        if not self._batch:
            self._batch = self._inbox.take()
            receipts.take(self._batch)
        saved = bytes(receipts)
        try:
            if self.error is not None:
                # A failed commit costs a new workspace, so first see whether it is worth trying.
                size = sum(len(delivery.payload) for delivery in self._batch)
                await self._thread.call(self._journal.check_room, 4 * size + (256 << 10))
            taken = await self._thread.call(self._workspace.take, self._batch, {"receipts": saved})
        except sqlite3.Error as error:
            self.error = f"reports are not being acknowledged: {error}"
            log.error("journal_failed", error=str(error), folder=str(self._journal.folder))
            self._retry_at = time.monotonic() + _RETRY
            return None
        for delivery in self._batch:
            if delivery.link is not None:
                delivery.link.acknowledge(delivery)
        receipts.acknowledged()
        if self._inbox.link is not None:
            self._inbox.link.flush()
        if self.error is not None:
            log.info("journal_recovered")
        self._batch, self._saved_receipts, self.error = [], saved, None
        return taken

    async def idle(self) -> None:
        """No message waits."""
        if time.monotonic() - self._noted_at > _NOTES_INTERVAL:
            await self.save_notes()

    def settle(self) -> None:
        """Drop the receipts of acknowledgements that the broker has read."""
        if self._session.link is not None and not self._inbox:
            self._session.receipts.settle(self._session.link.confirmed)

    async def save_notes(self) -> None:
        """Commit the receipts, and the journal's deferred notes."""
        session, receipts = self._session, self._session.receipts
        self._noted_at = time.monotonic()
        if self._batch:
            return  # its receipts must not be saved without it
        self.settle()
        if session.link is not None and not self._inbox:
            if session.stable:
                receipts.forget_earlier()
            if receipts.awaited:
                self._republish()
        saved = bytes(receipts)
        if saved != self._saved_receipts or self._journal.has_deferred_notes:
            with contextlib.suppress(sqlite3.Error):  # they are tried again later
                await self._thread.call(self._journal.save_notes, {"receipts": saved})
                self._saved_receipts = saved
