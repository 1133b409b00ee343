"""Variable instances, and what fragment retrieval finds for one."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from situate.construction.combination import LocalDistribution
from situate.errors import Unanswerable
from situate.evidence.findings import Chain
from situate.evidence.view import Key
from situate.knowledge.syntax.terms import format_instance

__all__ = ["Chain", "Family", "Gap", "Node", "Parent", "gap_error"]

# A chain as seen from a child: with 1 if it is meant at the step before, else 0.
Parent = tuple[Chain, int]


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
