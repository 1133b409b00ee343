"""Hypothesised groups are never members of other groups. Answers say where that matters."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from situate.construction.nodes import Node
from situate.errors import Unanswerable
from situate.hypotheses.members.names import guess
from situate.hypotheses.members.roster import NAMED, MemberIndex
from situate.hypotheses.members.structure import above
from situate.inference.posterior import Approximation
from situate.knowledge.kb import TOGETHER, Nesting
from situate.knowledge.syntax.terms import format_instance

_LEFT_OUT = Approximation("leaving out nested hypotheses", None)


def left_out(roster: MemberIndex) -> Approximation | None:
    """Worlds are weighed as if each hypothesised group were alone, which it may not be."""
    if not roster.nestings:
        return None
    inner = {roster.kb.hypotheses.index(each.inner) for each in roster.nestings}
    nested = any(member.kind in inner and member.role != NAMED for member in roster.marks)
    return _LEFT_OUT if nested else None


def refuse_nested(roster: MemberIndex, nodes: Sequence[Node]) -> None:
    """Raises `Unanswerable` if a node depends on which group a hypothesised group is in."""
    for nesting in roster.nestings:
        for node in nodes:
            for name in _members(roster, nesting, node):
                raise Unanswerable(
                    "nesting",
                    f"{format_instance(*node.chain)} needs nested hypotheses, which are not"
                    f" supported: {name} is hypothesised by {nesting.inner.name}, and would be a"
                    f" member in {nesting.outer.name}",
                )


def _members(roster: MemberIndex, nesting: Nesting, node: Node) -> Iterator[str]:
    kb = roster.kb
    linked = node.variable == TOGETHER or nesting.link in above(kb, [node.variable])
    for name in node.args:
        leader = name.removeprefix(f"{nesting.outer.entity}@")
        for member in dict.fromkeys([name] * linked + [leader] * (leader != name)):
            found = guess(roster, member)
            if (
                found
                and found.leader
                and found.role == NAMED
                and found.leader.role != NAMED
                and kb.hypotheses[found.leader.kind] is nesting.inner
            ):
                yield member
