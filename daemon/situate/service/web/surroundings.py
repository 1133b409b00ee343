"""What the page needs of the daemon, besides what it publishes."""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from situate.config.addresses import BrokerAddress
from situate.config.file import Config
from situate.knowledge.kb import KnowledgeBase
from situate.service.events.feed import EventFeed
from situate.service.events.groups import Describe


@dataclass(frozen=True, slots=True)
class Surroundings:
    config: Config
    kb: Callable[[], KnowledgeBase]
    broker: Callable[[], BrokerAddress | None]  # None until an embedded one has started
    events: EventFeed
    describe: Describe
    # The names of that many, the newest last. Without it, those that topics name are pictured.
    entities: Callable[[int], Awaitable[list[str]]] | None = None
