import calendar
import random
from datetime import UTC, datetime

import pytest

from situate.knowledge.syntax.times import format_time, parse_time

MOMENT = calendar.timegm((2026, 3, 13, 20, 40, 0))


@pytest.mark.parametrize(
    "value",
    [
        MOMENT,
        f" {MOMENT}.0 ",
        datetime(2026, 3, 13, 20, 40, tzinfo=UTC),
        "2026-03-13T20:40:00Z",
        "2026-03-13t20:40:00z",
        "2026-03-13T20:40Z",
        "2026-03-13 20:40",
        " 2026-03-13T20:40:00.000000000Z ",
        "2026-03-13T21:40:00+01:00",
        "2026-03-13 15:40:00 -0500",
        "2026-03-13 22:40+02",
        "2026-03-13 20:40:00 UTC",
        "2026-03-13 21:40:00 +0100 CET",
        "2026-03-13T21:40:00+01:00[Europe/Oslo]",
        "2026-03-13 21:40 Europe/Oslo",
        "20260313T204000Z",
        "2026/3/13 8:40 pm",
        "13.03.2026 20:40",
        "13/03/2026 20:40",
        "3/13/2026, 8:40:00\u202fPM",
        "Fri, 13 Mar 2026 20:40:00 GMT",
        "Fri Mar 13 20:40:00 2026",
        "Fri Mar 13 20:40:00 UTC 2026",
        "Fri Mar 13 2026 21:40:00 GMT+0100 (Central European Standard Time)",
        "March 13th, 2026 at 8:40 p.m.",
    ],
)
def test_spellings_of_one_moment(value):
    assert parse_time(value) == MOMENT


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (MOMENT * 1000, r"milliseconds since 1970 \(2026-03-13T20:40:00Z\)"),
        (str(MOMENT * 1000), "milliseconds"),
        (MOMENT * 10**9, "nanoseconds"),
        ("01/02/2026 08:00", "day or the month"),
        ("01/02/26", "two-digit year"),
        ("20260301", "date or a count"),
        ("2026-03-13 20:40 CST", "CST is ambiguous"),
        ("2026-02-30T00:00:00Z", "out of range"),
        ("2026-03-13T25:00:00Z", "no such time"),
        ("2026-03-13T08.5", "not a time"),
        ("9999-12-31T23:59:59-12:00", "out of range"),
        (-1e300, "out of range"),
        *((value, "not a time") for value in ("", "20:40", None, True, [], float("nan"))),
    ],
)
def test_refusals_name_the_cause(value, cause):
    with pytest.raises(ValueError, match=cause):
        parse_time(value)


def test_the_zone_is_for_times_that_name_none():
    assert parse_time("2026-03-13T21:40:00", "Europe/Oslo") == MOMENT
    assert parse_time("2026-03-13T20:40:00Z", "Europe/Oslo") == MOMENT
    assert parse_time("2026-03-13 21:40", "+01:00") == MOMENT
    with pytest.raises(ValueError, match="does not exist"):
        parse_time("2026-03-29T02:30:00", "Europe/Oslo")
    with pytest.raises(ValueError, match="comes twice"):
        parse_time("2026-10-25T02:30:00", "Europe/Oslo")
    with pytest.raises(ValueError, match="not a time zone"):
        parse_time("2026-03-13T21:40:00", "Europe/Nowhere")


def test_formatting():
    assert format_time(MOMENT) == "2026-03-13T20:40:00Z"
    assert format_time(MOMENT + 0.1) == "2026-03-13T20:40:00.100Z"
    assert format_time(-1) == "1969-12-31T23:59:59Z"


def test_a_mangled_time_is_refused_or_can_be_written_back():
    draw = random.Random(1)
    for _ in range(5000):
        letters = list(draw.choice(["2026-03-13T20:40:00.25+01:00", "13 Mar 2026 8:40 pm UTC"]))
        for _ in range(draw.randint(1, 3)):
            at = draw.randrange(len(letters))
            letters[at : at + draw.randint(0, 2)] = draw.choice("0019:-+./TZW \0\u0663")
        try:
            seconds = parse_time("".join(letters), draw.choice(["UTC", "Europe/Oslo"]))
        except ValueError:
            continue
        assert parse_time(format_time(seconds)) == pytest.approx(seconds, abs=1e-4, rel=0)
