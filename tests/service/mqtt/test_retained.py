"""A retained message comes again at each subscription, and is taken only if it is news."""

import asyncio
import signal

import pytest

from situate.service.mqtt.acknowledgements import Acknowledgements
from situate.service.mqtt.inbox import Inbox
from situate.service.mqtt.messages import Delivery
from situate.service.mqtt.router import Router
from situate.service.mqtt.topics import Topics
from situate.service.storage.journal import Journal
from situate.service.storage.retained import RetainedMessages
from tests.support.brokers import RabbitMQ
from tests.support.faults import DOORS, exported
from tests.support.rooms import ROOMS, motion, write_rooms
from tests.support.waiting import until
from tests.support.wire import packet

HALL = {"variable": "Occupied", "args": ["hall"]}
UNDATED = motion(minute=None)
SHED = {"topic": "shed", "variable": "Motion(shed)"}  # RabbitMQ gives wildcards nothing


def accepted(client):
    """The count after everything sent so far: a status goes out before an answer."""
    client.ask(HALL)
    return client.status(state="online")["accepted"]


def values(daemon, room):
    return [report["value"].lower() for report in exported(daemon) if report["args"] == [room]]


def test_an_old_one_never_overrides_a_newer_live_one(rooms, any_broker, start_daemon, connect):
    daemon = start_daemon(rooms, any_broker, clock="wall", config={"sources": [SHED]})
    with connect(any_broker) as client:
        client.report(UNDATED, retain=True)
        client.report(motion(minute=None, value="off"))
        client.publish("shed", "ON", retain=True)
        client.publish("shed", "OFF")
        client.status(accepted=4)
    for how in (signal.SIGKILL, signal.SIGTERM):
        daemon.stop(how)
        daemon.start()
    client = connect(any_broker)
    client.ask(HALL)
    before = values(daemon, "shed")
    assert before[-1] == "off" and (before == ["on", "off"] or isinstance(any_broker, RabbitMQ))
    count = accepted(client)
    assert count == 4 or isinstance(any_broker, RabbitMQ)
    client.report(UNDATED, retain=True)
    client.publish("shed", "ON", retain=True)
    client.status(accepted=count + 2)


def test_one_retained_while_the_daemon_was_away_is_news(rooms, external, start_daemon, connect):
    client = connect(external)
    client.publish("shed", "ON", retain=True)
    daemon = start_daemon(rooms, external, clock="wall", config={"sources": [SHED]})
    client.status(accepted=1)
    client.publish("shed", "OFF", qos=0, retain=True)
    client.status(accepted=2)
    for count, value in [(3, "ON"), (4, "OFF")]:
        daemon.stop()
        client.publish("shed", value, qos=0, retain=True)  # most brokers do not queue this
        daemon.start()
        client.status(accepted=count, state="online")
    assert values(daemon, "shed") == ["on", "off", "on", "off"]


def test_what_the_broker_holds_is_learnt_before_a_crash(
    rooms, mosquitto, proxy_for, start_daemon, connect
):
    proxy, copies = proxy_for(mosquitto), []
    daemon = start_daemon(rooms, proxy, clock="wall", config={"sources": [SHED]})
    proxy.downstream = lambda first, body: copies.append(first == 0x33) or packet(first, body)
    client = connect(mosquitto)
    for value in ("on", "off"):
        client.publish("shed", value, retain=True)
    until(lambda: any(copies), "the daemon to subscribe again")
    assert accepted(client) == 2
    daemon.kill()
    client.publish("shed", "on", qos=0, retain=True)
    daemon.start()
    client.status(accepted=3)


def test_one_that_was_queued_too_counts_once(rooms, external, start_daemon, connect):
    daemon = start_daemon(rooms, external, clock="wall", config={"sources": [SHED, DOORS]})
    client = connect(external)
    daemon.stop()
    client.report(UNDATED, retain=True)
    for value in ["on", "off"] * 150:  # more than the broker's window
        client.publish("shed", value, retain=True)
    client.publish("door/barn", "on", qos=0, retain=True)
    client.publish("door/barn", "off")
    daemon.start()
    client.status(lambda status: status["accepted"] >= 302)
    client.ask(HALL)
    assert daemon.stop() == 0
    assert values(daemon, "hall") == ["on"]
    assert values(daemon, "shed") == ["on", "off"] * 150
    assert values(daemon, "barn")[-1] == "off"


def test_a_new_source_takes_what_is_retained(rooms, broker, start_daemon, connect):
    daemon = start_daemon(rooms, broker, clock="wall")
    client = connect(broker)
    client.publish("door/a.b", "on", retain=True)
    daemon.configure({"sources": [DOORS]})
    client.wait("situate/posteriors/Occupied/a.b")
    client.publish("door/a.b", "off")
    assert accepted(client) == 2


def test_our_own_are_cleared_where_wildcards_get_none(
    rooms, external, proxy_for, start_daemon, connect
):
    proxy = proxy_for(external)
    proxy.downstream = lambda first, body: b"" if first & 0xF1 == 0x31 else packet(first, body)
    daemon = start_daemon(rooms, proxy)
    client = connect(external)
    client.report([motion("shed"), motion()])
    client.wait("situate/posteriors/Occupied/shed")
    daemon.stop()
    write_rooms(rooms, ROOMS.replace("[Occupied]", "[Occupied(hall)]"))
    daemon.start()
    client.wait_cleared("situate/posteriors/Occupied/shed")
    until(lambda: "situate/posteriors/Occupied/hall" in client.latest)


@pytest.mark.parametrize("count", [1, 30, 1000])
def test_no_number_of_live_messages_makes_an_old_one_news(count, tmp_path):
    journal = Journal(tmp_path)
    retained = RetainedMessages(journal)
    for n in range(count + 1):
        retained.saw_state("lux", b"%d" % n)
    assert retained.may_be_old("lux", b"0")
    assert retained.may_be_old("lux", b"new") == (count == 1000)
    retained.broker_holds("lux", b"0", lately=False)
    assert [retained.may_be_old("lux", b"%d" % n) for n in (0, 1)] == [True, False]
    journal.close()


def test_one_that_overtakes_the_queue_waits_for_it():
    inbox = Inbox(asyncio.Event())
    router = Router(Topics("s"), Acknowledgements({}.get), inbox, found=print, heard=len)
    router.expect_retained(hold=True)
    for topic, retained in [("a", True), ("b", True), ("a", False)]:
        router.route(Delivery(topic, b"on", 2, retained))
    router.release_retained()
    order = [(d.topic, d.retained, d.superseded) for d in inbox.take()]
    assert order == [("a", False, False), ("a", True, True), ("b", True, False)]
