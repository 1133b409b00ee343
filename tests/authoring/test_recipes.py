"""The recipes, and the manual's other worked examples, do what their pages say."""

import json
import math
import re
import shutil
import textwrap
from collections import Counter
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


def blocks(page):
    return re.findall(r"^```yaml\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.M | re.S)


def chance(workspace, variable, *args, **question):
    return workspace.ask({"variable": variable, "args": args, **question})["posterior"]["yes"]


def test_the_readmes_alarms(tree):
    assert "Incident@ups-a1" in read("README.md", tree)
    workspace = situate.Workspace(situate.load(tree / "kb/incidents"))
    for line in (tree / "kb/incidents/reports.jsonl").read_text().splitlines():
        workspace.report(json.loads(line))
    groups = [change.name for change in workspace.changes() if change.kind == "hypothesis"]
    assert sorted(groups) == ["Incident@crac-d1", "Incident@ups-a1"]


def test_the_worlds_weights_add_up_to_the_answer(tree):
    output = read("docs/hypotheses.md", tree)
    text = (ROOT / "docs/hypotheses.md").read_text("utf-8")
    weights = Counter()
    for product, group in re.findall(r"^\|.*\| (0\.[^|]+) \| `(\S+)` \|$", text, re.M):
        weights[group] += math.prod(map(float, product.split()[::2]))
    assert len(weights) == 3
    for group, weight in weights.items():
        shown = float(re.search(rf"^  {group} .* ([\d.]+)%", output, re.M)[1])
        assert 100 * weight / weights.total() == pytest.approx(shown, abs=0.1)


def test_an_entity_in_two_roles_can_lead_two_groups():
    workspace = situate.Workspace(situate.load(ROOT / "kb/air-defence"))
    for variable, value in [("Imagery", "long_range"), ("Traffic", "high")]:
        workspace.report({"variable": variable, "args": ["s1"], "value": value}, now=1772352000)
    assert chance(workspace, "Exists", "SamBattalion@s1") > 0
    assert chance(workspace, "Exists", "SamBattalion@s1/CommandOf") > 0


def test_where_a_chain_starts(tree):
    read("docs/language.md", tree)
    workspace = situate.Workspace(situate.load(tree / "rooms"))
    for variable, value in [("Motion", "on"), ("Door", "open")]:
        workspace.report(
            {"variable": variable, "args": ["hall"], "time": "2026-03-01T08:00Z", "value": value}
        )
    text = (ROOT / "docs/language.md").read_text("utf-8")
    rows = re.findall(r"^\| (\d\d:\d\d) \| (\S+) \|", text, re.M)
    assert len(rows) == 3
    for time, shown in rows:
        assert f"{chance(workspace, 'Occupied', 'hall', time=f'2026-03-01T{time}Z'):.1%}" == shown
    assert chance(workspace, "Entered", "hall", time="2026-03-01T09:00Z") == 1


def test_for_limits_only_the_residents_that_have_its_attribute(tmp_path):
    (fragment,) = (each for each in blocks("docs/language.md") if each.startswith("rain_fade"))
    (tmp_path / "model.yaml").write_text(
        "entities: {Device: {}, Radio: {is_a: Device}}\n"
        "variables:\n"
        "  Storm: {states: [no, yes]}\n"
        "  Band(Radio): {states: [low, high]}\n"
        "  Down(Device): {states: [no, yes], combine: noisy-or, default: no}\n"
        f"fragments:\n{textwrap.indent(fragment, '  ')}"
    )
    workspace = situate.Workspace(situate.load(tmp_path))
    assert chance(workspace, "Storm") == pytest.approx(0.1)
    assert chance(workspace, "Down", "mast") == 0
    workspace.report({"variable": "Band", "args": ["mast"], "value": "low"})
    assert chance(workspace, "Down", "mast") == pytest.approx(0.04)


def test_the_smoothed_row_and_the_floor_of_a_deviation(tmp_path):
    (tmp_path / "kb").mkdir()
    (tmp_path / "kb/model.yaml").write_text(
        "variables: {Heat(Time): {numeric: true}, Door(Time): {states: [closed, open]}}\n"
        "fragments: {all: {resident: {Heat(t): {normal: [20, 2]}, Door(t): {table: [0.5, 0.5]}}}}\n"
    )
    rows = "".join(f"2026-03-01 08:0{minute},21,open\n" for minute in range(9))
    (tmp_path / "log.csv").write_text(f"time,Heat,Door\n{rows}")
    in_this_process("situate fit --kb kb --reports log.csv --out fitted", tmp_path)
    fitted = (tmp_path / "fitted/model.yaml").read_text()
    learned = re.findall(r"(?:normal|table): (\[.*?\])", fitted)
    assert learned == ["[21, 0.2]", "[0.05, 0.95]"]
    assert all(f"`{row}`" in (ROOT / "docs/learning.md").read_text("utf-8") for row in learned)


def test_the_mapping_reads_its_row(tree):
    read("docs/files.md", tree)
    command = "situate query --kb kb/devices --reports log.csv --columns log.columns --json"
    for term, state in [("Light(hall)", "bright"), ("Door(hall)", "closed")]:
        answer = json.loads(in_this_process(f"{command} '{term}'", tree)[1])
        assert (answer["state"], answer["probability"]) == (state, 1)
