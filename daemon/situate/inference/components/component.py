"""Components: the pieces of the workspace that share no unobserved ancestor.

A component names the chains of a template, and holds their evidence as numbers. Its chains are
numbered as the template's variables are.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from situate.construction.lines import Normals
from situate.construction.nodes import Chain, Family, Gap, Parent, Regressor, readings
from situate.evidence.evidence import Update
from situate.evidence.findings import Finding
from situate.evidence.view import Key, View
from situate.inference.elimination.likelihoods import likelihood
from situate.inference.elimination.programs import NOTHING
from situate.inference.large.network import Name
from situate.inference.large.solution import Solution
from situate.inference.slices.nodes import SliceNode, present, previous
from situate.inference.slices.structure import Gaps
from situate.inference.slices.templates import Caches, TemplateFamily, TemplateVariable
from situate.inference.temporal.forward_filter import ORIGIN, ForwardFilter
from situate.inference.temporal.queries import Marginals, marginals_of
from situate.knowledge.kb import Array

_MOST_SIDE_FILTERS = 256


class Need(NamedTuple):
    """A node that must be built though it has no finding, and perhaps kept as a copy."""

    step: int
    variable: int
    copy: SliceNode | None = None
    built: bool = True  # if not, its chain only counts as started from this step on


@dataclass(slots=True)
class Dependencies:
    """What a component depends on besides its own findings. Many have none."""

    watches: set[Key] = field(default_factory=set)
    # Temporal contexts, and the variables whose families they select.
    contexts: dict[Parent, list[int]] = field(default_factory=dict)
    gaps: dict[tuple[int, str, str], frozenset[Gap]] = field(default_factory=dict)
    # For each variable that has one, the step of the earliest report that it remembers.
    starts: dict[int, int] = field(default_factory=dict)
    recalled: dict[Key, frozenset[int]] = field(default_factory=dict)  # what may move those
    regressors: dict[int, tuple[Regressor, ...]] = field(default_factory=dict)  # by their child

    def copy(self) -> Dependencies:
        contexts = {context: selected.copy() for context, selected in self.contexts.items()}
        others = self.gaps.copy(), self.starts.copy(), self.recalled.copy(), self.regressors.copy()
        return Dependencies(self.watches.copy(), contexts, *others)


_INDEPENDENT = Dependencies()


class PausedWork(Protocol):
    def resume(self, most: float) -> None: ...

    def note_change(self, step: int) -> None: ...


class Bank(Protocol):
    targets: list[int]

    def step(self, row: int) -> int: ...

    def get(self, row: int) -> ForwardFilter: ...

    def take(self, component: Component, update: Update) -> bool: ...

    def release(self, component: Component) -> ForwardFilter: ...

    def touch(self, rows: Iterable[int]) -> None: ...


class Component:
    """Only this package changes one. `behind`: its filter has stored findings left to read.

    Its filter may be a `row` of a `bank`, until something asks for it or changes the component.
    """

    __slots__ = (
        "_draft", "_filter", "_marginals", "_numbers", "_timeless", "bank", "behind", "chains",
        "dependencies", "held_through", "is_large", "kept", "rebuild", "row", "side_filters",
        "solved", "targets", "template", "witness",
    )  # fmt: skip

    def __init__(self, caches: Caches) -> None:
        self.chains: list[Chain] = []
        self._numbers: dict[Chain, int] | None = {}
        self.template = caches.empty
        self._draft: list[TemplateVariable] | None = None
        self._timeless: Array | None = None
        self._filter: ForwardFilter | None = ForwardFilter(self.template)
        self.bank: Bank | None = None
        self.row = 0
        self.behind = False
        self.rebuild: PausedWork | None = None
        self.targets: list[int] = []
        self._marginals: Marginals | None = None
        self.dependencies = _INDEPENDENT
        self.held_through: int | None = None  # the step up to which holds and silences count
        # Chains that a question has this filter carry, though that starts others earlier. The
        # workspace's own filter keeps none, and has a side filter for each such set.
        self.kept: tuple[int, ...] = ()
        self.side_filters: dict[tuple[int, ...], ForwardFilter] | None = None
        self.is_large = False  # whether a stored program has been too costly for it
        self.solved: tuple[object, Solution] | None = None  # what stands in for one, and for what
        self.witness: dict[Name, int] | None = None  # the last values found to fit its evidence

    def copy(self) -> Component:
        twin = object.__new__(Component)
        twin.chains, twin._numbers = self.chains.copy(), self.numbers.copy()
        twin.template, twin._draft = self.template, self._draft and self._draft.copy()
        twin._timeless, twin._filter = self._timeless, self.copy_filter()
        twin.bank, twin.row = None, 0
        twin.behind, twin.held_through, twin.rebuild = self.behind, self.held_through, None
        twin.kept, twin.side_filters, twin.witness = self.kept, None, None
        twin.is_large, twin.solved = self.is_large, self.solved
        twin.targets, twin._marginals, twin.dependencies = [], None, self.dependencies
        if self.dependencies is not _INDEPENDENT:
            twin.dependencies = self.dependencies.copy()
        return twin

    @property
    def filter(self) -> ForwardFilter:
        return self._filter or self.leave_bank()

    @filter.setter
    def filter(self, forward: ForwardFilter) -> None:
        self.leave_bank()
        self._filter = forward

    @property
    def numbers(self) -> dict[Chain, int]:
        if self._numbers is None:
            self._numbers = {chain: number for number, chain in enumerate(self.chains)}
        return self._numbers

    def copy_filter(self) -> ForwardFilter:
        return self.filter.copy() if self.bank is None else self.bank.get(self.row)

    def enter(self, bank: Bank, row: int) -> None:
        """It keeps as little as it can, since most components of a large workspace are here."""
        self.bank, self.row, self.targets = bank, row, bank.targets
        self._filter = self._numbers = None

    def leave_bank(self) -> ForwardFilter:
        if self.bank is not None:
            self._filter, self.bank = self.bank.release(self), None
            self.targets = self.targets.copy()
        assert self._filter is not None
        return self._filter

    # What others ask

    @property
    def variables(self) -> tuple[TemplateVariable, ...] | list[TemplateVariable]:
        return self.template.variables if self._draft is None else self._draft

    @property
    def step(self) -> int:
        """The step that its filter has reached; `ORIGIN` if it has read nothing."""
        return self.filter.step if self.bank is None else self.bank.step(self.row)

    @property
    def is_sealed(self) -> bool:
        """Whether its template has all of its variables."""
        return self._draft is None

    @property
    def watches(self) -> set[Key]:
        """The keys that its families were chosen by."""
        return self.dependencies.watches

    @property
    def has_temporal_contexts(self) -> bool:
        return bool(self.dependencies.contexts)

    @property
    def reads_a_clock(self) -> bool:
        """Whether one is among its temporal contexts."""
        clocks = self.template.caches.analysis.clocks
        return bool(clocks) and any(chain[0] in clocks for chain, _ in self.dependencies.contexts)

    def owned(self) -> list[Chain]:
        """Its chains, without observed parents that it merely reads."""
        return [chain for chain, v in zip(self.chains, self.variables, strict=True) if v.first]

    def beginnings(self) -> list[Need]:
        """Where remembered reports start chains. A kept one is carried on from there unasked."""
        starts = self.dependencies.starts
        begun = [Need(step, number, built=False) for number, step in starts.items()]
        return begun + [Need(starts[n] + later, n) for n in self.kept for later in (0, 1)]

    def has_summed_out(self, number: int) -> bool:
        return number in self.filter.structure.interface.summed_out

    def feeds_the_past(self, number: int) -> bool:
        """Whether the forward message may depend on a timeless chain."""
        if self.step == ORIGIN:
            return False
        return self.template.switching or number in self.template.temporal_parents

    def named(self, gaps: Gaps) -> Iterable[Gap]:
        return (gap for key in gaps for gap in self.dependencies.gaps[key])

    def marginals(self) -> Marginals:
        """The query for its targets."""
        if self._marginals is None:
            timed = any(self.variables[number].temporal for number in self.targets)
            self._marginals = marginals_of(tuple(self.targets), timed)
        return self._marginals

    def timeless(self, view: View) -> Array:
        """The likelihoods of its timeless chains. The template must be sealed."""
        if self._timeless is None:
            found = ((n, view.finding(self.chains[n])) for n in self.template.offsets)
            blocks = [self.likelihood(n, finding, view, None) for n, finding in found if finding]
            self._timeless = np.concatenate(blocks) if blocks else NOTHING
        return self._timeless

    def likelihood(self, number: int, finding: Finding, view: View, step: int | None) -> Array:
        """Of a chain's finding, under the family that it has in the template."""
        normals = None
        if (regressors := self.dependencies.regressors.get(number)) is not None:
            normals = self.normals(number, readings(view, regressors, step))
        return likelihood(self.template.caches.analysis, self.chains[number][0], finding, normals)

    def normals(self, number: int, values: Sequence[float | None]) -> Normals:
        """What the states of a reading stand for, given the values of its regressors."""
        family = self.variables[number].first
        assert family is not None and family.distribution.lines is not None
        return family.distribution.lines.normals(values)

    # Changing it

    def add_target(self, number: int) -> None:
        self.leave_bank()
        self.targets.append(number)
        self._marginals = None
        if not self.variables[number].temporal:
            self.amend(number, wanted=True)

    def remove_target(self, number: int) -> None:
        self.leave_bank()
        self.targets.remove(number)
        self._marginals = None

    def depend(self) -> Dependencies:
        """Its dependencies, for adding to."""
        self.leave_bank()
        if self.dependencies is _INDEPENDENT:
            self.dependencies = Dependencies()
        return self.dependencies

    def edit(self) -> list[TemplateVariable]:
        """The variables, for changing. They become a template only when one is needed."""
        if self._draft is None:
            self.leave_bank()
            self._draft, self._timeless, self.behind = list(self.template.variables), None, True
            self.rebuild = None
        return self._draft

    def append(self, chain: Chain, variable: TemplateVariable) -> None:
        if chain not in self.numbers:
            self.numbers[chain] = len(self.chains)
            self.chains.append(chain)
            self.edit().append(variable)

    def amend(self, number: int, **fields: Any) -> None:
        amended = self.variables[number]._replace(**fields)
        if amended != self.variables[number]:
            self.edit()[number] = amended

    def lift(self, number: int, family: Family) -> TemplateFamily:
        """A family of one of its chains, with the names taken out. The parents must be here."""
        parents = []
        for chain, lag in family.parents:
            parents.append((previous if lag else present)(self.numbers[chain]))
            if lag:
                self.amend(self.numbers[chain], carried=True)
        for gap in family.gaps:
            gaps, key = self.depend().gaps, (number, gap.code, gap.chain[0])
            gaps[key] = gaps.get(key, frozenset()) | {gap}
        local = tuple(dict.fromkeys((gap.code, gap.chain[0]) for gap in family.gaps))
        return TemplateFamily(family.distribution, tuple(parents), local)

    def rewind(self, step: int, *, changed: bool = True) -> None:
        """Go back to a step; unless told otherwise, because its evidence has changed."""
        if self.rebuild:
            self.rebuild.note_change(step)
        self.filter.rewind(self.template, step, changed=changed)
        self.behind = True
        for side in self.side_filters.values() if self.side_filters else ():
            side.rewind(self.template, step, changed=changed)

    def move_start(self, number: int, step: int | None) -> bool:
        """Set the earliest report that a chain remembers. False if that changes nothing."""
        old = self.dependencies.starts.get(number)
        if step == old:
            return False
        if step is None:
            del self.depend().starts[number]
        else:
            self.depend().starts[number] = step
        self.rewind(min(each for each in (step, old) if each is not None))
        return True

    def keep(self, chains: tuple[int, ...], original: Component | None) -> None:
        """Turn a scratch copy to a side filter: that of its original, if there is one."""
        self.kept = chains
        if original and original.side_filters and chains in original.side_filters:
            self.filter, self.behind = original.side_filters[chains].copy(), True
        else:
            self.rewind(min(map(self.dependencies.starts.__getitem__, chains)))

    def save_side_filter(self, twin: Component) -> None:
        self.leave_bank()
        sides = self.side_filters = self.side_filters or {}
        sides[twin.kept] = twin.filter.copy()
        if len(sides) > _MOST_SIDE_FILTERS:
            del sides[next(iter(sides))]

    def seal(self) -> None:
        """Make the template, and put the filter at the start of a step that fits it."""
        if self._draft is not None:
            self.template, self._draft = self.template.caches.template(tuple(self._draft)), None
        self.filter.rewind(self.template, self.filter.step, changed=False)

    def refill(self, number: int, block: Array) -> None:
        """A timeless chain has another finding of the same kind."""
        self.leave_bank()
        if self._timeless is not None:
            at = self.template.offsets[number]
            self._timeless = self._timeless.copy()  # copies of the component share it
            self._timeless[at : at + len(block)] = block
