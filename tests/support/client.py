"""Blocking MQTT clients: one that records what it hears, and one that only publishes."""

import contextlib
import json
import socket
import time
import uuid

import paho.mqtt.client as mqtt

from tests.support.waiting import PATIENCE, until
from tests.support.wire import packet, read_packet, text


class Client:
    """Subscribes to `topics` (by default all that a daemon publishes), and again on reconnecting.

    `latest` maps each topic to its last payload, decoded; a cleared topic leaves it.
    `heard` lists every (topic, payload) in order, with None for a cleared topic.
    """

    def __init__(self, port, topics=None, *, prefix="situate", login=None, tls=None):
        if topics is None:
            ends = ("posteriors/#", "hypotheses/#", "answers/#", "rejected", "surprises", "status")
            topics = [f"{prefix}/{end}" for end in ends]
        self.prefix = prefix
        self.latest = {}
        self.heard = []
        self.subscribed = False
        self.topics = list(topics)
        self.paho = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, f"test-{uuid.uuid4().hex[:12]}")
        self.paho.on_connect = self._on_connect
        self.paho.on_subscribe = lambda *_: setattr(self, "subscribed", True)
        self.paho.on_disconnect = lambda *_: setattr(self, "subscribed", False)
        self.paho.on_message = self._on_message
        self.paho.reconnect_delay_set(0.05, 0.2)
        if login:
            self.paho.username_pw_set(*login)
        if tls:
            self.paho.tls_set_context(tls)
        self.paho.connect_async("127.0.0.1", port)
        self.paho.loop_start()
        try:
            until(lambda: self.subscribed, "the broker")
        except BaseException:
            self.close()
            raise

    def _on_connect(self, paho, _data, _flags, reason, _properties):
        paho.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self.topics:
            paho.subscribe([(topic, 0) for topic in self.topics])
        else:
            self.subscribed = not reason.is_failure

    def _on_message(self, _paho, _data, message):
        try:
            payload = json.loads(message.payload) if message.payload else None
        except ValueError:
            payload = message.payload
        if message.retain and payload == self.latest.get(message.topic):
            return
        self.heard.append((message.topic, payload))
        if payload is None:
            self.latest.pop(message.topic, None)
        else:
            self.latest[message.topic] = payload

    def publish(self, topic, payload, *, qos=1, retain=False, wait=True):
        """Bytes and text go as they are, and anything else as JSON."""
        if not isinstance(payload, bytes | str):
            payload = json.dumps(payload)
        until(lambda: self.subscribed, "the broker")
        sent = self.paho.publish(topic, payload, qos, retain)
        if wait:
            sent.wait_for_publish(PATIENCE)
        return sent

    def report(self, payload, **options):
        return self.publish(f"{self.prefix}/reports/test", payload, **options)

    def ask(self, question):
        """The answer, which reflects every report that this client has sent."""
        name = uuid.uuid4().hex
        self.publish(f"{self.prefix}/query", {**question, "id": name})
        return self.wait(f"{self.prefix}/answers/{name}")

    def wait(self, topic, test=lambda payload: True, timeout=PATIENCE):
        """The latest payload on `topic`, once there is one that passes `test`.

        NATS updates a retained topic a moment after it delivers the message, and a client that
        subscribes in between gets the old value. So a long wait subscribes again.
        """
        filters = [(name, 0) for name in self.topics if mqtt.topic_matches_sub(name, topic)]
        again = time.monotonic() + 5

        def found():
            nonlocal again
            if filters and time.monotonic() > again:
                self.paho.subscribe(filters)
                again += 5
            payload = self.latest.get(topic)
            return [payload] if payload is not None and test(payload) else None

        return until(found, lambda: f"{topic}, last {self.latest.get(topic)}", timeout)[0]

    def wait_cleared(self, topic):
        until(lambda: topic not in self.latest, f"{topic} to be cleared")

    def status(self, test=lambda status: True, **fields):
        """The status, once it has these fields' values and passes `test`."""
        return self.wait(
            f"{self.prefix}/status",
            lambda status: fields.items() <= status.items() and test(status),
        )

    def on(self, topic):
        """Every payload heard on `topic` so far."""
        return [payload for name, payload in list(self.heard) if name == topic]

    def close(self):
        self.paho.disconnect()
        self.paho.loop_stop()
        self.paho._reset_sockets()  # paho leaves them to the collector, and fails past 1,023

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


class Device:
    """Publishes at QoS 1, and never a second time. On leaving, `confirmed` counts the PUBACKs."""

    def __init__(self, port):
        self.sent = self.confirmed = 0
        self.socket = socket.socket()
        self.socket.settimeout(PATIENCE)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with contextlib.suppress(ConnectionError):
            self.socket.connect(("127.0.0.1", port))
            self.socket.sendall(
                packet(0x10, text("MQTT"), b"\4\2\0\0", text(uuid.uuid4().hex[:20]))
            )
            read_packet(self.socket)

    def publish(self, topic, payload):
        self.sent += 1
        with contextlib.suppress(ConnectionError):
            self.socket.sendall(packet(0x32, text(topic), self.sent.to_bytes(2), payload.encode()))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        numbers = set()
        with self.socket, contextlib.suppress(ConnectionError):
            while len(numbers) < self.sent:
                numbers.add(int.from_bytes(read_packet(self.socket)[1]))
        while self.confirmed + 1 in numbers:
            self.confirmed += 1
