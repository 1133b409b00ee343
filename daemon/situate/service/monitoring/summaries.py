"""Reports cut down to a bounded size, for the dashboard and for events."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

TEXT_LENGTH = 300
MOST_WEIGHTS = 16

_FIELDS = ("variable", "args", "time", "value", "likelihood", "offline", "source", "id", "retire")


def summary(report: Mapping[str, Any]) -> dict[str, Any]:
    """The fields that Situate reads. A long likelihood becomes a count of its candidates."""
    if "retract" in report:
        return {"retract": _cut(report["retract"])}
    short = {name: _cut(report[name]) for name in _FIELDS if report.get(name) is not None}
    weights = short.get("likelihood")
    if isinstance(weights, Mapping) and len(weights) > MOST_WEIGHTS:
        short["likelihood"] = f"{len(weights):,} candidates"
    return short


def _cut(value: Any) -> Any:
    return value[:TEXT_LENGTH] if isinstance(value, str) else value
