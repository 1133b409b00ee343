"""Asking a shard's holder something, as of a position in the log, wherever that holder is."""

from __future__ import annotations

import asyncio
import contextlib
import zlib
from collections.abc import Awaitable, Callable
from typing import Any

import nats.errors
import orjson
from nats.aio.msg import Msg

from situate.errors import Unanswerable
from situate.knowledge.kb import Json
from situate.service.cluster.jetstream.registry import Registry
from situate.service.cluster.jetstream.servers import RETRY, Servers, Unavailable
from situate.service.logs import log
from situate.service.mqtt.payloads import encode
from situate.service.pipeline.intake import INTERNAL

Handler = Callable[[Json], Awaitable[Any]]  # raises Unavailable unless it holds the shard

_LOOK = 0.25  # seconds between two looks at who holds the shard
_QUICK = 3.0  # seconds after which a reply that should be quick is taken to be lost
_SLOW = 3600.0


class Requests:
    """`run` names this process. With no `handler`, it only asks."""

    def __init__(
        self, servers: Servers, registry: Registry, run: str = "", handler: Handler | None = None
    ) -> None:
        self._servers, self._registry, self._run, self._handler = servers, registry, run, handler
        self._replying: set[asyncio.Task[None]] = set()
        if handler is not None:
            servers.subscribe(f"ask.{_token(run)}", self._receive)

    async def ask(self, shard: int, after: int, what: str, about: Any = None) -> Any:
        """It asks until there is a reply, through any failover. Raises Unanswerable."""
        request = {"shard": str(shard), "after": after, "what": what, "about": about}
        while True:
            if (holder := self._holder(shard)) is not None:
                asking = asyncio.create_task(self._ask(holder, request))
                try:
                    while not asking.done() and self._holder(shard) == holder:
                        await asyncio.wait([asking], timeout=_LOOK)
                    if asking.done():
                        with contextlib.suppress(Unavailable):
                            return asking.result()
                finally:
                    asking.cancel()
            await asyncio.sleep(RETRY)

    def _holder(self, shard: int) -> str | None:
        return self._registry.agreement.holders.get(str(shard))

    async def _ask(self, holder: str, request: Json) -> Any:
        if holder == self._run and self._handler is not None:
            return await self._handler(request)
        subject, data = f"{self._servers.name}.ask.{_token(holder)}", self._pack(request)
        seconds = _SLOW if request["what"] == "question" else _QUICK
        message = await self._servers.call(lambda client: client.request(subject, data, seconds))
        reply = orjson.loads(zlib.decompress(message.data))
        if "error" in reply:
            raise Unanswerable(**reply["error"])
        if "result" not in reply:
            raise Unavailable
        return reply["result"]

    async def _receive(self, message: Msg) -> None:
        self._replying.add(task := asyncio.create_task(self._reply(message)))
        task.add_done_callback(self._replying.discard)

    async def _reply(self, message: Msg) -> None:
        assert self._handler is not None
        try:
            request = orjson.loads(zlib.decompress(message.data))
            reply = self._pack({"result": await self._handler(request)})
        except Unavailable:
            reply = self._pack({})
        except Unanswerable as error:
            reply = self._pack({"error": error.as_json()})
        except Exception:
            log.exception("fault", code="request")
            reply = self._pack({"error": {"code": "internal", "message": INTERNAL}})
        with contextlib.suppress(nats.errors.Error, OSError):
            await message.respond(reply)

    def _pack(self, content: Json) -> bytes:
        data = zlib.compress(encode(content), 1)
        if len(data) > self._servers.most_bytes:
            raise Unanswerable(
                "limit", "it is too large to pass between nodes (NATS's max_payload)"
            )
        return data


def _token(run: str) -> str:
    """A node's name stays text, whatever it holds."""
    return run.encode().hex()
