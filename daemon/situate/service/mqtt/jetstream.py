"""Reads the embedded broker's messages from JetStream, in one order and with sequence numbers.

NATS stores each message at QoS 1 or 2 in a stream before it confirms it, and keeps it while some
consumer wants it. Over MQTT it would hide the sequence number, queue each filter by itself, and
redeliver late under a new packet identifier. So the daemon has a consumer of its own. It makes a
new one for each connection, which starts with the first message that is not acknowledged.

Messages at QoS 0 are not stored, and come by plain subscriptions on the same connection.
"""

from __future__ import annotations

import asyncio
import base64
import contextlib
import functools
import secrets
import time
from collections.abc import Callable, Collection, Sequence
from itertools import zip_longest
from typing import Any

import orjson

from situate.service.mqtt.acknowledgements import Acknowledgements
from situate.service.mqtt.messages import Delivery, StreamPosition
from situate.service.mqtt.nats import NatsConnection
from situate.service.mqtt.topics import Topics

_STREAM, _STORED = "$MQTT_msgs", "$MQTT.msgs."
_CONSUMER = "situate_"
_OWN = _STORED + "$situate."  # MQTT's wildcards match no topic that starts with $
_QUESTION, _MARK = f"{_OWN}question".encode(), f"{_OWN}mark".encode()
_AT_QOS_0, _AT_QOS_1 = b"Nmqtt-Pub:0", b"NATS/1.0\r\nNmqtt-Pub:1\r\n\r\n"
_WINDOW = 2000
_NO_MESSAGE = 10037  # JetStream's error code
_DAY = 86_400 * 10**9  # nanoseconds
# A power cut can take the stream's tail, and its numbers are then used again before we connect.
# So a consumer starts this far back. What has been acknowledged is normally gone from there.
_OVERLAP = 10_000


