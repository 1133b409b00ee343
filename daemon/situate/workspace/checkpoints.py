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
from situate.inference.frames import Boundary
from situate.inference.parts import Part
from situate.inference.timelines import ORIGIN, Snapshot
from situate.workspace.ledger import Ledger

_DIGEST = 32
_FORMAT = 1  # raise it whenever the same bytes would come to mean something else


def _identity(ledger: Ledger, seq: int) -> bytes:
    """All that must be the same for a checkpoint made after report `seq` to hold."""
    from importlib.metadata import version

    last = next(ledger.archive.since(seq - 1), None) if seq else None
    mark = tuple(last) if last and last.seq == seq else None
    things = ledger.beliefs.kb.version, ledger.settings.budget, ledger.archive.purges, mark
    return repr((_FORMAT, sys.version_info[:2], sys.byteorder, version("situate"), things)).encode()


def dump(ledger: Ledger) -> bytes:
    beliefs = ledger.beliefs
    beliefs.partition.settle()
    body = marshal.dumps(
        {
            "identity": _identity(ledger, ledger.evidence.horizon),
            "evidence": ledger.evidence.dump(),
            "facts": [tuple(fact) for fact in ledger.evidence.facts.values()],
            "unreadable": ledger.unreadable,
            "clashing": [tuple(report) for report in ledger.clashing.values()],
            "retirements": dict(ledger.retirements),
            "doubtful": beliefs.doubtful,
            "groups": beliefs.hypotheses.published() if beliefs.hypotheses else [],
            "parts": [_dump_part(p) for p in beliefs.partition.parts if p.timeline.step != ORIGIN],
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


def restore(ledger: Ledger, checkpoint: bytes) -> bool:
    """Take a checkpoint into an empty ledger, and then the reports that came after it."""
    digest, body = checkpoint[:_DIGEST], checkpoint[_DIGEST:]
    if hashlib.sha256(body).digest() != digest:
        return False
    try:
        data = marshal.loads(body)
        seq = data["evidence"]["horizon"]
        if seq > ledger.archive.last_seq or data["identity"] != _identity(ledger, seq):
            return False
    except (ValueError, EOFError, TypeError, KeyError):
        return False
    beliefs, evidence = ledger.beliefs, ledger.evidence
    evidence.restore(data["evidence"])
    evidence.facts = {fact[2]: Report(*fact) for fact in data["facts"]}
    ledger.unreadable = data["unreadable"]
    ledger.retirements.update(data["retirements"])
    ledger.clashing = {report[0]: Report(*report) for report in data["clashing"]}
    beliefs.doubtful = data["doubtful"]
    beliefs.set_now(None)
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
        part = beliefs.partition.revive(chains, strands, snapshots)
        if watches or gaps:
            ties = part.own_ties()
            ties.watches |= watches
            ties.sources = {link: [] for link in sources} | ties.sources
            ties.gaps = {key: frozenset(Gap(*gap) for gap in some) for key, some in gaps.items()}
        part.through = through
        beliefs.partition.register(part)
    beliefs.partition.sow_all(evidence.records)
    beliefs.guard = CycleGuard(ledger.caches.ancestors, evidence)
    beliefs.restart_hypotheses(data["groups"])
    ledger.catch_up()
    return True
