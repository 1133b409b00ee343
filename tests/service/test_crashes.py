"""Nothing that was acknowledged is lost, and nothing is counted twice."""

import json
import resource
import signal
import sys

import pytest

from tests.support.brokers import Embedded
from tests.support.faults import run_undated_with_kills, run_with_kills
from tests.support.rooms import is_near, motion, occupied
from tests.support.waiting import PATIENCE, until

HALL = {"variable": "Occupied", "args": ["hall"]}
UNDATED = motion(minute=None)


def accepted(client):
    """The count after everything sent so far: a status goes out before an answer."""
    client.ask(HALL)
    return client.status(state="online")["accepted"]


def test_kills_during_a_stream_change_nothing(tmp_path, broker):
    result = run_with_kills(tmp_path, broker, kills=5)
    assert result["accepted"] == result["expected"] > 100
    assert result["worst"] < 1e-9


def test_kills_lose_no_undated_report_and_repeat_none(tmp_path, broker):
    result = run_undated_with_kills(tmp_path, broker, kills=4)
    assert result["confirmed"] > 20
    assert (result["lost"], result["twice"], result["out_of_order"]) == (0, 0, 0)


@pytest.mark.parametrize("moment", ["commit", "acknowledge"])
def test_an_undated_report_counts_once_over_a_crash(moment, rooms, broker, start_daemon, connect):
    daemon = start_daemon(rooms, broker, clock="wall")
    client = connect(broker)
    client.report(UNDATED)
    client.status(accepted=1)
    assert daemon.stop() == 0
    daemon.start(die_at=moment)
    with connect(broker) as sender:  # closed, or it might send again what NATS had not confirmed
        sender.report(UNDATED, wait=False)  # it reads the same, but is a new observation
        assert daemon.process.wait(PATIENCE) == -signal.SIGKILL
    daemon.start()
    assert accepted(connect(broker)) == 2


def test_a_damaged_checkpoint_is_rebuilt(rooms, mosquitto, start_daemon, connect):
    daemon = start_daemon(rooms, mosquitto)
    client = connect(mosquitto)
    client.report([motion(minute=minute) for minute in range(30)])
    client.status(accepted=30)
    daemon.stop()
    assert daemon.start().wait_log("journal_opened")["checkpoint"] == "used"
    checkpoint = daemon.data / "checkpoint"
    for cut, filler in [(9, b""), (40, bytes(40))]:
        daemon.stop()
        checkpoint.write_bytes(checkpoint.read_bytes()[:-cut] + filler)
        assert daemon.start().wait_log("journal_opened")["checkpoint"] == "ignored"
        assert is_near(occupied(["on"] * 30))(client.ask(HALL))


@pytest.mark.skipif(sys.platform != "linux", reason="it needs prlimit")
def test_a_full_disk_stops_acknowledgements(rooms, mosquitto, start_daemon, connect):
    """A limit on the size of the daemon's files makes its writes fail as a full disk does."""
    daemon = start_daemon(rooms, mosquitto)
    client = connect(mosquitto)

    def limit(size):
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    def fill_and_send(minutes):
        limit(0)
        for minute in minutes:
            client.report(motion(minute=minute))
        return client.status(lambda status: status["journal_error"])

    client.report(motion(minute=0))
    client.status(accepted=1)
    assert fill_and_send(range(1, 50))["accepted"] == 1
    assert is_near(occupied(["on"]))(client.latest["situate/posteriors/Occupied/hall"])
    limit(resource.RLIM_INFINITY)
    client.status(accepted=50, journal_error=None)

    fill_and_send(range(50, 60))
    daemon.kill()  # had it acknowledged them, they would now be lost
    daemon.start()
    client.status(accepted=60, state="online")
    assert is_near(occupied(["on"] * 60))(client.ask(HALL))


@pytest.mark.skipif(sys.platform != "linux", reason="it needs prlimit")
def test_the_embedded_broker_recovers_from_a_failed_write(rooms, start_daemon, connect):
    daemon = start_daemon(rooms, Embedded())
    client = connect(daemon.broker)
    client.report(motion())
    client.status(accepted=1)
    resource.prlimit(
        daemon.wait_log("embedded_broker_started")["pid"], resource.RLIMIT_FSIZE, (0, 0)
    )
    for minute in range(1, 30):
        client.paho.publish("situate/reports", json.dumps(motion(minute=minute)), 1)
    daemon.wait_log("embedded_broker_cannot_write")
    client.status(state="online", accepted=30)


def test_sigterm_drains_and_exits_0(rooms, broker, start_daemon, connect):
    daemon = start_daemon(rooms, broker)
    client = connect(broker)
    sent = [client.report(motion(minute=minute), wait=False) for minute in range(600)]
    until(lambda: sent[-1].is_published())
    client.status(lambda status: status["accepted"])
    assert daemon.stop() == 0
    assert (daemon.data / "checkpoint").exists()
    client.status(state="offline")
    daemon.start()
    client.status(state="online", accepted=600)


def test_the_will_says_offline(rooms, mosquitto, start_daemon, connect):
    daemon = start_daemon(rooms, mosquitto)
    online = connect(mosquitto).status(state="online")
    daemon.kill()
    assert connect(mosquitto).status(state="offline").keys() == online.keys()


def test_a_second_daemon_is_refused(rooms, mosquitto, start_daemon, connect):
    first = start_daemon(rooms, mosquitto)
    second = start_daemon(rooms, mosquitto, wait=None)
    assert second.data == first.data
    assert second.process.wait(PATIENCE) == 1
    assert "another daemon is using it" in second.log()
    assert "posterior" in connect(mosquitto).ask(HALL | {"time": 0})
