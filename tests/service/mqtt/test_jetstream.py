"""The embedded broker's messages, read from its stream."""

import asyncio

import paho.mqtt.client as mqtt

from situate.service.mqtt.embedded import EmbeddedBroker
from tests.support.brokers import Embedded
from tests.support.client import Client
from tests.support.daemon import Daemon
from tests.support.faults import DOORS, exported
from tests.support.rooms import motion
from tests.support.waiting import until

HALL = {"variable": "Occupied", "args": ["hall"]}


def persistent(port, name, filters):
    """A client with a persistent session, once it has subscribed. It lists what it hears."""
    heard, granted = [], []
    paho = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, name, clean_session=False)
    paho.on_message = lambda _paho, _data, message: heard.append(message.topic)
    paho.on_subscribe = lambda *_: granted.append(True)
    paho.connect("127.0.0.1", port)
    paho.subscribe([(name, 1) for name in filters])
    until(lambda: paho.loop(0.01) or granted)
    return paho, heard


def leave(paho):
    """The answer to a request shows that the broker has read the acknowledgements before it."""
    answered = []
    paho.on_unsubscribe = lambda *_: answered.append(True)
    paho.unsubscribe("nothing")
    until(lambda: paho.loop(0.01) or answered)
    paho.disconnect()


def test_one_order_over_all_filters_and_a_question_behind_it(rooms, start_daemon, connect):
    broker = Embedded()
    sources = [DOORS, {"topic": "a b/{room}", "variable": "Motion({room})"}]
    sources += [{"topic": "/x.y//{room}/#", "variable": "Motion({room})"}]
    daemon = start_daemon(rooms, broker, clock="wall", config={"sources": sources})
    watcher, heard = persistent(broker.port, "watcher", ["#"])
    client = connect(broker)
    names = [f"r.{n}" for n in range(900)]
    for n, name in enumerate(names):
        ways = [("situate/reports", motion(name, None)), (f"door/{name}", "on")]
        sent = client.publish(*[*ways, (f"/x.y//{name}", "on")][n % 3], wait=False)
    sent.wait_for_publish()
    client.publish("situate/query", {**HALL, "args": names[-1:], "id": "last"}, qos=0)
    assert client.wait("situate/answers/last")["state"] == "yes"
    client.status(accepted=900, refused_topics=["a b/+"])
    assert [report["args"][0] for report in exported(daemon)] == names
    until(lambda: watcher.loop(0.01) or watcher.loop(0) or "situate/answers/last" in heard)
    assert not [topic for topic in heard if "$" in topic]
    watcher.disconnect()


def test_a_source_that_matches_everything(rooms, start_daemon, connect):
    broker = Embedded()
    source = {"topic": "#", "variable": "Motion(hall)"}
    daemon = start_daemon(rooms, broker, clock="wall", config={"sources": [source]})
    client = connect(broker)
    for qos in (0, 1, 2):
        client.publish("any/thing", "on", qos=qos)
        client.publish("$hidden", "on", qos=qos)
    client.report(b" " * (3 << 20))
    assert "message_bytes" in client.wait("situate/rejected")["error"]["message"]
    client.report([motion(f"room{n}", None) for n in range(2500)])  # more echoes than the window
    client.wait("situate/posteriors/Occupied/room2499")
    client.ask(HALL)
    client.status(accepted=2503)
    assert len(daemon.events("refused")) == 1


def test_the_queue_of_release_0_1_0_is_taken_over(tmp_path, rooms, connect):
    """That release had a persistent MQTT session. Another keeps what it has acknowledged."""
    broker = Embedded()
    config = {"broker": {"embedded_port": broker.port, "client_id": "old"}, "sources": [DOORS]}
    daemon = Daemon(tmp_path, rooms, broker, clock="wall", config=config)

    def as_released():
        leave(persistent(broker.port, "logger", ["door/#"])[0])
        old, heard = persistent(broker.port, "old", ["situate/reports/#", "door/+"])
        with Client(broker.port, []) as client:
            client.publish("door/taken", "on")
            until(lambda: old.loop(0.01) or heard)
            leave(old)
            for value in ("on", "off", "on"):
                client.publish("door/queued", value)
                client.report(motion("queued", None, value))

    async def prepare():
        daemon.data.mkdir()
        async with EmbeddedBroker(daemon.data / "broker", broker.port, 1000).running():
            await asyncio.to_thread(as_released)

    asyncio.run(prepare())
    for _ in range(2):
        with daemon, connect(broker) as client:
            client.ask(HALL)
            taken = [(report["args"][0], report["value"]) for report in exported(daemon)]
            assert taken == [("queued", value) for value in ("on", "on", "off", "off", "on", "on")]
            assert daemon.events("session_lost") == []
