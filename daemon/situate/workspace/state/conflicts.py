"""Saying which findings contradict each other."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack

from situate.construction.nodes import Chain, Node
from situate.errors import Refused
from situate.evidence.evidence import Evidence
from situate.evidence.findings import Finding, describe
from situate.evidence.stored import Report
from situate.evidence.view import chains_in
from situate.inference.components.component import Component
from situate.inference.components.rebuild import EVERY_STEP
from situate.knowledge.syntax.terms import format_instance
from situate.knowledge.syntax.times import format_time
from situate.workspace.state.state import WorkspaceState

_SUSPECTS = 16
_NEAR = 8  # reports of one chain, on each side of the one in question
_MOST_STEPS = 20_000
_MOST_CHAINS = 300  # in a component whose suspects are tried one by one


def spell(evidence: Evidence, chain: Chain, step: int | None, finding: Finding | None) -> str:
    """A finding, for a message."""
    text = format_instance(*chain)
    if finding is not None:
        text += f" = {describe(evidence.kb.variables[chain[0]], finding)}"
    return text if step is None else f"{text} at {format_time(step * evidence.kb.step_ms / 1000)}"


def disagreement(evidence: Evidence, report: Report, finding: Finding | None) -> Refused:
    """The refusal of a report that other sources on the same instance rule out."""
    step = evidence.step_of(report)
    rivals = {
        r.source: r for r in evidence.reports_at(report.chain, step) if r.source != report.source
    }
    conflicts = [
        spell(evidence, r.chain, step, evidence.reader.finding(r))
        + (" (a fact)" if r.seq < 0 else f" (source {r.source})" if r.source else " (no source)")
        for r in list(rivals.values())[:_SUSPECTS]
    ]
    return _refusal(spell(evidence, report.chain, step, finding), conflicts)


def contradiction(
    state: WorkspaceState, component: Component, report: Report, finding: Finding | None
) -> Refused:
    """The refusal of a report, still in use, that has made a component impossible."""
    evidence, step = state.evidence, state.evidence.step_of(report)
    others = sorted(
        (n for n in _findings(state, component, step) if n != (*report.chain, step)),
        key=lambda n: 0 if n.step is None or step is None else abs(n.step - step),
    )
    # Without a context there is another network, so contexts are named only if nothing else is.
    structural = state.analysis.structural
    zeros = state.analysis.constraining | state.analysis.may_be_impossible.keys()
    suspects = [
        node
        for node in others
        if node.variable not in structural and (node.step is not None or node.variable in zeros)
    ][:_SUSPECTS]
    contexts = [node for node in others if node.variable in structural][:_SUSPECTS]
    guilty = dict.fromkeys(suspects)
    chains = [chain for chain in component.chains if chain in state.may_be_impossible]
    steps = [node.step for node in suspects if node.step is not None]
    span = EVERY_STEP if step is None else (min([step, *steps]), max([step, *steps]) + 1)
    limit = state.caches.steps_taken + _MOST_STEPS

    def still_impossible() -> bool:
        state.components.settle()
        owners = (state.components.owner(chain) for chain in chains)
        return state.impossible(dict.fromkeys(filter(None, owners)), span) is not None

    # Leave out each suspect in turn, and keep it out if the rest is impossible without it too.
    with ExitStack() as innocent:
        for node in reversed(suspects if len(component.chains) <= _MOST_CHAINS else []):
            if state.caches.steps_taken > limit:
                break
            with ExitStack() as trial:
                trial.enter_context(state.without(evidence.reports_at(node.chain, node.step)))
                if still_impossible():
                    innocent.push(trial.pop_all())
                    del guilty[node]
    names = [
        spell(evidence, n.chain, n.step, evidence.finding(n.chain, n.step))
        for n in guilty or contexts
    ]
    return _refusal(spell(evidence, report.chain, step, finding), names)


def _findings(state: WorkspaceState, component: Component, step: int | None) -> Iterator[Node]:
    evidence = state.evidence
    middle = evidence.last_step if step is None else step
    for chain in nearby_chains(evidence, component):
        if not evidence.kb.variables[chain[0]].temporal:
            yield Node(*chain)
        else:
            yield from (Node(*chain, at) for at in evidence.steps_near(chain, middle, _NEAR))


def nearby_chains(evidence: Evidence, component: Component) -> list[Chain]:
    """The reported chains that a component holds or was shaped by."""
    contexts = sorted(chains_in(component.watches))
    return [chain for chain in dict.fromkeys([*component.chains, *contexts]) if evidence.has(chain)]


def _refusal(said: str, conflicts: list[str]) -> Refused:
    given = "; ".join(conflicts) or "the knowledge base"
    return Refused(
        "contradiction", f"{said} has probability zero given {given}", conflicts=conflicts
    )
