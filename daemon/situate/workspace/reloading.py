"""Switching to an edited knowledge base, and redoing only the parts that the edit reaches."""

from __future__ import annotations

from situate.construction.cycles import CycleGuard
from situate.construction.traits import Traits
from situate.evidence.evidence import facts_of
from situate.evidence.findings import Conflict
from situate.knowledge.model import KnowledgeBase
from situate.workspace.beliefs import Beliefs
from situate.workspace.ledger import Ledger


def reload(ledger: Ledger, kb: KnowledgeBase) -> None:
    """The ledger starts over unless the same reports surely stay in use."""
    old, traits = ledger.caches.traits, Traits(kb)
    changed = traits.changed_since(old)
    ledger.caches.rebind(traits, changed)
    if not (_reads_alike(ledger, old.kb, kb) and _switch(ledger.beliefs, kb, changed)):
        ledger.start_over()


def _reads_alike(ledger: Ledger, old: KnowledgeBase, new: KnowledgeBase) -> bool:
    return (
        (old.step_ms, old.hypotheses) == (new.step_ms, new.hypotheses)
        and all(new.supertypes.get(name) == above for name, above in old.supertypes.items())
        and not (ledger.clashing or ledger.unreadable)
        and (not new.hypotheses or old.facts == new.facts)  # their order names groups
        and all(
            new.variables.get(name) == variable or not ledger.evidence.matches(name, None)
            for name, variable in old.variables.items()
        )
    )


def _switch(beliefs: Beliefs, kb: KnowledgeBase, changed: set[str]) -> bool:
    """False if the reports in use no longer fit together."""
    evidence, partition = beliefs.evidence, beliefs.partition
    beliefs.kb = beliefs.model.kb = kb
    evidence.rebind(kb)
    partition.forget(changed)
    beliefs.doubtful = {chain for chain in beliefs.doubtful if chain[0] not in changed}
    for name in changed & beliefs.caches.traits.doubtful.keys():
        beliefs.doubtful.update(evidence.matches(name, None))
    try:
        _switch_facts(beliefs, kb)
    except Conflict:
        return False
    beliefs.restart_hypotheses(beliefs.hypotheses.published() if beliefs.hypotheses else [])
    beliefs.guard = CycleGuard(beliefs.caches.ancestors, evidence)
    if beliefs.guard.any_cycle() or (beliefs.doubtful and beliefs.impossible(partition.touched)):
        return False
    links = [chain for name in sorted(beliefs.links) for chain in evidence.matches(name, None)]
    return not beliefs.hypotheses or beliefs.hypotheses.possible(links)


def _switch_facts(beliefs: Beliefs, kb: KnowledgeBase) -> None:
    evidence, new = beliefs.evidence, facts_of(kb)
    seq = min([0, *(fact.seq for fact in evidence.facts.values())])
    for chain, fact in list(evidence.facts.items()):
        if chain not in new or new[chain].value != fact.value:
            beliefs.withdraw([fact])
            evidence.hidden.discard(evidence.facts.pop(chain).seq)
    for chain in [chain for chain in new if chain not in evidence.facts]:
        evidence.facts[chain] = new[chain]._replace(seq=(seq := seq - 1))
        beliefs.put_back([evidence.facts[chain]])
        if chain[0] in beliefs.caches.traits.doubtful:
            beliefs.doubtful.add(chain)
