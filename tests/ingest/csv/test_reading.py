"""CSV history, as spreadsheets and loggers write it."""

import contextlib
import tempfile
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest

from situate.errors import InvalidFile, Refused
from situate.ingest.report_files import ReportFiles
from situate.knowledge.loading.loader import parse
from situate.settings import Settings

KB = parse(
    {
        "kb.yaml": """
entities: {Room: {}}
variables:
  Door(Room, Time): {states: [closed, open, unknown]}
  Light(Room, Time): {states: [dark, bright], bins: [100]}
  Co2(Room, Time): {numeric: true}
  Window(Room, Time): {states: [closed, open], hold: forever}
  Pet(Room): {states: [no, yes]}
"""
    }
)
CO2 = "time: when\nvariables: {Co2(hall): ppm}\n"
T = 1_773_478_800  # 2026-03-14T09:00:00Z


def read(data, mapping=CO2, zone="UTC", notes=None):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("log.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
        columns = Path("map") if mapping else None
        if columns:
            columns.write_text(mapping)
        note = ([] if notes is None else notes).append
        return list(ReportFiles(KB, Settings(zone=zone), columns, note).read("log.csv"))


def readings(*arguments):
    return [(report["time"] - T, report["value"]) for _, report in read(*arguments)]


A, B = "2026-03-14 09:00:00", "2026-03-14 09:01:00"
PLAIN = f"when,ppm\n{A},412.5\n{B},1300\n"
FORMS = {
    "plain": PLAIN,
    "byte-order mark": f"\ufeff{PLAIN}",
    "UTF-16 with tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "Windows line ends": PLAIN.replace("\n", "\r\n"),
    "old Mac line ends": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.strip(),
    "semicolons and decimal commas": f"sep=;\nwhen;ppm\n{A};412,5\n{B};1.300\n",
    "thousands": f'when,ppm\n{A},412.5\n{B},"1,300"\n',
    "title and blank rows": f"Logger 7\n,,\n\nwhen,ppm,\n{A},412.5,\n,,\n{B},1300,\n\n",
    "comments": f"# started\nwhen,ppm\n{A},412.5\n# rebooted\n{B},1300\n",
    "spaces and case": f' When , PPM \n {A} , "412.5"\n{B}, 1300 \n',
    "R's row numbers": f'"when","ppm"\n"1","{A}",412.5\n"2","{B}",1300\n',
    "pandas' index": f",when,ppm\n0,{A},412.5\n1,{B},1300.0\n",
    "joined files": f"when,ppm\n{A},412.5\n\ufeffwhen,ppm\n{B},1300\n",
    "a note on two lines": f'when,ppm,note\n{A},412.5,"one,\n""two"",3"\n{B},1300,\n',
    "newest first": f"when,ppm\n{B},1300\n{A},412.5\n",
    "missing readings": f"{PLAIN}{B},\n{B},NaN\n{B},n/a\n{B},unavailable\n{B},null\n",
    "day first": "when,ppm\n14/03/2026 09:00,412.5\n14/03/2026 09:01,1300\n",
    "month first": "when,ppm\n3/14/2026 9:00 AM,412.5\n3/14/2026 9:01 AM,1300\n",
    "dotted dates": "when;ppm\n14.03.2026 09:00;412,5\n14.03.2026 09:01;1300\n",
    "offsets": "when,ppm\n2026-03-14T10:00:00+01:00,412.5\n2026-03-14T09:01:00.000Z,1300\n",
    "seconds": f"when,ppm\n{T},412.5\n{T + 60},1300\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_readings(form):
    assert readings(FORMS[form]) == [(0, 412.5), (60, 1300)]


@pytest.mark.parametrize(
    ("keys", "data"),
    [
        ("time_unit: ms", f"when,ppm\n{T}000,5\n"),
        ("time_unit: days", "when,ppm\n46095.375,5\n"),
        ('time_format: "%d/%m/%y %Hh%M"', "when,ppm\n14/03/26 09h00,5\n"),
        ("zone: Europe/Brussels", "when,ppm\n2026-03-14 10:00,5\n"),
        ("round: 1m", "when,ppm\n2026-03-14 08:59:59,5\n"),
        ("header: [when, ppm]", f"{A},5\n"),
        ("delimiter: space", f"when   ppm\n{T}   5\n"),
        ("encoding: cp1252", f"when,ppm,°C\n{A},5,3\n".encode("cp1252")),
        ('decimal: ","', f'when,ppm\n{A},"5,000"\n'),
    ],
)
def test_the_mapping_settles_what_the_file_cannot(keys, data):
    assert readings(data, f"{CO2}{keys}") == [(0, 5)]


def test_date_and_time_may_be_two_columns_in_the_configured_zone():
    mapping = CO2.replace("when", "[day, hour]")
    assert readings("hour,day,ppm\n18:00,2026-03-14,5\n", mapping, "Asia/Tokyo") == [(0, 5)]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("when,ppm\n03/04/2026 09:00,5\n", "log.csv:2:1: .* the day or the month could be first"),
        ("when,ppm\n46095.375,5\n", "log.csv:2:1: .* `time_unit: days`"),
        (f"when,ppm,Кухня\n{A},5,3\n".encode("cp1251"), "log.csv:1:1: .* as `encoding`"),
        (f"when,pmm\n{A},5\n", "log.csv:1:1: no column is named 'ppm'"),
        (f"when,ppm,ppm\n{A},5,6\n", "2 columns are named 'ppm'"),
        ("when,ppm\n", "no row gives a report"),
        ("", "no rows"),
        (b"PK\x03\x04", "the workbook is damaged"),
    ],
)
def test_a_file_that_cannot_be_read_surely_is_not_read(data, message):
    with pytest.raises(InvalidFile, match=message):
        read(data)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (f"{A},#DIV/0!,", "ppm: '#DIV/0!' is not a number"),
        (f'{A},"1,300",', "ambiguous: give `decimal`"),
        (f"{A},412,5,x", "needs quotation marks"),
        (A, "the header has 3 fields and this row has 1"),
        ("Total,5,", "'Total' is not a time"),
    ],
)
def test_a_bad_row_is_refused_with_its_line_and_the_others_count(row, message):
    found = dict(read(f"when,ppm,note\n{B},7,\n{row}\n"))
    assert found[2]["value"] == 7
    assert isinstance(found[3], Refused)
    assert message in found[3].message


