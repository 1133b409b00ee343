"""Devices' messages become reports."""

import json
import textwrap
from itertools import product
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from paho.mqtt.client import topic_matches_sub

from situate import Workspace
from situate.config.file import parse_config
from situate.errors import InvalidFile, Refused
from situate.ingest.devices import Translator
from situate.ingest.patterns import filters_for, match_text, match_topic
from situate.knowledge.loading.loader import parse
from situate.settings import Limits

KB = parse(
    {
        "kb.yaml": """
entities: {Room: {}, Tag: {}}
variables:
  Motion(Room, Time): {states: [off, on], silence: off}
  Door(Room, Time): {states: [closed, open], hold: 1h}
  Heat(Room, Time): {numeric: true}
  Seen(Room, Time): {states: [cat, dog, fox]}
  Code(Room): {states: [010, 10, unknown]}
  Rain(Room): {states: [none, some]}
  In(Tag): {refers: Room}
"""
    }
)


def translator(*sources, **options):
    text = "sources:\n" + "".join(
        "  - " + textwrap.indent(textwrap.dedent(one).strip(), "    ").lstrip() + "\n"
        for one in sources
    )
    return Translator(parse_config(text.encode(), Path("c.yaml")).sources, KB, **options)


def give(rest, payload, variable="Motion"):
    """What a source on `home/{room}` makes of a payload, without the variable and its entity."""
    source = f"topic: home/{{room}}\nvariable: {variable}({{room}})\n{rest}"
    data = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    return [
        result.message
        if isinstance(result, Refused)
        else {key: value for key, value in result.items() if key not in ("variable", "args")}
        for result in translator(source).translate("home/hall", data)
    ]


def test_a_capture_a_field_a_map_and_a_time():
    sources = translator("""
        topic: zigbee2mqtt/{room}/motion
        variable: Motion({room})
        field: occupancy
        values: {true: on, false: off}
        time_field: last_seen""")
    payload = b'{"occupancy": true, "last_seen": "2026-03-01T08:05:00Z"}'
    assert sources.filters == ["zigbee2mqtt/+/motion"]
    assert sources.translate("zigbee2mqtt/hall/motion", payload) == [
        {"variable": "Motion", "args": ["hall"], "time": "2026-03-01T08:05:00Z", "value": "on"}
    ]
    assert sources.translate("zigbee2mqtt/hall/motion/set", payload) == []


@pytest.mark.parametrize("room", ["a, b", "x) (y", "{room}", "<b>hall", "salle à manger"])
def test_a_captured_name_stays_text(room):
    sources = translator("topic: home/{room}\nvariable: Motion({room})")
    assert sources.translate(f"home/{room}", b"ON")[0]["args"] == [room]


@pytest.mark.parametrize(
    ("field", "value"),
    [("a.b", 1), ("c.1.d", 3), ("c[0].d", 2), ("c[-1].d", 3), ("SDS.PM2.5", 4), ("n.0", 5)],
)
def test_paths(field, value):
    payload = {"a": {"b": 1}, "c": [{"d": 2}, {"d": 3}], "SDS": {"PM2.5": 4}, "n": {"0": 5}}
    assert give(f"field: {field}", payload, "Heat") == [{"value": value}]


@pytest.mark.parametrize("field", ["b", "a.9", "a.x", "a.0.x"])
def test_a_missing_field_is_no_reading(field):
    assert give(f"field: {field}", {"a": [1]}) == []


@pytest.mark.parametrize("payload", [b"ON", b" ON\r\n", b'"ON"', b"\xef\xbb\xbfON", b"ON\0"])
def test_bare_payloads(payload):
    assert give("", payload) == [{"value": "ON"}]


def test_a_bare_code_keeps_its_zeros():
    assert give("", b"010", "Code") == [{"value": "010"}]


