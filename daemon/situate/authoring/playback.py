"""What a daemon would have said at some moment, had reports reached it at their own times."""

from __future__ import annotations

import math
from collections.abc import Iterable
from contextlib import suppress

from situate.errors import Refused
from situate.ingest.report_files import Cutoff
from situate.knowledge.kb import Json, KnowledgeBase
from situate.knowledge.syntax.times import parse_time
from situate.settings import Settings
from situate.workspace.workspace import Workspace

_MOST_TICKS = 20_000  # between two reports; the earlier ones of a longer silence are passed over


def as_a_daemon(
    kb: KnowledgeBase,
    settings: Settings,
    messages: Iterable[object],
    question: Json,
    now: float,
    *,
    ticks: bool,
) -> Json:
    """With `ticks`, the targets are published in every step, and the answer has its `switch`."""
    workspace, step = Workspace(kb, settings), kb.step_ms / 1000
    asked, published = (question["variable"], tuple(question["args"])), Json()

    def publish(moment: float | None) -> None:
        nonlocal published
        for _, name, args, answer in workspace.changes(now=moment) if ticks else ():
            published = (answer or {}) if (name, args) == asked else published

    def wait_until(moment: float) -> None:
        if ticks and workspace.now is not None:
            last = math.floor(moment / step)
            for number in range(max(math.floor(workspace.now / step), last - _MOST_TICKS), last):
                publish((number + 1) * step)

    for message in filter(Cutoff(now, settings.zone), messages):
        with suppress(Refused, ValueError):
            if isinstance(message, dict) and message.get("time") is not None:
                wait_until(parse_time(message["time"], settings.zone))
            workspace.report(message)
            publish(None)
    wait_until(now)
    publish(now)
    switch = {"switch": published["switch"]} if "switch" in published else {}
    return workspace.ask(question, now=now) | switch
