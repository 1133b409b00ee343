"""The recipes in config/, on messages shaped as each program's documentation describes them."""

import json
from pathlib import Path

import pytest
import yaml

from situate import Workspace, load
from situate.config.file import load_config
from situate.ingest.devices import Translator
from tests.support.waiting import until

ROOT = Path(__file__).parents[3]
KB = ROOT / "kb" / "devices"
NOW = 1772352360  # 2026-03-01T08:06:00Z
OCCUPIED = "situate/posteriors/Occupied/hall"


def recipe(name):
    return ROOT / "config" / f"{name}.yaml"


def hall(variable, **rest):
    return {"variable": variable, "args": ["hall"], **rest}


def event(kind="update", **changes):
    tracked = {
        "id": "1772352300.1-abcdef",
        "camera": "hall",
        "frame_time": NOW + 0.25,
        "label": "person",
        "sub_label": None,
        "false_positive": False,
        "score": 0.75,
        "top_score": 0.96,
        "current_zones": [],
    }
    return {"type": kind, "before": tracked | {"score": 0.6}, "after": tracked | changes}


OFFLINE = {"offline": True}
MESSAGES = {
    "zigbee2mqtt": [
        (
            "zigbee2mqtt/hall/motion",
            {"battery": 91, "illuminance": 12, "occupancy": True, "last_seen": NOW * 1000},
            [hall("Motion", time=NOW, value="on"), hall("Light", time=NOW, value=12)],
        ),
        ("zigbee2mqtt/hall/motion", {"battery": 90, "occupancy": None}, []),
        (
            "zigbee2mqtt/hall/door",
            {"contact": False, "last_seen": "2026-03-01T08:06:00.120Z"},
            [hall("Door", time="2026-03-01T08:06:00.120Z", value="open")],
        ),
        ("zigbee2mqtt/hall/door/availability", {"state": "offline"}, [hall("Door", **OFFLINE)]),
        ("zigbee2mqtt/hall/door/availability", "offline", [hall("Door", **OFFLINE)]),
        ("zigbee2mqtt/hall/door/availability", {"state": "online"}, []),
        (
            "zigbee2mqtt/bridge/event",
            {"type": "device_leave", "data": {"friendly_name": "hall/motion"}},
            [{"retire": "hall"}],
        ),
        ("zigbee2mqtt/bridge/event", {"type": "device_leave", "data": {"friendly_name": "x"}}, []),
        (
            "zigbee2mqtt/bridge/event",
            {"type": "device_joined", "data": {"friendly_name": "hall/motion"}},
            [],
        ),
    ],
    "tasmota": [
        (
            "tele/hall_sensors/SENSOR",
            {
                "Time": "1970-01-01T00:00:12",
                "Switch1": "OFF",
                "BH1750": {"Illuminance": 340},
                "MHZ19B": {"Model": "B", "CarbonDioxide": 910, "Temperature": 22.0},
                "TempUnit": "C",
            },
            [hall("Motion", value="OFF"), hall("Light", value=340), hall("Co2", value=910)],
        ),
        ("tele/plug/SENSOR", {"Switch1": "ON"}, []),
        ("stat/hall_sensors/RESULT", {"Switch1": {"Action": "ON"}}, [hall("Motion", value="on")]),
        ("stat/hall_sensors/RESULT", {"Switch1": {"Action": "TOGGLE"}}, []),
        ("stat/hall_sensors/RESULT", {"TelePeriod": 60}, []),
        ("tele/hall_sensors/LWT", "Offline", [hall("Motion", **OFFLINE), hall("Light", **OFFLINE)]),
        ("tele/hall_sensors/LWT", "Online", []),
    ],
    "frigate": [
        (
            "frigate/events",
            event(),
            [
                hall(
                    "Person",
                    source="frigate/events",
                    time=NOW + 0.25,
                    likelihood={"no": 0.25, "yes": 0.75},
                )
            ],
        ),
        ("frigate/events", event(label="cat"), []),
        ("frigate/events", event(false_positive=True), []),
        ("frigate/events", event("end"), []),
        ("frigate/hall/motion", "ON", [hall("CameraMotion", value="ON")]),
        ("frigate/hall/status/detect", "disabled", [hall("CameraMotion", **OFFLINE)]),
    ],
    "home-assistant": [
        ("statestream/binary_sensor/hall_door/state", "off", [hall("Door", value="closed")]),
        ("statestream/binary_sensor/hall_motion/state", "on", [hall("Motion", value="on")]),
        ("statestream/binary_sensor/hall_motion/state", "unavailable", [hall("Motion", **OFFLINE)]),
        ("statestream/binary_sensor/updater/state", "on", []),
    ],
}


