"""Deals a batch out to the shards, as the parts of a record.

Two things belong to the whole cluster, and depend on what the shards have accepted:

- Ids. One that comes again for the same shard is that shard's business. If it comes for another,
  the first must say whether it holds it.
- Under `--clock reports`, now. Each dated report is assumed to be accepted. Before an undated
  report or a question relies on that, the shards must say what their newest report is.

So dealing stops at such an item, with a `Doubt`. What was dealt goes to the log, the shards answer
as of that record, and dealing goes on. The rest of the batch is in that record too, as the
gateway's *backlog*, so the batch can be acknowledged and any later gateway will finish it.

A shard's part is a list of *runs*, each of reports that share a "now", or of one question.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import orjson

from situate.construction.sharding import FIRST
from situate.errors import Refused
from situate.evidence.reports import shown
from situate.knowledge.kb import Json
from situate.service.cluster.collector import QUESTION, RECALLED, RETRACTION, UNREADABLE, Item
from situate.service.cluster.gateway_state import Claim, GatewayState
from situate.service.cluster.routing import ALL
from situate.service.mqtt.payloads import encode, excerpt

_BACKLOG, _DEALT = "backlog", "backlog_dealt"  # notes


class Doubt(NamedTuple):
    """Whether one of some shards holds an id. With no id, what now is."""

    id: str | None = None
    shards: Collection[int] = ()


@dataclass(slots=True)
class Dealt:
    runs: dict[int, list[Json]] = field(default_factory=dict)  # by shard
    rejections: list[Json] = field(default_factory=list)
    questions: list[Json] = field(default_factory=list)  # that no one shard can answer
    doubt: Doubt | None = None


class Dispatcher:
    """It writes in the gateway's open transaction."""

    def __init__(self, state: GatewayState, shards: int, *, wall_clock: bool) -> None:
        self._state, self._shards, self._wall_clock = state, shards, wall_clock
        self._tracks_now = not wall_clock and shards > 1  # a lone shard knows it anyway
        self._items = [Item(*item) for item in orjson.loads(state.journal.note(_BACKLOG) or b"[]")]
        self._at = int(state.journal.note(_DEALT) or 0)
        self._backlogged = bool(self._items)
        self._claimed = self._claims_on(self._items)
        self._id_is_used: bool | None = None  # the answer to the last doubt
        self.now = state.last.now if self._tracks_now else None
        self.sure_of_now = not self._tracks_now
        self.step = 60.0  # seconds

    def add(self, items: list[Item]) -> None:
        """The last batch must have been dealt."""
        self._items, self._at, self._claimed = items, 0, self._claims_on(items)

    def _claims_on(self, items: list[Item]) -> dict[str, set[int]]:
        ids = [item.id for item in items if item.id is not None] if self._shards > 1 else []
        return self._state.claimed(ids)

    def doubt_now(self) -> None:
        self.sure_of_now = not self._tracks_now

    def settle_now(self, newest: Collection[float | None]) -> None:
        self.now = max((time for time in newest if time is not None), default=None)
        self.sure_of_now = True

    def settle_id(self, used: bool) -> None:
        self._id_is_used = used

    def deal(self) -> Dealt:
        dealt, claims, items = Dealt(), list[Claim](), self._items
        while self._at < len(items):
            item = items[self._at]
            if not self.sure_of_now and item.time is None and item.kind != RETRACTION:
                dealt.doubt = Doubt()
                break
            if item.kind == QUESTION:
                self._add_question(item, dealt)
            elif item.id is None or self._shards == 1 or self._may_use_id(item, dealt, claims):
                self._add_report(item, dealt)
            elif dealt.doubt:
                break
            self._at += 1
        self._state.claim(claims)
        self._note_backlog()
        return dealt

    def _may_use_id(self, item: Item, dealt: Dealt, claims: list[Claim]) -> bool:
        assert item.id is not None
        if (shards := self._claimed.get(item.id)) is None:
            shards = self._claimed[item.id] = set()
        elif others := shards - {item.shard}:
            used, self._id_is_used = self._id_is_used, None
            if used is None:
                dealt.doubt = Doubt(item.id, {FIRST if shard == ALL else shard for shard in others})
                return False
            if used:
                why = f"the id {shown(item.id)} belongs to a different report"
                origin = item.topic, item.payload, item.place
                dealt.rejections.append(
                    rejection(Refused("id_conflict", why), item.message, origin)
                )
                return False
        shards.add(item.shard)
        now = item.wall if self._wall_clock else self.now
        times = [time for time in (item.time, now) if time is not None]
        claims.append((item.id, item.shard, None if item.lasting else max(times, default=None)))
        return True

    def _add_question(self, item: Item, dealt: Dealt) -> None:
        if item.shard == ALL:
            dealt.questions.append(item.message)
        else:
            dealt.runs.setdefault(item.shard, []).append(
                {"now": self.now, "question": item.message}
            )

    def _add_report(self, item: Item, dealt: Dealt) -> None:
        kind, shard, message, wall, time = item[:5]
        if self._tracks_now and kind == RETRACTION:
            self.sure_of_now = False
        elif self._tracks_now and time is not None and kind != UNREADABLE:
            if (self.now is None or time > self.now) and "retire" not in message:
                self.now, self.sure_of_now = time, False
        now = wall if self._wall_clock else self.now
        for each in range(self._shards) if shard == ALL else (shard,):
            runs = dealt.runs.setdefault(each, [])
            mark = "recalled" if kind == RECALLED else ""
            if shard == ALL and each != FIRST:
                mark = "copy"
            run = runs[-1] if runs else None
            if run is None or run.get("mark") != mark or self._differs(run["now"], now, time):
                runs.append(run := {"now": now, "mark": mark, "reports": [], "origins": []})
            run["reports"].append(message)
            run["origins"].append(item[7:])

    def _differs(self, old: float | None, new: float | None, time: float | None) -> bool:
        """To a dated report, only the step of now matters."""
        if old == new or time is None or old is None or new is None:
            return old != new
        return old // self.step != new // self.step

    def _note_backlog(self) -> None:
        journal, left = self._state.journal, self._at < len(self._items)
        if left and not self._backlogged:
            self._items, self._at = self._items[self._at :], 0
            journal.set_note(_BACKLOG, orjson.dumps([[*item] for item in self._items]))
        if left or self._backlogged:
            journal.set_note(_DEALT, b"%d" % self._at if left else None)
        if self._backlogged and not left:
            journal.set_note(_BACKLOG, None)
        self._backlogged = left


def rejection(refusal: Refused, report: Any, origin: tuple[str, str | None, int | None]) -> Json:
    topic, payload, index = origin
    payload = excerpt(encode(report)) if payload is None else payload
    found: Json = {"error": refusal.as_json(), "topic": topic, "payload": payload}
    return found if index is None else {**found, "index": index}
