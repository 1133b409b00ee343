"""Keeps the log short: holders store snapshots of their journals, and what all have is trimmed.

Retention has already been applied to a journal, and knows which old reports must stay. So the
snapshots are as large as the journals, and the log holds about a tenth of the retention's span.
"""

from __future__ import annotations

import asyncio
import contextlib
import secrets
import sqlite3
import time
from collections.abc import Mapping
from pathlib import Path

from situate.service.background.pool import WorkerPool
from situate.service.background.worker import WorkerFault
from situate.service.cluster.jetstream.records import GATEWAY, roles
from situate.service.cluster.jetstream.registry import Agreement, Registry
from situate.service.cluster.jetstream.servers import Unavailable
from situate.service.cluster.parts import NodeParts
from situate.service.cluster.replica import Replica
from situate.service.logs import log
from situate.service.storage.journal import Journal

_LONGEST_PAUSE = 10.0  # seconds between two looks
_LEAST_BYTES = 64 << 20  # a log is kept below this, or below the size of the snapshots


class Compaction:
    def __init__(self, parts: NodeParts, replicas: Mapping[str, Replica]) -> None:
        self._parts, self._replicas, self._registry = parts, replicas, parts.registry
        self._span = (parts.config.journal.retention or float("inf")) / 10
        self._trimmable = 0

    async def run(self) -> None:
        """Run until cancelled."""
        while True:
            await asyncio.sleep(min(max(self._span / 4, 0.25), _LONGEST_PAUSE))
            for replica in [each for each in self._replicas.values() if each.held and each.ready]:
                try:
                    if replica.role == GATEWAY:
                        await self._look_at_log()
                    await self._snapshot_if_wanted(replica)
                except (Unavailable, WorkerFault, OSError) as error:
                    log.warning("compaction_failed", role=replica.role, error=str(error)[-500:])

    async def _look_at_log(self) -> None:
        agreement, state = self._registry.agreement, await self._parts.log.state()
        # One look late, so that a standby that is a moment behind need not start over.
        if state.messages and self._trimmable >= state.first_seq:
            await self._parts.log.trim(self._trimmable)
            log.info("log_trimmed", through=self._trimmable)
            return await self._delete_unused()
        self._trimmable = min(agreement.snapshots.get(r, (0,))[0] for r in roles(agreement.shards))
        under_way = (
            self._trimmable < agreement.snapshots_wanted or self._trimmable >= state.first_seq
        )
        if state.messages and not under_way and await self._is_due(state.first_seq, state.bytes):
            position = await self._replicas[GATEWAY].commit_position()

            def want(draft: Agreement) -> bool:
                draft.snapshots_wanted = max(draft.snapshots_wanted, position)
                return True

            await self._registry.change(want)

    async def _is_due(self, first: int, size: int) -> bool:
        if time.time() - await self._parts.log.stored_at(first) > self._span:
            return True
        return size > _LEAST_BYTES and size > sum(f.size or 0 for f in await self._registry.files())

    async def _snapshot_if_wanted(self, replica: Replica) -> None:
        agreement = self._registry.agreement
        if agreement.snapshots.get(replica.role, (0,))[0] >= agreement.snapshots_wanted:
            return
        position, journal = await replica.commit_position(), replica.journal
        if journal is None or position < agreement.snapshots_wanted:
            return
        path = replica.folder / "snapshot"
        pool = WorkerPool(_Copyable(journal), self._parts.thread.call, self._parts.config.questions)
        try:
            await pool.submit(_Copyable.copy_to, path, bounded=False)
            snapshot = await store_snapshot(self._registry, replica.role, position, path)
        finally:
            await pool.close()
            path.unlink(missing_ok=True)

        def register(draft: Agreement) -> bool:
            if newer := draft.snapshots.get(replica.role, (0,))[0] < position:
                draft.snapshots[replica.role] = snapshot
            return newer

        await self._registry.change(register)

    async def _delete_unused(self) -> None:
        snapshots = self._registry.agreement.snapshots
        for file in await self._registry.files():
            kind, role, position, *_ = *file.name.split("."), "", ""
            latest = snapshots.get(role) if kind == "snapshot" else None
            if latest and file.name != latest[1] and int(position) <= latest[0]:
                await self._registry.delete(file.name)


async def store_snapshot(
    registry: Registry, role: str, position: int, path: Path
) -> tuple[int, str]:
    """The journal at `path` holds the log through at least that position."""
    name = f"snapshot.{role}.{position}.{secrets.token_hex(4)}"
    with path.open("rb") as file:
        await registry.upload(name, file)
    return position, name


class _Copyable:
    """A journal, for a worker to copy."""

    revision = 0

    def __init__(self, journal: Journal) -> None:
        self.snapshot = journal.snapshot

    def read_through(self, snapshot: sqlite3.Connection) -> None:
        self._source = snapshot

    def copy_to(self, path: Path) -> None:
        path.unlink(missing_ok=True)
        with contextlib.closing(sqlite3.connect(path)) as copy:
            self._source.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")
            copy.execute("VACUUM")
