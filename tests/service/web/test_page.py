"""The page in Chromium, over a board that each test fills."""

import re

import pytest

from tests.service.web.stage import event, gone, group, model, room, target
from tests.support.waiting import free_port, until

expect = pytest.importorskip("playwright.sync_api").expect

HALL = "/#targets?variable=Occupied&arg=hall"
NOON = "2026-03-01T12:00:00Z"


def node(variable, role, *args, **fields):
    return {"variable": variable, "args": list(args), "time": None, "role": role, **fields}


def furnish(stage, name="hall"):
    """Put `name` in every place where the page shows text from outside."""
    finding = {"variable": "Motion", "args": [name], "time": NOON, "value": name}
    nodes = [
        node("Occupied", "target", name, fragments=["occupancy"]),
        node("Motion", "evidence", name, fragments=["sensors", name], value="on"),
        node("Pet", "context", name),
        node("Posture", "internal", "Team@a", hypothesised=True),
    ]
    pruned = [finding | {"why": "barren"}]
    stage.extras = {
        "because": [finding | {"source": name, "without": {"no": 0.7, "yes": 0.3}}],
        "explained": {"findings": 200, "complete": False, "since": "2026-03-01T09:30:00Z"},
        "suggestions": [{"variable": "Light", "args": [name], "time": NOON, "bits": 0.25}],
        "network": {"nodes": nodes, "arcs": [[0, 1], [2, 1], [3, 0]], "pruned": pruned},
    }
    stage.extras["network"]["truncated"] = True
    stage.publish(room(name, 0.4, time="2026-03-01T11:00:00Z"), room(name, 0.8, time=NOON))
    stage.call("accepted", finding | {"source": name, "id": name})
    stage.call(
        "describe", name, {"type": name, "values": [[name, name]], "place": [4, 51], "time": 9}
    )
    gained = event(1, "members_joined", group=name, type="Team", members=[name], count=1)
    stage.call("announce", [gained | {"reports": [finding]}])
    stage.publish(group(f"Team@{name}", members={name: 0.9}, unseen={f"Team@{name}.site.1": 0.4}))
    stage.call("surprising", finding, 0.002)
    stage.call(
        "refused", {"error": {"code": "bad", "message": name}, "topic": name, "payload": name}
    )
    stage.call("set_status", {"kb": "abc", "kb_error": name, "broker": "connected"})


def test_one_target_shows_its_history_reasons_suggestions_and_network(stage, visit):
    furnish(stage)
    page = visit(stage.url + HALL)
    expect(page.locator(".headline")).to_have_text("80.0% yes")
    expect(page.locator("#chart")).to_have_accessible_name(re.compile("yes: from 40.0% to 80.0%"))
    expect(page.locator("#chart .u-value")).to_have_text(["12:00", "20.0%", "80.0%"])
    expect(page.locator("#why li").last).to_have_text("Motion(hall) = hall 12:00 from hall30.0%")
    expect(page.locator("#why .push .for")).to_be_visible()
    expect(page.locator("#why .note")).to_contain_text("Only 200 findings weighed, back to 09:30")
    expect(page.locator("#next li")).to_have_text("Light(hall) 0.250 bits")
    expect(page.locator(".arc")).to_have_count(3)
    looks = page.locator(".node > .shape").evaluate_all(
        "shapes => shapes.map(shape => getComputedStyle(shape).fill)"
    )
    assert len(set(looks)) == 4
    page.locator(".node.evidence").click()
    expect(page.locator("#node")).to_have_text(
        "Motion(hall) = on. Evidence node. Fragments: sensors, hall. "
        "Parents: Occupied(hall); Pet(hall)."
    )
    page.get_by_text("Pruned: 1 barren").click()
    expect(page.locator("#pruned li")).to_have_text("Motion(hall) 12:00")
    expect(page.locator("#graph-notes")).to_contain_text("Earlier steps are not drawn")
    page.select_option("#steps", "10")
    until(lambda: page.wait_for_timeout(20) or any(q.get("steps") == 10 for q in stage.asked))


