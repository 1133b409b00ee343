"""The broker is absent, restarts, forgets, or wants to know who we are."""

import asyncio
import contextlib
import os
import shutil
import signal
import ssl
import subprocess
import time
from pathlib import Path

import pytest
import trustme

from situate.service.mqtt.embedded import EmbeddedBroker
from situate.service.mqtt.messages import Publication
from situate.service.tasks import end
from tests.support.brokers import DEPLOY, Embedded, Mosquitto
from tests.support.client import Client
from tests.support.faults import DOORS
from tests.support.rooms import ROOMS, is_near, motion, occupied, write_rooms
from tests.support.waiting import PATIENCE, free_port, listening, until

HALL = "situate/posteriors/Occupied/hall"
PASSWORD = "correct horse"


def test_the_broker_comes_late_restarts_and_forgets(rooms, make_mosquitto, start_daemon, connect):
    broker = make_mosquitto()
    daemon = start_daemon(rooms, broker, wait="broker_away")
    broker.start()
    daemon.wait_log("connected")
    connect(broker).report(motion())
    for count, forget in [(2, False), (3, True)]:
        connect(broker).status(accepted=count - 1)
        broker.stop(forget=forget)
        broker.start()
        daemon.wait_log("connected", count)
        client = connect(broker)
        client.status(state="online", sessions_lost=int(forget))
        assert len(daemon.events("session_lost")) == forget
        client.wait(HALL, is_near(occupied(["on"] * (count - 1))))
        client.report(motion(minute=count - 1))
        client.wait(HALL, is_near(occupied(["on"] * count)))


def test_topics_whose_targets_have_gone_are_cleared(rooms, broker, start_daemon, connect):
    daemon = start_daemon(rooms, broker, config={"home_assistant": {}})
    with connect(broker, ["#"]) as client:
        client.publish("homeassistant/sensor/other/lamp/config", {"name": "Lamp"}, retain=True)
        client.report([motion(f"room{n}") for n in range(1200)] + [motion()])
        client.status(accepted=1201)
        until(lambda: sum(topic.endswith("/config") for topic in list(client.latest)) == 2403)
    daemon.stop()
    write_rooms(rooms, ROOMS.replace("[Occupied]", "[Occupied(hall)]"))
    daemon.start()

    def swept():
        with connect(broker, ["situate/#", "homeassistant/#"]) as client:
            client.ask({"variable": "Occupied", "args": ["hall"]})
            left = [name for name in client.latest if "posteriors" in name or "config" in name]
        return left if len(left) <= 4 else time.sleep(0.5)  # leave the broker time to clear them

    left = until(swept)
    assert len(left) == 4 and {HALL, "homeassistant/sensor/other/lamp/config"} < set(left)


def test_the_embedded_broker_is_restarted_and_dies_with_the_daemon(rooms, start_daemon, connect):
    broker = Embedded()
    daemon = start_daemon(rooms, broker)
    with connect(broker) as client:
        client.report(motion())
        client.wait(HALL)
    os.kill(daemon.wait_log("embedded_broker_started")["pid"], signal.SIGKILL)
    daemon.wait_log("connected", 2)
    with connect(broker) as client:
        client.report(motion(minute=1))
        client.wait(HALL, is_near(occupied(["on", "on"])))
    if Path("/proc/net/tcp").exists():
        child = daemon.wait_log("embedded_broker_started", 2)["pid"]
        assert listeners(child) | listeners(daemon.process.pid) == {"0100007F"}
        files = open_files(child)
        assert files.count(os.readlink(f"/proc/{child}/fd/1")) == 3, "no SIGPIPE can cut it short"
        daemon.kill()
        until(lambda: not listening(broker.port), "the broker to die")


def open_files(pid):
    names = []
    for file in Path(f"/proc/{pid}/fd").iterdir():
        with contextlib.suppress(FileNotFoundError):  # it has just been closed
            names.append(os.readlink(file))
    return names


def listeners(pid):
    """The addresses on which a process listens, as /proc spells them."""
    sockets = {name[8:-1] for name in open_files(pid)}
    tables = Path("/proc/net").glob("tcp*")
    rows = [line.split() for table in tables for line in table.read_text().splitlines()[1:]]
    return {row[1].split(":")[0] for row in rows if row[3] == "0A" and row[9] in sockets}


def test_a_taken_port_is_explained(rooms, mosquitto, start_daemon):
    broker = Embedded()
    broker.port = mosquitto.port
    daemon = start_daemon(rooms, broker, wait=None)
    assert daemon.process.wait(PATIENCE) == 1
    assert f"--broker {mosquitto.url}" in daemon.log()


