"""Facts that the fragments, or other facts, give probability zero."""

from __future__ import annotations

from dataclasses import replace

from situate.errors import Place, Problem
from situate.evidence.archive import Archive
from situate.knowledge.model import KnowledgeBase
from situate.knowledge.terms import format_instance
from situate.settings import Settings
from situate.workspace.ledger import Ledger

_NAMED = 5


def impossible_facts(kb: KnowledgeBase) -> list[Problem]:
    """One problem for each part of the workspace whose facts cannot all hold."""
    ledger = Ledger(replace(kb, targets=()), Settings(), Archive())
    ledger.start_over()
    beliefs, problems = ledger.beliefs, []
    if beliefs.is_possible():
        return []
    facts = {(fact.variable, fact.args): fact for fact in kb.facts}
    for part in list(beliefs.partition.parts):
        if beliefs.impossible({part: None}):
            suspects = [facts[chain] for chain in part.chains if chain in facts]
            suspects.sort(key=lambda fact: (fact.variable, fact.args) not in beliefs.doubtful)
            first, *others = (f"{format_instance(f.variable, f.args)}: {f.value}" for f in suspects)
            given = "; ".join(others[:_NAMED] + ["..."] * (len(others) > _NAMED))
            message = f"the fact {first} has probability zero" + f" given {given}" * bool(given)
            problems.append(Problem(suspects[0].place or Place("facts"), message))
    return problems
