"""From a real broker, through the daemon, to the page in Chromium."""

import contextlib
import re
import shutil
import sqlite3
import subprocess
import time

import pytest

from situate.authoring.story import STORIES, examples
from situate.cli.main import main
from tests.support.brokers import Embedded
from tests.support.waiting import PATIENCE, until

expect = pytest.importorskip("playwright.sync_api").expect

WIDE = {"width": 1440, "height": 900}
HALL = "<b>hall</b>"


def motion(value, minute=0, room=HALL):
    when = f"2026-03-01T08:{minute:02}:00Z"
    return {"variable": "Motion", "args": [room], "time": when, "value": value}


def headline(if_empty, if_occupied, prior=0.2):
    """Bayes' rule, for one reading whose probabilities without and with a pet (0.2) are given."""
    no = (1 - prior) * (0.8 * if_empty[0] + 0.2 * if_empty[1])
    yes = prior * (0.8 * if_occupied[0] + 0.2 * if_occupied[1])
    return f"{100 * max(no, yes) / (no + yes):.1f}% {'yes' if yes > no else 'no'}"


MOVED = (0.02, 0.3), (0.65, 0.75)
STILL = (0.98, 0.7), (0.35, 0.25)


def test_reports_and_edits_change_the_page(broker, start_daemon, connect, house_kb, visit):
    daemon = start_daemon(house_kb, broker, http=True)
    client, page = connect(broker), visit(daemon.url + "/#targets", viewport=WIDE)
    expect(page.locator("#pills")).to_contain_text("Broker connected")

    client.report(motion("on"))
    page.get_by_role("option", name=HALL).click()
    expect(page.locator("#detail-name")).to_have_text(f"Occupied({HALL})")
    assert page.locator("#detail-name b, .row .name b").count() == 0
    expect(page.locator(".headline")).to_have_text(headline(*MOVED))
    expect(page.locator("#why li .shift").last).to_have_text("20.0%")
    expect(page.locator("#next")).to_contain_text(f"Light({HALL})")
    expect(page.locator(".node.target")).to_contain_text("occupancy")
    expect(page.locator(".node.evidence")).to_contain_text("= on")
    expect(page.locator("#pruned li")).to_have_text([f"Pet({HALL})"])

    file = house_kb / "house.yaml"
    edited = file.read_text().replace("- table: [0.8, 0.2]", "- table: [0.5, 0.5]")
    file.write_text(edited)
    expect(page.locator(".headline")).to_have_text(headline(*MOVED, prior=0.5))
    expect(page.locator("#why li .shift").last).to_have_text("50.0%")

    file.write_text(edited.replace("given: Occupied(r, t)", "given: Ocupied(r, t)", 1))
    expect(page.locator("#banners")).to_contain_text(re.compile(r"house.yaml:\d+:\d+: .*Ocupied"))
    client.report(motion("off"))
    expect(page.locator(".headline")).to_have_text(headline(*STILL, prior=0.5))
    file.write_text(edited)
    expect(page.locator("#banners")).to_be_empty()

    client.report({"variable": "Pet", "args": [HALL], "value": "yes"})
    expect(page.locator(".node.context")).to_contain_text(f"Pet({HALL})")
    expect(page.locator(".node.evidence")).to_contain_text("motion_with_pet")

    client.report(motion("sideways"))
    page.get_by_role("link", name="Reports").click()
    expect(page.locator("#refused li")).to_contain_text("sideways")
    expect(page.locator("#accepted li b")).to_have_text(["yes", "off", "on"])
    client.report({"variable": "Co2", "args": [HALL], "value": 2500})
    expect(page.locator("#surprising li")).to_contain_text(f"Co2({HALL}) = 2500")
    page.get_by_role("link", name="Situation").click()
    expect(page.locator("#attention [data-kind=surprising]", has_text="Co2")).to_be_visible()
    expect(page.locator("#attention [data-kind=refused]")).to_contain_text("sideways")


def test_the_page_outlives_the_daemon_and_the_broker(
    mosquitto, start_daemon, connect, house_kb, visit
):
    daemon = start_daemon(house_kb, mosquitto, http=True)
    client, page = connect(mosquitto), visit(daemon.url + "/#targets")
    client.report(motion("on"))
    page.get_by_role("option", name=HALL).click()
    expect(page.locator(".headline")).to_have_text(headline(*MOVED))

    daemon.kill()
    expect(page.locator("#banners")).to_contain_text("The daemon cannot be reached")
    client.report(motion("off"))
    daemon.start()
    expect(page.locator(".headline")).to_have_text(headline(*STILL))
    expect(page.locator(".node.evidence")).to_contain_text("= off")
    expect(page.locator("#banners")).to_be_empty()

    mosquitto.stop()
    expect(page.locator("#banners")).to_contain_text("The broker is disconnected")
    assert daemon.stop() == 0  # an open page does not hold it up


