"""Variable instances, and what fragment retrieval finds for one."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from situate.construction.combination import LocalDistribution
from situate.construction.lines import Normals
from situate.errors import Unanswerable
from situate.evidence.findings import Chain
from situate.evidence.view import Key, View
from situate.knowledge.syntax.terms import format_instance

__all__ = ["Chain", "Family", "Gap", "Node", "Parent", "gap_error"]

# A chain as seen from a child: with 1 if it is meant at the step before, else 0.
Parent = tuple[Chain, int]
Regressor = tuple[Chain, int | None]  # the same for a numeric parent, with None if it is timeless


class Node(NamedTuple):
    """One instance of a variable."""

    variable: str
    args: tuple[str, ...]
    step: int | None = None

    @property
    def chain(self) -> Chain:
        return self.variable, self.args


class Gap(NamedTuple):
    """Why an instance has no usable distribution. It is an error only where it is relevant."""

    code: str
    chain: Chain
    reason: str


class Family(NamedTuple):
    """An instance's parents and local distribution, with known contexts already applied."""

    distribution: LocalDistribution
    parents: tuple[Parent, ...]
    gaps: tuple[Gap, ...]
    fragments: tuple[str, ...]
    contexts: tuple[Parent, ...]  # the instances whose findings it was chosen by
    watches: tuple[Key, ...]  # the matches and types that it was chosen by
    regressors: tuple[Regressor, ...] = ()  # as its lines number them, at first and later steps

    def regressors_in_use(self) -> list[Regressor]:
        cases = (case for influence in self.distribution.influences for case in influence)
        used = {number for case in cases for each in case.regressions for number in each.regressors}
        return [self.regressors[number] for number in sorted(used)]

    def normals(self, view: View, step: int | None) -> Normals | None:
        """What the states of a reading with numeric parents stand for at a step."""
        lines = self.distribution.lines
        return lines.normals(readings(view, self.regressors, step)) if lines else None


def readings(view: View, regressors: Iterable[Regressor], step: int | None) -> list[float | None]:
    """The values that a child's regressors have, for its reading at a step."""
    found = (view.finding(c, None if lag is None else (step or 0) - lag) for c, lag in regressors)
    return [finding.reading if finding else None for finding in found]


def gap_error(gaps: Iterable[Gap]) -> Unanswerable:
    """The error for a question that depends on these gaps."""
    ordered = sorted(set(gaps))
    chosen = [gap for gap in ordered if gap.code == ordered[0].code]
    reasons = [f"{format_instance(*gap.chain)} {gap.reason}" for gap in chosen]
    message = "; ".join(reasons[:5]) + (f"; and {len(chosen) - 5} more" if len(chosen) > 5 else "")
    if chosen[0].code != "incomplete":
        return Unanswerable(chosen[0].code, message)
    missing = list(dict.fromkeys(format_instance(*gap.chain) for gap in chosen))
    message = f"the knowledge base is not complete for this question: {message}"
    return Unanswerable("incomplete", message, missing=missing[:1000])
