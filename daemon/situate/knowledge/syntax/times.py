"""Moments in time, as seconds since 1970 UTC, and the usual ways of writing them."""

from __future__ import annotations

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache

from situate.knowledge.syntax.spelling import parse_number
from situate.knowledge.syntax.text import excerpt

_EPOCH = datetime(1970, 1, 1)
_FIRST = -62_135_510_400.0  # in the year 1
_LAST = 1e11  # in the year 5138 as seconds, but in 1973 as milliseconds

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_NAME = r"(?P<month>[a-z]{3,9})\.?"
_YEAR = r"(?P<year>\d{4})"
_CLOCK = (
    r"(?P<hour>\d\d?)(?:(?P<colon>:?)(?P<minute>\d\d)"
    r"(?:(?P=colon)(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?)?(?: ?(?P<half>[ap])\.?m\.?)?"
    r"(?: ?(?P<utc>z|utc|gmt))?(?: ?(?P<offset>[+-]\d\d?(?::?\d\d)?))?"
    r"(?: ?(?P<label>\[[^\]]+\]|\([^)]+\)|[a-z][a-z_/+-]*))?"
)
_THEN = rf"(?:(?:t|_|,? (?:at )?){_CLOCK})?"
_FORMS = (
    rf"{_YEAR}[-/.](?P<month>\d\d?)[-/.]{_DAY}{_THEN}",
    rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)[t ]{_CLOCK}",
    rf"{_WEEKDAY}{_DAY}\.?[ /-]{_NAME},?[ /-]{_YEAR}{_THEN}",
    rf"{_WEEKDAY}{_NAME} {_DAY},? {_YEAR}{_THEN}",
    rf"{_WEEKDAY}{_NAME} {_DAY} {_CLOCK} {_YEAR}",
    rf"{_DAY}\. ?(?P<month>\d\d?)\. ?{_YEAR}{_THEN}",
    rf"{_DAY}(?P<either>[/-])(?P<month>\d\d?)[/-]{_YEAR}{_THEN}",
)
_ADVICE = "write it as 2026-03-01T08:40:00Z, or as seconds since 1970"


class AmbiguousTime(ValueError):
    """A local time that comes twice, or never, as the clocks change."""

    def __init__(self, message: str, first: float, second: float) -> None:
        super().__init__(message)
        self.twice = first < second
        self.earlier, self.later = sorted((first, second))

    def nearest(self, seconds: float) -> float:
        return min(self.earlier, self.later, key=lambda each: abs(each - seconds))


def parse_time(value: object, zone: str = "UTC") -> float:
    """Seconds since 1970, from a number or from text. `zone` is for text that names none."""
    if isinstance(value, str):
        # Only the full form goes to fromisoformat, which misreads some short ones.
        if len(value) >= 19 and value[16] == ":" and value[10] in "T ":
            try:
                moment = datetime.fromisoformat(value)
            except ValueError:
                pass
            else:
                return _seconds(moment, zone)
        return _read(value, zone)
    if (type(value) is int or type(value) is float) and _FIRST <= value < _LAST:
        return float(value)
    if isinstance(value, datetime):
        return _seconds(value, zone)
    try:
        seconds = parse_number(value)
    except ValueError:
        raise ValueError(f"{excerpt(value)} is not a time: {_ADVICE}") from None
    return seconds if _FIRST <= seconds < _LAST else _out_of_range(seconds)


def format_time(seconds: float) -> str:
    """ISO 8601 in UTC, with a fraction of a second only where there is one."""
    moment = _EPOCH + timedelta(seconds=seconds)
    if moment.microsecond and not moment.microsecond % 1000:
        return moment.isoformat(timespec="milliseconds") + "Z"
    return moment.isoformat() + "Z"


@lru_cache(maxsize=64)
def find_zone(name: str) -> tzinfo:
    """The time zone with an IANA name, such as Europe/Oslo, or an offset, such as +01:00."""
    name = name.strip()
    if name.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if found := re.fullmatch(r"([+-])([01]?\d|2[0-3])(?::?([0-5]\d))?", name):
        offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return timezone(-offset if found[1] == "-" else offset)
    from zoneinfo import ZoneInfo

    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        advice = "use a name such as Europe/Oslo, or an offset such as +01:00"
        raise ValueError(f"{excerpt(name)} is not a time zone: {advice}") from None


