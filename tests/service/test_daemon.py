"""Reports in, posteriors out, through real brokers."""

import csv
import itertools
import json
import os
import random
import shutil
import time
import urllib.error
import urllib.request
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from tests.support.daemon import CASES
from tests.support.rooms import ROOMS, START, is_near, motion, occupied, write_rooms
from tests.support.waiting import until

HALL = "situate/posteriors/Occupied/hall"


def lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


@pytest.mark.parametrize("case", ["artillery", "outage", "house", "air-defence"])
def test_a_case_matches_through_the_broker(case, broker, start_daemon, connect):
    start_daemon(CASES / case / "kb", broker)
    client = connect(broker)
    for report in lines(CASES / case / "reports.jsonl"):
        client.report(report, wait=False)
    questions, answers = (lines(CASES / case / f"{name}.jsonl") for name in ("queries", "expected"))
    for question, expected in zip(questions, answers, strict=True):
        answer = client.ask(question)
        if "error" in expected:
            assert answer["error"]["code"] == expected["error"]["code"]
        else:
            right = dict.fromkeys(answer["posterior"], 0) | expected["posterior"]
            assert answer["posterior"] == pytest.approx(right, abs=1e-9)
            assert answer["exact"] is True
    assert client.on("situate/rejected") == []
    if case == "air-defence":
        group = client.wait("situate/hypotheses/SamBattalion%40s1")
        assert group["name"] == "SamBattalion@s1"
        assert group["exists"] == pytest.approx(answers[0]["posterior"]["yes"], abs=1e-9)


def test_posteriors_are_retained_under_encoded_names(rooms, broker, start_daemon, connect):
    start_daemon(rooms, broker)
    client = connect(broker)
    names = {"a/b #+": "a%2Fb%20%23%2B", "Küche": "K%C3%BCche", "v1.2": "v1.2", "*>": "%2A%3E"}
    names |= {".x.": ".x.", "..": ".."}
    client.report([motion(name) for name in names])
    client.status(accepted=len(names))
    late = connect(broker)
    for name, level in names.items():
        answer = late.wait(f"situate/posteriors/Occupied/{level}", is_near(occupied(["on"])))
        assert answer["args"] == [name]
    client.report({"retire": "Küche"})
    late.wait_cleared("situate/posteriors/Occupied/K%C3%BCche")
    client.publish("situate/query", {"id": "a/b+", "variable": "Occupied", "args": ["x"]})
    assert client.wait("situate/answers/a%2Fb%2B")["id"] == "a/b+"


def test_an_answer_reflects_a_long_queue_of_earlier_reports(rooms, broker, start_daemon, connect):
    start_daemon(rooms, broker)
    client = connect(broker)
    readings = random.Random(1).choices(["on", "off"], k=2000)
    for minute, reading in enumerate(readings):
        client.report(motion("hall", minute, reading), wait=False)
    answer = client.ask({"variable": "Occupied", "args": ["hall"]})
    assert answer["time"] == "2026-03-02T17:19:00Z"
    assert is_near(occupied(readings))(answer)
    client.status(accepted=2000)
    assert len(client.on(HALL)) < 2000, "changes coalesce"


def test_time_alone_moves_a_posterior(tmp_path, mosquitto, start_daemon, connect):
    kb = write_rooms(tmp_path / "kb", ROOMS.replace("60s", "200ms"))
    start_daemon(kb, mosquitto, clock="wall", config={"tick": "100ms"})
    client = connect(mosquitto)
    client.report(motion(minute=None))
    until(lambda: len(client.on(HALL)) >= 4)
    path = [occupied(["on"] + [None] * steps) for steps in range(100)]
    steps = [next(n for n, p in enumerate(path) if is_near(p)(a)) for a in client.on(HALL)[:4]]
    assert steps == sorted(set(steps))


def test_undated_reports_keep_their_order(rooms, mosquitto, start_daemon, connect):
    start_daemon(write_rooms(rooms, ROOMS.replace("60s", "3650d")), mosquitto, clock="wall")
    client = connect(mosquitto)
    client.report([motion(minute=None, value=value) for value in ("on", "off", "on")])
    assert is_near(occupied(["on"]))(client.ask({"variable": "Occupied", "args": ["hall"]}))


