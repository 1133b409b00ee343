"""Fixtures for tests against real brokers and a real daemon."""

import contextlib
import os
import shutil

import pytest

from tests.support.brokers import MOSQUITTO, Embedded, Mosquitto
from tests.support.client import Client
from tests.support.daemon import CASES, Daemon


@pytest.fixture
def make_mosquitto(tmp_path):
    """make_mosquitto(settings=...) gives a Mosquitto that has not been started."""
    if MOSQUITTO is None:
        pytest.skip("Mosquitto is not installed")
    with contextlib.ExitStack() as stack:
        yield lambda **options: stack.push(Mosquitto(tmp_path / "mosquitto", **options))


@pytest.fixture
def mosquitto(make_mosquitto):
    return make_mosquitto().start()


@pytest.fixture(params=["mosquitto", "embedded"])
def broker(request):
    """Each of the two brokers. The embedded one listens only once a daemon is started on it."""
    return Embedded() if request.param == "embedded" else request.getfixturevalue("mosquitto")


@pytest.fixture
def start_daemon(tmp_path):
    """start_daemon(kb, broker, clock=, config=, http=, env=) gives a Daemon that has subscribed."""
    with contextlib.ExitStack() as stack:

        def start(kb, broker, *, wait="connected", name="daemon", **options):
            daemon = stack.push(Daemon(tmp_path / name, kb, broker, **options))
            stack.callback(lambda: print(daemon.log()))  # shown if the test fails
            return daemon.start(wait)

        yield start


@pytest.fixture
def connect():
    """connect(broker, topics=None) gives a Client that has subscribed."""
    with contextlib.ExitStack() as stack:
        yield lambda broker, *args, **options: stack.push(Client(broker.port, *args, **options))


@pytest.fixture
def house_kb(tmp_path):
    """A copy of the house case's knowledge base, free to edit."""
    return shutil.copytree(CASES / "house" / "kb", tmp_path / "kb")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """The daemon's tests spend much of their time waiting, so one more worker than cores pays."""
    return (os.cpu_count() or 1) + 1
