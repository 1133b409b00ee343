"""Whether a knowledge base can be split among workspaces, by the keys of its entities.

A *key* is a part of an entity's name. Given every variable that they share, entities of different
keys must be independent, and then each workspace needs only its own keys' reports and the shared
ones. That holds if nothing links two keys, and no shared parent can be hidden. What the files
alone cannot settle is settled by refusing the reports that would break it.
"""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from hashlib import blake2b

from situate.construction.analysis import VariableAnalysis
from situate.construction.recursion import recursive_variables
from situate.errors import Place, Problem
from situate.knowledge.graphs import reachable
from situate.knowledge.kb import (
    NONE,
    TOGETHER,
    KnowledgeBase,
    Resident,
    regressors_of,
    subterms,
    terms_of,
)

FIRST = 0  # the shard that speaks for what has no entity
_REMEMBERED = 1 << 16  # names
_GIVE_A_KEY = "name entities like site1/hall and set cluster.key to '^[^/]+', or use shards: 1"
_ONE_SHARD = "use shards: 1"


class Sharding:
    """`pattern` finds the key in a name. A name that it does not match is its own key."""

    def __init__(self, shards: int, pattern: str | None = None) -> None:
        self.shards, self.pattern = shards, pattern
        self._search = re.compile(pattern).search if pattern else None
        self.shard_of = lru_cache(maxsize=_REMEMBERED)(self._shard_of)

    def key_of(self, entity: str) -> str:
        found = self._search(entity) if self._search else None
        return (found and found[0]) or entity

    def _shard_of(self, entity: str) -> int:
        # Stored reports lie where this puts them, so it can never change.
        key = self.key_of(entity).encode(errors="surrogatepass")
        return int.from_bytes(blake2b(key, digest_size=8).digest()) % self.shards

    def apart(self, entities: Sequence[str]) -> tuple[str, str] | None:
        """Two of the entities that may not be linked. Keys decide, and not the luck of a hash."""
        if len(entities) < 2 or self.shards == 1:
            return None
        key = self.key_of(entities[0])
        return next(((entities[0], e) for e in entities[1:] if self.key_of(e) != key), None)

    def part(self, kb: KnowledgeBase, shard: int) -> KnowledgeBase:
        """The knowledge base with only one shard's facts and targets."""
        facts = (f for f in kb.facts if not f.args or self.shard_of(f.args[0]) == shard)
        targets = (
            target
            for target in kb.targets
            if target.args is None
            or (self.shard_of(target.args[0]) if target.args else FIRST) == shard
        )
        return dataclasses.replace(kb, facts=tuple(facts), targets=tuple(targets))


def shared_inputs(kb: KnowledgeBase) -> dict[str, Resident]:
    """The variables with no entity on which entities depend, each with one fragment that does."""
    return {
        term.variable: resident
        for resident in kb.all_residents()
        if resident.attributes
        for term in terms_of(resident)
        if not term.args and not kb.variables[term.variable].clock
    }


def obstacles(kb: KnowledgeBase, sharding: Sharding, whole: Place) -> list[Problem]:
    """All that stops the split. `whole` stands in for the places that are not kept."""
    if sharding.shards == 1:
        return []
    found = (
        *_links(kb, sharding),
        *_hidden_parents(kb),
        *_refusable_inputs(kb),
        *_ranges(kb),
        *_gates(kb),
        *_facts_and_targets(kb, sharding),
    )
    problems = (Problem(at or whole, f"cannot be sharded: {why}", hint) for at, why, hint in found)
    return sorted(set(problems))


_Found = Iterator[tuple[Place | None, str, str]]


def _links(kb: KnowledgeBase, sharding: Sharding) -> _Found:
    for name, variable in kb.variables.items():
        if variable.refers and not variable.types:
            why = f"the reference {name} has no entity, so it may lead to any shard"
            yield variable.place, why, _ONE_SHARD
        elif sharding.pattern is None and (variable.refers or len(variable.types) > 1):
            kind = "reference" if variable.refers else "variable"
            why = f"the {kind} {name} links entities, and each entity is its own key"
            yield variable.place, why, _GIVE_A_KEY


