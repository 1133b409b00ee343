"""What the log holds: one record for each batch, with a part for each role that it concerns.

A record is a line of JSON and then its parts, end to end, so that a role decodes only its own.

    {"writer": "a.3f9c", "at": 1772352000.1, "now": null, "wall": true, "parts": {"0": 812}}

`now` is the time of the cluster's newest report, and counts only if `wall` is false. A shard's part
is a list of *runs*, each of one question or of reports that share a "now".
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import NamedTuple

import orjson

from situate.errors import Refused
from situate.knowledge.kb import Json
from situate.service.mqtt.payloads import encode, excerpt
from situate.service.storage.journal import Journal

FORMAT = 1  # of all that is stored in JetStream, and of what nodes say to each other
GATEWAY = "gateway"  # a shard's role is its number
ORIGINS = "origins"  # a part that says which message each report came in, for a refusal
KB, CONFIG = EDITIONS = "kb", "config"  # parts that are for every role

POSITION = "log_position"  # a note in every role's journal

Origin = tuple[int, str, str | None, bool]
"""A message: its first report's place in the batch, its topic, its payload if the reports do not
show that, and whether it was an array."""


@dataclass(slots=True)
class Run:
    """`mark` may be `recalled`, or else `shared` for the first shard and `copy` for the rest."""

    now: float | None
    mark: str
    undated: bool = False
    reports: list[Json] = field(default_factory=list)
    places: list[int] = field(default_factory=list)


class Record(NamedTuple):
    """`position` is the sequence number of its last message in the stream."""

    position: int
    at: float  # the gateway's wall clock
    wall: bool
    now: float | None
    parts: Mapping[str, bytes]

    @property
    def clock(self) -> tuple[bool, float | None]:
        return self.wall, self.now

    def encode(self, writer: str) -> bytes:
        sizes = {name: len(part) for name, part in self.parts.items()}
        head = {"writer": writer, "at": self.at, "wall": self.wall, "now": self.now, "parts": sizes}
        return b"".join([orjson.dumps(head), b"\n", *self.parts.values()])

    @classmethod
    def decode(cls, position: int, data: bytes) -> Record:
        at = data.index(b"\n") + 1
        head, parts = orjson.loads(data[:at]), {}
        for name, size in head["parts"].items():
            parts[name], at = data[at : at + size], at + size
        return cls(position, head["at"], head["wall"], head["now"], parts)


def roles(shards: int) -> list[str]:
    return [GATEWAY, *map(str, range(shards))]


def read_position(journal: Journal) -> Record:
    position, at, wall, now = orjson.loads(journal.note(POSITION) or b"[0, 0, false, null]")
    return Record(position, at, wall, now, {})


def write_position(journal: Journal, record: Record) -> None:
    journal.set_note(POSITION, orjson.dumps(record[:4]))


def rejection(refusal: Refused, report: Json, place: int, origins: Sequence[Origin]) -> Json:
    first, topic, payload, array = origins[bisect_right(origins, place, key=itemgetter(0)) - 1]
    payload = excerpt(encode(report)) if payload is None else payload
    found: Json = {"error": refusal.as_json(), "topic": topic, "payload": payload}
    return {**found, "index": place - first} if array else found
