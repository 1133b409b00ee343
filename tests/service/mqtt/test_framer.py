"""The framing, against paho's own, however the stream is cut."""

import random
import socket

import paho.mqtt.client as mqtt
import pytest

from situate.service.mqtt.framer import PacketFramer

SIZES = [0, 1, 120, 121, 16_380, 70_000, 100_000, 100_001, 300_000, 2_100_000]
PINGRESP = b"\xd0\x00"


def by_paho(mid, topic, payload, qos, retain):
    client, packets = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2), []
    client._sock = socket.socket()
    client._packet_queue = lambda _command, packet, *_: packets.append(bytes(packet))
    client._send_publish(mid, topic.encode(), payload, qos, retain)
    client._sock.close()
    return packets[0]


@pytest.fixture
async def ends():
    """A wire that cuts payloads at 100,000 bytes, what it has heard, and the socket's far end."""
    near, far = socket.socketpair()
    near.setblocking(False)
    heard = []
    wire = PacketFramer(near, 100_000, lambda *message: heard.append(message), heard.append)
    with far:
        yield wire, heard, far
    wire.close()


@pytest.mark.parametrize("seed", range(5))
async def test_reading(seed, ends):
    wire, heard, far = ends
    rng, stream, expected = random.Random(seed), b"", []
    for mid, size in enumerate(rng.sample(SIZES, len(SIZES)), 250):
        payload, qos, retain = rng.randbytes(size), rng.randrange(2), rng.random() < 0.5
        stream += by_paho(mid, "a/ü", payload, qos, retain) + PINGRESP + b"\x40\x02\x80\x01"
        expected += [(2 * qos + retain, mid * qos, "a/ü", payload[:100_000], size), 0x8001]
    at = 0
    while at < len(stream):
        at += far.send(stream[at : at + rng.choice([1, 1, 1, 2, 3, 50, 4000])])
        wire.read()
        assert len(wire._received) < 200_000
    assert heard == expected
    assert wire.recv(1000) == PINGRESP * len(SIZES)


async def test_writing(ends):
    wire, _, far = ends
    for size in SIZES[:6]:
        wire.publish(0x8002, "a/ü", bytes(size), True)
        wire.puback(258)
        expected, got = by_paho(0x8002, "a/ü", bytes(size), 1, True) + b"\x40\x02\x01\x02", b""
        while len(got) < len(expected):
            wire.flush()
            got += far.recv(1 << 20)
        assert got == expected


@pytest.mark.parametrize("junk", [b"\x30\xff\xff\xff\xff\x01", b"\x32\x02\x00\x09", b"\x30\x00"])
async def test_what_is_not_mqtt_ends_the_connection(junk, ends):
    wire, heard, far = ends
    far.send(junk)
    wire.read()
    assert (heard, wire.pending(), wire.recv(1)) == ([], True, b"")
