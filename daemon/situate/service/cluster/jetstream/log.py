"""The replicated log: one JetStream stream, with one writer at a time.

Each append names the sequence number that it expects the stream to end with. So a retry cannot
store a record twice, and a gateway that has been replaced cannot store one at all.

The stream republishes what it stores, which is how followers hear of it. What they miss they fetch
by sequence number. There is no consumer, whose leader would be one more election to wait for.

A record that is larger than one message is cut up. Each message starts with a byte that says
whether it is a record's first, its last or both. One that never got its last message is skipped.
"""

from __future__ import annotations

import asyncio
import contextlib
import time
from collections import OrderedDict
from functools import partial

import orjson
from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.js import JetStreamContext
from nats.js.api import DiscardPolicy, RePublish, StreamConfig, StreamState
from nats.js.errors import APIError, NotFoundError

from situate.service.cluster.jetstream.records import Record
from situate.service.cluster.jetstream.servers import RETRY, TIMEOUT, Servers, Unavailable

_FIRST, _LAST = 1, 2
_WRONG_SEQUENCE = (10071, 10164)  # JetStream's codes
_CACHE_BYTES = 4 << 20
_CACHE_SECONDS = 2.0
_FETCH, _FETCH_BYTES = 500, 2 << 20
_POLL = 0.5  # seconds of silence, after which a missed message is looked for


class Superseded(Exception):
    """Another node has written to the log, or has taken the role."""


class Trimmed(Exception):
    """The log no longer holds what follows that position. A snapshot does."""


