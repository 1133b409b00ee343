"""The recipes, and the manual's other worked examples, do what their pages say."""

import json
import re
import shutil
from pathlib import Path

import pytest

import situate
from tests.support.pages import follow, in_this_process

ROOT = Path(__file__).parents[2]
RECIPES = sorted((ROOT / "docs/recipes").glob("*.md"))


@pytest.fixture
def tree(tmp_path):
    """What the pages use of the source tree, free to edit."""
    for name in ("kb", "config"):
        shutil.copytree(ROOT / name, tmp_path / name)
    return tmp_path


def read(page, tree):
    return follow((ROOT / page).read_text("utf-8"), tree, in_this_process)


@pytest.mark.parametrize("page", RECIPES, ids=lambda page: page.stem)
def test_a_recipe_prints_what_it_shows_and_its_sources_fit_its_model(page, tree):
    assert "%" in read(page, tree)
    (options,) = re.findall(r"^situate run (.*) --broker", page.read_text("utf-8"), re.M)
    status, output = in_this_process(
        f"situate sources {re.sub(r'--data .[^ ]*', '', options)}", tree
    )
    assert status == 0, output


def test_the_root_cause_is_cleared_when_the_pings_come_back(tree):
    read("docs/recipes/root-cause.md", tree)
    workspace = situate.Workspace(situate.load(tree / "net"))

    def blamed(**pings):
        for device, value in pings.items():
            workspace.report({"variable": "Ping", "args": [device], "value": value})
        return [each.args for each in workspace.changes() if each.payload["state"] == "yes"]

    assert blamed(camera="lost", printer="lost", router="answered") == [("switch",)]
    blamed(camera="answered", printer="answered")
    assert workspace.ask({"variable": "Fault", "args": ["switch"]})["state"] == "no"


def test_alertmanagers_alerts_make_one_incident_that_closes(tree):
    read("docs/recipes/alarms.md", tree)
    alerts = [
        {
            "status": "firing",
            "fingerprint": f"f{second}",
            "startsAt": f"2026-03-01T02:00:0{second}Z",
            "labels": {"alertname": "UpsOnBattery", "site": site},
        }
        for second, site in enumerate(["north", "north", "south", "north"])
    ]
    command = "situate sources --kb alarms --config alarms.yaml alertmanager/alerts"
    _, reports = in_this_process(f"{command} '{json.dumps({'alerts': alerts})}'", tree)
    workspace = situate.Workspace(situate.load(tree / "alarms"))
    for line in reports.splitlines():
        workspace.report(json.loads(line))

    def incidents(now):
        return {c.name: c.payload for c in workspace.changes(now=now) if c.kind == "hypothesis"}

    ((name, incident),) = incidents(workspace.now).items()
    assert sorted(member[:2] for member in incident["members"]) == ["f0", "f1", "f3"]
    assert incidents(workspace.now + 3601) == {name: None}
