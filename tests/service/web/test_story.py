"""The demo's story, steered from the page."""

import os
import signal
import subprocess
import sys

import pytest

from tests.support.waiting import PATIENCE

expect = pytest.importorskip("playwright.sync_api").expect

# Another test's demo may want the usual ports, and a scene must wait for its order.
DEMO = """\
import sys
from situate.cli import demo, main, playing
from situate.service.mqtt import embedded
is_free = embedded.port_is_free
embedded.port_is_free = lambda port: port not in (1883, 8080) and is_free(port)
demo._PAUSE, playing._UNFOLDING = 3600, 0
sys.exit(main.main(["demo", "alarms"]))
"""


def test_the_story_can_be_paused_stepped_replayed_and_changed(visit, tmp_path):
    env = {**os.environ, "TMPDIR": str(tmp_path), "PYTHONUNBUFFERED": "1"}
    demo = subprocess.Popen(
        [sys.executable, "-c", DEMO],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=env,
    )
    try:
        page = visit(demo.stdout.readline().split()[1])
        caption, groups = page.locator("#caption"), page.locator("#hypothesised .group")
        page.get_by_role("button", name="Pause story").click()
        page.get_by_role("button", name="Play story").click()  # which goes on at once
        expect(caption).to_contain_text("1 of 6 In a data centre")
        page.get_by_role("button", name="Next").click()
        expect(caption).to_contain_text("2 of 6")
        expect(groups).to_contain_text(["Incident@ups-a1"])

        page.get_by_role("button", name="Replay").click()
        expect(caption).to_contain_text("about to begin")
        expect(groups).to_have_count(0)
        expect(page.locator("#attention .event")).to_have_count(0)

        page.get_by_label("Story", exact=True).select_option("House")
        expect(page.locator(".tile h3")).to_contain_text(["Household", "kitchen"])
        page.get_by_role("button", name="Next").click()
        expect(page.locator(".tile h3")).to_contain_text(["bedroom"])
        demo.send_signal(signal.SIGINT)
        assert demo.wait(PATIENCE) == 0
        assert len(demo.stderr.readlines()) == 1  # that it is starting
    finally:
        demo.kill()
        demo.communicate()
