"""`close_after`: which members and named groups have gone unreported for long enough."""

from __future__ import annotations

import heapq
import math
from collections.abc import Collection, Iterable

from situate.evidence.evidence import Evidence
from situate.evidence.stored import UNDATED


class Closing:
    """The evidence and the time say whether an entity is closed, so only open ones are kept."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence, kb = evidence, evidence.kb
        self._delays = [
            (
                {each.entity, *(kb.variables[role.link].types[0] for role in each.roles)},
                math.inf if each.close_after is None else round(each.close_after * 1e6),
            )
            for each in kb.hypotheses
        ]
        self.applies = any(delay < math.inf for _, delay in self._delays)
        self.applies_to_all = all(delay < math.inf for _, delay in self._delays)
        self._now = evidence.newest
        self._open: dict[str, float] = {}  # with a time before which each does not close
        self._queue: list[tuple[float, str]] = []
        self._closed_through = -math.inf  # the latest deadline that has passed
        self._touched = dict.fromkeys(evidence.types if self.applies else ())

    def touch(self, entities: Iterable[str]) -> None:
        """Reports that name these have come or gone."""
        if self.applies:
            self._touched.update(dict.fromkeys(entities))

    def is_closed(self, entity: str) -> bool:
        deadline = self._deadline(entity) if self.applies else None
        return deadline is not None and deadline <= self._now

    def open(self) -> Collection[str]:
        """The entities that have yet to close, as of the last `advance`."""
        return self._open.keys()

    def advance(self, now: int) -> list[str]:
        """Returns the entities that may have closed or opened since the last call."""
        if now < self._closed_through:
            self._touched, self._closed_through = dict.fromkeys(self._evidence.types), -math.inf
        self._now, touched, self._touched, changed = now, self._touched, {}, []
        while self._queue and self._queue[0][0] <= now:
            queued, entity = heapq.heappop(self._queue)
            if self._open.get(entity) == queued:
                touched[entity] = None
        for entity in touched:
            deadline, due = self._deadline(entity), self._open.get(entity)
            if deadline is None:
                self._open.pop(entity, None)
            elif deadline <= now:
                self._open.pop(entity, None)
                self._closed_through = max(self._closed_through, deadline)
                changed.append(entity)
            elif due is None or not now < due <= deadline:
                self._open[entity] = deadline
                heapq.heappush(self._queue, (deadline, entity))
                changed += [entity] * (due is None)
        return changed

    def _deadline(self, entity: str) -> float | None:
        """None if it does not close. An entity in several hypotheses waits for the last."""
        types = self._evidence.types.get(entity, frozenset())
        delays = [delay for kinds, delay in self._delays if not types.isdisjoint(kinds)]
        if not delays or max(delays) == math.inf:
            return None
        latest = self._evidence.last_named(entity)
        return latest + max(delays) if latest > UNDATED else math.inf