def test_bad_messages_are_refused_and_the_daemon_goes_on(rooms, broker, start_daemon, connect):
    daemon = start_daemon(rooms, broker, clock="wall")
    client = connect(broker)
    good = json.dumps(motion(minute=None))
    bad = [
        (b"{not json", "line 1, column 2"),
        (b"", "empty"),
        (b"\xff\xc0\x80", "UTF-8"),
        (b"7", "object"),
        (b" " * 1_100_000, "limits.message_bytes"),
        (b"[" + b"0," * 10_000 + b"0]", "limits.reports_per_message"),
        (b"[" * 100_000, "limits.nesting"),
        (motion(variable="Motoin"), "Motion"),
        (motion(value="maybe"), "maybe"),
        (motion("x" * 300), "256"),
        (motion(time=12), "1970"),
        (motion(time=time.time() * 1000), "millisecond"),
        (motion(time=time.time() + 3 * 86400), "ahead"),
    ]
    for count, (payload, reason) in enumerate(bad, 1):
        client.report(payload)
        rejection = until(lambda count=count: client.on("situate/rejected")[count - 1 :])[0]
        assert reason in rejection["error"]["message"]
        assert rejection["topic"] == "situate/reports/test"
        assert len(rejection["payload"]) <= 500
    client.report(f'[{{"variable": "Motion", "args": ["x"], "value": NaN}}, {good}]')
    client.wait("situate/rejected", lambda rejection: rejection.get("index") == 0)
    client.publish("situate/query", {"variable": "Occupied", "args": ["hall"]})
    client.wait(
        "situate/rejected", lambda rejection: "needs an id" in rejection["error"]["message"]
    )
    assert "error" in client.ask({"variable": "Nothing"})
    assert client.status(accepted=1)["entities"] == 1
    assert daemon.stop() == 0
    assert daemon.events("fault") == []


def test_a_contradiction_names_the_findings(rooms, mosquitto, start_daemon, connect):
    start_daemon(write_rooms(rooms, ROOMS.replace("[0.98, 0.02]", "[1, 0]")), mosquitto)
    client = connect(mosquitto)
    client.report([motion(), motion(variable="Occupied", value="no")])
    message = client.wait("situate/rejected")["error"]["message"]
    assert "Motion(hall)" in message and "Occupied(hall)" in message
    client.status(accepted=1)


def test_spellings_and_the_configured_zone(rooms, mosquitto, start_daemon, connect):
    start_daemon(rooms, mosquitto, config={"zone": "Europe/Paris", "prefix": "site/a"})
    client = connect(mosquitto, prefix="site/a")
    times = ["2026-03-01 09:00:00", "2026-03-01T08:01:00Z", str(START + 120), START + 180]
    spellings = zip(
        ["ON", True, 1, " on "], times, ["utf-8-sig", "utf-16", "utf-8", "utf-8"], strict=True
    )
    for value, moment, encoding in spellings:
        client.report((json.dumps(motion(value=value, time=moment)) + "\r\n").encode(encoding))
    client.wait("site/a/posteriors/Occupied/hall", is_near(occupied(["on"] * 4)))


def test_an_improbable_report_is_flagged(rooms, mosquitto, start_daemon, connect):
    start_daemon(write_rooms(rooms, ROOMS.replace("[0.98, 0.02]", "[0.999, 0.001]")), mosquitto)
    client = connect(mosquitto)
    client.report([motion(variable="Occupied", value="no"), motion("lounge", value="off")])
    client.report(motion())
    flagged = client.wait("situate/surprises", lambda surprise: surprise["report"] == motion())
    assert flagged["probability"] == pytest.approx(0.001)
    assert all(each["report"]["args"] == ["hall"] for each in client.on("situate/surprises"))


