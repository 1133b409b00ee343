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
    return {name: _cut(report[name]) for name in _FIELDS if report.get(name) is not None}


def _cut(value: Any) -> Any:
    if isinstance(value, str):
        return value[:TEXT_LENGTH]
    if isinstance(value, list):
        return list(map(_cut, value))
    if isinstance(value, dict) and len(value) > MOST_WEIGHTS:
        return f"{len(value):,} candidates"
    if isinstance(value, dict):
        return {_cut(key): _cut(item) for key, item in value.items()}
    # orjson writes no longer whole number.
    return _cut(str(value)) if isinstance(value, int) and abs(value) >= 2**63 else value
