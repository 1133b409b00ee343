"""Checkpoints: the workspace's state as bytes, so that a restart need not replay the archive.

A checkpoint is only ever a shortcut. One that is damaged, or was made under another knowledge
base, archive, budget or program, is ignored.
"""

from __future__ import annotations

import hashlib
import marshal
import sys
from typing import Any

import numpy as np

from situate.construction.cycles import CycleGuard
from situate.construction.nodes import Gap
from situate.evidence.archive import Report
from situate.inference.components.component import Part
from situate.inference.slices.structure import Boundary
from situate.inference.temporal.forward_filter import ORIGIN, Snapshot
from situate.workspace.state.admission import Admission

_DIGEST = 32
_FORMAT = 1  # raise it whenever the same bytes would come to mean something else


def _identity(admission: Admission, seq: int) -> bytes:
    """All that must be the same for a checkpoint made after report `seq` to hold."""
    from importlib.metadata import version

    last = next(admission.archive.since(seq - 1), None) if seq else None
    mark = tuple(last) if last and last.seq == seq else None
    things = admission.state.kb.version, admission.settings.budget, admission.archive.purges, mark
    return repr((_FORMAT, sys.version_info[:2], sys.byteorder, version("situate"), things)).encode()


def dump(admission: Admission) -> bytes:
    state = admission.state
    state.partition.settle()
    body = marshal.dumps(
        {
            "identity": _identity(admission, admission.evidence.horizon),
            "evidence": admission.evidence.dump(),
            "facts": [tuple(fact) for fact in admission.evidence.facts.values()],
            "unreadable": admission.unreadable,
            "clashing": [tuple(report) for report in admission.clashing.values()],
            "retirements": dict(admission.retirements),
            "doubtful": state.may_be_impossible,
            "groups": state.hypotheses.published() if state.hypotheses else [],
            "parts": [_dump_part(p) for p in state.partition.parts if p.timeline.step != ORIGIN],
        }
    )
    return hashlib.sha256(body).digest() + body


def _dump_part(part: Part) -> tuple[Any, ...]:
    snapshots = [*part.timeline.snapshots, part.timeline.snapshot()]
    return (
        part.chains,
        [(bool(s.first), s.size, s.carried, s.wanted) for s in part.strands],
        [(step, tuple(shape), state.tobytes(), *rest) for step, shape, state, *rest in snapshots],
        part.through,
        part.ties.watches,
        list(part.ties.sources),
        {key: [tuple(gap) for gap in gaps] for key, gaps in part.ties.gaps.items()},
    )


def restore(admission: Admission, checkpoint: bytes) -> bool:
    """Take a checkpoint into an empty ledger, and then the reports that came after it."""
    digest, body = checkpoint[:_DIGEST], checkpoint[_DIGEST:]
    if hashlib.sha256(body).digest() != digest:
        return False
    try:
        data = marshal.loads(body)
        seq = data["evidence"]["horizon"]
        if seq > admission.archive.last_seq or data["identity"] != _identity(admission, seq):
            return False
    except (ValueError, EOFError, TypeError, KeyError):
        return False
    state, evidence = admission.state, admission.evidence
    evidence.restore(data["evidence"])
    evidence.facts = {fact[2]: Report(*fact) for fact in data["facts"]}
    admission.unreadable = data["unreadable"]
    admission.retirements.update(data["retirements"])
    admission.clashing = {report[0]: Report(*report) for report in data["clashing"]}
    state.may_be_impossible = data["doubtful"]
    state.set_now(None)
    shapes: dict[Any, Boundary] = {}
    for chains, strands, saved, through, watches, sources, gaps in data["parts"]:
        snapshots: list[Snapshot] = [
            (
                step,
                shapes.setdefault(shape, Boundary(*shape)),
                np.frombuffer(state).copy(),
                basis,
                n,
            )
            for step, shape, state, basis, n in saved
        ]
        part = state.partition.revive(chains, strands, snapshots)
        if watches or gaps:
            ties = part.own_ties()
            ties.watches |= watches
            ties.sources = {link: [] for link in sources} | ties.sources
            ties.gaps = {key: frozenset(Gap(*gap) for gap in some) for key, some in gaps.items()}
        part.through = through
        state.partition.register(part)
    state.partition.sow_all(evidence.records)
    state.guard = CycleGuard(admission.caches.ancestors, evidence)
    state.restart_hypotheses(data["groups"])
    admission.catch_up()
    return True
