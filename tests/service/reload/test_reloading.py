"""Editing files under a running daemon."""

import signal

from tests.support.rooms import KEENER, ROOMS, is_near, motion, occupied, write_rooms
from tests.support.waiting import PATIENCE

HALL = "situate/posteriors/Occupied/hall"


def test_an_edit_republishes_and_a_broken_file_does_not(rooms, mosquitto, start_daemon, connect):
    daemon = start_daemon(rooms, mosquitto)
    client = connect(mosquitto)
    client.report(motion())
    first = client.status(accepted=1)["kb"]
    write_rooms(rooms, KEENER)
    client.wait(HALL, is_near(occupied(["on"], detect=0.9)))
    second = client.status(lambda status: status["kb"] != first)["kb"]

    write_rooms(rooms, ROOMS.replace("given: Occupied(r, t)", "given: Ocupied(r, t)"))
    status = client.status(lambda status: status["kb_error"], kb=second)
    assert "rooms.yaml:16:16" in status["kb_error"]
    daemon.kill()
    client.status(state="offline")
    daemon.start()  # with the last good version
    client.status(state="online", kb=second, kb_error=status["kb_error"])
    client.report(motion(minute=1))
    client.wait(HALL, is_near(occupied(["on", "on"], detect=0.9)))

    write_rooms(rooms, ROOMS)
    daemon.process.send_signal(signal.SIGHUP)
    daemon.wait_log("reload_requested")
    client.status(kb=first, kb_error=None, accepted=2)
    client.wait(HALL, is_near(occupied(["on", "on"])))


def test_a_removed_state_sets_its_reports_aside(rooms, mosquitto, start_daemon, connect):
    start_daemon(rooms, mosquitto)
    client = connect(mosquitto)
    client.report([motion(), motion(minute=1, value="off")])
    client.status(accepted=2)
    for edit, count in [(("[off, on]", "[off, seen]"), 1), (("Motion", "Movement"), 2)]:
        write_rooms(rooms, ROOMS.replace(*edit))
        client.status(accepted=2, set_aside=count)
        write_rooms(rooms, ROOMS)
        client.status(accepted=2, set_aside=0)
        client.wait(HALL, is_near(occupied(["on", "off"])))
    write_rooms(rooms, ROOMS.replace("targets: [Occupied]", ""))
    client.wait_cleared(HALL)


def test_a_broken_knowledge_base_stops_a_first_start(rooms, mosquitto, start_daemon):
    daemon = start_daemon(write_rooms(rooms, "varibles: {}"), mosquitto, wait=None)
    assert daemon.process.wait(PATIENCE) == 1
    assert "rooms.yaml:1:" in daemon.log() and "Traceback" not in daemon.log()


def test_subscriptions_follow_the_sources(rooms, broker, start_daemon, connect):
    def sources(level):
        return {"sources": [{"topic": level + "/{room}", "variable": "Motion({room})"}]}

    daemon = start_daemon(rooms, broker, clock="wall", config=sources("old"))
    client = connect(broker)
    client.publish("old/hall", "ON")
    client.wait(HALL)
    daemon.configure(sources("new"))
    assert "old/+" not in daemon.wait_log("subscribed", 2)["topics"]
    daemon.configure("sources: [{topic: x, varible: y}]")
    assert "situate.yaml:1:" in client.status(lambda status: status["config_error"])["config_error"]
    client.publish("old/shed", "ON")
    client.publish("new/attic", "ON")
    client.wait("situate/posteriors/Occupied/attic")
    daemon.configure({**sources("new"), "tick": "5s"})
    assert daemon.wait_log("restart_needed")["keys"] == ["tick"]
    client.status(config_error=None, accepted=2)
