"""Deals a batch out to the shards, as the parts of a record.

Two things belong to the whole cluster, and depend on what the shards have accepted:

- Ids. One that comes again for the same shard is that shard's business. If it comes for another,
  the first must say whether it holds it.
- Under `--clock reports`, now. Each dated report is assumed to be accepted. Before an undated
  report or a question relies on that, the shards must say what their newest report is.

So dealing stops at such an item, with a `Doubt`. What was dealt goes to the log, the shards answer
as of that record, and dealing goes on. The rest of the batch is in that record too, as the
gateway's *backlog*, so the batch can be acknowledged and any later gateway will finish it.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any, NamedTuple

import orjson

from situate.construction.analysis import VariableAnalysis
from situate.construction.sharding import FIRST
from situate.evidence.hold_and_silence import fills_silences
from situate.evidence.reports import id_conflict
from situate.knowledge.kb import Json, KnowledgeBase
from situate.service.cluster.gateway.collector import IDLE, QUESTION, RECALLED, RETRACTION, Item
from situate.service.cluster.gateway.state import Claim, GatewayState
from situate.service.cluster.jetstream.records import ORIGINS, Origin, Run, rejection
from situate.service.cluster.routing import ALL
from situate.service.mqtt.payloads import encode

_BACKLOG, _DEALT = "backlog", "backlog_dealt"  # notes


class Doubt(NamedTuple):
    """Whether one of some shards holds an id. With no id, what now is."""

    id: str | None = None
    shards: Collection[int] = ()


@dataclass(slots=True)
class Dealt:
    runs: dict[int, list[Run | Json]] = field(default_factory=dict)  # by shard
    origins: Sequence[Origin] = ()  # of the reports in those
    rejections: list[Json] = field(default_factory=list)
    questions: list[Json] = field(default_factory=list)  # that no one shard can answer
    doubt: Doubt | None = None

    def parts(self) -> dict[str, bytes]:
        parts = {str(shard): encode(runs) for shard, runs in self.runs.items()}
        return parts | {ORIGINS: encode(self.origins)} if parts else parts


def expiring(kb: KnowledgeBase) -> set[str]:
    """The variables whose reports retention is sure to delete."""
    return {name for name, v in kb.variables.items() if v.temporal and v.hold != math.inf}


class Dispatcher:
    """It writes in the gateway's open transaction."""

    def __init__(self, state: GatewayState, shards: int, *, wall_clock: bool) -> None:
        self._state, self._shards, self._wall_clock = state, shards, wall_clock
        self._tracks_now = not wall_clock and shards > 1  # a lone shard knows it anyway
        self._id_is_used: bool | None = None  # the answer to the last doubt
        self._step, self._expiring = math.inf, set[str]()
        self.now = state.last.now if self._tracks_now else None
        self.sure_of_now = not self._tracks_now
        items, self._origins = orjson.loads(state.journal.note(_BACKLOG) or b"[[], []]")
        self._items, self._backlogged = [Item(*item) for item in items], bool(items)
        self._at = int(state.journal.note(_DEALT) or 0)
        self._claimed = self._claims_on(self._items[self._at :])

    def use(self, kb: KnowledgeBase) -> None:
        """A dated report depends on now only where a held value could contradict it."""
        held = any(map(fills_silences, kb.variables.values()))
        matters = self._tracks_now and held and VariableAnalysis(kb).may_be_impossible
        self._step = kb.step_ms / 1000 if matters else math.inf
        self._expiring = expiring(kb)
        self.sure_of_now = not self._tracks_now

    def add(self, items: list[Item], origins: list[Origin]) -> None:
        """The last batch must have been dealt."""
        self._claimed = self._claims_on(items)
        if self._claimed is not None or self._step < math.inf:
            items = [single for item in items for single in item.singly()]
        self._items, self._origins, self._at = items, origins, 0

    def _claims_on(self, items: list[Item]) -> dict[str, set[int]] | None:
        """None if all their ids are new."""
        ids = [id_ for item in items for id_ in item.ids if id_] if self._shards > 1 else []
        claimed = self._state.claimed(ids)
        return claimed if claimed or len(set(ids)) < len(ids) else None

    def settle_now(self, newest: Collection[float | None]) -> None:
        self.now = max((time for time in newest if time is not None), default=None)
        self.sure_of_now = True

    def settle_id(self, used: bool) -> None:
        self._id_is_used = used

    def deal(self) -> Dealt:
        dealt, claims, first = Dealt(), list[Claim](), self._at
        while self._at < len(self._items):
            item = self._items[self._at]
            if not self.sure_of_now and item.times[0] is None and item.kind != RETRACTION:
                dealt.doubt = Doubt()
                break
            if item.kind == QUESTION:
                self._add_question(item, dealt)
            elif self._claimed is None or self._may_use_id(item, dealt):
                self._add_reports(item, dealt)
                claims += self._claims(item) if self._shards > 1 and any(item.ids) else ()
            elif dealt.doubt:
                break
            self._at += 1
        if first < self._at:
            last = self._items[self._at - 1]
            span = self._items[first].place, last.place + len(last.messages)
            start, end = (bisect_right(self._origins, at, key=itemgetter(0)) for at in span)
            dealt.origins = self._origins[max(start - 1, 0) : end]
        self._state.claim(claims)
        self._note_backlog()
        return dealt

    def _may_use_id(self, item: Item, dealt: Dealt) -> bool:
        assert self._claimed is not None
        (id_,), (shard,) = item.ids, item.shards
        if id_ is None:
            return True
        if others := self._claimed.setdefault(id_, set()) - {shard}:
            used, self._id_is_used = self._id_is_used, None
            if used is None:
                dealt.doubt = Doubt(id_, {FIRST if each == ALL else each for each in others})
                return False
            if used:
                why = id_conflict(id_)
                dealt.rejections.append(rejection(why, item.messages[0], item.place, self._origins))
                return False
        self._claimed[id_].add(shard)
        return True

    def _claims(self, item: Item) -> list[Claim]:
        now = item.wall if self._wall_clock else self.now
        at = None if now is None else max(now, max(time or 0 for time in item.times) / 1e6)
        return [
            (id_, shard, at if str(message.get("variable")) in self._expiring else None)
            for id_, shard, message in zip(item.ids, item.shards, item.messages, strict=True)
            if id_ is not None
        ]

    def _add_question(self, item: Item, dealt: Dealt) -> None:
        (question,), (shard,) = item.messages, item.shards
        if shard == ALL:
            dealt.questions.append(question)
        else:
            dealt.runs.setdefault(shard, []).append({"now": self.now, "question": question})

    def _add_reports(self, item: Item, dealt: Dealt) -> None:
        undated = item.times[0] is None
        if self._tracks_now and item.kind == RETRACTION:
            self.sure_of_now = False
        elif self._tracks_now and not undated and item.kind != IDLE:
            newest = max(item.times) / 1e6  # type: ignore[type-var, operator]
            if self.now is None or newest > self.now:
                self.now, self.sure_of_now = newest, False
        now = item.wall if self._wall_clock else self.now
        if item.shards == [ALL]:  # in a run of its own, so that every shard dates it alike
            for shard in range(self._shards):
                mark = "shared" if shard == FIRST else "copy"
                run = Run(now, mark, True, item.messages, [item.place])
                dealt.runs.setdefault(shard, []).append(run)
            return
        places: dict[int, list[int]] = {shard: [] for shard in set(item.shards)}
        for place, shard in enumerate(item.shards, item.place):
            places[shard].append(place)
        messages, first = item.messages, item.place
        for shard, own in places.items():
            mark = "recalled" if item.kind == RECALLED else ""
            run = self._open_run(dealt.runs.setdefault(shard, []), Run(now, mark, undated))
            run.reports += [messages[place - first] for place in own]
            run.places += own

    def _open_run(self, runs: list[Any], new: Run) -> Run:
        """The last run, if more reports can join it. By the wall clock, a run's times rise."""
        last = runs[-1] if runs else None
        if not isinstance(last, Run) or last.mark != new.mark:
            runs.append(new)
        elif self._wall_clock or last.now == new.now:
            last.undated |= new.undated
        elif last.undated or new.undated or self._step_of(last) != self._step_of(new):
            runs.append(new)
        else:
            last.now = new.now
        run: Run = runs[-1]
        return run

    def _step_of(self, run: Run) -> float:
        return 0.0 if self._step == math.inf else (run.now or 0.0) // self._step

    def _note_backlog(self) -> None:
        journal, left = self._state.journal, self._at < len(self._items)
        if left and not self._backlogged:
            self._items, self._at = self._items[self._at :], 0
            journal.set_note(_BACKLOG, encode([[[*item] for item in self._items], self._origins]))
        if left or self._backlogged:
            journal.set_note(_DEALT, b"%d" % self._at if left else None)
        if self._backlogged and not left:
            journal.set_note(_BACKLOG, None)
        self._backlogged = left
