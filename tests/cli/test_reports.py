"""Every command reads the same files of reports, however they were saved."""

import gzip
import io
import json
import os
import threading
import zipfile
from datetime import datetime, timedelta
from pathlib import Path

import openpyxl
import pytest

from situate import Limits, Refused, Settings, load
from situate.cli.main import main
from situate.ingest.doubts import Doubts
from situate.ingest.report_files import ReportFiles

DEVICES = Path(__file__).parents[2] / "kb/devices"
MODEL = """
entities: {Room: {}}
variables:
  Occupied(Room, Time): {states: [no, yes]}
  Motion(Room, Time): {states: [off, on]}
  Co2(Room, Time): {numeric: true}
fragments:
  room:
    resident:
      Occupied(r, t):
        - {given: "Occupied(r, t-1)", table: {no: [0.95, 0.05], yes: [0.1, 0.9]}}
        - table: [0.8, 0.2]
      Motion(r, t): {given: "Occupied(r, t)", table: {no: [0.98, 0.02], yes: [0.35, 0.65]}}
      Co2(r, t): {given: "Occupied(r, t)", normal: {no: [480, 120], yes: [850, 260]}}
targets: [Occupied]
"""
START = datetime(2026, 3, 4, 23, 59)
HEADER = ["time", "Motion(Küche)", "Co2(Küche)"]
ROWS = [
    (START + timedelta(minutes=n), *row) for n, row in enumerate([("on", 612.125), ("off", 700)])
]
REPORTS = [
    {"variable": name, "args": ["Küche"], "time": f"{time}Z", "value": value}
    for time, *values in ROWS
    for name, value in zip(("Motion", "Co2"), values, strict=True)
]
LINES = "".join(json.dumps(report, ensure_ascii=False) + "\n" for report in REPORTS)
CSV = "".join(",".join(map(str, row)) + "\n" for row in (HEADER, *ROWS))


