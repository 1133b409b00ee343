"""The versions of the knowledge base and the configuration that are in use.

A new version is loaded and checked in full before it replaces the old. A broken one only sets an
error, which the status shows.
"""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import orjson

from situate.config.file import LIVE_KEYS, Config, Discovery, live_keys, parse_config
from situate.errors import InvalidFile, SituateError
from situate.ingest.devices import Translator
from situate.knowledge.kb import KnowledgeBase
from situate.knowledge.loading.folders import read_folder
from situate.knowledge.loading.loader import parse
from situate.service.logs import log
from situate.service.reload.watching import Contents, Files, Watcher, read_contents
from situate.service.storage.journal import Journal

_LONGEST_ERROR = 4000


class Version(NamedTuple):
    """All that a reload can change."""

    kb: KnowledgeBase
    translator: Translator
    discovery: Discovery | None


class VersionSource(Protocol):
    current: Version
    kb_error: str | None
    config_error: str | None
    reloads: int

    async def follow(self, changed: Callable[[], None]) -> None: ...


class Versions:
    """The last good knowledge base is also noted in the journal. `check` may refuse one."""

    def __init__(
        self,
        config: Config,
        file: Path | None,
        journal: Journal,
        check: Callable[[KnowledgeBase], None] = lambda _: None,
    ) -> None:
        assert config.kb is not None
        self._check = check
        # As they are written, in the version in use.
        self.kb_files: Files = {}
        self.live_keys: dict[str, Any] = {}
        self._folder, self._file, self._journal = config.kb, file, journal
        self._limits = config.settings().limits
        self._zone, self._wall_clock = config.zone, config.clock == "wall"
        self._watchers: list[Watcher] = []
        self._config = config
        self._config_files: Contents = {}
        self._at_start = config
        if file is not None:
            self._config_files = files = self._read_config()
            self._at_start = parse_config(files[str(file)], file)  # without the command line's part
            self.live_keys = live_keys(files[str(file)], file)
        self.kb_error: str | None = None
        self.config_error: str | None = None
        self.reloads = 0
        self._kb_files = read_contents(self._read_kb)
        try:
            kb, self.kb_files = self._load_kb(self._kb_files)
        except SituateError as error:
            kb, self.kb_files = self._last_good(error)
        self.current = self._version(kb)

    def look(self) -> None:
        for watcher in self._watchers:
            watcher.look()

    async def follow(self, changed: Callable[[], None]) -> None:
        """Run until cancelled. `changed` is called after a new version, or a new error."""
        self._watchers = [Watcher(self._folder, self._read_kb, self._kb_files)]
        if self._file is not None:
            self._watchers.append(Watcher(self._file, self._read_config, self._config_files))

        async def watch(watcher: Watcher, kind: str) -> None:
            async with contextlib.aclosing(watcher.changes()) as edits:
                async for files in edits:
                    await (self._new_kb if kind == "kb" else self._new_config)(files)
                    changed()

        await asyncio.gather(*map(watch, self._watchers, ("kb", "config")))

    async def _new_kb(self, files: Contents) -> None:
        try:
            kb, self.kb_files = await asyncio.to_thread(self._load_kb, files)
        except Exception as error:
            self.kb_error = _complain("kb_broken", error)
            return
        self.kb_error = None
        if kb.version != self.current.kb.version:
            self.current = self._version(kb)
            self.reloads += 1
        log.info("kb_loaded", kb=kb.version)

    async def _new_config(self, files: Contents) -> None:
        assert self._file is not None
        try:
            if isinstance(files, str):
                raise SituateError("invalid_file", files)
            config = await asyncio.to_thread(parse_config, files[str(self._file)], self._file)
        except Exception as error:
            self.config_error = _complain("config_broken", error)
            return
        self.config_error = None
        self._config, self.live_keys = config, live_keys(files[str(self._file)], self._file)
        self.current = self._version(self.current.kb)
        log.info("config_loaded", sources=len(config.sources))
        fixed = Config.model_fields.keys() - LIVE_KEYS
        if keys := [key for key in fixed if getattr(config, key) != getattr(self._at_start, key)]:
            log.warning("restart_needed", keys=sorted(keys))

    def _read_kb(self) -> Files:
        return read_folder(self._folder, self._limits)

    def _read_config(self) -> Files:
        assert self._file is not None
        return {str(self._file): self._file.read_bytes()}

    def _load_kb(self, files: Contents) -> tuple[KnowledgeBase, Files]:
        if isinstance(files, str):
            raise SituateError("invalid_file", files)
        kb = parse(files, self._limits)
        self._check(kb)
        texts = {name: content.decode("latin-1") for name, content in files.items()}
        saved = {"folder": str(self._folder.absolute()), "files": texts}
        self._journal.defer_note("kb", orjson.dumps(saved))
        return kb, files

    def _last_good(self, error: SituateError) -> tuple[KnowledgeBase, Files]:
        """A daemon that ran on with a broken file must also come back from a restart."""
        saved = orjson.loads(self._journal.note("kb") or b"{}")
        if saved.get("folder") != str(self._folder.absolute()):
            raise error
        try:
            files = {name: text.encode("latin-1") for name, text in saved["files"].items()}
            kb = parse(files, self._limits)
            self._check(kb)
        except InvalidFile:
            raise error from None
        self.kb_error = _complain("kb_broken", error)
        return kb, files

    def _version(self, kb: KnowledgeBase) -> Version:
        translator = Translator(
            self._config.sources, kb, self._limits, self._zone, wall_clock=self._wall_clock
        )
        for index, problem in translator.problems:
            log.warning("source_unusable", topic=self._config.sources[index].topic, error=problem)
        return Version(kb, translator, self._config.home_assistant)


def _complain(event: str, error: Exception) -> str:
    if isinstance(error, SituateError):
        log.error(event, error=error.message[:_LONGEST_ERROR])
        return error.message[:_LONGEST_ERROR]
    log.error("fault", code=event, exc_info=error)
    return "the files met a fault in Situate; the daemon's log has the details"
