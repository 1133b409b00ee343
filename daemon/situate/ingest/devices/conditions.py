"""Whether a message passes a source's filter, and whether it says that a device is offline."""

from __future__ import annotations

from collections.abc import Sequence

from situate.errors import Refused
from situate.ingest.devices.memory import DeviceMemory
from situate.ingest.devices.paths import Match
from situate.ingest.devices.payloads import Payload, as_text, is_no_reading, same
from situate.ingest.devices.schema import Availability, Source
from situate.ingest.patterns import Captures, fill, match_text, names_in


def passing(source: Source, payload: Payload, captures: Captures) -> list[Match]:
    """Every way in which the message passes `where`: an array offers each of its items."""
    passed, most = [Match(captures)], payload.limits.reports_per_message
    for path, choices in source.where.items():
        candidates, passed, tried = payload.expand(path, passed), [], 0
        for match in candidates:
            field = payload.get(path, match)
            items = field if isinstance(field, list) else [field]
            if (tried := tried + len(items)) > most:
                raise Refused("limit", f"{path!r} gives more than {most} reports")
            found = (_passes(choices, item, match.captures) for item in items)
            passed += [Match(each, match.keys) for each in found if each is not None]
    return passed


def _passes(choices: Sequence[str], value: object, captures: Captures) -> Captures | None:
    if isinstance(value, dict | list):
        return None
    for choice in choices:
        if "{" not in choice:
            if same(choice, value):
                return captures
        elif not is_no_reading(value) and (found := match_text(choice, as_text(value), captures)):
            return found
    return None


def says_offline(rule: Availability, payload: Payload) -> bool:
    value = payload.get(None)
    if isinstance(value, dict | list):  # a bare word is the state, whatever `field` says
        value = payload.get(rule.field)
    if isinstance(value, dict | list):
        raise Refused("malformed", "this availability message needs a `field` to be read")
    return any(same(word, value) for word in rule.offline)


def is_offline(source: Source, captures: Captures, memory: DeviceMemory) -> bool:
    """Going by another topic than its own."""
    topics = (rule.topic for rule in source.availabilities if rule.topic != source.topic)
    return any(
        names_in(t) <= captures.keys() and fill(t, captures) in memory.offline for t in topics
    )
