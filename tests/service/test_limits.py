"""Input past each limit, given to a daemon that has little memory or processor time to spare."""

import os
import resource
import sys
from pathlib import Path

import pytest

from tests.support.brokers import Mosquitto
from tests.support.rooms import ROOMS, START, is_near, motion, occupied, write_rooms

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it needs prlimit and /proc")

HALL = {"variable": "Occupied", "args": ["hall"]}
PARENTS = [f"P{n}" for n in range(28)]
FILES = {
    "file_bytes": "#" * (33 << 20),
    "nesting": "facts: " + "[" * 100_000,
    "yaml_nodes": "a0: &a0 [x]\n"
    + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 10}]\n" for n in range(12)),
    "256 characters": f"variables: {{{'V' * 1000}: {{states: [a, b]}}}}",
    "table_cells": "variables:\n"
    + "".join(f"  {name}: {{states: [a, b]}}\n" for name in ["Wide", *PARENTS])
    + f"fragments: {{wide: {{resident: {{Wide: {{given: '{', '.join(PARENTS)}',"
    + " table: {else: [0.5, 0.5]}}}}}",
}
MESSAGES = {
    "message_bytes": bytes(100 << 20),
    "nesting": b"[" * 1_000_000,
    "reports_per_message": b"[" + b"{}," * 300_000 + b"{}]",
    "name_length": motion("x" * 1_000_000),
    "entities": [motion(f"room{n}") for n in range(10)],
}


def memory(pid, kind):
    return int(Path(f"/proc/{pid}/status").read_text().split(f"{kind}:")[1].split()[0]) << 10


def cap(pid, megabytes, seconds):
    """Allow a process that much more than it has had."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    seconds += (int(fields[11]) + int(fields[12])) // os.sysconf("SC_CLK_TCK")
    resource.prlimit(pid, resource.RLIMIT_CPU, (seconds, seconds))
    resource.prlimit(pid, resource.RLIMIT_DATA, (memory(pid, "VmData") + (megabytes << 20),) * 2)


@pytest.fixture
def capped(rooms, mosquitto, start_daemon, connect):
    write_rooms(rooms, ROOMS.replace("60s", "1s"))
    daemon = start_daemon(rooms, mosquitto, config={"limits": {"entities": 10}})
    client = connect(mosquitto)
    client.report(motion())
    client.status(accepted=1)
    yield daemon, client
    assert is_near(occupied(["on"]))(client.ask(HALL))
    assert daemon.stop() == 0
    assert daemon.events("fault") == []


def test_messages_and_questions(capped):
    daemon, client = capped
    cap(daemon.process.pid, megabytes=300, seconds=30)
    peak = memory(daemon.process.pid, "VmHWM")
    for limit, payload in MESSAGES.items():
        client.report(payload)
        client.wait("situate/rejected", lambda r, limit=limit: limit in r["error"]["message"])
    assert memory(daemon.process.pid, "VmHWM") - peak < 90 << 20, "the largest was never held"
    many = [{**HALL, "time": START + n} for n in range(256)]
    for question in ({"joint": many}, {**HALL, "suppose": [motion()] * 10_000}):
        assert client.ask(question)["error"]["code"] == "limit"
    far = client.ask({**HALL, "time": START + 10**9})
    assert far["posterior"]["yes"] == pytest.approx(1 / 3, abs=1e-9)


def test_a_question_whose_network_is_too_large(capped):
    daemon, client = capped
    cap(daemon.process.pid, megabytes=500, seconds=60)
    error = client.ask({**HALL, "time": START + 10**9, "network": True})["error"]
    assert error["code"] == "limit" and "network_nodes" in error["message"]


def test_an_answer_too_large_for_the_broker(rooms, make_mosquitto, start_daemon, connect):
    broker = make_mosquitto(settings=Mosquitto.OPEN + "max_packet_size 100000\n").start()
    daemon = start_daemon(rooms, broker, config={"limits": {"message_bytes": 200_000}})
    client = connect(broker)
    client.report(motion())
    answer = client.ask({**HALL, "time": START + 60 * 2000, "network": True})
    assert answer["variable"] == "Occupied" and "message_bytes" in answer["error"]["message"]
    client.publish("situate/query", {**HALL, "id": 1, "time": START + 60 * 1100, "network": True})
    assert daemon.wait_log("publication_dropped")["topic"] == "situate/answers/1"
    assert is_near(occupied(["on"]))(client.ask(HALL))


def test_knowledge_bases(capped, rooms):
    daemon, client = capped
    cap(daemon.process.pid, megabytes=300, seconds=30)
    for limit, text in FILES.items():
        (rooms / ".more").write_text(text)
        (rooms / ".more").rename(rooms / "more.yaml")
        error = client.status(lambda s, limit=limit: limit in (s["kb_error"] or ""))["kb_error"]
        assert "more.yaml" in error
