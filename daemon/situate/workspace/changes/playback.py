"""The answers after each report of a batch, as `situate replay` prints them."""

from __future__ import annotations

from collections.abc import Callable, Mapping

from situate.evidence.routine import Appended
from situate.knowledge.kb import Switch
from situate.workspace.changes.change import Change
from situate.workspace.changes.scheduler import TargetScheduler
from situate.workspace.changes.switches import Switches


class Playback:
    """Collects `changes`. `reached` gives those of a report that was taken alone."""

    def __init__(
        self,
        scheduler: TargetScheduler,
        switches: Switches,
        reached: Callable[[], list[Change]],
        rules: Mapping[str, Switch],
    ) -> None:
        self._scheduler, self._switches = scheduler, switches
        self._reached, self._rules = reached, rules
        self.silences = scheduler.silences
        self.changes: list[Change] = []

    def after_report(self) -> None:
        self.changes += self._reached()

    def after_run(self, appended: Appended) -> None:
        changes, times = self._scheduler.answer_each(appended)
        for change, micros in zip(changes, times, strict=False):
            self._switches.follow(self._rules, [change], micros / 1e6, by_time=False)
        self.changes += changes
