"""Home Assistant's `bayesian` sensor, against the rules of its source (2025.4) worked out here."""

import json
import random

import pytest

from situate import Workspace, load
from situate.cli.main import main
from situate.config.file import load_config
from situate.ingest.devices import Translator

NAPPING = """
http: {api_password: !secret password}
automation: !include automations.yaml
binary_sensor:
  - platform: ping
  - platform: bayesian
    name: Napping
    device_class: occupancy
    prior: 0.2
    probability_threshold: 0.85
    observations:
      - {platform: state, entity_id: cover.den_blind, to_state: closed,
         prob_given_true: 0.9, prob_given_false: 0.3}
      - {platform: numeric_state, entity_id: sensor.den_lux, below: 15,
         prob_given_true: 0.8, prob_given_false: 0.25}
      - {platform: template, value_template: "{{ now().hour > 13 }}",
         prob_given_true: 0.99, prob_given_false: 0.4}
      - {platform: state, entity_id: sun.sun, to_state: below_horizon, prob_given_true: 0.7}
"""


@pytest.fixture
def imported(tmp_path):
    def imported(text):
        (file := tmp_path / "configuration.yaml").write_text(text)
        assert main(["import", str(file), "--out", str(tmp_path / "kb"), "--force"]) == 0
        config = load_config(tmp_path / "kb/configuration.conf")
        workspace = Workspace(kb := load(config.kb))
        translator, published = Translator(config.sources, kb), {}
        assert not translator.problems

        def change(entity, state):
            topic = f"statestream/{entity.replace('.', '/')}/state"
            for report in translator.translate(topic, str(state).encode()):
                workspace.report(report)
            published.update((c.name, c.payload) for c in workspace.changes())
            [answer] = published.values()
            return pytest.approx(answer["posterior"]["on"], abs=1e-9), answer["switch"]

        return change

    return imported


def test_a_sensor_comes_with_its_sources_and_threshold(imported, capsys):
    change = imported(NAPPING)
    notes = capsys.readouterr().err
    assert "template_3 is a template, and needs a source" in notes
    assert "no prob_given_false" in notes
    change("cover.den_blind", "closed")
    assert change("sensor.den_lux", 4) == (12 / 17, "off")
    assert change("sensor.den_lux", "unavailable") == (3 / 7, "off")


def holds(observation, state, *, alone):
    """True, False, or None where the observation is not used."""
    if state in (None, "unknown", "unavailable"):
        return None
    if "to_state" in observation:
        met = state == observation["to_state"]
    else:
        met = observation.get("above", -99) < state < observation.get("below", 99)
        met = met or (not alone and state == observation.get("below"))
    return met if alone else met or None


@pytest.mark.parametrize("seed", range(12))
def test_random_sensors_give_home_assistants_probability(imported, seed):
    rng, observations = random.Random(seed), []
    ranges = [{"below": 0}, {"above": 0, "below": 5}, {"above": 7, "below": 9}, {"above": 9}]
    states = [{"to_state": state} for state in ("on", "home", "3", "unknown")]
    for entity in ("a.x", "a.y", "b.x", "b.y"):
        platform, tests = ("state", states) if entity[0] == "a" else ("numeric_state", ranges)
        for test in rng.sample(tests, rng.randint(1, 4)):
            chances = {f"prob_given_{k}": rng.randint(1, 99) / 100 for k in ("true", "false")}
            observations.append({"platform": platform, "entity_id": entity, **test, **chances})
    change, now = (
        imported(
            json.dumps([{"platform": "bayesian", "prior": 0.3, "observations": observations}])
        ),
        {},
    )
    for _ in range(60):
        entity = rng.choice(observations)["entity_id"]
        values = ["on", "home", "3", "away"] if entity[0] == "a" else [-1, 0, 2.5, 5, 6, 7, 9, 12]
        now[entity], odds = rng.choice([*values, "unknown", "unavailable"]), 0.3 / 0.7
        for each in observations:
            alone = [o["entity_id"] for o in observations].count(each["entity_id"]) == 1
            if (met := holds(each, now.get(each["entity_id"]), alone=alone)) is not None:
                odds *= abs(each["prob_given_true"] - 1 + met) / abs(
                    each["prob_given_false"] - 1 + met
                )
        assert change(entity, now[entity]) == (odds / (1 + odds), "on" if odds >= 1 else "off")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("bayesian", "trend", "no sensor here has `platform: bayesian`"),
        ("prior: 0.2", "prior: 20", ":6:5: `prior` must be from 0 to 1"),
        ("prior: 0.2", "prior: !secret p", "`prior` needs a value"),
        ("sensor.den_lux", "sensor/#", "is not an entity's id"),
        ("below: 15", "below: 15, above: 20", "a range"),
        ("name: Napping", "name: [Napping", "not YAML"),
    ],
)
def test_a_mistake_is_named(old, new, cause, tmp_path, capsys):
    (file := tmp_path / "c.yaml").write_text(NAPPING.replace(old, new))
    assert main(["import", str(file), "--out", str(tmp_path / "kb")]) == 1
    assert cause in capsys.readouterr().err
