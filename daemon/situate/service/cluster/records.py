"""What the log holds: one record for each batch, with a part for each role that it concerns.

A record is a line of JSON and then its parts, end to end, so that a role decodes only its own.

    {"writer": "a.3f9c", "at": 1772352000.1, "now": null, "wall": true, "parts": {"0": 812}}

`now` is the time of the cluster's newest report, and counts only if `wall` is false.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import orjson

FORMAT = 1  # of all that is stored in JetStream, and of what nodes say to each other
GATEWAY = "gateway"  # a shard's role is its number
ORIGINS = "origins"  # a part that says which message each report came in, for a refusal
KB, CONFIG = EDITIONS = "kb", "config"  # parts that are for every role


class Record(NamedTuple):
    """`position` is the sequence number of its last message in the stream."""

    position: int
    at: float  # the gateway's wall clock
    wall: bool
    now: float | None
    parts: Mapping[str, bytes]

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