@pytest.mark.parametrize("name", ["<b>hall</b>", "\"><img src=x>&amp;#?a=%zz+'", "__proto__"])
def test_names_stay_text_in_every_view(stage, visit, name):
    furnish(stage, name)
    stage.publish(*[target("Z", [], {name: 0.6, "x": 0.4}, time=t) for t in ("2026-01-01", NOON)])
    page = visit(stage.url + "/#targets")
    page.get_by_role("option", name="Occupied").click()
    for place in ("#detail-name", "#why", "#next", "#graph", "#pruned", "#banners"):
        expect(page.locator(place)).to_contain_text(name)
    page.locator(".row").last.click()
    expect(page.locator("#chart .u-legend")).to_contain_text(name)
    for view, places in {
        "Situation": ["#attention", "#hypothesised", "#plan", "#timeline", "#entities"],
        "Events": ["#feed .sentence >> nth=0", "#feed .before >> nth=0"],
        "Hypotheses": ["#groups h3", "#groups .members"],
        "Reports": ["#accepted", "#refused", "#surprising"],
        "Status": ["#status pre"],
    }.items():
        page.locator("#tabs").get_by_role("link", name=view).click()
        for place in places:
            expect(page.locator(place)).to_contain_text(name)
    assert page.locator("main img, #banners b, main b:text-is('hall')").count() == 0


def test_ten_thousand_targets_can_be_searched_ordered_and_walked(stage, visit):
    stage.publish(*[room(f"r{i}", i / 25_000) for i in range(9999)], room("Küche", 0.9))
    page = visit(stage.url + "/#targets")
    rows = page.locator(".row > .name")
    expect(page.locator("#tally")).to_have_text("10,000 targets")
    assert rows.count() < 50
    page.locator("#list").press("End")
    expect(page.locator(".row.active")).to_contain_text("Occupied(r9998)")
    expect(page.locator(".row.active")).to_be_in_viewport()
    for search, found in [("occ R9997", "r9997"), ("kuche", "Küche"), ("is:yes", "Küche")]:
        page.fill("#search", search)
        expect(rows).to_have_text([f"Occupied({found})"])
    stage.publish(room("r5", 0.99))
    expect(rows).to_have_text(["Occupied(Küche)", "Occupied(r5)"])
    page.fill("#search", "")
    for order, first in [("raised", "r5"), ("uncertain", "r9998"), ("changed", "r5")]:
        page.select_option("#order", order)
        expect(rows.first).to_have_text(f"Occupied({first})")
    assert stage.asked == []


