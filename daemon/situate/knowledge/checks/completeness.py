"""The four conditions of Mahoney and Laskey (1998, section 3.2), and the verdict that follows.

1. Every variable that is not a context has a distribution in each context.
2. Fragments that apply together can be combined.
3. A parent's identifying attributes are also its child's.
4. The link graph has no directed cycle.

All four make a knowledge base strongly complete. Without 3 it is complete, and without 1 it is
complete for some queries only. A breach of 2 or 4 is an error.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import reduce
from operator import or_
from typing import Literal

from situate.errors import Place, Problem
from situate.knowledge.checks.acyclicity import cycles, inputs
from situate.knowledge.checks.contexts import (
    Aspect,
    Context,
    Search,
    SymbolicRetrieval,
    TooHard,
    as_text,
    attributes,
    conjoin,
    describe,
    references,
)
from situate.knowledge.checks.grounding import fact_cycles
from situate.knowledge.kb import KnowledgeBase, Resident, Variable, regressors_of, terms_of
from situate.knowledge.loading.conflicts import COMBINE_HINT, CYCLE_HINT, usable
from situate.knowledge.syntax.text import listing

Verdict = Literal["strongly complete", "complete", "complete for some queries only"]


@dataclass(frozen=True, slots=True, order=True)
class Remark:
    """Something that bears on a condition. A breach decides the verdict; a note does not."""

    condition: int
    place: Place
    message: str
    breach: bool = False


@dataclass(slots=True)
class Completeness:
    """What the conditions show. There is a verdict only if there are no errors."""

    errors: list[Problem] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)

    def holds(self, condition: int) -> bool:
        return not any(each.breach and each.condition == condition for each in self.remarks)

    @property
    def verdict(self) -> Verdict:
        if not self.holds(1):
            return "complete for some queries only"
        return "strongly complete" if self.holds(3) else "complete"


def assess(kb: KnowledgeBase) -> Completeness:
    """Test all four conditions."""
    result = Completeness()
    contexts = context_variables(kb)
    subtypes: dict[str, set[str]] = defaultdict(set)
    for kind, supertypes in kb.supertypes.items():
        for supertype in supertypes:
            subtypes[supertype].add(kind)
    read = {term.variable for resident in kb.all_residents() for term in terms_of(resident)}
    for variable in kb.variables.values():
        residents = kb.residents.get(variable.name, ())
        if variable.numeric and variable.name in read and not residents:
            continue  # it is a parent only where it has a reading
        retrievals = [SymbolicRetrieval(kb, each, residents[0].attributes) for each in residents]
        applying = [(each, c) for each in retrievals if (c := each.context()) is not None]
        result.remarks += _coverage(variable, applying, variable.name in contexts)
        if not variable.combine:
            _overlaps(subtypes, variable, applying, result)
        result.remarks += (note for each in residents for note in _attributes(kb, each))
    _cycles(kb, result)
    result.remarks = sorted(set(result.remarks))
    return result


def context_variables(kb: KnowledgeBase) -> set[str]:
    """The variables that select fragments or gate hypotheses."""
    names = {c.term.variable for r in kb.all_residents() for c in r.when}
    for hypothesis in kb.hypotheses:
        names.update(hypothesis.gate.same, (hypothesis.gate.distance or ("", "", 0))[:2])
    return names


def _coverage(
    variable: Variable, applying: list[tuple[SymbolicRetrieval, Context]], is_context: bool
) -> Iterator[Remark]:
    if variable.refers or variable.clock or variable.default is not None:
        return
    name, place = variable.name, variable.place or Place(variable.name)
    try:
        gap = _gap(applying)
    except TooHard:
        message = f"{name} has too many contexts to tell if they are all covered"
        yield Remark(1, place, message, True)
        return
    if gap is None:
        return
    where = f" where {describe(gap)}" if gap else ""
    if is_context:
        yield Remark(1, place, f"{name} is a context with no distribution{where}: report it")
    elif len(applying) == 1 and _stands_alone(applying[0][0].resident):
        yield Remark(1, place, f"a reading of {name} says nothing{where}")
    else:
        yield Remark(1, place, f"{name} has no distribution{where}", True)


def _stands_alone(resident: Resident) -> bool:
    """Whether it has numeric parents, and no uncertain case could decide if it has a line."""
    certain = not (resident.when or any(any(references(term)) for term in terms_of(resident)))
    return certain and any(map(regressors_of, resident.alternatives))


def _gap(applying: list[tuple[SymbolicRetrieval, Context]]) -> Context | None:
    """A case in which no fragment gives a distribution."""
    search = Search()
    covers: dict[str, list[Context]] = {}
    for retrieval, context in applying:
        cases = (conjoin(context, retrieval.existence(d)) for d in usable(retrieval.resident))
        covers[retrieval.resident.fragment] = [case for case in cases if case is not None]
    gap = search.counterexample({}, [case for cases in covers.values() for case in cases])
    for retrieval, context in applying:
        resident = retrieval.resident
        if gap is None and resident.ancestors and context not in covers[resident.fragment]:
            # It replaces its ancestors even where none of its own alternatives can be used.
            rest = [c for name in covers if name not in resident.ancestors for c in covers[name]]
            gap = search.counterexample(context, rest)
    return gap


def _overlaps(
    subtypes: dict[str, set[str]],
    variable: Variable,
    applying: list[tuple[SymbolicRetrieval, Context]],
    result: Completeness,
) -> None:
    # Sets of fragments are bits, so that thousands of them need not be compared in pairs.
    testing: dict[Aspect, int] = {}
    allowing: dict[tuple[Aspect, str], int] = {}
    asking: dict[tuple[str, str], int] = {}
    earlier: dict[str, int] = {}
    applying = sorted(applying, key=lambda pair: len(pair[0].resident.ancestors))
    for number, (retrieval, context) in enumerate(applying):
        resident, bit = retrieval.resident, 1 << number
        if retrieval.matched:
            message = (
                f"{resident.fragment} applies once for each {listing(retrieval.matched)} that its "
                f"when matches, and {variable.name} has no combine: a second match is an error"
            )
            result.remarks.append(Remark(2, resident.place, message))
        rivals = (bit - 1) & ~sum(earlier.get(name, 0) for name in resident.ancestors)
        for aspect, allowed in context.items():
            agreeing = reduce(or_, (allowing.get((aspect, value), 0) for value in allowed))
            rivals &= agreeing | ~testing.get(aspect, 0)
            testing[aspect] = testing.get(aspect, 0) | bit
            for value in allowed:
                allowing[aspect, value] = allowing.get((aspect, value), 0) | bit
        earlier[resident.fragment] = bit
        typed = rivals
        for attribute, kind in (aspect.subtype for aspect in context if aspect.subtype):
            for (other_attribute, other_kind), those in asking.items():
                if attribute == other_attribute and subtypes[kind].isdisjoint(subtypes[other_kind]):
                    rivals &= ~those
            asking[attribute, kind] = asking.get((attribute, kind), 0) | bit
        if rivals:
            rival, other = applying[rivals.bit_length() - 1]
            both = conjoin(other, context)
            message = (
                f"the fragments {rival.resident.fragment} and {resident.fragment} both give "
                f"{variable.name} {f'where {describe(both)}' if both else 'in every context'}"
                ", and it has no combine (condition 2)"
            )
            hint = f"make their contexts exclude each other, {COMBINE_HINT}"
            result.errors.append(Problem(resident.place, message, hint))
        elif typed:
            message = (
                f"{variable.name} has no combine, so no entity may have two of the subtypes "
                "that its fragments are for"
            )
            result.remarks.append(Remark(2, variable.place or resident.place, message))


def _attributes(kb: KnowledgeBase, resident: Resident) -> Iterator[Remark]:
    links = kb.links()
    for term in inputs(resident):
        if all(arg in resident.attributes for arg in term.args):
            continue
        means = [
            f"the hypothesis {links[name].name}" if name in links else f"the reference {name}"
            for name in (reference.variable for reference in references(term))
        ]
        if any(name not in resident.attributes for name in attributes(term)):
            means.append("when")
        message = f"{resident.variable} depends on {as_text(term, {})}"
        binders = " and ".join(dict.fromkeys(means))
        yield Remark(3, resident.place, f"{message}, bound by {binders}", True)


def _cycles(kb: KnowledgeBase, result: Completeness) -> None:
    recursive: set[str] = set()
    for cycle in cycles(kb):
        arcs, place = cycle.arcs, cycle.place
        if cycle.case is not None:
            where = f" where {describe(cycle.case)}" if cycle.case else ""
            message = f"a directed cycle (condition 4): {arcs}{where}"
            result.errors.append(Problem(place, message, CYCLE_HINT))
            continue
        if cycle.recursive:
            recursive.update(cycle.recursive)
            cause = "recurs over entities: a report that would close the cycle is refused"
        elif cycle.undecided:
            cause = "has too many contexts to tell if it can close"
        else:
            cause = "has contexts that exclude each other: it cannot close while they are known"
        result.remarks.append(Remark(4, place, f"{arcs} {cause}"))
    if recursive:
        result.errors += fact_cycles(kb, recursive)
