"""From a knowledge base's files and reports to the same files with learned numbers."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from situate.authoring.fitting.em import Estimate, Maximiser
from situate.authoring.fitting.graph import FactorGraph
from situate.authoring.fitting.hypotheses import fit_hypotheses
from situate.authoring.fitting.individuals import own_copies
from situate.authoring.fitting.lines import magnitudes
from situate.authoring.fitting.network import NO_STEPS, ExpectationStep, Span
from situate.authoring.fitting.parameters import NO_DATA, ParameterRow, Parameters
from situate.authoring.fitting.selection import select
from situate.authoring.fitting.splicing import format_normal, format_probabilities, splice
from situate.errors import Refused
from situate.evidence.archive import Archive
from situate.evidence.evidence import Evidence
from situate.evidence.stored import UNDATED
from situate.knowledge.kb import Causes, KnowledgeBase
from situate.knowledge.loading.loader import parse
from situate.knowledge.syntax.documents import Scalar, read_document
from situate.knowledge.syntax.text import listing
from situate.knowledge.syntax.times import format_time
from situate.settings import Settings
from situate.workspace.state.admission import Admission
from situate.workspace.state.state import WorkspaceState

SMOOTHING = 1.0
SHRINK = 10.0
ROUNDS = 200
_MOST_REASONS = 5
_REPEATS = 3


class Tally(NamedTuple):
    """What was learned about one resident variable of one fragment."""

    fragment: str
    variable: str
    rows: int
    learned: int
    observations: float  # expected ones, where variables are hidden


@dataclass(frozen=True, slots=True)
class Fit:
    """The learned files, and how they came about."""

    files: dict[str, bytes]
    tallies: list[Tally]
    findings: int
    log_likelihoods: tuple[float, float] | None  # before and after; None if inference is inexact
    rounds: int | None  # of EM; None if nothing was hidden
    notes: list[str]
    links: dict[str, tuple[int, int]]  # for each learned hypothesis, its groups and lone members


class Learner:
    """Takes reports as a workspace does, and then fits the numbers to the findings."""

    def __init__(
        self, files: Mapping[str, bytes], settings: Settings, archive: Archive | None = None
    ) -> None:
        self._files, self._settings = files, settings
        self.kb = parse(files, settings.limits)
        self._admission = Admission(self.kb, settings, archive or Archive())
        self._admission.start_over()
        self._problem: _Problem | None = None

    def report(self, message: object, *, wall: float | None = None) -> bool:
        """False for a repeat. Raises `Refused`."""
        self._problem = None
        return self._admission.accept(message, None, wall) is not None

    def in_order(self, entries: Iterable[tuple[str, object]]) -> Iterable[tuple[str, object]]:
        """Places and messages, sorted by time if the knowledge base has zeros.

        Each report is then tested for contradiction, which for a late one replays the history.
        """
        if not self._admission.caches.analysis.may_be_impossible:
            return entries
        reader, newest = self._admission.evidence.reader, UNDATED

        def time(entry: tuple[str, object]) -> int:
            nonlocal newest
            try:
                moment = reader.read(entry[1], 0, newest).time
            except Refused:
                return UNDATED
            newest = max(newest, moment)
            return moment

        return sorted(entries, key=time)

    def fit(
        self,
        *,
        smoothing: float = SMOOTHING,
        rounds: int = ROUNDS,
        keep: Collection[str] = (),
        tell: Callable[[str], None] = lambda _: None,
        without: Span = NO_STEPS,
    ) -> Fit:
        """`keep` names what to leave alone. `tell` hears of the progress.

        Nothing is learned from the steps `without`. Such fits share one unrolled network.
        """
        if self._problem is None or self._problem.keep != keep:
            self._problem = _Problem(self._files, self._admission.state, keep, tell)
        return self._problem.solve(smoothing, rounds, tell, without)

    def fit_each(
        self,
        shared: Fit,
        names: Collection[str],
        file: str,
        *,
        shrink: float,
        rounds: int = ROUNDS,
        tell: Callable[[str], None] = lambda _: None,
        without: Span = NO_STEPS,
    ) -> Fit:
        """Go on from a shared fit to each entity's own numbers, in a new file.

        The shared numbers are the prior of each copy, and are worth `shrink` observations.
        """
        limits, admission, self._problem = self._settings.limits, self._admission, None
        kb = parse(shared.files, limits)
        trees = [read_document(data, name, limits) for name, data in shared.files.items()]
        files = {**shared.files, file: own_copies(kb, trees, names, admission.evidence.entities)}
        admission.reload(parse(files, limits))
        keep = {r.fragment for r in kb.all_residents()} | {each.name for each in kb.hypotheses}
        problem = _Problem(files, admission.state, keep, tell)
        own = problem.solve(shrink, rounds, tell, without, drawn=True)
        admission.reload(self.kb)
        before, after = shared.log_likelihoods, own.log_likelihoods
        return replace(
            shared,
            files=own.files,
            tallies=shared.tallies + [each for each in own.tallies if each.fragment not in keep],
            log_likelihoods=before and after and (before[0], after[1]),
        )


class _Problem:
    """The parameters of some files, and the findings as a network over them."""

    def __init__(
        self,
        files: Mapping[str, bytes],
        state: WorkspaceState,
        keep: Collection[str],
        tell: Callable[[str], None],
    ) -> None:
        self._files, self._state, self.keep = files, state, keep
        self._parameters = parameters = Parameters(state.kb, files, state.settings.limits, keep)
        tell("unrolling the network")
        selection = select(state)
        tell(f"planning for {len(selection.nodes):,} instances")
        self._used, self._left_out, self._breaks = (
            selection.used,
            selection.left_out,
            selection.breaks,
        )
        reported = {node.variable for node in selection.unrolled.findings}
        self._unreported = sorted({node.variable for node in selection.nodes} - reported)
        graph = FactorGraph(parameters, state.analysis, selection)
        del selection  # the plans can have its memory
        self._network = ExpectationStep(parameters, graph, state.settings.budget.cells)

    def solve(
        self,
        smoothing: float,
        rounds: int,
        tell: Callable[[str], None],
        without: Span,
        *,
        drawn: bool = False,
    ) -> Fit:
        parameters, network, evidence = self._parameters, self._network, self._state.evidence
        network.leave_out(without)
        maximiser = Maximiser(parameters, network, smoothing, drawn=drawn)

        def progress(number: int, estimate: Estimate) -> None:
            fit = f"log-likelihood {estimate.expectation.log_likelihood:,.4f}"
            tell(f"EM round {number}: {fit if network.exact else 'approximate'}")

        best, taken, settled = maximiser.run(rounds, progress)
        # Links are timeless, so they cannot be left out by their steps.
        keep = self.keep if without == NO_STEPS else [h.name for h in parameters.kb.hypotheses]
        hypotheses = fit_hypotheses(parameters, evidence, smoothing, keep)
        notes = [
            *_notes(parameters, self._left_out, self._unreported, best),
            *_overwritten(evidence),
        ]
        if not self._used:
            rest = "no fragment's numbers were" if hypotheses.counts else "nothing was"
            notes.insert(0, f"no report bears on any distribution, so {rest} learned")
        notes += hypotheses.notes
        if ends := [format_time(step * parameters.kb.step_ms / 1000) for step in self._breaks]:
            notes.append(
                f"nothing is learned across the break in the record before {listing(ends, 5)}"
            )
        if not settled:
            notes.append(f"EM was still improving after {taken} rounds: raise --rounds to go on")
        if not network.exact:
            notes.append(
                "exact inference would pass budget.cells, so the expected counts are approximate"
                " (loopy belief propagation)"
            )
        before, after = (e.expectation.log_likelihood for e in (maximiser.start, best))
        return Fit(
            self._written(best, hypotheses.texts),
            _tallies(parameters, best),
            self._used,
            (before, after) if network.exact else None,
            taken if network.hidden else None,
            notes,
            hypotheses.counts,
        )

    def _written(self, best: Estimate, others: Mapping[Scalar, str]) -> dict[str, bytes]:
        parameters, texts = self._parameters, defaultdict[str, dict[Scalar, str]](dict)
        for scalar, text in others.items():
            texts[scalar.file][scalar] = text
        fixed = {scalar for row in parameters.rows if not row.free for scalar in row.scalars}
        for row in (row for row in parameters.rows if _is_learned(row, best)):
            if row.kind == "normal":
                line = best.numbers.normals[parameters.lines[row.start]].tolist()
                new = format_normal(
                    line, magnitudes(best.expectation, row.start, len(line)).tolist()
                )
            else:
                new = format_probabilities(best.numbers.probabilities[row.span].tolist())
            own = texts[row.node.file]
            for scalar, text in zip(row.scalars, new[-len(row.scalars) :], strict=True):
                if scalar not in fixed:  # one that rows share gets the digits that any needs
                    own[scalar] = max(text, own.get(scalar, ""), key=len)
        files = {name: splice(data, texts[name]) for name, data in self._files.items()}
        parse(files, self._state.settings.limits)  # never hand over what cannot be loaded
        return files


def _observations(row: ParameterRow, estimate: Estimate) -> float:
    found = estimate.expectation
    seen = found.readings[row.start] if row.kind == "normal" else found.counts[row.span].sum()
    return float(seen)


def _is_learned(row: ParameterRow, estimate: Estimate) -> bool:
    return row.free and _observations(row, estimate) > NO_DATA


def _tallies(parameters: Parameters, best: Estimate) -> list[Tally]:
    groups = defaultdict(list)
    for row in parameters.rows:
        for resident in dict.fromkeys(row.residents):
            groups[resident.fragment, resident.variable].append(row)
    tallies = []
    for names, rows in groups.items():
        # Each cause of one instance is a trial of its own, and they must not add up.
        seen = sum(_observations(row, best) for row in rows if row.kind != "chance")
        seen += max((_observations(row, best) for row in rows if row.kind == "chance"), default=0)
        tallies.append(Tally(*names, len(rows), sum(_is_learned(r, best) for r in rows), seen))
    return tallies


def _notes(
    parameters: Parameters, left_out: Counter[str], unreported: list[str], best: Estimate
) -> Iterator[str]:
    reasons = left_out.most_common()
    for reason, count in reasons[:_MOST_REASONS]:
        yield f"left out {count:,} of the findings: {reason}"
    if others := sum(count for _, count in reasons[_MOST_REASONS:]):
        yield f"left out {others:,} more for such reasons"
    if places := _places(row for row in parameters.rows if row.aliased and not row.kept):
        yield f"not learned, as an alias also uses one of its numbers for something else: {places}"
    # The tallies already show the residents of which nothing was learned.
    touched = {row.residents[0] for row in parameters.rows if _is_learned(row, best)}
    unseen = (row for row in parameters.rows if row.free and not _is_learned(row, best))
    if places := _places(row for row in unseen if row.residents[0] in touched):
        yield f"no report bears on these rows, which keep their numbers: {places}"
    for name in unreported:
        if _is_uninformative(parameters.kb, name):
            yield (
                f"{name} is never reported and nothing depends on its state at the start, so EM"
                f" cannot tell its states apart: give them different starting rows"
            )


def _overwritten(evidence: Evidence) -> Iterator[str]:
    """Rows of independent cases, reported on one timeless instance, would count as one."""
    reports, findings = Counter[str](), Counter[str]()
    for chain in evidence.chains():
        if chain[0] in evidence.kb.residents and not evidence.kb.variables[chain[0]].temporal:
            sources = [report.source for report in evidence.reports_at(chain, None)]
            reports[chain[0]] += len(sources)
            findings[chain[0]] += len(set(sources))
    if names := [name for name in reports if reports[name] > _REPEATS * findings[name]]:
        yield (
            f"most reports of {listing(names, 5)} replace an earlier one on the same instance, and"
            " only the last counts: give each case its own entity, or give the variable a Time"
        )


def _places(rows: Iterator[ParameterRow]) -> str:
    places = sorted(row.node.place for row in rows)
    return listing(map(str, places), 5)


def _is_uninformative(kb: KnowledgeBase, name: str) -> bool:
    """Whether every other variable has the same distribution in each of this one's states."""
    for resident in (each for each in kb.all_residents() if each.variable != name):
        if any(condition.term.variable == name for condition in resident.when):
            return False
        for alternative in resident.alternatives:
            for axis, parent in enumerate(alternative.parents):
                if parent.variable == name and (
                    isinstance(alternative, Causes) or np.ptp(alternative.rows, axis=axis).any()
                ):
                    return False
    return True
