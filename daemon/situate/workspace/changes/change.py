"""What the workspace tells its subscribers."""

from __future__ import annotations

from typing import Any, Literal, NamedTuple


class Change(NamedTuple):
    """A target's or a hypothesis's new state. With no payload, it is gone."""

    kind: Literal["posterior", "hypothesis"]
    name: str
    args: tuple[str, ...]
    payload: dict[str, Any] | None