def workbook(*sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(data)
    return data.getvalue()


SAVED = {
    "lines": LINES.encode(),
    "UTF-16": LINES.replace("\n", "\r\n").encode("utf-16"),
    "UTF-32 with no mark": LINES.replace("\n", "\r").encode("utf-32-be"),
    "joined, with marks": "".join(f"\ufeff{line}\n" for line in LINES.splitlines()).encode(),
    "array": json.dumps(REPORTS).encode(),
    "indented array": json.dumps(REPORTS, indent=2).encode(),
    "indented objects": "\n".join(json.dumps(report, indent=1) for report in REPORTS).encode(),
    "gzip": gzip.compress(LINES.encode()),
    "csv": CSV.encode(),
    "gzipped csv": gzip.compress(CSV.encode()),
    "Excel's csv": f"Raum für Raum\r\n\r\n{CSV.replace(',', ';').replace('.125', ',1250')}".encode(
        "cp1252"
    ),
    "xlsx": workbook([["Notes"]], [["Logger 7"], [], HEADER, *ROWS]),
    "xlsx with dates apart": workbook(
        [["Date", *HEADER], *([time.date(), time.time(), *rest] for time, *rest in ROWS)]
    ),
}


@pytest.fixture
def situate(tmp_path, monkeypatch, capsys):
    """situate(command, *words, name=content) writes those files, and runs on the model."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "kb").mkdir()
    (tmp_path / "kb/m.yaml").write_text(MODEL)

    def run(command, *words, kb="kb", **files):
        for name, content in files.items():
            Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
        reports = [word for name in files if name != "map" for word in ("--reports", name)]
        reports += ["--columns", "map"] * ("map" in files)
        return main([command, "--kb", str(kb), *reports, *words]), *capsys.readouterr()

    return run


def yes(result):
    return json.loads(result[1])["posterior"]["yes"]


@pytest.mark.parametrize("form", SAVED)
def test_a_file_or_a_pipe_is_known_by_its_content(situate, form, monkeypatch):
    clean = situate("replay", a=LINES)
    assert clean[0] == 0 and clean[1].count("\n") == 4
    assert situate("replay", a=SAVED[form])[:2] == clean[:2]
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(SAVED[form])))
    assert situate("replay", "--reports", "-")[:2] == clean[:2]


@pytest.mark.parametrize(
    "command",
    [
        ("query", "Occupied(Küche)"),
        ("export", "Occupied(Küche)", "--format", "bif"),
        ("replay",),
        ("evaluate", "Motion"),
        ("fit", "--out", "fitted", "--force"),
    ],
)
def test_every_command_reads_several_files_of_any_kind(situate, command):
    first, second = "".join(LINES.splitlines(True)[:2]), workbook([HEADER, ROWS[1]])
    whole = situate(*command, a=LINES)
    assert whole[0] == 0
    assert situate(*command, a=first, b=second)[:2] == whole[:2]


def zipped(**members):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


WRONG = {
    "neither JSON nor a table": MODEL * 9,
    "no variable's instance is named by 'when'": "when,what\n" + "1,2\n" * 99,
    "none of the 99 entries": '{"temperature": 21}\n' * 99,
    "none of the 3 entries": '[{"variable": "Motion", "args": ["a"]}, 1, 2]',
    "is not text": bytes(range(256)) * 9,
    "a PDF document": b"%PDF-1.7\n" * 9,
    "situate journal export": b"SQLite format 3\0" * 9,
    "old or encrypted Excel": b"\xd0\xcf\x11\xe0" * 9,
    "not an .xlsx workbook": zipped(a=LINES),
    "workbook is damaged": SAVED["xlsx"][:-99],
    "compressed twice": gzip.compress(SAVED["gzip"]),
    "compressed data is damaged": b"\x1f\x8b\x08" + b"x" * 99,
}


@pytest.mark.parametrize("cause", WRONG)
def test_the_wrong_kind_of_file_gets_one_message(situate, cause):
    status, out, err = situate("query", "Occupied(a)", a=WRONG[cause])
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert err.startswith("a:") and cause in err


def read(data, **limits):
    Path("f").write_bytes(data if isinstance(data, bytes) else data.encode())
    files = ReportFiles(load("kb"), Settings(limits=Limits(**limits)))
    return [(n, x.message if isinstance(x, Refused) else x) for n, x in files.read("f")]


GOOD = json.dumps(REPORTS[0])


@pytest.mark.parametrize("form", ["lines", "array"])
@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (GOOD[:-1].encode(), "not JSON"),
        (GOOD[:30].encode(), "not JSON"),
        (GOOD.replace("\\u00fc", "ü").encode("cp1252"), "byte 0xFC is not UTF-8"),
        (GOOD.replace("on", "o" * 300_000).encode(), "limits.message_bytes"),
        (b'{"a":' * 5000, "not JSON|nested too deeply|limits"),
    ],
    ids=range(5),
)
def test_a_bad_report_has_its_line_and_the_others_count(situate, form, bad, cause):
    items = [GOOD.encode()] * 999 + [bad] + [GOOD.encode()] * 999
    data = b"\n".join(items) if form == "lines" else b"[" + b",\n".join(items) + b"]"
    found = read(gzip.compress(data, 1), message_bytes=30_000)
    [(line, message)] = [each for each in found if each[1] != REPORTS[0]]
    assert (len(found), line) == (1999, 1000)
    assert any(each in message for each in cause.split("|"))


def test_an_array_on_one_line_may_be_longer_than_a_message(situate):
    assert read(json.dumps(REPORTS * 999), message_bytes=200) == [(1, r) for r in REPORTS * 999]


def test_what_precedes_the_end_of_a_file_that_is_cut_off_counts(situate):
    *found, (_, message) = read(json.dumps(REPORTS, indent=1)[:-2])
    assert len(found) == 4 and "never closed" in message
    for text in (LINES * 999, CSV * 999):
        *found, (_, message) = read(gzip.compress(text.encode())[:-20])
        assert len(found) > 3000 and "gzip file is damaged" in message


def test_limits_hold_for_what_is_unpacked(situate):
    head, rest = CSV.split("\n", 1)
    found = read(gzip.compress(f"{head}\n{'x' * 9_000_000}\n{rest}".encode(), 1))
    assert len(found) == 5 and "limits.message_bytes" in found[0][1]
    Path("c.yaml").write_text("limits: {file_bytes: 200000}")
    with zipfile.ZipFile(io.BytesIO(SAVED["xlsx"])) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    for name in ("xl/styles.xml", "xl/worksheets/sheet3.xml"):
        bomb = zipped(**parts | {name: parts[name] + b" " * 900_000})
        status, _, err = situate("replay", "--config", "c.yaml", a=bomb)
        assert status == 1 and "limits.file_bytes" in err


def test_a_pipe_gives_each_report_as_it_comes(situate):
    os.mkfifo("pipe")
    taken = threading.Event()

    def write():
        with open("pipe", "w") as pipe:
            print(GOOD, file=pipe, flush=True)
            print(GOOD if taken.wait(20) else "too late", file=pipe)

    threading.Thread(target=write).start()
    lines = ReportFiles(load("kb"), Settings()).read("pipe")
    assert next(lines) == (1, REPORTS[0])
    taken.set()
    assert list(lines) == [(2, REPORTS[0])]


def test_of_two_sheets_that_fit_the_first_is_read_or_the_one_that_is_named(situate):
    data = workbook([HEADER, ROWS[0]], [HEADER, ROWS[1]])
    _, out, err = situate("replay", a=data)
    assert "03-04T23:59" in out and "read the sheet 'Sheet1', not 'Sheet2'" in err
    mapping = "time: time\nsheet: Sheet2\nvariables: {Motion(a): Motion(Küche)}"
    assert "03-05T00:00" in situate("replay", a=data, map=mapping)[1]


def motion(room, time="2026-03-04T08:00:00Z", value="on", **more):
    return (
        json.dumps({"variable": "Motion", "args": [room], "time": time, "value": value, **more})
        + "\n"
    )


@pytest.mark.parametrize(
    ("text", "chance", "remark"),
    [
        (motion("Kitchen"), 0.2, "no report names 'kitchen', but one names 'Kitchen'"),
        (motion("kitchne"), 0.2, "but one names 'kitchne'"),
        ("", 0.2, "no report names 'kitchen'"),
        (
            motion("kitchen") + motion("Kitchen"),
            0.890411,
            "a:2: warning: 'Kitchen' is a new entity",
        ),
        (motion("kitchen", confidence=0.1), 0.890411, '"likelihood"'),
        (motion("kitchen", 20260304), 0.890411, 'send "2026-03-04"'),
    ],
)
def test_what_may_be_a_slip_is_accepted_with_a_word(situate, text, chance, remark):
    result = situate("query", "Occupied(kitchen)", "--json", a=text)
    assert (result[0], yes(result)) == (0, pytest.approx(chance, abs=1e-6))
    assert remark in result[2]


def test_names_that_are_meant_to_differ_get_no_word():
    names = [
        "room1",
        "room2",
        "room12",
        "room1_2",
        "site_a",
        "site_b",
        "wingA",
        "wingB",
        "den",
        "pen",
    ]
    doubts = Doubts()
    assert [doubts.resembles(name) for name in (*names, "north", "south", "Дом")] == [None] * 13
    slips = ["Room 12", "rom1", "nroth", "sovth", "дом"]
    assert [*map(doubts.resembles, slips)] == ["room12", "room1", "north", "south", "Дом"]


def test_at_is_when_a_daemon_is_asked(situate):
    def at(time, *flags, a=""):
        return situate("query", "Occupied(a)", "--json", "--at", time, *flags, kb=DEVICES, a=on + a)

    on, off = motion("a"), motion("a", "2026-03-04T08:16:00Z", "off")
    held = yes(at("2026-03-04T08:15:00Z"))
    assert held == pytest.approx(yes(at("now"))) and held > 0.9
    assert yes(at("2026-03-04T08:15:00Z", "--no-hindsight", a=off)) == held
    result = at("2026-03-04T08:15:00Z", a=off)
    assert yes(result) != held and "--no-hindsight" in result[2]


HISTORY = """entity_id,state,last_changed
input_boolean.den_in_use,off,2026-03-01T08:00:00.000Z
input_boolean.den_in_use,on,2026-03-01T09:00:10.000Z
input_boolean.den_in_use,off,2026-03-01T10:00:10.000Z
input_boolean.den_in_use,on,2026-03-01T16:00:10.000Z
binary_sensor.den_motion,off,2026-03-01T08:00:00.000Z
binary_sensor.den_motion,on,2026-03-01T09:01:05.120Z
binary_sensor.den_motion,unavailable,2026-03-01T09:59:30.000Z
binary_sensor.den_motion,off,2026-03-01T15:00:00.000Z
binary_sensor.den_motion,on,2026-03-01T16:01:02.000Z
"""
HISTORY_COLUMNS = """time: last_changed
variables:
  Occupied(den): {column: state, where: {entity_id: input_boolean.den_in_use}}
  Motion(den): {column: state, where: {entity_id: binary_sensor.den_motion}}
"""


def test_home_assistants_history_needs_only_a_mapping(situate):
    Path("kb/m.yaml").write_text(
        MODEL.replace("yes]}", "yes], hold: 12h}").replace("on]}", "on], hold: 12h}")
    )
    assert situate("fit", "--out", "fitted", a=HISTORY, map=HISTORY_COLUMNS)[0] == 0
    rows = load("fitted").residents["Motion"][0].alternatives[0].rows
    assert rows[0, 1] == pytest.approx(0.02 / 121, rel=1e-3)  # never on, in 120 empty minutes
    scores = json.loads(situate("evaluate", "--json", a=HISTORY, map=HISTORY_COLUMNS)[1])
    assert scores["predictions"] == 482


def test_each_room_can_learn_its_own_numbers(situate):
    rooms, text = {"hall": (100, 10), "bed | (1)": (100, 90), "new": (1, 1)}, ""
    for room, (minutes, still) in rooms.items():
        for n in range(minutes):
            text += motion(room, 60 * n, "on" if n >= still else "off")
            text += motion(room, 60 * n, "yes").replace("Motion", "Occupied")
    assert situate("fit", "--each", "Motion", "--out", "fitted", a=text)[0] == 0
    shared = (100 + 0.65) / 202
    for room, right in [
        *((r, (n - s + 10 * shared) / (n + 10)) for r, (n, s) in rooms.items()),
        ("unseen", shared),
    ]:
        given = motion(room, 0, "yes").replace("Motion", "Occupied")
        result = situate("query", f'Motion("{room}")', "--json", kb="fitted", a=given)
        assert json.loads(result[1])["posterior"]["on"] == pytest.approx(right, abs=1e-5)
