"""Checkpoints: the workspace's state as bytes, so that a restart need not replay the archive.

A checkpoint is only ever a shortcut. One that is damaged, or was made under another knowledge
base, archive, budget or program, is ignored.
"""

from __future__ import annotations

import hashlib
import marshal
import sys

from situate.workspace.state.admission import Admission

_DIGEST = 32
_FORMAT = 6  # raise it whenever the same bytes would come to mean something else


def _identity(admission: Admission, seq: int) -> bytes:
    """All that must be the same for a checkpoint made after report `seq` to hold."""
    from importlib.metadata import version

    last = next(admission.archive.since(seq - 1), None) if seq else None
    mark = tuple(last) if last and last.seq == seq else None
    things = admission.state.kb.version, admission.settings.budget, admission.archive.purges, mark
    return repr((_FORMAT, sys.version_info[:2], sys.byteorder, version("situate"), things)).encode()


def dump(admission: Admission) -> bytes:
    identity = _identity(admission, admission.evidence.horizon)
    body = marshal.dumps({"identity": identity, **admission.dump()})
    return hashlib.sha256(body).digest() + body


def restore(admission: Admission, checkpoint: bytes) -> bool:
    """Take a checkpoint into an empty admission, and then the reports that came after it."""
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
    admission.restore(data)
    return True
