"""Merging the fragment instances that retrieval finds into one instance's family."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple, TypeVar

import numpy as np

from situate.construction.analysis import VariableAnalysis
from situate.construction.combination import Case, Combiner, LocalDistribution, constant
from situate.construction.retrieval import (
    Choice,
    Instance,
    Retrieval,
    Selection,
    TooManyCases,
    explore,
)
from situate.construction.situation import Pattern, Probe, Situation, Slot
from situate.knowledge.kb import Distribution

T = TypeVar("T")
Cases = list[tuple[Selection, Choice | None]]
_UNKNOWN = "has neither a finding nor a distribution"
UNKNOWN_CONTEXT = "is a context that has neither a finding nor a distribution"
_UNCOVERED = "has no distribution in a possible case of its context"
_MOST_COMPARED = 128  # cases, each with every other
_MOST_STORED = 20_000


class LiftedFamily(NamedTuple):
    """A `Family` over symbols."""

    distribution: LocalDistribution
    parents: tuple[Slot, ...]
    gaps: tuple[tuple[str, Pattern, str], ...]
    fragments: tuple[str, ...]
    probes: tuple[Probe, ...]


class Families:
    """Makes families, and shares the local distributions that come out the same."""

    def __init__(self, analysis: VariableAnalysis, most_nodes: int) -> None:
        self.analysis, self._most_nodes = analysis, most_nodes
        self.distributions: dict[tuple[Any, ...], LocalDistribution] = {}

    def rebind(self, analysis: VariableAnalysis) -> None:
        """Switch knowledge base, and forget the distributions that it no longer gives."""
        digests = {None, *(r.digest for rs in analysis.kb.residents.values() for r in rs)}
        self.distributions = {
            key: made
            for key, made in self.distributions.items()
            if analysis.signatures.get(made.variable) == self.analysis.signatures[made.variable]
            and all(case.digest in digests for cases in made.influences for case in cases)
        }
        self.analysis = analysis

    def find(self, pattern: Pattern, situation: Situation, *, first: bool) -> LiftedFamily:
        """The family of an instance at the first step of its chain, or at a later one."""
        if len(self.distributions) > _MOST_STORED:
            self.distributions.clear()
        retrieval = Retrieval(self.analysis.kb, situation, first=first, most=self._most_nodes)
        try:
            return self._merge(pattern, retrieval)
        except TooManyCases as error:
            gap = "limit", pattern, str(error)
            unknown = self._constant(pattern[0], (), "uniform")
            return LiftedFamily(unknown, (), (gap,), (), tuple(retrieval.probes))

    def _merge(self, pattern: Pattern, retrieval: Retrieval) -> LiftedFamily:
        variable = self.analysis.kb.variables[pattern[0]]
        every = [(i, _merged(retrieval.cases(i))) for i in retrieval.instances(pattern)]
        live = [(instance, cases) for instance, cases in every if any(c for _, c in cases)]
        if not live:
            return self._without_fragments(pattern, retrieval)
        instances, influences = [i for i, _ in live], [cases for _, cases in live]
        gaps: dict[tuple[str, Pattern, str], None] = {}
        if variable.combine is None:
            joint = _merged(explore(lambda selection: _first(retrieval, instances, selection, 2)))
            clash = next((choices for _, choices in joint if len(choices) > 1), None)
            if clash:
                names = " and ".join(choice.resident.fragment for choice in clash)
                gaps["ambiguous", pattern, f"is resident in {names}, and has no `combine`"] = None
            may_be_none = any(not choices for _, choices in joint)
            # The parents of a clashing fragment still decide what is relevant.
            mentioned = influences
            influences = [[(selection, next(iter(choices), None)) for selection, choices in joint]]
        else:
            mentioned = influences
            may_be_none = not any(
                all(choice for _, choice in cases) for cases in influences
            ) and any(
                not choices for _, choices in explore(lambda s: _first(retrieval, instances, s, 1))
            )
        parents, known, unknown = self._sort_parents([*influences, *mentioned], retrieval)
        if unknown:  # until it is known, no clash or missing case is certain
            gaps = {("incomplete", slot[0], reason): None for slot, reason in unknown.items()}
        elif may_be_none and variable.default is None:
            gaps["incomplete", pattern, _UNCOVERED] = None
        sizes = tuple(self._size(slot, retrieval) for slot in parents)
        if unknown or any(code == "ambiguous" for code, _, _ in gaps):
            distribution = self._constant(pattern[0], sizes, "uniform")
        else:
            numbered = tuple(
                tuple(self._number(*case, parents, known, retrieval) for case in cases)
                for cases in influences
            )
            distribution = self._combined(pattern[0], sizes, numbered, instances, may_be_none)
        fragments = tuple(dict.fromkeys(instance.resident.fragment for instance in instances))
        return LiftedFamily(
            distribution, tuple(parents), tuple(gaps), fragments, tuple(retrieval.probes)
        )

    def _sort_parents(
        self, influences: Sequence[Cases], retrieval: Retrieval
    ) -> tuple[dict[Slot, int], dict[Slot, int], dict[Slot, str]]:
        """Tell real parents from inputs whose values are known, and from missing ones."""
        kb = self.analysis.kb
        parents: dict[Slot, int] = {}
        known: dict[Slot, int] = {}
        unknown: dict[Slot, str] = {}
        for cases in influences:
            for selection, choice in cases:
                blocked = False  # what only matters given an unknown context is not asked for yet
                for slot in (*selection, *(choice.parents if choice else ())):
                    if slot[0][0] in kb.residents:
                        parents.setdefault(slot, len(parents))
                    elif len(options := retrieval.options(slot)) == 1:
                        known[slot] = options[0]
                    elif retrieval.status(slot) is not None:
                        parents.setdefault(slot, len(parents))
                    elif not blocked:
                        blocked = slot in selection
                        if blocked or slot not in unknown:
                            unknown[slot] = UNKNOWN_CONTEXT if blocked else _UNKNOWN
        return parents, known, unknown

    def _number(
        self,
        selection: Selection,
        choice: Choice | None,
        parents: dict[Slot, int],
        known: dict[Slot, int],
        retrieval: Retrieval,
    ) -> Case:
        variables = self.analysis.kb.variables
        states = tuple(
            (parents[slot], retrieval.options(slot).index(v) if variables[slot[0][0]].refers else v)
            for slot, v in selection.items()
        )
        if choice is None:
            return Case(states, None)
        arguments = tuple(~known[s] if s in known else parents[s] for s in choice.parents)
        return Case(states, choice.resident.digest, choice.alternative, arguments)

    def _size(self, slot: Slot, retrieval: Retrieval) -> int:
        if self.analysis.kb.variables[slot[0][0]].refers:
            return len(retrieval.options(slot))
        return self.analysis.size(slot[0][0])

    def _combined(
        self,
        name: str,
        sizes: tuple[int, ...],
        influences: tuple[tuple[Case, ...], ...],
        instances: list[Instance],
        may_be_none: bool,
    ) -> LocalDistribution:
        key = name, sizes, influences, may_be_none
        if key not in self.distributions:
            sources: dict[str, Sequence[Distribution]] = {
                instance.resident.digest: instance.resident.alternatives for instance in instances
            }
            combiner = Combiner(self.analysis, name, sizes, sources)
            self.distributions[key] = combiner.build(influences, may_be_none=may_be_none)
        return self.distributions[key]

    def _without_fragments(self, pattern: Pattern, retrieval: Retrieval) -> LiftedFamily:
        name, slot = pattern[0], (pattern, 0)
        variable, status = self.analysis.kb.variables[name], retrieval.status(slot)
        gaps: tuple[tuple[str, Pattern, str], ...] = ()
        kind = "uniform"
        if variable.refers or (status and (status[0] or name not in self.analysis.kb.residents)):
            kind = "ones"  # the finding is all there is, and must not weigh on anything else
        elif status is None and variable.default is not None:
            kind = "default"
        elif status is None:
            gaps = (("incomplete", pattern, _UNKNOWN),)
        distribution = self._constant(name, (), kind, self._size(slot, retrieval))
        return LiftedFamily(distribution, (), gaps, (), tuple(retrieval.probes))

    def _constant(
        self, name: str, parents: tuple[int, ...], kind: str, size: int = 0
    ) -> LocalDistribution:
        size = size or self.analysis.size(name)
        key = name, parents, kind, size
        if key not in self.distributions:
            variable = self.analysis.kb.variables[name]
            row = np.full(size, 1.0 if kind == "ones" else 1 / size)
            if kind == "default":
                row = np.array([float(state == variable.default) for state in variable.states])
            self.distributions[key] = constant(name, parents, row)
        return self.distributions[key]


def _merged(cases: list[tuple[Selection, T]]) -> list[tuple[Selection, T]]:
    """Uncertain values that make no difference are no parents."""
    if all(result == cases[0][1] for _, result in cases):
        return [({}, cases[0][1])]
    slots = {slot: None for selection, _ in cases for slot in selection}
    for slot in slots if len(cases) <= _MOST_COMPARED else ():
        if not any(
            one != other and all(b.get(s, value) == value for s, value in a.items() if s != slot)
            for (a, one), (b, other) in combinations(cases, 2)
        ):
            chosen = next((selection[slot] for selection, _ in cases if slot in selection), 0)
            cases = [
                ({s: value for s, value in selection.items() if s != slot}, result)
                for selection, result in cases
                if selection.get(slot, chosen) == chosen
            ]
    return cases


def _first(
    retrieval: Retrieval, instances: list[Instance], selection: Selection, most: int
) -> list[Choice]:
    choices = []
    for instance in instances:
        if choice := retrieval.choose(instance, selection):
            choices.append(choice)
            if len(choices) == most:
                break
    return choices
