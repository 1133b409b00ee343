"""What the feed of events and the dashboard cost the daemon, and a page on 10,000 rooms.

In the storm every report flips its room. The page's rows need Chromium and Playwright.
"""

from __future__ import annotations

import asyncio
import contextlib
import os
import random
import shutil
import statistics
import threading
import time
import urllib.request
from pathlib import Path

from benchmarks.harness import duration, megabytes, ratio, row, scratch
from tests.support.brokers import Mosquitto
from tests.support.client import Client
from tests.support.daemon import Daemon
from tests.support.rooms import ROOMS, motion, write_rooms

SETTINGS = "allow_anonymous true\nmax_queued_messages 0\n"
PLACED = ROOMS.replace("step: 60s", "step: 1d").replace(
    "variables:\n", "variables:\n  Lat(Room): {numeric: true}\n  Lon(Room): {numeric: true}\n"
)
BATCH = 1000
LONG_TASKS = """window.long = [];
new PerformanceObserver((list) => long.push(...list.getEntries().map((task) => task.duration)))
  .observe({entryTypes: ["longtask"]})"""


def measure(quick: bool) -> list[dict]:
    rooms = 2000 if quick else 10_000
    with scratch() as folder:
        kb = write_rooms(folder / "kb", PLACED)
        rows = asyncio.run(for_each_change(folder, kb, rooms))
        with Mosquitto(folder / "mosquitto", SETTINGS) as broker:
            rows += in_a_storm(folder, kb, broker, rooms)
    return rows


async def for_each_change(folder: Path, kb: Path, rooms: int) -> list[dict]:
    from situate import Workspace, load
    from situate.config.file import Config
    from situate.service.events.feed import EventFeed
    from situate.service.monitoring.dashboard_state import DashboardState
    from situate.service.mqtt.outbox import Outbox
    from situate.service.mqtt.topics import Topics
    from situate.service.storage.journal import Journal

    workspace, journal, rounds = Workspace(load(kb)), Journal(folder / "alone"), []
    for turn in range(10):
        reports = flips(rooms, turn)
        workspace.report_many(reports, now=1e9 + turn)
        rounds.append(([(r, None) for r in reports], workspace.changes(now=1e9 + turn)))
    feed = EventFeed(Config(), journal, Outbox(Topics("situate")), workspace.kb, 0, None)
    dashboard = DashboardState()

    def to_feed(reports, changes):
        feed.accepted(reports)
        feed.published(changes)
        feed.caught_up()

    def to_dashboard(reports, changes):
        dashboard.publish(changes)
        for report, _ in reports:
            dashboard.accepted(report)

    rows = []
    for name, work in {"the feed of events": to_feed, "the dashboard": to_dashboard}.items():
        costs = []
        for reports, changes in rounds:
            began = time.process_time()
            work(reports, changes)
            costs.append((time.process_time() - began) / len(changes))
        measured = duration(statistics.median(costs))
        rows.append(row(f"A report and its change, in {name}", "none", "none", measured, None))
    journal.close()
    return rows


def flips(rooms: int, turn: int) -> list[dict]:
    return [motion(f"room{n}", None, "on" if (n + turn) % 2 else "off") for n in range(rooms)]


def send(client: Client, reports: list[dict]) -> None:
    before = client.status(state="online")["accepted"]
    for start in range(0, len(reports), BATCH):
        client.report(reports[start : start + BATCH], wait=False)
    client.status(accepted=before + len(reports))


def processor_seconds(daemon: Daemon) -> float:
    fields = Path(f"/proc/{daemon.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


@contextlib.contextmanager
def watched(url: str):
    """A reader of the page's stream, which leaves the processor to the daemon."""
    opener, done = urllib.request.build_opener(urllib.request.ProxyHandler({})), threading.Event()

    def read():
        with opener.open(f"{url}/api/events") as stream:
            while not done.is_set() and stream.read1(1 << 20):
                pass

    (reader := threading.Thread(target=read, daemon=True)).start()
    yield
    done.set()
    reader.join()


def in_a_storm(folder: Path, kb: Path, broker: Mosquitto, rooms: int) -> list[dict]:
    rng, turns = random.Random(1), iter(range(1000))
    places = [
        {"variable": name, "args": [f"room{n}"], "value": rng.gauss(middle, 0.5)}
        for n in range(rooms)
        for name, middle in (("Lat", 51), ("Lon", 4))
    ]
    with (
        Daemon(folder / "daemon", kb, broker, clock="wall", http=True) as daemon,
        Client(broker.port, ["situate/status", "situate/events"]) as client,
    ):

        def storm() -> float:
            began = processor_seconds(daemon)
            for _ in range(3):
                send(client, flips(rooms, next(turns)))
            return (processor_seconds(daemon) - began) / (3 * rooms)

        send(client, places + flips(rooms, next(turns)))
        rows = page_rows(daemon.url, rooms, storm)
        alone, seen, began, heard = [], [], time.monotonic(), len(client.on("situate/events"))
        for with_page in [False, True, True, False] * 4:  # so that drift falls on both alike
            with watched(daemon.url) if with_page else contextlib.nullcontext():
                send(client, flips(rooms, next(turns)))  # the first copy is not part of the storm
                (seen if with_page else alone).append(storm())
        rate = (len(client.on("situate/events")) - heard) / (time.monotonic() - began)
        daemon.stop()
        size = sum(path.stat().st_size for path in daemon.data.glob("[eh]*.sqlite*"))
    work, ours, theirs = f"A storm on {rooms:,} rooms", *map(statistics.median, (seen, alone))
    measured = f"{ratio(ours / theirs)} ({duration(ours)} against {duration(theirs)})"
    return [
        *rows,
        row(
            f"{work}: the daemon's time for a report, with a page",
            "no page",
            "none",
            measured,
            None,
        ),
        row(f"{work}: events", "none", "none", f"{rate:.0f} a second", None),
        row(f"{work}: events and charts on disk", "none", "none", megabytes(size), None),
    ]


def page_rows(url: str, rooms: int, storm) -> list[dict]:
    path = shutil.which("chromium") or shutil.which("google-chrome")
    if path is None:
        return []
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=path, args=["--disable-gpu"]).new_page()
        began = time.monotonic()
        page.goto(url)
        page.wait_for_selector(".tile")
        first = time.monotonic() - began
        page.wait_for_selector(f"#plan-note:has-text('{rooms:,} entities')")
        whole = time.monotonic() - began
        page.evaluate(LONG_TASKS)
        storm()
        page.wait_for_timeout(2000)
        longest = max(page.evaluate("long"), default=50) / 1000
    work = f"The picture of {rooms:,} rooms, in Chromium"
    shown = f"{duration(first)}; {duration(whole)} with every room on the plan"
    return [
        row(f"{work}: first shown", "none", "none", shown, None),
        row(f"{work}: its longest task in a storm", "none", "none", duration(longest), None),
    ]