@pytest.mark.parametrize("note", ["", '"ah"', '"a\nh"'])
def test_a_stray_quotation_mark_costs_only_its_own_row(note):
    found = dict(read(f'when,ppm,x\n{A},5,"oh\n{B},6,{note}\n{B},7,\n'))
    assert "quotation mark never closed" in found.pop(2).message
    assert [report["value"] for report in found.values()] == [6, 7]


def test_excels_usual_code_page_is_read_with_a_note():
    data, notes = f"Küche (°C)\nwhen;room;ppm\n{A};Küche;5\n".encode("cp1252"), []
    [(_, report)] = read(data, 'time: when\nvariables: {"Co2({room})": ppm}', notes=notes)
    assert report["args"] == ["Küche"]
    assert len(notes) == 1 and "read as cp1252" in notes[0]


AUTUMN = 1_792_886_400  # 2026-10-25T00:00:00Z, the first 02:00 in Paris


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize(
    "minutes",
    [
        [-1, 0, 59, 60, 119, 120],
        [-60, 0, 60, 120],
        [*range(-20, 140, 10)],
        [-300, 40, 70, 500],
        [-20, -10, 0, 10, 20],
        [100, 110, 120, 130],
        [30, 50, 70, 90, 110],
    ],
)
@pytest.mark.parametrize("rooms", ["a", "ab"])
def test_the_order_of_rows_settles_the_repeated_hour(minutes, newest_first, rooms):
    paris = ZoneInfo("Europe/Paris")
    rows = [
        f"{datetime.fromtimestamp(AUTUMN + 60 * minute, paris):%Y-%m-%d %H:%M},{room},{minute}\n"
        for minute in sorted(minutes, reverse=newest_first)
        for room in rooms
    ]
    mapping = 'time: when\nzone: Europe/Paris\nvariables: {"Co2({room})": ppm}'
    found = [report for _, report in read("when,room,ppm\n" + "".join(rows), mapping)]
    assert [r["time"] for r in found] == [AUTUMN + 60 * m for m in minutes for _ in rooms]
    assert all(r["time"] == AUTUMN + 60 * r["value"] for r in found)


@pytest.mark.parametrize(("time", "cause"), [("10-25", "comes twice"), ("03-29", "does not exist")])
def test_a_time_that_nothing_settles_is_refused(time, cause):
    data = f"when,ppm\n2026-{time} 00:00,1\n2026-{time} 02:30,2\n2026-{time} 05:00,3\n"
    found = dict(read(data, zone="Europe/Paris"))
    assert cause in found.pop(3).message
    assert len(found) == 2


def test_a_filter_captures_and_unavailable_ends_a_held_value():
    mapping = """
time: when
variables:
  Window({room}): {column: state, where: {id: "binary_sensor.{room}_window"}}
  Co2({room}): {column: state, where: {id: "sensor.{room}_co2"}}
  Door(den): {column: state, where: {id: misspelt}}
"""
    rows = ["binary_sensor.den_window,open", "binary_sensor.a_b_window,unavailable"]
    rows += ["sensor.den_co2,unavailable", "sensor.den_co2,400", "sun.sun,up"]
    data, notes = "when,id,state\n" + "".join(f"{A},{row}\n" for row in rows), []
    assert [report for _, report in read(data, mapping, notes=notes)] == [
        {"variable": "Window", "args": ["den"], "value": "open", "time": T},
        {"variable": "Window", "args": ["a_b"], "offline": True, "time": T},
        {"variable": "Co2", "args": ["den"], "value": 400, "time": T},
    ]
    assert notes == ["log.csv: no row gives a report of Door(den)"]


