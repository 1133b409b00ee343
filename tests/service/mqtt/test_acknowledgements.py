"""The state machine against models of brokers, with cuts and crashes at every point.

The models know each message's serial number. The machine sees only `open` and `closed`.
"""

import itertools
import random
from collections import deque
from dataclasses import dataclass

import pytest

from situate.service.mqtt.acknowledgements import Acknowledgements, Arrival
from situate.service.mqtt.messages import Delivery, StreamPosition

SEEDS = 300
WINDOW = 6


@dataclass
class Queued:
    serial: int
    payload: bytes
    qos: int
    packet_id: int = 0
    position: StreamPosition | None = None
    sent: bool = False  # ever
    in_flight: bool = False  # on this connection


class Keeping:
    """Counts its packet identifiers and keeps them, as Mosquitto does."""

    has_qos_2 = sets_dup = exact = True

    def __init__(self, rng):
        self.rng, self.queue, self.last = rng, [], 0

    def store(self, message):
        self.queue.append(message)

    def connect(self, _machine):
        for message in self.queue:
            message.in_flight = False

    def send(self):
        message = next((m for m in self.queue[:WINDOW] if not m.in_flight), None)
        if message is None:
            return None
        delivery = self.delivery(message)
        message.sent = message.in_flight = True
        return message.serial, delivery

    def delivery(self, message):
        message.packet_id = message.packet_id or self.number()
        dup = message.sent and self.sets_dup
        return Delivery("door", message.payload, 0, False, dup, message.qos, message.packet_id)

    def number(self):
        self.last = self.last % 65_535 + 1
        return self.last

    def acknowledged(self, delivery):
        """The messages that it lets go."""
        gone = [m for m in self.queue if m.packet_id == delivery.packet_id]
        self.queue = [m for m in self.queue if m not in gone]
        return gone


class Wrapping(Keeping):
    """The same, in a session that is about to run out of identifiers."""

    exact = False  # a connection that starts at 1 is in doubt

    def number(self):
        self.last = 65_520 if self.last == 3 else self.last
        return super().number()


class Renumbering(Keeping):
    """Starts from 1 on each connection, as RabbitMQ does."""

    has_qos_2 = exact = False

    def connect(self, machine):
        super().connect(machine)
        self.last = 0
        for message in self.queue:
            message.packet_id = 0


class Drawing(Keeping):
    """Starts at random on each connection and never sets DUP, as Aedes does.

    No start comes twice. The manual gives the chance of that, which can lose a report.
    """

    sets_dup = False

    def __init__(self, rng):
        super().__init__(rng)
        self.starts = itertools.cycle(rng.sample(range(100, 65_000, 400), 160))

    def connect(self, machine):
        super().connect(machine)
        self.last = next(self.starts)


class Recycling(Keeping):
    """Hands out the lowest identifier that is free."""

    exact = False

    def number(self):
        used = {message.packet_id for message in self.queue}
        return next(n for n in itertools.count(1) if n not in used)


class Stream(Keeping):
    """JetStream, with a clock that jumps, and another client for which it keeps old messages."""

    def __init__(self, rng):
        super().__init__(rng)
        self.clock, self.kept = 10**9, []

    def store(self, message):
        self.last += self.rng.randint(1, 3)
        self.clock += self.rng.choice([0, 1, 1, 1000, -500])
        message.position = StreamPosition(self.last, self.clock)
        super().store(message)

    def connect(self, machine):
        self.queue, self.kept = sorted(self.kept + self.queue, key=lambda m: m.serial), []
        if not self.queue and self.rng.random() < 0.3:  # a power cut takes its tail
            self.last, self.clock = max(self.last - 10, 0), self.clock + 10**6
        machine.stream_opened(self.last, None)
        super().connect(machine)

    def delivery(self, message):
        return Delivery("door", message.payload, 0, qos=1, position=message.position)

    def acknowledged(self, delivery):
        gone = [m for m in self.queue if m.position.sequence <= delivery.position.sequence]
        self.queue = [m for m in self.queue if m not in gone]
        self.kept += [m for m in gone if self.rng.random() < 0.1]
        return gone


