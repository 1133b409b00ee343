"""Why an answer is what it is, and how surprising a report was: both by leaving findings out."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from itertools import islice

from situate.construction.lines import Normals
from situate.construction.nodes import Chain, Node
from situate.errors import Refused, Unanswerable
from situate.evidence.evidence import Evidence
from situate.evidence.findings import Finding, describe
from situate.evidence.hold_and_silence import fills_silences
from situate.evidence.stored import OFFLINE, UNDATED, Report
from situate.knowledge.kb import Json, KnowledgeBase
from situate.workspace.queries.answers import node_heading, spell_time
from situate.workspace.state.conflicts import nearby_chains
from situate.workspace.state.state import WorkspaceState

_SHOWN = 10
_FADING = 30  # findings
_ASIDE = 4  # steps that a finding about another entity counts as being further away
_NOISE = 1e-12
_STEPS_PER_FINDING = 300  # that may be replayed, on average
_LONG_HISTORY = 1000  # reports


def explain(
    state: WorkspaceState, target: Node, posterior: Mapping[str, float]
) -> tuple[list[Json], Json]:
    """The findings that move a posterior most, and how far the search for them went."""
    evidence, most = state.evidence, state.settings.budget.explain_findings
    middle = evidence.now_step if target.step is None else target.step
    nodes: list[Node] = []
    near, far = _related(state, target)
    chains = list(near | far)
    complete = len(chains) <= 4 * most
    for chain in chains[: 4 * most]:
        if evidence.kb.variables[chain[0]].temporal:
            nodes += (Node(*chain, step) for step in evidence.steps_near(chain, middle, most + 1))
        elif _would_replay_much(state, chain):
            complete = False
        else:
            nodes.append(Node(*chain))

    def distance(node: Node) -> tuple[bool, int]:
        aside = _ASIDE if node.args and set(node.args).isdisjoint(target.args) else 0
        return node.chain not in near, aside + (0 if node.step is None else abs(node.step - middle))

    nodes.sort(key=distance)
    limit = state.caches.steps_taken + _STEPS_PER_FINDING * most
    tried: list[tuple[Node, float]] = []
    reasons: list[tuple[float, Json]] = []
    for node, reports in _by_source(state, nodes):
        if len(tried) >= most or state.caches.steps_taken > limit or _faded(tried):
            complete = False
            break
        strongest, finding = evidence.strongest_first(reports)[0]
        try:
            with state.without(reports):
                other, _ = state.posterior([target])
        except Unanswerable:
            tried.append((node, 0.0))  # without it there is no answer to compare with
            continue
        without = dict(zip(other.states[0], other.probabilities.tolist(), strict=True))
        shifts = (abs(posterior.get(s, 0) - without.get(s, 0)) for s in {*posterior, *without})
        tried.append((node, moved := math.fsum(shifts) / 2))
        if moved > _NOISE:
            source = {} if strongest.source is None else {"source": strongest.source}
            reason = {**describe_node(state, node, finding), **source, "without": without}
            reasons.append((moved, {**reason, "role": _role(state.kb, node.variable)}))
    reasons.sort(key=lambda reason: -round(reason[0], 13))
    steps = [node.step for node, _ in tried if node.step is not None]
    return [reason for _, reason in reasons[:_SHOWN]], {
        "findings": len(tried),
        "complete": complete,
        "since": spell_time(min(steps) * evidence.step_micros) if steps else None,
    }


def _role(kb: KnowledgeBase, name: str) -> str:
    """A gate says who may be grouped, and a context which fragments and entities apply."""
    for gate in (hypothesis.gate for hypothesis in kb.hypotheses):
        if name in (*gate.same, *(gate.distance or ())):
            return "gate"
    selects = (line.term.variable == name for each in kb.all_residents() for line in each.when)
    return "context" if kb.variables[name].refers or any(selects) else "evidence"


def _by_source(state: WorkspaceState, nodes: list[Node]) -> Iterator[tuple[Node, list[Report]]]:
    for node in nodes:
        groups: dict[str | None, list[Report]] = {}
        for report in state.evidence.reports_at(node.chain, node.step):
            groups.setdefault(report.source, []).append(report)
        yield from ((node, reports) for reports in groups.values())


def _faded(tried: list[tuple[Node, float]]) -> bool:
    """Whether the most distant findings so far all move the answer far less than the top ten."""
    if len(tried) < 2 * _FADING or tried[-_FADING][0].step is None:
        return False
    tenth = sorted(moved for _, moved in tried)[-_SHOWN]
    return max(moved for _, moved in tried[-_FADING:]) < tenth / 10


def describe_node(state: WorkspaceState, node: Node, finding: Finding | None) -> Json:
    """A node's heading, with its `value` or `likelihood` if it has a finding."""
    described = node_heading(state, node)
    if finding:
        key = "value" if finding.logs is None else "likelihood"
        described[key] = describe(state.kb.variables[node.variable], finding)
    return described


