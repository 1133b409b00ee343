"""Takes a batch from the inbox, commits it to the journal, and only then acknowledges it."""

from __future__ import annotations

import contextlib
import sqlite3
import time

from situate.service.logs import log
from situate.service.mqtt.inbox import Inbox
from situate.service.mqtt.messages import Delivery
from situate.service.mqtt.outbox import Outbox
from situate.service.mqtt.session import Session
from situate.service.pipeline.intake import Taken
from situate.service.pipeline.journalled import JournalledWorkspace
from situate.service.pipeline.thread import WorkspaceThread
from situate.service.storage.journal import Journal
from situate.service.storage.retained import PublishedTopics

_RETRY = 1.0
_NOTES_INTERVAL = 0.5
_MOST_TOPICS = 500  # in one transaction, since reports wait for it


class Committer:
    """It also saves what the session and the outbox must know after a restart."""

    def __init__(
        self,
        journal: Journal,
        workspace: JournalledWorkspace,
        thread: WorkspaceThread,
        session: Session,
        inbox: Inbox,
        outbox: Outbox,
    ) -> None:
        self._journal, self._workspace, self._thread = journal, workspace, thread
        self._session, self._inbox, self._outbox = session, inbox, outbox
        self._acknowledgements = session.acknowledgements
        self._published = PublishedTopics(journal, outbox.prefix)
        outbox.remember(self._published.read())
        self._batch: list[Delivery] = []  # kept until it is committed
        self._saved = self._acknowledgements.notes()
        self._retry_at = self._noted_at = self._listed_at = 0.0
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
        if time.monotonic() < self._retry_at or not self.waiting:
            return None
        self._batch = batch = self._batch or self._inbox.take()
        notes = self._acknowledgements.notes(batch)
        news = {name: note for name, note in notes.items() if note != self._saved[name]}
        try:
            if self.error is not None:
                # A failed commit costs a new workspace, so first see whether it is worth trying.
                size = sum(len(delivery.payload) for delivery in batch)
                await self._thread.call(self._journal.check_room, 4 * size + (256 << 10))
            taken = await self._thread.call(self._workspace.take, batch, news)
        except sqlite3.Error as error:
            self.error = f"reports are not being acknowledged: {error}"
            log.error("journal_failed", error=str(error), folder=str(self._journal.folder))
            self._retry_at = time.monotonic() + _RETRY
            return None
        self._acknowledgements.committed(batch)
        self._session.acknowledge()
        if self.error is not None:
            log.info("journal_recovered")
        self._batch, self._saved, self.error = [], notes, None
        if time.monotonic() - self._listed_at > _NOTES_INTERVAL:
            await self._list_topics()
        return taken

    async def idle(self) -> None:
        """No message waits."""
        if time.monotonic() - self._noted_at > _NOTES_INTERVAL:
            self._session.confirm()
            await self.save_notes()
        if time.monotonic() - self._listed_at > _NOTES_INTERVAL:
            await self._list_topics()

    async def finish(self) -> None:
        """Once the inbox is closed and empty, save what the broker retains."""
        if not self.waiting:
            await self._session.review_last()
            while await self.commit():
                pass
            while await self._list_topics():
                pass

    async def save_notes(self) -> None:
        """Commit the state of the acknowledgements, and the journal's deferred notes."""
        self._noted_at = time.monotonic()
        notes = self._acknowledgements.notes()
        if not self._batch and (notes != self._saved or self._journal.has_deferred_notes):
            with contextlib.suppress(sqlite3.Error):  # they are tried again later
                await self._thread.call(self._journal.save_notes, notes)
                self._saved = notes

    async def _list_topics(self) -> bool:
        """Save some of the changes to the set of retained topics. Returns whether more wait."""
        added, cleared = self._outbox.unlisted(_MOST_TOPICS)
        more = len(added) + len(cleared) >= _MOST_TOPICS
        try:
            if added or cleared:
                await self._thread.call(self._published.update, added, cleared)
                self._outbox.listed(added, cleared)
        except sqlite3.Error:
            more = False  # they are tried again later
        self._listed_at = 0.0 if more else time.monotonic()
        return more