@pytest.fixture
def guarded(tmp_path, make_mosquitto):
    """Mosquitto with the configuration and the access list that are shipped."""
    passwords = tmp_path / "situate.passwords"
    passwords.touch(0o600)
    for user in ("situate", "sensor", "dashboard"):
        subprocess.run(["mosquitto_passwd", "-b", passwords, user, PASSWORD], check=True)
    shutil.copy(DEPLOY / "mosquitto" / "situate.acl", tmp_path)
    text = (DEPLOY / "mosquitto" / "situate.conf").read_text()
    text = text.replace("/etc/mosquitto", str(tmp_path)).replace("listener 1883 127.0.0.1", "")
    return make_mosquitto(settings=text).start()


@pytest.mark.parametrize("way", ["file", "environment", "systemd"])
def test_a_password_is_used_and_never_shown(way, tmp_path, rooms, guarded, start_daemon, connect):
    (tmp_path / "password").write_text(f"\ufeff{PASSWORD}\r\n")
    broker, env = {
        "file": ({"password_file": "../password"}, {}),
        "environment": ({}, {"SITUATE_PASSWORD": PASSWORD}),
        "systemd": ({}, {"CREDENTIALS_DIRECTORY": str(tmp_path)}),
    }[way]
    config = {"broker": {"username": "situate", **broker}, "log": {"level": "debug"}}
    daemon = start_daemon(rooms, guarded, config=config, env=env)
    status = connect(guarded, login=("dashboard", PASSWORD)).status(state="online")
    daemon.stop()
    stored = b"".join(file.read_bytes() for file in daemon.data.iterdir())
    assert PASSWORD not in daemon.log() + str(status) + stored.decode("latin-1")


def test_a_wrong_password_is_said_and_can_be_mended(tmp_path, rooms, guarded, start_daemon):
    (tmp_path / "password").write_text("battery staple")
    config = {"broker": {"username": "situate", "password_file": "../password"}}
    daemon = start_daemon(rooms, guarded, config=config, wait=None)
    assert "authorized" in daemon.wait_log("broker_away")["error"]
    (tmp_path / "password").write_text(PASSWORD)
    daemon.wait_log("connected")
    assert "battery staple" not in daemon.log()


def test_the_access_list(rooms, guarded, start_daemon, connect):
    env = {"SITUATE_USERNAME": "situate", "SITUATE_PASSWORD": PASSWORD}
    start_daemon(rooms, guarded, env=env)
    sensor = connect(guarded, ["situate/#"], login=("sensor", PASSWORD))
    dashboard = connect(guarded, ["situate/#"], login=("dashboard", PASSWORD))
    question = {"variable": "Occupied", "args": ["hall"]}
    dashboard.report(motion("forged"))
    for client in (sensor, dashboard):
        client.publish("situate/posteriors/Occupied/forged", {}, retain=True)
    sensor.publish("situate/query", {**question, "id": "forged"})
    sensor.report(motion())
    assert is_near(occupied(["on"]))(dashboard.ask(question))
    dashboard.status(accepted=1)
    assert not [topic for topic, _ in dashboard.heard if "forged" in topic or "reports" in topic]
    assert sensor.heard == []


@pytest.mark.parametrize("hangs_up", [False, True])
def test_what_the_access_list_lacks_is_named(hangs_up, rooms, guarded, start_daemon, connect):
    if hangs_up:  # so 2.0.11 does on a denied publication, with this line of release 0.1.0
        guarded.stop()
        guarded.settings = guarded.settings.replace("messages 1000000", "messages 0")
        guarded.start()
    env = {"SITUATE_USERNAME": "situate", "SITUATE_PASSWORD": PASSWORD}
    daemon = start_daemon(
        rooms, guarded, env=env, config={"home_assistant": {}, "sources": [DOORS]}
    )
    connect(guarded, [], login=("sensor", PASSWORD)).report(motion())
    dashboard = connect(guarded, login=("dashboard", PASSWORD))
    dashboard.wait(HALL)
    dashboard.status(refused_topics=["homeassistant/#"], silent_sources=["door/{room}"])
    assert "access list" in daemon.log()


def test_a_source_is_silent_until_it_first_delivers(rooms, mosquitto, start_daemon, connect):
    other = {"topic": "door/{room}/lux", "variable": "Motion({room})"}
    daemon = start_daemon(rooms, mosquitto, clock="wall", config={"sources": [DOORS, other]})
    client = connect(mosquitto)
    client.status(silent_sources=["door/{room}", "door/{room}/lux"])
    client.publish("door/shed", "on")
    client.status(silent_sources=["door/{room}/lux"])
    daemon.stop()
    client.status(state="offline")
    daemon.start()
    assert client.status(state="online")["silent_sources"] == ["door/{room}/lux"]


