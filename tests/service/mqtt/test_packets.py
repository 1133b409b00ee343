"""The framing, against paho's own, however the stream is cut."""

import random
import socket

import paho.mqtt.client as mqtt
import pytest

from situate.service.mqtt import packets
from situate.service.mqtt.messages import Delivery, Publication
from situate.service.mqtt.packets import MalformedPacket, PacketFramer

SIZES = [0, 1, 120, 121, 16_380, 70_000, 100_000, 100_001, 300_000, 2_100_000]


def by_paho(write):
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, "me", clean_session=False)
    written = []
    client._packet_queue = lambda _command, packet, *_: written.append(bytes(packet))
    with socket.socket() as client._sock:
        write(client)
    return written[0]


def published(*arguments):
    return by_paho(lambda paho: paho._send_publish(*arguments))


@pytest.mark.parametrize("seed", range(5))
def test_reading(seed):
    rng, stream, expected = random.Random(seed), b"", []
    for mid, size in enumerate(rng.sample(SIZES, len(SIZES)), 250):
        payload, qos, retain = rng.randbytes(size), rng.randrange(3), rng.random() < 0.5
        dup = qos > 0 and rng.random() < 0.5
        stream += published(mid, "a/ü".encode(), payload, qos, retain, dup) + b"\x62\x02\x80\x01"
        expected += [("a/ü", payload[:100_000], size, retain, dup, qos, mid * (qos > 0))]
        expected += [(packets.PUBREL, b"\x80\x01")]
    framer, heard, at = PacketFramer(100_000), [], 0
    while at < len(stream):
        size = rng.choice([1, 1, 1, 2, 3, 50, 4000])
        for p in framer.feed(stream[at : at + size]):
            if isinstance(p, Delivery):
                p = (p.topic, p.payload, p.size, p.retained, p.dup, p.qos, p.packet_id)
            heard.append(p)
        at += size
        assert len(framer) < 200_000
    assert heard == expected


def test_writing():
    for size in SIZES[:6]:
        ours = packets.publish(0x8002, Publication("a/ü", bytes(size), True))
        assert ours == published(0x8002, "a/ü".encode(), bytes(size), 1, True)
    assert packets.subscribe(1, ["a/#", "ü"], 1) == by_paho(
        lambda paho: paho.subscribe([("a/#", 1), ("ü", 1)])
    )
    assert packets.unsubscribe(1, ["a", "b"]) == by_paho(lambda paho: paho.unsubscribe(["a", "b"]))

    def greet(paho):
        paho.will_set("status", b"gone", 1, True)
        paho.username_pw_set("ann", "sécret")
        paho._send_connect(30)

    will = Publication("status", b"gone", True)
    assert packets.connect("me", will, "ann", "sécret", keepalive=30, clean=False) == by_paho(greet)


@pytest.mark.parametrize(
    "junk",
    [
        b"\x30\xff\xff\xff\xff\x01",
        b"\x32\x02\x00\x09",
        b"\x30\x00",
        b"\x36\x05\x00\x01a\x00\x01",
        b"\x32\x05\x00\x01a\x00\x00",
        b"HTTP/1.1 400 Bad Request",
    ],
)
def test_what_is_not_mqtt_is_refused(junk):
    with pytest.raises(MalformedPacket):
        list(PacketFramer(1000).feed(junk))


def test_a_run_of_pubacks_gives_every_packet_identifier_wherever_it_is_cut():
    ids = [*range(250, 280), 0x4002, 0x0A0D, 65_535]
    stream = b"".join(b"\x40\x02" + each.to_bytes(2) for each in ids) + b"\xd0\0"
    for cut in range(len(stream)):
        framer = packets.PacketFramer(100)
        *acks, last = [*framer.feed(stream[:cut]), *framer.feed(stream[cut:])]
        assert b"".join(ack.body for ack in acks) == b"".join(each.to_bytes(2) for each in ids)
        assert ({ack.kind for ack in acks}, last.kind) == ({packets.PUBACK}, packets.PINGRESP)
