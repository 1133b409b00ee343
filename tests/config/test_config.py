import dataclasses
import re
from pathlib import Path

import pytest

from situate.config.addresses import parse_broker, parse_listener
from situate.config.file import Config, load_config, parse_config
from situate.errors import InvalidFile
from situate.settings import Limits, Settings

ROOT = Path(__file__).parents[2]
SHIPPED = ROOT / "config" / "situate.yaml"


def parse(text):
    return parse_config(text.encode(), Path("/etc/situate/situate.yaml"))


def test_the_shipped_file_states_the_defaults():
    assert load_config(SHIPPED) == load_config(None) == parse("") == parse("# nothing\n")
    assert load_config(None).settings() == Settings()


def test_the_shipped_file_names_every_key():
    named = set(re.findall(r"(?m)^[ #]*(\w+):", SHIPPED.read_text()))
    for key, value in load_config(None).model_dump().items():
        assert {key, *(value if isinstance(value, dict) else ())} <= named


def test_the_shipped_examples_work():
    config = parse(re.sub(r"(?m)^( *)# ( *(- )?[a-z_]+:( |$))", r"\1\2", SHIPPED.read_text()))
    assert config.broker.password_file == Path("/etc/situate/password")
    assert config.journal.retention == 90 * 86400
    assert config.sources and config.home_assistant


def test_every_limit_is_documented():
    manual = (ROOT / "docs" / "operations.md").read_text()
    for field in dataclasses.fields(Limits):
        assert f"`{field.name}`" in manual and f"{field.name}:" in SHIPPED.read_text()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_as_windows_saves_them(encoding):
    text = "prefix: küche  \r\n\r\nlimits:\r\n  entities: 5\r\n"
    config = parse_config(text.encode(encoding), Path("situate.yaml"))
    assert (config.prefix, config.settings().limits.entities) == ("küche", 5)


def test_short_forms():
    config = parse("broker: mqtt://hub\nhttp: 8080\nhome_assistant: true\ntick: 250ms")
    assert (config.broker.url, config.http.address, config.tick) == ("mqtt://hub", "8080", 0.25)
    assert config.home_assistant.prefix == "homeassistant"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("clock: wall\nbrokr: x", r":2:\d+: unknown key 'brokr' \(did you mean .?broker"),
        ("limits:\n  entitys: 5", r":2:\d+: unknown key 'entitys' \(did you mean .?entities"),
        ("limits:\n  entities: -5", r":2:\d+: limits.entities: .*greater than 0"),
        ("tick: soon", r":1:\d+: tick: "),
        ("zone: Europe/Pariss", "Europe/Paris"),
        ("prefix: a/#", "wildcard"),
        ("broker: {password: hunter2}", "password_file"),
        ("broker: mqtt://me:hunter2@hub", "cannot hold a user name or password"),
        ("hypotheses: {drop_below: 0.9}", "must not exceed"),
        ("sources:\n  - topic: a\n    variable: V\n    feild: x", r":4:\d+: unknown key 'feild'"),
        ("- a list", "expected keys with values"),
    ],
)
def test_a_mistake_is_placed_and_explained(text, expected):
    with pytest.raises(InvalidFile, match=expected) as caught:
        parse(text)
    assert "hunter2" not in caught.value.message


def test_all_mistakes_come_at_once():
    with pytest.raises(InvalidFile) as caught:
        parse("clock: sundial\nlog: {level: loud}\ncolour: red")
    assert [problem.place.line for problem in caught.value.problems] == [1, 2, 3]


def test_addresses():
    assert parse_broker("hub") == ("hub", 1883, False)
    assert str(parse_broker("mqtts://[::1]")) == "mqtts://[::1]:8883"
    assert parse_listener(":80") == parse_listener("http://127.0.0.1:80/") == ("127.0.0.1", 80)
    assert parse_listener("[::1]:0") == ("::1", 0)
    for bad in ("http://hub", "mqtt://hub:x", "mqtt://hub:70000", "", "mqtt://hub/path"):
        with pytest.raises(ValueError, match="mqtt://HOST:PORT"):
            parse_broker(bad)


def test_the_configuration_has_a_json_schema():
    assert Config.model_json_schema()["additionalProperties"] is False
