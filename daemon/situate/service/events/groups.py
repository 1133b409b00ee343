"""Finds the events among groups' changes.

Changes are gathered until the posteriors are up to date, since a group that has gone may be
about to come back under the name of another member.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Awaitable, Callable, Container, Iterable, Mapping, Sequence
from typing import Any

from situate.knowledge.kb import Json
from situate.service.events.allowance import Allowance
from situate.service.events.recent import Candidate, Circumstances
from situate.service.events.store import Subject
from situate.settings import HypothesisSettings
from situate.workspace.changes.change import Change

Describe = Callable[[Sequence[str]], Awaitable[list[Json | None]]]

LISTED = 20  # members in one event


class GroupWatcher:
    """A member joins and leaves at the probabilities at which a group appears and is dropped."""

    def __init__(
        self, saved: Mapping[Subject, Any], allowance: Allowance, thresholds: HypothesisSettings
    ) -> None:
        self._allowance, self._thresholds = allowance, thresholds
        # For each group: its type, and the members that it has been said to have.
        self._announced: dict[str, tuple[str, list[str]]] = {
            subject[1]: tuple(value) for subject, value in saved.items() if subject[0] == "group"
        }
        self.published: dict[str, Json] = {}
        self._last: dict[str, Json] = {}  # of those that have just gone
        self.changed: dict[str, Circumstances] = {}
        self.types: Container[str] = ()  # of the knowledge base's hypotheses

    def follow(self, changes: Iterable[Change], now: Circumstances) -> None:
        for _, name, _, group in changes:
            first = self.changed.get(name)
            self.changed[name] = now if first is None else first._replace(until=now.until)
            if group is None:
                if (last := self.published.pop(name, None)) and name in self._announced:
                    self._last[name] = last
            else:
                self.published[name] = group

    def doubt_unpublished(self, now: Circumstances) -> None:
        """Call it once this run has published every group."""
        for name in self._announced.keys() - self.published.keys():
            self.changed.setdefault(name, now)

    async def take(self, describe: Describe) -> tuple[list[Candidate], dict[Subject, Any]]:
        """The events so far, and what to save."""
        changed, self.changed = self.changed, {}
        last, self._last = self._last, {}
        before = {name: self._announced.get(name) for name in changed}
        found = [c for n in changed if n in self.published for c in self._compare(n, changed[n])]
        if gone := [name for name in changed if name not in self.published and before[name]]:
            homes = {m: name for name in changed if name not in gone for m in self._members(name)}
            for name in gone:
                for ended in await self._ended(name, changed[name], homes, describe):
                    if name in last:
                        ended.event["was"] = {key: last[name][key] for key in ("exists", "exact")}
                    found.append(ended)
        after = {name: self._announced.get(name) for name in changed}
        return found, {("group", n): after[n] for n in changed if after[n] != before[n]}

    def _members(self, name: str) -> list[str]:
        return self._announced[name][1] if name in self._announced else []

    def _compare(self, name: str, now: Circumstances) -> list[Candidate]:
        group, new, old = self.published[name], name not in self._announced, self._members(name)
        chances, known = group["members"], set(old)
        joined = [
            m for m, p in chances.items() if p >= self._thresholds.publish_above and m not in known
        ]
        left = {member for member in old if chances.get(member, 0) < self._thresholds.drop_below}
        members = [member for member in old if member not in left] + joined
        self._announced[name] = group["type"], members
        news = {"group_appeared" if new else "members_joined": joined, "members_left": sorted(left)}
        head = {"group": name, "type": group["type"], "size": len(members)}
        head |= {key: group[key] for key in ("exists", "exact", "approximation") if key in group}
        return [
            Candidate(
                {"kind": kind, **head, "count": len(some), "members": some[:LISTED]},
                [name, *some[:LISTED]],
                now,
                if_reported=now.unsure or (new and now.edited),
            )
            for kind, some in news.items()
            if (some or kind == "group_appeared") and not now.muted and self._allowance.take()
        ]

    async def _ended(
        self, name: str, now: Circumstances, homes: Mapping[str, str], describe: Describe
    ) -> list[Candidate]:
        type_, members = self._announced.pop(name)
        if now.muted or type_ not in self.types or not self._allowance.take():
            return []
        event = {"group": name, "type": type_, "count": len(members), "members": members[:LISTED]}
        entities = [name, *members[:LISTED]]
        for heir, shared in Counter(homes[m] for m in members if m in homes).most_common(1):
            if 2 * shared > len(members):
                return [Candidate({"kind": "group_merged", **event, "into": heir}, entities, now)]
        described = await describe(members[-LISTED:] or [name])
        if all(each and each["closed"] for each in described):
            quiet = Circumstances(now.until, now.until)
            return [Candidate({"kind": "group_closed", **event}, entities, quiet)]
        # A start from the journal alone forgets the groups that were between the two thresholds.
        doubted = now.unsure or (now.starting and not now.edited)
        return [Candidate({"kind": "group_overturned", **event}, entities, now, doubted)]
