"""The connection to NATS. It moves on to the next server when one is dead, silent or cut off."""

from __future__ import annotations

import asyncio
import contextlib
import hashlib
import itertools
import math
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any, TypeVar

import nats.errors
from nats.aio.client import Client
from nats.aio.msg import Msg
from nats.js import JetStreamContext

from situate.config.file import Cluster
from situate.errors import SituateError
from situate.service.logs import log
from situate.service.mqtt.credentials import secret, verifying_context
from situate.service.tasks import end

T = TypeVar("T")

# Seconds.
TIMEOUT = 1.0  # for one request
RETRY = 0.05
_SILENT = 1.25  # without an answer to a ping
_PING = 0.25
_USELESS = 2.5  # of failures, after which a server that answers may be in a minority
_SHUNNED = 10.0  # for which a server that failed is tried last
_TOLD = 2.0  # of failures, after which the status says so
_NO_QUORUM = "JetStream has no quorum: a majority of its servers must be up and reach each other"


class Unavailable(Exception):
    """A request had no answer, and may or may not have had its effect."""


class Servers:
    """Subjects and streams are named after the MQTT prefix, so that clusters can share servers."""

    def __init__(self, cluster: Cluster, prefix: str) -> None:
        self._cluster = cluster
        self.name = f"situate-{hashlib.sha256(prefix.encode()).hexdigest()[:8]}"
        self._options()  # later, a fault in these would only be logged
        self._handlers: dict[str, Callable[[Msg], Awaitable[None]]] = {}
        self._client: Client | None = None
        self._lost: asyncio.Future[None] | None = None
        self._failing_since = math.inf
        self._failure = ""
        self._refusals: dict[str, str] = {}  # by server
        self.connections = 0

    @property
    def count(self) -> int:
        return len(self._cluster.servers)

    @property
    def connected(self) -> bool:
        return self._client is not None

    @property
    def refused(self) -> bool:
        """Whether every server has been tried in vain since the last connection."""
        return self._client is None and len(self._refusals) == self.count

    @property
    def error(self) -> str | None:
        """Why nothing can be stored, once that has lasted."""
        if self.refused:
            reasons = "; ".join(f"{url}: {why}" for url, why in self._refusals.items())
            return f"no NATS server can be reached, so there is no quorum ({reasons})"
        return self._failure if time.monotonic() - self._failing_since > _TOLD else None

    @property
    def most_bytes(self) -> int:
        """For a message's body, with room for its headers."""
        return min(self._client.max_payload if self._client else 1 << 20, 1 << 20) - 4096

    def subscribe(self, subject: str, handler: Callable[[Msg], Awaitable[None]]) -> None:
        """Call this before `running`."""
        self._handlers[f"{self.name}.{subject}"] = handler

    async def publish(self, subject: str, data: bytes) -> None:
        """At most once."""
        if self._client is not None:
            with contextlib.suppress(nats.errors.Error, OSError):
                await self._client.publish(f"{self.name}.{subject}", data)

    async def call(self, request: Callable[[Client], Awaitable[T]]) -> T:
        """Raises Unavailable as soon as the connection ends. JetStream's own errors pass."""
        client, lost = self._client, self._lost
        if client is None or lost is None:
            raise Unavailable("no NATS server can be reached")
        task = asyncio.ensure_future(request(client))
        try:
            either: list[asyncio.Future[Any]] = [task, lost]
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
            if not task.done() or task.cancelled():
                raise Unavailable("the connection to NATS ended")
            return task.result()
        except (TimeoutError, nats.errors.NoRespondersError, nats.js.errors.NoStreamResponseError):
            raise Unavailable(_NO_QUORUM) from None
        except nats.js.errors.ServiceUnavailableError as error:
            waiting = error.err_code in (None, 10008)  # for a leader
            raise Unavailable(_NO_QUORUM if waiting else _said(error)) from None
        except nats.js.errors.Error:
            raise
        except (nats.errors.Error, OSError) as error:
            raise Unavailable(f"the connection to NATS failed: {error}") from None
        finally:
            task.cancel()

    async def store(
        self, request: Callable[[JetStreamContext], Awaitable[T]], seconds: float = TIMEOUT
    ) -> T:
        """A request that needs a stream's leader. Its failures count against this server."""
        began = time.monotonic()
        try:
            result = await self.call(lambda client: request(client.jetstream(timeout=seconds)))
        except Unavailable as error:
            self.failed(str(error), began)
            raise
        self._failing_since = math.inf
        return result

    def failed(self, reason: str, since: float) -> None:
        self._failure, self._failing_since = reason, min(self._failing_since, since)

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        task = asyncio.create_task(self._stay_connected())
        try:
            yield
        finally:
            await end(task)

    async def _stay_connected(self) -> None:
        cluster = self._cluster
        first = cluster.nodes.index(cluster.node) % self.count  # to spread the nodes
        failed: dict[str, float] = {}
        for url in itertools.cycle((*cluster.servers[first:], *cluster.servers[:first])):
            client, began = Client(), time.monotonic()
            shunned = [each for each, at in failed.items() if at > began - _SHUNNED]
            if url in shunned and len(shunned) < self.count - 1:
                continue
            try:
                await self._use(client, url)
            except (nats.errors.Error, OSError, SituateError, UnicodeError) as error:
                self._refusals[url] = reason = str(error) or "it does not answer"
                failed[url] = time.monotonic()
                log.warning("server_away", server=url, error=reason)
            finally:
                self._client = None
                if self._lost is not None and not self._lost.done():
                    self._lost.set_result(None)
                with contextlib.suppress(Exception):  # it may never have been opened
                    await asyncio.wait_for(client.close(), _PING)
            if self.refused:
                await asyncio.sleep(began + _PING - time.monotonic())

    async def _use(self, client: Client, url: str) -> None:
        """Returns when another server should be tried."""
        faults: asyncio.Future[Exception] = asyncio.get_running_loop().create_future()

        async def note(error: Exception) -> None:
            if not faults.done():
                faults.set_result(error)
            if not client.is_connected and self._client is not client:
                raise error  # or the library would try this server again

        await client.connect(url, error_cb=note, **self._options())  # type: ignore[arg-type]
        for subject, handler in self._handlers.items():
            await client.subscribe(subject, cb=handler)
        self._client, self._lost = client, asyncio.get_running_loop().create_future()
        self._refusals.clear()
        self.connections += 1
        log.info("server_connected", server=url)
        began = time.monotonic()
        while time.monotonic() - max(began, self._failing_since) < _USELESS or self.count == 1:
            await asyncio.wait([faults], timeout=_PING)
            if faults.done():
                raise nats.errors.Error(str(faults.result()))
            await client.flush(_SILENT)  # type: ignore[arg-type]

    def _options(self) -> dict[str, object]:
        """Secrets are read at each connection, so that renewing one needs no restart."""
        cluster = self._cluster
        password = secret("cluster_password", cluster.password_file)
        if (password is None) != (cluster.username is None):
            message = "cluster.username and its password go together: set cluster.password_file"
            raise SituateError("credentials", message)
        options: dict[str, object] = {
            "name": f"{self.name}-{cluster.node}",
            "allow_reconnect": False,
            "connect_timeout": TIMEOUT,
            "user": cluster.username,
            "password": password,
        }
        if cluster.servers[0].startswith("tls://"):
            files = cluster.ca_file, cluster.cert_file, cluster.key_file
            options["tls"] = verifying_context(*files, credentials="cluster_")
        return options


def _said(error: nats.js.errors.APIError) -> str:
    return f"JetStream refuses: {error.description}"
