"""What the gateway must know to carry on from another: its journal, and how the log copies it.

The journal holds what a daemon's does besides reports: which messages may come again, what the
broker retains, and what devices last said. It also holds which shards were sent each report id.
Each record carries the rows that its batch changed, and the gateway commits them only once the log
has the record. Everything here blocks, and runs in the workspace's thread.
"""

from __future__ import annotations

import base64
from collections.abc import Iterable, Sequence
from typing import Any

import orjson

from situate.service.cluster.jetstream.records import GATEWAY, Record, read_position, write_position
from situate.service.storage.journal import Journal
from situate.service.storage.retained import RetainedMessages

TABLES = {"daemon_notes": "name", "daemon_seen": "key", "daemon_candidates": "topic"}  # with keys
_IDS = (
    "CREATE TABLE IF NOT EXISTS cluster_ids "
    "(id TEXT, shard INTEGER, at REAL, PRIMARY KEY (id, shard)) WITHOUT ROWID"
)
_AT_ONCE = 500  # ids in one query

Claim = tuple[str, int, float | None]  # an id, a shard, and the time by which it may expire


class GatewayState:
    """`last` is the last record applied, without its parts."""

    def __init__(self, journal: Journal) -> None:
        self.journal, self._database = journal, journal.connection
        self._changed: set[tuple[str, Any]] = set()
        self._claims: list[Claim] = []
        RetainedMessages(journal)
        self._database.execute(_IDS)
        self._database.create_function("changed", 2, lambda *row: self._changed.add(row))
        for table, key in TABLES.items():
            for event, row in (("INSERT", "new"), ("UPDATE", "new"), ("DELETE", "old")):
                self._database.execute(
                    f"CREATE TEMP TRIGGER {table}_{event} AFTER {event} ON {table} "
                    f"BEGIN SELECT changed('{table}', {row}.{key}); END"
                )
        self.last = read_position(journal)

    @property
    def has_changes(self) -> bool:
        return bool(self._changed)

    def claimed(self, ids: Sequence[str]) -> dict[str, set[int]]:
        """The shards that have been sent each of these, and may or may not have accepted it."""
        found: dict[str, set[int]] = {}
        for at in range(0, len(ids), _AT_ONCE):
            some = ids[at : at + _AT_ONCE]
            query = f"SELECT id, shard FROM cluster_ids WHERE id IN ({','.join('?' * len(some))})"
            for id_, shard in self._database.execute(query, some):
                found.setdefault(id_, set()).add(shard)
        return found

    def claim(self, claims: list[Claim]) -> None:
        self._database.executemany("REPLACE INTO cluster_ids VALUES (?, ?, ?)", claims)
        self._claims += claims

    def changes(self) -> bytes:
        """The gateway's part of a record: all that has changed since the last."""
        rows = []
        for table, key in self._changed:
            query = f"SELECT * FROM {table} WHERE {TABLES[table]} = ?"
            row = self._database.execute(query, (key,)).fetchone()
            rows.append((table, key, row and [_to_json(value) for value in row]))
        part = orjson.dumps({"rows": rows, "ids": self._claims})
        self._changed.clear()
        self._claims = []
        return part

    def apply(self, records: Sequence[Record]) -> None:
        """Follow another node's gateway."""
        for record in records:
            part = orjson.loads(record.parts[GATEWAY])
            for table, key, row in part["rows"]:
                if row is None:
                    self._database.execute(f"DELETE FROM {table} WHERE {TABLES[table]} = ?", (key,))
                else:
                    query = f"REPLACE INTO {table} VALUES ({','.join('?' * len(row))})"
                    self._database.execute(query, [_from_json(value) for value in row])
            self.claim(part["ids"])
        self.commit(records[-1])

    def commit(self, record: Record) -> None:
        write_position(self.journal, record)
        self._database.commit()
        self._changed.clear()
        self._claims = []
        self.last = record._replace(parts={})

    def roll_back(self) -> None:
        self._database.rollback()
        self._changed.clear()
        self._claims = []

    def forget(self, before: float, seen_before: float) -> None:
        """Each copy does this for itself, as retention has deleted those reports everywhere."""
        changed = set(self._changed)
        with self._database:
            self._database.execute("DELETE FROM cluster_ids WHERE at < ?", (before,))
            self.journal.forget_seen(seen_before)
        self._changed = changed

    def names(self, note: str) -> set[str]:
        return set(orjson.loads(self.journal.note(note) or b"[]"))

    def add_names(self, note: str, names: Iterable[str]) -> None:
        self.journal.set_note(note, orjson.dumps(sorted({*self.names(note), *names})))


def _to_json(value: object) -> object:
    return [base64.b64encode(value).decode()] if isinstance(value, bytes) else value


def _from_json(value: object) -> object:
    return base64.b64decode(value[0]) if isinstance(value, list) else value
