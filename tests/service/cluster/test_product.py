"""Two nodes do what one daemon does, as its users see it."""

import itertools
import json
import math
import shutil
import urllib.request
from pathlib import Path

import yaml

from tests.support.cluster import Oracle, alike, get, spread
from tests.support.cluster_faults import probes
from tests.support.rooms import ROOMS, write_rooms
from tests.support.waiting import PATIENCE, until

ROOT = Path(__file__).parents[3]
# One step, so that the wall clock moves nothing. A door that is `ajar` is between the thresholds.
DOORS = """\
entities: {Room: {}}
variables:
  Open(Room): {states: [no, yes], switch: {on_at: 0.8, off_below: 0.2}}
  Door(Room): {states: [closed, ajar, open]}
fragments:
  door:
    resident:
      Open(r): {table: [0.5, 0.5]}
      Door(r): {given: Open(r), table: {no: [0.8, 0.19, 0.01], yes: [0.01, 0.19, 0.8]}}
targets: [Open]
"""
SOURCES = [{"topic": "doors/{room}", "variable": "Door({room})", "changes_only": True}]


def first_event(url):
    """What a dashboard's page is sent when it opens."""
    with urllib.request.urlopen(f"{url}/api/events", timeout=PATIENCE) as stream:
        return next(line for line in stream if line.startswith(b"data:")).decode()


def test_sources_home_assistant_and_dashboards_outlast_a_node(
    tmp_path, make_cluster, mosquitto, connect
):
    config = {"sources": SOURCES, "home_assistant": True}
    kb = write_rooms(tmp_path / "kb", DOORS)
    cluster = make_cluster(kb, clock="wall", config=config, http=True).start()
    client, rooms = connect(mosquitto, ["situate/#", "homeassistant/#"]), probes()
    gateway = client.status(spread("a", "b"))["cluster"]["gateway"]
    (other,) = cluster.nodes.keys() - {gateway}

    def announced():
        return sum(topic.startswith("homeassistant/") for topic in dict(client.latest))

    for count, state in enumerate(["closed", "open", "ajar"], 1):
        for room in rooms:
            client.publish(f"doors/{room}", state, retain=True)
        client.status(accepted=count * len(rooms))
        if state == "open":  # one event for each room, and none from a standby
            until(lambda: len(client.on("situate/events")) >= len(rooms), "the events")
    until(lambda: announced() == 2 * len(rooms), "the announcements")
    events = client.on("situate/events")
    assert len({event["id"] for event in events}) == len(events)
    assert len({event["text"] for event in events}) == len(events)

    for node in cluster.nodes.values():
        until(lambda: all(room in first_event(node.url) for room in rooms), "a whole dashboard")  # noqa: B023
        assert get(f"{node.url}/healthz")[0] == 200
        assert "situate_cluster_shards_held 2.0" in get(f"{node.url}/metrics")[1]
        for room in rooms:
            explained = json.loads(get(f"{node.url}/api/explain?variable=Open&arg={room}")[1])
            assert (explained["args"], explained["explained"]["findings"]) == ([room], 1)

    # The survivor knows what each device last said, and where each switch stands.
    cluster.nodes[gateway].kill()
    for room in rooms:
        client.publish(f"doors/{room}", "ajar", retain=True)
    client.report({"retire": rooms[0]})
    answer = client.ask({"variable": "Open", "args": [rooms[1]]})
    assert answer["posterior"] == {"no": 0.5, "yes": 0.5}
    assert client.status(spread(other), targets=len(rooms) - 1)["accepted"] == 3 * len(rooms) + 1
    client.wait_cleared(f"situate/posteriors/Open/{rooms[0]}")
    until(lambda: announced() == 2 * len(rooms) - 2, "an announcement to be cleared")
    for room in rooms[1:]:
        assert [each["switch"] for each in client.on(f"situate/posteriors/Open/{room}")][-2:] == [
            "on",
            "on",
        ]

    assert cluster.nodes[other].stop() == 0
    client.status(state="offline", accepted=3 * len(rooms) + 1)


