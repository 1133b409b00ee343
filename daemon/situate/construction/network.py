"""A situation-specific network with explicit tables, for other tools to read."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from situate.knowledge.kb import Array

NodeRole = Literal["target", "evidence", "context", "internal"]


@dataclass(frozen=True, slots=True, eq=False)
class NetworkNode:
    """One instance. A numeric reading has two states, and is observed in the second."""

    name: str
    variable: str
    args: tuple[str, ...]
    time: str | None
    role: NodeRole
    states: tuple[str, ...]
    parents: tuple[int, ...]
    table: Array  # an axis for each parent, then one for the states
    fragments: tuple[str, ...]
    likelihood: Array | None
    value: int | None


@dataclass(frozen=True, slots=True, eq=False)
class Network:
    """Given its nodes' values and likelihoods, it gives the targets their posterior."""

    nodes: list[NetworkNode]
    targets: tuple[int, ...]
