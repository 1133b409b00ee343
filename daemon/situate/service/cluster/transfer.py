"""Reports into a new cluster from a single daemon's data folder, and out of a running one."""

from __future__ import annotations

import asyncio
import contextlib
import math
import sqlite3
import tempfile
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from functools import partial
from pathlib import Path
from typing import TypeVar

import orjson

from situate.config.file import Config
from situate.construction.sharding import FIRST, Sharding
from situate.errors import Refused, SituateError
from situate.evidence.archive import Archive
from situate.evidence.stored import LIKELIHOOD, UNDATED, Report
from situate.knowledge.kb import Json, KnowledgeBase
from situate.knowledge.loading.folders import read_folder
from situate.knowledge.loading.loader import parse
from situate.service.cluster.compaction import store_snapshot
from situate.service.cluster.editions import check_shardable, config_edition, kb_edition
from situate.service.cluster.gateway.adoption import UNLINKED, WEIGHED
from situate.service.cluster.gateway.dispatcher import expiring
from situate.service.cluster.gateway.state import TABLES, GatewayState
from situate.service.cluster.jetstream.log import Log
from situate.service.cluster.jetstream.records import CONFIG, KB, Record, roles, write_position
from situate.service.cluster.jetstream.registry import Agreement, Registry
from situate.service.cluster.jetstream.requests import Requests
from situate.service.cluster.jetstream.servers import RETRY, Servers, Unavailable
from situate.service.cluster.routing import ALL, Routing
from situate.service.cluster.shard.intake import COPIES
from situate.service.storage.journal import DATABASE, Journal, explained, reading
from situate.service.tasks import end

T = TypeVar("T")

_PATIENCE = 30.0  # seconds, for one step
_SHARDS_NOTES = ("switch ", "retention")  # by how their names start
_MOST_SHOWN = 10


async def import_folder(config: Config, live: Json, folder: Path) -> int:
    """Make a cluster that carries on from the daemon, and return how many reports it has.

    `live` is the configuration's `live_keys`. The folder is left as it is.
    """
    assert config.cluster is not None and config.kb is not None
    sharding, limits = Sharding(config.cluster.shards, config.cluster.key), config.settings().limits
    files = read_folder(config.kb, limits)
    check_shardable(kb := parse(files, limits), sharding, config.kb)
    with reading(folder):
        pass  # a folder that is no daemon's must not be made into one
    with contextlib.closing(Journal(folder)) as source, tempfile.TemporaryDirectory() as scratch:
        async with _connected(config) as (servers, log, registry):
            await _patiently(servers, lambda: registry.prepare(log))
            if await _patiently(servers, registry.read):
                raise _exists()
            names = roles(sharding.shards)
            journals = [Journal(Path(scratch, role)) for role in names]
            with explained(folder):
                count = await asyncio.to_thread(_split, source, journals, kb, config, sharding)
            agreement = Agreement(sharding.shards, sharding.pattern)
            # With the daemon's client id comes its session, and what the broker has queued since.
            agreement.client_id = (source.note("client_id") or b"").decode() or agreement.client_id
            for role, journal in zip(names, journals, strict=True):
                write_position(journal, Record(0, 0.0, False, None, {}))
                editions = {KB: kb_edition(files), CONFIG: config_edition(live)}
                journal.save_notes({f"edition {kind}": each for kind, each in editions.items()})
                journal.close()
                store = partial(store_snapshot, registry, role, 0, journal.folder / DATABASE)
                agreement.snapshots[role] = await _patiently(servers, store, None)
            await _patiently(servers, lambda: registry.found(agreement))
            await _patiently(servers, registry.read)
            if registry.agreement.id != agreement.id:
                raise _exists()
    return count


def _exists() -> SituateError:
    return SituateError(
        "cluster",
        "these servers already hold a cluster with this prefix: import before any node first "
        "starts, or publish the output of `situate journal export` to the running cluster",
    )


