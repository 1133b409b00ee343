"""From a real broker, through the daemon, to the page in Chromium."""

import json
import re
import time

import pytest

from tests.support.daemon import CASES

expect = pytest.importorskip("playwright.sync_api").expect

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
    client, page = connect(broker), visit(daemon.url)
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


def test_the_page_outlives_the_daemon_and_the_broker(
    mosquitto, start_daemon, connect, house_kb, visit
):
    daemon = start_daemon(house_kb, mosquitto, http=True)
    client, page = connect(mosquitto), visit(daemon.url)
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


def test_a_hypothesised_group_shows_with_its_members(mosquitto, start_daemon, connect, visit):
    case = CASES / "air-defence"
    daemon = start_daemon(case / "kb", mosquitto, http=True)
    client, page = connect(mosquitto), visit(daemon.url + "/#hypotheses")
    client.report([json.loads(line) for line in (case / "reports.jsonl").read_text().splitlines()])
    group = page.locator(".group", has=page.get_by_role("heading", name="SamBattalion@s1"))
    expect(group.locator(".exists b")).to_have_text("99.0%")
    expect(group.locator(".members")).to_contain_text("s2")
    expect(group.locator(".unseen")).to_contain_text("site.1")

    group.get_by_role("link", name="SamBattalion@s1").click()
    page.get_by_role("option", name="Posture(SamBattalion@s1)").click()
    expect(page.locator("#detail-notice")).to_contain_text("Exists with probability 99.0%")
    expect(page.locator(".node.target.hypothesised")).to_be_visible()


def test_silent_and_skewed_sources_are_named(mosquitto, start_daemon, connect, house_kb, visit):
    source = {"variable": "Motion({room})", "field": "v", "time_field": "at"}
    config = {"sources": [source | {"topic": topic} for topic in ("pir/{room}", "pri/{room}")]}
    daemon = start_daemon(house_kb, mosquitto, clock="wall", config=config, http=True)
    page = visit(daemon.url)
    connect(mosquitto).publish("pir/<i>hall", {"v": "on", "at": time.time() + 3600})
    for place in ("#banners", "#status"):
        expect(page.locator(place)).to_contain_text("pir/<i>hall is 60 minutes ahead")
        expect(page.locator(place)).to_contain_text(re.compile(r"ever come from 1 source.*pri/"))
        page.get_by_role("link", name="Status").click()
