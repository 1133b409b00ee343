"""The demo's stories: reports for the example knowledge bases, cut into scenes. All are made up."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import situate
from situate.knowledge.kb import Json

Scene = tuple[str, list[Json]]  # a caption, and its reports in order of time


class Story(NamedTuple):
    example: str  # the folder of its knowledge base
    title: str
    scenes: Callable[[], list[Scene]]
    additions: str = ""  # one more file for that knowledge base


_POSITIONS = """\
# No fragment uses these. By their names, they put a thing on the dashboard's plan.
variables:
  Latitude(Thing): {numeric: true}
  Longitude(Thing): {numeric: true}
"""


def examples() -> Path:
    """The folder of example knowledge bases, in a wheel or in a checkout."""
    package = Path(situate.__file__).parent
    return package / "examples" if (package / "examples").is_dir() else package.parents[1] / "kb"


def _said(clock: str, entity: str, **values: str | float) -> list[Json]:
    time = f"2026-03-01T{clock}:00"[:19] + "Z"
    return [
        {"variable": name, "args": [entity], "time": time, "value": value}
        for name, value in values.items()
    ]


def _air_defence() -> list[Scene]:
    def seen(clock: str, name: str, north: float, east: float, **values: str) -> list[Json]:
        sector = "north" if north > 0.5 else "south"
        return _said(clock, name, Sector=sector, Latitude=north, Longitude=east, **values)

    def radars(clock: str) -> list[Json]:
        north = [r for n in (1, 2) for r in _said(clock, f"site{n}", Emission="silent")]
        south = [r for n in (3, 4, 5, 6) for r in _said(clock, f"site{n}", Emission="active")]
        return [*north, *south, *_said(clock, "post1", Traffic="high")]

    long = {"Imagery": "long_range", "Emission": "active"}
    short = {"Imagery": "short_range", "Emission": "silent"}
    return [
        (
            "A long-range SAM site is seen in the north, with its radar on. "
            "Sites seldom stand alone, so a battalion is hypothesised.",
            seen("08:00", "site1", 0.74, 0.28, **long),
        ),
        (
            "A second site there looks like the first, and joins it.",
            seen("08:02", "site2", 0.66, 0.52, Imagery="long_range", Emission="silent"),
        ),
        (
            "Two short-range sites are seen in the south. They suggest a second battalion.",
            seen("08:10", "site3", 0.30, 0.42, **short)
            + seen("08:12", "site4", 0.14, 0.56, **short),
        ),
        (
            "A command post and two more sites follow. One of those looks like a decoy.",
            seen("08:20", "post1", 0.25, 0.66, Traffic="low")
            + seen("08:21", "site5", 0.37, 0.78, **short)
            + seen("08:23", "site6", 0.17, 0.95, Imagery="decoy", Emission="silent"),
        ),
        (
            "The southern radars come on together, the doubtful one too. The north stays silent.",
            radars("08:30") + radars("08:40"),
        ),
        (
            "A patrol finds that both northern sites are decoys, which overturns their battalion.",
            _said("08:45", "site1", Kind="decoy") + _said("08:45", "site2", Kind="decoy"),
        ),
    ]


def _alarms() -> list[Scene]:
    def raised(clock: str, device: str, symptom: str) -> list[Json]:
        aisle = device.rpartition("-")[2][0]
        return _said(clock, device, BuildingOf="hall1", Symptom=symptom, Aisle=aisle)

    strays = "camera-b1", "camera-b2", "door-b3"
    return [
        (
            "In a data centre, a UPS goes on battery. One alarm may be nothing.",
            raised("08:00:05", "ups-a1", "on_battery"),
        ),
        (
            "Two more in that aisle follow within seconds. A power incident is hypothesised.",
            raised("08:00:09", "pdu-a2", "on_battery") + raised("08:00:17", "pdu-a4", "on_battery"),
        ),
        (
            "Meanwhile aisle d overheats. The times overlap, but it is an incident of its own.",
            raised("08:00:20", "crac-d1", "overheating")
            + raised("08:00:48", "rack-d2", "overheating")
            + raised("08:01:15", "rack-d3", "overheating"),
        ),
        (
            "A switch in aisle a cannot be reached. The power cut probably explains that too.",
            raised("08:01:16", "switch-a3", "unreachable"),
        ),
        (
            "Minutes later, three devices in aisle b drop out together: a network fault?",
            [r for i, d in enumerate(strays) for r in raised(f"08:04:{i}5", d, "unreachable")],
        ),
        (
            "Two rounds of checks find all three healthy, which overturns that incident.",
            [r for at in ("08:06", "08:10") for d in strays for r in _said(at, d, Check="healthy")],
        ),
    ]


def _house() -> list[Scene]:
    rooms = "bedroom", "kitchen", "lounge", "study"

    def minutes(first: int, last: int, *used: str, restless: str = "") -> list[Json]:
        reports = []
        for minute in range(first, last):
            for room in rooms:
                moves = (room in used and minute % 4 != 2) or (room == restless and minute % 2)
                light = (350 if minute % 3 else 120) if room in used else 5
                motion = "on" if moves else "off"
                reports += _said(f"07:{minute:02}", room, Motion=motion, Light=light)
        return reports

    upstairs = [r for room in ("bedroom", "study") for r in _said("07:00", room, FloorOf="first")]
    return [
        ("At seven, four rooms are dark and still.", upstairs + minutes(0, 4)),
        ("A light goes on in the bedroom, and something moves.", minutes(4, 10, "bedroom")),
        ("The bedroom falls quiet, and the kitchen wakes.", minutes(10, 16, "kitchen")),
        (
            "The lounge's motion sensor keeps firing in the dark. A pet is likelier than a person.",
            minutes(16, 28, "kitchen", restless="lounge"),
        ),
        (
            "The kitchen empties, and work begins in the study.",
            minutes(28, 36, "study") + _said("07:35", "study", Co2=820),
        ),
        (
            "The kitchen's air sensor jumps to 2,500 ppm. That is flagged as a surprise.",
            [report | {"source": "air-2"} for report in _said("07:36", "kitchen", Co2=2500)],
        ),
    ]


STORIES = {
    "air-defence": Story("air-defence", "Air defence", _air_defence, _POSITIONS),
    "alarms": Story("incidents", "Alarms", _alarms),
    "house": Story("house", "House", _house),
}
