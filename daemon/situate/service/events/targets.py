"""Finds the events among targets' changes. Every change passes here, so the usual path is short."""

from __future__ import annotations

import math
from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

from situate.knowledge.kb import Json
from situate.service.events.allowance import Allowance
from situate.service.events.recent import Candidate, Circumstances
from situate.service.events.store import Subject
from situate.workspace.changes.change import Change

LEAD = 0.1  # by which a state must pass the announced one, so that a near tie does not flicker
JUMP = 0.25  # of probability, from one posterior to the next

_ALMOST_CERTAIN = math.nextafter(1, 0)
_MEMBERS = 20  # the likeliest
_Key = tuple[str, tuple[str, ...]]
_COPIED = ("variable", "args", "state", "probability", "exists", "exact", "approximation")


@dataclass(slots=True)
class _Announced:
    state: str
    probability: float = math.nan  # of that state in the last posterior, if this run has seen one


class TargetWatcher:
    """`groups` holds the published groups, whose own events speak for `links`."""

    def __init__(
        self, saved: Mapping[Subject, Any], allowance: Allowance, groups: Mapping[str, Json]
    ) -> None:
        self._allowance, self._groups = allowance, groups
        self._announced = {
            (subject[1], subject[2:]): _Announced(state)
            for subject, state in saved.items()
            if subject[0] == "target"
        }
        self._provisional: dict[_Key, Circumstances] = {}  # under which each became so
        self.links: Container[str] = ()
        self.candidates: list[Candidate] = []
        self.unsaved: set[_Key] = set()

    def follow(self, changes: Iterable[Change], now: Circumstances) -> None:
        announced, allowance = self._announced, self._allowance
        for _, name, args, answer in changes:
            key = name, args
            last = announced.get(key)
            if last is None or answer is None or not answer.get("exact") or self._provisional:
                self._follow_any(key, last, answer, now)
                continue
            was, chance = last.probability, answer["posterior"].get(last.state, 0.0)
            flipped = answer["probability"] - chance >= LEAD
            if not (flipped or abs(chance - was) >= JUMP):
                last.probability = chance
            elif allowance.left >= 1 or now.unsure:
                self._follow_any(key, last, answer, now)
            else:  # a storm
                allowance.dropped += 1
                if flipped:
                    last.state, chance = answer["state"], answer["probability"]
                    self.unsaved.add(key)
                last.probability = chance

    def _follow_any(
        self, key: _Key, last: _Announced | None, answer: Json | None, now: Circumstances
    ) -> None:
        if answer is None:
            self._provisional.pop(key, None)
            if self._announced.pop(key, None):
                self.unsaved.add(key)
        elif key[0] in self.links or self._is_about_the_unseen(answer):
            pass
        elif _is_provisional(answer):
            self._provisional.setdefault(key, now)
        elif "posterior" in answer:
            now = self._provisional.pop(key, now)
            if last is not None:
                return self._compare(key, last, answer, now)
            self._announced[key] = _Announced(answer["state"], answer["probability"])
            self.unsaved.add(key)
            if "exists" not in answer and (now.until > now.since or not now.edited):
                self._note("target_appeared", answer, now)

    def _compare(self, key: _Key, last: _Announced, answer: Json, now: Circumstances) -> None:
        was = {"state": last.state, "probability": last.probability}
        chance = answer["posterior"].get(last.state, 0.0)
        if math.isnan(last.probability):
            del was["probability"]
        if answer["probability"] - chance >= LEAD:
            last.state, chance = answer["state"], answer["probability"]
            self.unsaved.add(key)
            self._note("state_changed", answer, now, was=was)
        elif abs(chance - last.probability) >= JUMP:
            self._note(
                "probability_moved", answer, now, state=last.state, probability=chance, was=was
            )
        last.probability = chance

    def _is_about_the_unseen(self, answer: Json) -> bool:
        """An unseen member's targets only echo its group's."""
        return "exists" in answer and not any(arg in self._groups for arg in answer["args"])

    def _note(self, kind: str, answer: Json, now: Circumstances, **more: Any) -> None:
        if now.muted:
            return
        # An edit may have made an old instance a target.
        new = kind == "target_appeared"
        doubted = now.unsure or (new and now.edited)
        if not self._allowance.take(minor=new):
            self._allowance.dropped -= doubted  # it may have been no event
            return
        event = {"kind": kind, **{key: answer[key] for key in _COPIED if key in answer}, **more}
        if event["probability"] == 1 and sum(p > 0 for p in answer["posterior"].values()) > 1:
            event["probability"] = _ALMOST_CERTAIN  # no other state is listed to show the doubt
        # Reports name a group's members, and seldom the group.
        groups = (self._groups[arg] for arg in answer["args"] if arg in self._groups)
        members = (member for group in groups for member in islice(group["members"], _MEMBERS))
        self.candidates.append(Candidate(event, [*answer["args"], *members], now, doubted))

    def forget_unpublished(self) -> None:
        """Call it once this run has published every target."""
        for key, last in list(self._announced.items()):
            if math.isnan(last.probability) and key not in self._provisional:
                del self._announced[key]
                self.unsaved.add(key)

    def take(self, backlog: int) -> tuple[list[Candidate], dict[Subject, Any]]:
        """The events so far, and what to save: for those, and for `backlog` other targets."""
        candidates, self.candidates = self.candidates, []
        keys = {(each.event["variable"], tuple(each.event["args"])) for each in candidates}
        keys = (keys & self.unsaved).union(islice(self.unsaved, backlog))
        self.unsaved -= keys
        states = ((key, self._announced.get(key)) for key in keys)
        return candidates, {
            ("target", key[0], *key[1]): last and last.state for key, last in states
        }


def _is_provisional(answer: Json) -> bool:
    rebuilding = answer.get("error", {}).get("code") == "rebuilding"
    return rebuilding or "provisional" in answer.get("approximation", {}).get("method", "")