def _split(
    source: Journal,
    journals: Sequence[Journal],
    kb: KnowledgeBase,
    config: Config,
    sharding: Sharding,
) -> int:
    """`journals` are the gateway's, and then the shards'."""
    gateway, routing = GatewayState(journals[0]), Routing(kb, config.settings(), sharding)
    whole, archives = Archive(source.connection), [Archive(j.connection) for j in journals[1:]]
    expires = expiring(kb)
    count, shared, problems = 0, 0, list[str]()
    for count, report in enumerate(whole.since(), 1):  # noqa: B007
        try:
            shard = _shard_of(report, routing, sharding)
        except Refused as refusal:
            problems.append(f"{orjson.dumps(report.as_message()).decode()}: {refusal.message}")
            continue
        shared += shard == ALL
        for archive in archives if shard == ALL else [archives[shard]]:
            archive.append(report._replace(seq=archive.last_seq + 1))
        if report.id is not None and sharding.shards > 1:
            at = report.time / 1e6 if report.chain[0] in expires and report.time > UNDATED else None
            gateway.claim([(report.id, shard, at)])
            gateway.changes()
    if problems:
        head = f"{source.folder}: {len(problems):,} of its reports would couple shards"
        raise SituateError("coupling", "\n".join([head, *problems[:_MOST_SHOWN]]))
    for shard, (archive, journal) in enumerate(zip(archives, journals[1:], strict=True)):
        archive.flush()
        # The count of accepted reports goes on from the daemon's, which includes expired ones.
        journal.set_note(COPIES, b"%d" % (count - whole.last_seq if shard == FIRST else shared))
        for prefix in _SHARDS_NOTES:
            for rest, note in source.notes(prefix).items():
                journal.set_note(prefix + rest, note)
    _copy_memory(source.connection, gateway)
    gateway.add_names(UNLINKED, routing.unlinked)
    gateway.add_names(WEIGHED, routing.weighed)
    return count


def _shard_of(report: Report, routing: Routing, sharding: Sharding) -> int:
    try:
        return routing.of_report(report)
    except Refused as refusal:
        name, args = report.chain
        if refusal.code == "coupling" or sharding.apart(args):
            raise
    # It is set aside, and a later knowledge base may read it.
    routing.unlinked.add(name)
    routing.weighed.update([name] if report.kind == LIKELIHOOD and not args else [])
    return routing.of_unreadable(report)


def _copy_memory(source: sqlite3.Connection, gateway: GatewayState) -> None:
    """What the daemon knows of redeliveries, retained messages and devices."""
    present = {name for (name,) in source.execute("SELECT name FROM sqlite_master")}
    for table in present.intersection(TABLES):
        rows = source.execute(f"SELECT * FROM {table}")
        query = f"REPLACE INTO {table} VALUES ({','.join('?' * len(rows.description))})"
        gateway.journal.connection.executemany(query, rows)
    gateway.journal.set_note("kb", None)


async def export(config: Config, write: Callable[[Json], object]) -> None:
    """Every report that was acknowledged by now, in an order in which one workspace takes them."""
    async with _connected(config) as (servers, log, registry):
        if not await _patiently(servers, registry.read):
            raise SituateError("cluster", "these servers hold no cluster with this prefix")
        after, requests = (
            (await _patiently(servers, log.state)).last_seq,
            Requests(servers, registry),
        )

        async def messages(shard: int) -> AsyncIterator[Json]:
            through, last = 0, math.inf
            while through < last:
                ask = requests.ask(shard, after, "reports", through)
                try:
                    page, through, end_ = await asyncio.wait_for(ask, _PATIENCE)
                except TimeoutError:
                    raise SituateError("cluster", f"no node serves shard {shard}") from None
                last = min(last, end_)
                for message in page:
                    yield message

        following = asyncio.create_task(_follow(registry))
        try:
            await _merge([messages(shard) for shard in range(registry.agreement.shards)], write)
        finally:
            await end(following)


async def _merge(shards: Sequence[AsyncIterator[Json]], write: Callable[[Json], object]) -> None:
    """Reports from before there was a now go first, or a reader would date them.

    The first shard has every retraction, which must precede what would contradict its report.
    """
    firsts: list[Json | None] = []
    for shard in shards:
        while (message := await anext(shard, None)) is not None and "time" not in message:
            write(message)
        firsts.append(message)
    for first, shard in zip(firsts, shards, strict=True):
        if first is not None:
            write(first)
        async for message in shard:
            write(message)


async def _follow(registry: Registry) -> None:
    while True:
        await asyncio.sleep(1)
        with contextlib.suppress(Unavailable):
            await registry.read()


@contextlib.asynccontextmanager
async def _connected(config: Config) -> AsyncIterator[tuple[Servers, Log, Registry]]:
    assert config.cluster is not None
    servers = Servers(config.cluster, config.prefix)
    log = Log(servers, "")
    async with servers.running():
        yield servers, log, Registry(servers, config.cluster)


async def _patiently(
    servers: Servers, request: Callable[[], Awaitable[T]], seconds: float | None = _PATIENCE
) -> T:
    """With no `seconds`, one try may take any time."""
    loop = asyncio.get_running_loop()
    deadline = loop.time() + _PATIENCE
    while True:
        try:
            return await asyncio.wait_for(request(), seconds)
        except (Unavailable, TimeoutError) as error:
            if loop.time() > deadline or servers.refused:
                raise SituateError("cluster", servers.error or str(error)) from None
        await asyncio.sleep(RETRY)