def test_a_header_may_name_the_variables_itself():
    found = [report for _, report in read(f"Time,Light(hall),Door(hall)\n{A},250,unknown\n", None)]
    assert found == [
        {"variable": "Light", "args": ["hall"], "value": 250, "time": T},
        {"variable": "Door", "args": ["hall"], "value": "unknown", "time": T},
    ]
    with pytest.raises(InvalidFile, match="no variable's instance is named by 'Dor"):
        read(f"time,Light(hall),Dor(hall)\n{A},1,2\n", None)
    [(_, report)] = read(f"TIME,LIGHT(hall),Remarks\n{A},1,2\n", None, notes=(notes := []))
    assert report["variable"] == "Light" and "left out 'Remarks'" in notes[0]


def test_a_long_table_is_filtered_mapped_and_filled_in():
    mapping = """
time: when
variables:
  Door({room}):
    column: state
    where: {kind: [contact, reed]}
    values: {1: open, 9: null, else: closed}
    source: "{kind}"
"""
    rows = ["010,contact,1", "hall,Reed,1.0", "hall,lux,1", "a,reed,9", "a,reed,", "a,reed,0"]
    data = "when,room,kind,state\n" + "".join(f"{A},{row}\n" for row in rows)
    assert [(*r["args"], r["source"], r["value"]) for _, r in read(data, mapping)] == [
        ("010", "contact", "open"),
        ("hall", "Reed", "open"),
        ("a", "reed", "closed"),
    ]


def test_each_row_can_be_a_case_of_its_own():
    assert read("pet\nyes\nno\n", 'variables: {"Pet(case{#})": pet}') == [
        (2, {"variable": "Pet", "args": ["case2"], "value": "yes"}),
        (3, {"variable": "Pet", "args": ["case3"], "value": "no"}),
    ]


def test_a_change_is_taken_for_each_entity_and_never_across_a_gap():
    mapping = "time: when\nvariables:\n  Co2({room}): {column: ppm, change: 1m}"
    rows = [(0, "a", 400.1), (0, "b", 900), (60, "a", 400.4), (60, "b", 890), (600, "a", 500)]
    data = "when,room,ppm\n" + "".join(f"{T + t},{room},{ppm}\n" for t, room, ppm in rows)
    assert readings(data, mapping) == [(60, 0.3), (60, -10)]


@pytest.mark.parametrize(
    ("mapping", "message"),
    [
        ("time: t\nvariables: {Ligth(hall): lux}", "map:2:13: unknown variable 'Ligth'"),
        ("time: t\nvariables: {Light: lux}", "Light takes Room"),
        ("variables: {Light(hall): lux}", "this needs a time"),
        ("time: t\nvariables: {Light(hall): {source: a}}", "`column` is missing"),
        ("time: t\nvariables: {Door(hall): {column: d, change: 1m}}", "needs bins or numeric"),
        (f"{CO2}zone: Mars/Olympus", "map:3:7: zone"),
        (f"{CO2}time_format: '%H:%M'", "year, month and day"),
        (f"{CO2}encoding: klingon", "encoding"),
        (f"{CO2}delimeter: ';'", "did you mean delimiter"),
    ],
)
def test_a_mistake_in_a_mapping_has_its_place(mapping, message):
    with pytest.raises(InvalidFile, match=message):
        read(PLAIN, mapping)


def test_rows_that_are_intervals_give_reports_at_their_ends_too():
    mapping = "time: at\nlength: for\nvariables: {Window(hall): {column: x, afterwards: %s}}"
    rows = [(0, "0:01:30"), (10, "1m"), (70, "5"), (200, ""), (300, "soon"), (400, "-1")]
    data = "at,for,x\n" + "".join(f"{T + at},{length},open\n" for at, length in rows)

    def said(afterwards):
        found = [report for _, report in read(data, mapping % afterwards)]
        assert ["is no length" in each.message for each in found[-2:]] == [True, True]
        return [(round(r["time"] - T, 3), r.get("value")) for r in found[:-2]]

    ends = [(70, "closed"), (70, "open"), (75, "closed"), (90, "closed"), (200, "open")]
    assert said("closed") == [(0, "open"), (10, "open"), *ends]
    assert said("again")[2:] == [(at, "open") for at, _ in ends]
    assert said("offline")[2:5] == [(69.999, "open"), (70, None), (70, "open")]
    german = f"at;for;x\n{T};0,5;open\n{T};1.200;open\n"
    assert [at for at, _ in readings(german, mapping % "again")] == [0, 0, 0.5, 1200]
    with pytest.raises(InvalidFile, match="afterwards needs a time and a length"):
        read(data, mapping.replace("length: for\n", "") % "again")
