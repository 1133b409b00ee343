"""What the cluster has agreed on, as one key of a JetStream key-value bucket, and its large files.

Every change is a compare-and-set, so JetStream decides between nodes that want the same role.
"""

from __future__ import annotations

import asyncio
import contextlib
import secrets
from collections.abc import Awaitable, Callable
from dataclasses import asdict, dataclass, field
from typing import IO, Any, TypeVar

import orjson
from nats.js import JetStreamContext
from nats.js.api import Header, ObjectInfo
from nats.js.errors import APIError, NotFoundError
from nats.js.errors import Error as JetStreamError
from nats.js.object_store import ObjectStore

from situate.config.file import Cluster
from situate.errors import SituateError
from situate.service.cluster.jetstream.log import Log
from situate.service.cluster.jetstream.records import FORMAT
from situate.service.cluster.jetstream.servers import RETRY, Servers, Unavailable

T = TypeVar("T")

_REPLICAS = 3
_NOT_CLUSTERED = 10074  # JetStream's code
_PATIENT = 10.0  # seconds for a request that makes a stream or moves part of a file


@dataclass(slots=True)
class Agreement:
    """`snapshots` gives each role's latest, as its position in the log and its file's name."""

    shards: int
    key: str | None
    client_id: str = field(default_factory=lambda: f"situate-{secrets.token_hex(6)}")
    id: str = field(default_factory=lambda: secrets.token_hex(8))
    format: int = FORMAT
    holders: dict[str, str] = field(default_factory=dict)  # by role
    published: dict[str, int] = field(default_factory=dict)  # positions, as of the last handover
    snapshots: dict[str, tuple[int, str]] = field(default_factory=dict)
    snapshots_wanted: int = 0  # at this position or later


class Registry:
    """`agreement` is the latest that has been read. Requests raise Unavailable."""

    def __init__(self, servers: Servers, cluster: Cluster) -> None:
        self._servers, self._cluster = servers, cluster
        self._bucket = servers.name
        self._subject = f"$KV.{self._bucket}.agreement"
        self._changing = asyncio.Lock()
        self._id: str | None = None
        self.agreement = Agreement(cluster.shards, cluster.key)
        self.revision = 0

    async def prepare(self, log: Log) -> None:
        """Make the streams that are missing."""

        async def create(jetstream: JetStreamContext, replicas: int) -> None:
            await log.create(jetstream, replicas)
            try:
                await jetstream.stream_info(f"OBJ_{self._bucket}")
            except NotFoundError:
                await jetstream.create_object_store(self._bucket, replicas=replicas)
            try:
                await jetstream.stream_info(f"KV_{self._bucket}")
            except NotFoundError:
                await jetstream.create_key_value(bucket=self._bucket, replicas=replicas)

        # One address may lead to a whole cluster of servers.
        replicas = 2 if self._servers.count == 2 else _REPLICAS
        try:
            try:
                await self._servers.store(lambda js: create(js, replicas), _PATIENT / 4)
            except APIError as error:
                if error.err_code != _NOT_CLUSTERED or self._servers.count > 1:
                    raise
                await self._servers.store(lambda js: create(js, 1), _PATIENT)
        except APIError as error:
            reason = f"JetStream cannot make streams with {replicas} replicas: {error.description}"
            self._servers.failed(reason, 0.0)
            raise Unavailable(reason) from None

    async def read(self) -> bool:
        """Whether there is a cluster yet. Raises SituateError if it is not the configured one."""
        stream = f"KV_{self._bucket}"
        try:
            entry = await self._servers.store(lambda js: js.get_last_msg(stream, self._subject))
        except NotFoundError:
            if self._id is not None:
                self._servers.failed("JetStream has lost the cluster's streams", 0.0)
                raise Unavailable from None
            return False
        fields = orjson.loads(entry.data or b"{}")
        self._check(fields)
        self._adopt(Agreement(**fields), entry.seq or 0)
        return True

    async def found(self, agreement: Agreement) -> bool:
        """Start a cluster. False if there is one already."""
        return await self._write(agreement, 0)

    async def change(self, edit: Callable[[Agreement], bool]) -> bool:
        """Store what `edit` makes of the latest agreement, unless it returns False."""
        async with self._changing:
            while True:
                await self.read()
                revision, draft = self.revision, Agreement(**asdict(self.agreement))
                if not edit(draft):
                    return False
                if await self._write(draft, revision):
                    return True
                await asyncio.sleep(RETRY * secrets.randbelow(10) / 10)

    async def _write(self, agreement: Agreement, revision: int) -> bool:
        data = orjson.dumps(agreement)
        headers: dict[str, Any] = {Header.EXPECTED_LAST_SUBJECT_SEQUENCE.value: str(revision)}
        try:
            ack = await self._servers.store(
                lambda js: js.publish(self._subject, data, headers=headers)
            )
        except APIError as error:
            if "wrong last sequence" not in (error.description or ""):
                raise Unavailable(f"JetStream refuses to store: {error.description}") from None
            return False
        self._adopt(agreement, ack.seq)
        return True

    def _adopt(self, agreement: Agreement, revision: int) -> None:
        self._id = agreement.id
        if revision > self.revision:  # a deposed leader may still answer
            self.agreement, self.revision = agreement, revision

    def _check(self, fields: dict[str, Any]) -> None:
        if fields.get("format") != FORMAT:
            raise SituateError(
                "format",
                f"the cluster has format {fields.get('format')}, and this Situate reads format "
                f"{FORMAT}: run the same release on every node",
            )
        if self._id not in (None, fields["id"]):
            raise SituateError("cluster", "JetStream now holds another cluster than at the start")
        for name in ("shards", "key"):
            if fields[name] != (own := getattr(self._cluster, name)):
                raise SituateError(
                    "cluster",
                    f"cluster.{name} is {_shown(own)}, but the cluster was made with "
                    f"{_shown(fields[name])}, and its reports are stored by that: put it back, or "
                    "move them to a new cluster with `situate cluster export`",
                )

    async def upload(self, name: str, file: IO[bytes]) -> None:
        await self._files(lambda store: store.put(name, file))  # type: ignore[arg-type]

    async def download(self, name: str, file: IO[bytes]) -> None:
        await self._files(lambda store: store.get(name, file))  # type: ignore[arg-type]

    async def delete(self, name: str) -> None:
        with contextlib.suppress(Unavailable):
            await self._files(lambda store: store.delete(name))

    async def files(self) -> list[ObjectInfo]:
        with contextlib.suppress(Unavailable):
            return await self._files(lambda store: store.list(ignore_deletes=True))
        return []

    async def _files(self, request: Callable[[ObjectStore], Awaitable[T]]) -> T:
        async def run(jetstream: JetStreamContext) -> T:
            return await request(await jetstream.object_store(self._bucket))

        try:
            return await self._servers.call(lambda client: run(client.jetstream(timeout=_PATIENT)))
        except JetStreamError as error:
            raise Unavailable(f"JetStream's object store: {error}") from None


def _shown(value: object) -> str:
    return "not set" if value is None else repr(value)
