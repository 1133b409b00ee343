"""Which shard a report or a question belongs to, and the refusal of what would couple two."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple
from urllib.parse import unquote

from situate.construction.sharding import FIRST, Sharding, shared_inputs
from situate.errors import Refused
from situate.evidence.findings import Chain
from situate.evidence.reports import ReportReader, shown
from situate.evidence.stored import LIKELIHOOD, RETIRE, RETRACT, Report
from situate.knowledge.kb import NONE, UNSEEN, Json, KnowledgeBase
from situate.service.mqtt.topics import Topics
from situate.settings import Settings
from situate.workspace.changes.change import Change

ALL = -1  # in place of a shard
_MOST_CHAINS = 200_000  # that are remembered


class _Route(NamedTuple):
    chain: Chain
    shard: int
    links: bool  # its values name entities


class Routing:
    """For one knowledge base. What it refuses it raises as `Refused`."""

    def __init__(self, kb: KnowledgeBase, settings: Settings, sharding: Sharding) -> None:
        self._kb, self._sharding = kb, sharding
        self._routes: dict[Chain, _Route] = {}
        self.plain: dict[Chain, int] = {}  # the shards of those whose reports can couple nothing
        self.reader = ReportReader(kb, settings, self._routes)  # type: ignore[arg-type]
        self._shared = shared_inputs(kb) if sharding.shards > 1 else {}
        self._groups = tuple(f"{hypothesis.entity}@" for hypothesis in kb.hypotheses)
        roles = "|".join(re.escape(role.name) for each in kb.hypotheses for role in each.roles)
        self._unseen = re.compile(rf"\.({roles})\.[1-9][0-9]*\Z" if roles else r"(?!)")
        # What stored reports take for granted about the knowledge base.
        self.unlinked: set[str] = set()  # variables whose values were not entities
        self.weighed: set[str] = set()  # variables with no entity that had a likelihood

    def of_report(self, report: Report) -> int:
        """It is checked as a workspace would check it, but for the other evidence."""
        if report.kind == RETRACT:
            return ALL
        if report.kind == RETIRE:
            return self._sharding.shard_of(report.value)
        finding = self.reader.finding(report)
        chain, shard, links = self._routes.get(report.chain) or self._route(report.chain)
        if links and finding:
            self._check_keys(chain[0], [*chain[1], *filter(NONE.__ne__, finding.entities())])
        if shard == ALL and report.kind == LIKELIHOOD:
            if chain[0] in self._shared:
                raise Refused(
                    "coupling",
                    f"a likelihood would leave {chain[0]} uncertain, and every shard depends on "
                    "it: report its value",
                )
            self.weighed.add(chain[0])
        return shard

    def of_unreadable(self, report: Report) -> int:
        """Where it would be stored."""
        return self._sharding.shard_of(report.chain[1][0]) if report.chain[1] else ALL

    def _route(self, chain: Chain) -> _Route:
        name, args = chain
        self._check_keys(name, args)
        if len(self._routes) >= _MOST_CHAINS:
            self._routes.clear()
            self.plain.clear()
        links = self._kb.variables[name].refers is not None
        self.unlinked.update([] if links else [name])
        route = _Route(chain, self._sharding.shard_of(args[0]) if args else ALL, links)
        self._routes[chain] = route
        if args and not links:
            self.plain[chain] = route.shard
        return route

    def _check_keys(self, variable: str, entities: Sequence[str]) -> None:
        if pair := self._sharding.apart(entities):
            keys = " and ".join(shown(self._sharding.key_of(entity)) for entity in pair)
            raise Refused(
                "coupling",
                f"{variable} would link {shown(pair[0])} to {shown(pair[1])}, but they are "
                f"sharded apart: their keys are {keys} (cluster.key)",
            )

    def of_question(self, question: Json) -> dict[int, list[int]]:
        """The shards to ask, each with its places in `joint`. Any shard refuses a malformed one."""
        if self._sharding.shards == 1:
            return {FIRST: []}
        for message in listed(question.get("suppose")):
            try:
                self.of_report(self.reader.read(message, 0, 0))
            except Refused as refusal:
                if refusal.code == "coupling":
                    raise
        joint = listed(question.get("joint")) if "joint" in question else [question]
        shards = [self._of_instance(item) for item in joint]
        any_shard = next((shard for shard in shards if shard != ALL), FIRST)
        places: dict[int, list[int]] = {}
        for place, shard in enumerate(shards):
            places.setdefault(any_shard if shard == ALL else shard, []).append(place)
        if len(places) > 1 and (extra := next(filter(question.get, ("network", "suggest")), None)):
            message = f'"{extra}" needs its targets on one shard: ask about each key by itself'
            raise Refused("coupling", message)
        return places or {FIRST: []}

    def _of_instance(self, item: Any) -> int:
        name, args = "", tuple[str, ...]()
        with suppress(Refused, AttributeError):
            name, args = self.reader.chain(item)
        if name == UNSEEN and self._groups:
            args = args[:1]  # and a role
        entities = [self._anchor(entity, asked=True) for entity in args]
        self._check_keys(name, entities)
        return self._sharding.shard_of(entities[0]) if entities else ALL

    def of_entity(self, entity: str) -> int:
        """It may be a hypothesised one."""
        return self._sharding.shard_of(self._anchor(entity, asked=False))

    def _anchor(self, entity: str, *, asked: bool) -> str:
        """The reported entity after which a hypothesised one is named, or else the name itself."""
        stem = self._unseen.sub("", entity)
        for group in self._groups:
            if stem.startswith(group):
                return stem.removeprefix(group)
        if asked and self._sharding.apart([entity, stem]):
            raise Refused(
                "coupling",
                f"{shown(entity)} may be an entity, or an unseen member of {shown(stem)}, whose "
                "key differs: end the key before the role, as in site1/group",
            )
        return entity


def listed(value: Any) -> list[Any]:
    """The items of one of a question's lists."""
    return [value] if isinstance(value, dict) else value if isinstance(value, list) else []


def change_at(topic: str, topics: Topics, payload: Json | None = None) -> Change:
    """What one of the daemon's retained topics is about."""
    branch, *levels = map(unquote, topic.removeprefix(f"{topics.prefix}/").split("/"))
    name, *args = levels or [""]
    return Change("posterior" if branch == "posteriors" else "hypothesis", name, (*args,), payload)
