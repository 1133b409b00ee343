import contextlib
import os

import pytest

from tests.support.brokers import BROKERS
from tests.support.wire import Proxy


def _running(name, folder):
    make, installed = BROKERS[name]
    if not installed:
        pytest.skip(f"{name} is not installed")
    return make(folder / name)


# RabbitMQ takes long to start, so the two that are not shipped are tried only on request.
OTHERS = ["aedes", "rabbitmq"] if os.environ.get("SITUATE_AEDES") else []


@pytest.fixture(params=["mosquitto", "embedded", *OTHERS])
def any_broker(request, tmp_path):
    with _running(request.param, tmp_path) as broker:
        yield broker


@pytest.fixture(params=["mosquitto", *OTHERS])
def external(request, tmp_path):
    with _running(request.param, tmp_path) as broker:
        yield broker


@pytest.fixture
def proxy_for():
    with contextlib.ExitStack() as stack:
        yield lambda broker: stack.enter_context(Proxy(broker))