def _related(state: WorkspaceState, target: Node) -> tuple[dict[Chain, None], dict[Chain, None]]:
    """The reported chains that are likely to bear on a target, and those that just might."""
    evidence = state.evidence
    chains = [chain for entity in target.args for chain in evidence.chains(entity)]
    if state.concerns_worlds([target]):
        if not state.is_builtin(target.variable):
            chains += nearby_chains(evidence, state.world([target]).around([target]))
        return dict.fromkeys([*chains, *evidence.chains()]), {}
    component = state.world([target]).around([target])
    # Other reports can matter too: by giving a type, starting a chain or cutting evidence off.
    entities = dict.fromkeys(entity for _, args in component.chains for entity in args)
    structural, any_ = state.analysis.structural, state.analysis.typed or state.analysis.remembered
    near = nearby_chains(evidence, component)
    others = [c for entity in entities for c in evidence.chains(entity)]
    others += (
        chain for name in sorted(structural) for chain in islice(evidence.matches(name, None), 64)
    )
    own = set(chains)
    far = (chain for chain in others if any_ or chain[0] in structural)
    return dict.fromkeys(sorted(near, key=lambda chain: chain not in own)), dict.fromkeys(far)


def _would_replay_much(state: WorkspaceState, chain: Chain) -> bool:
    variables, count = state.kb.variables, state.evidence.count
    return any(
        sum(count(c) for c in component.chains if variables[c[0]].temporal) > _LONG_HISTORY
        for component in state.components.shaped_by(chain)
    )


def normals_of(state: WorkspaceState, node: Node) -> Normals:
    """What the states of a reading stand for in its posterior."""
    regressed = node.variable in state.analysis.regressed
    return (state.world([node]) if regressed else state.engine).normals(node)


def accepted_report(evidence: Evidence, message: object) -> Report | None:
    """The report in a message, if its chain has any. An undated one is taken as the latest."""
    try:
        report = evidence.reader.read(message, 0, UNDATED)
    except Refused:
        return None
    if not evidence.has(report.chain):
        return None
    return report if report.dated else report._replace(time=evidence.latest(report.chain))


@contextmanager
def _offline(state: WorkspaceState, report: Report) -> Iterator[None]:
    """Or else the value before it would hold on, and make every change impossible."""
    evidence = state.evidence
    stand_in = report._replace(seq=evidence.next_seq(), kind=OFFLINE, id=None, value=None)
    state.apply(evidence.add(stand_in, None))
    try:
        yield
    finally:
        state.apply(evidence.remove([stand_in]))
        evidence.discard(stand_in)


def surprise(state: WorkspaceState, report: Report) -> float | None:
    """The probability of what a report says, given all but its source's word on that instance.

    For a numeric reading it is the probability of one at least as far from what was expected.
    """
    evidence, chain = state.evidence, report.chain
    finding, node = evidence.reader.finding(report), Node(*chain, evidence.step_of(report))
    if finding is None or chain[0] not in state.kb.residents:
        return None
    own = [r for r in evidence.reports_at(chain, node.step) if r.source == report.source]
    if not own or (node.step is None and _would_replay_much(state, chain)):
        return None
    if evidence.strongest_first(own)[0][0].value != report.value:
        return None  # its source has said something else since
    variable = state.kb.variables[chain[0]]
    if chain[0] in state.analysis.regressed and state.concerns_worlds([node]):
        return None  # each world has lines of its own
    with (
        state.without(own),
        _offline(state, own[-1]) if fills_silences(variable) else nullcontext(),
    ):
        if variable.fuse and evidence.finding(chain, node.step):
            return None  # another source stands in for this one
        expected = state.posterior([node])[0].probabilities.tolist()
        normals = normals_of(state, node) if variable.numeric else ()
    if finding.reading is not None:
        possible = [(p, normal) for p, normal in zip(expected, normals, strict=True) if p]
        tails = [
            p * math.erfc(abs(finding.reading - normal[0]) / (normal[1] * math.sqrt(2)))
            for p, normal in possible
            if normal and math.isfinite(normal[0])
        ]
        return math.fsum(tails) if len(tails) == len(possible) else None
    weights = finding.weights or {finding.value or 0: 1.0}
    return math.fsum(p * weights.get(state, 0) for state, p in enumerate(expected))
