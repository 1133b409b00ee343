"""A loaded knowledge base.

Everything here is immutable and already checked: names resolve, arities agree, rows sum to 1,
and what `like` and `extends` inherit has been copied in.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from situate.errors import Place
from situate.knowledge.clock import Clock

Array = NDArray[np.float64]
Indexes = NDArray[np.int64]
Json = dict[str, Any]
Combine = Literal["noisy-or", "noisy-and", "noisy-max", "sum"]
Fuse = Literal["any", "strongest"]

NONE = "none"  # the value of a reference to nothing
# The variables that hypotheses bring with them, and the number of attributes of each.
EXISTS, TOGETHER, UNSEEN = "Exists", "Together", "Unseen"
BUILT_IN = {EXISTS: 1, TOGETHER: 2, UNSEEN: 2}


@dataclass(frozen=True, slots=True)
class Variable:
    """A random variable, before its identifying attributes are filled in."""

    name: str
    types: tuple[str, ...]  # of its identifying attributes, without Time
    temporal: bool
    states: tuple[str, ...] = ()  # empty if it is numeric or a reference
    bins: tuple[float, ...] | None = None
    numeric: bool = False
    refers: str | None = None
    default: str | None = None
    combine: Combine | None = None
    hold: float | None = None  # seconds for which a report stands if no other follows; may be inf
    silence: str | None = None  # the state that a step with no report stands for
    pulse: str | None = None  # the state that wins over later reports within one step
    fuse: Fuse | None = None  # the strongest of the sources' findings counts, not their product
    clock: Clock | None = None
    place: Place | None = field(default=None, compare=False)

    @property
    def evolves(self) -> bool:
        """Whether it has a random value at each step. A clock's is known, and is only an input."""
        return self.temporal and not self.clock


@dataclass(frozen=True, slots=True)
class Switch:
    """When a target is published as on or off, by the probability of one of its states."""

    state: str
    on_at: float
    off_below: float
    on_after: float = 0.0  # seconds
    off_after: float = 0.0


@dataclass(frozen=True, slots=True)
class Term:
    """A variable over a fragment's attributes. An argument that is a term is a reference."""

    variable: str
    args: tuple[str | Term, ...]  # without the time
    lag: int | None  # None if timeless, 0 for `t`, 1 for `t-1`


@dataclass(frozen=True, slots=True)
class Condition:
    """One line of a fragment's context: `term` is in `states`, or refers to `attribute`."""

    term: Term
    states: frozenset[str] = frozenset()  # for a reference: empty, or just NONE
    attribute: str | None = None


@dataclass(frozen=True, slots=True, eq=False)
class Table:
    """`rows` has an axis for each parent, then one for the child's states."""

    parents: tuple[Term, ...]
    rows: Array


@dataclass(frozen=True, slots=True, eq=False)
class Normal:
    """`rows` has an axis for each parent with states, then one for a line.

    A line is an intercept, a slope for each numeric parent, and a standard deviation.
    """

    parents: tuple[Term, ...]  # the numeric ones last
    rows: Array

    @property
    def regressors(self) -> tuple[Term, ...]:
        return self.parents[self.rows.ndim - 1 :]


@dataclass(frozen=True, slots=True, eq=False)
class Causes:
    """A noisy-OR: each parent in its last state triggers the child with its strength."""

    parents: tuple[Term, ...]
    strengths: tuple[float, ...]
    leak: float


Distribution = Table | Normal | Causes


@dataclass(frozen=True, slots=True, eq=False)
class Resident:
    """What one fragment says about one of its resident variables."""

    fragment: str
    ancestors: tuple[str, ...]  # the fragments that it extends, nearest first
    variable: str
    attributes: tuple[str, ...]  # the resident term's arguments, without the time
    when: tuple[Condition, ...]  # inherited conditions first
    subtypes: tuple[tuple[str, str], ...]  # `for`, as (attribute, type), inherited ones too
    alternatives: tuple[Distribution, ...]
    digest: str  # equal exactly when all of the above are equal
    place: Place


