"""What the fragments alone say about how links can matter, whatever the reports."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass

from situate.construction.analysis import VariableAnalysis
from situate.evidence.view import Key, match_key
from situate.knowledge.graphs import reachable
from situate.knowledge.kb import Hypothesis, KnowledgeBase, Resident, Term, terms_of

MOST_SHARED_STATES = 64  # joint states of the shared causes, each of which costs a solution


@dataclass(frozen=True, slots=True)
class Structure:
    """The variables that links can bear on, and in which ways."""

    links: frozenset[str]
    any_link: frozenset[Key]  # what a context watches if it ranges over all links
    linked: frozenset[str]  # the links, and every variable that a path of fragments joins to one
    spheres: tuple[frozenset[str], ...]  # the same for each hypothesis; equal or disjoint
    separable: bool  # linked variables depend only on their entity, its group and its fellows
    gathering: bool  # some fragment ranges over a group's members
    tight: bool  # the priors alone can leave a member or a reported group no possible world
    staggered: bool  # some variable has another's previous step as a parent


def analyse(kb: KnowledgeBase, shared: Collection[str] = ()) -> Structure:
    """Read the structure off a knowledge base, given the `shared` variables."""
    links, shared = frozenset(kb.links()), {*shared, *kb.clocks()}  # a clock links nothing
    spheres = _spheres(kb, shared)
    linked = frozenset[str]().union(*spheres)
    residents = tuple(each for name in linked for each in kb.residents.get(name, ()))
    return Structure(
        links=links,
        any_link=frozenset(match_key(link, None) for link in links),
        linked=linked,
        spheres=spheres,
        separable=all(
            len(kb.variables[name].types) == 1 and (name in links or not kb.variables[name].refers)
            for name in linked
        )
        and all(_stays_in_group(each, shared) for each in residents),
        gathering=any(_gathers(each, links) for each in residents),
        tight=any(r.alone == 0 or r.detect == 1 for kind in kb.hypotheses for r in kind.roles),
        staggered=any(t.lag and t.variable != r.variable for r in residents for t in terms_of(r)),
    )


def shared_causes(analysis: VariableAnalysis) -> list[str]:
    """Timeless variables with no attribute, which link groups only as their parents.

    Given these, groups that they alone link are independent. One is left out, and so links groups
    as any other variable may, if conditioning on it would not be exact or would cost too much.
    """
    kb = analysis.kb
    groups = frozenset[str]().union(*(kinds(kb, each)[0] for each in kb.hypotheses))
    members = frozenset[str]().union(*(kinds(kb, each)[1] for each in kb.hypotheses))
    whole = analyse(kb)
    if whole.staggered and len(analysis.lagged & whole.linked) > 1:
        return []  # any question might start a chain earlier, and so reweigh them
    bare = {n for n, v in kb.variables.items() if not (v.types or v.temporal) and v.states}
    shared = bare & whole.linked & kb.residents.keys()
    if any(kb.variables[name].temporal for name in whole.linked):
        shared -= analysis.structural  # as contexts, they would move the starts of chains
    while unfit := shared & analyse(kb, shared).linked:
        shared -= unfit
    children = {
        child: {term.variable for each in kb.residents.get(child, ()) for term in terms_of(each)}
        for child in analyse(kb, shared).linked
    }
    causes = sorted(shared & set[str]().union(*children.values()))
    if math.prod(map(analysis.size, causes)) > MOST_SHARED_STATES:
        return []
    # Their prior is taken with every member alone, which must not rule any state out by itself.
    below = (kb.variables[child].types for child in children if children[child] & shared)
    only_groups = all(types and set(types) <= groups - members for types in below)
    if not whole.linked.isdisjoint(analysis.may_be_impossible) and (
        whole.gathering or not only_groups
    ):
        return []
    return causes


def kinds(kb: KnowledgeBase, hypothesis: Hypothesis) -> tuple[frozenset[str], frozenset[str]]:
    """The types that every group of a hypothesis has, and those that some member has."""
    members = (kb.supertypes[kb.variables[role.link].types[0]] for role in hypothesis.roles)
    return kb.supertypes[hypothesis.entity], frozenset[str]().union(*members)


def above(kb: KnowledgeBase, variables: Collection[str]) -> set[str]:
    """Some variables, and all that any fragment could make their ancestors or contexts."""

    def parents(name: str) -> set[str]:
        return {term.variable for each in kb.residents.get(name, ()) for term in terms_of(each)}

    return reachable(variables, parents)


def _spheres(kb: KnowledgeBase, shared: Collection[str]) -> tuple[frozenset[str], ...]:
    neighbours: dict[str, set[str]] = {name: set() for name in kb.variables}
    for name, residents in kb.residents.items():
        for term in (term for resident in residents for term in terms_of(resident)):
            if term.variable not in shared:
                neighbours[name].add(term.variable)
                neighbours[term.variable].add(name)
    for kind in kb.hypotheses:  # one world decides all the links of a hypothesis
        for role in kind.roles:
            neighbours[role.link].update(other.link for other in kind.roles)
    firsts = (kind.roles[0].link for kind in kb.hypotheses)
    return tuple(frozenset(reachable([link], neighbours.__getitem__)) for link in firsts)


def _stays_in_group(resident: Resident, shared: Collection[str]) -> bool:
    """Whether links tie every attribute to the resident's own. Other terms have one argument."""
    ties = [(_subject(c.term), c.attribute) for c in resident.when if c.term.variable not in shared]
    tied: set[str | None] = set(resident.attributes)
    for _ in ties:
        tied |= {end for tie in ties if tie[1] and not tied.isdisjoint(tie) for end in tie}
    return all(_subject(term) in tied for term in terms_of(resident) if term.variable not in shared)


def _subject(term: Term) -> str:
    return term.args[0] if isinstance(term.args[0], str) else _subject(term.args[0])


def _gathers(resident: Resident, links: frozenset[str]) -> bool:
    """Whether a context looks among the links for its matches."""
    own = set(resident.attributes)
    for _ in resident.when:
        own |= {c.attribute for c in resident.when if c.attribute and _attributes(c.term) <= own}
    return any(
        term.variable in links and not _attributes(term) <= own for term in terms_of(resident)
    )


def _attributes(term: Term) -> set[str]:
    return {a for arg in term.args for a in ([arg] if isinstance(arg, str) else _attributes(arg))}
