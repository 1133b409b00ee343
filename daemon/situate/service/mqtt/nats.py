"""The little of the NATS client protocol that reading the embedded broker's stream takes.

nats-py gives each subscription a queue of its own, which loses their order, and drops messages
when a queue is full. Here they come in the server's order, and a slow reader pushes back.
"""

from __future__ import annotations

import asyncio
import contextlib
import itertools
from collections.abc import AsyncIterator, Callable
from typing import Any, cast

import orjson

from situate.config.addresses import LOOPBACK

_GREETING = b'CONNECT {"verbose":false,"headers":true,"no_responders":true,"echo":false}\r\n'
_REPLIES = b"$situate.reply."
_PATIENCE = 60.0


# Takes a message's subject, reply subject, headers and payload.
Handler = Callable[[bytes, bytes, bytes, bytes], None]


class NatsConnection(asyncio.Protocol):
    """Raises OSError if it cannot be made, or is lost. `drained` is called after each read."""

    def __init__(self, drained: Callable[[], None]) -> None:
        self._drained = drained
        self._transport: asyncio.Transport | None = None
        self._received = bytearray()
        self._needed = 0  # bytes of it, for the next message to be whole
        self._numbers = itertools.count(1)
        self._handlers: dict[bytes, Handler] = {}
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

    def subscribe(self, subject: bytes, handler: Handler) -> int:
        number = next(self._numbers)
        self._handlers[b"%d" % number] = handler
        self._write(b"SUB %b %d\r\n" % (subject, number))
        return number

    def unsubscribe(self, number: int) -> None:
        del self._handlers[b"%d" % number]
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
        self._received += data
        if len(self._received) < self._needed:
            return
        data, at, self._needed = bytes(self._received), 0, 0
        while (line_end := data.find(b"\r\n", at)) != -1:
            words = data[at:line_end].split(b" ")
            verb, body = words[0], line_end + 2
            if verb == b"HMSG" or verb == b"MSG":
                end = body + int(words.pop())
                if end + 2 > len(data):
                    self._needed = end + 2 - at
                    break
                start = body + int(words.pop()) if verb == b"HMSG" else body
                if handler := self._handlers.get(words[2]):
                    reply = words[3] if len(words) > 3 else b""
                    handler(words[1], reply, data[body:start], data[start:end])
                body = end + 2
            elif verb == b"PING":
                self._write(b"PONG\r\n")
            elif verb == b"-ERR":
                self._complaint = data[at:line_end].decode(errors="replace")
            at = body
        del self._received[:at]
        self._drained()

    def _take_reply(self, subject: bytes, _reply: bytes, _headers: bytes, payload: bytes) -> None:
        future = self._replies.get(subject)
        if future is not None and not future.done():
            future.set_result(payload)

    def _write(self, data: bytes) -> None:
        if self._transport is not None and not self._transport.is_closing():
            self._transport.write(data)
