"""Messages on their way to the broker, and on their way from it."""

from __future__ import annotations

import time
from dataclasses import dataclass, field
from typing import NamedTuple


class Publication(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = False


class StreamPosition(NamedTuple):
    """Where and when JetStream stored a message."""

    sequence: int
    nanoseconds: int


@dataclass(slots=True, eq=False)
class Delivery:
    """A message from the broker. Past QoS 0, it is the broker's to keep until acknowledged."""

    topic: str
    payload: bytes  # cut short if `size` is past the limit
    size: int
    retained: bool = False  # sent because we subscribed, not because it has just been published
    dup: bool = False  # the broker says that it may have sent this before
    qos: int = 0
    packet_id: int = 0  # 0 at QoS 0, and from a stream
    position: StreamPosition | None = None
    reply: bytes = b""  # where a stream takes its acknowledgement
    repeat: bool = False  # a redelivery of what has already been taken
    superseded: bool = False  # it is retained, and a live message on its topic came before it
    review: bool = False  # it is retained, and was asked for only to see what the broker holds
    arrived: float = field(default_factory=time.monotonic)
