"""Accepting a batch of messages, with just the meaning of one after another.

Runs of routine reports are stored together, and their findings go to the filter banks in one call.
Every other message goes through `Admission.accept` in its turn.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol
from weakref import WeakKeyDictionary

from situate.construction.analysis import VariableAnalysis
from situate.construction.query_graph import linked
from situate.errors import Refused
from situate.evidence.columns import Clock
from situate.evidence.findings import observed
from situate.evidence.routine import Appended, Routine, RoutineReports
from situate.knowledge.kb import terms_of
from situate.workspace.state.admission import Admission

Outcome = bool | Refused  # whether a message is new, or why it cannot be accepted
FEWEST = 4  # reports, from which a run pays
MOST = 2000  # messages that are taken at once
_ROUTINES = WeakKeyDictionary[VariableAnalysis, Routine]()


class Answerer(Protocol):
    """For a caller who wants the answers after each report."""

    def silences(self) -> Sequence[int] | None:
        """See `RoutineReports.take`. None if the next report must be taken alone."""

    def after_run(self, appended: Appended) -> None: ...

    def after_report(self) -> None: ...


def accept_many(
    admission: Admission, messages: Sequence[Any], clock: Clock, answerer: Answerer | None = None
) -> list[Outcome]:
    outcomes: list[Outcome] = []
    for start in range(0, len(messages), MOST):
        later = clock._replace(now=clock.at(start))
        outcomes += _accept(admission, messages[start : start + MOST], later, answerer)
    return outcomes


def _accept(
    admission: Admission, messages: Sequence[Any], clock: Clock, answerer: Answerer | None
) -> list[Outcome]:
    usual, routine = _routine_of(admission), None
    if usual.variables and len(messages) >= FEWEST:
        routine = RoutineReports(admission.evidence, admission.archive, usual, messages, clock)
    outcomes: list[Outcome] = []
    misses = wait = 0
    while (place := len(outcomes)) < len(messages):
        if routine and (wait := wait - 1) < 0 and not admission.has_clashes:
            routine.evidence = admission.evidence  # it may have started over
            silences = answerer.silences() if answerer else None
            run = None
            if answerer is None or silences is not None:
                run = routine.take(place, admission.retirements, silences)
            # Where few reports are routine, looking for runs would cost more than it saves.
            misses = 0 if run and len(run.findings) >= FEWEST else misses + 1
            wait = min(misses // 2, 32)
            if run:
                outcomes += [True] * len(run.findings)
                place = len(outcomes)
                admission.state.set_now(clock.at(place - 1))
                (answerer.after_run if answerer else admission.state.apply_run)(run)
                if place == len(messages):
                    break
        try:
            report = admission.accept(messages[place], clock.at(place), clock.wall)
        except Refused as refusal:
            outcomes.append(refusal.with_traceback(None))
        else:
            if routine and report is not None and report.id is not None:
                routine.note_id(report.id)
            if report is not None and answerer:
                answerer.after_report()
            outcomes.append(report is not None)
    return outcomes


def _routine_of(admission: Admission) -> Routine:
    if (analysis := admission.state.analysis) not in _ROUTINES:
        _ROUTINES[analysis] = _routine(analysis, admission.settings.limits.name_length)
    return _ROUTINES[analysis]


def _routine(analysis: VariableAnalysis, longest: int) -> Routine:
    """The variables whose reports cannot reshape a network, nor have probability zero."""
    kb = analysis.kb
    if kb.hypotheses:
        return Routine(set(), {})
    families = [
        {name, *(term.variable for resident in residents for term in terms_of(resident))}
        for name, residents in kb.residents.items()
    ]
    groups = (set[str]().union(*(families[i] for i in group)) for group in linked(families))
    safe = set[str]().union(*(g for g in groups if g.isdisjoint(analysis.may_be_impossible)))
    names = {
        name
        for name in safe - analysis.structural
        if kb.variables[name].temporal and not kb.variables[name].refers
    }
    states = {
        (name, state): observed(i)
        for name in names
        for i, state in enumerate(kb.variables[name].states)
        if len(state) <= longest
    }
    return Routine(names, states)