def test_a_flood_at_qos_0_is_taken_whole(rooms, mosquitto, start_daemon, connect):
    start_daemon(rooms, mosquitto)
    client = connect(mosquitto)
    for n in range(15_000):
        client.report(motion(f"room{n % 10}", n // 10), qos=0, wait=False)
    client.status(accepted=15_000)
    client.wait("situate/posteriors/Occupied/room9", is_near(occupied(["on"] * 1500)))


def fetch(url):
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def test_health_and_metrics(rooms, mosquitto, start_daemon, connect):
    daemon = start_daemon(rooms, mosquitto, http=True)
    client = connect(mosquitto)
    client.report([motion(), motion(), motion(value="maybe")])
    client.status(accepted=1)
    code = client.wait("situate/rejected")["error"]["code"]
    assert fetch(f"{daemon.url}/healthz")[0] == 200
    assert {
        "situate_reports_accepted_total 1.0",
        "situate_reports_repeated_total 1.0",
        f'situate_refused_total{{code="{code}"}} 1.0',
        "situate_broker_connected 1.0",
    } <= set(fetch(f"{daemon.url}/metrics")[1].splitlines())
    mosquitto.stop()
    until(lambda: fetch(f"{daemon.url}/healthz")[0] == 503)
    assert json.loads(fetch(f"{daemon.url}/healthz")[1])["broker"] == "disconnected"


OFFICE = """\
entities: {Room: {}}
variables:
  Occupied(Room, Time): {states: [no, yes]}
  Light(Room, Time): {states: [dark, dim, bright], bins: [100, 365]}
fragments:
  office:
    resident:
      Occupied(r, t):
        - given: Occupied(r, t-1)
          table: {no: [0.99, 0.01], yes: [0.02, 0.98]}
        - table: [0.8, 0.2]
      Light(r, t):
        given: Occupied(r, t)
        table: {no: [0.85, 0.13, 0.02], yes: [0.001, 0.004, 0.995]}
targets: [Occupied]
"""


def test_real_light_readings_give_a_forward_filter(tmp_path, mosquitto, start_daemon, connect):
    """Candanedo and Feldheim's office, half dropped and up to five minutes out of order."""
    file = Path(os.environ.get("SITUATE_DATA", "")) / "occupancy" / "datatest.txt"
    if not file.exists():
        pytest.skip("SITUATE_DATA does not name a folder with occupancy/datatest.txt")
    rows = list(csv.reader(file.read_text().splitlines()))[1:]
    rng = random.Random(0)
    kept = [
        (datetime.fromisoformat(row[1]).replace(tzinfo=UTC).timestamp(), float(row[4]), row[1])
        for row in rows
        if rng.random() < 0.5
    ]
    kept.sort(key=lambda reading: reading[0] + rng.uniform(0, 300))
    move = np.array([[0.99, 0.01], [0.02, 0.98]])
    sense = np.array([[0.85, 0.13, 0.02], [0.001, 0.004, 0.995]])

    def forward(readings):
        latest = {int(moment // 60): lux for moment, lux, _ in sorted(readings)}
        belief = np.array([0.8, 0.2])
        for step in range(min(latest), max(latest) + 1):
            if step > min(latest):
                belief = belief @ move
            if step in latest:
                belief = belief * sense[:, (latest[step] >= 100) + (latest[step] >= 365)]
            belief /= belief.sum()
        return belief[1]

    start_daemon(write_rooms(tmp_path / "kb", OFFICE), mosquitto)
    client = connect(mosquitto)
    errors = []
    for count, (_, lux, written) in enumerate(kept, 1):
        report = {"variable": "Light", "args": ["office"], "time": written, "value": lux}
        client.report(report, wait=False)
        if count % 5 == 0 or count == len(kept):
            answer = client.ask({"variable": "Occupied", "args": ["office"]})
            assert answer["exact"] is True
            right = forward(kept[:count])
            errors.append(abs(answer["posterior"]["yes"] - right))
            client.wait("situate/posteriors/Occupied/office", is_near(right))
    late = sum(b[0] < a[0] for a, b in itertools.pairwise(kept))
    print(f"{len(kept)} of {len(rows)} readings, {late} late, {len(errors)} checks: {max(errors)}")
    assert max(errors) < 1e-9
    client.status(accepted=len(kept))


def test_a_clock_and_a_reading_that_follows_its_last_value(
    tmp_path, mosquitto, start_daemon, connect
):
    kb = shutil.copytree(Path(__file__).parents[2] / "kb" / "office", tmp_path / "kb")
    (kb / "more.yaml").write_text("targets: [Hours]")
    start_daemon(kb, mosquitto)
    client = connect(mosquitto)
    for minute, degrees in enumerate((20, 20.1)):
        time = f"2026-03-02T11:0{minute}:00Z"
        client.report({"variable": "Temperature", "args": ["hall"], "time": time, "value": degrees})
    until(lambda: client.on(HALL) and is_near(0.7418402904888698)(client.on(HALL)[-1]))
    until(lambda: [a["state"] for a in client.on("situate/posteriors/Hours")][-1:] == ["work"])


@pytest.mark.parametrize("clock", ["reports", "wall"])
def test_arrays_are_taken_as_their_reports_would_be(
    clock, tmp_path, mosquitto, start_daemon, connect
):
    kb = write_rooms(tmp_path / "kb", ROOMS.replace("60s", "10000d" if clock == "wall" else "60s"))
    start_daemon(kb, mosquitto, clock=clock)
    client, rooms = connect(mosquitto), [f"r{n}" for n in range(100)]
    values = ["on", "on", "off", "on"]
    for minute, value in enumerate(values):
        array = [motion(room, None if clock == "wall" else minute, value) for room in rooms]
        client.report(array * (1 + (minute == 3)) + [motion("r1", value="dim")] * (minute == 2))
        client.status(accepted=100 * (minute + 1 + (minute == 3 and clock == "wall")))
    chance = occupied(values[-1:] if clock == "wall" else values)
    for room in rooms:
        client.wait(f"situate/posteriors/Occupied/{room}", is_near(chance))
    (refused,) = client.on("situate/rejected")
    assert (refused["index"], refused["error"]["code"]) == (100, "bad_value")
