"""Home Assistant's MQTT discovery: each target becomes a state and a probability."""

from __future__ import annotations

import hashlib
import json
import re
import unicodedata
from typing import Any

from situate.config.file import Discovery
from situate.knowledge.kb import KnowledgeBase
from situate.workspace.changes.change import Change

Message = dict[str, Any]

# Two states named so are off and on, and make a binary sensor.
_SWITCHES = (("no", "yes"), ("off", "on"), ("false", "true"), ("0", "1"), ("closed", "open"))


def announce(
    discovery: Discovery, prefix: str, kb: KnowledgeBase, change: Change, state_topic: str
) -> list[tuple[str, Message | None]]:
    """The retained messages for a target that has appeared or gone. None clears a topic.

    The topics depend on the target's name alone, so a target can be cleared after a reload has
    removed its variable.
    """
    if change.kind != "posterior":
        return []
    node, target = _identifier(prefix), _identifier(change.name, *change.args)
    binary, state, probability = (
        f"{discovery.prefix}/{component}/{node}/{target}{suffix}/config"
        for component, suffix in (("binary_sensor", ""), ("sensor", ""), ("sensor", "_p"))
    )
    if change.payload is None:
        return [(binary, None), (state, None), (probability, None)]

    variable = kb.variables.get(change.name)
    states = variable.states if variable else ()
    switch = kb.switches.get(change.name)
    on = switch.state if switch else _on_state(states)
    shared = {
        "state_topic": state_topic,
        "availability": [{"topic": f"{prefix}/status", "value_template": "{{ value_json.state }}"}],
        "device": {
            "identifiers": [f"{node}_{_identifier(*change.args)}" if change.args else node],
            "name": " ".join(change.args) or prefix,
            "manufacturer": "Situate",
        },
        "origin": {"name": "Situate"},
        "json_attributes_topic": state_topic,
    }
    likeliest = {"name": change.name, "unique_id": f"{node}_{target}", **shared}
    likeliest["json_attributes_template"] = _attributes("exact", "approximation")
    if on is None:
        likeliest["value_template"] = _template("value_json.state")
        if states:
            likeliest |= {"device_class": "enum", "options": list(states)}
        share = "value_json.probability"
    else:
        test = f"value_json.state == {_literal(on)}"
        if switch:  # an answer from before it was configured may still be retained
            test = f"(value_json.switch == 'on' if 'switch' in value_json else {test})"
        likeliest["value_template"] = _template(f"'ON' if {test} else 'OFF'")
        if change.name in discovery.device_classes:
            likeliest["device_class"] = discovery.device_classes[change.name]
        share = f"value_json.posterior[{_literal(on)}]"
    percent = {
        "name": f"{change.name} probability",
        "unique_id": f"{node}_{target}_p",
        **shared,
        "value_template": _template(f"({share} * 100) | round(1)"),
        "unit_of_measurement": "%",
        "state_class": "measurement",
        "json_attributes_template": _attributes("posterior", "exact", "approximation", "error"),
    }
    # A reload may have changed which kind of sensor the target is.
    unused, used = (binary, state) if on is None else (state, binary)
    return [(unused, None), (used, likeliest), (probability, percent)]


def _on_state(states: tuple[str, ...]) -> str | None:
    words = {state.lower(): state for state in states}
    if len(states) != 2:
        return None
    return next((words[on] for off, on in _SWITCHES if words.keys() == {off, on}), None)


def _literal(text: str) -> str:
    """All but letters and digits are escaped, so that a state's name stays text in a template."""
    return "'" + re.sub(r"[^A-Za-z0-9_]", lambda found: f"\\U{ord(found[0]):08x}", text) + "'"


def _template(expression: str) -> str:
    """Home Assistant shows `None` as unknown, which is what an error answer is."""
    return f"{{{{ ({expression}) if 'posterior' in value_json else None }}}}"


def _attributes(*keys: str) -> str:
    fields = ", ".join(f"'{key}': value_json.get('{key}')" for key in keys)
    return f"{{{{ {{{fields}}} | tojson }}}}"


def _identifier(*names: str) -> str:
    """Only letters, digits, `_` and `-` are allowed. The hash keeps `a b` and `a_b` apart."""
    plain = unicodedata.normalize("NFKD", " ".join(names)).encode("ascii", "ignore").decode()
    digest = hashlib.sha256(json.dumps(names).encode()).hexdigest()[:10]
    return "_".join([*re.findall(r"[a-z0-9]+", plain.lower()[:60]), digest])
