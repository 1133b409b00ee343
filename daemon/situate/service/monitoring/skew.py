"""Sources whose clocks are off. A time ahead shows that at once; one behind may just be late."""

from __future__ import annotations

from typing import Any, NamedTuple

from situate.service.logs import log

AHEAD = 60.0  # seconds
_BEHIND = 600.0
_STEADY = 1.5  # by which the skews of one clock differ
_HALF_HOUR = 1800.0  # time zones are whole numbers of these apart
_NEAR_A_ZONE = 20.0
_NEVER_SET = 2 * 31_557_600.0
_FORGOTTEN = 86_400.0
_MOST_LISTED, _MOST_KEPT = 20, 1000


class Stamp(NamedTuple):
    """The time that a source gave a live message, and when that arrived."""

    source: str
    time: float
    arrival: float
    device: bool  # a program of the user's own may well send history


class SkewedSources:
    def __init__(self) -> None:
        self._skewed: dict[str, tuple[int, float]] = {}  # seconds ahead, and when last seen so
        self._late: dict[str, Stamp] = {}  # the first of a run with one skew

    def __len__(self) -> int:
        return len(self._skewed)

    def status(self, now: float) -> list[dict[str, Any]]:
        for source in [s for s, (_, seen) in self._skewed.items() if now - seen > _FORGOTTEN]:
            del self._skewed[source]
        listed = sorted(self._skewed.items())[:_MOST_LISTED]
        return [{"source": source, "seconds": seconds} for source, (seconds, _) in listed]

    def note(self, stamp: Stamp) -> None:
        source, skew = stamp.source, stamp.time - stamp.arrival
        if -_BEHIND < skew < AHEAD:
            self._late.pop(source, None)
            if self._skewed.pop(source, None):
                log.info("source_in_time", source=source)
        elif skew > 0 or self._is_slow(stamp, skew):
            known = self._skewed.get(source)
            if known and abs(known[0] - skew) < AHEAD:
                self._skewed[source] = known[0], stamp.arrival
            elif known or len(self._skewed) < _MOST_KEPT:
                self._skewed[source] = round(skew), stamp.arrival
                log.warning(
                    "source_skewed", source=source, seconds=round(skew), hint=skew_hint(skew)
                )

    def _is_slow(self, stamp: Stamp, skew: float) -> bool:
        """Messages that waited in a queue arrive together, and so are not all equally late."""
        if stamp.time < _NEVER_SET or (stamp.device and _is_a_zone(skew)):
            return stamp.device
        first = self._late.get(stamp.source)
        if first and abs(first.time - first.arrival - skew) < _STEADY:
            return stamp.arrival - first.arrival > 2 * _STEADY
        if first or len(self._late) < _MOST_KEPT:
            self._late[stamp.source] = stamp
        return False


def _is_a_zone(skew: float) -> bool:
    zones = round(skew / _HALF_HOUR)
    return 0 < abs(zones) <= 28 and abs(skew - zones * _HALF_HOUR) < _NEAR_A_ZONE


def skew_hint(skew: float) -> str:
    effect = "count only once that time has come" if skew > 0 else "count as old"
    cure = "set its clock, or leave its time out"
    if _is_a_zone(skew):
        cure = "if it sends local times, set `zone` in the configuration or in its source"
    return f"its times are {'ahead' if skew > 0 else 'behind'}, so its reports {effect}: {cure}"
