"""Which components have their filters in banks, and routing findings to them.

A component joins a bank when there is much to do, and leaves it as soon as anything asks for its
filter or changes its shape. So the rest of the engine need not know of banks.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from situate.evidence.archive import Archive
from situate.evidence.evidence import Evidence, Update
from situate.evidence.routine import Appended
from situate.inference.components.component import Component
from situate.inference.components.index import ComponentIndex
from situate.inference.elimination.kernel import Code
from situate.inference.elimination.likelihoods import likelihood
from situate.inference.elimination.programs import NOTHING
from situate.inference.slices.structure import SliceStructure, memoised
from situate.inference.slices.templates import TwoSliceTemplate
from situate.inference.temporal.bank_kernel import AT, DECLINED, JOB, ROW, VALUE, VARIABLE
from situate.inference.temporal.filter_bank import MOST_FINDINGS, FilterBank, grown
from situate.inference.temporal.forward_filter import ForwardFilter
from situate.inference.temporal.queries import Marginals
from situate.knowledge.kb import Array

FEW = 4  # findings at once, from which arrays pay
MANY = 16  # findings or components at once, from which joining a bank does
WORTH_A_BANK = 64  # times that components of one shape would have joined it
_MOST_BANKS = 256
_FEW_CHAINS, _YOUNG = 32, 128  # the second in steps with reports
_LEAVING, _TRIAL, _GRACE = 5, 0.125, 500  # in jobs that a bank does
_SORTED = "sorted"
_JOINING = 400  # what a component costs outside a bank, in interpreted multiplications
_Shape = tuple[TwoSliceTemplate, Marginals, frozenset[int]]  # the last: variables with findings
_BANK, _ROW, _BIT, _SILENCE = range(4)  # a route


class Listener(Protocol):
    """Hears of rows, so that it can keep its own arrays beside them."""

    def joined(self, bank: ComponentBank, component: Component) -> None: ...

    def left(self, bank: ComponentBank, component: Component) -> None: ...


class Answered(NamedTuple):
    """One bank's share of some findings: their places, their jobs, and the answer after each."""

    bank: ComponentBank
    places: Code
    jobs: Code
    answers: Array
    bits: Code  # of their variables


class ComponentBank(FilterBank):
    """`touched` has the rows whose posteriors may have changed."""

    def __init__(
        self, banks: Banks, number: int, first: SliceStructure, asked: Marginals, timeless: int
    ) -> None:
        super().__init__(first, asked, timeless)
        self._banks, self.number = banks, number
        self.components: list[Component | None] = []  # by row
        self.targets = list(asked.variables)
        self.touched: set[int] = set()
        self._credit = 0.0  # the jobs that it has done, less what its leavers have cost

    def is_worth_joining(self) -> bool:
        """Where components leave as soon as they come, they are let in only now and then."""
        self._credit = min(self._credit + self.jobs_done + _TRIAL, 2 * _LEAVING * self.capacity)
        self.jobs_done = 0
        return self._credit > -_GRACE

    def take(self, component: Component, update: Update) -> bool:
        """One finding. False if the component must leave the bank for it."""
        bit, finding = self.variables.get(component.chains.index(update.chain)), update.after
        if bit is None or finding is None:
            return False
        value, block = finding.value, NOTHING
        if type(value) is not int:
            value, block = ~0, likelihood(self.template.caches.analysis, update.chain[0], finding)
        return self.observe_one(component.row, update.step or 0, bit, value, block)

    def release(self, component: Component) -> ForwardFilter:
        self._credit -= _LEAVING
        return self._banks.release(self, component)

    def touch(self, rows: Iterable[int]) -> None:
        self.touched.update(rows)
        self._banks.touched[self] = None


