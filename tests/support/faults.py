"""Kills the daemon again and again during a stream, and compares the end with a quiet run."""

import itertools
import json
import random
import signal
import time

from situate import Workspace, load
from tests.support.client import Client
from tests.support.daemon import Daemon
from tests.support.rooms import KEENER, ROOMS, is_near, motion, write_rooms
from tests.support.waiting import PATIENCE, until

MOMENTS = ("any", "checkpoint", "reload", "acknowledge", "any")
ROOM_COUNT = 20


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


def run_with_kills(folder, broker, kills, seed=0):
    """Returns the counts of accepted reports, and the worst difference between posteriors."""
    rng = random.Random(seed)
    reports, sent = stream(rng), []
    kb = write_rooms(folder / "kb")
    versions = itertools.cycle([KEENER, ROOMS])
    config = {"journal": {"checkpoint_reports": 50}}
    if not broker.url:
        config["broker"] = {"embedded_port": broker.port}

    with Daemon(folder, kb, broker, config=config) as daemon, Client(broker.port, []) as sender:

        def send(count):
            for report in itertools.islice(reports, count):
                sent.append(report)
                sender.paho.publish("situate/reports/test", json.dumps(report), 1)

        daemon.stop()
        for moment in itertools.islice(itertools.cycle(MOMENTS), kills):
            daemon.start("started", die_at=None if moment == "any" else moment)
            if moment == "any":
                daemon.wait_log("connected")
            deadline = time.monotonic() + (rng.uniform(0.05, 0.4) if moment == "any" else PATIENCE)
            if moment == "reload":
                write_rooms(kb, next(versions))
            while daemon.process.poll() is None and time.monotonic() < deadline:
                send(10)
                time.sleep(0.01)
            assert (daemon.process.poll() is None) == (moment == "any"), (moment, daemon.log())
            assert daemon.kill() == -signal.SIGKILL, daemon.log()
        daemon.start()
        send(2 * ROOM_COUNT)

        quiet = Workspace(load(kb))
        for report in sent:
            quiet.report(report)
        expected = quiet.status()["accepted"]
        with Client(broker.port) as client:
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