class World:
    """A broker, a wire each way, a daemon and its journal. Each method is one atomic step."""

    def __init__(self, broker, rng):
        self.broker, self.rng = broker, rng
        self.published, self.journal, self.notes = 0, [], {}
        self.start()
        self.machine.session_began()
        if not isinstance(broker, Stream):
            self.machine.ignored(message(broker.number()))  # the echo of the status
            self.machine.due(0)
        self.save_notes()

    def start(self):
        self.machine = Acknowledgements(self.notes.get)
        self.inbox, self.batch, self.written = [], None, False
        self.connect()

    def connect(self):
        self.down, self.up, self.requests = deque(), deque(), 0
        self.broker.connect(self.machine)

    def publish(self):
        payload = self.rng.choice([b"open", b"open", b"closed"])
        qos = self.rng.choice([1, 1, 2]) if self.broker.has_qos_2 else 1
        self.broker.store(Queued(self.published, payload, qos))
        self.published += 1

    def broker_sends(self):
        if sent := self.broker.send():
            self.down.append(("PUBLISH", sent))

    def broker_reads(self):
        kind, content = self.up.popleft() if self.up else (None, None)
        if kind == "PING":
            self.down.append(("PONG", content))
        elif kind == "ACK":
            for gone in self.broker.acknowledged(content):
                assert gone.serial in self.journal, "it was let go before it was journalled"
                if gone.qos == 2 and gone.packet_id:
                    self.down.append(("PUBREL", gone.packet_id))

    def daemon_reads(self):
        kind, content = self.down.popleft() if self.down else (None, None)
        if kind == "PONG":
            self.machine.confirmed(content)
        elif kind == "PUBREL":
            self.machine.released(content)
        elif kind == "PUBLISH":
            serial, delivery = content
            if (arrival := self.machine.arrived(delivery)) is not Arrival.COPY:
                self.inbox.append((serial, delivery, arrival))
        self.acknowledge()

    def commit(self):
        """A third of a commit: take a batch, write it, or tell the machine."""
        if self.batch is None and self.inbox:
            count = self.rng.randint(1, len(self.inbox))
            self.batch, self.inbox = self.inbox[:count], self.inbox[count:]
            self.pending = self.machine.notes([delivery for _, delivery, _ in self.batch])
        elif self.batch and not self.written:
            self.journal += [serial for serial, _, arrival in self.batch if arrival is Arrival.NEW]
            self.notes.update(self.pending)
            self.written = True
        elif self.batch:
            self.machine.committed([delivery for _, delivery, _ in self.batch])
            self.batch, self.written = None, False
            self.acknowledge()

    def acknowledge(self):
        self.up.extend(("ACK", delivery) for delivery in self.machine.due(self.requests))

    def ping(self):
        self.requests += 1
        self.up.append(("PING", self.requests))

    def save_notes(self):
        if self.batch is None:
            self.notes.update(self.machine.notes())

    def cut(self):
        self.machine.disconnected()
        self.connect()

    def crash(self):
        self.start()

    def run(self, steps):
        work = [self.broker_sends, self.broker_reads, self.daemon_reads, self.commit]
        rare = [self.publish, self.ping, self.save_notes, self.cut, self.crash]
        weights = [self.rng.uniform(2, 12) for _ in work] + [2, 1, 1, 0.6, 0.6]
        for step in self.rng.choices(work + rare, weights, k=steps):
            step()
        for _ in range(50 * steps):
            if not (self.broker.queue or self.inbox or self.batch or self.down or self.up):
                return
            self.rng.choice(work)()
        raise AssertionError("it has stalled")


@pytest.mark.parametrize("model", [Keeping, Wrapping, Renumbering, Drawing, Recycling, Stream])
def test_nothing_is_lost_and_what_can_be_told_counts_once(model):
    for seed in range(SEEDS):
        rng = random.Random(seed)
        world = World(model(rng), rng)
        world.run(800)
        journal = world.journal if model.exact else list(dict.fromkeys(world.journal))
        assert journal == list(range(world.published)), seed
        world.ping()
        world.broker_reads()
        world.daemon_reads()
        world.machine.quiet()
        assert world.machine.notes()["receipts"] == b"", seed


def message(packet_id, dup=False):
    return Delivery("door", b"open", 4, dup=dup, qos=1, packet_id=packet_id)


def after_a_crash(*packet_ids):
    machine, batch = Acknowledgements({}.get), [message(n) for n in packet_ids]
    for delivery in batch:
        machine.arrived(delivery)
    return Acknowledgements(machine.notes(batch).get)


def test_a_broker_that_restarts_from_an_old_copy_reuses_identifiers_for_new_messages():
    assert after_a_crash(7, 8).arrived(message(7)) is Arrival.NEW
    assert after_a_crash(7, 8).arrived(message(7, dup=True)) is Arrival.REPEAT


def test_a_broker_that_draws_at_random_may_mix_new_messages_among_the_old():
    machine = Acknowledgements({}.get)
    machine.session_began()
    for packet_id in (900, 901, 902):
        machine.arrived(message(packet_id))
    machine.disconnected()
    arrivals = [machine.arrived(message(n)).name for n in (898, 899, 900)]
    assert arrivals == ["NEW"] * 3, "their count has run into the old identifiers"
    machine.disconnected()
    arrivals = [machine.arrived(message(n)).name for n in (5000, 902, 5001, 898)]
    assert arrivals == ["NEW", "REPEAT", "NEW", "REPEAT"]


def test_a_lost_session_has_nothing_to_redeliver():
    machine = after_a_crash(7)
    machine.session_began()
    assert machine.arrived(message(7, dup=True)) is Arrival.NEW


def test_acknowledgements_keep_their_order_and_a_copy_gets_none():
    machine, first, second = Acknowledgements({}.get), message(5), message(6)
    machine.arrived(first)
    machine.ignored(second)
    assert machine.arrived(message(5, dup=True)) is Arrival.COPY
    assert machine.due(0) == []
    machine.committed([first])
    assert machine.due(0) == [first, second]
    assert machine.awaits_request(0) and not machine.awaits_request(1)


def test_a_stream_whose_numbers_came_round_before_we_connected_is_told_by_its_clock():
    machine = Acknowledgements({}.get)
    machine.stream_opened(100, StreamPosition(100, 5000))
    old, new = (Delivery("door", b"", 0, position=StreamPosition(98, at)) for at in (4000, 6000))
    assert [machine.arrived(old), machine.arrived(new)] == [Arrival.COPY, Arrival.NEW]
