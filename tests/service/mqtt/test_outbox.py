import asyncio
import math
import time

from situate.service.mqtt import inbox, outbox
from situate.service.mqtt.connection import Delivery
from situate.service.mqtt.inbox import Inbox
from situate.service.mqtt.outbox import WINDOW, Outbox


class SlowLink:
    """A broker that confirms nothing."""

    open = reading = True

    def __init__(self):
        self.sent, self.unconfirmed = 0, {}

    def publish(self, publication):
        self.sent += 1
        self.unconfirmed[self.sent] = (self.sent, publication)

    def flush(self):
        pass

    def set_reading(self, reading):
        self.reading = reading

    def told(self):
        return [publication[:2] for _, publication in self.unconfirmed.values()]


def test_state_coalesces_and_does_not_hold_up_an_answer():
    box, link = Outbox(), SlowLink()
    box.attach(link)
    for version in range(20):
        for n in range(2 * WINDOW):
            box.retain(f"state/{n}", b"%d" % version)
        box.flush()
    box.send("answer", b"42")
    box.flush()
    assert (len(box), link.sent, link.told()[-1]) == (2 * WINDOW, WINDOW + 1, ("answer", b"42"))


def test_what_was_not_confirmed_is_sent_again():
    box, first, second = Outbox(), SlowLink(), SlowLink()
    box.attach(first)
    box.retain("kept", b"1")
    box.retain("gone", b"1")
    box.retain("gone", None)
    box.send("event", b"a")
    box.send("event", b"b")
    box.flush()
    box.detach()
    box.attach(second)
    box.flush()
    assert sorted(second.told()[:2]) == [("gone", b""), ("kept", b"1")]
    assert second.told()[2:] == [("event", b"a"), ("event", b"b")]


def test_a_topic_has_waited_since_its_first_unsent_change():
    box, before = Outbox(), time.monotonic()
    box.retain("state", b"1")
    between = time.monotonic()
    box.retain("state", b"2")
    box.retain("status", b"1")
    box.move("status", first=True)
    box.send("event", b"a")
    assert before <= box.oldest <= between
    box.attach(SlowLink())
    box.flush()
    assert box.oldest == math.inf


def test_events_are_bounded():
    box, payload = Outbox(), bytes(1 << 20)
    for _ in range(100):
        box.send("event", payload)
    assert len(box) * len(payload) <= outbox.MOST_EVENT_BYTES
    assert len(box) + box.dropped == 100


def test_a_full_inbox_pushes_back_and_drops_nothing():
    box = Inbox(asyncio.Event())
    box.link = SlowLink()
    for n in range(inbox.MOST_MESSAGES + 5):
        box.put(Delivery(str(n), b"", 0))
    assert not box.link.reading
    taken = [delivery.topic for batch in iter(box.take, []) for delivery in batch]
    assert box.link.reading and taken == [str(n) for n in range(inbox.MOST_MESSAGES + 5)]
