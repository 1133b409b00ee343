"""Condition 4 for named entities: cycles that the facts close, with no report at all."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence

from situate.errors import Problem
from situate.knowledge import graphs
from situate.knowledge.checks.contexts import Atom, Search, TooHard, references
from situate.knowledge.kb import NONE, Condition, Fact, KnowledgeBase, Resident, Term
from situate.knowledge.loading.conflicts import LinkGraph, trace
from situate.knowledge.syntax.terms import format_instance

# A value for each attribute, and for each reference that has been followed.
_Referents = dict[str | Term, str]
# A term, and either the states that it must have or the name of what it refers to.
_Goal = tuple[Term, frozenset[str], str | Term | None]


def fact_cycles(kb: KnowledgeBase, recursive: Collection[str]) -> Iterator[Problem]:
    """Cycles through the variables that recur. Only links that the facts settle are followed."""
    facts = _Facts(kb)
    named = dict.fromkeys([*(f.args for f in kb.facts), *((entity,) for entity in facts.types)])
    graph: LinkGraph = {}
    pending = [
        (name, args)
        for name in sorted(recursive)
        for args in named
        if len(args) == len(kb.variables[name].types)
    ]
    try:
        while pending:
            child = pending.pop()
            if (label := format_instance(*child)) not in graph:
                links = graph[label] = {}
                for parent, resident in facts.parents(child):
                    if parent[0] in recursive:
                        links[format_instance(*parent)] = resident
                        pending.append(parent)
    except TooHard:
        pass  # any cycle in the part that was explored is still one
    for cycle in graphs.cycles(graph):
        arcs, place = trace(graph, cycle)
        message = f"the facts close a directed cycle (condition 4): {arcs}"
        yield Problem(place, message, "remove the fact behind one of these links")


class _Facts:
    """The facts, indexed for matching contexts."""

    def __init__(self, kb: KnowledgeBase) -> None:
        self.kb, self.search = kb, Search()
        self.types: dict[str, set[str]] = defaultdict(set)
        # By variable; and by variable, position and entity, where the value comes last.
        self.index: dict[str | tuple[str, int, object], list[Fact]] = defaultdict(list)
        for fact in kb.facts:
            variable = kb.variables[fact.variable]
            self.index[fact.variable].append(fact)
            kinds = (*variable.types, variable.refers)
            for at, (entity, kind) in enumerate(zip((*fact.args, fact.value), kinds, strict=True)):
                self.index[fact.variable, at, entity].append(fact)
                if kind and entity != NONE:
                    self.types[str(entity)].update(kb.supertypes.get(kind, ()))

    def parents(self, child: Atom) -> Iterator[tuple[Atom, Resident]]:
        residents = self.kb.residents.get(child[0], ())
        replaceable = {name for resident in residents for name in resident.ancestors}
        for resident in residents:
            self.search.spend(1)
            if resident.fragment in replaceable:
                continue
            start: _Referents = dict(zip(resident.attributes, child[1], strict=True))
            for binding in self._join(start, _flatten(resident.when)):
                if all(kind in self.types.get(binding[a], ()) for a, kind in resident.subtypes):
                    yield from ((parent, resident) for parent in self._given(resident, binding))

    def _given(self, resident: Resident, binding: _Referents) -> list[Atom]:
        for distribution in resident.alternatives:
            terms = distribution.parents
            steps = [(each, frozenset[str](), each) for term in terms for each in references(term)]
            for full in self._join(binding, steps):
                return [(t.variable, tuple(full[a] for a in t.args)) for t in terms if not t.lag]
        return []

    def _join(self, start: _Referents, steps: Sequence[_Goal]) -> list[_Referents]:
        bindings = [start]
        for step in steps:
            bindings = [found for binding in bindings for found in self._match(binding, *step)]
        return bindings

    def _match(
        self, binding: _Referents, term: Term, states: frozenset[str], referent: str | Term | None
    ) -> Iterator[_Referents]:
        names = (*term.args, referent) if referent else term.args
        known = [(term.variable, at, binding[n]) for at, n in enumerate(names) if n in binding]
        lists = [self.index.get(key, []) for key in known] or [self.index.get(term.variable, [])]
        candidates = min(lists, key=len)
        self.search.spend(1 + len(candidates))
        for fact in candidates:
            if fact.value in states if states else fact.value != NONE:
                found = dict(binding)
                values = zip(names, (*fact.args, str(fact.value)), strict=False)
                if all(found.setdefault(name, value) == value for name, value in values):
                    yield found


def _flatten(when: tuple[Condition, ...]) -> list[_Goal]:
    steps: list[_Goal] = []
    for line in when:
        steps += [(each, frozenset(), each) for each in references(line.term)]
        steps.append((line.term, line.states, line.attribute))
    return steps
