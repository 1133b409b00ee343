"""Kills the daemon again and again during a stream, and compares the end with a quiet run."""

import contextlib
import itertools
import json
import random
import signal
import subprocess
import sys
import time
from collections import Counter, defaultdict

from situate import Workspace, load
from tests.support.client import Client, Device
from tests.support.daemon import Daemon
from tests.support.rooms import KEENER, ROOMS, is_near, motion, write_rooms
from tests.support.waiting import PATIENCE, until

MOMENTS = ("any", "checkpoint", "reload", "acknowledge", "any")
ROOM_COUNT = 20
CONFIG = {"journal": {"checkpoint_reports": 50}}
DOORS = {"topic": "door/{room}", "variable": "Motion({room})"}


def stream(rng):
    """Reports without end, each new: most with an id, some late, and some retractions."""
    retractable = []
    for n in itertools.count():
        if retractable and rng.random() < 0.03:
            yield {"retract": retractable.pop(rng.randrange(len(retractable)))}
            continue
        report = motion(f"room{n % ROOM_COUNT}", n // 40, rng.choice(["on", "off"]))
        report["time"] += n / 1000 % 50 - (300 if rng.random() < 0.1 else 0)
        if rng.random() < 0.7:
            report["id"] = f"r{n}"
            retractable = [*retractable[-50:], report["id"]]
        yield report


def kill_repeatedly(daemon, kills, rng, sending):
    """`sending()` is a context for one life of the daemon. It gives a function that sends a few."""
    versions = itertools.cycle([KEENER, ROOMS])
    daemon.stop()
    for moment in itertools.islice(itertools.cycle(MOMENTS), kills):
        daemon.start("started", die_at=None if moment == "any" else moment)
        if moment == "any":
            daemon.wait_log("connected")
        deadline = time.monotonic() + (rng.uniform(0.05, 0.4) if moment == "any" else PATIENCE)
        with sending() as send:
            if moment == "reload":
                write_rooms(daemon.kb, next(versions))
            while daemon.process.poll() is None and time.monotonic() < deadline:
                send()
                time.sleep(0.01)
            assert (daemon.process.poll() is None) == (moment == "any"), (moment, daemon.log())
            send()
            assert daemon.kill() == -signal.SIGKILL, daemon.log()
    daemon.start()


def run_with_kills(folder, broker, kills, seed=0):
    """Returns the counts of accepted reports, and the worst difference between posteriors."""
    rng = random.Random(seed)
    reports, sent = stream(rng), []
    kb = write_rooms(folder / "kb")

    with Daemon(folder, kb, broker, config=CONFIG) as daemon, Client(broker.port, []) as sender:

        def send(count=10):
            for report in itertools.islice(reports, count):
                sent.append(report)
                sender.paho.publish("situate/reports/test", json.dumps(report), 1)

        kill_repeatedly(daemon, kills, rng, lambda: contextlib.nullcontext(send))
        send(2 * ROOM_COUNT)

        quiet = Workspace(load(kb))
        for report in sent:
            quiet.report(report)
        expected = quiet.status()["accepted"]
        # RabbitMQ gives no retained messages to a wildcard.
        topics = [f"situate/posteriors/Occupied/room{n}" for n in range(ROOM_COUNT)]
        with Client(broker.port, [*topics, "situate/status", "situate/answers/#"]) as client:
            until(lambda: not sender.paho._out_messages, "the broker to take every report")
            client.status(lambda status: status["accepted"] >= expected, state="online")
            worst = 0.0
            for n in range(ROOM_COUNT):
                question = {"variable": "Occupied", "args": [f"room{n}"]}
                right = quiet.ask(question)["posterior"]["yes"]
                answer = client.ask(question)
                retained = client.wait(f"situate/posteriors/Occupied/room{n}", is_near(right))
                worst = max(
                    worst, *(abs(a["posterior"]["yes"] - right) for a in (answer, retained))
                )
            accepted = client.status()["accepted"]
        assert daemon.stop() == 0
    return {"sent": len(sent), "expected": expected, "accepted": accepted, "worst": worst}


def run_undated_with_kills(folder, broker, kills, seed=0):
    """The same with devices that say only `on` or `off`. Returns counts of reports.

    Each room's values are random, so a loss that a repeat makes up for shows as `out_of_order`. A
    room with an unconfirmed report gets no more, since that one may or may not have been taken.
    """
    rng = random.Random(seed)
    sent, confirmed = defaultdict(list), defaultdict(int)
    lives = itertools.count()
    kb = write_rooms(folder / "kb", ROOMS)

    @contextlib.contextmanager
    def sending():
        life, rooms = next(lives), []

        def send():
            for n in range(10):
                room, value = f"room{life}x{n % 2}", rng.choice(["on", "off"])
                report = json.dumps(motion(room, None, value))
                device.publish(*((f"door/{room}", value) if n % 2 else ("situate/reports", report)))
                sent[room].append(value)
                rooms.append(room)

        with Device(broker.port) as device:
            yield send
        for room in rooms[: device.confirmed]:
            confirmed[room] += 1

    config = {**CONFIG, "sources": [DOORS]}
    with Daemon(folder, kb, broker, clock="wall", config=config) as daemon:
        kill_repeatedly(daemon, kills, rng, sending)
        with Client(broker.port) as client:
            client.ask({"variable": "Occupied", "args": ["hall"]})
        assert daemon.stop() == 0
    taken = defaultdict(list)
    for report in exported(daemon):
        taken[report["args"][0]].append(report["value"])
    counts = Counter(confirmed=sum(confirmed.values()), lost=0, twice=0, out_of_order=0)
    for room, values in sent.items():
        sure = values[: confirmed[room]]
        lost = (Counter(sure) - Counter(taken[room])).total()
        counts["lost"] += lost
        counts["twice"] += (Counter(taken[room]) - Counter(values)).total()
        counts["out_of_order"] += len(sure) - lost - common(sure, taken[room])
    return counts


def exported(daemon):
    """The reports in its journal, in order of arrival."""
    command = [sys.executable, "-m", "situate", "journal", "export", "--data", daemon.data]
    lines = subprocess.run(command, capture_output=True, check=True, env=daemon.env).stdout
    return [json.loads(line) for line in lines.splitlines()]


def common(one, other):
    """The length of the longest common subsequence, with a row of the table in each integer."""
    places = defaultdict(int)
    for index, value in enumerate(one):
        places[value] |= 1 << index
    row = everything = (1 << len(one)) - 1
    for value in other:
        matches = row & places[value]
        row = ((row + matches) | (row - matches)) & everything
    return len(one) - row.bit_count()
