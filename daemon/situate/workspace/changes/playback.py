"""The answers after each report of a batch, as the lines that `situate replay` prints."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import accumulate

import numpy as np
import orjson

from situate.evidence.routine import Appended
from situate.workspace.changes.change import Change
from situate.workspace.changes.scheduler import TargetScheduler
from situate.workspace.queries.answers import spell_time
from situate.workspace.queries.columns import lines

_MOST_SPELLED = 20_000


class _Spelled(dict[object, bytes]):
    """Values as JSON. orjson's own results hold far more memory than their length."""

    def __missing__(self, value: object) -> bytes:
        if len(self) > _MOST_SPELLED:
            self.clear()
        text = self[value] = bytes(memoryview(orjson.dumps(value)))
        return text


class Playback:
    """`reached` gives the changes after a report that was taken alone."""

    def __init__(self, scheduler: TargetScheduler, reached: Callable[[], list[Change]]) -> None:
        self._scheduler, self._reached = scheduler, reached
        self._args, self._text = _Spelled(), bytearray()

    def take(self) -> bytes:
        text, self._text = bytes(self._text), bytearray()
        return text

    def silences(self) -> Sequence[int] | None:
        return self._scheduler.silences()

    def after_report(self) -> None:
        for kind, _, _, payload in self._reached():
            if payload is not None and kind == "posterior":
                self._text += orjson.dumps(payload, None, orjson.OPT_APPEND_NEWLINE)

    def after_run(self, run: Appended) -> None:
        newest, before = run.times, self._scheduler.micros
        if newest[0] < before or sorted(newest) != newest:
            newest = list(accumulate(newest, max, initial=before))[1:]
        spelled = {micros: b'"%b"' % str(spell_time(micros)).encode() for micros in set(newest)}
        times, found, order = list(map(spelled.__getitem__, newest)), [], []
        for variable, places, args, numbers in self._scheduler.answer_each(run):
            own = times if len(places) == len(times) else map(times.__getitem__, places.tolist())
            found.append(lines(variable, map(self._args.__getitem__, args), own, numbers))
            order.append(places)
        if len(order) > 1:
            found = b"".join(found).splitlines(keepends=True)
            found = [found[i] for i in np.concatenate(order).argsort(kind="stable").tolist()]
        self._text += b"".join(found)
