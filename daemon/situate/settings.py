"""What a workspace can be told besides its knowledge base. Each default is above real use."""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True, kw_only=True)
class Limits:
    """Input past one of these is refused."""

    message_bytes: int = 1_048_576
    reports_per_message: int = 10_000
    nesting: int = 32
    name_length: int = 256
    entities: int = 1_000_000
    file_bytes: int = 33_554_432
    yaml_nodes: int = 2_000_000  # counted after aliases are expanded
    table_cells: int = 4_000_000
    network_nodes: int = 250_000  # in one unrolled network
    seconds_ahead: float = 86_400.0  # of the wall clock
    seconds_behind: float = 315_360_000.0  # applies only when the wall clock is "now"


@dataclass(frozen=True, slots=True, kw_only=True)
class Budget:
    """Work past one of these is approximated or cut short, and the answer says so."""

    cells: int = 16_000_000  # numbers that one exact elimination plan may hold
    step_cells: int = 2_000_000  # the same, for a plan that runs at every time step
    explain_findings: int = 200


@dataclass(frozen=True, slots=True, kw_only=True)
class HypothesisSettings:
    """When hypothesised groups are published, and what their inference may cost."""

    publish_above: float = 0.5
    drop_below: float = 0.3
    seed: int = 0
    groups: int = 8_192  # candidate groups in one gate cell that are weighed one by one
    worlds: int = 5_000  # worlds that are enumerated where the model links groups
    moves: int = 70_000  # of the sampler, in one gate cell
    message_cells: int = 1_024  # joint states of a group's variables in its members' messages


@dataclass(frozen=True, slots=True, kw_only=True)
class Settings:
    """Everything that tunes a workspace."""

    zone: str = "UTC"  # for times that name none
    min_change: float = 1e-10  # a posterior that moved less is not published again
    surprise_below: float = 0.01  # a report less probable than this is flagged
    limits: Limits = field(default_factory=Limits)
    budget: Budget = field(default_factory=Budget)
    hypotheses: HypothesisSettings = field(default_factory=HypothesisSettings)
