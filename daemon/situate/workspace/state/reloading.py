"""Switching to an edited knowledge base, and redoing only the parts that the edit reaches."""

from __future__ import annotations

from situate.construction.analysis import VariableAnalysis
from situate.construction.cycles import CycleGuard
from situate.evidence.evidence import facts_of
from situate.evidence.findings import Conflict
from situate.knowledge.kb import KnowledgeBase
from situate.workspace.state.admission import Admission
from situate.workspace.state.state import WorkspaceState


def reload(admission: Admission, kb: KnowledgeBase) -> None:
    """The ledger starts over unless the same reports surely stay in use."""
    old, analysis = admission.caches.analysis, VariableAnalysis(kb)
    changed = analysis.changed_since(old)
    admission.caches.rebind(analysis, changed)
    if not (_reads_alike(admission, old.kb, kb) and _switch(admission.state, kb, changed)):
        admission.start_over()


def _reads_alike(admission: Admission, old: KnowledgeBase, new: KnowledgeBase) -> bool:
    return (
        (old.step_ms, old.hypotheses) == (new.step_ms, new.hypotheses)
        and all(new.supertypes.get(name) == above for name, above in old.supertypes.items())
        and not (admission.clashing or admission.unreadable)
        and (not new.hypotheses or old.facts == new.facts)  # their order names groups
        and all(
            new.variables.get(name) == variable or not admission.evidence.matches(name, None)
            for name, variable in old.variables.items()
        )
    )


def _switch(state: WorkspaceState, kb: KnowledgeBase, changed: set[str]) -> bool:
    """False if the reports in use no longer fit together."""
    evidence, partition = state.evidence, state.partition
    state.kb = state.model.kb = kb
    evidence.rebind(kb)
    partition.forget(changed)
    state.may_be_impossible = {
        chain for chain in state.may_be_impossible if chain[0] not in changed
    }
    for name in changed & state.caches.analysis.may_be_impossible.keys():
        state.may_be_impossible.update(evidence.matches(name, None))
    try:
        _switch_facts(state, kb)
    except Conflict:
        return False
    state.restart_hypotheses(state.hypotheses.published() if state.hypotheses else [])
    state.guard = CycleGuard(state.caches.ancestors, evidence)
    if state.guard.any_cycle() or (state.may_be_impossible and state.impossible(partition.touched)):
        return False
    links = [chain for name in sorted(state.links) for chain in evidence.matches(name, None)]
    return not state.hypotheses or state.hypotheses.possible(links)


def _switch_facts(state: WorkspaceState, kb: KnowledgeBase) -> None:
    evidence, new = state.evidence, facts_of(kb)
    seq = min([0, *(fact.seq for fact in evidence.facts.values())])
    for chain, fact in list(evidence.facts.items()):
        if chain not in new or new[chain].value != fact.value:
            state.withdraw([fact])
            evidence.hidden.discard(evidence.facts.pop(chain).seq)
    for chain in [chain for chain in new if chain not in evidence.facts]:
        evidence.facts[chain] = new[chain]._replace(seq=(seq := seq - 1))
        state.put_back([evidence.facts[chain]])
        if chain[0] in state.caches.analysis.may_be_impossible:
            state.may_be_impossible.add(chain)
