"""Members' messages to their group, which turn the weighing of many groups into arithmetic.

Where members meet only in their group's variables x, each has a message: the likelihood of its
evidence given x. That is its posterior over x in a group of its own, divided by the prior. One
supposition for each member then gives the weight of any group and the posteriors within it.

A group's chains start with its earliest member's evidence, so there is a prior for each start.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from situate.construction.nodes import Node
from situate.construction.unrolling import unroll
from situate.errors import Unanswerable
from situate.hypotheses.likelihoods import pooling
from situate.hypotheses.likelihoods.suppositions import NO_EXTRAS, Extras, Suppositions
from situate.hypotheses.members.candidates import CandidateGroups
from situate.hypotheses.members.roster import Assignment, RoleMember
from situate.hypotheses.members.structure import above
from situate.hypotheses.members.window import Window
from situate.inference.posterior import Posterior
from situate.inference.temporal.forward_filter import ORIGIN
from situate.knowledge.kb import Array, Indexes

GroupNode = tuple[str, int | None]  # a node of the group: its variable and step
GroupNodes = tuple[GroupNode, ...]

_ANY_GROUP = "\0"
_NEVER = 2**62  # the start of a member that needs no temporal variable
_MOST_NODES = 400  # in the network of one member


class SharedNodes(NamedTuple):
    """Where one member's network meets its group's."""

    slots: GroupNodes
    whole: bool  # whether it meets the other members nowhere else
    start: int


class Messages:
    """The messages of one window. Unless `exact`, they only guide a search."""

    def __init__(self, window: Window, suppositions: Suppositions) -> None:
        self._window, self._suppositions = window, suppositions
        self._variables = suppositions.model.kb.variables
        self._most = suppositions.model.settings.hypotheses.message_cells
        self._any = RoleMember(window.members[0].kind, len(window.hypothesis.roles), _ANY_GROUP)
        self._singles = {
            index: Assignment(window.names[index], (member,))
            for index, member in enumerate(window.members)
            if not window.named[index]
        }
        weights = {index: suppositions.weigh([each]) for index, each in self._singles.items()}
        interfaces = {index: self._interface(each) for index, each in self._singles.items()}
        distinct = set(interfaces.values())
        slots = _ordered(slot for interface in distinct for slot in interface.slots)
        temporal = {variable for variable, step in slots if step is not None}
        self.exact = (
            not suppositions.structure.gathering
            and not (temporal and suppositions.structure.staggered)
            and self._cells(slots) <= self._most
            and all(weight.exact and not weight.error for weight in weights.values())
            and all(each.whole and _starts_all(each, temporal) for each in distinct)
        )
        if not self.exact:
            slots = tuple(slot for slot in slots if slot[1] is None)
            while slots and self._cells(slots) > self._most:
                slots = slots[:-1]
        self.own = np.zeros(window.size)
        self.own[list(weights)] = [weight.log for weight in weights.values()]
        try:
            self._tabulate(slots, interfaces)
        except Unanswerable:
            self.exact = False
            self._tabulate((), interfaces)

    def _tabulate(self, slots: GroupNodes, interfaces: Mapping[int, SharedNodes]) -> None:
        window = self._window
        self._slots = slots
        self._starts = tuple(sorted({each.start for each in interfaces.values()}))
        self.messages = np.ones((window.size, self._cells(slots)))
        named = np.flatnonzero(window.named).tolist()
        priors = [self._flat(self._prior(self._since(s)), self._since(s)) for s in self._starts]
        # A start that makes a state possible may not have been foreseen in a later one's messages.
        supports = np.array(priors).reshape(len(priors), -1 if priors else 0) > 0
        self.exact = self.exact and bool((supports[:-1] <= supports[1:]).all())
        for number, start in enumerate(self._starts):
            priors[number] = priors[number] / self._cells(set(slots) - set(self._since(start)))
        # A named group brings its own prior, whoever joins it.
        self.priors = np.array([*(self._named_prior(index) for index in named), *priors])
        self.start = np.zeros(window.size, dtype=np.int64)
        self.start[named] = range(len(named))
        numbers = {start: number for number, start in enumerate(self._starts, len(named))}
        scales = np.zeros(window.size)
        for index, interface in interfaces.items():
            self.start[index] = numbers[interface.start]
            if self.own[index] > -np.inf:
                self.messages[index], scales[index] = self._message(index, interface)
        self.own += scales

    def log_likelihoods(self, rows: CandidateGroups) -> Array:
        """For rows that are hypothesised groups, what `Suppositions.weigh` would give."""
        starts = rows.least(self.start)
        pooled = pooling.likelihoods(rows.starts, rows.members, starts, self.messages, self.priors)
        return np.asarray(rows.sum(self.own) + pooled)

    def mixture(
        self,
        member: int,
        nodes: Sequence[Node],
        extras: Extras,
        table: tuple[CandidateGroups, Indexes],
        weights: tuple[Indexes, Array],
    ) -> Posterior | None:
        """The weighted sum of some nodes' posteriors over hypothesised groups that hold a member.

        `table` is all rows with their starts. None if messages cannot give the sum exactly.
        """
        if not self._suppositions.structure.linked.issuperset(node.variable for node in nodes):
            return None
        single = self._singles[member]
        shape = "readouts", self._slots, self._starts, len(self.priors)
        anonymous = self._suppositions.anonymous(single, nodes, extras)
        found = self._suppositions.remember(
            (shape, single.name, tuple(nodes), extras),
            [*single.members, self._any],
            lambda: self._readouts(single, nodes, extras),
            anonymous and (shape, anonymous),
        )
        if found is None:
            return None
        rows, starts = table
        total = pooling.mixture(
            rows.starts, rows.members, starts, self.messages, *weights, member, found.probabilities
        )
        return Posterior(found.states, total.reshape([len(s) for s in found.states]))

    def _readouts(
        self, single: Assignment, nodes: Sequence[Node], extras: Extras
    ) -> Posterior | None:
        """For each start, the joint of the nodes, the group's state and the member's evidence."""
        interface = self._interface(single, tuple(nodes), extras)
        slots = _ordered([*self._slots, *interface.slots])
        own = [Node(variable, (single.name,), step) for variable, step in interface.slots]
        asked = [*own, *(node for node in nodes if node not in own)]
        sizes = [len(self._variables[node.variable].states) for node in nodes]
        temporal = {variable for variable, step in slots if step is not None}
        if (
            not interface.whole
            or not all(sizes)
            or self._cells(slots) * math.prod(sizes) > 16 * self._most
            or (temporal and self._suppositions.structure.staggered)
        ):
            return None
        joint = self._suppositions.posterior([single], asked, extras)
        prior = self._prior(interface.slots)
        shape = prior.shape + (1,) * (len(asked) - len(own))
        ratio = joint.probabilities / np.where(prior > 0, prior, np.inf).reshape(shape)
        axes = [*map(slots.index, interface.slots), *range(len(slots), len(slots) + len(shape))]
        operands: list[object] = [ratio, axes[: len(asked)]]
        outputs = list(range(len(slots) + len(shape), len(slots) + len(shape) + len(nodes)))
        for node, size, output in zip(nodes, sizes, outputs, strict=True):
            operands += [np.eye(size), [axes[asked.index(node)], output]]
        operands += [np.ones(self._shape(self._slots)), [slots.index(s) for s in self._slots]]
        readouts = np.zeros((len(self.priors), math.prod(sizes), self._cells(self._slots)))
        for number, start in enumerate(self._starts, len(self.priors) - len(self._starts)):
            used = _ordered([*self._since(start), *interface.slots])
            wider = self._prior(used)
            if ((_spread(prior, interface.slots, used) == 0) & (wider > 0)).any():
                return None
            summed = np.einsum(  # type: ignore[call-overload]
                *operands,
                wider,
                [slots.index(s) for s in used],
                outputs + operands[-1],  # type: ignore[operator]
            )
            readouts[number] = summed.reshape(readouts.shape[1:])
        states = tuple(joint.states[asked.index(node)] for node in nodes)
        return Posterior(states, readouts) if joint.exact else None

    def _interface(
        self, single: Assignment, nodes: tuple[Node, ...] = (), extras: Extras = NO_EXTRAS
    ) -> SharedNodes:
        suppositions = self._suppositions
        anonymous = suppositions.anonymous(single, nodes, extras)

        def compute() -> SharedNodes:
            watched = suppositions.steps_watched(single.members[0]) or 0
            if anonymous and watched >= self._most.bit_length():
                return self._timeless_interface(single, nodes)
            world = suppositions.world([single], extras)
            group, chains = (single.name,), world.footprint()
            try:
                ancestors = world.caches.ancestors
                network = unroll(ancestors, world.evidence, nodes, chains, ORIGIN, _MOST_NODES)
            except Unanswerable:
                names = (name for name, args in chains if args == group)
                timeless = ((name, None) for name in names if not self._variables[name].temporal)
                return SharedNodes(_ordered(timeless), False, _NEVER)
            met, whole = [node for node in nodes if node.args == group], True
            firsts: dict[str, int] = {}
            for node, parents in network.graph.items():
                if node.args != group:
                    met += (parent for parent in parents if parent.args == group)
                    whole &= single.name not in node.args
                    continue
                whole &= all(p.args == group or p in network.observed for p in parents)
                whole &= not network.families[node].gaps
                if node.step is not None:
                    firsts[node.variable] = min(node.step, firsts.get(node.variable, node.step))
            slots = _ordered([*((node.variable, node.step) for node in met), *firsts.items()])
            return SharedNodes(slots, whole, min(firsts.values(), default=_NEVER))

        alike = anonymous and ("interface", anonymous)
        return suppositions.ask(("interface", nodes), [single], compute, extras, alike)

    def _timeless_interface(self, single: Assignment, nodes: Sequence[Node]) -> SharedNodes:
        """Read off the fragments, for a member whose history is too long to unroll."""
        suppositions = self._suppositions
        kb, reported = suppositions.model.kb, suppositions.filters.chains(single.members[0])
        types = kb.supertypes[self._window.hypothesis.entity]
        names = above(kb, [*(name for name, _ in reported), *(node.variable for node in nodes)])
        own = [v for v in map(kb.variables.__getitem__, names) if types.intersection(v.types)]
        slots = _ordered((v.name, None) for v in own if v.states and not v.temporal)
        return SharedNodes(slots, len(slots) == len(own), _NEVER)

    def _message(self, index: int, interface: SharedNodes) -> tuple[Array, float]:
        """Over all the window's slots, scaled to a largest value of 1; and the scale's log."""
        single = self._singles[index]

        def compute() -> tuple[Array, float, bool]:
            slots = tuple(slot for slot in interface.slots if slot in self._slots)
            if not slots:
                return np.ones(self._cells(self._slots)), 0.0, True
            nodes = [Node(variable, (single.name,), step) for variable, step in slots]
            posterior, prior = self._suppositions.posterior([single], nodes), self._prior(slots)
            ratio = posterior.probabilities / np.where(prior > 0, prior, np.inf)
            largest = float(ratio.max()) or 1.0
            return self._flat(ratio / largest, slots), math.log(largest), posterior.exact

        members = [*single.members, self._any]
        what = "message", self._slots
        message, scale, exact = self._suppositions.remember(what, members, compute, what)
        self.exact = self.exact and exact
        return message, scale

    def _prior(self, slots: GroupNodes) -> Array:
        if not slots:
            return np.ones(())
        nodes = [Node(variable, (_ANY_GROUP,), step) for variable, step in slots]
        extras = Extras(types=((_ANY_GROUP, self._window.hypothesis.entity),))

        def compute() -> Array:
            world = self._suppositions.world((), extras)
            if not self._suppositions.structure.separable:
                self._suppositions.depend([self._any], world, nodes)
            return world.posterior(nodes).probabilities

        return self._suppositions.remember(("prior", slots), [self._any], compute)

    def _named_prior(self, index: int) -> Array:
        choice = self._window.choice([index])
        nodes = [Node(variable, (choice.name,), step) for variable, step in self._slots]
        try:
            if nodes:
                return self._suppositions.posterior([choice], nodes).probabilities.ravel()
        except Unanswerable:
            pass  # the sampler's corrections make up for it
        return np.full(self._cells(self._slots), 1 / self._cells(self._slots))

    def _since(self, start: int) -> GroupNodes:
        return tuple(slot for slot in self._slots if slot[1] is None or slot[1] >= start)

    def _shape(self, slots: Iterable[GroupNode]) -> list[int]:
        return [len(self._variables[variable].states) for variable, _ in slots]

    def _cells(self, slots: Iterable[GroupNode]) -> int:
        return math.prod(self._shape(slots))

    def _flat(self, table: Array, slots: GroupNodes) -> Array:
        spread = _spread(table, slots, self._slots)
        return np.broadcast_to(spread, self._shape(self._slots)).ravel()


def _ordered(slots: Iterable[GroupNode]) -> GroupNodes:
    return tuple(sorted(set(slots), key=lambda slot: (slot[0], slot[1] or 0)))


def _spread(table: Array, slots: GroupNodes, onto: GroupNodes) -> Array:
    """A table with an axis of length 1 for each slot that it lacks."""
    sizes = dict(zip(slots, np.shape(table), strict=True))
    return np.reshape(table, [sizes.get(slot, 1) for slot in onto])


def _starts_all(interface: SharedNodes, temporal: set[str]) -> bool:
    """Whether a member starts all of the group's chains at one step, or none."""
    firsts = {variable for variable, step in interface.slots if step == interface.start}
    return interface.start == _NEVER or firsts == temporal
