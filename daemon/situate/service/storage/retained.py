"""What the broker may retain: other programs' messages, and the daemon's own topics.

A broker sends a retained message again at each subscription, with no identity and no date, and
MQTT 3.1.1 does not say which live messages it retained. So one is news only if it is none of those
that the broker may still hold from before: the copy that it last sent, and each live one since.
"""

from __future__ import annotations

from collections.abc import Collection
from hashlib import blake2b

from situate.service.storage.journal import Journal

_TABLES = (
    "CREATE TABLE IF NOT EXISTS daemon_candidates (topic INTEGER PRIMARY KEY, digests BLOB)",
    "CREATE TABLE IF NOT EXISTS daemon_published "
    "(prefix TEXT, topic TEXT, PRIMARY KEY (prefix, topic)) WITHOUT ROWID",
)
_DIGEST = 8  # bytes
_MOST_CANDIDATES = 32
_ANY = bytes(_DIGEST)  # stands for the candidates that there was no room for


class RetainedMessages:
    """Works within the caller's transaction, and keeps nothing outside it."""

    def __init__(self, journal: Journal) -> None:
        self._journal, self._database = journal, journal.connection
        _make_tables(journal)

    def may_be_old(self, topic: str, payload: bytes) -> bool:
        key, digest = _digests(topic, payload)
        if self._journal.has_seen(_number(digest), _number(digest)):
            return True
        candidates = self._candidates(key)
        return digest in candidates or _ANY in candidates or self._was_last(key, digest)

    def saw_state(self, topic: str, payload: bytes) -> None:
        """A live message on a device's topic."""
        key, digest = _digests(topic, payload)
        candidates = self._candidates(key)
        if candidates[:1] != [digest]:
            candidates = [digest, *(other for other in candidates if other != digest)]
            if len(candidates) > _MOST_CANDIDATES:
                candidates[_MOST_CANDIDATES - 1 :] = [_ANY]
            self._store(key, candidates)

    def saw_reports(self, topic: str, payload: bytes, at: float | None) -> None:
        """A message on a report topic, where any number of senders may mix.

        With a time, it is remembered for as long as its reports are. Otherwise, until the next.
        """
        key, digest = _digests(topic, payload)
        self._journal.see(key if at is None else _number(digest), _number(digest), at)

    def broker_holds(self, topic: str, payload: bytes, *, lately: bool) -> None:
        """That rules out the rest, but for one that came `lately`: storing it may take a moment."""
        key, digest = _digests(topic, payload)
        candidates = self._candidates(key)
        if (narrowed := list(dict.fromkeys([*candidates[:lately], digest]))) != candidates:
            self._store(key, narrowed)
            self._database.execute("DELETE FROM daemon_seen WHERE key = ?", (key,))

    def _was_last(self, key: int, digest: bytes) -> bool:
        return self._journal.has_seen(key, _number(digest))

    def _candidates(self, key: int) -> list[bytes]:
        """The latest first."""
        query = "SELECT digests FROM daemon_candidates WHERE topic = ?"
        (digests,) = self._database.execute(query, (key,)).fetchone() or (b"",)
        return [digests[at : at + _DIGEST] for at in range(0, len(digests), _DIGEST)]

    def _store(self, key: int, candidates: list[bytes]) -> None:
        query = "INSERT OR REPLACE INTO daemon_candidates VALUES (?, ?)"
        self._database.execute(query, (key, b"".join(candidates)))


class PublishedTopics:
    """The topics that the daemon has left retained. Some brokers give none to a wildcard."""

    def __init__(self, journal: Journal, prefix: str) -> None:
        self._database, self._prefix = journal.connection, prefix
        _make_tables(journal)

    def read(self) -> list[str]:
        query = "SELECT topic FROM daemon_published WHERE prefix = ?"
        return [topic for (topic,) in self._database.execute(query, (self._prefix,))]

    def update(self, added: Collection[str], cleared: Collection[str]) -> None:
        """Commits."""
        with self._database:
            for query, topics in (
                ("INSERT OR IGNORE INTO daemon_published VALUES (?, ?)", added),
                ("DELETE FROM daemon_published WHERE prefix = ? AND topic = ?", cleared),
            ):
                self._database.executemany(query, [(self._prefix, topic) for topic in topics])


def _make_tables(journal: Journal) -> None:
    for statement in _TABLES:
        journal.connection.execute(statement)


def _digests(topic: str, payload: bytes) -> tuple[int, bytes]:
    """Of the topic, and of the whole message."""
    state = blake2b(topic.encode(), digest_size=_DIGEST)
    key = _number(state.digest())
    state.update(b"\0" + payload)
    return key, state.digest()


def _number(digest: bytes) -> int:
    return int.from_bytes(digest, signed=True)
