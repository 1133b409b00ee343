"""What a session is for. A single daemon's does everything, and a cluster divides that."""

from __future__ import annotations

from situate.service.mqtt.messages import Delivery


class Duty:
    reads = True  # reports and questions; such a session also has the status for its will
    retains = True  # posteriors, hypotheses and announcements
    connected = "connected"  # the event in the log

    def owns(self, retained: Delivery) -> bool:
        """Whether one of the daemon's retained messages is this session's to clear."""
        return True

    async def before_connecting(self) -> None:
        """A connection ends any other with the same client id."""

    async def before_publishing(self) -> None:
        """It has connected, and has seen what the broker retains."""
