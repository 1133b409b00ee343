"""Which hypothesised entities are shown: from one threshold up, until they fall below a lower.

A group whose members have all closed is not shown, and is not solved for the sake of showing it.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from situate.errors import Unanswerable
from situate.hypotheses.association.cells import Tile
from situate.hypotheses.members.closing import Closing
from situate.hypotheses.members.names import is_known, unseen_name
from situate.hypotheses.members.nesting import left_out
from situate.hypotheses.members.roster import NAMED, RoleMember
from situate.hypotheses.queries.conditioning import Branches
from situate.hypotheses.queries.groups import Group
from situate.inference.posterior import combined
from situate.knowledge.kb import BUILT_IN, Json

_UNMOVED = 1e-13  # of the branches' weights
_BETWEEN_RELEASES = 256  # members' worth of work


@dataclass(slots=True)
class News:
    """What has changed since it was last asked for."""

    groups: dict[str, Json | None] = field(default_factory=dict)  # payloads; None clears one
    entities: dict[str, str | None] = field(default_factory=dict)  # with types; None if now gone
    closing: list[str] = field(default_factory=list)  # reported ones that may have closed or opened
    moved: set[str] = field(default_factory=set)  # those whose posteriors may have changed
    variables: Collection[str] = ()  # those whose every posterior may have


class _Shown(NamedTuple):
    payload: Json
    entities: dict[str, str]  # the group if it is hypothesised, and its likely unseen members


class GroupTracker:
    """Remembers what is shown of each member's group."""

    def __init__(self, branches: Branches, closing: Closing, published: Iterable[str]) -> None:
        self._branches, self._closing, self._roster = branches, closing, branches.roster
        self._clusters, self._outdated = branches.all[0], branches.outdated
        self._settings = self._clusters.model.settings
        self._shown: dict[RoleMember, _Shown] = {}
        self._owners: dict[str, RoleMember] = {}  # of the names that are shown
        self._doubted: dict[RoleMember, None] = {}  # may have closed or opened, but not moved
        self._followers: dict[Hashable, set[str]] = {}
        self._weights: tuple[Hashable, list[float]] | None = None  # as last published
        self._inherited = dict.fromkeys(published)  # shown before a restart, and not yet looked at

    def follow(self, entities: Iterable[str], keys: Collection[Hashable]) -> bool:
        """Count entities as moved once worlds change under these keys. False if none can be."""
        followed = [e for e in entities if is_known(self._roster, e) or e in self._owners]
        for key in keys if followed else ():
            self._followers.setdefault(key, set()).update(followed)
        return bool(followed)

    @property
    def busy(self) -> bool:
        """Whether `refresh` has work left."""
        return (
            self._branches.behind
            or any(clusters.is_passing for clusters in self._branches.all)
            or bool(self._outdated.members or self._outdated.causes or self._doubted)
            or bool(self._inherited)
        )

    def published(self) -> list[str]:
        """The names of the groups and unseen members that are shown."""
        return sorted({*self._owners, *self._inherited})

    def is_closed(self, entity: str) -> bool:
        """A named group stays open for as long as it is shown."""
        return self._closing.is_closed(entity) and entity not in self._owners

    def refresh(self, now: int, limit: float) -> News:
        """Solve what is outdated, about `limit` members' worth, and say what has changed."""
        branches, outdated, news = self._branches, self._outdated, News()
        branches.settle()
        self._release(self._advance(now, news))
        limit = self._pass_on(max(limit, 1))
        if limit > 0:
            self._reweigh(news)
        open_tiles: dict[Tile, bool] = {}
        while limit > 0 and (outdated.members or self._doubted):
            if moved := bool(outdated.members):
                self._doubted.pop(member := outdated.members.popitem(last=False)[0], None)
            else:
                member, _ = self._doubted.popitem()
            self._show(member, self._describe(member, open_tiles), news)
            if moved:
                self._note_moved(member, news)
            limit -= 1
        self._release(())
        for clusters in branches.all if outdated.claims else ():
            for key in clusters.claims.keys(outdated.claims):
                news.moved.update(self._followers.pop(key, ()))
        outdated.claims.clear()
        if limit > 0:
            for name in self._inherited:
                news.groups[name] = news.entities[name] = None
            self._inherited = {}
        return news

    def _advance(self, now: int, news: News) -> list[RoleMember]:
        """Follow the clock. Returns the members that may have closed or opened."""
        news.closing += self._closing.advance(now)
        members = [m for entity in news.closing for m in self._roster.members_of(entity)]
        for member in {self._clusters.tile(member): member for member in members}.values():
            self._doubted.update(dict.fromkeys(self._clusters.nearby(member)))
        return members

    def _pass_on(self, limit: float) -> float:
        """Changes must have spread along their chains before any posterior there is worked out."""
        done = released = 0
        for clusters in self._branches.all:
            while clusters.is_passing and done < limit:
                done += clusters.pass_on()
                if done > released + _BETWEEN_RELEASES:
                    self._release(())
                    released = done
        return 0 if any(each.is_passing for each in self._branches.all) else max(limit - done, 1)

    def _release(self, closed: Collection[RoleMember]) -> None:
        for clusters in self._branches.all if self._closing.applies else ():
            clusters.release(self._is_open, closed)

    def _is_open(self, member: RoleMember) -> bool:
        return not all(map(self._closing.is_closed, self._roster.entities(member)))

    def _reweigh(self, news: News) -> None:
        """When the shared causes move, so does everything that is open."""
        branches, self._outdated.causes = self._branches, False
        if not branches.influenced:
            return
        try:
            possible, approximation = branches.weights()
            new = (approximation, *(b for _, b in possible)), [weight for weight, _ in possible]
        except Unanswerable as error:
            new = (error.message,), []  # type: ignore[assignment]
        old = self._weights
        if old and old[0] == new[0] and all(map(_same, old[1], new[1])):
            return
        self._weights, news.variables = new, {*branches.influenced, *BUILT_IN}
        self._doubted.update(dict.fromkeys(self._shown))
        if not self._closing.applies_to_all:
            self._doubted.update(dict.fromkeys(self._roster.marks))
            return
        members = (m for entity in self._closing.open() for m in self._roster.members_of(entity))
        for member in {self._clusters.tile(member): member for member in members}.values():
            self._doubted.update(dict.fromkeys(self._clusters.nearby(member)))

    def _note_moved(self, member: RoleMember, news: News) -> None:
        news.moved.update(self._roster.entities(member))
        if member in self._shown:
            news.moved.update(self._shown[member].entities)
        for clusters in self._branches.all if self._followers else ():
            self._outdated.claims.update(clusters.claims.claimed(member))

    def _show(self, member: RoleMember, new: _Shown | None, news: News) -> None:
        old = self._shown.pop(member, None)
        before, after = (
            {each.payload["name"], *each.entities} if each else () for each in (old, new)
        )
        for name in before:
            # A name can pass from one member to another, which may have taken it already.
            if old and name not in after and self._owners.get(name) == member:
                del self._owners[name]
                if name == old.payload["name"]:
                    news.groups[name] = None
                if name in old.entities:
                    news.entities[name] = None
        if member.role == NAMED and bool(old) != bool(new):
            news.closing.append(member.entity)
        if new:
            news.entities.update(item for item in new.entities.items() if item[0] not in before)
            if old and not _differ(old.payload, new.payload, self._settings.min_change):
                new = new._replace(payload=old.payload)
            else:
                news.groups[new.payload["name"]] = new.payload
            self._shown[member] = new
            for name in after:
                self._owners[name] = member
                self._inherited.pop(name, None)

    def _describe(self, member: RoleMember, open_tiles: dict[Tile, bool]) -> _Shown | None:
        roster, old = self._roster, self._shown.get(member)
        hypothesis, thresholds = roster.kb.hypotheses[member.kind], self._settings.hypotheses
        closes = hypothesis.close_after is not None

        def shows(entity: str, probability: float) -> bool:
            if entity in self._inherited or (old and entity in old.entities):
                return probability >= thresholds.drop_below and probability > 0
            return probability >= thresholds.publish_above and probability > 0

        if member not in roster.marks:
            return None
        if closes and (tile := self._clusters.tile(member)) not in open_tiles:
            open_tiles[tile] = any(map(self._is_open, self._clusters.nearby(member)))
        if closes and not open_tiles[tile]:
            return None
        try:
            group = Group(self._branches.weights(), member)
        except Unanswerable:
            return None
        if member.role != NAMED and not shows(group.name, group.exists):
            return None
        members = group.members()
        if closes and all(map(self._closing.is_closed, [member.entity, *members])):
            return None
        entities = {} if member.role == NAMED else {group.name: hypothesis.entity}
        unseen = {}
        for number, role in enumerate(hypothesis.roles):
            for count, probability in enumerate(group.unseen(number), 1):
                unseen[entity := unseen_name(group.name, role.name, count)] = probability
                if shows(entity, probability):
                    entities[entity] = roster.kb.variables[role.link].types[0]
        approximation = combined(group.approximation, left_out(self._branches.roster))
        payload = {
            "name": group.name,
            "type": hypothesis.entity,
            "exists": group.exists,
            "members": members,
            "unseen": unseen,
            "exact": approximation is None,
        }
        if approximation:
            payload["approximation"] = approximation.as_json()
        return _Shown(payload, entities)


def _same(old: float, new: float) -> bool:
    return math.isclose(old, new, rel_tol=_UNMOVED, abs_tol=_UNMOVED**2)


def _differ(old: Json, new: Json, tolerance: float) -> bool:
    if any(old.get(key) != new.get(key) for key in ("name", "type", "approximation")):
        return True
    return abs(old["exists"] - new["exists"]) > tolerance or any(
        old[key].keys() != new[key].keys()
        or any(abs(old[key][name] - value) > tolerance for name, value in new[key].items())
        for key in ("members", "unseen")
    )