@dataclass(frozen=True, slots=True)
class Role:
    """One kind of member of a hypothesised group."""

    name: str
    link: str
    count: tuple[tuple[int, float], ...] | None  # (number, probability), or None for a family
    poisson: float | None
    detect: float
    alone: float
    geometric: float | None = None  # like `poisson`, a mean

    @property
    def mean(self) -> float:
        """The expected true number of such members in a group."""
        return self.poisson or self.geometric or sum(n * chance for n, chance in self.count or ())


@dataclass(frozen=True, slots=True)
class Gate:
    """Tests that every two members of a group must pass."""

    same: tuple[str, ...] = ()
    distance: tuple[str, str, float] | None = None  # latitude and longitude variables, km
    within: float | None = None  # seconds between the members' earliest dated reports


@dataclass(frozen=True, slots=True)
class Hypothesis:
    """A kind of group that nobody reports directly."""

    name: str
    entity: str
    rate: float
    gate: Gate
    roles: tuple[Role, ...]
    close_after: float | None = None  # seconds
    duration: tuple[tuple[float, float], ...] = ()  # (seconds, probability), shortest first
    per: float = 1.0  # seconds; with a duration, `rate` and `alone` are for each of these


@dataclass(frozen=True, slots=True)
class Nesting:
    """The groups of one hypothesis are of a type that another, or the same, takes as members."""

    inner: Hypothesis
    outer: Hypothesis
    link: str


@dataclass(frozen=True, slots=True)
class Fact:
    """A timeless report. `value` is a state, an entity, NONE, or a numeric variable's number."""

    variable: str
    args: tuple[str, ...]
    value: str | float
    place: Place | None = field(default=None, compare=False)


@dataclass(frozen=True, slots=True)
class Target:
    """What the daemon publishes. `args` is None for every known entity that fits."""

    variable: str
    args: tuple[str, ...] | None


@dataclass(frozen=True, slots=True, eq=False)
class KnowledgeBase:
    """Network fragments, and the variables, types, facts and targets that go with them."""

    version: str  # a hash of the files
    step_ms: int
    supertypes: Mapping[str, frozenset[str]]  # for each entity type: itself and all that it is_a
    variables: Mapping[str, Variable]
    residents: Mapping[str, tuple[Resident, ...]]  # by variable; absent if resident nowhere
    hypotheses: tuple[Hypothesis, ...] = ()
    facts: tuple[Fact, ...] = ()
    targets: tuple[Target, ...] = ()
    switches: Mapping[str, Switch] = field(default_factory=dict)  # by variable
    zone: str = "UTC"

    def clocks(self) -> set[str]:
        return {name for name, variable in self.variables.items() if variable.clock}

    def all_residents(self) -> Iterator[Resident]:
        return (resident for each in self.residents.values() for resident in each)

    def links(self) -> dict[str, Hypothesis]:
        """The variables that link members to groups, each with its hypothesis."""
        return {role.link: each for each in self.hypotheses for role in each.roles}

    def nestings(self) -> list[Nesting]:
        return [
            Nesting(inner, outer, link)
            for link, outer in self.links().items()
            for inner in self.hypotheses
            if self.variables[link].types[0] in self.supertypes[inner.entity]
        ]

    def ranged_types(self) -> set[str]:
        """The types whose every known entity some `when` may range over."""
        return {
            type_
            for resident in self.all_residents()
            for term in (condition.term for condition in resident.when)
            if term.variable in self.residents
            for arg, type_ in zip(term.args, self.variables[term.variable].types, strict=True)
            if isinstance(arg, str) and arg not in resident.attributes
        }


def regressors_of(distribution: Distribution) -> tuple[Term, ...]:
    """Its numeric parents."""
    return distribution.regressors if isinstance(distribution, Normal) else ()


def subterms(term: Term) -> Iterator[Term]:
    """A term and the references inside it."""
    yield term
    for arg in term.args:
        if isinstance(arg, Term):
            yield from subterms(arg)


def terms_of(resident: Resident) -> Iterator[Term]:
    """Every term that a resident variable's context or distribution mentions."""
    for condition in resident.when:
        yield from subterms(condition.term)
    for alternative in resident.alternatives:
        for parent in alternative.parents:
            yield from subterms(parent)