@pytest.mark.parametrize(
    "nothing", [None, "null", "unknown", "Unavailable", "", float("nan"), "None", "n/a"]
)
@pytest.mark.parametrize("rest", ["", "values: {true: on, else: off}"])
def test_no_reading_is_never_a_negative_one(nothing, rest):
    assert give(f"field: x\n{rest}", {"x": nothing}) == []
    assert give(f"field: x\n{rest}", nothing) == []
    assert give(rest, nothing) == []
    assert give("score_field: x", {"x": nothing}) == []


def test_a_cleared_topic_is_no_reading():
    assert give("field: x", b"") == give("", b"") == []


def test_a_state_called_unknown_can_be_mapped_on_purpose():
    assert give("values: {unknown: unknown}", b"unknown", "Code") == [{"value": "unknown"}]


@pytest.mark.parametrize(
    ("raw", "state"), [(0, "off"), (0.0, "off"), ("0", "off"), ("ALARM", "off"), (3, "on")]
)
def test_value_maps(raw, state):
    assert give("field: x\nvalues: {0: off, alarm: off, else: on}", {"x": raw}) == [
        {"value": state}
    ]


def test_a_value_can_be_ignored():
    assert give("field: x\nvalues: {-127: null}", {"x": -127.0}, "Heat") == []
    assert give("field: x\nvalues: {-127: null}", {"x": 21.5}, "Heat") == [{"value": 21.5}]


def test_an_inverting_map_is_not_bypassed_by_another_spelling():
    [message] = give("values: {true: off, false: on}", b"1")
    assert "'1' is not among the `values` for Motion" in message


def test_one_bad_reading_leaves_the_others():
    results = translator("""
        topic: home/{room}
        variables:
          Motion({room}): pir
          Heat({room}): bme
          Door({room}): {field: contact, values: {true: closed}}
        """).translate("home/hall", b'{"pir": "ON", "bme": {"t": 20}, "contact": true}')
    assert [results[0]["value"], results[2]["value"]] == ["ON", "closed"]
    assert "add to `field` (t)" in results[1].message


@pytest.mark.parametrize(
    ("payload", "passes"),
    [
        ({"type": "new", "o": {"ok": True}}, True),
        ({"type": ["x", "UPDATE"], "o": {"ok": True}}, True),
        ({"type": "end", "o": {"ok": True}}, False),
        ({"type": "new", "o": {"ok": False}}, False),
        ({"type": "new"}, False),
    ],
)
def test_filters_on_fields(payload, passes):
    results = give("value: on\nwhere: {type: [new, update], o.ok: true}", payload)
    assert results == [{"value": "on"}] * passes


def test_a_filter_captures_each_item_of_an_array():
    source = 'topic: events\nwhere: {zones: "in_{room}"}\nvariable: Motion({room})\nvalue: on'
    payload = b'{"zones": ["in_hall", "lawn", null, "in_den"]}'
    results = translator(source).translate("events", payload)
    assert [report["args"] for report in results] == [["hall"], ["den"]]
    [refusal] = translator(source, limits=Limits(reports_per_message=3)).translate(
        "events", payload
    )
    assert refusal.code == "limit"


@pytest.mark.parametrize(
    ("variable", "rest", "payload", "weights"),
    [
        ("Motion", "", {"p": 0.75}, {"off": 0.25, "on": 0.75}),
        ("Motion", "value: OFF\nscore_scale: 100", {"p": "75"}, {"off": 0.75, "on": 0.25}),
        ("Seen", "field: l", {"l": "Dog", "p": 0.5}, {"cat": 0.25, "dog": 0.5, "fox": 0.25}),
        ("Seen", "", {"p": [0.1, 0.2, 0.7]}, {"cat": 0.1, "dog": 0.2, "fox": 0.7}),
        (
            "Seen",
            "values: {pug: dog}",
            {"p": {"pug": 0.25, "dog": 0.5, "cat": 0.25}},
            {"dog": 0.75, "cat": 0.25},
        ),
        ("In", "field: l", {"l": 12, "p": 0.75}, {"12": 0.75, "none": 0.25}),
    ],
)
def test_scores_become_likelihoods(variable, rest, payload, weights):
    results = give(f"score_field: p\n{rest}", payload, variable)
    assert results == [{"source": "home/hall", "likelihood": weights}]


