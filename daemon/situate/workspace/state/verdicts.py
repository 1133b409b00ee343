"""What admission has found out about the stored reports, and under which knowledge bases it holds.

Whether reports clash depends on a model's structure and on where its zeros are, but on no other
number. So most edits leave a verdict standing, and the history need not be tested again.
"""

from __future__ import annotations

import hashlib
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import orjson

from situate.knowledge.kb import Causes, Distribution, KnowledgeBase, Resident, Table

_RULES = 2  # raise it whenever the same knowledge base would come to admit other reports


class Verdict(NamedTuple):
    """All reports that can be read and are not retracted fit together, but for `clashing`."""

    structure: str
    readings: dict[str, str]  # for each variable: all that decides whether two sources disagree
    clashing: list[int]
    purged_through: int | None  # the last step that a deletion has changed since the last test

    def encode(self) -> str:
        return orjson.dumps([_RULES, *self]).decode()


def decode(text: str) -> Verdict | None:
    rules, *fields = orjson.loads(text or "[0]")
    return Verdict(*fields) if rules == _RULES else None


@lru_cache(maxsize=2)
def clean(kb: KnowledgeBase) -> Verdict:
    """The verdict that everything fits."""
    structure = (
        kb.step_ms,
        [replace(kb.variables[name], place=None) for name in sorted(kb.variables)],
        [list(map(_structure, kb.residents[name])) for name in sorted(kb.residents)],
        sorted((name, sorted(above)) for name, above in kb.supertypes.items()),
        [(fact.variable, fact.args, fact.value) for fact in kb.facts],
    )
    readings = {
        name: _digest((kb.step_ms, v.temporal, v.states, v.bins, v.pulse, v.fuse))
        for name, v in kb.variables.items()
        if v.temporal
    }
    return Verdict(_digest(structure), readings, [], None)


def _structure(resident: Resident) -> object:
    when = [(each.term, sorted(each.states), each.attribute) for each in resident.when]
    zeros = [(each.parents, _zeros(each)) for each in resident.alternatives]
    return (
        resident.fragment,
        resident.ancestors,
        resident.attributes,
        when,
        resident.subtypes,
        zeros,
    )


def _zeros(distribution: Distribution) -> object:
    if isinstance(distribution, Causes):
        return [(p > 0, p < 1) for p in (*distribution.strengths, distribution.leak)]
    return (distribution.rows > 0).tobytes() if isinstance(distribution, Table) else None


def _digest(things: object) -> str:
    return hashlib.blake2b(repr(things).encode(), digest_size=12).hexdigest()