class Banks:
    """`routes[n]` says where the findings of the archive's chain n go. Bank 0 is none."""

    def __init__(self, index: ComponentIndex, evidence: Evidence, archive: Archive) -> None:
        self._index, self._evidence, self._number_of = index, evidence, archive.number
        self._by_shape: dict[_Shape, ComponentBank] = {}
        self._by_number: dict[int, ComponentBank] = {}
        self._made = 0
        self.routes = np.zeros((1, 4), np.int32)
        self.touched: dict[ComponentBank, None] = {}  # those that may have touched rows
        self.listener: Listener | None = None  # with none, no component joins

    def __iter__(self) -> Iterator[ComponentBank]:
        return iter(list(self._by_number.values()))

    @property
    def in_use(self) -> bool:
        return bool(self._by_number)

    def _may_join(self, component: Component) -> bool:
        caches = self._index.caches
        if component.bank is not None or self.listener is None or caches.analysis.kb.hypotheses:
            return False
        if (plain := _is_plain(component)) and caches.plans.kernel is None:
            caches.plans.kernel_for(_JOINING)
        return plain and caches.plans.kernel is not None

    def in_order(self, component: Component) -> Component:
        """The component, or one with its chains in sorted order, which has yet to catch up.

        Chains are numbered as they arrive, so k sensors would make k! shapes, each with a bank.
        """
        if not (self._may_join(component) and _is_unsorted(component)):
            return component
        chains = sorted(component.owned())
        self._index.dissolve([component])
        component = self._index.gather(chains)
        component.seal()
        _notes(component.template)[_SORTED] = 1
        return component

    def join(self, component: Component) -> None:
        """Move a component's filter into a bank, if it fits one."""
        if not self._may_join(component) or _is_unsorted(component):
            return
        forward = component.filter
        shape = component.template, component.marginals(), forward.structure.slice.weighted
        timeless = component.timeless(self._index.view)
        if (bank := self._by_shape.get(shape)) is None:
            bank = self._new_bank(component, shape, len(timeless))
        if bank is None or self._index.view.now_step - forward.step > bank.longest_silence:
            return
        if (
            self.listener
            and bank.is_worth_joining()
            and (row := bank.put(forward, timeless)) is not None
        ):
            bank.components[row : row + 1] = [component]
            component.enter(bank, row)
            for variable, bit in bank.variables.items():
                if number := self._number_of(chain := component.chains[variable]):
                    silence = bank.longest_silence * (variable in bank.moves.open)
                    self._evidence.shed(chain)
                    self.reach(number)
                    self.routes[number] = bank.number, row, bit, silence
            self.listener.joined(bank, component)

    def _new_bank(self, component: Component, shape: _Shape, timeless: int) -> ComponentBank | None:
        wanted = _notes(component.template)
        wanted[shape[1:]] += 1
        if wanted[shape[1:]] < WORTH_A_BANK:
            return None
        wanted[shape[1:]] = -8 * WORTH_A_BANK  # if this one is of no use, nor is another soon
        if not (0 < len(shape[2]) <= MOST_FINDINGS and self._can_be_banked(component)):
            return None
        if len(self._by_shape) >= _MOST_BANKS:
            self._drop_empty()
            return None
        bank = ComponentBank(self, self._made + 1, component.filter.structure, shape[1], timeless)
        if not bank.moves.structures:
            return None
        self._made += 1
        self._by_shape[shape] = self._by_number[bank.number] = bank
        return bank

    def _can_be_banked(self, component: Component) -> bool:
        """Whether every answer will be a posterior over fixed states."""
        analysis = self._index.caches.analysis
        names = [name for name, _ in component.chains]
        return analysis.may_be_impossible.keys().isdisjoint(names) and all(
            analysis.kb.variables[names[number]].states for number in component.targets
        )

    def release(self, bank: ComponentBank, component: Component) -> ForwardFilter:
        """Give a component its filter back."""
        row = component.row
        if self.listener is not None:
            self.listener.left(bank, component)
        for variable in bank.variables:
            if (number := self._number_of(component.chains[variable])) < len(self.routes):
                self.routes[number] = 0
        bank.touched.discard(row)
        bank.components[row] = None
        bank.free(row)
        return bank.get(row)

    def release_all(self) -> None:
        for bank in self:
            for component in filter(None, bank.components):
                component.leave_bank()
        self._drop_empty()

    def _drop_empty(self) -> None:
        for shape, bank in list(self._by_shape.items()):
            if not len(bank):
                del self._by_shape[shape], self._by_number[bank.number]
                self.touched.pop(bank, None)
                del _notes(bank.template)[shape[1:]]

    def reach(self, number: int) -> None:
        """Have routes for the chains up to this one."""
        if number >= len(self.routes):
            self.routes = grown(self.routes, number + 1 + number // 8)

    def silences(self) -> Sequence[int]:
        """By a chain's number, the steps that its bank will surely cross; 0 if it may decline."""
        return self.routes[:, _SILENCE].data

    def take(self, appended: Appended) -> list[int]:
        """Give banks their findings. Returns the places of those that are left to be taken."""
        left = []
        for bank, places, jobs, blocks in self._jobs(appended):
            if bank is None:
                left += places.tolist()
                continue
            bank.observe(jobs, blocks)
            bank.touch(jobs[:, ROW].tolist())
            left += places[jobs[:, VARIABLE] == DECLINED].tolist()
        return sorted(left)

    def answer(self, appended: Appended) -> Iterator[Answered]:
        """The same with an answer after each, for findings that no bank will decline."""
        for bank, places, jobs, blocks in self._jobs(appended):
            assert bank is not None
            bits = jobs[:, VARIABLE].copy()
            answers = bank.answer(jobs, blocks)
            assert (jobs[:, VARIABLE] != DECLINED).all()
            yield Answered(bank, places, jobs, answers, bits)

    def _jobs(self, appended: Appended) -> Iterator[tuple[ComponentBank | None, Code, Code, Array]]:
        numbers = np.array(appended.numbers)
        self.reach(numbers.max())
        routes, jobs = self.routes[numbers], np.empty((len(numbers), JOB), np.int64)
        jobs[:, ROW], jobs[:, VARIABLE] = routes[:, _ROW], routes[:, _BIT]
        jobs[:, AT] = appended.steps
        banks = routes[:, _BANK]
        jobs[:, VALUE], blocks = self._values(appended, banks)
        if (banks == banks[0]).all():
            yield self._by_number.get(int(banks[0])), np.arange(len(jobs)), jobs, blocks
            return
        order = banks.argsort(kind="stable")
        for places in np.split(order, np.flatnonzero(np.diff(banks[order])) + 1):
            yield self._by_number.get(int(banks[places[0]])), places, jobs[places], blocks

    def _values(self, appended: Appended, banks: NDArray[np.int32]) -> tuple[list[Any], Array]:
        values: list[Any] = [finding.value for finding in appended.findings]
        if None not in values:
            return values, NOTHING
        blocks, at, analysis = [NOTHING], 0, self._index.caches.analysis
        for i, bank in enumerate(banks.tolist()):
            if values[i] is None:
                values[i] = ~at
                if bank:
                    blocks.append(likelihood(analysis, appended.chain(i)[0], appended.findings[i]))
                    at += len(blocks[-1])
        return values, np.concatenate(blocks)


@memoised
def _notes(template: TwoSliceTemplate) -> Counter[object]:
    """Whether it is in sorted order, and how often each of its shapes has wanted a bank."""
    return Counter()


def _is_unsorted(component: Component) -> bool:
    """Whether its order may be by chance, and forming it anew costs little."""
    forward = component.filter
    return (
        len(forward.structure.places) > 1
        and len(component.chains) <= _FEW_CHAINS
        and forward.serial <= _YOUNG
        and not _notes(component.template)[_SORTED]
    )


def _is_plain(component: Component) -> bool:
    """Whether its filter is up to date, and goes forward by its own findings alone."""
    template = component.template
    return (
        template.dense
        and component.held_through is None
        and not (component.behind or template.phases or template.timeless or component.is_large)
        and not (component.side_filters or component.dependencies.regressors)
        and component.is_sealed
        and not component.filter.structure.slice.observed
    )
