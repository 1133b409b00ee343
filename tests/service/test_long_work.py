"""Reports, posteriors and the order to stop do not wait for long work, in a real daemon."""

import contextlib
import json
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from situate import Workspace, load
from tests.service.test_daemon import HALL, fetch
from tests.support.daemon import Daemon
from tests.support.rooms import KEENER, ROOMS, START, is_near, motion, occupied, write_rooms
from tests.support.waiting import until

QUESTION = {"variable": "Occupied", "args": ["hall"]}
WHY = {**QUESTION, "explain": True}
NEVER_FORGETS = ROOMS.replace("[0.95, 0.05]", "[1, 0]").replace("[0.1, 0.9]", "[0, 1]")
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="it needs /proc")


class Stalled(Daemon):
    """See stalling.py."""

    def __init__(self, *args, **options):
        super().__init__(*args, **options)
        self.command[1:3] = [Path(__file__).with_name("stalling.py"), self.folder]

    def stall(self, method):
        (self.folder / method).touch()

    def inside(self, method):
        """The process that is in that method, once one is."""
        return int(until((self.folder / method).read_text, method))

    def release(self, method):
        (self.folder / method).unlink()


@pytest.fixture
def stalled(tmp_path, rooms, mosquitto):
    with contextlib.ExitStack() as stack:
        yield lambda **options: stack.push(Stalled(tmp_path / "d", rooms, mosquitto, **options))


