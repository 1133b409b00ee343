"""An event as one sentence, for a notification or a log."""

from __future__ import annotations

from situate.knowledge.kb import Json
from situate.knowledge.syntax.terms import format_instance

_NAMED = 4  # members in one sentence


def sentence(event: Json) -> str:
    if event["kind"] == "events_dropped":
        return f"{event['count']:,} more changes came too fast to be listed."
    text = _of_group(event) if "group" in event else _of_target(event)
    return text + (" (approximate)." if event.get("exact") is False else ".")


def percent(probability: float) -> str:
    """Rounding must not claim certainty."""
    if probability in (0, 1):
        return f"{probability:.0%}"
    return ">99%" if probability > 0.99 else "<1%" if probability < 0.01 else f"{probability:.0%}"


def _of_target(event: Json) -> str:
    term, chance = format_instance(event["variable"], event["args"]), percent(event["probability"])
    text = f"{term} is {event['state']} at {chance}"
    if event["kind"] == "state_changed":
        text = f"{term} went from {event['was']['state']} to {event['state']}, at {chance}"
    elif event["kind"] == "probability_moved":
        text += f", from {percent(event['was']['probability'])}"
    return text + (f", if it exists ({percent(event['exists'])})" if "exists" in event else "")


def _of_group(event: Json) -> str:
    group, named = event["group"], event["members"][:_NAMED]
    members = ", ".join(named)
    if event["count"] > len(named):
        members += f" and {event['count'] - len(named):,} more"
    match event["kind"]:
        case "group_appeared":
            return f"{group} appeared at {percent(event['exists'])}{members and ', with '}{members}"
        case "members_joined":
            return f"{group} gained {members}"
        case "members_left":
            return f"{group} lost {members}"
        case "group_merged":
            return f"{group} became part of {event['into']}"
        case "group_closed":
            return f"{group} closed"
    return f"{group} was overturned"
