"""The situation picture and the feed in Chromium, over a board that each test fills."""

import pytest

from tests.service.web.stage import event, group, model, room, target

expect = pytest.importorskip("playwright.sync_api").expect


def flip(number, name):
    was = {"state": "no", "probability": 0.9}
    answer = {"variable": "Occupied", "args": [name], "state": "yes", "probability": 0.8}
    return event(number, "state_changed", was=was, **answer) | {"text": f"Occupied({name})"}


def test_of_ten_thousand_entities_the_raised_ones_are_in_sight(stage, visit):
    stage.call("set_section", "model", model())
    stage.publish(*[room(f"r{i}", 0.01) for i in range(9999)], room("Küche", 0.9))
    for i, name in enumerate(["Küche", *(f"r{i}" for i in range(9999))]):
        place = [179.5 + i % 100 / 100, i // 100 / 100]  # across the date line
        place[0] -= 360 * (place[0] > 180)
        stage.call("describe", name, {"type": "Room", "values": [], "place": place})
    page = visit(stage.url)
    expect(page.locator("#plan-note")).to_contain_text("10,000 entities")
    expect(page.locator(".tile h3").first).to_have_text("Küche")
    expect(page.locator("#plan .cell .share")).to_have_count(1)
    expect(page.locator("#plan .scale")).to_have_text("20 km")
    assert page.locator("#situation *").count() < 4000

    page.get_by_role("link", name="1 yes").click()
    expect(page.locator(".tile h3")).to_have_text(["Küche"])
    page.fill("#find", "r9997")
    expect(page.locator(".tile h3")).to_have_text(["r9997"])
    for _ in range(4):
        page.locator("#plan .drawing").press("+")
    expect(page.locator("#plan .dot").first).to_be_attached()
    page.keyboard.press("0")
    expect(page.locator("#plan .dot")).to_have_count(0)
    assert stage.asked == []


def test_in_a_storm_the_news_of_groups_and_the_largest_groups_stay_in_sight(stage, visit):
    members = {f"m{i}": 0.9 for i in range(400)}
    stage.publish(*[group(f"Team@{i}", members={str(i): 0.9}) for i in range(300)])
    stage.publish(group("Team@m0", 1.0, members | {"m0": 1.0}, exact=False))
    gone = event(1, "group_overturned", group="Team@x", type="Team", members=["x"], count=1)
    flips = [flip(number, f"r{number}") for number in range(2, 1000)]
    stage.call("announce", [gone, *flips, event(1000, "events_dropped", count=5000)])
    page = visit(stage.url)
    expect(page.locator("#attention .notice")).to_contain_text("5,000 changes")
    expect(page.locator("#attention .event")).to_contain_text(["Team@x was overturned", "r999"])
    expect(page.locator("#hypothesised .group")).to_have_count(7)
    expect(page.locator("#hypothesised")).to_contain_text("about 360 members seen>99.9%exists")
    page.get_by_role("link", name="All events").click()
    expect(page.locator("#feed .event")).to_have_count(100)
    page.fill("#event-search", "r950")
    expect(page.locator("#feed .event")).to_have_count(1)
    page.fill("#event-search", "")
    page.select_option("#event-kind", "groups")
    expect(page.locator("#feed .event")).to_contain_text(["Team@x"])


def test_the_picture_can_be_walked_by_keyboard_and_updates_keep_the_focus(stage, visit):
    stage.call("set_section", "model", model(links=["TeamOf"]))
    stage.publish(room("a"), room("b"), target("TeamOf", ["a"], {"none": 0.1, "Team@a": 0.9}))
    stage.publish(group("Team@a", members={"a": 0.9}))
    page = visit(stage.url)
    expect(page.locator(".tile")).to_have_count(2)
    colour = "each => getComputedStyle(each).getPropertyValue('--colour')"
    share = page.locator(".tile .belief", has_text="Team@a").locator(".bar i").last
    assert share.evaluate(colour) == page.locator("#hypothesised .group").evaluate(colour)
    for key in ("/", "Tab", "Tab"):
        page.keyboard.press(key)
    member = page.locator("#hypothesised .members a")
    expect(member).to_be_focused()
    stage.publish(group("Team@a", 0.7, members={"a": 0.7}))
    expect(page.locator(".hub .exists")).to_have_text("70.0%")
    expect(member).to_be_focused()
    page.keyboard.press("Enter")
    expect(page.locator(".tile h3")).to_have_text(["a"])
    page.keyboard.press("Escape")
    expect(page.locator(".tile")).to_have_count(2)
