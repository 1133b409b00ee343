"""The earliest report that a chain with a `t-1` parent remembers. It starts no later than that.

Such a report is on a temporal ancestor, or below one and about the same entities. Ancestors are
chains here, not nodes: an arc counts if any case of the temporal contexts and references has it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from situate.construction.by_context import ByContext
from situate.construction.query_graph import ancestry
from situate.construction.retrieval import Retrieval, TooManyCases
from situate.construction.situation import Pattern, Situation, key_of
from situate.evidence.findings import Chain, Finding
from situate.evidence.view import Key, View, Wrapped, candidates_key, first_key
from situate.knowledge.kb import NONE, KnowledgeBase
from situate.knowledge.memory import remembered

Lineage = dict[Chain, Sequence[Chain]]  # a chain and its temporal ancestors, with their parents
LiftedArcs = dict[Pattern, set[int]]  # the parents of `_Arcs`, over symbols


class Start(NamedTuple):
    """The step of that report, if there is one, and what may change it."""

    step: int | None
    keys: set[Key]


class _Arcs(NamedTuple):
    parents: dict[Chain, set[str]]  # each with the entities that a `when` binds on the way
    keys: list[Key]


class _AnyStep(Wrapped):
    """A temporal context may have any state, and a reference any value that it has ever had.

    A regressor may have a finding or not.
    """

    def __init__(self, kb: KnowledgeBase, base: View) -> None:
        super().__init__(base)
        self._variables = kb.variables

    def finding(self, chain: Chain, step: int | None = None) -> Finding | None:
        if step is None:
            return self._base.finding(chain)
        states = self._variables[chain[0]].states
        if states:
            return Finding(logs=dict.fromkeys(range(len(states)), 0.0))
        return Finding(logs=dict.fromkeys((NONE, *self.candidates(chain)), 0.0))


class Memory:
    """Good until the evidence changes."""

    def __init__(self, kb: KnowledgeBase, view: View, cache: ByContext[LiftedArcs]) -> None:
        self._kb, self._view, self._cache = kb, view, cache
        self._any_step = _AnyStep(kb, view)
        self._arcs: dict[Chain, _Arcs] = {}

    def start(self, chain: Chain) -> Start:
        view, names = self._view, remembered(self._kb).get(chain[0])
        if names is None:
            return Start(None, set())
        keys: set[Key] = set()
        lineage = self._lineage(chain, keys)
        ancestors = {parent for parents in lineage.values() for parent in parents}
        on = [each for each in ancestors if each[1] or not chain[1]]
        keys.update(first_key(name, args[0] if args else None) for name, args in on)
        best = min((step for step in map(view.first_said, on) if step is not None), default=None)
        below: list[tuple[int, Chain, set[Chain]]] = []
        for entity, above in self._named(chain, lineage, ancestors):
            for name in names:
                keys.add(first_key(name, entity))
                firsts = ((view.first_said(each), each) for each in view.matches(name, entity))
                below += ((step, each, above) for step, each in firsts if step is not None)
        for step, reported, above in sorted(below, key=lambda entry: entry[:2]):
            if best is not None and step >= best:
                break
            if any(not above.isdisjoint(p) for p in self._lineage(reported, keys).values()):
                return Start(step, keys)
        return Start(best, keys)

    def _named(
        self, chain: Chain, lineage: Lineage, ancestors: set[Chain]
    ) -> Iterator[tuple[str | None, set[Chain]]]:
        """Each entity whose reports count, or None for any, with the ancestors to be below."""
        if not chain[1]:
            yield None, ancestors
            return
        yield from ((entity, ancestors) for entity in chain[1])
        bound: dict[str, list[Chain]] = {}
        for child in lineage:
            for parent, entities in self._arcs[child].parents.items():
                for entity in entities.difference(chain[1]):
                    bound.setdefault(entity, []).append(parent)
        for entity, parents in bound.items():
            yield entity, set(ancestry(parents, lineage.__getitem__))

    def _lineage(self, chain: Chain, keys: set[Key]) -> Lineage:
        def parents(child: Chain) -> list[Chain]:
            if child not in self._arcs:
                self._arcs[child] = self._retrieve(child)
            keys.update(self._arcs[child].keys)
            return list(self._arcs[child].parents)

        return ancestry([chain], parents)

    def _lifted(self, pattern: Pattern, situation: Situation) -> LiftedArcs:
        kb, parents = self._kb, LiftedArcs()
        for first in (True, False):
            retrieval = Retrieval(kb, situation, first=first)
            with suppress(TooManyCases):  # the chain's family has a gap that says so
                for instance in retrieval.instances(pattern):
                    own = instance.resident.attributes
                    bound = [e for a, e in instance.binding.items() if a not in own]
                    for parent in retrieval.inputs(instance):
                        if kb.variables[parent[0]].evolves:
                            parents.setdefault(parent, set()).update(bound)
        return parents

    def _retrieve(self, chain: Chain) -> _Arcs:
        kb = self._kb
        situation = Situation(kb, self._any_step, 0)
        if (lifted := self._cache.find(pattern := situation.lift(chain), situation)) is None:
            lifted = self._lifted(pattern, situation)
            self._cache.store(pattern, situation.trace.items(), lifted)
        names = situation.names
        parents = {situation.ground(p): {names[e] for e in bound} for p, bound in lifted.items()}
        keys: list[Key] = []
        for probe in situation.trace:
            if probe[0] != "status":
                keys.append(key_of(probe, situation))
            elif not (variable := kb.variables[probe[1][0]]).temporal:
                keys.append(situation.ground(probe[1]))
            elif variable.refers:
                keys.append(candidates_key(situation.ground(probe[1])))
        return _Arcs(parents, keys)
