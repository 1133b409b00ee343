"""Things that are legal, but probably not what the author meant."""

from __future__ import annotations

from collections.abc import Iterator

from situate.errors import Problem
from situate.knowledge.checks.acyclicity import inputs
from situate.knowledge.checks.contexts import SymbolicRetrieval
from situate.knowledge.checks.forgetful import forgetful_chains
from situate.knowledge.kb import KnowledgeBase
from situate.knowledge.loading.loader import Draft


def warnings(draft: Draft) -> list[Problem]:
    """Those that need the whole knowledge base. The rest are found as it is read."""
    return [
        *_certain_sensors(draft),
        *_doubtful_contexts(draft.kb),
        *forgetful_chains(draft.kb),
        *_uncertain_recursion(draft.kb),
    ]


def nested_hypotheses(kb: KnowledgeBase) -> Iterator[Problem]:
    """These fail a check, but not a load: questions that do not need the nesting have answers."""
    for each in kb.nestings():
        message = (
            f"nested hypotheses are not supported: a {each.inner.entity} that {each.inner.name}"
            f" hypothesises would be a member in {each.outer.name}, through {each.link}"
        )
        place = kb.variables[each.link].place
        assert place is not None
        yield Problem(place, message, f"report each {each.inner.entity}, or drop one hypothesis")


def _uncertain_recursion(kb: KnowledgeBase) -> Iterator[Problem]:
    for resident in kb.all_residents():
        given = {*resident.attributes}
        for line in resident.when:
            if line.term.variable not in kb.residents:  # its matches are all there can be
                given.update(
                    arg for arg in (*line.term.args, line.attribute) if isinstance(arg, str)
                )
        if any(
            term.variable == resident.variable
            and not term.lag
            and any(isinstance(arg, str) and arg not in given for arg in term.args)
            for term in inputs(resident)
        ):
            message = (
                f"{resident.variable} depends on itself through a relation that has a distribution,"
                " so every entity may be its own ancestor"
            )
            hint = "use t-1, or list the pairs that may be related in a variable with a default"
            yield Problem(resident.place, message, hint, "warning")


def _certain_sensors(draft: Draft) -> Iterator[Problem]:
    """A sensor is a variable that has parents, influences no other, and is not a target."""
    kb = draft.kb
    residents = list(kb.all_residents())
    hidden = {t.variable for each in residents for t in inputs(each) if t.variable != each.variable}
    hidden.update(target.variable for target in kb.targets)
    for resident in residents:
        # With combine, a row such as [1, 0] only says that this influence is absent.
        if resident.variable in hidden or kb.variables[resident.variable].combine:
            continue
        for distribution in resident.alternatives:
            if place := draft.certainties.get(distribution):
                message = (
                    f"a probability of 0 or 1 in the table of the sensor {resident.variable} "
                    "lets one reading lock a belief"
                )
                hint = "if the sensor can ever be wrong, use a small number such as 0.001"
                yield Problem(place, message, hint, "warning")


def _doubtful_contexts(kb: KnowledgeBase) -> Iterator[Problem]:
    entities = {arg for fact in kb.facts for arg in fact.args if len(arg) > 2}
    for residents in kb.residents.values():
        by_fragment = {resident.fragment: resident for resident in residents}
        for resident in residents:
            place, retrieval = (
                resident.place,
                SymbolicRetrieval(kb, resident, resident.attributes),
            )
            if retrieval.context() is None:
                message = f"the fragment {resident.fragment} never applies"
                yield Problem(place, message, "its conditions exclude each other", "warning")
            for name in entities.intersection(retrieval.matched):
                message = f"{name} is an attribute here, and matches every entity"
                yield Problem(place, message, "a fragment cannot name an entity", "warning")
            for base in (by_fragment[name] for name in resident.ancestors if name in by_fragment):
                if (base.when or base.subtypes) and base.attributes != resident.attributes:
                    message = f"{base.fragment} names the attributes of {base.variable} differently"
                    hint = "the inherited when and for keep its names, so use the same ones"
                    yield Problem(place, message, hint, "warning")
                    break
