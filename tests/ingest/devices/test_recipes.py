"""The recipes in config/, on messages shaped as each program's documentation describes them."""

import json
import shutil
from pathlib import Path

import pytest
import yaml

from situate import Workspace, load
from situate.config.file import load_config
from situate.ingest.devices import Translator
from situate.knowledge.syntax.documents import plain, read_document
from situate.settings import Limits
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
        ("zigbee2mqtt/hall/radar", {"presence": True}, [hall("Presence", value="on")]),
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
            [hall("Person", time=NOW + 0.25, likelihood={"no": 0.25, "yes": 0.75})],
        ),
        ("frigate/events", event(label="cat"), []),
        ("frigate/events", event(false_positive=True), []),
        ("frigate/events", event("end"), []),
        ("frigate/hall/motion", "ON", [hall("CameraMotion", value="ON")]),
        ("frigate/hall/status/detect", "disabled", [hall("CameraMotion", **OFFLINE)]),
    ],
    "esphome": [
        ("esphome/hall/binary_sensor/motion/state", "ON", [hall("Motion", value="ON")]),
        ("esphome/hall/binary_sensor/door/state", "OFF", [hall("Door", value="closed")]),
        ("esphome/hall/sensor/illuminance/state", "12.5", [hall("Light", value="12.5")]),
        ("esphome/hall/sensor/co2/state", "nan", []),
        ("esphome/hall/sensor/co2/state", "None", []),
        ("esphome/hall/status", "online", []),
        (
            "esphome/hall/status",
            "offline",
            [hall(name, **OFFLINE) for name in ("Motion", "Presence", "Door", "Light")],
        ),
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
        given, workspace = translator.translate(topic, text.encode()), Workspace(kb)
        assert all(workspace.report(report, now=NOW + 1) for report in given)
        assert all(report.pop("source") for report in given if "variable" in report)
        assert given == reports


def test_any_alert_that_fires_is_enough():
    def alert(rule, instance, status):
        labels = {"alertname": rule, "instance": instance, "job": "node"}
        return {"status": status, "labels": labels, "endsAt": "0001-01-01T00:00:00Z"}

    kb = load(ROOT / "kb/hosts")
    translator, workspace = (
        Translator(load_config(recipe("alertmanager")).sources, kb),
        Workspace(kb),
    )
    alerts = [
        alert("InstanceDown", "east:9100", "firing"),
        alert("ProbeFailed", "https://east", "resolved"),
        alert("InstanceDown", "west", "resolved"),
    ]
    payload = json.dumps({"version": "4", "status": "firing", "alerts": alerts}).encode()
    assert [*map(workspace.report, translator.translate("alertmanager/alerts", payload))] == [
        True
    ] * 3
    for device, state in (("east", "firing"), ("west", "resolved")):
        assert workspace.ask({"variable": "Alert", "args": [device]})["posterior"][state] == 1


def test_a_second_person_does_not_make_a_room_emptier():
    kb = load(KB)
    translator, workspace = Translator(load_config(recipe("frigate")).sources, kb), Workspace(kb)
    for number, score in enumerate([0.95, 0.55]):
        payload = json.dumps(event("new", id=str(number), score=score, frame_time=NOW + number))
        workspace.report(*translator.translate("frigate/events", payload.encode()))
        assert workspace.ask(hall("Occupied"))["posterior"]["yes"] == pytest.approx(0.848, abs=5e-4)


def test_zigbee2mqtts_timer_is_dated_on_arrival():
    sources = Translator(load_config(recipe("zigbee2mqtt")).sources, load(KB), wall_clock=True)
    payload = json.dumps({"occupancy": False, "last_seen": NOW * 1000}).encode()
    [report] = sources.translate("zigbee2mqtt/hall/motion", payload)
    assert "time" not in report


def test_what_statestream_says_holds_until_it_changes():
    kb = load(KB)
    sources, workspace = (
        Translator(load_config(recipe("home-assistant")).sources, kb),
        Workspace(kb),
    )
    workspace.report(
        *sources.translate("statestream/binary_sensor/hall_motion/state", b"on"), now=NOW
    )
    for seconds in (1800, 30 * 86400):
        assert workspace.ask(hall("Occupied"), now=NOW + seconds)["posterior"]["yes"] > 0.9


def test_grafanas_fields_keep_their_types_while_a_knowledge_base_breaks_and_is_mended(
    mosquitto, start_daemon, connect, tmp_path
):
    """Its plugin drops a value of another type, and panics at a null in a field that had none."""
    folder = ROOT / "config" / "grafana"
    [source] = yaml.safe_load((folder / "datasource.yaml").read_text())["datasources"]
    chart, *stats = panels = json.loads((folder / "dashboard.json").read_text())["panels"]
    assert all(panel["datasource"]["uid"] == source["uid"] for panel in panels)
    [topic] = {target["topic"] for panel in panels for target in panel["targets"]}

    file = shutil.copytree(KB, tmp_path / "kb") / "devices.yaml"
    start_daemon(file.parent, mosquitto)
    client, text = connect(mosquitto), file.read_text()
    for minute, broken in enumerate([False, True, False]):
        file.write_text(text + "nonsense: 1\n" * broken)
        client.status(lambda status, broken=broken: bool(status["kb_error"]) == broken)
        time = NOW + 60 * minute
        client.report({"variable": "Co2", "args": ["kitchen"], "time": time, "value": 900})
        client.status(accepted=minute + 1)
    payloads = client.on(topic)
    [types] = {tuple((key, type(value)) for key, value in each.items()) for each in payloads}
    assert len(payloads) >= 3 and type(None) not in dict(types).values()
    extract, keep = (step["options"] for step in chart["transformations"])
    assert type(payloads[0][extract["source"]][keep["include"]["names"][1]]) is float
    assert all(dict(types)[stat["options"]["reduceOptions"]["fields"]] is str for stat in stats)


def test_a_room_from_first_message_to_retirement(broker, start_daemon, connect):
    config = plain(read_document(recipe("zigbee2mqtt").read_bytes(), "recipe", Limits()))
    start_daemon(KB, broker, config=config | {"home_assistant": {}})
    client, assistant = connect(broker), connect(broker, ["homeassistant/#"])

    client.publish("zigbee2mqtt/hall/motion", {"occupancy": True, "last_seen": NOW * 1000})
    answer = client.wait(OCCUPIED)
    assert (answer["state"], answer["switch"]) == ("yes", "on")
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
    client.status(accepted=3)  # motion, and two that go offline

    client.publish("frigate/den/motion", "ON", retain=True)
    daemon.configure(recipe("frigate").read_text())
    assert client.wait("situate/posteriors/Occupied/den")["state"] == "yes"
    client.publish("tele/attic_sensors/SENSOR", {"Switch1": "ON"})
    client.publish("frigate/loft/motion", "OFF")
    assert client.wait("situate/posteriors/Occupied/loft")["state"] == "no"
    assert "situate/posteriors/Occupied/attic" not in client.latest
