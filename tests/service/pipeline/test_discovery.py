"""Home Assistant's discovery messages, with their templates rendered as it would."""

import json
import re
from types import SimpleNamespace

import pytest
from jinja2 import StrictUndefined
from jinja2.sandbox import ImmutableSandboxedEnvironment

from situate.config.file import Discovery
from situate.knowledge.loading.loader import parse
from situate.service.pipeline.discovery import announce

KB = parse(
    {
        "kb.yaml": """
entities: {Room: {}}
variables:
  Occupied(Room): {states: [Yes, No]}
  Weather: {states: [sun, "{{ 1 + 1 }}", rain]}
"""
    }
)
ERROR = {"error": {"code": "incomplete", "message": "no distribution"}}


def messages(name, *args, payload=ERROR, kb=KB, prefix="situate", kind="posterior"):
    change = SimpleNamespace(kind=kind, name=name, args=args, payload=payload)
    discovery = Discovery(device_classes={"Occupied": "occupancy"})
    return dict(announce(discovery, prefix, kb, change, "the/topic"))


def render(template, payload):
    environment = ImmutableSandboxedEnvironment(undefined=StrictUndefined)
    return environment.from_string(template).render(value_json=payload)


def shown(configs, payload):
    """The state of each entity, by its component and name."""
    return {
        (topic.split("/")[1], config["name"]): render(config["value_template"], payload)
        for topic, config in configs.items()
        if config and topic.endswith("/config")
    }


def test_a_yes_or_no_target_is_a_binary_sensor_and_the_probability_of_yes():
    configs = messages("Occupied", "hall")
    answer = {"posterior": {"Yes": 0.1234, "No": 0.8766}, "state": "No", "probability": 0.8766}
    assert shown(configs, answer) == {
        ("binary_sensor", "Occupied"): "OFF",
        ("sensor", "Occupied probability"): "12.3",
    }
    assert shown(configs, answer | {"state": "Yes"})["binary_sensor", "Occupied"] == "ON"
    binary, percent = filter(None, configs.values())
    assert binary["device_class"] == "occupancy"
    assert binary["device"] == percent["device"]
    assert binary["state_topic"] == percent["state_topic"] == "the/topic"
    marks = {"exact": False, "approximation": {"method": "provisional", "error": 0.01}}
    assert json.loads(render(binary["json_attributes_template"], answer | marks)) == marks
    attributes = json.loads(render(percent["json_attributes_template"], answer | marks))
    assert attributes == {"posterior": answer["posterior"], "error": None, **marks}


def test_any_other_target_is_an_enumeration_whose_states_stay_text():
    configs = messages("Weather")
    answer = {"posterior": {"{{ 1 + 1 }}": 0.5}, "state": "{{ 1 + 1 }}", "probability": 0.5}
    assert list(shown(configs, answer).values()) == ["{{ 1 + 1 }}", "50.0"]
    assert next(filter(None, configs.values()))["options"] == ["sun", "{{ 1 + 1 }}", "rain"]


@pytest.mark.parametrize("target", [("Occupied", "hall"), ("Weather",)])
def test_an_error_answer_shows_as_unknown(target):
    assert list(shown(messages(*target), ERROR).values()) == ["None", "None"]


def test_availability_follows_the_status():
    for config in filter(None, messages("Weather", prefix="site/a").values()):
        [availability] = config["availability"]
        assert availability["topic"] == "site/a/status"
        assert render(availability["value_template"], {"state": "offline"}) == "offline"


def test_awkward_names_get_valid_identifiers_of_their_own():
    rooms = ["a b", "a_b", "A b", "a/b", "+", "#", "厨房", "x" * 256]
    every = [messages("Occupied", room, prefix=p) for room in rooms for p in ("a/b", "a_b")]
    topics = [topic for configs in every for topic in configs]
    ids = [config["unique_id"] for configs in every for config in configs.values() if config]
    assert (len(set(topics)), len(set(ids))) == (len(topics), len(ids))
    for topic in topics:
        assert re.fullmatch(r"homeassistant/\w+/[\w-]+/[\w-]+/config", topic, re.ASCII)


def test_a_target_is_cleared_even_after_its_variable_has_gone():
    other = parse({"kb.yaml": "variables: {A: {states: [a, b]}}"})
    cleared = messages("Occupied", "hall", payload=None, kb=other)
    assert cleared == dict.fromkeys(messages("Occupied", "hall"))


def test_groups_are_not_announced():
    assert messages("Fault@a", kind="hypothesis") == {}


def test_a_switch_drives_the_binary_sensor_and_its_state_stays_text():
    odd = "it's {{ 1 + 1 }} ü"
    text = f'variables: {{Sky: {{states: [a, "{odd}", c], switch: {{state: "{odd}"}}}}}}'
    configs = messages("Sky", kb=parse({"kb.yaml": text}))
    answer = {"posterior": {"a": 0.6, odd: 0.4, "c": 0}, "state": "a"}
    assert list(shown(configs, answer | {"switch": "on"}).values()) == ["ON", "40.0"]
    assert list(shown(configs, answer).values()) == ["OFF", "40.0"]
