"""Segments of steps with the same findings, and the forward message across one."""

from __future__ import annotations

import math
from itertools import islice
from typing import NamedTuple

import numpy as np

from situate.inference.elimination.programs import cells
from situate.inference.slices.nodes import SliceNode
from situate.inference.slices.structure import Needs, Overrides, SliceStructure, opening
from situate.inference.temporal.forward_step import forward_step, repeats
from situate.inference.temporal.transition_power import transition_power
from situate.knowledge.kb import Array

MANY_PHASES = 16  # from which one product of their matrices pays
_MOST_PHASES = 100_000  # in one such product
_SMALL = 12_500  # the work of squaring a matrix that such a product can take
_WORTH_A_POWER = 12  # steps
_OVERHEAD = 3000  # of one call of the kernel, in multiplications
_MOST_WORK = 10_000_000_000  # for a run of steps that must be taken one by one


class Segment(NamedTuple):
    """Consecutive steps at which the same things are known and needed."""

    first: int
    last: int
    findings: dict[int, Array]
    needs: Needs = ()
    overrides: Overrides = ()
    copies: tuple[SliceNode, ...] = ()
    begun: tuple[int, ...] = ()  # the chains whose earliest remembered report is here

    def prepare(self, structure: SliceStructure) -> SliceStructure:
        """The structure of one of its steps, from that step's opening structure."""
        if self.overrides:
            structure = structure.overridden(self.overrides)
        if self.begun:
            structure = structure.begun(self.begun)
        return structure.extended(self.needs, self.copies) if self.needs else structure


SILENCE = Segment(0, 0, {})


def cross(
    structure: SliceStructure,
    message: Array,
    timeless: Array,
    segment: Segment,
    first: int,
    end: int,
) -> tuple[SliceStructure, Array]:
    """From the start of step `first` to that of `end`."""
    template, silent = structure.template, not segment.findings
    if (phases := template.phases) is None:
        return _cross(structure, message, timeless, segment, end - first)[:2]
    runs, most, work = phases.runs(first, end - 1), len(template.carried) + 2, 0
    while some := list(islice(runs, most)):
        most, prepared = _MOST_PHASES, segment.prepare(structure)
        matrices = None
        if len(some) >= MANY_PHASES and repeats(prepared, forward_step(prepared, silent).following):
            matrices = transition_power(prepared, silent)
        if matrices and matrices.work <= _SMALL:
            inputs = {run: phases.set(timeless, run[0]) for run in dict.fromkeys(some)}
            current = prepared.pack(segment.findings)
            structure, message = matrices.following, matrices.across(inputs, some, message, current)
            first += sum(count for _, count in some)
            continue
        for phase, count in some:
            blocks = phases.set(timeless, phase)
            structure, message, spent = _cross(structure, message, blocks, segment, count)
            first, work = first + count, work + spent
            if work > _MOST_WORK and first < end - phases.week:
                structure, first = _inexact(structure), end - phases.week
                runs = phases.runs(first, end - 1)
                break
    return structure, message


def _cross(
    following: SliceStructure, message: Array, timeless: Array, segment: Segment, count: int
) -> tuple[SliceStructure, Array, int]:
    """The same for a number of steps in which no clock changes. Also gives the work done."""
    silent, work, template = not segment.findings, 0, following.template
    # Powers take the pattern of gaps as settled, which it is after as many steps as chains.
    patience = 0 if template.dense else len(template.carried) + 1
    while count:
        structure = following if segment is SILENCE else segment.prepare(following)
        current = structure.pack(segment.findings)
        program, following = forward_step(structure, silent)
        cost = program.work + _OVERHEAD
        work += cost
        if count >= _WORTH_A_POWER and patience <= 0 and repeats(structure, following):
            matrices = transition_power(structure, silent)
            if matrices and matrices.work * math.log2(count) < 8 * cost * count:
                power = count.bit_length() - 1
                message = matrices.run(timeless, message, current, power)
                following, count = matrices.following, count - (1 << power)
                continue
        before, message = message, program.run(timeless, message, current)
        count, patience = count - 1, patience - 1
        hopeless = patience < 0 and count * cost > _MOST_WORK
        if hopeless or (count > 64 and not following.interface.exact):
            same = following.interface == structure.interface
            if work > _MOST_WORK or (same and drift(following, before, message) < 1e-9):
                return _inexact(following), message, work
    return following, message, work


def _inexact(structure: SliceStructure) -> SliceStructure:
    return opening(structure.template, structure.interface._replace(exact=False))


def drift(structure: SliceStructure, before: Array, after: Array) -> Array:
    """Bounds how far any posterior moves between two forward messages, or two rows of them.

    This is Hilbert's projective distance. No step of a Markov chain can increase it, so it also
    bounds what each further silent step will do.
    """
    sizes, total, at = dict(structure.interface.sizes), np.zeros(before.shape[:-1]), 0
    for scope in structure.interface.scopes:
        end = at + cells(scope, sizes)
        old, new = before[..., at:end], after[..., at:end]
        at = end + 1
        kept = old > 0  # cells that are held as logarithms are too small to show
        both = kept & (new > 0)
        ratios = np.divide(new, old, out=np.ones_like(new), where=both)
        top, bottom = (
            ratios.max(-1, where=both, initial=0),
            ratios.min(-1, where=both, initial=np.inf),
        )
        total += np.where((kept == (new > 0)).all(-1), np.log(np.maximum(top / bottom, 1)), np.inf)
    return total
