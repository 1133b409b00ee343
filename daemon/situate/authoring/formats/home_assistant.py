"""Home Assistant's `bayesian` binary sensors: naive Bayes over the states of other entities.

An entity with one observation is evidence either way. With several, only one that holds counts.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import yaml
from anyascii import anyascii

from situate.authoring.formats.flat import FlatNetwork
from situate.authoring.formats.writing import comment, scalar
from situate.errors import Place, invalid
from situate.knowledge.kb import Array
from situate.knowledge.syntax.spelling import parse_number
from situate.knowledge.syntax.terms import ANY

_NO_STATE = ("unknown", "unavailable")
_NO_NUMBER = 1e300  # an edge that no reading passes
_SOURCES = """\
The sources of the imported sensors: situate run --config THIS_FILE --data DIR --broker URL

They need this in Home Assistant's configuration.yaml:
  mqtt_statestream:
    base_topic: statestream
    include:
      entities:
"""


class _Entry:
    """One mapping of the file. Tags such as `!secret` are an error only where they are read."""

    def __init__(self, node: yaml.Node, file: str) -> None:
        self.place = Place(file, node.start_mark.line + 1, node.start_mark.column + 1)
        if not isinstance(node, yaml.MappingNode):
            raise invalid(self.place, "expected keys with values", "paste in what is included")
        yaml.SafeLoader("").flatten_mapping(node)
        self.fields = {k.value: v for k, v in node.value if isinstance(k, yaml.ScalarNode)}

    def text(self, key: str, default: str | None = None) -> str:
        node = self.fields.get(key)
        if node is None and default is not None:
            return default
        if not isinstance(node, yaml.ScalarNode) or node.tag.startswith("!"):
            raise invalid(self.place, f"`{key}` needs a value that is written out here")
        return str(node.value).strip()

    def number(self, key: str, default: float | None = None) -> float:
        if key not in self.fields and default is not None:
            return default
        try:
            return parse_number(self.text(key))
        except ValueError as error:
            raise invalid(self.place, f"`{key}`: {error}") from None

    def chance(self, key: str, default: float | None = None) -> float:
        if not 0 <= (number := self.number(key, default)) <= 1:
            raise invalid(self.place, f"`{key}` must be from 0 to 1, not {number:g}")
        return number


class _Observation(NamedTuple):
    entry: _Entry
    platform: str
    entity: str
    chances: tuple[float, float]  # that it holds, when the sensor is off and when it is on


def read(text: str, file: str) -> FlatNetwork:
    """Every such sensor in a configuration, a package or a list of binary sensors."""
    network, sources, classes, entities = FlatNetwork(), [], [], dict[str, None]()
    try:
        sensors = list(_sensors(yaml.compose(text, yaml.SafeLoader), file, set()))
        observed = [list(_observations(network, sensor)) for sensor in sensors]
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = Place(file, mark.line + 1, mark.column + 1) if mark else Place(file)
        raise invalid(
            place, f"not YAML: {getattr(error, 'problem', 'it cannot be read')}"
        ) from None
    if not sensors:
        raise invalid(
            Place(file), "no sensor here has `platform: bayesian`", "is it in an !include?"
        )
    for sensor, observations in zip(sensors, observed, strict=True):
        title, prior = sensor.text("name", "Bayesian Binary Sensor"), sensor.chance("prior")
        node = network.declare(_unused(network, title), ("off", "on"), sensor.place)
        node.threshold = sensor.chance("probability_threshold", 0.5)
        network.define(node.name, [], np.array([1 - prior, prior]), sensor.place)
        if device_class := sensor.text("device_class", ""):
            classes.append(f"{node.name}: {scalar(device_class)}")
        groups: dict[tuple[str, str], list[_Observation]] = {}
        for number, each in enumerate(observations, 1):
            groups.setdefault((each.entity or f"template {number}", each.platform), []).append(each)
        for (entity, platform), group in groups.items():
            alone = sum(each.entity == entity for each in observations) < 2
            sources += _add(network, node.name, entity, group, alone=alone)
            entities |= {} if platform == "template" else {entity: None}
    lines = [*comment(_SOURCES), *(f"#         - {entity}" for entity in entities), "kb: ."]
    lines += [
        f"home_assistant: {{device_classes: {{{', '.join(classes)}}}}}",
        "sources:",
        *sources,
        "",
    ]
    network.configuration = "\n".join(lines)
    return network.finish(file)


def _sensors(node: yaml.Node | None, file: str, seen: set[int]) -> Iterator[_Entry]:
    if id(node) in seen:
        return
    seen.add(id(node))
    children = node.value if isinstance(node, yaml.SequenceNode) else []
    if isinstance(node, yaml.MappingNode):
        entry = _Entry(node, file)
        if getattr(entry.fields.get("platform"), "value", None) == "bayesian":
            yield entry
        children = list(entry.fields.values())
    for child in children:
        yield from _sensors(child, file, seen)


def _observations(network: FlatNetwork, sensor: _Entry) -> Iterator[_Observation]:
    if (listed := sensor.fields.get("observations")) is None:
        raise invalid(sensor.place, "the sensor has no `observations`")
    for node in listed.value if isinstance(listed, yaml.SequenceNode) else [listed]:
        entry = _Entry(node, sensor.place.file)
        if (platform := entry.text("platform")) not in ("state", "numeric_state", "template"):
            raise invalid(entry.place, f"cannot import an observation of platform {platform}")
        entity = "" if platform == "template" else entry.text("entity_id").lower()
        if platform != "template" and not re.fullmatch(r"\w+\.\w+", entity, re.ASCII):
            raise invalid(entry.place, f"{entity[:60]!r} is not an entity's id")
        if "prob_given_false" in entry.fields:
            chances = entry.chance("prob_given_false"), entry.chance("prob_given_true")
            yield _Observation(entry, platform, entity, chances)
        else:
            reason = "it has no prob_given_false, and so Home Assistant ignores it too"
            network.notes.append(f"left out the observation at {entry.place}: {reason}")


def _unused(network: FlatNetwork, title: str) -> str:
    stem = "_".join(re.findall(r"[a-z0-9]+", anyascii(title).lower())) or "sensor"
    names = (stem if n == 1 else f"{stem}_{n}" for n in range(1, len(network.nodes) + 2))
    return next(name for name in names if name not in network.nodes)


def _add(
    network: FlatNetwork, sensor: str, entity: str, group: list[_Observation], *, alone: bool
) -> list[str]:
    """One variable for what is observed of an entity. Returns the lines of its source."""
    entry, platform = group[0].entry, group[0].platform
    name, label, edges, values = _unused(network, entity), entity, list[float](), {}
    if platform == "template":
        cases, label = {"false": [], "true": group}, entry.text("value_template")
        network.notes.append(
            f"{name} is a template, and needs a source that reports it as true or false. "
            f"Until then it counts for nothing: {' '.join(label.split())}"
        )
    elif platform == "state":
        cases = _state_cases(network, group)
        values = {state: state for state in list(cases)[1:]} | {"else": next(iter(cases))}
    else:
        edges, cases = _numeric_cases(group, alone=alone)
    rows = _rows(list(cases.values()), group[0].chances if alone else None)
    states = list(cases)
    if rows.shape[1] > len(states):
        states, edges = [*states, "(never)"], edges and [*edges, _NO_NUMBER]
    node = network.declare(name, states, entry.place, label)
    node.bins, node.is_target = tuple(edges), False
    network.define(name, [sensor], rows, entry.place)
    if platform == "template":
        return []
    values |= dict.fromkeys(_NO_STATE, ANY)
    return [
        f"  - topic: statestream/{entity.replace('.', '/')}/state",
        f"    variable: {name}",
        f"    values: {{{', '.join(f'{scalar(k)}: {scalar(v)}' for k, v in values.items())}}}",
        "    changes_only: true",
    ]


def _state_cases(network: FlatNetwork, group: list[_Observation]) -> dict[str, list[_Observation]]:
    """Each state of the variable, with the observations that hold in it."""
    cases: dict[str, list[_Observation]] = {"(other)": []}
    for each in group:
        cases.setdefault(state := each.entry.text("to_state"), []).append(each)
        if each.entry.fields["to_state"].tag.endswith(":bool"):
            network.notes.append(
                f"{each.entry.place}: took to_state as '{state}'; without the quotes, Home "
                "Assistant reads a truth value, which the state never equals"
            )
    return cases


def _numeric_cases(
    group: list[_Observation], *, alone: bool
) -> tuple[list[float], dict[str, list[_Observation]]]:
    """A range leaves out its ends, but among several it takes in its upper one."""
    spans, shown = [], {-math.inf: "-inf", math.inf: "inf"}
    for each in group:
        ends = each.entry.number("above", -math.inf), each.entry.number("below", math.inf)
        if not ends[0] < ends[1] or ends == (-math.inf, math.inf):
            raise invalid(each.entry.place, "give `above`, `below`, or a range with both")
        low = ends[0] if ends[0] == -math.inf else math.nextafter(ends[0], math.inf)
        high = ends[1] if alone else math.nextafter(ends[1], math.inf)
        spans.append((low, high, each))
        shown = {low: f"{ends[0]:.15g}", high: f"{ends[1]:.15g}"} | shown
    cases = {
        f"{shown[low]} to {shown[high]}": [each for a, b, each in spans if a <= low and high <= b]
        for low, high in pairwise(sorted(shown))
    }
    return sorted(shown)[1:-1], cases


def _rows(cases: list[list[_Observation]], alone: tuple[float, float] | None) -> Array:
    """Rows for off and on, in which each case has Home Assistant's likelihood ratio.

    Where its numbers are no distribution, a last state that is never reported takes up the rest.
    """
    others = sum(not held for held in cases)
    rest = [(1 - chance) / others for chance in alone] if alone else [1.0, 1.0]
    rows = np.array(
        [np.prod([o.chances for o in held], axis=0) if held else rest for held in cases]
    ).T
    if not np.allclose(rows.sum(axis=1), 1, rtol=0, atol=1e-12):
        rows = rows / (1.25 * rows.sum(axis=1).max() or 1.0)
        rows = np.column_stack([rows, 1 - rows.sum(axis=1)])
    return np.array([[float(f"{number:.15g}") for number in row] for row in rows])