@pytest.mark.parametrize("name", MESSAGES)
def test_a_recipe_gives_reports_that_the_knowledge_base_accepts(name):
    kb = load(KB)
    translator = Translator(load_config(recipe(name)).sources, kb)
    assert translator.problems == []
    for topic, payload, reports in MESSAGES[name]:
        text = payload if isinstance(payload, str) else json.dumps(payload)
        assert translator.translate(topic, text.encode()) == reports
        workspace = Workspace(kb)
        assert all(workspace.report(report, now=NOW + 1) for report in reports)


def test_the_grafana_panels_name_fields_that_keep_their_types():
    folder = ROOT / "config" / "grafana"
    [source] = yaml.safe_load((folder / "datasource.yaml").read_text())["datasources"]
    chart, stat, _ = panels = json.loads((folder / "dashboard.json").read_text())["panels"]
    assert all(panel["datasource"]["uid"] == source["uid"] for panel in panels)

    workspace, types = Workspace(load(KB)), []
    for minute, (variable, value) in enumerate([("Motion", "on"), ("Occupied", "yes")]):
        workspace.report(
            {"variable": variable, "args": ["kitchen"], "time": NOW + 60 * minute, "value": value}
        )
        [change] = workspace.changes()
        assert chart["targets"][0]["topic"] == f"situate/posteriors/{change.name}/{change.args[0]}"
        payload = json.loads(json.dumps(change.payload))
        extract, keep = (step["options"] for step in chart["transformations"])
        assert type(payload[extract["source"]][keep["include"]["names"][1]]) is float
        assert type(payload[stat["options"]["reduceOptions"]["fields"]]) is str
        types.append({key: type(value) for key, value in payload.items()})
    assert types[0] == types[1]


def test_a_room_from_first_message_to_retirement(broker, start_daemon, connect):
    config = yaml.load(recipe("zigbee2mqtt").read_text(), yaml.BaseLoader)
    start_daemon(KB, broker, config=config | {"home_assistant": {}})
    client, assistant = connect(broker), connect(broker, ["homeassistant/#"])

    client.publish("zigbee2mqtt/hall/motion", {"occupancy": True, "last_seen": NOW * 1000})
    answer = client.wait(OCCUPIED)
    assert answer["posterior"]["yes"] == pytest.approx(0.3 * 0.4 / (0.3 * 0.4 + 0.7 * 0.01))
    until(lambda: len(assistant.latest) == 2, "two entities")
    for entity in assistant.latest.values():
        assert entity["state_topic"] == OCCUPIED
        assert client.wait(entity["availability"][0]["topic"])["state"] == "online"

    client.publish("zigbee2mqtt/hall/motion", {"occupancy": "perhaps"})
    refusal = client.wait("situate/rejected")
    assert refusal["topic"] == "zigbee2mqtt/hall/motion"
    assert "perhaps" in refusal["error"]["message"]

    leave = {"type": "device_leave", "data": {"friendly_name": "hall/motion"}}
    client.publish("zigbee2mqtt/bridge/event", leave)
    client.wait_cleared(OCCUPIED)
    until(lambda: not assistant.latest, "the entities to go")


def test_sources_reload_with_the_configuration(mosquitto, start_daemon, connect):
    daemon = start_daemon(KB, mosquitto, clock="wall", config=recipe("tasmota").read_text())
    client = connect(mosquitto)
    client.publish("tele/hall_sensors/SENSOR", {"Switch1": "ON"})
    assert client.wait(OCCUPIED)["state"] == "yes"
    client.publish("tele/hall_sensors/LWT", "Offline")
    client.status(accepted=3)

    client.publish("frigate/den/motion", "ON", retain=True)
    daemon.configure(recipe("frigate").read_text())
    assert client.wait("situate/posteriors/Occupied/den")["state"] == "yes"
    client.publish("tele/attic_sensors/SENSOR", {"Switch1": "ON"})
    client.publish("frigate/loft/motion", "OFF")
    assert client.wait("situate/posteriors/Occupied/loft")["state"] == "no"
    assert "situate/posteriors/Occupied/attic" not in client.latest
