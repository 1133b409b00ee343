"""What a daemon remembers of devices and switches, and what it says of sources."""

import contextlib
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from structlog.testing import capture_logs

from situate import Workspace, load
from situate.config.file import load_config
from situate.evidence.archive import Archive
from situate.ingest.devices import Translator
from situate.service.monitoring.skew import SkewedSources, Stamp
from situate.service.mqtt.subscriptions import SilentSources
from situate.service.storage.journal import Journal, reading

ROOT = Path(__file__).parents[3]
KB = ROOT / "kb/devices"


def recipe(name):
    return (ROOT / "config" / f"{name}.yaml").read_text()


def journal(daemon):
    with reading(daemon.data) as connection:
        return list(Archive(connection, kept=False).messages())


def occupied(reports, room, now):
    workspace = Workspace(load(KB))
    for report in reports:
        workspace.report(report)
    return workspace.ask({"variable": "Occupied", "args": [room]}, now=now)["posterior"]["yes"]


def test_a_bridges_will_speaks_for_all_it_reported_even_after_a_restart(
    mosquitto, start_daemon, connect
):
    daemon = start_daemon(KB, mosquitto, clock="wall", config=recipe("zigbee2mqtt"))
    client = connect(mosquitto)
    client.publish("zigbee2mqtt/hall/motion", {"occupancy": True})
    client.publish("zigbee2mqtt/den/motion", {"occupancy": False})
    client.publish("zigbee2mqtt/den/door", {"contact": True})
    client.publish("zigbee2mqtt/shed/motion", {"occupancy": True})
    leave = {"type": "device_leave", "data": {"friendly_name": "shed/motion"}}
    client.publish("zigbee2mqtt/bridge/event", leave)
    client.status(accepted=5, targets=2)
    assert daemon.stop() == 0
    daemon.start()

    client.publish("zigbee2mqtt/hall/motion", {"occupancy": True, "battery": 90})
    for _ in range(2):
        client.publish("zigbee2mqtt/bridge/state", {"state": "offline"})
    client.publish("zigbee2mqtt/hall/motion", {"occupancy": True})
    client.publish("zigbee2mqtt/hall/motion", {"illuminance": 5})
    client.status(accepted=10, targets=2)
    reports = journal(daemon)[5:]
    # The cached motion was no news, the will counts once, and the retired shed stays away.
    assert [(r["variable"], *r["args"], r.get("value")) for r in reports] == [
        ("Motion", "den", None),
        ("Motion", "hall", None),
        ("Door", "den", None),
        ("Motion", "hall", "on"),
        ("Light", "hall", 5),
    ]
    tomorrow = occupied(journal(daemon), "den", time.time() + 86_400)
    assert tomorrow == pytest.approx(0.29, abs=0.005)


@pytest.mark.parametrize("will_first", [False, True])
def test_a_dead_nodes_retained_state_does_not_hold(mosquitto, start_daemon, connect, will_first):
    client = connect(mosquitto)
    retained = [
        ("esphome/hall/binary_sensor/motion/state", "ON"),
        ("esphome/hall/status", "offline"),
    ]
    for topic, payload in retained[:: -1 if will_first else 1]:
        client.publish(topic, payload, retain=True)
    daemon = start_daemon(KB, mosquitto, clock="wall", config=recipe("esphome"))
    client.status(lambda status: status["accepted"] >= 4)
    assert daemon.stop() == 0
    assert occupied(journal(daemon), "hall", time.time() + 86_400) == pytest.approx(0.29, abs=0.005)


def test_a_switch_keeps_its_place_and_its_delay_over_a_restart(mosquitto, start_daemon, connect):
    daemon, client = start_daemon(KB, mosquitto), connect(mosquitto)

    def at(minute, room, value):
        client.report({"variable": "Motion", "args": [room], "time": 60 * minute, "value": value})
        client.ask({"variable": "Occupied", "args": [room]})
        return client.wait(
            "situate/posteriors/Occupied/hall", lambda a: a["time"][14:16] == f"{minute:02}"
        )

    assert at(0, "hall", "on")["switch"] == "on"
    at(1, "hall", "off")
    assert (answer := at(10, "den", "off"))["switch"] == "on" and answer["state"] == "no"
    assert daemon.stop() == 0
    daemon.start()
    assert at(14, "den", "off")["switch"] == "on"
    assert at(15, "den", "off")["switch"] == "off"


def test_a_skewed_clock_is_named_until_it_is_put_right(mosquitto, start_daemon, connect):
    source = {"topic": "air/{room}", "variable": "Co2({room})", "field": "v", "time_field": "at"}
    daemon = start_daemon(KB, mosquitto, clock="wall", config={"sources": [source]})
    client = connect(mosquitto)

    def send(room, hours):
        local = datetime.now(UTC) + timedelta(hours=hours)
        client.publish(f"air/{room}", {"v": 500, "at": f"{local:%Y-%m-%dT%H:%M:%S}"})

    assert daemon.wait_log("sources_awaited")["topics"] == ["air/{room}"]
    for room, hours in (("hall", 1), ("den", -5), ("shed", 0)):
        send(room, hours)
    skewed = client.status(accepted=3)["skewed_sources"]
    assert [(s["source"], round(s["seconds"] / 3600)) for s in skewed] == [
        ("air/den", -5),
        ("air/hall", 1),
    ]
    warning = daemon.wait_log("source_skewed")
    assert warning["source"] == "air/hall" and "`zone`" in warning["hint"]
    send("hall", 0)
    send("den", 0)
    client.status(skewed_sources=[])

    client.report({"variable": "Co2", "args": ["Hall"], "value": 1})
    assert "not 'hall'" in daemon.wait_log("doubtful_report")["reason"]


def test_a_backlog_is_no_skew_but_a_clock_that_stays_behind_is():
    sources = SkewedSources()
    for second in range(1000):
        sources.note(Stamp("queued", 1e9 + second, 1e9 + 1700 + second / 100, True))
        sources.note(Stamp("cached", 1e9, 1e9 + 700 + second, True))
        sources.note(Stamp("slow", 1e9 + 30 * second, 1e9 + 30 * second + 1000.4, True))
    assert sources.status(1e9 + 31_000) == [{"source": "slow", "seconds": -1000}]
    assert sources.status(1e9 + 200_000) == []


def test_a_source_that_stays_silent_is_logged_once(tmp_path, monkeypatch):
    monkeypatch.setattr("situate.service.mqtt.subscriptions._PATIENCE", 0)
    with contextlib.closing(Journal(tmp_path)) as notes, capture_logs() as logs:
        silent = SilentSources(notes)
        silent.use(Translator(load_config(ROOT / "config/frigate.yaml").sources, load(KB)))
        silent.heard("frigate/events")
        silent.warn()
        silent.warn()
    warnings = [entry["topics"] for entry in logs if entry["event"] == "sources_silent"]
    assert warnings == [["frigate/{room}/motion"]]
