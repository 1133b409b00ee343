"""Watching for directed cycles among instances, whether or not any question has met them yet.

Only variables that can be their own ancestors within one step are watched.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice, product

from situate.construction.ancestors import AncestorGraphs
from situate.construction.families import UNKNOWN_CONTEXT
from situate.construction.nodes import Chain
from situate.construction.query_graph import ancestry
from situate.construction.recursion import linking_variables, recursive_variables
from situate.evidence.evidence import Evidence, Update
from situate.evidence.view import Key, Wrapped
from situate.knowledge.graphs import on_a_cycle
from situate.knowledge.kb import NONE

_ANYONE = "*"  # fills the attributes that a cycle does not run through
_MANY_PARENTS = 32
_RECENT = 1000  # steps; a cycle at an older one shows as an error of the questions that meet it


class _Reported(Wrapped):
    """Relations that nobody has reported get no report refused. A question meets their cycles."""

    def entities(self, type_: str) -> list[str]:
        return []


class CycleGuard:
    """The arcs among the instances of recursive variables, kept in step with the evidence."""

    def __init__(self, ancestors: AncestorGraphs, evidence: Evidence) -> None:
        self._ancestors, self._evidence, self._kb = ancestors, evidence, evidence.kb
        self._view = _Reported(evidence)
        self.variables = recursive_variables(self._kb)
        self._linking = linking_variables(self._kb, self.variables)
        self._parents: dict[Chain, Sequence[Chain]] = {}
        self._children: dict[Chain, dict[Chain, None]] = {}
        self._readers: dict[Key, dict[Chain, None]] = {}
        self._sources: dict[Chain, None] = {}  # temporal contexts that have been read
        self._deferred: dict[frozenset[str], Chain] = {}  # one for each set of variables
        known = [c for name in sorted(self.variables) for c in evidence.matches(name, None)]
        for entity in filter(self._is_linked, evidence.types) if self.variables else ():
            known += self._instances([entity])
        self._refresh(known)

    def any_cycle(self) -> list[Chain]:
        """A cycle that is there now, if there is one."""
        return on_a_cycle(self._parents) or self._at_recent_steps(list(self._parents))

    def update(self, update: Update) -> list[Chain]:
        """Follow a change of the evidence, and return a cycle that it has closed, if any."""
        chain, step, before, after, keys, entities = update
        stale = [reader for key in keys for reader in self._readers.get(key, ())]
        named = [*chain[1], *(e for e in (after.entities() if after else ()) if e != NONE)]
        if step is None and (before and before.status) != (after and after.status):
            stale += self._readers.get(chain, ())
        for entity in filter(self._is_linked, entities):
            stale += self._instances([entity])
        if keys and self._linking and chain[0] in self._linking:
            stale += (c for e in named for c in self._instances([e]) if c not in self._parents)
        if keys and len(named) > 1 and chain[0] in self._ancestors.families.analysis.structural:
            stale += (c for c in self._instances(named[:8]) if c not in self._parents)
        if chain[0] in self.variables and chain not in self._parents:
            stale.append(chain)
        if not stale and not self._deferred and step is None:
            return []
        grown = self._refresh(stale, named if len(set(named)) == len(named) else None)
        for node in grown:
            if cycle := self._through(node):
                return cycle
        if step is not None and chain in self._readers:
            return self._at_steps(list(self._readers[chain]), (step, step + 1))
        return self._at_recent_steps(stale) if stale else []

    def _is_linked(self, entity: str) -> bool:
        """Whether a cycle might run through an entity, or has been looked for there."""
        return (
            self._linking is None
            or any((name, (entity,)) in self._parents for name in self.variables)
            or any(chain[0] in self._linking for chain in self._evidence.chains(entity))
        )

    def _instances(self, entities: list[str]) -> Iterator[Chain]:
        for name in sorted(self.variables):
            types = self._kb.variables[name].types
            fitting = [
                [*(e for e in entities if self._evidence.is_a(e, t)), _ANYONE] for t in types
            ]
            for args in product(*fitting):
                if not args or set(args) != {_ANYONE}:
                    yield name, args
            if len(types) == 1 and (name, (entities[0],)) in self._parents:
                yield name, (entities[0],)

    def _resolve(self, chain: Chain, step: int | None) -> list[Chain]:
        parents: dict[Chain, None] = {}
        for family in self._ancestors.at(chain, self._view, step):
            read = [context for context, _ in (*family.contexts, *family.regressors)]
            for key in (*family.watches, *read):
                self._readers.setdefault(key, {})[chain] = None
            for context in read:
                if self._kb.variables[context[0]].evolves:
                    self._sources[context] = None
            # A temporal regressor is a parent only at the steps where it has a finding.
            regressors = [r for r in family.regressors_in_use() if step is not None or r[1] is None]
            # While a context is unknown, its report may yet rule the arcs out.
            if not any(gap.reason == UNKNOWN_CONTEXT for gap in family.gaps):
                parents.update(
                    (p, None)
                    for p, lag in (*family.parents, *regressors)
                    if not lag and p[0] in self.variables[chain[0]]
                )
        return list(parents)

    def _refresh(self, stale: Iterable[Chain], named: list[str] | None = None) -> list[Chain]:
        """Retrieve fragments anew, and return the instances that have gained parents.

        An effect of many causes waits while no cycle can run through it, or each further cause
        would cost as much as all before. `named` are the entities of the report.
        """
        todo, grown = dict.fromkeys(stale), list[Chain]()
        for chain in list(todo) if named else ():
            costly = len(self._parents.get(chain, ())) > _MANY_PARENTS
            if costly and self._deferred.setdefault(self.variables[chain[0]], chain) == chain:
                del todo[chain]
        while todo or (todo := self._overdue(named, grown)):
            chain = todo.popitem()[0]
            old = self._parents.get(chain, ())
            known = all(e == _ANYONE or e in self._evidence.types for e in chain[1])
            new = self._parents[chain] = self._resolve(chain, None) if known else []
            self._children.setdefault(chain, {})
            for parent in old:
                del self._children[parent][chain]
            for parent in new:
                self._children.setdefault(parent, {})[chain] = None
                if parent not in self._parents:
                    todo[parent] = None
            if not set(new) <= set(old):
                grown.append(chain)
        return grown

    def _overdue(self, named: list[str] | None, grown: list[Chain]) -> dict[Chain, None]:
        """The waiting instances whose descendants may have become their ancestors."""
        overdue: dict[Chain, None] = {}
        for group, chain in list(self._deferred.items()):
            below = list(islice(_walk(chain, self._children.__getitem__), _MANY_PARENTS))
            others = set(named or ()).difference(chain[1])
            linked = len(below) == _MANY_PARENTS or any(not others.isdisjoint(c[1]) for c in below)
            if named is None or (below and (grown or linked)):
                overdue[self._deferred.pop(group)] = None
        return overdue

    def _through(self, start: Chain) -> list[Chain]:
        """Search up and down in turns: whichever side ends first shows that there is no cycle."""
        searches = _walk(start, self._parents.__getitem__), _walk(start, self._children.__getitem__)
        if not any(start in pair for pair in zip(*searches, strict=False)):
            return []
        return on_a_cycle(ancestry([start], self._parents.__getitem__))

    def _at_recent_steps(self, chains: list[Chain]) -> list[Chain]:
        last = self._evidence.last_step
        runs = (
            run for c in list(self._sources) for run in self._evidence.runs(c, last - _RECENT, last)
        )
        return self._at_steps(chains, sorted({run[0] + lag for run in runs for lag in (0, 1)}))

    def _at_steps(self, chains: list[Chain], steps: Iterable[int]) -> list[Chain]:
        for step in steps:
            if cycle := on_a_cycle(ancestry(chains, lambda c, at=step: self._resolve(c, at))):  # type: ignore[misc]
                return cycle
        return []


def _walk(start: Chain, onward: Callable[[Chain], Iterable[Chain]]) -> Iterator[Chain]:
    seen: set[Chain] = set()
    stack = [iter(onward(start))]
    while stack:
        node = next(stack[-1], None)
        if node is None:
            stack.pop()
        elif node not in seen:
            seen.add(node)
            yield node
            stack.append(iter(onward(node)))