def _hidden_parents(kb: KnowledgeBase) -> _Found:
    for name, child in shared_inputs(kb).items():
        if name in kb.residents and not kb.variables[name].numeric:
            why = (
                f"{name} has a distribution and no entity, and {child.variable} depends on it, so "
                "wherever it is unreported each entity is evidence about all others"
            )
            hint = (
                f"give {name} an entity, or report it and drop its distribution, or use shards: 1"
            )
            yield kb.variables[name].place, why, hint
    for name, sources in VariableAnalysis(kb).remembered.items():
        below = sorted(source for source in sources if kb.variables[source].types)
        if below and not kb.variables[name].types:
            why = f"the chain {name} has no entity, and any entity's {below[0]} can start it"
            yield kb.variables[name].place, why, _ONE_SHARD


def _refusable_inputs(kb: KnowledgeBase) -> _Found:
    """Every shard must accept the same shared reports, so none may contradict one entity's."""
    zeros, cyclic = VariableAnalysis(kb).may_be_impossible.keys(), recursive_variables(kb).keys()
    inputs = shared_inputs(kb).keys()

    def parents(name: str) -> Iterable[str]:
        return (t.variable for r in kb.residents.get(name, ()) for t in terms_of(r))

    for resident in kb.all_residents():
        # These choose among parents, and so can close a cycle or start a chain earlier.
        selectors = {condition.term.variable for condition in resident.when}
        selectors |= {t.variable for each in resident.alternatives for t in regressors_of(each)}
        used = {term.variable for term in terms_of(resident)} if resident.attributes else set()
        for name in used & inputs:
            reach = {resident.variable}
            if name in selectors:
                reach = reachable(reach, parents)
            if culprit := min(reach & zeros, default=None):
                risk = f"have probability zero on one shard alone, by a zero in {culprit}"
                yield resident.place, f"a report of {name} could {risk}", "replace the zeros"
            elif name in selectors and resident.variable in cyclic:
                risk = f"close a cycle of {resident.variable} on one shard alone"
                yield resident.place, f"a report of {name} could {risk}", _ONE_SHARD


def _ranges(kb: KnowledgeBase) -> _Found:
    """An attribute stays within the key only if reported links tie it to the resident's own."""
    for resident in kb.all_residents():
        lines = [
            (
                condition.term.variable,
                {a for term in subterms(condition.term) for a in term.args if isinstance(a, str)}
                | ({condition.attribute} if condition.attribute else set()),
            )
            for condition in resident.when
        ]
        tied = set(resident.attributes)
        for _ in lines:
            tied.update(*(each for name, each in lines if name not in kb.residents and each & tied))
        for name, attributes in lines:
            if loose := min(attributes - tied, default=None):
                why = (
                    f"in the fragment {resident.fragment}, {name} lets {loose} range over the "
                    "entities of every shard"
                )
                yield resident.place, why, "tie it by a relation that is reported, or use shards: 1"


def _gates(kb: KnowledgeBase) -> _Found:
    for hypothesis in kb.hypotheses:
        if not any(kb.variables[name].refers for name in hypothesis.gate.same):
            same = ", ".join(hypothesis.gate.same)
            why = (
                f"the gate of the hypothesis {hypothesis.name}{f' (same: {same})' if same else ''} "
                "lets entities of different keys join one group"
            )
            place = kb.variables[hypothesis.roles[0].link].place
            yield place, why, "add a reference to the gate's `same`, or use shards: 1"


def _facts_and_targets(kb: KnowledgeBase, sharding: Sharding) -> _Found:
    for fact in kb.facts if sharding.pattern else ():
        linked = kb.variables[fact.variable].refers and fact.value != NONE
        if pair := sharding.apart([*fact.args, *[str(fact.value)] * bool(linked)]):
            why = f"a fact of {fact.variable} links {pair[0]} and {pair[1]}, whose keys differ"
            yield fact.place, why, "rename them, or change cluster.key"
    for target in kb.targets:
        variable = kb.variables.get(target.variable)
        paired = len(variable.types) > 1 if variable else target.variable == TOGETHER
        if paired and (target.args is None or sharding.apart(target.args)):
            why = f"the target {target.variable} pairs entities of different keys"
            yield (
                variable.place if variable else None,
                why,
                "list its instances, each within one key",
            )
