"""What other brokers may do, done by a proxy in front of a real one."""

import socket
import threading

import pytest

from situate.config.addresses import BrokerAddress
from situate.service.mqtt.connection import Connection
from tests.support.brokers import RabbitMQ
from tests.support.faults import DOORS, exported
from tests.support.rooms import motion
from tests.support.waiting import until
from tests.support.wire import packet

HALL = {"variable": "Occupied", "args": ["hall"]}
UNDATED = motion(minute=None)
PUBACK, PUBREC, PUBCOMP, SUBSCRIBE, SUBACK = 0x40, 0x50, 0x70, 0x82, 0x90


def filters(body):
    """Of a SUBSCRIBE packet, each with its QoS."""
    at = 2
    while at < len(body):
        end = at + 2 + int.from_bytes(body[at : at + 2])
        yield body[at + 2 : end].decode(), body[end]
        at = end + 1


def test_a_cut_with_acknowledgements_under_way(rooms, external, proxy_for, start_daemon, connect):
    """The first cut comes in a new session, whose identifiers start from 1 on most brokers."""
    proxy = proxy_for(external)
    daemon = start_daemon(rooms, proxy, clock="wall")
    client = connect(external)
    for connection in (2, 3):
        proxy.sent.clear()
        proxy.upstream = lambda first, body: b""
        for _ in range(5):
            client.report(UNDATED)
        until(lambda: [first for first, _ in proxy.sent].count(PUBACK) >= 5, "acknowledgements")
        proxy.cut()
        daemon.wait_log("connected", connection)
        client.ask(HALL)
    assert len(exported(daemon)) == (20 if isinstance(external, RabbitMQ) else 10)


def test_qos_2(rooms, external, proxy_for, start_daemon, connect):
    """Aedes sends a queued message at its own QoS. Mosquitto does if the proxy asks for that."""
    if isinstance(external, RabbitMQ):
        pytest.skip("it has no QoS 2")

    def ask_for_2(first, body):
        if first == SUBSCRIBE and b"reports" in body:
            body = body.replace(b"reports/#\1", b"reports/#\2")
        return packet(first, body)

    proxy = proxy_for(external)
    proxy.upstream = ask_for_2
    daemon = start_daemon(rooms, proxy, clock="wall")
    client = connect(external)
    daemon.stop()
    for qos in (2, 2, 1):
        client.report(UNDATED, qos=qos)

    def until_the_first_pubrec(first, body):
        if first == PUBREC:
            proxy.upstream = lambda *_: b""
        return b"" if first == PUBREC else ask_for_2(first, body)

    proxy.upstream = until_the_first_pubrec
    daemon.start("started")
    until(lambda: [first for first, _ in proxy.sent].count(PUBREC) == 2, "two PUBRECs")
    proxy.cut()
    until(lambda: [first for first, _ in proxy.sent].count(PUBCOMP) == 2, "both exchanges to end")
    client.ask(HALL)
    assert len(exported(daemon)) == 3 and len(daemon.events("broker_away")) == 1


def test_a_broker_that_is_strict_about_subscriptions(
    rooms, mosquitto, proxy_for, start_daemon, connect
):
    """As AWS IoT Core does, it hangs up on nine filters or a forbidden one."""
    asked = {}

    def upstream(first, body):
        if first == SUBSCRIBE:
            asked[body[:2]] = names = dict(filters(body))
            if len(names) > 8 or names.keys() & {"s7", "situate/status"}:
                raise ConnectionError
        return packet(first, body)

    def downstream(first, body):
        if first == SUBACK:
            grants = zip(asked[body[:2]], body[2:], strict=True)
            body = body[:2] + bytes({"s3": 0x80, "s4": 0}.get(name, qos) for name, qos in grants)
        return packet(first, body)

    proxy = proxy_for(mosquitto)
    proxy.upstream, proxy.downstream = upstream, downstream
    sources = [{"topic": f"s{n}", "variable": f"Motion(room{n})"} for n in range(20)]
    daemon = start_daemon(rooms, proxy, clock="wall", config={"sources": sources})
    client = connect(mosquitto)
    client.publish("s9", "on")
    client.status(accepted=1, refused_topics=["s3", "s7"])
    assert {event["topic"] for event in daemon.events("subscription_refused")} == {"s3", "s7"}
    assert daemon.wait_log("subscription_downgraded")["topic"] == "s4"


def test_a_report_that_matches_a_source_too_counts_once(rooms, any_broker, start_daemon, connect):
    wide = {"topic": "{site}/{room}/motion", "variable": "Motion({room})"}
    daemon = start_daemon(rooms, any_broker, clock="wall", config={"sources": [wide, DOORS]})
    client = connect(any_broker)
    for qos in (0, 1):
        client.publish("situate/reports/motion", UNDATED, qos=qos)
        client.publish("home/shed/motion", "on", qos=qos)
    client.ask(HALL)
    assert sorted(report["args"][0] for report in exported(daemon)) == ["hall"] * 2 + ["shed"] * 2


@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        (b"\x20\2\0\1", "does not take MQTT 3.1.1"),
        (b"\x20\3\0\x84\0", "does not take MQTT 3.1.1"),
        (b"\x20\2\0\2", "broker.client_id"),
        (b"\x20\2\0\3", "unavailable"),
        (b"\x20\2\0\4", "bad user name or password"),
        (b"\x20\2\0\5", "not authorized"),
        (b"\xd0\0", "before CONNACK"),
        (b"", "mqtts://"),
    ],
)
async def test_a_refusal_is_named(answer, reason):
    def serve():
        with listener.accept()[0] as peer:
            peer.recv(1)
            peer.sendall(answer)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve).start()
        address = BrokerAddress(*listener.getsockname())
        with pytest.raises(OSError, match=reason):
            async with Connection(None, 30, 1000).connected(address, None, b"\x10"):
                pass
