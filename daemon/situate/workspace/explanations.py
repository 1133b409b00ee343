"""Why an answer is what it is, and how surprising a report was: both by leaving findings out."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from itertools import islice

from situate.construction.nodes import Chain, Node
from situate.errors import Unanswerable
from situate.evidence.archive import Report
from situate.evidence.findings import Finding, describe
from situate.workspace.answers import Json, node_heading, spell_time
from situate.workspace.beliefs import Beliefs
from situate.workspace.conflicts import nearby_chains

_SHOWN = 10
_FADING = 30  # findings
_ASIDE = 4  # steps that a finding about another entity counts as being further away
_NOISE = 1e-12
_STEPS_PER_FINDING = 300  # that may be replayed, on average
_LONG_HISTORY = 1000  # steps with findings


def explain(
    beliefs: Beliefs, target: Node, posterior: Mapping[str, float]
) -> tuple[list[Json], Json]:
    """The findings that move a posterior most, and how far the search for them went."""
    evidence, most = beliefs.evidence, beliefs.settings.budget.explain_findings
    middle = evidence.now_step if target.step is None else target.step
    nodes: list[Node] = []
    near, far = _related(beliefs, target)
    chains = list(near | far)
    complete = len(chains) <= 4 * most
    for chain in chains[: 4 * most]:
        if evidence.kb.variables[chain[0]].temporal:
            nodes += (Node(*chain, step) for step in evidence.steps_near(chain, middle, most + 1))
        elif _would_replay_much(beliefs, chain):
            complete = False
        else:
            nodes.append(Node(*chain))

    def distance(node: Node) -> tuple[bool, int]:
        aside = _ASIDE if node.args and set(node.args).isdisjoint(target.args) else 0
        return node.chain not in near, aside + (0 if node.step is None else abs(node.step - middle))

    nodes.sort(key=distance)
    limit = beliefs.caches.steps_taken + _STEPS_PER_FINDING * most
    tried: list[tuple[Node, float]] = []
    reasons: list[tuple[float, Json]] = []
    for node, reports in _by_source(beliefs, nodes):
        if len(tried) >= most or beliefs.caches.steps_taken > limit or _faded(tried):
            complete = False
            break
        speaker, finding = evidence.strongest_first(reports)[0]
        try:
            with beliefs.without(reports):
                other, _ = beliefs.posterior([target])
        except Unanswerable:
            tried.append((node, 0.0))  # without it there is no answer to compare with
            continue
        without = dict(zip(other.states[0], other.probabilities.tolist(), strict=True))
        shifts = (abs(posterior.get(s, 0) - without.get(s, 0)) for s in {*posterior, *without})
        tried.append((node, moved := math.fsum(shifts) / 2))
        if moved > _NOISE:
            source = {} if speaker.source is None else {"source": speaker.source}
            reasons.append(
                (moved, {**describe_node(beliefs, node, finding), **source, "without": without})
            )
    reasons.sort(key=lambda reason: -round(reason[0], 13))
    steps = [node.step for node, _ in tried if node.step is not None]
    return [reason for _, reason in reasons[:_SHOWN]], {
        "findings": len(tried),
        "complete": complete,
        "since": spell_time(min(steps) * evidence.step_micros) if steps else None,
    }


def _by_source(beliefs: Beliefs, nodes: list[Node]) -> Iterator[tuple[Node, list[Report]]]:
    for node in nodes:
        groups: dict[str | None, list[Report]] = {}
        for report in beliefs.evidence.reports_at(node.chain, node.step):
            groups.setdefault(report.source, []).append(report)
        yield from ((node, reports) for reports in groups.values())


def _faded(tried: list[tuple[Node, float]]) -> bool:
    """Whether the most distant findings so far all move the answer far less than the top ten."""
    if len(tried) < 2 * _FADING or tried[-_FADING][0].step is None:
        return False
    tenth = sorted(moved for _, moved in tried)[-_SHOWN]
    return max(moved for _, moved in tried[-_FADING:]) < tenth / 10


def describe_node(beliefs: Beliefs, node: Node, finding: Finding | None) -> Json:
    """A node's heading, with its `value` or `likelihood` if it has a finding."""
    described = node_heading(beliefs, node)
    if finding:
        key = "value" if finding.logs is None else "likelihood"
        described[key] = describe(beliefs.kb.variables[node.variable], finding)
    return described


def _related(beliefs: Beliefs, target: Node) -> tuple[dict[Chain, None], dict[Chain, None]]:
    """The reported chains that are likely to bear on a target, and those that just might."""
    evidence = beliefs.evidence
    chains = [chain for entity in target.args for chain in evidence.named.chains(entity)]
    if beliefs.hypotheses and beliefs.hypotheses.concerns([target]):
        if not beliefs.is_builtin(target.variable):
            chains += nearby_chains(evidence, beliefs.world([target]).around([target]))
        return dict.fromkeys([*chains, *evidence.records]), {}
    part = beliefs.world([target]).around([target])
    # Other reports can matter too: by giving an entity a type, or by cutting evidence off.
    entities = dict.fromkeys(entity for _, args in part.chains for entity in args)
    structural, subtypes = beliefs.caches.traits.structural, beliefs.caches.traits.subtypes
    near = nearby_chains(evidence, part)
    others = [c for entity in entities for c in evidence.named.chains(entity)]
    others += (
        chain for name in sorted(structural) for chain in islice(evidence.matches(name, None), 64)
    )
    own = set(chains)
    far = (chain for chain in others if subtypes or chain[0] in structural)
    return dict.fromkeys(sorted(near, key=lambda chain: chain not in own)), dict.fromkeys(far)


def _would_replay_much(beliefs: Beliefs, chain: Chain) -> bool:
    return any(part.timeline.serial > _LONG_HISTORY for part in beliefs.partition.shaped_by(chain))


def surprise(beliefs: Beliefs, report: Report) -> float | None:
    """The probability of what a report says, given all but its source's word on that instance.

    For a numeric reading it is the probability of one at least as far from what was expected.
    """
    evidence, chain = beliefs.evidence, report.chain
    finding, node = evidence.reader.finding(report), Node(*chain, evidence.step_of(report))
    if finding is None or chain[0] not in beliefs.kb.residents:
        return None
    own = [r for r in evidence.reports_at(chain, node.step) if r.source == report.source]
    if not own or (node.step is None and _would_replay_much(beliefs, chain)):
        return None
    if evidence.strongest_first(own)[0][0].value != report.value:
        return None  # its source has said something else since
    with beliefs.without(own):
        expected = beliefs.posterior([node])[0].probabilities.tolist()
    if finding.reading is not None:
        normals = beliefs.caches.traits.normals[chain[0]].tolist()
        tails = [math.erfc(abs(finding.reading - m) / (s * math.sqrt(2))) for m, s in normals]
        return math.fsum(p * tail for p, tail in zip(expected, tails, strict=True))
    weights = finding.weights or {finding.value or 0: 1.0}
    return math.fsum(p * weights.get(state, 0) for state, p in enumerate(expected))
