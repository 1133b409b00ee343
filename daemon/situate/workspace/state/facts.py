"""Facts that the fragments, or other facts, give probability zero."""

from __future__ import annotations

from dataclasses import replace

from situate.errors import Place, Problem
from situate.evidence.archive import Archive
from situate.knowledge.kb import KnowledgeBase
from situate.knowledge.syntax.terms import format_instance
from situate.settings import Settings
from situate.workspace.state.admission import Admission

_NAMED = 5


def impossible_facts(kb: KnowledgeBase) -> list[Problem]:
    """One problem for each component of the workspace whose facts cannot all hold."""
    admission = Admission(replace(kb, targets=()), Settings(), Archive())
    admission.start_over()
    state, problems = admission.state, []
    if state.is_possible():
        return []
    facts = {(fact.variable, fact.args): fact for fact in kb.facts}
    for component in state.components:
        if state.impossible([component]):
            suspects = [facts[chain] for chain in component.chains if chain in facts]
            suspects.sort(
                key=lambda fact: (fact.variable, fact.args) not in state.may_be_impossible
            )
            first, *others = (f"{format_instance(f.variable, f.args)}: {f.value}" for f in suspects)
            given = "; ".join(others[:_NAMED] + ["..."] * (len(others) > _NAMED))
            message = f"the fact {first} has probability zero" + f" given {given}" * bool(given)
            problems.append(Problem(suspects[0].place or Place("facts"), message))
    return problems