@pytest.mark.parametrize(
    ("rest", "payload", "cause"),
    [
        ("score_field: p", b'{"p": 87}', "score_scale: 100"),
        ("score_field: p", b'{"p": "high"}', "not a number"),
        ("score_field: p", b'{"p": [1]}', "one for each state"),
        ("field: x", b"ON", "not a JSON object"),
        ("field: x", b'{"x": ', "not valid JSON"),
        ("", b"\xff\xd8\xff", "not UTF-8"),
        ("", b"[" * 100_000, "nested too deeply"),
        ("", b" " * 2_000_000, "over the limit"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_payloads_are_refused_with_the_cause(rest, payload, cause):
    [message] = give(rest, payload)
    assert cause in message


def test_times():
    rest = "field: x\ntime_field: t\ntime_unit: ms"
    assert give(rest, {"x": 1, "t": 1772352360500}) == [{"time": 1772352360.5, "value": 1}]
    assert give(rest, {"x": 1, "t": "2026-03-01 08:00"})[0]["time"] == "2026-03-01 08:00"
    assert give(rest, {"x": 1}) == [{"value": 1}]


@pytest.mark.parametrize("payload", [b"Offline", b'{"state": "offline"}'])
def test_going_offline_reaches_the_variables_that_outlast_their_reports(payload):
    sources = translator("""
        topic: home/{room}
        variables:
          Motion({room}): a
          Door({room}): b
          Heat({room}): c
        source: board-{room}
        availability: {topic: "home/{room}/LWT", field: state}""")
    assert sources.filters == ["home/+", "home/+/LWT"]
    assert sources.translate("home/hall/LWT", payload) == [
        {"variable": name, "args": ["hall"], "source": "board-hall", "offline": True}
        for name in ("Motion", "Door")
    ]
    assert sources.translate("home/hall/LWT", b"Online") == []


def test_retirement():
    sources = translator('topic: gone/{room}\nretire: "{room}"\ntime_field: at')
    assert sources.translate("gone/hall", b'{"at": 7}') == [{"retire": "hall", "time": 7}]


def test_sources_that_do_not_fit_the_knowledge_base():
    sources = translator(
        "topic: a\nvariable: Motoin(hall)",
        "topic: b\nvariable: Motion(hall, t)",
        "topic: c\nvariable: Door(hall)\nvalues: {1: opne}",
        "topic: d\nvariable: Door(hall)",
    )
    assert [index for index, _ in sources.problems] == [0, 1, 2]
    assert "did you mean Motion?" in sources.problems[0][1]
    assert "did you mean open?" in sources.problems[2][1]
    assert sources.translate("a", b"ON")[0].code == "unknown_variable"


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("topic: a/{room}\nvariable: Motion({rom})", "{rom}, which `topic`, `where` or its field"),
        ("topic: a/#/b\nvariable: Motion(x)", "# the last"),
        ("topic: a/b+\nvariable: Motion(x)", "whole level"),
        ("topic: a/{room\nvariable: Motion(x)", "must hold one name"),
        ("topic: a", "exactly one of"),
        ("topic: a\nvariable: Motion(x", "never closed"),
        ("topic: a/{room}\nretire: {room}", 'needs quotes: "{room}"'),
        ("topic: a\nvariable: Motion(x)\nfield: f\nvalue: on", "not both"),
        ("topic: a\nvariables: {Motion(x): f}\nfield: f", "`field` goes with `variable`"),
        ("topic: a\nvariable: Motion(x)\nfield: a.*\ntime_field: b.*", "ranges over items"),
        ("topic: a\nvariable: Motion(x)\nzone: Mars/Olympus", "is not a time zone"),
        ("topic: a\nvariable: Motion(x)\navailability: {topik: b}", "did you mean topic"),
    ],
)
def test_mistakes_in_the_configuration(source, cause):
    with pytest.raises(InvalidFile) as raised:
        translator(source)
    assert cause in raised.value.message
    assert raised.value.problems[0].place.line >= 2


def test_captures_within_a_level():
    assert match_text("{room}_motion", "living_room_motion", {}) == {"room": "living_room"}
    assert match_text("{a}-{b}", "x-y-z", {}) == {"a": "x", "b": "y-z"}
    assert match_text("{room}_motion", "_motion", {}) is None
    assert match_topic("{a}/{a}", "x/y") is None


LEVELS = st.lists(st.sampled_from(["a", "b", "+"]), min_size=1, max_size=3).map("/".join)


@settings(derandomize=True, deadline=None)
@given(st.lists(LEVELS | LEVELS.map("{}/#".format), max_size=5))
def test_each_wanted_topic_is_subscribed_to_exactly_once(patterns):
    filters = filters_for(patterns)
    for topic in ("/".join(t) for size in range(1, 5) for t in product("abc", repeat=size)):
        wanted = [topic_matches_sub(pattern, topic) for pattern in patterns]
        assert wanted == [match_topic(pattern, topic) is not None for pattern in patterns]
        assert any(wanted) <= sum(topic_matches_sub(one, topic) for one in filters) <= 1


JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.sampled_from(["", "on", "\ud800"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from("xpt"), inner),
    max_leaves=8,
)
EVERYTHING = translator(
    *(
        f"topic: a\nvariable: {name}(hall)\ntime_field: t\ntime_unit: ms\n{rest}"
        for name in ("Motion", "Heat", "Seen", "In")
        for rest in (
            "",
            "field: x.0\nvalues: {1: on}",
            "score_field: p\navailability: {topic: a, field: x}",
            'score_field: p\nvalue: "{v}"\nwhere: {x: "{v}"}',
        )
    )
)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.one_of(JSON.map(json.dumps).map(str.encode), st.binary()))
def test_no_payload_raises_or_gives_a_report_that_is_not_json(payload):
    for result in EVERYTHING.translate("a", payload):
        plain = result.as_json() if isinstance(result, Refused) else result
        assert json.dumps(plain, allow_nan=False, ensure_ascii=False).encode()


