"""What to observe next: unobserved instances, by their mutual information with the targets."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import compress, islice, product

import numpy as np

from situate.construction.lines import Normals
from situate.construction.nodes import Node
from situate.errors import Unanswerable
from situate.knowledge.kb import Array, Json
from situate.workspace.queries.answers import node_heading
from situate.workspace.queries.explanations import normals_of
from situate.workspace.state.state import WorkspaceState

_SHOWN = 10
_MOST_CANDIDATES = 100
_MOST_ENTITIES = 16
_MOST_STEPS = 60_000
_NOISE = 1e-12
_PANELS = np.linspace(-8, 8, 17)  # of the quadrature, in standard deviations of each normal
_POINTS = 6  # in a panel


def suggest(
    state: WorkspaceState, targets: Sequence[Node], named: Sequence[Node] | None
) -> list[Json]:
    """Rank the named candidates, or else the best among the instances near the targets."""
    candidates = islice(_candidates(state, targets), _MOST_CANDIDATES) if named is None else named
    limit = state.caches.steps_taken + _MOST_STEPS
    ranked = []
    for node in candidates:
        if node in targets:
            continue
        if named is None and state.caches.steps_taken > limit:
            break
        try:
            if node.variable in state.analysis.regressed and state.concerns_worlds(
                [*targets, node]
            ):
                raise Unanswerable(
                    "hypothesised", f"{node.variable} has lines of its own in each world"
                )
            _, joint, approximation = state.posterior([*targets, node])[0]
        except Unanswerable:
            if named is None:
                continue
            raise
        joint = joint.reshape(-1, joint.shape[-1])
        if state.analysis.has_normals(node.variable):
            bits = _information_of_reading(joint, normals_of(state, node))
        else:
            bits = _information(joint)
        if named is not None or bits > _NOISE:
            rough = {"exact": False} if approximation else {}
            ranked.append({**node_heading(state, node), "bits": max(bits, 0.0), **rough})
    ranked.sort(key=lambda suggestion: -round(suggestion["bits"], 13))
    return ranked[:_SHOWN] if named is None else ranked


def _candidates(state: WorkspaceState, targets: Sequence[Node]) -> Iterator[Node]:
    kb, evidence = state.kb, state.evidence
    plain = [node for node in targets if not state.is_builtin(node.variable)]
    chains = [node.chain for node in plain]
    entities = [entity for node in targets for entity in node.args]
    if state.hypotheses:  # nothing is reported of a hypothesised group but through its members
        entities += [member for name in entities for member in state.hypotheses.members(name)]
    chains += (chain for entity in entities for chain in evidence.chains(entity))
    if plain:
        chains += state.world(targets).around(plain).chains
    types: dict[str, set[str]] = {}
    for name, args in chains:
        for entity, type_ in zip(args, kb.variables[name].types, strict=True):
            if entity in types or len(types) < _MOST_ENTITIES:
                known = evidence.types.get(entity, ())
                types.setdefault(entity, set(known)).update(kb.supertypes[type_])
    step = max((node.step for node in targets if node.step is not None), default=evidence.now_step)
    nodes = []
    for name in kb.residents:
        variable = kb.variables[name]
        fitting = [
            [entity for entity in types if type_ in types[entity]] for type_ in variable.types
        ]
        for args in islice(product(*fitting), _MOST_CANDIDATES):
            nodes.append(Node(name, args, step if variable.temporal else None))
    rank = {entity: i for i, entity in enumerate(types)}
    nodes.sort(key=lambda node: max((rank[entity] for entity in node.args), default=0))
    for node in nodes:
        finding = evidence.finding(node.chain, node.step)
        if finding is None or finding.logs is not None:
            yield node


def _entropy(probabilities: Array) -> Array:
    """In bits, along the last axis."""
    logs = np.log2(np.where(probabilities > 0, probabilities, 1.0))
    return np.asarray(-(probabilities * logs).sum(axis=-1))


def _information(joint: Array) -> float:
    return float(
        _entropy(joint.sum(axis=1)) + _entropy(joint.sum(axis=0)) - _entropy(joint.ravel())
    )


def _information_of_reading(joint: Array, normals: Normals) -> float:
    """The columns say which normal the reading is drawn from."""
    possible = joint.sum(axis=0) > 0
    used = [normal for normal in compress(normals, possible) if normal and math.isfinite(normal[0])]
    if len(used) < possible.sum():
        return 0.0  # it has no distribution
    joint, (means, deviations) = joint[:, possible], np.array(used).T
    edges = np.unique(means[:, None] + deviations[:, None] * _PANELS)
    points, weights = np.polynomial.legendre.leggauss(_POINTS)
    left = total = 0.0
    for at in range(0, len(edges) - 1, 256):
        ends = edges[at : at + 257, None]
        halves = np.diff(ends, axis=0) / 2
        readings = (ends[:-1] + halves * (1 + points)).reshape(-1, 1)
        distances = np.clip((readings - means) / deviations, -100, 100)
        masses = np.exp(-(distances**2) / 2) * (halves * weights).reshape(-1, 1) / deviations
        masses = masses @ joint.T
        left += float(_entropy(masses.ravel()) - _entropy(masses.sum(axis=1)))
        total += masses.sum()
    return float(_entropy(joint.sum(axis=1)) - left / total)
