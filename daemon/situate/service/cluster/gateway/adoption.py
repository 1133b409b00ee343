"""The gateway's choice of the next edition, among those that nodes offer."""

from __future__ import annotations

import asyncio
import contextlib
import io
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import orjson

from situate.construction.sharding import shared_inputs
from situate.errors import SituateError
from situate.knowledge.kb import Json, KnowledgeBase
from situate.service.cluster.editions import check_shardable, digest, offered_as, read_version
from situate.service.cluster.jetstream.membership import BEAT
from situate.service.cluster.jetstream.records import EDITIONS
from situate.service.cluster.jetstream.servers import Unavailable
from situate.service.cluster.parts import NodeParts

UNLINKED, WEIGHED, TOKENS = "unlinked", "weighed", "tokens"  # the gateway's notes


class Offer(NamedTuple):
    node: str
    kind: str
    digest: str
    token: str | None
    edition: bytes | None  # None if it is the one in use


class Adoption:
    """`tokens` has each node's last that was dealt with, and `refused` why some editions were."""

    def __init__(self, parts: NodeParts, tokens: bytes | None) -> None:
        self._parts = parts
        self.tokens: dict[str, str | None] = orjson.loads(tokens or b"{}")
        self.refused: dict[str, str] = {}  # by digest
        self._offered: dict[str, str] = {}  # the last digest of each kind

    async def next_offer(self, digests: Mapping[str, str]) -> Offer:
        """`digests` are those of the editions in use."""
        while True:
            for node, kind, offer in self._offers(digests):
                if offer["digest"] == digests[kind]:
                    return Offer(node, kind, offer["digest"], offer["token"], None)
                with contextlib.suppress(Unavailable):
                    file = io.BytesIO()
                    await self._parts.registry.download(offered_as(node, kind), file)
                    if digest(file.getvalue()) == offer["content"]:  # or a newer one is coming
                        self._offered[kind] = offer["digest"]
                        return Offer(node, kind, offer["digest"], offer["token"], file.getvalue())
            await asyncio.sleep(BEAT / 2)

    def _offers(self, digests: Mapping[str, str]) -> Iterator[tuple[str, str, Json]]:
        live = self._parts.membership.live
        for kind in EDITIONS:
            offers = {each.node: each.files.get("offers", {}).get(kind) for each in live}
            for node, offer in offers.items():
                if offer and offer["token"] not in (None, self.tokens.get(f"{node} {kind}")):
                    yield node, kind, offer
            # As after a deployment that keeps no data folder, where no node knows of an edit.
            agreed = {offer and offer["digest"] for offer in offers.values()}
            if offers.keys() >= {*self._parts.membership.own.nodes} and len(agreed) == 1:
                node, offer = next(iter(offers.items()))
                if offer and offer["digest"] not in (digests[kind], self._offered.get(kind)):
                    yield node, kind, offer

    async def check(
        self, editions: Mapping[str, bytes], unlinked: Collection[str], weighed: Collection[str]
    ) -> None:
        """Raises SituateError if these cannot be used."""
        try:
            kb, _ = await read_version(editions, self._parts.config)
        except ValueError as error:
            raise SituateError("invalid_file", str(error)) from None
        check_shardable(kb, self._parts.sharding, self._parts.config.kb)
        if self._parts.sharding.shards > 1:
            check_stored(kb, unlinked, weighed)


def check_stored(kb: KnowledgeBase, unlinked: Collection[str], weighed: Collection[str]) -> None:
    """Stored reports must not come to mean what the gateway would have refused."""
    for name, variable in kb.variables.items():
        if variable.refers and name in unlinked:
            why = "has become a reference, and its stored values may name entities of other shards"
        elif name in weighed and name in shared_inputs(kb):
            why = "has stored likelihoods, which would leave it uncertain for every shard"
        else:
            continue
        message = f"{variable.place}: cannot be sharded: {name} {why} (give it a new name)"
        raise SituateError("coupling", message)
