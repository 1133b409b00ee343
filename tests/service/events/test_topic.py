"""`situate/events`, from a real broker and a daemon with no dashboard."""

import shutil

from tests.support.daemon import CASES
from tests.support.waiting import until

TOPICS = ["situate/events", "situate/status", "situate/answers/#"]
SITE = "<b>s/1</b>"


def site(name):
    return [
        {"variable": "Sector", "args": [name], "value": "north"},
        {"variable": "Imagery", "args": [name], "value": "long_range"},
        {"variable": "Emission", "args": [name], "value": "active"},
    ]


def hear(client, kind, count=1):
    def found():
        return [each for each in client.on("situate/events") if each["kind"] == kind][count - 1 :]

    return until(found, lambda: f"{kind} among {client.on('situate/events')}")[0]


def test_a_group_is_announced_once_through_a_reload_and_a_crash(
    broker, start_daemon, connect, tmp_path
):
    kb = shutil.copytree(CASES / "air-defence" / "kb", tmp_path / "kb")
    daemon = start_daemon(kb, broker, clock="wall")
    client = connect(broker, TOPICS)
    client.report(site(SITE))
    appeared = hear(client, "group_appeared")
    assert (appeared["group"], appeared["members"]) == (f"SamBattalion@{SITE}", [SITE])
    assert [report["variable"] for report in appeared["reports"]] == [
        r["variable"] for r in site("")
    ]
    assert appeared["cause"] == "reports" and all("time" in r for r in appeared["reports"])
    client.report(site("s2"))
    assert hear(client, "members_joined")["text"] == f"SamBattalion@{SITE} gained s2."
    hear(client, "target_appeared", 2)
    before, version = len(client.on("situate/events")), client.status()["kb"]

    file = kb / "air-defence.yaml"
    file.write_text(file.read_text().replace("targets: [", "targets: [System, Imagery, "))
    client.status(lambda status: status["kb"] != version)
    daemon.kill()
    daemon.start()
    decoys = [{"variable": "Kind", "args": [name], "value": "decoy"} for name in (SITE, "s2")]
    client.report(decoys)
    overturned = hear(client, "group_overturned")
    assert [report["value"] for report in overturned["reports"]] == ["decoy", "decoy"]
    assert overturned["members"] == [SITE, "s2"]
    hear(client, "state_changed", 2)
    events = client.on("situate/events")
    assert {each["kind"] for each in events[before:]} == {"group_overturned", "state_changed"}
    assert [each["id"] for each in events] == list(range(1, len(events) + 1))