class StreamFeed:
    """Raises OSError if the connection is lost, or the broker refuses a request."""

    def __init__(
        self,
        topics: Topics,
        acknowledgements: Acknowledgements,
        message_bytes: int,
        *,
        delivered: Callable[[Delivery], None],
        drained: Callable[[], None],
    ) -> None:
        self._topics, self._acknowledgements = topics, acknowledgements
        self._message_bytes, self._delivered = message_bytes, delivered
        self.connection = NatsConnection(drained)
        self._consumers: list[str] = []  # ours
        self._subscription: int | None = None  # to the newest of them
        self._unstored: dict[str, int] = {}  # subscriptions, by subject
        self._marks: dict[bytes, asyncio.Event] = {}

    async def open(self, client_id: str) -> bool:
        """Whether the broker has kept messages for us. `follow` comes next."""
        last = (await self._ask(f"STREAM.INFO.{_STREAM}"))["state"]["last_seq"]
        names: list[str] = []
        while True:
            page = await self._ask(f"CONSUMER.NAMES.{_STREAM}", offset=len(names))
            names += page["consumers"] or []
            if len(names) >= page["total"]:
                break
        self._consumers = [name for name in names if name.startswith(_CONSUMER)]
        taken_to = None
        if names and not self._consumers:
            taken_to = await self._acknowledged_over_mqtt(client_id, names, last)
        self._acknowledgements.stream_opened(last, taken_to)
        return bool(self._consumers) or taken_to is not None

    async def follow(self, filters: Collection[str]) -> list[str]:
        """Take these filters' messages and no others. Returns the filters that NATS cannot take."""
        refused = [name for name in filters if any(space in name for space in " \t\r\n\f")]
        usable = [name for name in filters if name not in refused]
        self._follow_unstored({subject for name in usable for subject in _subjects(name)})
        stored = {_OWN + "*", *(_STORED + subject for subject in self._unstored)}
        name = _CONSUMER + secrets.token_hex(8)
        if self._subscription is not None:
            self.connection.unsubscribe(self._subscription)
        self._subscription = self.connection.subscribe(f"$situate.{name}".encode(), self._take)
        settings = {
            "durable_name": name,
            "deliver_subject": f"$situate.{name}",
            "filter_subjects": _widest(stored),
            "deliver_policy": "by_start_sequence",
            "opt_start_seq": max(self._acknowledgements.committed_to.sequence - _OVERLAP, 1),
            "ack_policy": "all",
            "ack_wait": 365 * _DAY,
            "max_ack_pending": _WINDOW,
            "inactive_threshold": 30 * _DAY,
        }
        await self._ask(f"CONSUMER.CREATE.{_STREAM}.{name}", stream_name=_STREAM, config=settings)
        for old in self._consumers:
            await self.connection.request(f"$JS.API.CONSUMER.DELETE.{_STREAM}.{old}", {})
        self._consumers = [name]
        return refused

    def acknowledge(self, deliveries: Sequence[Delivery]) -> None:
        """One acknowledgement covers all before it."""
        self.connection.publish(deliveries[-1].reply)

    async def caught_up(self) -> None:
        """Wait until all that is stored by now has arrived."""
        token = secrets.token_hex(8).encode()
        self._marks[token] = asyncio.Event()
        try:
            self.connection.publish(_MARK, token, _AT_QOS_1)
            await self._marks[token].wait()
        finally:
            del self._marks[token]

    def _follow_unstored(self, subjects: set[str]) -> None:
        inputs = {subject for name in self._topics.inputs for subject in _subjects(name)}
        for subject in subjects - self._unstored.keys():
            handler = functools.partial(self._take_unstored, subject in inputs, subject[0] == "$")
            self._unstored[subject] = self.connection.subscribe(subject.encode(), handler)
        for subject in self._unstored.keys() - subjects:
            self.connection.unsubscribe(self._unstored.pop(subject))

    def _take(self, subject: bytes, reply: bytes, _headers: bytes, payload: bytes) -> None:
        if not reply:
            return  # a status of the consumer
        _, sequence, _, nanoseconds, _ = reply.rsplit(b".", 4)
        topic = self._topics.query if subject == _QUESTION else _topic(subject[len(_STORED) :])
        delivery = self._delivery(topic, payload)
        delivery.position = StreamPosition(int(sequence), int(nanoseconds))
        delivery.qos, delivery.reply = 1, reply
        if topic[0] == "$" and not self._is_named(subject):
            self._acknowledgements.ignored(delivery)
            if mark := self._marks.get(payload):
                mark.set()
        else:
            self._delivered(delivery)

    def _is_named(self, stored: bytes) -> bool:
        """Whether a filter matches this subject, and not by a wildcard in its first level."""
        subject = stored.decode(errors="replace").removeprefix(_STORED)
        named = (name for name in self._unstored if name[0] == "$")
        return stored == _QUESTION or any(_covers(name, subject) for name in named)

    def _take_unstored(
        self,
        for_input: bool,
        named: bool,
        subject: bytes,
        _reply: bytes,
        headers: bytes,
        payload: bytes,
    ) -> None:
        """Every message comes this way too, once for each subscription that matches."""
        if _AT_QOS_0 not in headers or (subject[:1] == b"$" and not named):
            return
        topic = _topic(subject)
        is_question = topic == self._topics.query
        if for_input != (is_question or self._topics.is_report(topic)):
            return
        if is_question and len(payload) <= self._message_bytes:
            # It goes round by the stream, so as not to overtake the reports that wait there.
            self.connection.publish(_QUESTION, payload, _AT_QOS_1)
        else:
            self._delivered(self._delivery(topic, payload))

    def _delivery(self, topic: str, payload: bytes) -> Delivery:
        return Delivery(topic, payload[: self._message_bytes], len(payload))

    async def _acknowledged_over_mqtt(
        self, client_id: str, names: Collection[str], last: int
    ) -> StreamPosition | None:
        """Release 0.1.0 had an MQTT session, with a consumer for each filter.

        Those keep its queue until ours exists. The clean MQTT connection then deletes them.
        """
        if not (consumers := [n for n in await self._consumers_of(client_id) if n in names]):
            return None
        for name in consumers:
            state = await self._ask(f"CONSUMER.INFO.{_STREAM}.{name}")
            floor, subject = state["ack_floor"]["stream_seq"], state["config"]["filter_subject"]
            if waiting := await self._next_stored(_STREAM, subject, floor):
                last = min(last, waiting["seq"] - 1)
        return StreamPosition(last, time.time_ns())

    async def _consumers_of(self, client_id: str) -> list[str]:
        sequence = 0
        while record := await self._next_stored("$MQTT_sess", "$MQTT.sess.>", sequence):
            sequence = record["seq"]
            with contextlib.suppress(KeyError, ValueError):
                session = orjson.loads(base64.b64decode(record["data"]))
                if session["id"] == client_id:
                    return [consumer["durable_name"] for consumer in session["cons"].values()]
        return []

    async def _next_stored(self, stream: str, subject: str, after: int) -> dict[str, Any] | None:
        request = f"STREAM.MSG.GET.{stream}"
        answer = await self._ask(request, _NO_MESSAGE, seq=after + 1, next_by_subj=subject)
        return answer.get("message")

    async def _ask(self, request: str, allowed: int | None = None, **body: Any) -> dict[str, Any]:
        answer = await self.connection.request(f"$JS.API.{request}", body)
        if not answer or ("error" in answer and answer["error"].get("err_code", 0) != allowed):
            reason = answer["error"].get("description") if answer else "JetStream is not running"
            raise ConnectionError(f"the embedded broker refused {request}: {reason}")
        return answer


def _subjects(topic_filter: str) -> list[str]:
    """NATS writes an empty level as / and a dot as //. Its > needs a level, where # does not."""
    wildcards = {"": "/", "+": "*", "#": ">"}
    tokens = [wildcards.get(level) or level.replace(".", "//") for level in topic_filter.split("/")]
    subject = ".".join(tokens)
    return [subject, subject[:-2]] if topic_filter.endswith("/#") else [subject]


@functools.lru_cache(maxsize=16_384)
def _topic(subject: bytes) -> str:
    tokens = subject.decode(errors="replace").split(".")
    return "/".join(["" if token == "/" else token.replace("//", ".") for token in tokens])


def _covers(wide: str, narrow: str) -> bool:
    for outer, inner in zip_longest(wide.split("."), narrow.split(".")):
        if inner is None or outer == ">":
            return inner is not None
        if outer != inner and (outer != "*" or inner == ">"):
            return False
    return True


def _widest(subjects: Collection[str]) -> list[str]:
    """A consumer may have no filter that another covers."""
    wide = [subject for subject in subjects if "*" in subject or ">" in subject]
    return sorted(s for s in subjects if not any(w != s and _covers(w, s) for w in wide))
