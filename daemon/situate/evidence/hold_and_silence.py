"""Findings at steps with no report: values that hold, and silence that counts."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from situate.evidence.findings import Finding, Run, observed
from situate.knowledge.kb import Variable


class Reported(NamedTuple):
    """A step that has reports."""

    step: int
    finding: Finding | None
    last: Finding | None  # what its latest report said; None if that the device is offline
    time: int  # of that report


def fills_silences(variable: Variable) -> bool:
    """Whether the variable has findings at steps without reports."""
    return variable.hold is not None or variable.silence is not None


def hold_micros(variable: Variable) -> int:
    """`forever` outlasts every time, and can still be added to one in 64 bits."""
    return round(min((variable.hold or 0) * 1e6, 2.0**61))


def held_through(variable: Variable, step_micros: int, time: int) -> int:
    """The last step in which a report of that time stands."""
    return (time + hold_micros(variable)) // step_micros


def fill(
    variable: Variable, step_micros: int, steps: Iterable[Reported], last_step: int
) -> Iterator[Run]:
    """The reported steps, and between them and up to `last_step` what stands in their place."""
    before: Reported | None = None
    for reported in steps:
        if before is not None:
            yield from _after(variable, step_micros, before, min(reported.step - 1, last_step))
        if reported.finding is not None:
            yield reported.step, reported.step, reported.finding
        before = reported
    if before is not None:
        yield from _after(variable, step_micros, before, last_step)


def _after(variable: Variable, step_micros: int, reported: Reported, last: int) -> Iterator[Run]:
    if reported.last is None:
        return
    first = reported.step + 1
    if variable.hold is not None:
        held = min(last, held_through(variable, step_micros, reported.time))
        if held >= first:
            yield first, held, reported.last
            first = held + 1
    if variable.silence is not None and first <= last:
        yield first, last, observed(variable.states.index(variable.silence))