def test_tls_with_client_certificates(tmp_path, rooms, make_mosquitto, start_daemon, connect):
    authority = trustme.CA()
    ours = authority.issue_cert("situate.example")
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    trustme.CA().cert_pem.write_to_path(tmp_path / "other.pem")
    ours.cert_chain_pems[0].write_to_path(tmp_path / "client.pem")
    ours.private_key_pem.write_to_path(tmp_path / "client.key")
    served = authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem
    served.write_to_path(tmp_path / "broker.pem")
    broker = make_mosquitto(
        settings=f"allow_anonymous true\nrequire_certificate true\ncafile {tmp_path}/ca.pem\n"
        f"certfile {tmp_path}/broker.pem\nkeyfile {tmp_path}/broker.pem\n"
    ).start()
    good = {"ca_file": "../ca.pem", "cert_file": "../client.pem", "key_file": "../client.key"}

    for name, host, files, reason in [
        ("stranger", "127.0.0.1", {**good, "ca_file": "../other.pem"}, "certificate verify failed"),
        ("misnamed", "localhost", good, "mismatch"),
        ("nameless", "127.0.0.1", {"ca_file": "../ca.pem"}, "certificate"),
    ]:
        broker.url = f"mqtts://{host}:{broker.port}"
        daemon = start_daemon(rooms, broker, name=name, config={"broker": files}, wait=None)
        assert reason in daemon.wait_log("broker_away")["error"]
        assert daemon.stop() == 0
        assert daemon.events("connected") == []

    broker.url = f"mqtts://127.0.0.1:{broker.port}"
    start_daemon(rooms, broker, config={"broker": good})
    context = ssl.create_default_context(cafile=tmp_path / "ca.pem")
    ours.configure_cert(context)
    client = connect(broker, tls=context)
    client.report([motion(minute=minute) for minute in range(3000)])  # many TLS records
    client.wait(HALL, is_near(occupied(["on"] * 3000)))


def test_a_quiet_connection_is_kept_and_a_dead_one_noticed(rooms, make_mosquitto, start_daemon):
    broker = make_mosquitto(settings=Mosquitto.OPEN + "log_type all\n").start()
    daemon = start_daemon(rooms, broker, config={"broker": {"keepalive": "2s"}})
    log = broker.folder / "mosquitto.log"
    until(lambda: log.read_text().rpartition("CONNACK")[2].count("PINGRESP") >= 2, "two pings")
    connections, losses = len(daemon.events("connected")), len(daemon.events("broker_away"))
    broker.process.send_signal(signal.SIGSTOP)
    try:
        daemon.wait_log("broker_away", losses + 1)
    finally:
        broker.process.send_signal(signal.SIGCONT)
    daemon.wait_log("connected", connections + 1)


def test_the_shipped_broker_queues_for_an_absent_daemon(rooms, guarded, start_daemon, connect):
    env = {"SITUATE_USERNAME": "situate", "SITUATE_PASSWORD": PASSWORD}
    daemon = start_daemon(rooms, guarded, env=env)
    daemon.stop()
    with connect(guarded, [], login=("sensor", PASSWORD)) as sensor:
        # Mosquitto's default would keep 1,000, and with a window it would hold some back.
        for minute in range(3000):
            sensor.report(motion(minute=minute), qos=minute % 2)
    guarded.stop()
    guarded.start()
    daemon.start()
    connect(guarded, login=("dashboard", PASSWORD)).status(accepted=3000)


async def test_a_task_that_drops_a_cancellation_is_ended():
    async def reconnecting():
        with contextlib.suppress(asyncio.CancelledError):
            await asyncio.Future()
        await asyncio.Future()

    task = asyncio.create_task(reconnecting())
    await asyncio.sleep(0)
    await end(task)
    assert task.cancelled()


async def test_the_embedded_broker_starts_with_every_retained_topic(tmp_path):
    def retain(port):
        with Client(port, []) as client:
            for n in range(3000):
                client.publish(f"old/{n}", "1", retain=True, wait=n == 2999)

    def count(port):
        with Client(port, ["old/#"]) as client:
            client.publish("old/end", "1")
            client.wait("old/end")
            assert client.latest["old/0"] == "offline"
            return len(client.latest) - 1

    broker = EmbeddedBroker(
        tmp_path, free_port(), 1000, lambda: Publication("old/0", b'"offline"', True)
    )
    for work, expected in [(retain, None), (count, 3000), (count, 3000)]:
        async with broker.running() as address:
            assert await asyncio.to_thread(work, address.port) == expected