def _seconds(moment: datetime, zone: str) -> float:
    if moment.tzinfo is not None:
        seconds = moment.timestamp()
    elif zone == "UTC":
        seconds = (moment - _EPOCH).total_seconds()
    else:
        local = moment.replace(tzinfo=find_zone(zone), fold=0)
        seconds, other = local.timestamp(), local.replace(fold=1).timestamp()
        if seconds != other:
            cause = "comes twice" if seconds < other else "does not exist"
            message = f"{moment} {cause} in {zone}, as the clocks change: add an offset"
            raise AmbiguousTime(message, seconds, other)
    if not _FIRST <= seconds < _LAST:
        raise ValueError(f"the year {moment.year} is out of range")
    return seconds


def _out_of_range(seconds: float) -> float:
    for scale, unit in ((1e3, "milliseconds"), (1e6, "microseconds"), (1e9, "nanoseconds")):
        if 0 < seconds / scale < _LAST:
            raise ValueError(
                f"the time {seconds:.0f} looks like {unit} since 1970 "
                f"({format_time(seconds // scale)}): send seconds"
            )
    raise ValueError(f"the time {seconds:g} is out of range: {_ADVICE}")


@lru_cache(maxsize=1)
def _forms() -> list[re.Pattern[str]]:
    return [re.compile(form, re.IGNORECASE | re.ASCII) for form in _FORMS]


def _read(value: str, zone: str) -> float:
    text = " ".join(value.split())
    if len(text) > 100:
        raise ValueError(f"{excerpt(value)} is not a time: {_ADVICE}")
    if re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d{4}|\d{6})?", text):
        raise ValueError(f"{excerpt(value)} could be a date or a count of seconds: {_ADVICE}")
    if text[4:5] != "-":
        try:
            seconds = parse_number(text)
        except ValueError:
            pass
        else:
            return parse_time(seconds)
    for form in _forms():
        if found := form.fullmatch(text):
            try:
                return _seconds(_moment(found.groupdict("")), _zone(found.groupdict(""), zone))
            except AmbiguousTime:
                raise
            except (ValueError, OverflowError) as error:
                raise ValueError(f"cannot read the time {excerpt(value)}: {error}") from None
    if re.match(r"\d\d?[/.-]\d\d?[/.-]\d\d(?!\d)", text):
        raise ValueError(f"{excerpt(value)} is ambiguous, with a two-digit year: {_ADVICE}")
    raise ValueError(f"{excerpt(value)} is not a time: {_ADVICE}")


def _moment(parts: dict[str, str]) -> datetime:
    day, month = int(parts["day"]), _month(parts["month"])
    if parts.get("either"):
        if day != month and max(day, month) <= 12:
            raise ValueError("it is ambiguous, as the day or the month could be first")
        day, month = max(day, month), min(day, month)
    hour, minute, second = (int(parts[key] or 0) for key in ("hour", "minute", "second"))
    if parts["half"]:
        if not 1 <= hour <= 12:
            raise ValueError("with AM or PM, the hour must be in 1..12")
        hour = hour % 12 + (12 if parts["half"].lower() == "p" else 0)
    # The end of a day may be written 24:00, and a leap second :60.
    if (hour, minute, second) > (24, 0, 0) or minute > 59 or second > 60:
        raise ValueError("there is no such time of day")
    micro = int(parts["fraction"][:6].ljust(6, "0"))
    clock = timedelta(hours=hour, minutes=minute, seconds=second, microseconds=micro)
    return datetime(int(parts["year"]), month, day) + clock


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    for number, name in enumerate(_MONTHS, 1):
        if name.startswith(text.lower()):
            return number
    raise ValueError(f"{text} is not a month")


def _zone(parts: dict[str, str], default: str) -> str:
    if parts["offset"]:
        return parts["offset"]
    label = parts["label"].strip("[]()")
    if not label:
        return "UTC" if parts["utc"] else default
    if parts["utc"] or "/" not in label:
        # CST, IST and their like each name several zones.
        raise ValueError(f"the zone {parts['utc']}{label} is ambiguous: give an offset, as +01:00")
    return label
