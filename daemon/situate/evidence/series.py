"""A chain's findings over a long range of steps, as arrays.

This is `by_source` and `hold_and_silence` for thousands of reports at once.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from situate.evidence.by_source import pulse_of
from situate.evidence.findings import Finding, Run, multiply, observed
from situate.evidence.hold_and_silence import hold_micros
from situate.knowledge.kb import Variable

K = TypeVar("K", bound=Hashable)
Integers = NDArray[np.int64]
NOTHING_SAID = 0  # the code of no finding, and of a device that is offline


class Series(NamedTuple):
    """`findings[codes[i]]` holds from step `starts[i]` until the next start."""

    starts: Integers
    codes: Integers
    findings: list[Finding | None]


class Columns(NamedTuple):
    """Reports by time and then arrival. Their codes index `findings`, which starts with None."""

    times: Integers
    codes: Integers
    sources: Integers | int  # any numbers that tell them apart
    findings: list[Finding | None]


def numbered(items: Sequence[K]) -> tuple[Integers, list[K]]:
    """Each item's place among the distinct ones, and those."""
    places = {item: place for place, item in enumerate(dict.fromkeys(items))}
    return np.fromiter(map(places.__getitem__, items), np.int64, len(items)), list(places)


def read_columns(
    read: Callable[[K], Finding | None],
    times: Sequence[int],
    said: Sequence[K],
    sources: Integers | int,
) -> Columns:
    """Each distinct thing that was said is read once."""
    places, distinct = numbered(said)
    codes, findings = numbered([None, *map(read, distinct)])
    return Columns(np.array(times, np.int64), codes[1:][places], sources, findings)


def to_series(
    variable: Variable, step_micros: int, reports: Columns, first: int, filled_through: int
) -> Series:
    """From step `first` on. The reports must include the last step with any before that."""
    times, codes, _, findings = reports
    steps = times // step_micros
    lasts = np.flatnonzero(_is_last(steps))
    at, said = steps[lasts], codes[lasts]
    found = said if len(lasts) == len(steps) else _by_step(variable, reports, steps, at)
    silence = NOTHING_SAID
    if variable.silence is not None:
        silence = len(findings)
        findings.append(observed(variable.states.index(variable.silence)))
    # Each reported step is followed by a held value, then by silence, and then by nothing.
    starts, values = np.empty((2, len(at), 4), np.int64)
    starts[:, 0], starts[:, 1] = at, at + 1
    starts[:, 3] = np.maximum(at + 1, filled_through + 1)
    np.minimum(starts[:-1, 3], at[1:], out=starts[:-1, 3])
    held = (times[lasts] + hold_micros(variable)) // step_micros
    starts[:, 2] = np.minimum(held + 1, starts[:, 3])
    values[:, 0], values[:, 1], values[:, 3] = found, said, NOTHING_SAID
    values[:, 2] = np.where(said == NOTHING_SAID, NOTHING_SAID, silence)
    starts = np.maximum(np.concatenate([[first], starts.ravel()]), first)
    values = np.concatenate([[NOTHING_SAID], values.ravel()])
    starts, values = starts[lasting := _is_last(starts)], values[lasting]
    changes = np.concatenate([[True], values[1:] != values[:-1]])
    return Series(starts[changes], values[changes], findings)


def from_runs(runs: Iterable[Run], first: int) -> Series:
    """The same, from runs that start at step `first` or later."""
    starts, said = [first], list[Finding | None]([None])
    for begin, end, finding in runs:
        if starts[-1] == begin:
            del starts[-1], said[-1]
        if not said or said[-1] is not finding:
            starts.append(begin)
            said.append(finding)
        starts.append(end + 1)
        said.append(None)
    codes, findings = numbered([None, *said])
    return Series(np.array(starts, np.int64), codes[1:], findings)


def _is_last(numbers: Integers) -> NDArray[np.bool_]:
    """Of each run of equal numbers."""
    lasts = np.ones(len(numbers), bool)
    lasts[:-1] = numbers[:-1] != numbers[1:]
    return lasts


def _by_step(variable: Variable, reports: Columns, steps: Integers, at: Integers) -> Integers:
    """The code of the finding at each of the steps `at`, where some have several reports."""
    _, codes, sources, findings = reports
    places = np.searchsorted(at, steps)
    speakers = places * (np.max(sources) + 1) + sources
    levels, pulses = np.unique([pulse_of(variable, each) for each in findings], return_inverse=True)
    order = np.argsort(len(levels) * speakers + pulses[codes], kind="stable")
    order = order[codes[order] != NOTHING_SAID]
    order = order[_is_last(speakers[order])]
    places, codes = places[order], codes[order]
    found = np.full(len(at), NOTHING_SAID)
    found[places] = codes
    products: dict[tuple[int, ...], int] = {}
    ends = np.flatnonzero(_is_last(places)) + 1
    begins = np.concatenate([[0], ends])[:-1]
    several, listed = ends - begins > 1, codes.tolist()
    for begin, end in zip(begins[several].tolist(), ends[several].tolist(), strict=True):
        if (key := tuple(listed[begin:end])) not in products:
            products[key] = len(findings)
            findings.append(multiply(filter(None, map(findings.__getitem__, key))))
        found[places[begin]] = products[key]
    return found
