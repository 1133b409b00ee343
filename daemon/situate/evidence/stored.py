"""An accepted message as it is stored: before any knowledge base has interpreted it."""

from __future__ import annotations

from typing import Any, NamedTuple

import orjson

from situate.evidence.findings import Chain
from situate.knowledge.syntax.times import format_time

VALUE, LIKELIHOOD, OFFLINE, RETRACT, RETIRE = range(5)
UNDATED = -(2**62)  # sorts before every moment
FOREVER = 2**62
NO_CHAIN: Chain = ("", ())


class Report(NamedTuple):
    """An accepted message. `seq` counts arrivals from 1; facts have negative ones."""

    seq: int
    kind: int
    chain: Chain
    time: int  # microseconds since 1970, or UNDATED
    dated: bool  # whether the sender gave the time
    source: str | None
    id: str | None
    value: Any  # text or a number; JSON text for a likelihood

    def says_the_same(self, other: Report) -> bool:
        """Whether one is a repeat of the other. A time that Situate supplied does not count."""
        return (self.kind, self.chain, self.dated, self.source, self.value) == (
            other.kind, other.chain, other.dated, other.source, other.value
        ) and (not self.dated or self.time == other.time)  # fmt: skip

    def as_message(self) -> dict[str, Any]:
        """The report as a line of a reports file."""
        message: dict[str, Any] = {} if self.id is None else {"id": self.id}
        if self.source is not None:
            message["source"] = self.source
        if self.kind in (RETRACT, RETIRE):
            message["retract" if self.kind == RETRACT else "retire"] = self.value
        else:
            message.update(variable=self.chain[0], args=list(self.chain[1]))
        if self.time != UNDATED:
            message["time"] = format_time(self.time / 1e6)
        if self.kind == VALUE:
            message["value"] = self.value
        elif self.kind == LIKELIHOOD:
            message["likelihood"] = orjson.loads(self.value)
        elif self.kind == OFFLINE:
            message["offline"] = True
        return message
