"""The feed over a real workspace and a real file, driven as the main loop drives it."""

import asyncio
import contextlib
import sqlite3

import pytest

from situate import Change, Workspace, load
from situate.authoring.story import examples
from situate.config.file import Config
from situate.service.events.feed import EventFeed
from situate.service.mqtt.outbox import Outbox
from situate.service.mqtt.topics import Topics
from situate.service.storage.journal import Journal
from tests.support.rooms import ROOMS, START, motion, write_rooms


class Bench:
    """Each run has a new feed, and a new workspace with the reports so far."""

    def __init__(self, folder, kb):
        self.journal, self.kb, self.reports = Journal(folder / "data"), load(kb), []
        self.now, self.heard = START, []

    @contextlib.asynccontextmanager
    async def run(self, **events):
        self.workspace = Workspace(self.kb)
        for report, now in self.reports:
            self.workspace.report(report, now=now)

        async def describe(names):
            return list(map(self.workspace.describe, names))

        config, outbox = Config(events=events), Outbox(Topics("situate"))
        self.feed = EventFeed(config, self.journal, outbox, self.kb, len(self.reports), describe)
        self.feed.listeners.append(self.heard.extend)
        async with self.feed.running():
            yield await self.send()

    async def send(self, *reports, changes=None):
        """The events that follow."""
        before, accepted = len(self.heard), [(report, self.now) for report in reports]
        assert all(self.workspace.report(report, now=self.now) for report in reports)
        self.reports += accepted
        self.feed.accepted(accepted)
        self.feed.published(changes or self.workspace.changes(now=self.now))
        self.feed.caught_up()
        await asyncio.sleep(0)
        while self.feed.busy:  # noqa: ASYNC110
            await asyncio.sleep(0.002)
        return self.heard[before:]


@pytest.fixture(autouse=True)
def unhurried(monkeypatch):
    monkeypatch.setattr("situate.service.events.feed._PAUSE", 0.001)
    monkeypatch.setattr("situate.service.events.feed._SHARE", 1.0)
    monkeypatch.setattr("situate.service.events.feed._LAST_TURN", 60.0)


@pytest.fixture
def house(tmp_path, rooms):
    return Bench(tmp_path, rooms)


def texts(events):
    return [event["text"] for event in events]


def of_groups(events):
    return [(event["kind"], event["members"]) for event in events if "group" in event]


def alarm(name, symptom="on_battery", aisle="a"):
    values = {"BuildingOf": "hall", "Symptom": symptom, "Aisle": aisle}
    return [{"variable": v, "args": [name], "value": value} for v, value in values.items()]


def belief(yes, **more):
    posterior = {"no": 1 - yes, "yes": yes}
    state = max(posterior, key=posterior.get)
    answer = {"variable": "Occupied", "args": ["hall"], "posterior": posterior, "state": state}
    answer |= {"probability": posterior[state], "exact": not more, **more}
    return [Change("posterior", "Occupied", ("hall",), answer)]


async def test_a_flip_lists_the_reports_about_its_entity_and_time_is_told_apart(house):
    async with house.run():
        assert texts(await house.send(motion(7, None, "off"))) == ["Occupied(7) is no at 92%."]
        noise = [motion(f"r{i}", None, "off") for i in range(50)]
        events = await house.send(motion(" 7 ", None, junk="x" * 10**6), *noise)
        (flip,) = (event for event in events if event["kind"] == "state_changed")
        assert flip["text"] == "Occupied(7) went from no to yes, at 89%."
        assert [report["value"] for report in flip["reports"]] == ["off", "on"]
        assert flip["reports"][1] == {**motion(" 7 ", None), "time": "2026-03-01T08:00:00Z"}
        house.now += 3600
        (faded,) = (event for event in await house.send() if event["args"] == ["7"])
        assert (faded["kind"], faded["cause"]) == ("state_changed", "time")


async def test_a_retraction_is_given_as_the_reason(house):
    async with house.run():
        await house.send(motion(value="off"))
        await house.send(motion(id=10**30))
        (flip,) = await house.send({"retract": 10**30})
        assert (flip["state"], flip["reports"][-1]) == ("no", {"retract": str(10**30)})


