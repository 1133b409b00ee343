"""Proving that older history cannot matter: a filter forgets its initial condition.

    M(i, j) = P(I_{e-1} = j, findings from step s until e | I_{s-1} = i)

If the rows of M that are not zero are proportional, so is the forward message at e to them,
whatever came before s. Rows are compared in Hilbert's projective metric, which no later step or
finding can increase, so the tolerance bounds the relative error of every later posterior.

M comes from a trial filter, whose message begins by tying the interface to a copy of itself. The
same test shows when later findings can no longer bear on the copy of a past node.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from situate.inference.elimination.kernel import encode
from situate.inference.elimination.plans import Scope
from situate.inference.elimination.programs import NOTHING, split
from situate.inference.slices.nodes import is_copy, origin_copy
from situate.inference.slices.structure import NO_GAPS
from situate.inference.temporal.forward_filter import ForwardFilter, Snapshot
from situate.knowledge.kb import Array

TOLERANCE = 1e-12  # for each factor of the message


def trial(forward: ForwardFilter, step: int) -> ForwardFilter:
    """A filter at a later step, in every state of the interface at once.

    The interface must hold no timeless node, and no chain may start in between.
    """
    interface = forward.structure.interface
    copies = [(origin_copy(node), size) for node, size in interface.sizes]
    tied = interface._replace(
        scopes=tuple((origin_copy(node), node) for node, _ in interface.sizes),
        sizes=tuple(sorted((*copies, *interface.sizes))),
        gaps=(NO_GAPS,) * len(copies),
        certain=(),
    )
    message = np.concatenate([NOTHING, *(np.append(np.eye(size), 0.0) for _, size in copies)])
    return ForwardFilter(forward.structure.template, Snapshot(step, tied, message))


def has_forgotten(forward: ForwardFilter) -> bool:
    """Whether the copies in a filter's message are independent of all else in it."""
    return forward.structure.interface.exact and all(
        diameter(logs) <= TOLERANCE for _, logs in _by_copies(forward)
    )


def without_copies(forward: ForwardFilter) -> Snapshot:
    """The start of the present step of a filter that has forgotten. Its scale means nothing."""
    snapshot = forward.snapshots()[-1]
    interface = snapshot.interface
    factors = [
        (scope, gaps, encode(logs[logs.max(axis=1).argmax()]))
        for (scope, logs), gaps in zip(_by_copies(forward), interface.gaps, strict=True)
        if scope or gaps
    ]
    interface = interface._replace(
        scopes=tuple(scope for scope, _, _ in factors),
        sizes=tuple(entry for entry in interface.sizes if not is_copy(entry[0])),
        gaps=tuple(gaps for _, gaps, _ in factors),
    )
    message = np.concatenate([NOTHING, *(block for _, _, block in factors)])
    return snapshot._replace(interface=interface, message=message)


def _by_copies(forward: ForwardFilter) -> Iterator[tuple[Scope, Array]]:
    """Each factor's other nodes, and its logarithms with a row for each state of its copies."""
    scopes, sizes = forward.structure.interface.scopes, dict(forward.structure.interface.sizes)
    for scope, logs in zip(
        scopes, split(forward.message, scopes, sizes, scaled=False), strict=True
    ):
        axes = sorted(range(len(scope)), key=lambda axis: not is_copy(scope[axis]))
        rows = math.prod(sizes[node] for node in scope if is_copy(node))
        yield tuple(n for n in scope if not is_copy(n)), logs.transpose(axes).reshape(rows, -1)


def diameter(logs: Array) -> float:
    """At least the projective distance between any two rows that are not zero."""
    possible = logs > -math.inf
    rows, columns = possible.any(axis=1), possible.any(axis=0)
    logs = logs[rows][:, columns]
    if not logs.size or np.isinf(logs).any():
        return math.inf
    return 2 * float(np.ptp(logs - logs[0], axis=1).max())
