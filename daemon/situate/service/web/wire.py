"""JSON for the browser."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import orjson


def encode(value: Any) -> bytes:
    """JSON on one line. One odd value in a report must not blank the whole page."""
    try:
        return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY)
    except orjson.JSONEncodeError:
        return orjson.dumps(_tamed(value))


def _tamed(value: Any, depth: int = 0) -> Any:
    """`value`, with whatever JSON cannot hold turned into text."""
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, float):
        return float(value)
    if isinstance(value, int) and abs(value) < 2**63:
        return value
    if depth > 32:
        return "…"
    if isinstance(value, Mapping):
        return {_tamed(str(key)): _tamed(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_tamed(item, depth + 1) for item in value]
    return str(value).encode(errors="backslashreplace").decode()