@pytest.mark.parametrize("word", ["nan", "-nan", "NaN", "None", "undefined"])
def test_a_failed_sensor_does_not_cost_a_message_its_other_readings(word):
    payload = b'{"Switch1":"ON","s":"a:nan,","DHT11":{"T":%s,"H": %s}}' % ((word.encode(),) * 2)
    assert give("field: Switch1", payload) == [{"value": "ON"}]
    assert give("field: s", payload, "In") == [{"value": "a:nan,"}]
    assert give("field: DHT11.T", payload, "Heat") == give("", word.encode(), "Heat") == []


def test_a_word_for_no_reading_may_be_a_state_and_any_number_may_be_one():
    assert give("", b"None", "Rain") == [{"value": "None"}]
    assert give("", b"none", "In") == [{"value": "none"}]
    assert give("values: {-127: null}", b"-127.0", "Heat") == []
    assert give("values: {-127: null}", b"21.5", "Heat") == [{"value": "21.5"}]


def reports(source, payload, topic="t", **options):
    found = translator(f"topic: {topic}\n{source}", **options).translate(
        topic.format(room="b"), json.dumps(payload).encode()
    )
    return [
        r.message if isinstance(r, Refused) else (*r["args"], *[*r.values()][2:]) for r in found
    ]


ITEMS = [{"id": "a", "v": 1, "at": 10}, {"id": "b", "v": 2}, {"v": 3}, 7, {"id": "c", "v": None}]


