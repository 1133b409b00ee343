"""Finds the publications on which a broker hangs up, so that the others can go on. No I/O.

MQTT 3.1.1 has no way to refuse a publication, so many brokers close the connection on one that
their access list denies, or that is too large. Once a connection has been lost, the first
publication of each branch therefore travels alone, as a trial. A ping follows it, since Mosquitto
may confirm a publication before it hangs up.
"""

from __future__ import annotations

import enum
from collections import Counter

from situate.service.mqtt.messages import Publication
from situate.service.mqtt.topics import Topics

_LARGE = 1 << 16  # bytes, past which a publication is tried for its size
_STRIKES = 2  # failed trials in a row, since one may be the network's fault
_FIRST_PAUSE, _LONGEST_PAUSE = 15.0, 3600.0


class Clearance(enum.Enum):
    SEND = enum.auto()
    TRY = enum.auto()  # send it, and a ping
    WAIT = enum.auto()  # until all has been answered
    WITHHOLD = enum.auto()


class Refusals:
    """A branch is named by a filter, and a large publication by its topic."""

    def __init__(self, topics: Topics) -> None:
        self._topics = topics
        self.wary = False  # unless it is, every publication is cleared
        self._trial: tuple[str, Publication] | None = None
        self._passed: set[str] = set()  # on this connection
        self._strikes: Counter[str] = Counter()
        self._barred_until: dict[str, float] = {}

    @property
    def barred(self) -> list[str]:
        return sorted(self._barred_until)

    def clear(self, publication: Publication, all_answered: bool) -> Clearance:
        if self._trial is not None:
            return Clearance.WAIT
        branch = self._topics.branch(publication.topic)
        if branch not in self._barred_until and len(publication.payload) > _LARGE:
            branch = publication.topic
        if branch in self._barred_until:
            return Clearance.WITHHOLD
        if branch in self._passed:
            return Clearance.SEND
        if not all_answered:
            return Clearance.WAIT
        self._trial = (branch, publication)
        return Clearance.TRY

    def all_answered(self) -> None:
        if self._trial is not None:
            (branch, publication), self._trial = self._trial, None
            del self._strikes[branch]
            if not _is_large_event(publication):
                self._passed.add(branch)

    def lost(self, now: float) -> Publication | None:
        """The connection has ended. Returns the publication to blame, if it is now known."""
        trial, self._trial, self.wary = self._trial, None, True
        self._passed.clear()
        if trial is None:
            return None
        branch, publication = trial
        self._strikes[branch] += 1
        if (excess := self._strikes[branch] - _STRIKES) < 0:
            return None
        if _is_large_event(publication):
            del self._strikes[branch]
        else:
            pause = min(_FIRST_PAUSE * 2 ** min(excess, 9), _LONGEST_PAUSE)
            self._barred_until[branch] = now + pause
        return publication

    def reprieve(self, now: float) -> bool:
        """Give branches whose time is up another trial. Returns whether there were any."""
        due = [branch for branch, until in self._barred_until.items() if until <= now]
        for branch in due:
            del self._barred_until[branch]
        return bool(due)


def _is_large_event(publication: Publication) -> bool:
    return len(publication.payload) > _LARGE and not publication.retain
