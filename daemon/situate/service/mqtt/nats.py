"""The little of the NATS client protocol that reading the embedded broker's stream takes.

nats-py gives each subscription a queue of its own, which loses their order, and drops messages
when a queue is full. Here they come in the server's order, and a slow reader pushes back.
"""

from __future__ import annotations

import asyncio
import contextlib
import itertools
from collections.abc import AsyncIterator, Callable
from typing import Any, NamedTuple, cast

import orjson

from situate.config.addresses import LOOPBACK

_GREETING = b'CONNECT {"verbose":false,"headers":true,"no_responders":true,"echo":false}\r\n'
_REPLIES = b"$situate.reply."
_PATIENCE = 60.0


class NatsMessage(NamedTuple):
    subject: bytes
    reply: bytes
    headers: bytes
    payload: bytes


class NatsConnection(asyncio.Protocol):
    """Raises OSError if it cannot be made, or is lost. `drained` is called after each read."""

    def __init__(self, drained: Callable[[], None]) -> None:
        self._drained = drained
        self._transport: asyncio.Transport | None = None
        self._received = bytearray()
        self._numbers = itertools.count(1)
        self._handlers: dict[int, Callable[[NatsMessage], None]] = {}
        self._replies: dict[bytes, asyncio.Future[bytes]] = {}
        self._ended = asyncio.Event()
        self._complaint = "the embedded broker closed its stream"

    @contextlib.asynccontextmanager
    async def connected(self, port: int) -> AsyncIterator[None]:
        transport, _ = await asyncio.get_running_loop().create_connection(
            lambda: self, LOOPBACK, port
        )
        try:
            self._write(_GREETING)
            self.subscribe(_REPLIES + b"*", self._take_reply)
            yield
        finally:
            transport.abort()

    async def lost(self) -> None:
        await self._ended.wait()
        raise ConnectionError(self._complaint)

    def subscribe(self, subject: bytes, handler: Callable[[NatsMessage], None]) -> int:
        number = next(self._numbers)
        self._handlers[number] = handler
        self._write(b"SUB %b %d\r\n" % (subject, number))
        return number

    def unsubscribe(self, number: int) -> None:
        del self._handlers[number]
        self._write(b"UNSUB %d\r\n" % number)

    def publish(self, subject: bytes, payload: bytes = b"", headers: bytes = b"") -> None:
        sizes = (len(headers), len(headers) + len(payload))
        self._write(b"HPUB %b %d %d\r\n%b%b\r\n" % (subject, *sizes, headers, payload))

    async def request(self, subject: str, body: dict[str, Any]) -> dict[str, Any]:
        """The JSON answer, which is empty if nobody listens there."""
        reply, payload = _REPLIES + b"%d" % next(self._numbers), orjson.dumps(body)
        self._replies[reply] = future = asyncio.get_running_loop().create_future()
        self._write(b"PUB %b %b %d\r\n%b\r\n" % (subject.encode(), reply, len(payload), payload))
        try:
            async with asyncio.timeout(_PATIENCE):
                answer: dict[str, Any] = orjson.loads(await future or b"{}")
        except TimeoutError:
            raise TimeoutError(f"the embedded broker did not answer {subject}") from None
        finally:
            del self._replies[reply]
        return answer

    def set_reading(self, reading: bool) -> None:
        if self._transport is not None:
            (self._transport.resume_reading if reading else self._transport.pause_reading)()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._ended.set()

    def data_received(self, data: bytes) -> None:
        received, at = self._received, 0
        received += data
        while (line_end := received.find(b"\r\n", at)) != -1:
            verb, *words = bytes(received[at:line_end]).split(b" ")
            body = end = line_end + 2
            if verb in (b"MSG", b"HMSG"):
                end += int(words.pop()) + 2
                if end > len(received):
                    break
                start = body + int(words.pop()) if verb == b"HMSG" else body
                if handler := self._handlers.get(int(words[1])):
                    headers, payload = bytes(received[body:start]), bytes(received[start : end - 2])
                    handler(NatsMessage(words[0], b"".join(words[2:]), headers, payload))
            elif verb == b"PING":
                self._write(b"PONG\r\n")
            elif verb == b"-ERR":
                self._complaint = b" ".join(words).decode(errors="replace")
            at = end
        del received[:at]
        self._drained()

    def _take_reply(self, message: NatsMessage) -> None:
        future = self._replies.get(message.subject)
        if future is not None and not future.done():
            future.set_result(message.payload)

    def _write(self, data: bytes) -> None:
        if self._transport is not None and not self._transport.is_closing():
            self._transport.write(data)
