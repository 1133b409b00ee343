"""Tells the redelivery of a journalled message from a message that merely reads the same.

A crash can fall between the commit and the acknowledgement. So each commit includes a receipt for
every message whose acknowledgement the broker is not yet known to have read. A redelivery that
matches a receipt is acknowledged again, and nothing more.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from hashlib import blake2b

from situate.service.mqtt.connection import Connection, Delivery

_DIGEST = 8
_SIZE = _DIGEST + 2  # a receipt is a digest and a packet identifier


class RedeliveryLog:
    """`renumbers` says that the broker may redeliver under a new packet identifier."""

    def __init__(self, saved: bytes, *, renumbers: bool) -> None:
        self._renumbers = renumbers
        self._link: Connection | None = None
        self._earlier = bytearray(saved)  # of connections that have ended
        self._acknowledged: deque[tuple[int, bytearray]] = deque()  # with `link.sent` at the time
        self._taking = bytearray()

    def __bytes__(self) -> bytes:
        return b"".join([self._earlier, *(group for _, group in self._acknowledged), self._taking])

    @property
    def awaited(self) -> bool:
        """Whether only a new publication's confirmation can settle the latest receipts."""
        if not self._acknowledged or self._link is None:
            return False
        return self._acknowledged[-1][0] == self._link.sent

    def follow(self, link: Connection | None) -> None:
        """The connection has changed."""
        self._earlier, self._taking = bytearray(bytes(self)), bytearray()
        self._acknowledged.clear()
        self._link = link

    def take(self, deliveries: Sequence[Delivery]) -> None:
        """Write receipts for these, and mark those that the journal already has."""
        for delivery in deliveries:
            if not delivery.mid:
                continue
            text = delivery.topic.encode() + b"\0" + delivery.payload
            receipt = blake2b(text, digest_size=_DIGEST).digest() + delivery.mid.to_bytes(2)
            if delivery.link is self._link:
                self.settle(delivery.confirmed)
            if delivery.redelivered:
                delivery.journalled = self._redeem(receipt)
            if delivery.link is self._link:
                self._taking += receipt
            else:
                self._earlier += receipt

    def acknowledged(self) -> None:
        """What was taken has been committed, and its acknowledgements written."""
        if self._taking and self._link is not None:
            self._acknowledged.append((self._link.sent, self._taking))
            self._taking = bytearray()

    def settle(self, confirmed: int) -> None:
        """Drop the receipts of acknowledgements that were written before that publication."""
        while self._acknowledged and self._acknowledged[0][0] < confirmed:
            self._acknowledged.popleft()

    def forget_earlier(self) -> None:
        """The broker has had its chance to redeliver."""
        self._earlier.clear()

    def _redeem(self, receipt: bytes) -> bool:
        """A receipt is good once, since two messages that read the same may both be redelivered."""
        if _remove(self._earlier, receipt[:_DIGEST] if self._renumbers else receipt):
            return True
        return any(_remove(group, receipt) for _, group in self._acknowledged)


def _remove(receipts: bytearray, start: bytes) -> bool:
    at = receipts.find(start)
    while at != -1 and at % _SIZE:
        at = receipts.find(start, at + 1)
    if at != -1:
        del receipts[at : at + _SIZE]
    return at != -1
