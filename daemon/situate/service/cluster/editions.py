"""The knowledge base and the sources, as the log carries them, and as one node's files have them.

The cluster runs the *edition* that is last in its log. A node whose files are edited, even while it
is stopped, offers them under a new token, and the gateway logs each token's edition once. A node
that merely has other files offers nothing, and the status shows it.
"""

from __future__ import annotations

import asyncio
import contextlib
import hashlib
import io
import secrets
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path

import orjson

from situate.config.file import Config
from situate.construction.sharding import Sharding, obstacles
from situate.errors import InvalidFile, Place
from situate.knowledge.kb import Json, KnowledgeBase
from situate.knowledge.loading.loader import parse
from situate.service.cluster.jetstream.records import CONFIG, EDITIONS, KB
from situate.service.cluster.jetstream.registry import Registry
from situate.service.cluster.jetstream.servers import TIMEOUT, Unavailable
from situate.service.reload.versions import Versions
from situate.service.storage.journal import Journal
from situate.settings import Limits

# These may differ between machines. The last two travel in the log.
_OWN_KEYS = {"kb", "data", "broker", "http", "log", "cluster", "sources", "home_assistant"}
_parsing = asyncio.Lock()


def kb_edition(files: Mapping[str, bytes]) -> bytes:
    return orjson.dumps({name: content.decode("latin-1") for name, content in files.items()})


def config_edition(live_keys: Json) -> bytes:
    return orjson.dumps(live_keys, option=orjson.OPT_SORT_KEYS)


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


@lru_cache(maxsize=2)
def _parse_kb(edition: bytes, limits: Limits) -> KnowledgeBase:
    files = {name: text.encode("latin-1") for name, text in orjson.loads(edition).items()}
    return parse(files, limits)


async def read_version(editions: Mapping[str, bytes], own: Config) -> tuple[KnowledgeBase, Config]:
    """The knowledge base, and a configuration with just the keys that reload."""
    async with _parsing:  # every role asks for the same one
        kb = await asyncio.to_thread(_parse_kb, editions[KB], own.settings().limits)
    return kb, Config.model_validate(orjson.loads(editions[CONFIG]))


def check_shardable(kb: KnowledgeBase, sharding: Sharding, folder: Path | None) -> None:
    if problems := obstacles(kb, sharding, Place(str(folder))):
        raise InvalidFile(problems)


def offered_as(node: str, kind: str) -> str:
    """The file in the registry."""
    return f"edition.{node}.{kind}"


class LocalFiles:
    """Making one reads them, and raises SituateError unless they or the last good ones will do."""

    def __init__(self, config: Config, file: Path | None, journal: Journal) -> None:
        assert config.cluster is not None
        sharding = Sharding(config.cluster.shards, config.cluster.key)
        self._journal, self._node = journal, config.cluster.node
        self.versions = Versions(
            config, file, journal, lambda kb: check_shardable(kb, sharding, config.kb)
        )
        settings = config.model_dump(mode="json", exclude=_OWN_KEYS)
        self._settings = digest(orjson.dumps(settings, option=orjson.OPT_SORT_KEYS))
        self._noted: dict[str, Json] = orjson.loads(journal.note("editions") or b"{}")
        self._offered: dict[str, Json] = {}
        self.editions: dict[str, bytes] = {}
        self._config, self.kb_in_use = config, self.versions.current.kb
        self._look()

    async def read(self, editions: Mapping[str, bytes]) -> tuple[KnowledgeBase, Config]:
        """A role has come to these in the log."""
        self.kb_in_use, live = await read_version(editions, self._config)
        return self.kb_in_use, live

    def describe(self) -> Json:
        """For the heartbeat. An offer is there once its file is in the registry."""
        errors = {KB: self.versions.kb_error, CONFIG: self.versions.config_error}
        return {
            "digests": {kind: noted["digest"] for kind, noted in self._noted.items()}
            | {"settings": self._settings},
            "offers": self._offered,
            "errors": errors,
        }

    def _look(self) -> None:
        versions = self.versions
        config = config_edition(versions.live_keys)
        self.editions = {KB: kb_edition(versions.kb_files), CONFIG: config}
        for kind, new in ((KB, versions.current.kb.version), (CONFIG, digest(config))):
            if (old := self._noted.get(kind)) is None or old["digest"] != new:
                self._noted[kind] = {"digest": new, "token": old and secrets.token_hex(8)}
        self._journal.defer_note("editions", orjson.dumps(self._noted))

    async def offer(self, registry: Registry, changed: asyncio.Event) -> None:
        """Run until cancelled."""
        while True:
            changed.clear()
            self._look()
            for kind in EDITIONS:
                noted, edition = self._noted[kind], self.editions[kind]
                if noted.items() - self._offered.get(kind, {}).items():
                    with contextlib.suppress(Unavailable):
                        await registry.upload(offered_as(self._node, kind), io.BytesIO(edition))
                        self._offered[kind] = {**noted, "content": digest(edition)}
            owed = any(self._noted[k].items() - self._offered.get(k, {}).items() for k in EDITIONS)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(TIMEOUT if owed else None):
                    await changed.wait()