class Log:
    """`last` is the highest sequence number heard of."""

    def __init__(self, servers: Servers, writer: str) -> None:
        self._servers, self._writer = servers, writer
        self._stream, self._subject = f"{servers.name}-log", f"{servers.name}.log"
        self._cache: OrderedDict[int, tuple[float, bytes]] = OrderedDict()
        self._decoded: dict[int, Record] = {}
        self._cached_bytes = 0
        self._news = asyncio.Event()
        self._fetching: dict[int, asyncio.Task[list[bytes]]] = {}
        self.last = 0
        servers.subscribe("stored", self._stored)

    async def create(self, jetstream: JetStreamContext, replicas: int) -> None:
        config = StreamConfig(
            name=self._stream,
            subjects=[self._subject],
            num_replicas=replicas,
            discard=DiscardPolicy.NEW,  # at an account's limit, refuse and do not forget
            allow_direct=True,
            republish=RePublish(src=self._subject, dest=f"{self._servers.name}.stored"),
        )
        with contextlib.suppress(NotFoundError):
            await jetstream.stream_info(self._stream)
            return
        await jetstream.add_stream(config)

    async def state(self) -> StreamState:
        """As the stream's leader has it. Raises Unavailable."""
        info = await self._servers.store(lambda js: js.stream_info(self._stream))
        if info.cluster is not None and not info.cluster.leader:
            raise Unavailable("the log has no leader")
        self.last = max(self.last, info.state.last_seq)
        return info.state

    async def stored_at(self, sequence: int) -> float:
        """By the server's clock."""
        with contextlib.suppress(NotFoundError):
            message = await self._servers.store(lambda js: js.get_msg(self._stream, sequence))
            if message.time is not None:
                return message.time.timestamp()
        return time.time()

    async def trim(self, through: int) -> None:
        await self._servers.store(lambda js: js.purge_stream(self._stream, seq=through + 1))

    async def append(self, record: Record, after: int) -> int:
        """Returns its position once a majority has it, however long that takes."""
        data, size = record.encode(self._writer), self._servers.most_bytes
        for at in range(0, len(data), size):
            flags = _FIRST * (at == 0) | _LAST * (at + size >= len(data))
            message = bytes([flags]) + data[at : at + size]
            while not await self._try_to_store(message, after):  # noqa: ASYNC110
                await asyncio.sleep(RETRY)
            after += 1
            self._keep(after, message)
        return after

    async def _try_to_store(self, message: bytes, after: int) -> bool:
        began, headers = time.monotonic(), {"Nats-Expected-Last-Sequence": str(after)}
        try:
            await self._servers.store(
                lambda js: js.publish(self._subject, message, headers=headers)
            )
        except Unavailable:
            return False
        except APIError as error:
            if error.err_code in _WRONG_SEQUENCE and await self._is_stored(message, after + 1):
                return True
            self._servers.failed(f"JetStream refuses to store: {error.description}", began)
            return False
        return True

    async def _is_stored(self, message: bytes, sequence: int) -> bool:
        """An earlier try may have got through."""
        try:
            stored = await self._servers.store(lambda js: js.get_msg(self._stream, sequence))
        except Unavailable:
            return False
        except NotFoundError:
            with contextlib.suppress(Unavailable):
                if (await self.state()).first_seq > sequence:
                    raise Superseded from None
            return False
        if stored.data != message:
            raise Superseded
        return True

    async def read(self, after: int) -> tuple[list[Record], int]:
        """The next records, and the last sequence number read. It waits for at least one message.

        Raises Trimmed. Only the last record's position is a place from which to read on.
        """
        records: list[Record] = []
        pieces: list[bytes | memoryview] = []
        sequence = after
        while True:
            messages = await self._messages(sequence)
            for message in messages:
                sequence += 1
                pieces = [*(() if message[0] & _FIRST else pieces), memoryview(message)[1:]]
                if message[0] & _LAST:
                    records.append(self._decoded.get(sequence) or self._decode(sequence, pieces))
            if records or sequence >= self.last:
                return records, sequence

    def _decode(self, position: int, pieces: list[bytes | memoryview]) -> Record:
        """Once for all roles, while it is recent."""
        record = Record.decode(position, b"".join(pieces))
        if position in self._cache:
            self._decoded[position] = record
        return record

    async def wait_past(self, sequence: int) -> None:
        while self.last <= sequence:
            await self._news.wait()

    async def watch(self) -> None:
        """Run until cancelled."""
        while True:
            last = self.last
            await asyncio.sleep(_POLL)
            if last == self.last:
                with contextlib.suppress(Unavailable, Trimmed):
                    await self._fetch(last)

    async def _messages(self, after: int) -> list[bytes]:
        while True:
            await self.wait_past(after)
            found: list[bytes] = []
            while len(found) < _FETCH and (kept := self._cache.get(after + len(found) + 1)):
                found.append(kept[1])
            with contextlib.suppress(Unavailable):
                if found := found or await self._fetch_once(after):
                    return found
            await asyncio.sleep(RETRY)

    async def _fetch_once(self, after: int) -> list[bytes]:
        """After a start, every role asks for the same messages."""
        if (task := self._fetching.get(after)) is None:
            task = self._fetching[after] = asyncio.create_task(self._fetch(after))
            task.add_done_callback(
                lambda _: self._fetching.pop(after).cancelled() or task.exception()
            )
        return await asyncio.shield(task)

    async def _fetch(self, after: int) -> list[bytes]:
        """Any replica may answer. One that is behind has fewer messages, but no wrong ones."""
        found = await self._servers.call(partial(self._direct_get, after=after))
        if found:
            self._heard_of(max(found))
        if after + 1 not in found:
            if self.last > after and (await self.state()).first_seq > after + 1:
                raise Trimmed
            return []
        return [found[n] for n in range(after + 1, after + 1 + len(found)) if n in found]

    async def _direct_get(self, client: Client, after: int) -> dict[int, bytes]:
        """nats-py has no call for a batch of them."""
        inbox, found = client.new_inbox(), dict[int, bytes]()
        subscription = await client.subscribe(inbox)
        try:
            request = {"seq": after + 1, "batch": _FETCH, "max_bytes": _FETCH_BYTES}
            subject = f"$JS.API.DIRECT.GET.{self._stream}"
            await client.publish(subject, orjson.dumps(request), reply=inbox)
            while (message := await subscription.next_msg(TIMEOUT)).data:
                sequence = int((message.headers or {})["Nats-Sequence"])
                if not found or sequence - 1 in found:
                    found[sequence] = message.data
        finally:
            if not client.is_closed:
                await subscription.unsubscribe()
        return found

    async def _stored(self, message: Msg) -> None:
        self._keep(int((message.headers or {})["Nats-Sequence"]), message.data)

    def _keep(self, sequence: int, message: bytes) -> None:
        cache, now = self._cache, time.monotonic()
        if sequence not in cache:
            cache[sequence] = now, message
            self._cached_bytes += len(message)
        while cache and (
            self._cached_bytes > _CACHE_BYTES
            or next(iter(cache.values()))[0] < now - _CACHE_SECONDS
        ):
            oldest, (_, dropped) = cache.popitem(last=False)
            self._cached_bytes -= len(dropped)
            self._decoded.pop(oldest, None)
        self._heard_of(sequence)

    def _heard_of(self, sequence: int) -> None:
        if sequence > self.last:
            self.last = sequence
            self._news.set()
            self._news.clear()
