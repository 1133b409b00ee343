"""Days and hours as people write them, and what a clock makes of a step."""

import random
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from situate.errors import InvalidFile
from situate.knowledge.loading.loader import draft, parse

MONDAY = 1_772_409_600  # 2026-03-02T00:00:00Z
WORK = {24 * day + hour for day in range(5) for hour in range(8, 18)}


def clock(written, zone="UTC", step="1h"):
    text = f"time: {{step: {step}, zone: {zone}}}\nvariables:\n  C(Time):\n    clock:\n"
    return parse({"kb.yaml": f"{text}      in: {written}\n      out: else\n"}).variables["C"].clock


def hours(written):
    found = clock(written)
    return {hour for hour in range(168) if found.at(MONDAY // 3600 + hour)[0] == 0}


@pytest.mark.parametrize(
    "written",
    [
        "Mon-Fri 08:00-18:00",
        "monday - FRIDAY  8:00 \u2013 18:00",
        "Mon to Fri 8am to 6 pm",
        "weekdays 8-18",
        "08.00-18.00 Mo-Fr",
        "Mon, Tues, Wed; Thurs Fri 08:00:00-12:00, 12:00-18:00",
        "[Mon-Wed 08:00-18:00, Thu-Fri 07:01-17:01]",
        "Mon-Wed 08:00-18:00, Thu-Fri 08:00-18:00",
    ],
)
def test_working_hours_in_any_spelling(written):
    assert hours(written) == WORK


@pytest.mark.parametrize(
    ("written", "right"),
    [
        ("Sun 22:00-02:00", {166, 167, 0, 1}),
        ("Tue 22:00-00:00", {46, 47}),
        ("Tue 22:00-24:00", {46, 47}),
        ("Mon 12am-1am", {0}),
        ("Mon 06:00-06:00", set(range(6, 30))),
        ("Sat-Mon", {*range(24), *range(120, 168)}),
        ("23:00-01:00", {24 * day + hour for day in range(7) for hour in (0, 23)}),
    ],
)
def test_a_range_leaves_out_its_end_and_belongs_to_its_first_day(written, right):
    assert hours(written) == right


@pytest.mark.parametrize(
    ("zone", "step", "seconds"),
    [
        ("Europe/Brussels", "7m", 420),
        ("Australia/Lord_Howe", "15m", 900),  # it moves by half an hour
        ("America/Havana", "1h", 3600),  # at midnight
        ("Africa/Casablanca", "11h", 39_600),  # four times in some years
        ("Pacific/Apia", "30m", 1800),  # it left out 30 December 2011
    ],
)
def test_every_step_of_a_year_has_the_state_of_its_local_start(zone, step, seconds):
    found = clock("[Fri-Sun 00:30-02:30, Wed]", zone, step)
    first = (1_315_000_000 + random.Random(zone).randrange(10**6)) // seconds
    last, right = first + 370 * 86_400 // seconds, []
    for at in range(first, last + 1):
        local = datetime.fromtimestamp(at * seconds, ZoneInfo(zone))
        early = local.weekday() >= 4 and 30 <= 60 * local.hour + local.minute < 150
        right.append(int(not (early or local.weekday() == 2)))
    assert [s for a, b, s in found.runs(first, last) for _ in range(a, b + 1)] == right


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("C(Time): {clock: {a: Mon-Fri}}", "2:20: no state holds on Saturday at 00:00"),
        ("C(Time): {clock: {a: Mon-Fry, b: else}}", "'fry' is not a day"),
        ("C(Time): {clock: {a: 08:00-25:00, b: else}}", "'25:00' is not a time of day"),
        ("C(Time): {clock: {a: 8-6pm, b: else}}", "am or pm"),
        ("C(Time): {clock: {a: 08:00, b: else}}", "neither days nor a range of hours"),
        ("C(Time): {clock: {a: Sat, Sun, b: else}}", "in a list"),
        ("C(Time): {clock: {}}", "clock is empty"),
        ("C: {clock: {a: else}}", "declare it as C(Time)"),
        ("C(Time): {clock: {a: else}, states: [a]}", "both states and clock"),
        ("C(Time): {clock: {a: else}, hold: 1m}", "hold does not go with clock"),
        (
            "C(Time): {clock: {a: else}}\nfragments: {f: {resident: {C(t): {table: [1]}}}}",
            "resident",
        ),
        ("C(Time): {clock: {a: else}}\ntime: {zone: Brussels}", "'Brussels' is not a time zone"),
    ],
)
def test_a_fault_is_named_with_its_place(text, said):
    with pytest.raises(InvalidFile) as error:
        parse({"kb.yaml": f"variables:\n  {text}\n"})
    assert said in str(error.value)


def test_a_state_that_never_holds_gets_a_warning():
    found = draft({"kb.yaml": "variables: {C(Time): {clock: {a: else, b: Mon}}}"})
    assert [(p.severity, p.message) for p in found.problems] == [
        ("warning", "the state b never holds")
    ]


def test_the_zone_and_the_step_may_be_in_different_files_but_must_agree():
    files = {
        "a.yaml": "time: {zone: Asia/Tokyo}",
        "b.yaml": "time: {step: 1s}\nvariables: {A: {states: [x]}}",
    }
    assert (parse(files).zone, parse(files).step_ms) == ("Asia/Tokyo", 1000)
    with pytest.raises(InvalidFile, match="zone is defined twice"):
        parse(files | {"c.yaml": "time: {zone: UTC}"})