def test_everything_can_be_reached_by_keyboard_and_updates_keep_the_focus(stage, visit):
    furnish(stage)
    stage.publish(room("attic"))
    page = visit(stage.url + "/#targets")
    expect(page.locator(".row")).to_have_count(2)
    for key in ("/", "o", "ArrowDown", "ArrowDown", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#detail-name")).to_have_text("Occupied(hall)")
    expect(page.locator(".node")).to_have_count(4)
    page.locator("#zoom-in").press("Tab")
    expect(page.locator(".node.target")).to_be_focused()
    page.keyboard.press("ArrowRight")
    expect(page.locator("#node")).to_contain_text("Evidence node")
    stage.extras["network"]["nodes"][1]["value"] = "off"
    stage.publish(room("hall", 0.1, time=NOON))
    expect(page.locator("#node")).to_contain_text("= off")
    expect(page.locator(".node.evidence")).to_be_focused()
    page.keyboard.press("Escape")
    expect(page.locator("#detail")).to_be_hidden()
    expect(page.locator("#list")).to_be_focused()


def test_inexact_incomplete_and_hypothesised_answers_are_marked(stage, visit):
    error = {"code": "incomplete", "message": "no distribution", "missing": ["UnitType(C)"]}
    stage.publish(
        target("Occupied", ["a"], {"no": 1e-40, "yes": 1.0}, exact=False, exists=0.6),
        room("b")._replace(payload={"error": error}),
        room("c", 1.0),
    )
    page = visit(stage.url + "/#targets")
    expect(page.locator(".verdict")).to_have_text(["inexactyes >99.9%", "incomplete", "yes 100%"])
    page.locator(".row").first.click()
    expect(page.locator("#detail-notice strong")).to_have_text(
        ["Inexact.", "Exists with probability 60.0%."]
    )
    for error, words in ((0.01234, "up to 0.012."), (None, "an unknown amount.")):
        stage.publish(room("a", exact=False, approximation={"method": "<b>", "error": error}))
        caveat = f"Inexact. Method: <b>. Each probability may be off by {words}"
        expect(page.locator("#detail-notice")).to_have_text(caveat)
    page.get_by_role("button", name="1 unanswered").click()
    page.locator(".row").click()
    expect(page.locator("#detail-notice")).to_contain_text("UnitType(C)")
    expect(page.locator("#now-card")).to_be_hidden()
    stage.publish(gone(room("b")))
    expect(page.locator("#detail-notice")).to_contain_text("Not published")


def test_each_trouble_in_the_status_gets_a_banner(stage, visit):
    fields = ("journal_error", "fault", "kb_error", "config_error")
    stage.call("set_status", {field: f"{field}\nmore" for field in fields})
    page = visit(stage.url + "/#targets")
    expect(page.locator("#banners code")).to_have_text(fields)
    page.get_by_role("link", name="Details").first.click()
    expect(page.locator("#status pre")).to_have_text([f"{field} more" for field in fields])


def test_a_likelihood_is_told_from_a_value(stage, visit):
    stage.call("accepted", {"variable": "In", "args": ["s"], "likelihood": {"a": 0.2, "b": 0.7}})
    page = visit(stage.url + "/#reports")
    expect(page.locator("#accepted li")).to_contain_text("In(s) likelihood b 0.7, a 0.2")


def test_states_that_look_like_numbers_keep_their_order(stage, visit):
    stage.publish(target("Level", [], {"none": 0.5, "10": 0.3, "2": 0.2}))
    page = visit(stage.url + "/#targets?variable=Level")
    expect(page.locator("#now li")).to_have_text(["none50.0%", "1030.0%", "220.0%"])


def test_a_huge_network_is_drawn_around_its_target(stage, visit):
    nodes = [node("Link", "internal", str(i)) for i in range(5000)] + [node("End", "target")]
    stage.extras = {"network": {"nodes": nodes, "arcs": [[i, i + 1] for i in range(5000)]}}
    stage.publish(room("hall"))
    page = visit(stage.url + HALL, viewport={"width": 1280, "height": 1500})
    fits = "box => box.scrollWidth <= box.clientWidth && box.scrollHeight <= box.clientHeight"
    expect(page.locator("#graph-notes")).to_contain_text(re.compile(r"The \d\d? nodes nearest"))
    assert page.locator("#graph").evaluate(fits)
    assert page.locator(".node.target").bounding_box()["height"] > 24  # and can be read
    page.get_by_role("button", name="Draw more").click()
    expect(page.locator(".node")).to_have_count(120)
    assert page.locator("#graph").evaluate(fits)


def test_the_chart_plots_the_state_that_is_likeliest_now_in_its_own_colour(stage, visit):
    stage.call("set_section", "model", model(states=[["no", "yes"], ["maybe", "yes"]]))
    stage.publish(room("hall", 0.9, time="2026-03-01T11:00:00Z"), room("hall", 0.8, time=NOON))
    stage.publish(target("Other", [], {"maybe": 0.1, "yes": 0.9}))
    page = visit(stage.url + HALL)
    colour = "bar => getComputedStyle(bar).backgroundColor"
    drawn = """(canvas, rgb) => {
        const data = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
        const at = (i) => `rgb(${data[i]}, ${data[i + 1]}, ${data[i + 2]})`;
        return data.filter((a, i) => i % 4 == 3 && a == 255 && at(i - 3) == rgb).length > 200;
    }"""
    expect(page.locator("#now .bar i")).to_have_count(2)
    no, yes = (bar.evaluate(colour) for bar in page.locator("#now .bar i").all())
    assert page.locator(".row .bar i").last.evaluate(colour) == yes != no

    def lines():
        return [page.locator("#chart canvas").evaluate(drawn, each) for each in (no, yes)]

    until(lambda: lines() == [False, True], "the line of yes")
    stage.publish(room("hall", 0.3, time="2026-03-01T12:30:00Z"))
    until(lambda: lines() == [True, False], "the line of no")


def test_reasons_have_roles_and_suggestions_an_absolute_scale(stage, visit):
    def reason(variable, role):
        return {
            "variable": variable,
            "value": "x",
            "without": {"no": 0.5, "yes": 0.5},
            "role": role,
        }

    roles = {"Sector": "gate", "Pet": "context", "Motion": "evidence"}
    belief = {"posterior": {"no": 0.25, "yes": 0.75}, "exact": False, "exists": 0.6}
    stage.extras = {
        "because": [reason(*each) for each in roles.items()],
        "suggestions": [{"variable": "Light", "bits": 0.25}],
        "network": {"nodes": [node("Busy", "target", **belief)], "arcs": []},
    }
    stage.publish(room("hall", exists=0.6))
    page = visit(stage.url + HALL)
    order = ["Evidence", "Motion", "Contexts", "Pet", "Gates", "Sector"]
    expect(page.locator("#why li")).to_contain_text(order)
    filled, track = (page.locator(each).bounding_box() for each in ("#next .bar i", "#next .bar"))
    assert filled["width"] / track["width"] == pytest.approx(0.25, abs=0.01)
    expect(page.locator(".node")).to_contain_text("yes ≈ 75.0%")
    for place in (".row", ".headline", "#why-note", "#next-note", ".node"):
        expect(page.locator(place).locator(".if-exists")).to_have_text("if it exists (60.0%)")
        expect(page.locator(place).locator(".if-exists")).to_be_visible()


def test_groups_come_grow_and_go(stage, visit):
    stage.publish(group("Team@a", 0.6, {"a": 0.6}, {"Team@a.site.1": 0.4}, exact=False))
    page = visit(stage.url + "/#hypotheses")
    expect(page.locator(".group header")).to_contain_text("Team@ainexactHypothesised")
    expect(page.locator(".hub")).to_have_text("60.0%exists")
    expect(page.locator(".unseen li")).to_have_text(["40.0%site.1unseen"])
    stage.publish(group("Team@a", 0.9, {f"m{i}": i / 10 for i in range(10)}))
    page.get_by_role("button", name="Show 4 more").click()
    expect(page.locator(".members li")).to_have_count(10)
    expect(page.locator(".members li").first).to_have_text("90.0%m9")
    stage.publish(gone(group("Team@a")))
    expect(page.locator("#groups")).to_contain_text("No groups are hypothesised")


def test_a_paused_page_stands_still_and_then_catches_up(stage, visit):
    stage.publish(room("hall", 0.6))
    paused, live = (visit(stage.url + "/#targets") for _ in range(2))
    expect(paused.locator(".verdict")).to_have_text("yes 60.0%")
    paused.get_by_role("button", name="Pause").click()
    stage.publish(room("hall", 0.7))
    expect(live.locator(".verdict")).to_have_text("yes 70.0%")
    expect(paused.locator(".verdict")).to_have_text("yes 60.0%")
    paused.get_by_role("button", name="Resume").click()
    expect(paused.locator(".verdict")).to_have_text("yes 70.0%")


def test_the_page_asks_for_the_token_and_again_when_it_changes(make_stage, visit):
    stage = make_stage(token="first", port=(port := free_port()))
    stage.publish(room("hall"))
    page = visit(stage.url + HALL)
    page.get_by_label("Token").fill("wrong")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_have_text("That is not the token.")
    page.get_by_label("Token").fill("first")
    page.keyboard.press("Enter")
    expect(page.locator("#link")).to_have_text("Live")
    expect(page.locator("#detail-name")).to_have_text("Occupied(hall)")
    stage.stop()
    make_stage(token="second", port=port)
    expect(page.get_by_label("Token")).to_be_visible()


def test_every_view_fits_a_small_phone(stage, visit):
    name = "a" * 200
    furnish(stage, name)
    page = visit(stage.url, viewport={"width": 340, "height": 640}, has_touch=True)
    too_wide = """() => [...document.querySelectorAll("html, #tabs, #list, #graph, .view, .card")]
        .filter(e => e.scrollWidth > e.clientWidth + 1).map(e => e.id || e.tagName)"""
    for view, sign in [
        ("targets", ".row"),
        (f"targets?variable=Occupied&arg={name}", ".node.target"),
        ("situation", "#timeline .dot"),
        (f"situation?about={name}", ".tile.chosen"),
        ("events", "#feed .event"),
        ("hypotheses", "#groups .group"),
        ("reports", "#refused li"),
        ("status", "#status pre"),
    ]:
        page.goto(f"{stage.url}/#{view}")
        expect(page.locator(sign)).to_be_visible()
        assert page.evaluate(too_wide) == [], view


def test_the_theme_follows_the_system_until_it_is_switched(stage, visit):
    page = visit(stage.url, color_scheme="dark")
    dark, light = "rgb(14, 18, 24)", "rgb(244, 246, 249)"
    expect(page.locator("body")).to_have_css("background-color", dark)
    page.click("#theme")
    page.reload()
    expect(page.locator("body")).to_have_css("background-color", light)
