"""`situate sources`."""

import io
import json
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from situate.cli.main import main

ROOT = Path(__file__).parents[2]


@pytest.fixture
def sources(capsys):
    def run(*words, config=ROOT / "config" / "zigbee2mqtt.yaml"):
        status = main(
            ["sources", "--kb", str(ROOT / "kb/devices"), "--config", str(config), *words]
        )
        return status, *capsys.readouterr()

    return run


def test_it_prints_a_messages_reports(sources, monkeypatch):
    status, out, err = sources("zigbee2mqtt/hall/door", '{"contact": true}')
    assert (status, err) == (0, "")
    assert json.loads(out) == {
        "variable": "Door",
        "args": ["hall"],
        "source": "zigbee2mqtt/hall/door",
        "value": "closed",
    }
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b'{"contact": true}\n')))
    assert sources("zigbee2mqtt/hall/door")[1] == out


@pytest.mark.parametrize(
    ("topic", "payload", "status", "why"),
    [
        ("zigbee2mqtt/hall/lamp", "{}", 0, "no source listens to zigbee2mqtt/hall/lamp"),
        (
            "zigbee2mqtt/hall/door",
            '{"contact": null}',
            0,
            "source 3: there is no reading in contact",
        ),
        ("zigbee2mqtt/hall/door/availability", "online", 0, "not offline"),
        ("zigbee2mqtt/bridge/state", "offline", 0, "every Door({room}) that it has reported"),
        ("zigbee2mqtt/bridge/event", '{"type": "device_joined"}', 0, "type is device_joined"),
        ("zigbee2mqtt/hall/door", '{"contact": 2}', 1, "refused: '2' is not among"),
        ("zigbee2mqtt/hall/motion", '{"illuminance": "murky"}', 1, "not a state of Light"),
    ],
)
def test_it_says_why_a_message_has_no_effect(sources, topic, payload, status, why):
    result = sources(topic, payload)
    assert result[0] == status
    assert why in result[2]


def test_with_no_message_it_checks_the_sources(sources, tmp_path):
    (config := tmp_path / "c.yaml").write_text("sources:\n- {topic: a/+, variable: Dor(hall)}")
    status, out, err = sources(config=config)
    assert (status, out) == (1, "a/+\n")
    assert err == f"{config}:2:3: the knowledge base has no variable Dor (did you mean Door?)\n"


def test_a_local_time_that_is_ahead_gets_a_warning(sources, tmp_path):
    (config := tmp_path / "c.yaml").write_text(
        "sources:\n- {topic: a, variable: Co2(hall), field: ppm, time_field: at}"
    )
    later = f"{datetime.now(UTC) + timedelta(hours=1):%Y-%m-%dT%H:%M:%S}"
    status, _, err = sources("a", json.dumps({"ppm": 500, "at": later}), config=config)
    assert status == 0
    assert re.fullmatch(r"warning: a is 3[56]\d\d s ahead: .*set `zone`.*\n", err)
