"""Findings: what the reports about one variable instance add up to."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache

from situate.knowledge.kb import Variable

# One variable and one tuple of entities. A timeless variable's chain has a single instance.
Chain = tuple[str, tuple[str, ...]]
# Whether a value was reported, and the states or entities that are still possible.
Support = tuple[bool, tuple[int, ...] | tuple[str, ...]]


class Conflict(Exception):
    """Findings on one instance leave it no possible value."""

    def __init__(self, chain: Chain | None = None, step: int | None = None) -> None:
        self.chain, self.step = chain, step


@dataclass(frozen=True, slots=True, eq=False)
class Finding:
    """A reported value, a likelihood, or numeric readings.

    A likelihood is kept as logarithms, so that thousands of sources can multiply. States of
    weight zero are left out.
    """

    value: int | str | None = None
    logs: Mapping[int, float] | Mapping[str, float] | None = None
    readings: tuple[float, ...] = ()

    @property
    def weights(self) -> dict[int | str, float] | None:
        """The likelihood, scaled so that its largest weight is 1."""
        if self.logs is None:
            return None
        top = max(self.logs.values())
        return {case: math.exp(log - top) for case, log in self.logs.items()}

    @property
    def reading(self) -> float | None:
        """The mean of the sources' readings."""
        return math.fsum(self.readings) / len(self.readings) if self.readings else None

    @property
    def status(self) -> Support:
        """All that the shape of a network can depend on."""
        if self.logs is not None:
            return False, tuple(sorted(self.logs))  # type: ignore[return-value]
        return True, () if self.value is None else (self.value,)  # type: ignore[return-value]

    def entities(self) -> tuple[str, ...]:
        """The values of a reference that it names."""
        return tuple(case for case in self.status[1] if isinstance(case, str))


# The same finding at every step from the first through the last.
Run = tuple[int, int, Finding]


@cache
def observed(state: int) -> Finding:
    """The finding that a variable is in a state. Shared, because most findings are like this."""
    return Finding(state)


def multiply(findings: Iterable[Finding]) -> Finding:
    """Join independent sources' findings on one instance."""
    findings = list(findings)
    if len(findings) == 1:
        return findings[0]
    if findings[0].readings:
        return Finding(readings=tuple(x for finding in findings for x in finding.readings))
    cases = set.intersection(*(set(finding.status[1]) for finding in findings))
    if not cases:
        raise Conflict
    for finding in findings:
        if finding.value is not None:
            return finding
    tables = [finding.logs for finding in findings if finding.logs is not None]
    return Finding(logs={case: math.fsum(table[case] for table in tables) for case in cases})  # type: ignore[arg-type,index]


def describe(variable: Variable, finding: Finding) -> str | float | dict[str, float]:
    """A finding as a report would spell it."""

    def name(case: int | str) -> str:
        return variable.states[case] if isinstance(case, int) else case

    if finding.value is not None:
        return name(finding.value)
    if finding.reading is not None:
        return finding.reading
    return {name(case): weight for case, weight in (finding.weights or {}).items()}
