"""Which hypothesised entities are shown: from one threshold up, until they fall below a lower."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable
from typing import NamedTuple

import numpy as np

from situate.hypotheses.clusters import Clusters
from situate.hypotheses.names import is_known, unseen_name
from situate.hypotheses.roster import NAMED, RoleMember
from situate.hypotheses.solutions import Solution
from situate.knowledge.kb import Json

_LEAST_LISTED = 1e-4  # a less probable member is left out of a group's payload


class News(NamedTuple):
    """What has changed since it was last asked for."""

    events: list[tuple[str, Json | None]]  # a group's name, and its payload or None to clear it
    entities: dict[str, str | None]  # those that are now shown, with their types, or no longer
    moved: set[str]  # those whose posteriors may have changed


class _Shown(NamedTuple):
    payload: Json
    entities: dict[str, str]  # the group if it is hypothesised, and its likely unseen members


class GroupTracker:
    """Remembers what is shown of each member's group."""

    def __init__(self, clusters: Clusters, published: Iterable[str]) -> None:
        self._clusters = clusters
        self._settings = clusters.model.settings
        self._shown: dict[RoleMember, _Shown] = {}
        self._entities: set[str] = set()  # the hypothesised ones that are shown
        self._followers: dict[Hashable, set[str]] = {}
        self._inherited = dict.fromkeys(published)  # shown before a restart, and not yet looked at

    def follow(self, entities: Iterable[str], keys: Collection[Hashable]) -> bool:
        """Count entities as moved once worlds change under these keys. False if none can be."""
        roster = self._clusters.roster
        followed = [name for name in entities if is_known(roster, name) or name in self._entities]
        for key in keys if followed else ():
            self._followers.setdefault(key, set()).update(followed)
        return bool(followed)

    @property
    def busy(self) -> bool:
        """Whether `refresh` has work left."""
        return self._clusters.behind or bool(self._clusters.stale or self._inherited)

    def published(self) -> list[str]:
        """The names of the groups and unseen members that are shown."""
        shown = (n for each in self._shown.values() for n in (each.payload["name"], *each.entities))
        return sorted({*shown, *self._inherited})

    def refresh(self, limit: int | None) -> News:
        """Solve stale cells, about `limit` members' worth, and say what changed."""
        clusters, news = self._clusters, News([], {}, set())
        clusters.settle()
        done, cleared = 0, News([], {}, set())
        while clusters.stale and (limit is None or done < max(limit, 1)):
            member = next(iter(clusters.stale))
            solution = clusters.solution(member) if member in clusters.roster.marks else None
            for index, each in enumerate(solution.members if solution else [member]):
                clusters.stale.pop(each, None)
                shown = self._describe(solution, index) if solution else None
                self._show(each, shown, cleared, news)
                news.moved.update(self._concerned(each))
                if self._followers:
                    clusters.stirred.update(clusters.claimed(each))
                done += 1
        for key in clusters.keys(clusters.stirred):
            news.moved.update(self._followers.pop(key, ()))
        clusters.stirred.clear()
        if not clusters.stale:
            for name in self._inherited:
                cleared.events.append((name, None))
                cleared.entities[name] = None
            self._inherited = {}
        self._entities.difference_update(cleared.entities)
        self._entities.update(news.entities)
        # A name can pass from one member to another, so what is cleared comes first.
        events = dict(cleared.events) | dict(news.events)
        return News(list(events.items()), cleared.entities | news.entities, news.moved)

    def _concerned(self, member: RoleMember) -> list[str]:
        entities = [member.entity, *(m.entity for m in self._clusters.roster.held.get(member, ()))]
        if member in self._shown:
            entities += self._shown[member].entities
        return entities

    def _show(self, member: RoleMember, new: _Shown | None, cleared: News, news: News) -> None:
        old = self._shown.pop(member, None)
        before, after = old.entities if old else {}, new.entities if new else {}
        cleared.entities.update(dict.fromkeys(before.keys() - after.keys()))
        news.entities.update((name, kind) for name, kind in after.items() if name not in before)
        if old and (not new or new.payload["name"] != old.payload["name"]):
            cleared.events.append((old.payload["name"], None))
        if new:
            if old and not _differ(old.payload, new.payload, self._settings.min_change):
                new = new._replace(payload=old.payload)
            else:
                news.events.append((new.payload["name"], new.payload))
            self._shown[member] = new
            for name in (new.payload["name"], *after):
                self._inherited.pop(name, None)

    def _describe(self, solution: Solution, leader: int) -> _Shown | None:
        member, name = solution.members[leader], solution.names[leader]
        old, thresholds = self._shown.get(member), self._settings.hypotheses

        def shows(entity: str, probability: float) -> bool:
            if entity in self._inherited or (old and entity in old.entities):
                return probability >= thresholds.drop_below and probability > 0
            return probability >= thresholds.publish_above and probability > 0

        if solution.error:
            return None
        exists = 1.0 if member.role == NAMED else float(solution.existence[leader])
        if member.role != NAMED and not shows(name, exists):
            return None
        roster, hypothesis = self._clusters.roster, solution.hypothesis(leader)
        entities = {} if member.role == NAMED else {name: hypothesis.entity}
        members = {each.entity: 1.0 for each in sorted(roster.held.get(member, ()))}
        shares = solution.membership(leader)
        likely = np.flatnonzero(shares >= _LEAST_LISTED)
        likely = likely[np.argsort(-shares[likely], kind="stable")]
        for index, share in zip(likely.tolist(), shares[likely].tolist(), strict=True):
            if solution.members[index].role != NAMED:
                members.setdefault(solution.members[index].entity, share)
        unseen = {}
        for number, role in enumerate(hypothesis.roles):
            tails = np.minimum(np.cumsum(solution.unseen(leader, number)[:0:-1])[::-1], 1.0)
            for count, probability in enumerate(tails[tails >= _LEAST_LISTED].tolist(), 1):
                unseen[entity := unseen_name(name, role.name, count)] = probability
                if shows(entity, probability):
                    entities[entity] = roster.kb.variables[role.link].types[0]
        payload = {
            "name": name,
            "type": hypothesis.entity,
            "exists": exists,
            "members": members,
            "unseen": unseen,
            "exact": solution.exact,
        }
        return _Shown(payload, entities)


def _differ(old: Json, new: Json, tolerance: float) -> bool:
    if any(old[key] != new[key] for key in ("name", "type", "exact")):
        return True
    return abs(old["exists"] - new["exists"]) > tolerance or any(
        old[key].keys() != new[key].keys()
        or any(abs(old[key][name] - value) > tolerance for name, value in new[key].items())
        for key in ("members", "unseen")
    )
