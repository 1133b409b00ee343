"""What the roles on one node share."""

from __future__ import annotations

from dataclasses import dataclass

from situate.config.addresses import BrokerAddress
from situate.config.file import Config
from situate.construction.sharding import Sharding
from situate.service.cluster.editions import LocalFiles
from situate.service.cluster.feeds import Feeds
from situate.service.cluster.jetstream.log import Log
from situate.service.cluster.jetstream.membership import Membership
from situate.service.cluster.jetstream.registry import Registry
from situate.service.cluster.jetstream.requests import Requests
from situate.service.cluster.jetstream.servers import Servers
from situate.service.cluster.status import ClusterStatus
from situate.service.monitoring.metrics import Metrics
from situate.service.pipeline.thread import WorkspaceThread


@dataclass(frozen=True, slots=True)
class NodeParts:
    """There is one thread for all journals, so that a worker can be forked while none is in use."""

    config: Config
    sharding: Sharding
    broker: BrokerAddress
    thread: WorkspaceThread
    servers: Servers
    log: Log
    registry: Registry
    membership: Membership
    requests: Requests
    files: LocalFiles
    feeds: Feeds
    status: ClusterStatus
    metrics: Metrics

    @property
    def client_id(self) -> str:
        """The gateway's. Those of shards and nodes start with it."""
        return self.config.broker.client_id or self.registry.agreement.client_id

    def connecting_as(self, client_id: str) -> Config:
        broker = self.config.broker.model_copy(update={"client_id": client_id})
        return self.config.model_copy(update={"broker": broker})
