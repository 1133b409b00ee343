import asyncio
import math
import time

from situate.service.mqtt import inbox, outbox
from situate.service.mqtt.inbox import Inbox
from situate.service.mqtt.messages import Delivery
from situate.service.mqtt.outbox import WINDOW, Outbox
from situate.service.mqtt.topics import Topics

TOPICS = Topics("situate")


class SlowLink:
    """A broker that confirms nothing."""

    open = reading = True

    def __init__(self):
        self.publications = []

    @property
    def in_flight(self):
        return len(self.publications)

    @property
    def all_answered(self):
        return not self.publications

    def ping(self):
        pass

    def unconfirmed(self):
        return self.publications

    def publish(self, publication):
        self.publications.append(publication)

    def flush(self):
        pass

    def set_reading(self, reading):
        self.reading = reading

    def told(self):
        return [publication[:2] for publication in self.publications]


def test_state_coalesces_and_does_not_hold_up_an_answer():
    box, link = Outbox(TOPICS), SlowLink()
    box.attach(link)
    for version in range(20):
        for n in range(2 * WINDOW):
            box.retain(f"state/{n}", b"%d" % version)
        box.flush()
    box.send("answer", b"42")
    box.flush()
    assert (len(box), link.in_flight, link.told()[-1]) == (
        2 * WINDOW,
        WINDOW + 1,
        ("answer", b"42"),
    )


def test_what_was_not_confirmed_is_sent_again():
    box, first, second = Outbox(TOPICS), SlowLink(), SlowLink()
    box.attach(first)
    box.retain("kept", b"1")
    box.retain("gone", b"1")
    box.retain("gone", None)
    box.send("event", b"a")
    box.send("event", b"b")
    box.flush()
    box.detach()
    box.attach(second)
    told = []
    while box:
        box.flush()
        told += second.told()
        second.publications = []
    assert sorted(told[:2]) == [("gone", b""), ("kept", b"1")]
    assert told[2:] == [("event", b"a"), ("event", b"b")]


def test_a_branch_on_which_the_broker_hangs_up_is_withheld_and_tried_again(monkeypatch):
    box, taken, cuts = Outbox(TOPICS), set(), 0
    topics = ["ha/a/config", "situate/posteriors/X/a", "ha/b/config", "situate/status"]
    for topic in topics:
        box.retain(topic, b"1")
    box.attach(link := SlowLink())
    while not box.drained:
        box.flush()
        if any(topic.startswith("ha/") for topic, _ in link.told()):
            box.detach()
            box.attach(link := SlowLink())
            cuts += 1
        taken.update(topic for topic, _ in link.told())
        link.publications = []
    assert (taken, box.refused, cuts) == (set(topics[1::2]), ["ha/#"], 3)
    later = time.monotonic() + 3600
    monkeypatch.setattr(time, "monotonic", lambda: later)
    box.retry_refused()
    assert box.refused == [] and link.told() == [("ha/a/config", b"1")]


def test_a_topic_has_waited_since_its_first_unsent_change():
    box, before = Outbox(TOPICS), time.monotonic()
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
    box, payload = Outbox(TOPICS), bytes(1 << 20)
    for _ in range(100):
        box.send("event", payload)
    assert len(box) * len(payload) <= outbox.MOST_EVENT_BYTES
    assert len(box) + box.dropped == 100


def test_a_full_inbox_pushes_back_and_drops_nothing():
    box = Inbox(asyncio.Event())
    link = SlowLink()
    box.set_reading = link.set_reading
    for n in range(inbox.MOST_MESSAGES + 5):
        box.put(Delivery(str(n), b"", 0))
    assert not link.reading
    taken = [delivery.topic for batch in iter(box.take, []) for delivery in batch]
    assert link.reading and taken == [str(n) for n in range(inbox.MOST_MESSAGES + 5)]