def is_running(pid):
    with contextlib.suppress(OSError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    return False


def lag(daemon):
    lines = fetch(f"{daemon.url}/metrics")[1].splitlines()
    return next(float(line.split()[1]) for line in lines if line.startswith("situate_lag_seconds"))


def test_reports_pass_questions_checks_and_checkpoints(stalled, mosquitto, connect):
    daemon = stalled(http=True, config={"journal": {"checkpoint_reports": 4000}}).start()
    client = connect(mosquitto)
    readings = []

    def report_passes(method):
        assert daemon.inside(method) != daemon.process.pid
        client.report(motion(minute=len(readings), value="off"))
        readings.append("off")
        client.wait(HALL, is_near(occupied(readings)))
        assert fetch(f"{daemon.url}/healthz")[0] == 200
        daemon.release(method)

    daemon.stall("checkpoint")
    client.report([motion(minute=minute) for minute in range(5000)])
    readings += ["on"] * 5000
    report_passes("checkpoint")
    until((daemon.data / "checkpoint").exists)

    with ThreadPoolExecutor(1) as asker:
        for ask in (
            lambda: client.ask(WHY),
            lambda: json.loads(fetch(f"{daemon.url}/api/explain?variable=Occupied&arg=hall")[1]),
        ):
            daemon.stall("ask")
            right, answer = occupied(readings), asker.submit(ask)
            report_passes("ask")
            assert is_near(right)(answer.result()) and answer.result()["because"]

    daemon.kill()
    assert daemon.start().events("journal_opened")[0]["checkpoint"] == "used"
    assert is_near(occupied(readings))(client.ask(QUESTION))

    daemon.stall("surprise")
    client.report(motion(minute=100, source="late"))
    report_passes("surprise")


def test_heavy_answers_follow_their_reports_and_change_nothing(
    rooms, broker, start_daemon, connect
):
    daemon = start_daemon(rooms, broker)
    client, workspace = connect(broker), Workspace(load(rooms))
    questions = [
        {**QUESTION, "time": START + 90},
        WHY,
        {"joint": [QUESTION, {**QUESTION, "time": START}]},
        {**QUESTION, "suppose": [motion(minute=1, source="guess"), motion("new", 1)]},
        {**QUESTION, "network": True},
        {**QUESTION, "suggest": True},
        {"joint": 7},
    ]
    rounded = {"parse_float": lambda text: round(float(text), 9)}
    for minute, question in enumerate(questions, 2):
        workspace.report(report := motion(minute=minute, value=("on", "off")[minute % 2]))
        client.report(report, wait=False)
        answer = client.ask(question)
        right = workspace.ask({**question, "id": answer["id"]})
        assert json.loads(json.dumps(answer), **rounded) == json.loads(json.dumps(right), **rounded)
    for question in (WHY, QUESTION):
        client.publish("situate/query", {**question, "id": "same"}, wait=False)
    answers = until(lambda: len(heard := client.on("situate/answers/same")) == 2 and heard)
    assert ["because" in answer for answer in answers] == [True, False]
    client.status(accepted=len(questions), entities=1)
    assert daemon.events("fault") == []


@pytest.mark.parametrize(
    ("key", "value"), [("deadline", "1ms"), pytest.param("memory_bytes", 1 << 20, marks=on_linux)]
)
def test_a_question_past_a_limit_gets_an_error(key, value, rooms, mosquitto, start_daemon, connect):
    start_daemon(rooms, mosquitto, config={"questions": {key: value}})
    client = connect(mosquitto)
    client.report([motion(minute=0), motion(minute=50_000)])
    error = client.ask({**QUESTION, "network": True})["error"]
    assert error["code"] == "limit" and f"questions.{key}" in error["message"]
    assert "posterior" in client.ask(QUESTION)


def test_health_and_status_tell_of_an_edit_that_is_stuck(stalled, rooms, mosquitto, connect):
    daemon = stalled(http=True, config={"http": {"max_lag": "500ms"}}).start()
    client = connect(mosquitto)
    client.report(motion())
    before = client.status(accepted=1)["kb"]
    until(lambda: lag(daemon) == 0)
    daemon.stall("changes")
    daemon.inside("changes")
    write_rooms(rooms, KEENER)
    daemon.wait_log("kb_loaded")
    until(lambda: lag(daemon) > 0.5)
    code, body = fetch(f"{daemon.url}/healthz")
    assert (code, json.loads(body)["kb"]) == (503, before)
    assert json.loads(body)["lag_seconds"] > 0.5
    daemon.release("changes")
    client.status(lambda status: status["kb"] != before)
    assert is_near(occupied(["on"], detect=0.9))(client.latest[HALL])
    until(lambda: lag(daemon) == 0 and fetch(f"{daemon.url}/healthz")[0] == 200)


def test_no_old_posterior_stands_as_exact_in_a_rebuild(rooms, mosquitto, start_daemon, connect):
    start_daemon(write_rooms(rooms, NEVER_FORGETS), mosquitto)
    client = connect(mosquitto)
    faint = {"variable": "Motion", "args": ["hall"], "likelihood": {"off": 1, "on": 1.0001}}
    for first in range(0, 20_000, 5000):
        client.report([{**faint, "time": START + 60 * n} for n in range(first, first + 5000)])
    before = client.status(accepted=20_000, rebuilding={"parts": 0, "progress": 1})["kb"]
    write_rooms(rooms, NEVER_FORGETS.replace("[0.35, 0.65]", "[0.1, 0.9]"))
    odds = 0.25 * ((1 + 0.9e-4) / (1 + 0.02e-4)) ** 20_000
    is_right = is_near(odds / (1 + odds))
    client.status(lambda status: status["kb"] != before)
    answer = client.ask(QUESTION)
    assert answer["exact"] and is_right(answer)
    client.wait(HALL, lambda posterior: posterior["exact"] and is_right(posterior))
    edited = False
    for topic, payload in list(client.heard):
        if topic == HALL:
            standing = payload
        edited = edited or payload.get("kb", before) != before
        if edited:
            assert is_right(standing) if standing["exact"] else standing["approximation"]["method"]


def test_posteriors_follow_the_last_slice_of_retention(rooms, mosquitto, start_daemon, connect):
    daemon = start_daemon(write_rooms(rooms, NEVER_FORGETS), mosquitto)
    client = connect(mosquitto)
    client.report([*(motion(minute=n) for n in range(1000)), motion(minute=2000, value="off")])
    client.wait(HALL, is_near(1))
    daemon.stop()
    daemon.configure({"tick": "1h", "journal": {"retention": "1h"}})
    assert daemon.start().wait_log("reports_expired")["count"] == 1000
    client.wait(HALL, is_near(occupied(["off"])))
    assert is_near(occupied(["off"]))(client.ask(WHY))
    client.status(lambda status: "expired.jsonl" in (status["retention_warning"] or ""))


def test_sigterm_ends_a_start(stalled):
    daemon = stalled()
    daemon.stall("__init__")
    daemon.start(wait=None).inside("__init__")
    assert daemon.stop() == 0


def test_sigterm_abandons_a_stuck_edit_and_loses_nothing(stalled, rooms, mosquitto, connect):
    daemon = stalled().start()
    client = connect(mosquitto)
    daemon.stall("reload")
    write_rooms(rooms, KEENER)
    daemon.inside("reload")
    client.report(motion())
    assert daemon.stop() == 0
    assert daemon.events("work_abandoned") and daemon.events("stopped")
    client.status(state="offline")
    daemon.start()
    client.wait(HALL, is_near(occupied(["on"], detect=0.9)))


@on_linux
@pytest.mark.parametrize("how", ["stop", "kill"])
def test_a_worker_ends_with_the_daemon(how, stalled, mosquitto, connect):
    daemon = stalled().start()
    client = connect(mosquitto)
    daemon.stall("ask")
    client.publish("situate/query", {**WHY, "id": "q"})
    worker = daemon.inside("ask")
    status = getattr(daemon, how)()
    until(lambda: not is_running(worker))
    client.status(state="offline")
    if how == "stop":
        assert (status, client.wait("situate/answers/q")["error"]["code"]) == (0, "stopping")