async def test_a_near_tie_does_not_flicker_and_a_provisional_answer_is_no_news(house):
    provisional = {"approximation": {"method": "provisional", "error": None}}
    sampled = {"approximation": {"method": "sampling", "error": 0.01}}
    async with house.run():
        for yes in (0.1, 0.45, 0.52, 0.48, 0.53, 0.6):
            await house.send(changes=belief(yes))
        await house.send(changes=belief(0.01, **provisional))
        await house.send(changes=belief(0.6))
        await house.send(changes=belief(0.2, **sampled))
    assert texts(house.heard[1:]) == [
        "Occupied(hall) is no at 55%, from 90%.",
        "Occupied(hall) went from no to yes, at 60%.",
        "Occupied(hall) went from yes to no, at 80% (approximate).",
    ]


async def test_a_group_appears_grows_passes_on_its_name_and_closes(tmp_path):
    bench = Bench(tmp_path, examples() / "incidents")
    async with bench.run():
        events = await bench.send(*alarm("a"), *alarm("b"))
        assert of_groups(events) == [("group_appeared", ["a", "b"])]
        events = await bench.send(*alarm("c"), *alarm("d"), *alarm("e"))
        assert of_groups(events) == [("members_joined", ["c", "d", "e"])]
        events = await bench.send({"variable": "IncidentOf", "args": ["e"], "value": "none"})
        assert of_groups(events) == [("members_left", ["e"])]
        events = await bench.send({"variable": "IncidentOf", "args": ["a"], "value": "none"})
        assert "Incident@a became part of Incident@b." in texts(events)
    bench.now += 7200
    async with bench.run() as events:  # it closed while no daemon ran
        assert texts(events) == ["Incident@b closed."]
    assert not any("IncidentOf(" in text or ".alarm." in text for text in texts(bench.heard))


async def test_a_storm_is_bounded_counted_and_not_told_after_a_restart(house):
    async with house.run(per_second=0.5, keep=3):
        for value in ("off", "on"):
            await house.send(*(motion(f"r{i}", None, value) for i in range(1200)))
    dropped = [event["count"] for event in house.heard if event["kind"] == "events_dropped"]
    assert sum(dropped) + len(house.heard) - len(dropped) == 2400
    assert len(house.heard) < 100
    assert "state_changed" in {event["kind"] for event in house.heard}  # new targets left room
    last = house.heard[-1]["id"]
    async with house.run() as events:
        assert events == []
        assert await house.feed.store.before(last + 1) == house.heard[:-4:-1]
        assert [event["id"] for event in await house.send(motion("r0", None, "off"))] == [last + 1]


async def test_an_edit_announces_what_it_flips_and_not_what_it_makes_a_target(house, rooms):
    async with house.run():
        await house.send(motion(value="off"))
        edited = ROOMS.replace("[0.8, 0.2]", "[0.1, 0.9]").replace(
            "[Occupied]", "[Occupied, Motion]"
        )
        house.workspace.reload(kb := load(write_rooms(rooms, edited)))
        house.feed.reloaded(kb)
        assert [(e["kind"], e["cause"]) for e in await house.send()] == [("state_changed", "edit")]


@pytest.mark.parametrize("fate", ["missing", "damaged", "newer", "off"])
async def test_without_its_file_the_feed_starts_quietly_and_works(house, fate):
    async with house.run(per_second=0 if fate == "off" else 20):
        assert len(await house.send(motion(value="off"))) == (fate != "off")
    await asyncio.to_thread(house.feed.store._database._thread.shutdown)
    file = house.journal.folder / "events.sqlite"
    if fate == "missing":
        file.unlink()
    elif fate == "damaged":
        file.write_bytes(b"not a database" * 1000)
    elif fate == "newer":
        with contextlib.closing(sqlite3.connect(file)) as database:
            database.execute("PRAGMA user_version = 99")
    async with house.run() as events:
        assert events == []
        (flip,) = await house.send(motion())
        assert await house.feed.store.latest(1) == [flip]