def test_groups_are_pictured_and_their_story_survives_a_restart(
    mosquitto, start_daemon, connect, visit, tmp_path
):
    kb = shutil.copytree(examples() / "incidents", tmp_path / "kb")
    (kb / "plan.yaml").write_text(
        "variables: {X(Alarm): {numeric: true}, Y(Alarm): {numeric: true}}"
    )
    daemon = start_daemon(kb, mosquitto, http=True)
    client, page = connect(mosquitto), visit(daemon.url)
    *scenes, (_, checks) = STORIES["alarms"].scenes()
    for _, reports in scenes:
        client.report(reports)
    places = {"ups-a1": (0, 0), "pdu-a2": (10, 0), "crac-d1": (0, 5)}
    for name, place in places.items():
        client.report(
            [{"variable": v, "args": [name], "value": n} for v, n in zip("XY", place, strict=True)]
        )

    power = page.locator("#hypothesised .group", has_text="Incident@ups-a1")
    answer = client.ask({"variable": "Exists", "args": ["Incident@ups-a1"]})
    expect(power.locator(".hub .exists")).to_have_text(f"{answer['posterior']['yes']:.1%}")
    expect(power.locator(".members a")).to_contain_text(["ups-a1", "pdu-a2", "pdu-a4", "switch-a3"])
    expect(power.locator(".unseen a").first).to_have_text("alarm.1")
    expect(page.locator("#timeline .title")).to_contain_text(["ups-a1", "crac-d1", "camera-b1"])
    expect(page.locator("#plan .dot")).to_have_count(3)
    ups, pdu, crac = (page.locator(f"#plan [data-key={n}] .rim").bounding_box() for n in places)
    assert pdu["x"] - ups["x"] == pytest.approx(2 * (ups["y"] - crac["y"]), abs=1)
    assert pdu["x"] > ups["x"]

    client.report(checks)
    ghost = page.locator("#hypothesised .overturned")
    expect(ghost).to_contain_text(re.compile(r"Incident@camera-b1.*Check\(door-b3\) = healthy"))
    looks = [each.get_attribute("style") for each in (power, ghost)]
    page.get_by_role("link", name="All events").click()
    expect(page.locator("#feed [data-kind=group_overturned]")).to_have_count(1)
    assert daemon.stop() == 0
    daemon.start()

    page = visit(daemon.url)
    power, ghost = (page.locator(f".group[data-key$={n}]") for n in ("ups-a1", "camera-b1"))
    expect(page.locator("#attention .event").first).to_contain_text("was overturned")
    assert [each.get_attribute("style") for each in (power, ghost)] == looks
    expect(page.locator(".bare a")).to_have_text("hall1")
    power.get_by_role("link", name="Cause").click()
    expect(page.locator(".node.target.hypothesised")).to_contain_text("power")
    expect(page.locator("#why")).to_contain_text(re.compile("Gates.*BuildingOf"))
    page.fill("#search", "IncidentOf ups")
    expect(page.locator(".row > .name")).to_have_text(["IncidentOf(ups-a1)"])  # and no unseen one


def test_the_empty_page_gives_a_command_that_works_and_the_chart_survives_a_crash(
    start_daemon, visit, tmp_path
):
    if not shutil.which("curl") or b"mqtt" not in subprocess.check_output(["curl", "--version"]):
        pytest.skip("there is no curl that speaks MQTT")
    assert main(["init", str(tmp_path / "kb")]) == 0
    config = {"prefix": "it's/$HOME;100%"}
    daemon = start_daemon(tmp_path / "kb", Embedded(), clock="wall", config=config, http=True)
    page = visit(daemon.url)
    expect(page.locator("#starter")).to_contain_text("brings “yes” from 20.0% to 90.0%")
    command = page.locator(".command pre").first.inner_text()
    subprocess.run(command, shell=True, check=True, timeout=PATIENCE)
    expect(page.locator("#starter")).to_be_hidden()
    page.locator(".tile").get_by_role("link", name="Occupied").click()
    subprocess.run(command.replace('"on"', '"off"'), shell=True, check=True, timeout=PATIENCE)

    def saved():
        with contextlib.closing(sqlite3.connect(daemon.data / "history.sqlite")) as database:
            return database.execute("SELECT 1 FROM charts WHERE length(rows) > 24").fetchall()

    until(saved, "two points of the chart on disk")
    daemon.kill()
    daemon.start()
    page = visit(page.url)
    expect(page.locator("#chart")).to_have_accessible_name(re.compile("yes: from 90.0% to"))


def test_silent_and_skewed_sources_are_named(mosquitto, start_daemon, connect, house_kb, visit):
    source = {"variable": "Motion({room})", "field": "v", "time_field": "at"}
    config = {"sources": [source | {"topic": topic} for topic in ("pir/{room}", "pri/{room}")]}
    daemon = start_daemon(house_kb, mosquitto, clock="wall", config=config, http=True)
    page = visit(daemon.url)
    connect(mosquitto).publish("pir/<i>hall", {"v": "on", "at": time.time() + 3600})
    expect(page.locator("#attention [data-kind=skewed]")).to_contain_text("<i>hall is 60 minutes")
    expect(page.locator("#attention [data-kind=silent]")).to_contain_text(["pri/{room}"])
    page.locator("#tabs").get_by_role("link", name="Targets").click()
    for place in ("#banners", "#status"):
        expect(page.locator(place)).to_contain_text("pir/<i>hall is 60 minutes ahead")
        expect(page.locator(place)).to_contain_text(re.compile(r"ever come from 1 source.*pri/"))
        page.get_by_role("link", name="Status").click()
