from types import SimpleNamespace

from situate.service.mqtt.connection import Delivery
from situate.service.mqtt.redelivery import RedeliveryLog


def connection(saved=b"", renumbers=False):
    receipts, link = RedeliveryLog(saved, renumbers=renumbers), SimpleNamespace(sent=0)
    receipts.follow(link)

    def take(*mids, again=False, confirmed=0):
        batch = [Delivery("t", b"on", 2, False, again, mid, link, confirmed) for mid in mids]
        receipts.take(batch)
        receipts.acknowledged()
        return [delivery.journalled for delivery in batch]

    return receipts, take


def test_only_a_redelivery_under_the_same_identifier_is_a_repeat():
    before, take = connection()
    take(1, 2)
    _, take = connection(bytes(before))
    assert take(1) == [False]
    assert take(2, 3, again=True) == [True, False]


def test_a_broker_that_renumbers_gets_one_repeat_for_each_receipt():
    before, take = connection()
    take(7, 8)
    _, take = connection(bytes(before), renumbers=True)
    assert take(1, 2, 3, again=True) == [True, True, False]


def test_a_receipt_lasts_until_a_later_publication_is_confirmed():
    receipts, take = connection()
    take(1)
    assert receipts.awaited
    assert take(1, again=True) == [True]
    assert take(1, again=True, confirmed=1) == [False]
    receipts.settle(1)
    assert bytes(receipts) == b""
