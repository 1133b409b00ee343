"""The names of entities that exist only in some worlds, and the built-in variables."""

from __future__ import annotations

from situate.errors import Unanswerable
from situate.hypotheses.members.roster import Guess, MemberIndex, RoleMember
from situate.knowledge.syntax.text import nearest

NO_YES = ("no", "yes")
_MOST_REMEMBERED = 10_000


def is_known(roster: MemberIndex, name: str) -> bool:
    """Whether a report or a fact names an entity."""
    return any(roster.view.is_a(name, kind) for kind in roster.kb.supertypes)


def unseen_name(group: str, role: str, number: int) -> str:
    """The name of a member that nobody has reported."""
    return f"{group}.{role}.{number}"


def guess(roster: MemberIndex, name: str) -> Guess | None:
    """What a name stands for, or None if it is an ordinary one."""
    if "@" not in name and "." not in name:
        return None
    if name not in roster.guesses:
        if len(roster.guesses) >= _MOST_REMEMBERED:
            roster.guesses.clear()
        roster.guesses[name] = None if is_known(roster, name) else _parse(roster, name)
    return roster.guesses[name]


def _parse(roster: MemberIndex, name: str) -> Guess | None:
    if leader := roster.leader(name):
        return Guess(leader)
    stem, _, digits = name.rpartition(".")
    if digits.isascii() and digits.isdecimal() and digits[0] != "0" and len(digits) < 10:
        for kind, hypothesis in enumerate(roster.kb.hypotheses):
            for number, role in enumerate(hypothesis.roles):
                group = stem.removesuffix(f".{role.name}")
                if group != stem and (leader := roster.leader(group)) and leader.kind == kind:
                    return Guess(leader, number, int(digits))
    if any(name.startswith(f"{hypothesis.entity}@") for hypothesis in roster.kb.hypotheses):
        return Guess(None)
    return None


def group_and_role(roster: MemberIndex, group: str, role: str) -> tuple[RoleMember, int]:
    """The arguments of `Unseen`."""
    leader = roster.leader(group)
    if leader is None:
        raise absent(group) if guess(roster, group) == Guess(None) else _not_a_group(group)
    hypothesis = roster.kb.hypotheses[leader.kind]
    roles = [each.name for each in hypothesis.roles]
    if role not in roles:
        hint = nearest(role, roles) or "its roles are " + ", ".join(roles)
        raise Unanswerable("invalid", f"{hypothesis.name} has no role {role} ({hint})")
    return leader, roles.index(role)


def absent(*names: str) -> Unanswerable:
    """The error for a question about entities that no world has."""
    return Unanswerable("nonexistent", f"no possible world has {' and '.join(names)}", exists=0.0)


def _not_a_group(name: str) -> Unanswerable:
    return Unanswerable("invalid", f"{name} is neither a reported nor a hypothesised group")
