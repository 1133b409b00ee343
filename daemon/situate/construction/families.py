"""Merging the fragment instances that retrieval finds into one instance's family."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from itertools import combinations
from typing import Any, NamedTuple, TypeVar

import numpy as np

from situate.construction.analysis import VariableAnalysis
from situate.construction.combination import Case, Combiner, LocalDistribution, constant
from situate.construction.lines import NO_LINE, Lines, Regression, Regressions
from situate.construction.retrieval import (
    Choice,
    Instance,
    Retrieval,
    Selection,
    TooManyCases,
    explore,
)
from situate.construction.situation import Pattern, Probe, Situation, Slot
from situate.construction.steadiness import is_steady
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
    regressors: tuple[tuple[Pattern, int | None], ...] = ()


class _Reading(NamedTuple):
    """What the first and later families of a variable with numeric parents share."""

    lines: Lines
    regressions: dict[Choice, tuple[Regression, ...]]
    regressors: tuple[tuple[Pattern, int | None], ...]


class Families:
    """Makes families, and shares the local distributions that come out the same."""

    def __init__(self, analysis: VariableAnalysis, most_nodes: int) -> None:
        self.analysis, self._most_nodes = analysis, most_nodes
        self.distributions: dict[tuple[Any, ...], LocalDistribution] = {}
        self._lines: dict[tuple[Regressions, ...], Lines] = {}

    def rebind(self, analysis: VariableAnalysis) -> None:
        """Switch knowledge base, and forget the distributions that it no longer gives."""
        digests = {None, *(r.digest for rs in analysis.kb.residents.values() for r in rs)}
        self.distributions = {
            key: made
            for key, made in self.distributions.items()
            if analysis.signatures.get(made.variable) == self.analysis.signatures[made.variable]
            and all(case.digest in digests for cases in made.influences for case in cases)
            and all(digest in digests for digest, _ in (made.lines.tables if made.lines else ()))
        }
        self._lines = {
            key: made for key, made in self._lines.items() if all(d in digests for d, _ in key)
        }
        self.analysis = analysis

    def find(self, pattern: Pattern, situation: Situation) -> tuple[LiftedFamily, LiftedFamily]:
        """The families of an instance at the first step of its chain, and at later ones.

        For no step in particular, they hold whatever the clocks say and whichever regressors have
        findings, if that changes only their numbers. Otherwise those are temporal contexts.
        """
        if len(self.distributions) > _MOST_STORED:
            self.distributions.clear()
            self._lines.clear()
        analysis, name = self.analysis, pattern[0]
        for any_step in (situation.step is None, False):
            retrievals = [
                Retrieval(
                    analysis.kb, situation, first=first, most=self._most_nodes, any_step=any_step
                )
                for first in (True, False)[: 1 + (name in analysis.lagged)]
            ]
            reading = self._reading(pattern, retrievals) if name in analysis.regressed else None
            found = [self._find(pattern, retrieval, reading) for retrieval in retrievals]
            if not any(retrieval.left_open for retrieval in retrievals) or all(
                not family.gaps and is_steady(analysis, pattern, retrieval)
                for family, retrieval in zip(found, retrievals, strict=True)
            ):
                break
        return found[0], found[-1]

    def _reading(self, pattern: Pattern, retrievals: list[Retrieval]) -> _Reading:
        choices: dict[Choice, None] = {}
        for retrieval in retrievals:
            with suppress(TooManyCases):  # its family has a gap that says so
                for instance in retrieval.instances(pattern):
                    choices.update(
                        (choice, None) for _, choice in retrieval.cases(instance) if choice
                    )
        numbers: dict[Slot, int] = {}
        regressions = {
            choice: tuple(
                Regression(
                    each.alternative,
                    tuple(
                        map(choice.parents.index, each.parents)
                        if len(choice.candidates) > 1
                        else range(len(each.parents))
                    ),
                    tuple(numbers.setdefault(slot, len(numbers)) for slot in each.regressors),
                )
                for each in choice.candidates
            )
            for choice in choices
        }
        key = tuple(dict.fromkeys((c.resident.digest, used) for c, used in regressions.items()))
        if key not in self._lines:
            self._lines[key] = Lines(
                key, {c.resident.digest: c.resident.alternatives for c in choices}
            )
        variables = self.analysis.kb.variables
        regressors = ((p, lag if variables[p[0]].temporal else None) for p, lag in numbers)
        return _Reading(self._lines[key], regressions, tuple(regressors))

    def _find(
        self, pattern: Pattern, retrieval: Retrieval, reading: _Reading | None
    ) -> LiftedFamily:
        try:
            family = self._merge(pattern, retrieval, reading)
        except TooManyCases as error:
            gap = "limit", pattern, str(error)
            unknown = self._constant(pattern[0], (), "uniform", reading)
            family = LiftedFamily(unknown, (), (gap,), (), tuple(retrieval.probes))
        return family._replace(regressors=reading.regressors) if reading else family

    def _merge(
        self, pattern: Pattern, retrieval: Retrieval, reading: _Reading | None
    ) -> LiftedFamily:
        variable = self.analysis.kb.variables[pattern[0]]
        every = [(i, _merged(retrieval.cases(i))) for i in retrieval.instances(pattern)]
        live = [(instance, cases) for instance, cases in every if any(c for _, c in cases)]
        if not live and reading:  # with no finding it is barren, so it never leaves a gap
            nothing = self._constant(pattern[0], (), "no line", reading)
            return LiftedFamily(nothing, (), (), (), tuple(retrieval.probes))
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
        elif (may_be_none and variable.default is None) or _may_lack_a_line(influences[0]):
            gaps["incomplete", pattern, _UNCOVERED] = None
        sizes = tuple(self._size(slot, retrieval) for slot in parents)
        if unknown or any(code == "ambiguous" for code, _, _ in gaps):
            distribution = self._constant(pattern[0], sizes, "uniform", reading)
        else:
            numbered = tuple(
                tuple(self._number(*case, parents, known, retrieval, reading) for case in cases)
                for cases in influences
            )
            distribution = self._combined(
                pattern[0], sizes, numbered, instances, may_be_none, reading and reading.lines
            )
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
        reading: _Reading | None,
    ) -> Case:
        variables = self.analysis.kb.variables
        states = tuple(
            (parents[slot], retrieval.options(slot).index(v) if variables[slot[0][0]].refers else v)
            for slot, v in selection.items()
        )
        if choice is None:
            return Case(states, None)
        arguments = tuple(~known[s] if s in known else parents[s] for s in choice.parents)
        regressions = reading.regressions[choice] if reading else ()
        return Case(states, choice.resident.digest, choice.alternative, arguments, regressions)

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
        lines: Lines | None,
    ) -> LocalDistribution:
        key = name, sizes, influences, may_be_none, lines
        if key not in self.distributions:
            sources: dict[str, Sequence[Distribution]] = {
                instance.resident.digest: instance.resident.alternatives for instance in instances
            }
            combiner = Combiner(self.analysis, name, sizes, sources, lines)
            self.distributions[key] = combiner.build(influences, may_be_none=may_be_none)
        return self.distributions[key]

    def _without_fragments(self, pattern: Pattern, retrieval: Retrieval) -> LiftedFamily:
        name, slot = pattern[0], (pattern, 0)
        variable, status = self.analysis.kb.variables[name], retrieval.reported(slot)
        gaps: tuple[tuple[str, Pattern, str], ...] = ()
        kind = "uniform"
        if variable.refers or (status and (status[0] or name not in self.analysis.kb.residents)):
            kind = "ones"  # the finding is all there is, and must not weigh on anything else
        elif status is None and variable.default is not None:
            kind = "default"
        elif status is None:
            gaps = (("incomplete", pattern, _UNKNOWN),)
        distribution = self._constant(name, (), kind, None, self._size(slot, retrieval))
        return LiftedFamily(distribution, (), gaps, (), tuple(retrieval.probes))

    def _constant(
        self,
        name: str,
        parents: tuple[int, ...],
        kind: str,
        reading: _Reading | None,
        size: int = 0,
    ) -> LocalDistribution:
        lines = reading.lines if reading else None
        size = lines.size if lines else size or self.analysis.size(name)
        key = name, parents, kind, size, lines
        if key not in self.distributions:
            variable = self.analysis.kb.variables[name]
            row = np.full(size, 1.0 if kind == "ones" else 1 / size)
            if kind == "default":
                row = np.array([float(state == variable.default) for state in variable.states])
            elif kind == "no line":
                row = np.eye(1, size, NO_LINE)[0]
            self.distributions[key] = constant(name, parents, row, lines)
        return self.distributions[key]


def _may_lack_a_line(cases: Cases) -> bool:
    """Whether a regressor with no finding would leave only some cases without a distribution."""
    return len(cases) > 1 and any(
        c and c.candidates and c.candidates[-1].doubtful for _, c in cases
    )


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