def test_hypotheses_by_key_and_what_would_couple_shards(make_cluster, mosquitto, connect):
    kb = ROOT / "kb" / "incidents"
    cluster = make_cluster(kb, cluster={"key": "^[^/]+"}, nodes="a").start()
    client, oracle = connect(mosquitto), Oracle(kb)
    client.status(spread("a"))
    sites = probes()[:3]
    for line in (kb / "reports.jsonl").read_text().splitlines():
        for site in sites:
            report = json.loads(line)
            report["args"] = [f"{site}/{name}" for name in report["args"]]
            if report["variable"] == "BuildingOf":
                report["value"] = f"{site}/{report['value']}"
            oracle.report(report)
            client.report(report, wait=False)
    client.status(accepted=oracle.accepted)
    until(lambda: not oracle.differences(client.latest), lambda: oracle.differences(client.latest))
    groups = [each["name"] for each in oracle.retained().values() if "members" in each]
    assert len(groups) >= len(sites)

    causes = [{"variable": "Cause", "args": [group]} for group in groups[:3]]
    for question in (
        *({"variable": "Exists", "args": [f"{group}.alarm.1"]} for group in groups),
        {"variable": "Unseen", "args": [groups[-1], "alarm"]},
        {"variable": "Cuase", "args": ["x"]},
    ):
        assert alike(client.ask(question), oracle.workspace.ask(question))

    # The sites are independent, and one workspace would only sample this.
    alone = [oracle.workspace.ask(cause)["posterior"] for cause in causes]
    rows = [
        {"states": list(states), "probability": math.prod(map(dict.get, alone, states))}
        for states in itertools.product(*alone)
    ]
    assert alike(client.ask({"joint": causes})["joint"], rows)
    likeliest = max(rows, key=lambda row: row["probability"])
    assert alike(client.ask({"joint": causes, "likeliest": True})["joint"], [likeliest])

    across = {"variable": "BuildingOf", "args": ["x/alarm"], "value": "y/building"}
    client.report([{"variable": "Aisle", "args": ["x/alarm"], "value": "a"}, across])
    refusal = client.wait("situate/rejected")
    assert (refusal["error"]["code"], refusal["index"]) == ("coupling", 1)
    assert "'x/alarm' to 'y/building'" in refusal["error"]["message"]
    for question in (
        {"variable": "Together", "args": ["x/alarm", "y/alarm"]},
        {**causes[0], "suppose": [across]},
    ):
        assert client.ask(question)["error"]["code"] == "coupling"

    # Stored values of Aisle could name anything.
    file = cluster.nodes["a"].kb / "incidents.yaml"
    model = yaml.load(file.read_text(), yaml.BaseLoader)
    model["variables"]["Aisle(Alarm)"] = {"refers": "Building"}
    del model["fragments"]["alarm"]["resident"]["Aisle(a)"]
    file.write_text(json.dumps(model))
    status = client.status(lambda status: status["kb_error"])
    assert "Aisle has become a reference" in status["kb_error"]
    assert status["kb"] == oracle.workspace.kb.version


def test_an_edit_on_one_node_reaches_all(rooms, make_cluster, mosquitto, connect):
    cluster = make_cluster(rooms).start()
    client, oracle = connect(mosquitto), Oracle(rooms)
    a, b = cluster.nodes.values()
    client.status(spread("a", "b"))
    reports = [{"variable": "Motion", "args": [r], "time": 60, "value": "on"} for r in probes()]
    client.report(reports)

    def differing(status):
        return {name: node.get("differs") for name, node in status["cluster"]["nodes"].items()}

    write_rooms(b.kb, ROOMS.replace("[0.35, 0.65]", "[0.1, 0.9]"))
    oracle = Oracle(b.kb)
    oracle.report(*reports)
    version = oracle.workspace.kb.version
    client.status(lambda s: differing(s) == {"a": ["kb"], "b": []}, kb=version, accepted=4)
    until(lambda: not oracle.differences(client.latest), lambda: oracle.differences(client.latest))

    # Neither a knowledge base that cannot be sharded nor a restart with old files undoes it.
    write_rooms(
        b.kb,
        ROOMS.replace("Occupied(r, t)\n", "Occupied(t)\n")
        .replace("Occupied(Room, ", "Occupied(")
        .replace("Occupied(r, ", "Occupied("),
    )
    assert "cannot be sharded: Occupied" in client.status(lambda s: s["kb_error"])["kb_error"]
    assert b.stop() == a.stop() == 0
    client.status(state="offline")
    a.start(wait=None)
    client.status(spread("a"), kb=version, accepted=4)
    b.configure(
        {**cluster.configs["b"], "sources": [{"topic": "pir/{r}", "variable": "Motion({r})"}]}
    )
    b.start(wait=None)
    client.status(
        lambda s: differing(s) == {"a": ["kb", "config"], "b": []}, silent_sources=["pir/{r}"]
    )
    client.publish("pir/hall", "on")
    client.status(accepted=5, kb=version)

    b.kill()
    shutil.rmtree(b.data)
    write_rooms(b.kb)
    b.configure({"cluster": {**cluster.configs["b"]["cluster"], "shards": 2}})
    assert b.start(wait=None).process.wait(PATIENCE) == 1
    assert "cluster.shards is 2, but the cluster was made with 4" in b.log()
