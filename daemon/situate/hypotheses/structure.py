"""What the fragments alone say about how links can matter, whatever the reports."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from situate.evidence.view import Key, match_key
from situate.knowledge.kb import KnowledgeBase, Resident, Term, terms_of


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


def analyse(kb: KnowledgeBase) -> Structure:
    """Read the structure off a knowledge base."""
    links = frozenset(kb.links())
    neighbours: dict[str, set[str]] = {name: set() for name in kb.variables}
    for name, residents in kb.residents.items():
        for term in (term for resident in residents for term in terms_of(resident)):
            neighbours[name].add(term.variable)
            neighbours[term.variable].add(name)
    for kind in kb.hypotheses:  # one world decides all the links of a hypothesis
        for role in kind.roles:
            neighbours[role.link].update(other.link for other in kind.roles)
    spheres = tuple(_connected(kind.roles[0].link, neighbours) for kind in kb.hypotheses)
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
        and all(_stays_in_group(each) for each in residents),
        gathering=any(_gathers(each, links) for each in residents),
        tight=any(r.alone == 0 or r.detect == 1 for kind in kb.hypotheses for r in kind.roles),
        staggered=any(t.lag and t.variable != r.variable for r in residents for t in terms_of(r)),
    )


def _connected(first: str, neighbours: Mapping[str, set[str]]) -> frozenset[str]:
    found, fringe = {first}, [first]
    for name in fringe:
        fringe += neighbours[name] - found
        found |= neighbours[name]
    return frozenset(found)


def _stays_in_group(resident: Resident) -> bool:
    """Whether links tie every attribute to the resident's own. All terms have one argument."""
    ties = [(_subject(condition.term), condition.attribute) for condition in resident.when]
    tied: set[str | None] = set(resident.attributes)
    for _ in ties:
        tied |= {end for tie in ties if tie[1] and not tied.isdisjoint(tie) for end in tie}
    return all(_subject(term) in tied for term in terms_of(resident))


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