@pytest.mark.parametrize("items", [ITEMS, dict(zip("vwxyz", ITEMS, strict=True))])
@pytest.mark.parametrize("level", [".*", "[*]", ".{key}"])
def test_paths_that_range_alike_speak_of_one_item(items, level):
    source = f"""where: {{"x{level}.id": "{{room}}"}}
variable: Heat({{room}})
field: x.*.v
time_field: x.*.at"""
    assert reports(source, {"x": items}) == [("a", 10, 1), ("b", 2)]


def test_a_level_with_braces_captures_a_key_or_must_match_one():
    keyed = {"ZbReceived": {"0x4A21": {"Occupancy": 1}, "other": {"Occupancy": 0}}}
    assert reports("variable: Motion({id})\nfield: ZbReceived.0x{id}.Occupancy", keyed) == [
        ("4A21", 1)
    ]
    flat = {"a_t": 1, "b_t": 2, "b_h": 3}
    source = "variable: Heat({room})\nfield: '{room}_t'"
    assert reports(source, flat) == [("a", 1), ("b", 2)]
    assert reports(source, flat, "t/{room}") == [("b", 2)]
    assert reports(source + "\nwhere: {'{room}_h': 3}", flat) == [("b", 2)]


def test_ranges_nest_and_a_bad_item_is_named_while_the_others_count():
    payload = [{"n": "a", "r": [1, {"x": 1}, 3]}, {"n": "b", "r": [4]}]
    source = "where: {'*.n': '{room}'}\nvariable: Heat({room})\nfield: '*.r.*'"
    one, bad, *rest = reports(source, payload)
    assert [one, *rest] == [("a", 1), ("a", 3), ("b", 4)]
    assert bad.startswith("0.r.1: the field")


def test_of_equal_items_the_last_keeps_its_place():
    assert reports("variable: Heat(a)\nfield: '*'", [1, 2, 1]) == [("a", 2), ("a", 1)]


def test_ranges_that_multiply_meet_the_limit():
    source = "where: {'a.*': '{room}'}\nvariable: Heat({room})\nfield: 'b.*'"
    payload = {"a": [*range(100)], "b": [*range(100)]}
    [refusal] = reports(source, payload, limits=Limits(reports_per_message=500))
    assert "limits.reports_per_message" in refusal


@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize(("arrival", "hour"), [(1792888205, "00"), (1792891805, "01")])
def test_a_time_in_the_repeated_hour_is_the_one_nearer_its_arrival(arrival, hour, own):
    source = "topic: t\nvariable: Heat(a)\nfield: v\ntime_field: Time"
    zones = {"zone": "Asia/Tokyo" if own else "Europe/Berlin"}
    sources = translator(source + "\nzone: Europe/Berlin" * own, **zones)
    [report] = sources.translate("t", b'{"Time": "2026-10-25T02:30:00", "v": 9}', arrival=arrival)
    assert report["time"] == f"2026-10-25T{hour}:30:00Z"


def test_each_record_of_an_alert_list_bears_on_its_own_host():
    model = """entities: [Host]
variables: {Down(Host): {states: [no, yes]}, Alert(Host): {states: [resolved, firing]}}
fragments:
  host:
    resident:
      Down(h): {table: [0.95, 0.05]}
      Alert(h): {given: Down(h), table: {no: [0.98, 0.02], yes: [0.1, 0.9]}}"""
    kb = parse({"kb.yaml": model})
    text = b"""sources:
    - {topic: t, where: {alerts.*.labels.instance: "{host}"},
       variable: "Alert({host})", field: alerts.*.status}"""
    records = [("firing", "db1"), ("resolved", "web2")]
    alerts = [{"status": status, "labels": {"instance": host}} for status, host in records]
    sources, workspace = Translator(parse_config(text, Path("c.yaml")).sources, kb), Workspace(kb)
    for report in sources.translate("t", json.dumps({"alerts": alerts}).encode()):
        workspace.report(report)
    down = [workspace.ask({"variable": "Down", "args": [host]}) for _, host in records]
    assert [a["posterior"]["yes"] for a in down] == pytest.approx([0.703125, 0.005342], abs=1e-6)
