"""Keeps the dashboard's descriptions of entities fresh, while a page is open.

Reports pay nothing for this. New entities, those that the latest reports name and those whose
targets have gone are described first. The rest are gone over in turn, a few at a time, in a small
share of the workspace's time.
"""

from __future__ import annotations

import asyncio
import time
from collections import OrderedDict
from collections.abc import Callable
from itertools import islice

from situate.knowledge.kb import Json, KnowledgeBase
from situate.service.monitoring.dashboard_state import DashboardState
from situate.service.web.outline import coordinates, is_timed, outline
from situate.service.web.surroundings import Surroundings

MOST = 50_000  # entities, the newest
_AT_ONCE, _MOST_AT_ONCE = 50, 2000
_EACH_CALL, _EACH = 200e-6, 10e-6  # seconds in the workspace's thread, roughly
_SHARE = 0.01
_FIRST_SHARE = 0.1  # for entities that the page lacks
_PAUSE = 0.1
_BETWEEN_SWEEPS = 30.0  # seconds, if nothing says that one is needed
_MOST_VALUES = 6


class EntityDescriber:
    def __init__(
        self, dashboard: DashboardState, daemon: Surroundings, watched: Callable[[], bool]
    ) -> None:
        self._dashboard, self._daemon, self._watched = dashboard, daemon, watched
        self._known: set[str] = set()
        self._first: OrderedDict[str, None] = OrderedDict()
        self._sweep: OrderedDict[str, None] = OrderedDict()
        self._seen, self._swept_at = 0, 0.0
        self._listed: object = None  # the status's counts then
        self._next_look = self._next_listing = 0.0
        self._at_once = _AT_ONCE
        self._use(daemon.kb())

    async def run(self) -> None:
        while True:
            if (kb := self._daemon.kb()) is not self._kb:
                self._use(kb)
            rest = _PAUSE
            if self._watched():
                await self._look_for_news()
                share = _FIRST_SHARE if self._first else _SHARE
                if waiting := self._first or self._sweep:
                    rest = await self._describe(waiting) / share
            await asyncio.sleep(rest)

    def _use(self, kb: KnowledgeBase) -> None:
        self._kb, self._pairs, self._listed = kb, coordinates(kb).pairs, None
        links = kb.links().items()
        self._timed = {kb.variables[link].types[0] for link, each in links if is_timed(each)}
        self._dashboard.set_section("model", outline(kb))

    async def _look_for_news(self) -> None:
        dashboard, now = self._dashboard, time.monotonic()
        if now < self._next_look:
            return
        self._next_look = now + _PAUSE
        named = [a for r in dashboard.latest_reports(self._seen) for a in _args(r.get("args"))]
        for kind, _, args in dashboard.removed_since(self._seen) or ():
            named += args if kind == "posterior" else ()
        self._seen = dashboard.revision
        for name in islice(self._known.intersection(named), _AT_ONCE // 2):
            self._sweep[name] = None
            self._sweep.move_to_end(name, last=False)
        status = dashboard.section("status")
        counts = [status.get(key) for key in ("kb", "accepted", "entities")]
        stale = now - self._swept_at > _BETWEEN_SWEEPS
        if (counts != self._listed or stale) and now >= self._next_listing:
            self._listed, self._swept_at = counts, now
            listed = await self._daemon.entities(MOST) if self._daemon.entities else None
            began = time.thread_time()
            current = set(names := self._published() if listed is None else listed)
            for name in self._known - current:
                dashboard.describe(name, None)
            self._first.update((name, None) for name in reversed(names) if name not in self._known)
            self._sweep.update(dict.fromkeys(name for name in names if name in self._known))
            self._known = current
            self._next_listing = time.monotonic() + 2 * (time.thread_time() - began) / _SHARE

    def _published(self) -> list[str]:
        entries = reversed(self._dashboard.changed_since(-1))
        names = (name for each in entries for name in each.payload.get("members", each.key[2]))
        return list(dict.fromkeys(names))[-MOST:]

    async def _describe(self, waiting: dict[str, None]) -> float:
        """Returns about how much work that was, in seconds."""
        names = list(islice(waiting, self._at_once))
        for name in names:
            del waiting[name]
        asked = time.monotonic()
        found = await self._daemon.describe(names)
        # A workspace that is sampling a storm has few turns to give, so each must do more.
        earned = int((time.monotonic() - asked) * _FIRST_SHARE / _EACH / 4)
        self._at_once = max(_AT_ONCE, min(earned, _MOST_AT_ONCE))
        began = time.thread_time()
        for name, entity in zip(names, found, strict=True):
            if entity and name in self._known and not (entity["closed"] or entity["retired"]):
                self._dashboard.describe(name, self._drawn(entity))
            else:
                self._dashboard.describe(name, None)
        return time.thread_time() - began + _EACH_CALL + _EACH * len(names)

    def _drawn(self, entity: Json) -> Json:
        """Only what seldom changes, so that pages are seldom told."""
        kb, values = self._kb, entity["values"]
        drawn: Json = {"type": ", ".join(entity["types"])}
        for north, east in self._pairs:
            if north in values and east in values:
                drawn["place"] = values[east], values[north]
        placed = {name for pair in self._pairs for name in pair}
        timeless = (n for n in values if n in kb.variables and not kb.variables[n].temporal)
        drawn["values"] = [(n, values[n]) for n in timeless if n not in placed][:_MOST_VALUES]
        if any(self._timed & kb.supertypes.get(each, frozenset()) for each in entity["types"]):
            drawn["time"] = entity["first"]
        return drawn


def _args(args: object) -> list[str]:
    return list(map(str, args)) if isinstance(args, list | tuple) else []
