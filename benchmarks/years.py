"""Ten rooms of `rooms.yaml` with a long history. The reports are made up."""

from __future__ import annotations

import json
import random
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from benchmarks.harness import ROOT
from situate.evidence.archive import Archive

ROOMS = [f"room{number}" for number in range(10)]
YEAR, DAY = 365, 86_400
END = 1_790_000_000  # of the history, unless another time is given
# Its two rates are so close that a year does not settle it, and so the oldest report still counts.
_HIDDEN = {
    "variables:\n": "variables:\n  Use(Room): {states: [seldom, often]}\n",
    "    resident:\n      Occupied": "    resident:\n      Use(r): {table: [0.5, 0.5]}\n"
    "      Occupied",
    "given: Occupied(r, t-1)": "given: Use(r), Occupied(r, t-1)",
    "{no: [0.98, 0.02], yes: [0.05, 0.95]}": '{"seldom, no": [0.98, 0.02],'
    ' "often, no": [0.9799, 0.0201], "_, yes": [0.05, 0.95]}',
}


def write_kb(folder: Path, *, hidden: bool = False, edit: int = 0) -> Path:
    """`hidden` gives `Occupied` a timeless parent. Each `edit` has another number in one table."""
    folder.mkdir(exist_ok=True)
    file, text = folder / "rooms.yaml", (ROOT / "benchmarks/rooms.yaml").read_text()
    edits = {"yes: [0.55, 0.45]}\n      Light": f"yes: [{0.55 - edit / 1000:.3f},"}
    edits = {old: f"{new} {0.45 + edit / 1000:.3f}]}}\n      Light" for old, new in edits.items()}
    for old, new in (edits | (_HIDDEN if hidden else {})).items():
        if text.count(old) != 1:
            raise AssertionError(f"rooms.yaml no longer has {old!r}")
        text = text.replace(old, new)
    file.write_text(text)
    return folder


def _day(room: str, draw: random.Random) -> Iterator[tuple[float, str, str, object]]:
    """About 380 reports, each with its second of the day."""
    visits = sorted(draw.uniform(0, DAY - 3600) for _ in range(5))
    stays = [(began, began + draw.uniform(300, 3500)) for began in visits]
    for second in range(0, DAY, 600):
        inside = any(began <= second < ended for began, ended in stays)
        yield second + draw.uniform(0, 60), room, "Co2", draw.randrange(400, 900) + 300 * inside
        yield second + draw.uniform(0, 60), room, "Light", draw.randrange(60) + 280 * inside
    for began, ended in stays:
        for second in (began, ended):
            yield second, room, "Door", "open"
            yield second + 8, room, "Door", "closed"
        for _ in range(6):
            yield (second := draw.uniform(began, ended)), room, "Motion", "on"
            yield second + 90, room, "Motion", "off"
        for _ in range(draw.choice((2, 2, 2, 3, 3))):
            score = round(draw.uniform(0.5, 0.99), 3)
            yield draw.uniform(began, ended), room, "Person", {"no": 1 - score, "yes": score}


def write_journal(file: Path, days: float = YEAR, end: float = END) -> int:
    """Returns the number of reports. A shorter history is the end of a longer one."""
    # Here, since release 0.1.0 has no such module, and `rebuilds` runs the rest of this under it.
    from situate.evidence.stored import LIKELIHOOD, VALUE, Report

    with closing(sqlite3.connect(file)) as connection, connection:
        archive = Archive(connection)
        for ago in range(round(days), 0, -1):
            draw = random.Random(ago)
            for second, room, name, value in sorted(r for x in ROOMS for r in _day(x, draw)):
                time, kind = round((end - ago * DAY + second) * 1e6), VALUE
                if isinstance(value, dict):
                    kind, value = LIKELIHOOD, json.dumps(value, separators=(",", ":"))
                seq, source = archive.last_seq + 1, f"{room}/{name.lower()}"
                archive.append(Report(seq, kind, (name, (room,)), time, False, source, None, value))
        archive.flush()
        return archive.last_seq
