"""MQTT 3.1.1's packets, as a client writes and reads them. There is no I/O here.

paho spends more on a packet than the workspace spends on a report, and holds a message of any
size in memory. So the daemon frames its own, many to a system call.
"""

from __future__ import annotations

import re
import struct
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from situate.service.mqtt.messages import Delivery, Publication

CONNACK, PUBLISH, PUBACK, PUBREC, PUBREL, PUBCOMP = 2, 3, 4, 5, 6, 7
SUBACK, UNSUBACK, PINGRESP = 9, 11, 13
PINGREQ, DISCONNECT = b"\xc0\0", b"\xe0\0"

_HEAD = struct.Struct("!BBBH").pack
_PUBACKS = re.compile(rb"(?:\x40\x02..){8,}", re.DOTALL)
_LONGEST_HEAD = 65_535 + 4  # a topic, its length, and a packet identifier
# By first byte, the lengths of the other packets that a broker may send. A broker that speaks only
# MQTT 5 refuses with a longer CONNACK.
_LENGTHS = {
    CONNACK << 4: range(2, 1024),
    PUBACK << 4: range(2, 3),
    PUBREL << 4 | 2: range(2, 3),
    SUBACK << 4: range(3, 1024),
    UNSUBACK << 4: range(2, 3),
    PINGRESP << 4: range(1),
}


class MalformedPacket(ConnectionError):
    def __init__(self, what: str) -> None:
        super().__init__(f"the broker sent {what}, which MQTT 3.1.1 does not allow")


class ControlPacket(NamedTuple):
    """Many PUBACKs in a row come as one, whose body has all their packet identifiers."""

    kind: int
    body: bytes


def connect(
    client_id: str,
    will: Publication | None,
    username: str | None,
    password: str | None,
    *,
    keepalive: int,
    clean: bool,
) -> bytes:
    flags, fields = clean << 1, [client_id.encode()]
    if will is not None:
        flags |= 0b1100 | will.retain << 5  # at QoS 1
        fields += will.topic.encode(), will.payload
    for bit, credential in ((0x80, username), (0x40, password)):
        if credential is not None:
            flags |= bit
            fields.append(credential.encode())
    head = _sized(b"MQTT") + bytes([4, flags]) + keepalive.to_bytes(2)
    return _packet(0x10, head + b"".join(map(_sized, fields)))


def publish(packet_id: int, publication: Publication) -> bytes:
    """At QoS 1."""
    topic, payload, retain = publication
    name = topic.encode()
    if 127 < (size := len(name) + len(payload) + 4) < 16_384:  # as a posterior is
        head = _HEAD(0x32 | retain, size & 127 | 128, size >> 7, len(name))
        return b"".join((head, name, packet_id.to_bytes(2), payload))
    return _packet(0x32 | retain, len(name).to_bytes(2) + name + packet_id.to_bytes(2) + payload)


def subscribe(packet_id: int, filters: Iterable[str], qos: int) -> bytes:
    entries = b"".join(_sized(name.encode()) + bytes([qos]) for name in filters)
    return _packet(0x82, packet_id.to_bytes(2) + entries)


def unsubscribe(packet_id: int, filters: Iterable[str]) -> bytes:
    entries = b"".join(_sized(name.encode()) for name in filters)
    return _packet(0xA2, packet_id.to_bytes(2) + entries)


def acknowledgement(kind: int, packet_id: int) -> bytes:
    """A PUBACK, PUBREC or PUBCOMP."""
    return (kind << 28 | 2 << 16 | packet_id).to_bytes(4)


class PacketFramer:
    """Cuts a broker's stream into packets. A payload is cut short at `most` bytes."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._received = bytearray()
        self._skip = 0  # bytes of an oversized packet that are yet to be thrown away

    def __len__(self) -> int:
        """The bytes that it holds."""
        return len(self._received)

    def feed(self, chunk: bytes | memoryview) -> Iterator[Delivery | ControlPacket]:
        """The packets that this completes. Raises MalformedPacket, after those before the fault."""
        data, skipped = self._received, min(self._skip, len(chunk))
        self._skip -= skipped
        data += chunk[skipped:]
        at, have = 0, len(data)
        while have - at >= 2:
            if data[at] == PUBACK << 4 and (run := _PUBACKS.match(data, at)):
                yield ControlPacket(PUBACK, memoryview(run[0]).cast("H")[1::2].tobytes())
                at = run.end()
                continue
            first, size, shift, body = data[at], data[at + 1] & 127, 7, at + 2
            while data[body - 1] > 127 and body < have and shift < 28:
                size |= (data[body] & 127) << shift
                shift, body = shift + 7, body + 1
            if data[body - 1] > 127:
                if shift == 28:
                    raise MalformedPacket("a length of more than four bytes")
                break
            is_message = first >> 4 == PUBLISH
            if not is_message and size not in _LENGTHS.get(first, ()):
                raise MalformedPacket(f"a packet that starts {first:#04x} and has {size:,} bytes")
            end = body + size
            if end > have and have - body < _LONGEST_HEAD + self._most:
                break
            if is_message:
                yield self._delivery(first, body, end)
            else:
                yield ControlPacket(first >> 4, bytes(data[body:end]))
            self._skip, at = max(end - have, 0), end
        del data[:at]

    def _delivery(self, first: int, body: int, end: int) -> Delivery:
        data, qos = self._received, first >> 1 & 3
        named = body + 2 + int.from_bytes(data[body : body + 2])
        start = named + 2 if qos else named
        packet_id = int.from_bytes(data[named:start])
        if start > end:
            raise MalformedPacket("a PUBLISH that ends inside its header")
        if qos == 3 or (qos and not packet_id):
            raise MalformedPacket(f"a PUBLISH at QoS {qos} with the packet identifier {packet_id}")
        # Hanging up on a topic that is not UTF-8 would only bring the message back, for ever.
        topic = data[body + 2 : named].decode(errors="replace")
        payload = bytes(data[start : min(end, start + self._most)])
        return Delivery(topic, payload, end - start, first & 1 > 0, first & 8 > 0, qos, packet_id)


def _sized(field: bytes) -> bytes:
    if len(field) > 65_535:
        raise ConnectionError("MQTT allows 65,535 bytes in a filter, a credential or a will")
    return len(field).to_bytes(2) + field


def _packet(first: int, body: bytes) -> bytes:
    head, size = [first], len(body)
    while size > 127:
        head.append(size & 127 | 128)
        size >>= 7
    head.append(size)
    return bytes(head) + body
