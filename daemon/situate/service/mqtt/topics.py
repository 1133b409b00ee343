"""The daemon's MQTT topics."""

from __future__ import annotations

from functools import lru_cache
from urllib.parse import quote

from situate.workspace.changes.change import Change

LONGEST_TOPIC = 65_535


@lru_cache(maxsize=4096)
def level(name: str) -> str:
    """A name as one topic level."""
    return quote(name, safe="")


class Topics:
    """The topics under one prefix."""

    def __init__(self, prefix: str) -> None:
        self.prefix = prefix
        self.reports = f"{prefix}/reports"
        self.query = f"{prefix}/query"
        self.status = f"{prefix}/status"
        self.rejected = f"{prefix}/rejected"
        self.surprises = f"{prefix}/surprises"
        self.events = f"{prefix}/events"
        self.inputs = (f"{self.reports}/#", self.query)
        self.retained = (f"{prefix}/posteriors/#", f"{prefix}/hypotheses/#")
        self._reports = f"{self.reports}/"
        self._retained = tuple(name.removesuffix("#") for name in self.retained)
        self._outputs = (*self._retained, f"{prefix}/answers/")

    def of(self, change: Change) -> str:
        branch = "posteriors" if change.kind == "posterior" else "hypotheses"
        return "/".join((self.prefix, branch, level(change.name), *map(level, change.args)))

    def answer(self, name: str) -> str:
        return f"{self.prefix}/answers/{quote(name, safe='')}"

    def branch(self, topic: str) -> str:
        """A filter for the topics that an access list is likely to treat as it does this one."""
        own = topic.startswith(f"{self.prefix}/")
        depth = self.prefix.count("/") + 2 + self.is_retained(topic) if own else 1
        return "/".join([*topic.split("/")[:depth], "#"])

    def is_report(self, topic: str) -> bool:
        return topic.startswith(self._reports) or topic == self.reports

    def is_retained(self, topic: str) -> bool:
        return topic.startswith(self._retained)

    def is_output(self, topic: str) -> bool:
        """A source with a wide filter must not feed on what the daemon says."""
        fixed = (self.status, self.rejected, self.surprises, self.events)
        return topic.startswith(self._outputs) or topic in fixed
