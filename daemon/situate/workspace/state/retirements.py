"""Entities that have been taken out of the targets."""

from __future__ import annotations

from situate.evidence.evidence import Evidence
from situate.evidence.stored import Report


class Retirements(dict[str, dict[int, int]]):
    """For each entity, the times of the messages that retire it, by their arrival."""

    def add(self, report: Report) -> None:
        self.setdefault(report.value, {})[report.seq] = report.time

    def retract(self, report: Report) -> None:
        del self[report.value][report.seq]
        if not self[report.value]:
            del self[report.value]

    def named_in(self, report: Report, evidence: Evidence) -> list[str]:
        """The retired entities that a report may bring back."""
        return [entity for entity in evidence.named_in(report) if entity in self]

    def hold(self, entity: str, evidence: Evidence) -> bool:
        """Whether an entity was retired, and no report with a later time names it."""
        if entity not in self:
            return False
        retired = max(self[entity].values())
        return evidence.last_named(entity, retired) == retired
